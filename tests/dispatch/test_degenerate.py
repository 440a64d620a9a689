"""Round numbers make ties of every kind. All ways to a result must break them alike."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.dispatch import dispatcher
from pypsa_srpm.dispatch.kernel.records import FAILED, Field
from pypsa_srpm.formulation import reference
from tests.checks import METHODS, assert_agree
from tests.networks import add_offer, empty, random_grid


def round_grid(seed):
    rng = np.random.default_rng(seed)
    n = empty(rng.integers(1, 4, 4))
    buses = np.array([f"bus {i}" for i in range(5)])
    n.add("Bus", buses)
    ends = np.array([rng.choice(buses, 2, replace=False) for _ in range(7)])

    def add(component, count, **choices):
        names = [f"{component} {i}" for i in range(count)]
        drawn = {key: rng.choice(values, count) for key, values in choices.items()}
        where = {"bus0": ends[:, 0], "bus1": ends[:, 1]} if component == "Line" else {}
        n.add(component, names, **drawn, **where)
        return names

    add("Line", 7, x=[0.1, 0.2], s_nom=[0, 10, 20, 20, np.inf], forced_outage_rate=[0, 0.2])
    add("Generator", 4, bus=buses, p_nom=[10.0, 20, 50], forced_outage_rate=[0, 0.2])
    loads = add("Load", 5, bus=buses, voll=[5e3, 1e4, 1e4])
    n.loads_t["p_set"] = pd.DataFrame(rng.choice([0, 10.0, 20, 30], (4, 5)), n.snapshots, loads)
    prices, sizes = rng.choice([0, 1e4, 2e4, 2e4], 4), rng.choice([10, 30, np.inf], 4)
    add_offer(n, list("abcd"), prices, sizes, bus=rng.choice(buses, 4))
    return n


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_both_methods_break_ties_alike(seed):
    n = round_grid(seed)
    assert_agree(*(n.srpm.auction(samples=6, method=method) for method in METHODS))


@pytest.mark.slow
def test_blocks_that_the_compiled_solver_defers_come_out_the_same(monkeypatch):
    n = random_grid(3, offers=True)
    expected = n.srpm.auction(samples=2)
    kernel = dispatcher.dispatch_without_storage

    def deferring(*arguments):
        rows, flowgates = kernel(*arguments)
        rows[::2, Field.STATUS] = FAILED
        rows[::2, Field.COST :] = np.nan
        return rows, flowgates

    monkeypatch.setattr(dispatcher, "dispatch_without_storage", deferring)
    assert_agree(n.srpm.auction(samples=2, workers=1), expected)


@pytest.mark.slow
def test_a_model_in_voltage_angles_gives_the_same_result(monkeypatch):
    n = random_grid(3, offers=True)
    n.lines["contingency"] = n.lines.index == "chord"
    n.lines["s_emergency_pu"] = 1.5
    expected = n.srpm.auction(samples=4)
    monkeypatch.setattr(reference, "_MOST_PTDF_ENTRIES", 0)
    assert_agree(n.srpm.auction(samples=4, method="extensive"), expected)
