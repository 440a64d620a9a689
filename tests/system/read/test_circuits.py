"""A contingency takes one circuit of a branch, as if each were a branch of its own."""

import numpy as np
import pytest

from tests.checks import by_every_call, close_to, solve
from tests.networks import VOLL, empty, one_bus

OVERHEAD = "Al/St 240/40 4-bundle 380.0"


def radial(component="Line", **branch):
    n = one_bus(90)
    n.add("Bus", "dam")
    n.add("Generator", "plant", bus="dam", p_nom=200)
    n.add(component, "double", bus0="dam", bus1="bus", s_nom=120, contingency=True, **branch)
    return n


def ring(circuits, *, apart):
    """Four buses, with each route as one line or as one line for each circuit."""
    rng = np.random.default_rng(sum(circuits))
    n = empty([1, 1, 1])
    n.add("Bus", list("abcd"))
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=[300, 20], marginal_cost=[10, 30])
    for bus in "cd":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(20, 120, 3), voll=VOLL)
    for route, count in zip(["ab", "bc", "cd", "da", "ac"], circuits, strict=True):
        x, rating = rng.uniform(1, 3), rng.uniform(30, 50)
        common = {"bus0": route[0], "bus1": route[1], "contingency": True, "s_emergency_pu": 1.1}
        if apart:
            n.add("Line", [f"{route} {i}" for i in range(count)], x=x, s_nom=rating, **common)
        else:
            n.add("Line", route, x=x / count, s_nom=rating * count, num_parallel=count, **common)
    return n


@by_every_call
@pytest.mark.parametrize(
    ("branch", "arrives"),
    [
        ({"type": OVERHEAD, "length": 40, "num_parallel": 2}, 60),
        ({"component": "Transformer", "x": 0.1, "num_parallel": 3}, 80),
        ({"x": 0.1, "num_parallel": 2.5}, 72),
    ],
)
@pytest.mark.slow
def test_the_remaining_circuits_carry_all(call, branch, arrives, caplog):
    result = solve(radial(**branch), call)
    assert result.metrics.loc["eue", "value"] == close_to(90 - arrives)
    assert result.settlement["congestion_rent"] == close_to(arrives * VOLL)
    assert "without one circuit of" in result.flowgates["rent"].idxmax()[1]
    assert "split the grid" not in caplog.text


@pytest.mark.parametrize("call", ["assess", "extensive", "market"])
@pytest.mark.slow
def test_each_scenario_has_its_own_circuits(call):
    n = radial(x=0.1)
    n.set_scenarios({"one": 0.5, "two": 0.5})
    n.lines["num_parallel"] = [1.0, 2.0]
    result = n.srpm.clear_market() if call == "market" else solve(n, call)
    assert result.objective == close_to(30 * VOLL / 2)


@pytest.mark.slow
@pytest.mark.parametrize("circuits", [(2, 1, 1, 2, 1), (1, 3, 2, 1, 2)])
def test_a_meshed_grid_is_as_with_a_line_for_each_circuit(circuits):
    joined, apart = ring(circuits, apart=False), ring(circuits, apart=True)
    expected = apart.srpm.assess()
    assert expected.objective > 0
    for call in ("assess", "extensive"):
        assert solve(joined, call).lsrp.to_numpy() == close_to(expected.lsrp.to_numpy())
        assert solve(joined, call).objective == close_to(expected.objective)
    market, theirs = joined.srpm.clear_market(), apart.srpm.clear_market()
    assert market.objective == close_to(theirs.objective)
    assert market.bus_price.to_numpy() == close_to(theirs.bus_price.to_numpy())


def test_a_forced_outage_of_all_circuits_is_pointed_out():
    result = radial(x=0.1, num_parallel=2, forced_outage_rate=0.1).srpm.assess(samples=5)
    assert "'double': a forced outage takes all circuits" in result.run["cautions"]
