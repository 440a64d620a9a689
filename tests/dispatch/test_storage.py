"""Storage and energy limits, in cases worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError, InputError, examples
from tests.checks import by_both_methods, by_every_call, close_to, solve
from tests.networks import VOLL, one_bus


def hourly(demand, capacity=10):
    return one_bus(demand, capacity, hours=[1] * len(demand))


@by_every_call
@pytest.mark.parametrize("component", ["StorageUnit", "Store"])
def test_a_store_ties_the_prices_of_its_hours(call, component):
    n = hourly([6, 18])
    n.add(component, "store", bus="bus", **{"e_nom" if component == "Store" else "p_nom": 10})
    result = solve(n, call)
    assert result.states.shed["town"].tolist() == close_to([0, 4])
    assert result.lsrp["bus"].tolist() == close_to([VOLL, VOLL])
    assert result.rcp.tolist() == close_to([2 * VOLL, 0])
    assert result.states.dispatch[component, "store"].tolist() == close_to([-4, 4])


@by_every_call
def test_load_is_shed_as_late_as_possible(call):
    n = hourly([15, 15, 15, 15])
    n.add("StorageUnit", "battery", bus="bus", p_nom=12, state_of_charge_initial=12)
    result = solve(n, call)
    assert result.states.shed["town"].tolist() == close_to([0, 0, 3, 5])
    battery = result.resources.loc["StorageUnit", "battery"]
    assert battery[["receipts", "energy_receipts"]].tolist() == close_to([12 * VOLL, 12 * VOLL])


@by_every_call
@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.slow
def test_a_battery_earns_for_as_many_hours_as_it_lasts(call, size):
    n = hourly([0] * 10 + [30] * 6)
    n.add("StorageUnit", ["short", "long"], bus="bus", p_nom=size, max_hours=[1, 8])
    assert solve(n, call).rcp["StorageUnit"].tolist() == close_to([VOLL, 6 * VOLL])


@by_every_call
def test_a_gap_with_little_to_spare_does_not_refill_a_battery(call):
    n = hourly([0] * 4 + [30] * 2 + [9] * 20 + [30] * 2)
    n.add("StorageUnit", "battery", bus="bus", p_nom=20, max_hours=2, efficiency_store=0.5)
    result = solve(n, call)
    assert result.metrics.loc["eue", "value"] == close_to(80 - 40 / 2 - 20 / 2)
    assert result.lsrp["bus"].iloc[6:26].tolist() == close_to([VOLL / 2] * 20)


@pytest.mark.slow
def test_generators_that_share_a_column_are_told_apart_where_a_line_binds():
    """To charge, the far plant gives the line's 10 MW, and not its share of the island's output."""
    n = hourly([0] * 20 + [10] + [60], capacity=15)
    n.loads_t["p_set"].iloc[:20] = 25.0
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="bus", x=0.1, s_nom=10)
    n.add("Generator", "far", bus="far", p_nom=100)
    n.add("StorageUnit", "battery", bus="bus", p_nom=30, max_hours=1)
    result = n.srpm.assess()
    assert result.metrics.loc["eue", "value"] == close_to(60 - 25 - 15)
    assert result.lsrp.iloc[-2:].to_numpy().ravel().tolist() == close_to([VOLL, 0, VOLL, 0])


@pytest.mark.slow
def test_loads_share_a_column_only_at_the_same_voll():
    n = hourly([0, 10], capacity=10)
    demand = pd.DataFrame([[0] * 4, [2, 6, 5, 4]], n.snapshots, list("abcd"), float)
    voll = [VOLL / 2, VOLL / 2, VOLL, VOLL / 2]
    n.add("Load", demand.columns, bus="bus", p_set=demand, voll=voll)
    n.add("StorageUnit", "battery", bus="bus", p_nom=8)
    shed = n.srpm.assess().states.shed.sum()
    assert shed[["town", *demand]].tolist() == close_to([0, 1.5, 4.5, 0, 3])


@by_both_methods
def test_demand_response_is_accepted_and_paid_like_any_resource(method):
    n = hourly([20, 10, 20, 20])
    n.srpm.add_demand_response(
        "smelter", bus="bus", price=5_000, p_nom_max=50, availability=[1, 1, 1, 0], energy_limit=12
    )
    result = n.srpm.auction(method=method)
    offer = result.resources.loc["Generator", "smelter"]
    assert offer[["capacity", "rcp"]].tolist() == close_to([6, 5_000])
    assert offer["receipts"] == close_to(12 * VOLL)
    assert result.metrics.loc["eue", "value"] == close_to(18)


@by_every_call
@pytest.mark.slow
def test_a_level_that_cannot_be_reached_is_named(call):
    n = hourly([0, 0], capacity=1)
    n.add("StorageUnit", "lake", bus="bus", p_nom=10, state_of_charge_set=[np.nan, 5])
    with pytest.raises(InfeasibleError, match="energy level of StorageUnit 'lake'"):
        solve(n, call)
    assert solve(n, call, penalty=100).violations["energy"].sum() == close_to(3)


@by_every_call
def test_a_penalty_makes_no_energy_and_no_room(call):
    n = hourly([5, 15, 5, 15])
    n.add("StorageUnit", "battery", bus="bus", p_nom=5, max_hours=0.2, state_of_charge_initial=0.1)
    result = solve(n, call, penalty=VOLL / 10)
    assert result.metrics.loc["eue", "value"] == close_to(2 * (5 - 1))
    assert result.violations.empty


@by_both_methods
@pytest.mark.parametrize(("penalty", "used"), [(10, 20), (VOLL, 12)])
@pytest.mark.slow
def test_a_minimum_level_gives_way_down_to_empty_if_that_is_cheaper(method, penalty, used):
    """The last 8 MWh are missed for 41 hours, until there is power to spare again."""
    n = hourly([0] * 30 + [40] + [10] * 40 + [0] * 30)
    n.add("Store", "tank", bus="bus", e_nom=20, e_initial=20, e_min_pu=0.4)
    result = solve(n, method, penalty=penalty)
    assert result.metrics.loc["eue", "value"] == close_to(30 - used)
    assert result.objective == close_to((30 - used) * VOLL + (used - 12) * 41 * penalty)
    # Of one more MWh, 0.4 are kept or paid for.
    assert result.rcp["Store", "tank"] == close_to(VOLL - 0.4 * min(VOLL, 41 * penalty))


@by_every_call
@pytest.mark.parametrize(("p_nom", "rcp"), [(0, 3 * VOLL), (4, 0), (2, 3 * VOLL)])
@pytest.mark.slow
def test_storage_with_given_energy_is_paid_for_its_next_mw(call, p_nom, rcp):
    """At 4 MW the inflow and the turbine are exhausted together, so one more MW adds nothing."""
    n = hourly([30, 30, 30])
    n.add("StorageUnit", "lake", bus="bus", p_nom=p_nom, p_min_pu=0, inflow=4)
    lake = solve(n, call).resources.loc["StorageUnit", "lake"]
    assert lake[["rcp", "receipts"]].tolist() == close_to([rcp, 3 * p_nom * VOLL])


@pytest.mark.parametrize(
    ("component", "attribute", "value"),
    [
        ("StorageUnit", "p_set", 1.0),
        ("StorageUnit", "efficiency_dispatch", 0.0),
        ("Store", "standing_loss", 1.5),
        ("Store", "forced_outage_rate", 0.1),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(component, attribute, value):
    n = hourly([6, 18])
    n.add(component, "store", bus="bus", **{attribute: value})
    with pytest.raises(InputError, match=f"{component} 'store' has {attribute} = {value:g}"):
        n.srpm.assess()


def test_a_year_with_a_battery_equals_charging_and_discharging_greedily():
    """On one bus, one battery can do no better than that, and it sheds as late as possible."""
    n = examples.ieee_rts_79(grid=False)
    battery = {"p_nom": 100, "max_hours": 4, "efficiency_store": 0.8}
    n.add("StorageUnit", "battery", bus=n.buses.index[0], **battery)
    supply = n.srpm.draw(samples=12)["Generator"] @ n.generators["p_nom"]
    spare = supply - np.tile(n.loads_t["p_set"].sum(axis=1), 12)
    shed = []
    for year in spare.to_numpy().reshape(12, -1):
        level = 0
        for margin in year.tolist():
            given = min(-margin, 100, level) if margin < 0 else 0
            level = level - given if margin < 0 else min(400, level + 0.8 * min(margin, 100))
            shed.append(max(-margin - given, 0))
    expected = pd.Series(shed, spare.index)
    found = n.srpm.assess(samples=12).states.shed.sum(axis=1).reindex(spare.index, fill_value=0)
    assert 0 < expected.sum() < -0.8 * spare.clip(upper=0).sum()
    assert (found - expected).abs().max() < 1e-5
