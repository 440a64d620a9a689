"""Storage over horizons of which only some snapshots enter a program."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from tests import peers
from tests.checks import close_to
from tests.networks import VOLL, add_offer, empty, one_bus
from tests.public import public
from tests.storage_systems import long_system

SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 25)]


@pytest.mark.parametrize("seed", [0, 2, 5, *SLOW])
@pytest.mark.slow
def test_prices_and_shedding_equal_those_of_one_model(seed):
    fast = long_system(seed).srpm.assess(samples=2)
    whole = long_system(seed).srpm.auction(samples=2, method="extensive")
    assert fast.objective == close_to(whole.objective)
    assert fast.objective > 0
    for name in ("lsrp", "shed"):
        tables = getattr(fast.states, name).align(getattr(whole.states, name), fill_value=0)
        pd.testing.assert_frame_equal(*tables, rtol=1e-5, atol=1e-3)


def test_a_season_that_is_short_of_energy_takes_the_slow_path(caplog):
    n = one_bus([12] * 300, 10, hours=[1] * 300)
    n.add("StorageUnit", "lake", bus="bus", p_nom=5, max_hours=100, state_of_charge_initial=401)
    result = n.srpm.assess()
    assert result.states.shed["town"].tolist() == close_to([0] * 200 + [1] + [2] * 99)
    assert result.run["slow_samples"] == 1
    assert "1 of 1 samples took the slow path" in caplog.text


def test_a_stock_that_is_exactly_enough_sheds_nothing():
    n = empty([4] * 2190)
    demand = 1e5 * (1 + 0.3 * np.sin(np.arange(2190)))
    stock = 4 * demand.sum() / 0.4
    n.add("Bus", ["town", "gas"], carrier=["AC", "gas"])
    n.add("Load", "homes", bus="town", p_set=demand, voll=VOLL)
    n.add("Store", "cavern", bus="gas", e_nom=stock, e_initial=stock)
    n.add("Link", "turbine", bus0="gas", bus1="town", p_nom=4e5, efficiency=0.4)
    assert n.srpm.assess().metrics.loc[["lole", "eue"], "value"].tolist() == close_to([0, 0])


def test_an_offer_fails_in_the_units_that_are_accepted():
    """The optimum in whole units is found by convolution."""
    n = one_bus([400] * 50, 0, hours=[1] * 50)
    add_offer(n, "peaker", 6_000, np.inf, forced_outage_rate=0.1, unit_size=50)
    result = n.srpm.auction(samples=200, fresh_samples=0)
    units = np.arange(8, 16)
    costs = [
        6_000 * 50 * k + VOLL * peers.convolved([50] * k, [0.1] * k, np.full(50, 400))[1]
        for k in units
    ]
    bought = result.resources.loc[("Generator", "peaker"), "capacity"]
    assert abs(bought - 50 * units[np.argmin(costs)]) <= 50


@pytest.mark.slow
def test_a_week_of_ties_on_a_ring_with_three_batteries_equals_pypsa():
    rng, n = np.random.default_rng(0), empty([1] * 168)
    buses = [f"b{i}" for i in range(10)]
    n.add("Bus", buses)
    ring = {"bus0": buses, "bus1": buses[1:] + buses[:1]}
    n.add("Line", buses, **ring, x=0.1, s_nom=10.0 * rng.integers(2, 10, 10))
    outages = {"forced_outage_rate": 0.1, "mttr": 6.0}
    n.add("Generator", buses, bus=buses, p_nom=10.0 * rng.integers(0, 11, 10), **outages)
    demand = pd.DataFrame(10.0 * rng.integers(0, 11, (168, 10)), n.snapshots, buses)
    n.add("Load", buses, bus=buses, p_set=demand, voll=VOLL)
    battery = {"max_hours": 4.0, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
    n.add("StorageUnit", buses[:3], bus=buses[:3], p_nom=30.0, **battery)
    expected = peers.solve_with_pypsa(peers.sample_as_network(n))
    assert n.srpm.assess(samples=1).objective == close_to(expected)


@pytest.mark.slow
def test_europe_equals_the_published_samples():
    result = pypsa.Network(public("europe/europe.nc")).srpm.assess(samples=12)
    published = [14882.9, 2612.4, 2201.2, 2075.3, 7420.1, 8845.6]
    published += [27061.6, 9062.7, 8006.6, 5486.8, 25283.0, 18586.7]
    unserved = result.states.shed.sum(axis=1).groupby("sample").sum()
    assert unserved.tolist() == pytest.approx(published, abs=0.051)
