"""A two-way link loses energy in both directions, in every call."""

import pytest

from tests.checks import by_every_call, close_to, solve
from tests.networks import VOLL, one_bus


def cable(supply=40, demand=50, hours=(1.0,), **link):
    """The town is at bus0 of a cable, and the plant at bus1."""
    n = one_bus(demand, hours=hours)
    n.add("Bus", "island")
    n.add("Generator", "plant", bus="island", p_nom=supply, marginal_cost=8)
    link = {"p_nom": 100, "p_min_pu": -1, "efficiency": 0.8} | link
    n.add("Link", "cable", bus0="bus", bus1="island", **link)
    return n


def eue(result):
    return result.metrics.loc["eue", "value"]


@by_every_call
def test_less_arrives_than_was_sent(call, caplog):
    result = solve(cable(), call)
    assert eue(result) == close_to(50 - 32)
    assert result.states.dispatch["Link", "cable"].item() == close_to(-32)
    assert result.resources["rcp"].item() == close_to(0.8 * VOLL)
    assert "both directions" in caplog.text


@by_every_call
@pytest.mark.parametrize("limit", ["p_min_pu", "flowgate", "p_set"])
@pytest.mark.slow
def test_its_limits_are_measured_at_bus0(call, limit):
    n = cable(**{"p_min_pu": {"p_min_pu": -0.2}, "p_set": {"p_set": -20}}.get(limit, {}))
    if limit == "flowgate":
        n.srpm.add_flowgate("landing", {"cable": 1}, limit=20)
    result = solve(n, call)
    assert eue(result) == close_to(30)
    assert result.settlement["congestion_rent"] == close_to(20 * VOLL)


def test_the_market_prices_the_losses_either_way():
    n = cable(supply=100, demand=[40, 0], hours=[1, 1])
    n.add("Load", "port", bus="island", p_set=[0, 108], voll=VOLL)
    n.add("Generator", "diesel", bus="bus", p_nom=50, marginal_cost=20)
    market = n.srpm.clear_market()
    assert market.flows["Link", "cable"].tolist() == close_to([-40, 10])
    assert market.bus_price.to_numpy().ravel() == close_to([10, 8, 20, 25])
    assert market.objective == close_to(150 * 8 + 10 * 20)
    assert market.settlement["congestion_rent"] == close_to(0)


@pytest.mark.slow
@pytest.mark.parametrize("samples", [None, 1])
@pytest.mark.parametrize("scenarios", [False, True])
def test_optimize_writes_what_each_end_gives(samples, scenarios):
    n = cable(supply=100, demand=40, p_nom_extendable=True, capital_cost=3)
    if scenarios:
        n.set_scenarios({"a": 0.5, "b": 0.5})
    n.srpm.optimize(samples=samples)
    assert n.links["p_nom_opt"].to_numpy() == close_to(40)
    assert n.links_t["p0"].to_numpy() == close_to(-40)
    assert n.links_t["p1"].to_numpy() == close_to(50)
    assert n.buses_t["p"].to_numpy() == close_to(0)


def test_a_link_that_only_runs_backwards_keeps_its_gain(caplog):
    assert eue(cable(p_max_pu=0).srpm.assess()) == close_to(0)
    assert "two-way" not in caplog.text


def test_a_further_output_is_reversed_as_in_pypsa_with_a_caution():
    n = cable(bus2="air", efficiency2=0.1)
    n.add("Bus", "air", carrier="co2")
    n.add("Store", "air", bus="air", e_nom=10, e_initial=3)
    result = n.srpm.assess()
    assert eue(result) == close_to(50 - 3 / 0.1)
    assert "by-products" in result.run["cautions"]
