"""Markets that are cleared against a tree of zones."""

import numpy as np
import pytest
from scipy import stats

from pypsa_srpm.market import LocationalDemand, Reserve
from pypsa_srpm.ordc import (
    Zone,
    ZoneTree,
)
from tests.checks import close_to
from tests.market.cases import first_row
from tests.networks import empty, one_bus
from tests.systems import random_system


@pytest.mark.parametrize(("change", "most"), [([0, 30, 80], 80), (stats.uniform(-50, 100), 49.95)])
@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_cascading_prices_add_up_independent_curves():
    m = zonal_market(0, cascading=True)[2]
    reserve, interface = m.zones["reserve"], m.zones["interface"]
    everywhere = 3_000 * stats.norm(2, np.linalg.norm([25, 12, 9])).sf(reserve.sum(axis=1))
    south = 3_500 * stats.norm(2, 15).sf(reserve["south"] + reserve["city"] + interface["south"])
    assert m.zones["reserve_price"]["south"].to_numpy() == pytest.approx(
        everywhere + south, rel=2e-3
    )


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-12])
@pytest.mark.slow
def test_it_settles_at_any_tolerance(tolerance):
    """Both units have room, so a MW of interface is worth the difference of their costs."""
    outer, inner = (
        Zone("all", 7e3, stats.norm(100, 400)),
        Zone("in", 1e4, stats.norm(50, 200), parent="all"),
    )
    n = empty()
    n.add("Bus", ["A", "B"])
    n.add("Line", "tie", bus0="A", bus1="B", x=0.1, s_nom=600)
    n.add("Load", ["A", "B"], bus=["A", "B"], p_set=[500, 700], voll=[7e3, 1e4])
    offers = {"p_nom": [1_800, 800], "marginal_cost": [20, 60], "spin_max": [800, 400]}
    n.add("Generator", ["A", "B"], bus=["A", "B"], **offers)
    zones = ZoneTree([outer, inner])
    rule = LocationalDemand(zones, {"in": ["B"]}, {"in": 600}, tolerance=tolerance)
    m = n.srpm.clear_market([Reserve("spin", rule)])
    assert first_row(m.bus_price) + first_row(m.zones["interface_price"]) == close_to(
        [20, 60, 0, 40]
    )
    held, interface = (m.zones[name].iloc[0].to_dict() for name in ("reserve", "interface"))
    on_curve = zones.prices(held, {"in": interface["in"]})
    assert on_curve.loc["in", "interface"] == pytest.approx(40, rel=1e-4)
