"""PyPSA's `maintainable`, with and without the schedule that its optimiser finds."""

import pandas as pd
import pytest

from pypsa_srpm import InputError, StalePricesError
from pypsa_srpm.market import Reserve
from pypsa_srpm.market.preparation import IS_OLD_PYPSA
from pypsa_srpm.system.read.input_hash import input_hash
from tests.checks import close_to
from tests.networks import VOLL, one_bus

needs_new_pypsa = pytest.mark.skipif(IS_OLD_PYPSA, reason="needs PyPSA 1.4")


def network(demand=(90, 60, 70, 90, 50, 90), **attributes):
    n = one_bus(list(demand), 55, [1] * len(demand), marginal_cost=30)
    own = {"maintainable": True, "maintenance_duration": 2.0} | attributes
    n.add("Generator", "x", bus="bus", p_nom=40, marginal_cost=10, **own)
    return n


def solved(n, status):
    n.generators_t["maintenance"] = pd.DataFrame({"x": status}, n.snapshots, dtype=float)
    return n


def test_a_solved_schedule_is_drawn(caplog):
    n = solved(network(maintenance_pu=0.25), [0, 1 - 1e-9, 1, 1e-9, 0, 0])
    assert n.srpm.draw(1)[("Generator", "x")].tolist() == [1, 0.75, 0.75, 1, 1, 1]
    assert n.srpm.schedule_maintenance().empty


def test_only_the_schedule_of_what_is_maintainable_enters_the_hash():
    first, second = [1, 1, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0]
    assert input_hash(solved(network(), first)) != input_hash(solved(network(), second))
    plain = network(maintainable=False)
    assert input_hash(plain) == input_hash(solved(plain.copy(), first))


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({}, [0, 1, 1, 0, 0, 0]),
        ({"maintenance_duration": 1.2, "maintenance_pu": 0.5}, [0, 0.5, 0.5, 0, 0, 0]),
        ({"maintenance_duration": 1, "maintenance_events": 2}, [0, 1, 0, 0, 1, 0]),
        ({"maintenance_events": 3}, [1] * 6),
    ],
)
def test_scheduling_follows_its_attributes(attributes, expected):
    n = network(**attributes)
    n.srpm.schedule_maintenance()
    assert n.generators_t["planned_outage"]["x"].tolist() == expected


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"maintenance_events": 4}, "does not fit into the 6 h"),
        ({"maintenance_duration": 7}, "does not fit"),
        ({"maintenance_duration": 0}, "positive duration"),
    ],
)
def test_events_that_cannot_be_placed_are_refused(attributes, words):
    with pytest.raises(InputError, match=f"'x' is maintainable.*{words}"):
        network(**attributes).srpm.schedule_maintenance()


@pytest.mark.slow
@pytest.mark.parametrize("call", ["assess", "optimize"])
def test_without_a_schedule_a_sampled_call_says_so(call, caplog):
    n = network()
    result = getattr(n.srpm, call)(samples=1)
    assert result.metrics.at["eue", "value"] == 0
    assert caplog.text.count("maintainable but have no schedule") == 1
    assert n.srpm.rcp is not None


@pytest.mark.slow
@needs_new_pypsa
def test_what_the_optimiser_chose_is_assessed(caplog):
    n = network()
    n.srpm.optimize()
    assert n.generators_t.maintenance["x"].tolist() == close_to([0, 1, 1, 0, 0, 0])
    assert n.srpm.assess().metrics.at["eue", "value"] == close_to(5 + 15)
    assert "no schedule" not in caplog.text

    n.generators_t.maintenance["x"] = [1.0, 1, 0, 0, 0, 0]
    with pytest.raises(StalePricesError):
        _ = n.srpm.rcp
    n.srpm.optimize()
    assert n.generators_t.maintenance["x"].tolist() == close_to([0, 1, 1, 0, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("by", ["maintenance", "planned_outage"])
def test_the_market_keeps_a_schedule_and_adds_no_other(by):
    n = network(spin_max=5.0)
    n.generators_t[by] = pd.DataFrame({"x": [0, 0, 0, 0, 1.0, 1.0]}, n.snapshots)
    market = n.srpm.clear_market([Reserve("spin", 0)])
    assert market.dispatch["x"].tolist() == close_to([40, 40, 40, 40, 0, 0])
    cost = 160 * 10 + (50 + 20 + 30 + 50 + 50 + 55) * 30 + 35 * VOLL
    assert (market.objective, n.srpm.optimize(samples=1).objective) == close_to((cost, cost))
    assert n.generators.at["x", "maintainable"]
