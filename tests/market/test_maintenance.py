"""The market with `planned_outage`, against PyPSA's optimiser with limits scaled by hand."""

import pandas as pd
import pytest

from pypsa_srpm.market import LargestUnits, Reserve
from tests.checks import close_to
from tests.networks import add_offer, one_bus

PLANNED = [0, 0.5, 1, 0]
CASES = {
    "minimum": ("Generator", {"p_min_pu": 0.5, "marginal_cost": 90}),
    "series": ("Generator", {"p_max_pu": [1, 0.8, 0.6, 0.4]}),
    "fixed": ("Generator", {"p_set": 20.0}),
    "committable": ("Generator", {"committable": True, "p_min_pu": 0.9, "start_up_cost": 50}),
    "offer": ("Generator", {"p_nom_extendable": True, "p_nom_max": 40, "capital_cost": 20}),
    "storage": ("StorageUnit", {"max_hours": 4, "state_of_charge_initial": 150}),
    "link": ("Link", {"bus0": "bus", "bus1": "far", "p_min_pu": -1}),
}


def network():
    n = one_bus([60, 70, 80, 50], 100, [1] * 4, marginal_cost=30)
    n.add("Bus", "far")
    n.add("Generator", "cheap", bus="far", p_nom=100, marginal_cost=1)
    return n


def plan(n, component, name="x", shares=PLANNED):
    n.c[component].dynamic["planned_outage"] = pd.DataFrame({name: shares}, n.snapshots)


def with_case(case):
    n = network()
    component, attributes = CASES[case]
    n.add(component, "x", p_nom=40, **({} if component == "Link" else {"bus": "bus"}), **attributes)
    return n, component


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_cost_is_that_of_scaled_limits(case):
    n, component = with_case(case)
    peer = n.copy()
    for attribute in ["p_max_pu", "p_min_pu"] + ["p_set"] * (case == "fixed"):
        given = peer.get_switchable_as_dense(component, attribute)["x"]
        peer.c[component].dynamic[attribute]["x"] = given * [1 - share for share in PLANNED]
    peer.optimize(log_to_console=False, include_objective_constant=False)

    plan(n, component)
    before = {a: n.c[component].dynamic[a].copy() for a in ("p_max_pu", "p_min_pu", "p_set")}
    market = n.srpm.clear_market()
    n.srpm.optimize()
    assert (market.objective, n.model.objective.value) == close_to((peer.objective,) * 2)
    for attribute, series in before.items():
        assert n.c[component].dynamic[attribute].equals(series)


@pytest.mark.slow
def test_each_scenario_and_period_has_its_own_share():
    n, _ = with_case("series")
    plan(n, "Generator")
    n.set_scenarios({"a": 0.5, "b": 0.5})
    n.generators_t["planned_outage"][("b", "x")] = 0.25
    dispatch = n.srpm.clear_market().dispatch
    assert dispatch[("a", "x")].tolist() == close_to([40, 16, 0, 16])
    assert dispatch[("b", "x")].tolist() == close_to([30, 24, 18, 12])

    n, _ = with_case("series")
    n.set_investment_periods([2030, 2040])
    plan(n, "Generator", shares=PLANNED + [0.25] * 4)
    n.srpm.optimize()
    assert n.generators_t.p["x"].tolist() == close_to([40, 16, 0, 16, 30, 24, 18, 12])


@pytest.mark.slow
def test_a_lossy_link_is_limited_on_its_way_back():
    n = network()
    n.add("Link", "x", bus0="bus", bus1="far", p_nom=40, p_min_pu=-1, efficiency=0.8)
    plan(n, "Link")
    assert n.srpm.clear_market().dispatch["cheap"].tolist() == close_to([50, 25, 0, 50])


@pytest.mark.slow
def test_a_unit_that_must_run_can_stop_despite_its_ramp_limit():
    n = network()
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
    n.add("Generator", "x", bus="bus", p_nom=40, p_min_pu=0.5, **ramps)
    plan(n, "Generator", shares=[0, 1.0, 0, 0])
    assert n.srpm.clear_market().dispatch["x"].tolist() == close_to([20, 0, 20, 24])


@pytest.mark.slow
@pytest.mark.parametrize("component", ["Generator", "StorageUnit"])
def test_only_what_is_in_service_holds_reserve(component):
    n = network()
    full = {"max_hours": 9, "state_of_charge_initial": 360} if component == "StorageUnit" else {}
    n.add(component, "x", bus="bus", p_nom=40, marginal_cost=99, spin_max=40.0, **full)
    if component == "StorageUnit":
        n.storage_units["p_min_pu"] = 0.0
    plan(n, component)
    market = n.srpm.clear_market([Reserve("spin", 40, penalty=5)])
    assert market.objective == close_to(260 * 30 + (20 + 40) * 5)


@pytest.mark.slow
def test_the_largest_unit_is_one_of_those_in_service():
    n = one_bus(40, 80, [1, 1], num_units=4)
    n.add("Generator", "spare", bus="bus", p_nom=50, marginal_cost=99, spin_max=50.0, spin_cost=1.0)
    plan(n, "Generator", "plant", [0, 0.5])
    n.generators.loc["spare", "num_units"] = 50
    market = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
    assert market.objective == close_to(40 / 4 + 40 / 2)


@pytest.mark.slow
def test_a_shortage_that_maintenance_causes_is_counted_once():
    n = one_bus([60, 70, 80, 50], 100, [1] * 4, marginal_cost=30)
    add_offer(n, "new", 15_000, 200, marginal_cost=50)
    plan(n, "Generator", "plant")
    result = n.srpm.optimize(samples=1)
    # 20 MW serve two hours, and any more only one.
    assert n.generators.at["new", "p_nom_opt"] == close_to(20)
    assert result.objective == close_to(20 * 15_000 + 160 * 30 + 40 * 50 + 60 * 10_000)


def test_a_rate_without_a_schedule_is_named(caplog):
    one_bus(50, 100, planned_outage_rate=0.1).srpm.clear_market()
    assert "no schedule" in caplog.text
