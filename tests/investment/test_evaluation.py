"""Trials that leave blocks out must end where one model of all states does."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.investment.floors import Floors
from pypsa_srpm.investment.working_set import WorkingSet
from tests.checks import assert_agree
from tests.investment.test_benders import BLOCKS, trial
from tests.networks import VOLL, add_offer, empty, one_bus

SAMPLES = 36


def rarely_short(seed, *, storage=False, must_run=False):
    """Two towns with round figures, so that many kinks coincide, and one peak in a day."""
    rng = np.random.default_rng(seed)
    n = empty(hours=[1] * 24)
    towns = ["east", "west"]
    n.add("Bus", towns)
    n.add("Line", "tie", bus0="east", bus1="west", x=0.1, s_nom=30)
    shape = np.full((24, 2), 100.0)
    shape[16:20] = 10 * rng.integers(15, 21, (4, 2))
    n.add("Load", towns, bus=towns, p_set=pd.DataFrame(shape, n.snapshots, towns), voll=VOLL)
    outages = {"forced_outage_rate": 0.1, "mttr": 6.0}
    n.add("Generator", towns, bus=towns, p_nom=200, num_units=5, **outages)
    names = [f"offer {i}" for i in range(4)]
    add_offer(n, names, rng.uniform(2e3, 6e3, 4), 50, bus=towns * 2, **outages)
    if must_run:
        n.generators.loc["offer 0", "p_min_pu"] = 0.5
    if storage:
        battery = {"max_hours": 2.0, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
        n.add("StorageUnit", "battery", bus="west", p_nom=10, **battery)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("features", [{}, {"storage": True}, {"must_run": True}], ids=str)
def test_the_auction_equals_one_model(seed, features):
    decomposed, extensive = (
        rarely_short(seed, **features).srpm.auction(SAMPLES, method=method, fresh_samples=0)
        for method in ("decomposed", "extensive")
    )

    assert "marginal" in set(extensive.resources["status"])
    assert_agree(decomposed, extensive, dispatch=False)


@pytest.mark.slow
def test_without_storage_the_samples_are_screened_at_most_twice(monkeypatch):
    screened, short_blocks = [], Engine.short_blocks

    def counting(engine, request, *others):
        screened.append(request.samples)
        return short_blocks(engine, request, *others)

    monkeypatch.setattr(Engine, "short_blocks", counting)

    rarely_short(0).srpm.auction(600, fresh_samples=0)

    assert 1 <= screened.count(600) <= 2


@pytest.fixture(scope="module")
def sampling():
    n = one_bus(1000, 1000, forced_outage_rate=0.1)
    add_offer(n, ["a", "b", "must run"], 1.0, 100, p_min_pu=[0, 0, 0.5])
    return read_sampling(n, BLOCKS, 0, VOLL, "offered")


def test_a_floor_holds_above_it_but_not_with_more_that_must_run(sampling):
    floors = Floors(sampling.system)
    floors.add(np.array([10.0, 0, 5]), np.array([1, 2, 3]))
    floors.add(np.array([0.0, 10, 5]), np.array([2, 3, 4]))

    assert floors.may_shed(np.array([10.0, 9, 5])).tolist() == [1, 2, 3]
    assert floors.may_shed(np.array([10.0, 11, 5])).tolist() == [2, 3]
    assert floors.may_shed(np.array([9.0, 9, 5])) is None
    assert floors.may_shed(np.array([10.0, 11, 6])) is None


def test_a_cost_that_no_offer_relieves_does_not_take_a_floor_far_down(sampling):
    chosen = np.full(3, 100.0)

    floor = Floors(sampling.system).propose(chosen, np.ones(3), np.zeros(3), cost=1e12)

    assert (floor[:2] < 100).all()
    assert floor[:2].sum() > 160
    assert floor[2] == 100


def test_only_a_block_with_a_kink_between_two_trials_is_dispatched_between_them(sampling):
    cuts = Cuts(sampling)
    working_set = WorkingSet(cuts)
    once, twice = [1, 0, 0], [2, 0, 0]
    for made in (
        trial([0, 0, 0], [3, 5, 7], [20, 20, 4], [once, twice, once]),
        trial([10, 0, 0], [3, 5], [10, 6], [once, once]),
    ):
        cuts.add(made)
        working_set.record(made.chosen, None)

    assert working_set.blocks(np.array([5.0, 0, 0])).tolist() == [5, 7]
    assert working_set.blocks(np.array([11.0, 0, 0])).tolist() == [3, 5]
