"""Cases whose answers are published, or can be worked out by hand."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import examples
from pypsa_srpm.errors import InfeasibleError
from tests.checks import by_both_methods, by_every_call, close_to, solve
from tests.networks import VOLL, add_offer, marginal_offer, one_bus, triangle


@cache
def three_buses(call):
    return solve(examples.three_bus(), call)


def unserved(result):
    return result.metrics.loc["eue", "value"]


@by_every_call
@pytest.mark.parametrize(
    ("scenario", "shed", "lsrp", "output"),
    [
        ("example 1", [0, 35], [5_000, 10_000, 0], [200, 200, 105]),
        ("example 2", [10, 30], [10_000, 20_000, 0], [200, 200, 100]),
        ("example 3", [90, 50], [10_000, 30_000, -10_000], [200, 200, 0]),
        ("example 4", [70, 60], [10_000, 30_000, -10_000], [200, 200, 10]),
    ],
)
def test_three_buses_dispatch_as_rudkevich_published(call, scenario, shed, lsrp, output):
    result = three_buses(call)
    states = result.states
    by_bus = states.shed.loc[scenario].iloc[0].groupby(result.loads["bus"]).sum()
    assert by_bus.tolist() == close_to(shed)
    assert states.lsrp.loc[scenario].iloc[0].tolist() == close_to(lsrp)
    assert states.dispatch.loc[scenario].iloc[0].tolist() == close_to(output)
    assert states.weight.loc[scenario].tolist() == close_to([0.1])


@by_every_call
def test_three_buses_settle_as_rudkevich_published(call):
    result = three_buses(call)
    assert len(result.states.weight) == 4
    assert result.objective == close_to(0.1 * (350_000 + 400_000 + 1_800_000 + 1_900_000))
    assert result.metrics.loc["vue", "value"] == close_to(result.objective)
    assert result.metrics.loc["lole", "value"] == close_to(0.4)
    assert (result.metrics["stderr"] == 0).all()
    assert result.lsrp.iloc[0].tolist() == close_to([3_500, 9_000, -2_000])
    assert result.buses["mean_lsrp"].tolist() == close_to([3_500, 9_000, -2_000])
    assert result.buses.loc[["A", "B"], "lcp"].round().tolist() == [2_500, 7_851]
    assert result.rcp.tolist() == pytest.approx([2_917, 8_182, -76.92], rel=2e-4)
    assert result.buses["payments"].tolist() == close_to([425_000, 2_905_000, 0])
    assert result.resources["receipts"].tolist() == close_to([700_000, 1_800_000, -10_000])
    assert result.settlement.to_dict() == close_to(
        {"load_payments": 3_330_000, "resource_receipts": 2_490_000, "congestion_rent": 840_000}
    )
    assert result.flowgates.loc[("Line", "C-B"), "rent"] == close_to(840_000)
    assert result.flowgates.loc[("Line", "C-B"), "binding_hours"] == close_to(0.4)


@by_both_methods
def test_a_marginal_offer_sets_the_price_of_the_hour_that_is_exactly_tight(method):
    n = marginal_offer()
    result = solve(n, method)
    offer = result.resources.loc[("Generator", "offer")]
    assert offer["status"] == "marginal"
    assert offer["capacity"] == close_to(90)
    assert offer["rcp"] == close_to(50_000)
    assert result.lsrp["bus"].tolist() == close_to([10_000, 6_000, 0])
    assert result.objective == close_to(90 * 50_000 + 10 * 2 * VOLL)
    assert result.metrics.loc["lole", "value"] == close_to(2)
    assert n.generators.loc["offer", "p_nom_opt"] == close_to(90)


def test_assessing_the_capacity_bought_does_not_price_the_tight_hour():
    n = marginal_offer()
    n.srpm.auction()
    assert n.srpm.assess().lsrp["bus"].tolist() == close_to([10_000, 0, 0])
    assert n.srpm.assess(capacity="p_nom").lsrp["bus"].tolist() == close_to([10_000] * 3)


@by_both_methods
def test_tied_offers_share_in_proportion_to_their_size(method):
    n = marginal_offer()
    add_offer(n, "twin", 50_000, 100)
    assert solve(n, method).resources["capacity"].tolist() == close_to([60, 30])


@by_every_call
def test_equal_volls_shed_in_proportion(call):
    n = one_bus(100, capacity=360)
    n.add("Load", "city", bus="bus", p_set=300, voll=VOLL)
    assert solve(n, call).loads["eue"].to_dict() == close_to({"town": 10, "city": 30})


@by_every_call
def test_pypsa_s_shedding_generators_are_not_capacity(call):
    n = one_bus(250, capacity=200)
    n.optimize.add_load_shedding()
    assert unserved(solve(n, call)) == close_to(50)


@by_every_call
def test_prices_are_free_of_probabilities_and_weightings(call):
    n = one_bus(250, capacity=200, hours=[2, 5])
    n.optimize.add_load_shedding()
    n.set_scenarios({"wet": 0.25, "dry": 0.75})
    result = solve(n, call)
    assert result.states.lsrp["bus"].tolist() == close_to([VOLL] * 4)
    assert result.lsrp["bus"].tolist() == close_to([VOLL] * 2)
    assert result.rcp["Generator", "plant"] == close_to(7 * VOLL)
    assert unserved(result) == close_to(7 * 50)


@by_every_call
def test_an_isolated_load_is_shed_and_sets_no_price_elsewhere(call):
    n = one_bus(60, capacity=100)
    n.add("Bus", "isolated")
    n.add("Load", "farm", bus="isolated", p_set=5, voll=VOLL)
    result = solve(n, call)
    assert result.buses["eue"].to_dict() == close_to({"bus": 0, "isolated": 5})
    assert result.lsrp.iloc[0].to_dict() == close_to({"bus": 0, "isolated": VOLL})


@by_every_call
def test_a_weak_line_limits_its_loop_only_while_it_is_available(call):
    n = triangle(hours=[1, 1])
    n.lines_t["available"] = pd.DataFrame({"a-c": [1.0, 0.0]}, index=n.snapshots)
    result = solve(n, call)
    assert unserved(result) == close_to(15)
    assert result.lsrp.to_numpy() == close_to(np.array([[0, VOLL / 2, VOLL], [0, 0, 0]]))


@by_every_call
def test_an_inactive_line_does_not_limit_its_loop(call):
    n = triangle()
    n.lines.loc["a-c", "active"] = False
    assert unserved(solve(n, call)) == 0


@by_every_call
@pytest.mark.slow
def test_a_minimum_output_binds_only_a_unit_that_is_not_committable(call):
    n = one_bus(20, capacity=100, p_min_pu=0.5, committable=True)
    assert unserved(solve(n, call)) == 0
    n.generators["committable"] = False
    with pytest.raises(InfeasibleError, match="plant"):
        solve(n, call)
