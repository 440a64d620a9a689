"""Curves for one zone, changes derived from a network, and markets cleared against curves."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pypsa_srpm import InputError
from pypsa_srpm.market import LocationalDemand, Reserve
from pypsa_srpm.ordc import (
    Zone,
    ZoneTree,
    composite_curve,
    exponential_curve,
    loss_of_load_curve,
    net_load_change,
)
from tests.checks import close_to
from tests.networks import one_bus
from tests.systems import random_system


def test_baldick_s_curves():
    adequacy = exponential_curve(a0=0.0017, tau=6, voll=9_000, scale=500)
    assert adequacy([0, 500]).tolist() == close_to([91.8, 91.8 / np.e])
    both = composite_curve(2_000, adequacy, voll=9_000)
    assert both([1_999, 2_000, 2_500]).tolist() == close_to([9_000, 91.8, 91.8 / np.e])
    steps = both.demand_curve()
    worth = np.diff(steps.quantities, prepend=0) @ steps.prices
    assert worth - 2_000 * 9_000 == pytest.approx(91.8 * 500, rel=1e-4)
    assert both.plot(Figure().add_subplot()).lines[0].get_ydata()[0] == 9_000


def test_a_market_clears_on_the_loss_of_load_curve():
    change = stats.norm(20, 100)
    curve = loss_of_load_curve(change, voll=5_000, minimum=50)
    assert curve([49, 50, 350]).tolist() == pytest.approx(
        5_000 * np.r_[1, change.sf([0, 300])], rel=1e-5
    )
    n = one_bus(800, 1_000, marginal_cost=30, spin_max=500)
    m = n.srpm.clear_market([Reserve("spin", curve.demand_curve(steps=1_000))])
    assert m.bus_price.iloc[0].item() == pytest.approx(30 + curve(200), rel=5e-3)


def test_a_change_from_outage_data_and_forecast_error():
    n = one_bus([500, 1_000], 600, hours=[1, 1], num_units=2, forced_outage_rate=0.1, mttr=10)
    odds = 1 - np.exp(-2 / 90)
    lost = stats.binom.pmf([0, 1, 2], 2, odds) @ stats.norm([0, 300, 600], 30).sf(310)
    change = net_load_change(n, lead_time=2, forecast_error=0.03)
    assert loss_of_load_curve(change, 1)(310) == pytest.approx(lost, rel=1e-3)
    n.generators["mttr"] = np.nan
    with pytest.raises(InputError, match="needs an mttr"):
        net_load_change(n, lead_time=2)


def test_no_change_is_no_shortage_even_without_reserve():
    n = one_bus(200, 550, num_units=3, forced_outage_rate=0.05, mttr=50)
    change, odds = net_load_change(n, lead_time=1), 1 - np.exp(-3 / 950)
    tree = ZoneTree([Zone("all", 10_000, change)])

    assert tree.prices({"all": 0})["reserve"].item() == pytest.approx(10_000 * odds)
    assert tree.expected_cost({"all": 0}) == pytest.approx(10_000 * 550 * (1 - np.exp(-1 / 950)))
    assert loss_of_load_curve([0, 0, 100, 200], 1_000)([0, 50]).tolist() == close_to([500, 500])


@pytest.mark.parametrize(("change", "most"), [([0, 30, 80], 80), (stats.uniform(-50, 100), 49.95)])
def test_a_market_clears_where_a_bounded_change_ends(change, most):
    n = one_bus(200, 1_000, marginal_cost=10, spin_max=500, spin_cost=5)
    demand = LocationalDemand(ZoneTree([Zone("all", 10_000, change)]))

    zones = n.srpm.clear_market([Reserve("spin", demand)]).zones

    assert zones["reserve"].iloc[0].item() == pytest.approx(most, abs=0.3)
    assert zones["reserve_price"].iloc[0].item() == close_to(5)


def zonal_market(seed, **options):
    n, rng = random_system(seed, "links", steps=3), np.random.default_rng(seed)
    n.generators["p_nom"] *= 1.6
    for attribute, (low, high) in {
        "marginal_cost": (10, 90),
        "spin_cost": (1, 9),
        "spin_max": (20, 60),
    }.items():
        n.generators[attribute] = rng.uniform(low, high, len(n.generators))
    rest = Zone("rest", 3_000, stats.norm(0, 25))
    tree = ZoneTree(
        [
            rest,
            Zone("south", 3_500, stats.norm(2, 12), "rest"),
            Zone("city", 4_000, stats.norm(0, 9), "south"),
        ]
    )
    demand = LocationalDemand(
        tree, {"south": ["c", "d"], "city": ["d"]}, {"south": 30, "city": 25}, **options
    )
    m = n.srpm.clear_market([Reserve("spin", demand)])
    assert m.settlement.iloc[:2].sum() == close_to(m.settlement.iloc[2:].sum())
    return n, tree, m


@pytest.mark.parametrize("seed", [0, 1])
def test_cleared_prices_lie_on_the_curves(seed):
    n, tree, m = zonal_market(seed)
    assert m.zones["interface_price"].max(axis=None) > 1
    for t in n.snapshots:
        prices = tree.prices(m.zones["reserve"].loc[t], m.zones["interface"].loc[t].drop("rest"))
        paid = m.reserve_price["spin"].loc[t, ["coal", "gas", "oil"]]
        for found, column in ((paid, "reserve"), (m.zones["interface_price"].loc[t], "interface")):
            assert found.tolist() == pytest.approx(prices[column].tolist(), rel=1e-3, abs=1e-3)
    into_d = (
        m.flows["Line", "cd"]
        - m.flows["Line", "da"]
        + m.flows["Link", "chp"] * n.links_t.efficiency["chp"]
    )
    assert (into_d + m.zones["interface"]["city"]).tolist() == close_to([25] * 3)


def test_cascading_prices_add_up_independent_curves():
    m = zonal_market(0, cascading=True)[2]
    reserve, interface = m.zones["reserve"], m.zones["interface"]
    everywhere = 3_000 * stats.norm(2, np.linalg.norm([25, 12, 9])).sf(reserve.sum(axis=1))
    south = 3_500 * stats.norm(2, 15).sf(reserve["south"] + reserve["city"] + interface["south"])
    assert m.zones["reserve_price"]["south"].to_numpy() == pytest.approx(
        everywhere + south, rel=2e-3
    )
