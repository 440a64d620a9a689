"""Extendable assets that cost nothing."""

import numpy as np
import pytest

from pypsa_srpm.system.check.network import check_network
from pypsa_srpm.system.read.network import read_system
from tests.checks import by_both_methods, close_to
from tests.networks import VOLL, add_offer, one_bus

QUIET = {"log_to_console": False, "include_objective_constant": False}


def backed_up(demand=70.0, hours=(1.0, 1.0)):
    """A cheap plant that fails, and a turbine with free fuel supply, pipe and atmosphere."""
    n = one_bus(demand, 1.2 * demand, hours, marginal_cost=4, forced_outage_rate=0.3)
    n.add("Bus", ["port", "gas", "air"], carrier=["gas", "gas", "co2"])
    n.add("Generator", "supply", bus="port", p_nom_extendable=True, marginal_cost=25)
    n.add("Link", "pipe", bus0="port", bus1="gas", p_nom_extendable=True)
    n.add("Store", "atmosphere", bus="air", e_nom_extendable=True, e_min_pu=-1)
    outputs = {"bus1": "bus", "efficiency": 0.5, "bus2": "air", "efficiency2": 0.2}
    n.add("Link", "turbine", bus0="gas", p_nom=3 * demand, **outputs)
    return n


def eue(result):
    return result.metrics.loc["eue", "value"]


def hours_down(n, samples):
    return (n.srpm.draw(samples) == 0).sum().item() / samples


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("capacity", ["auto", "p_nom"])
@pytest.mark.slow
def test_they_are_not_held_at_the_size_that_was_used(solved, capacity, caplog):
    n = backed_up()
    if solved:
        n.optimize(**QUIET)
    assert hours_down(n, 20) > 0
    assert eue(n.srpm.assess(samples=20, capacity=capacity)) == close_to(0)
    assert "limits them: 'supply', 'atmosphere', 'pipe'" in caplog.text


@pytest.mark.parametrize(
    ("component", "name", "limit"),
    [("Generator", "supply", "p_nom_max"), ("Link", "pipe", "p_nom_set")],
)
def test_their_own_limit_holds(component, name, limit):
    n = backed_up()
    n.c[component].static.loc[name, limit] = 100.0
    assert eue(n.srpm.assess(samples=20)) == close_to(20 * hours_down(n, 20))


@pytest.mark.parametrize(
    "change", [{"capital_cost": 0.01}, {"fom_cost": 1.0}, {"p_min_pu": 0.1}, {"bus": "bus"}]
)
def test_a_cost_a_minimum_or_an_electric_bus_makes_an_offer(change):
    n = backed_up()
    n.generators.loc["supply", list(change)] = list(change.values())
    system = read_system(n, VOLL, "offered")
    assert system.assets.names[system.offers.asset].tolist() == [("Generator", "supply")]


def test_the_atmosphere_takes_a_continents_emissions():
    n = backed_up(4e5, hours=[4380.0, 4380.0])
    n.generators.loc["plant", "p_nom"] = 0.0
    assert eue(n.srpm.assess(samples=1)) == close_to(0)


@by_both_methods
@pytest.mark.slow
def test_an_auction_does_not_size_them(method):
    n = backed_up()
    n.links.loc["turbine", ["p_nom_extendable", "capital_cost"]] = [True, 10.0]
    n.generators.loc["supply", "p_nom_opt"] = 33.0

    result = n.srpm.auction(samples=20, method=method)

    assert result.objective == close_to(10 * 140)
    assert result.resources.query("status != 'existing'").index.tolist() == [("Link", "turbine")]
    assert n.generators.loc["supply", "p_nom_opt"] == 33
    assert n.links["p_nom_opt"].tolist() == close_to([0, 140])
    assert np.isfinite(result.settlement).all()
    assert eue(n.srpm.assess(samples=20)) == close_to(0)


@pytest.mark.slow
def test_an_expansion_leaves_their_size_to_pypsa():
    n = backed_up()
    n.generators.loc["plant", "p_nom"] = 30.0
    n.links.loc["turbine", ["p_nom_extendable", "capital_cost"]] = [True, 10.0]
    peer = n.copy()
    peer.links.loc["turbine", "p_nom_min"] = 140.0  # to cover the plant's outage
    peer.optimize(**QUIET)

    result = n.srpm.optimize(samples=20)

    assert result.objective == close_to(peer.objective)
    assert n.generators.loc["supply", "p_nom_opt"] == close_to(80)
    assert n.stores.loc["atmosphere", "e_nom_opt"] == close_to(32)


def test_check_takes_them_for_no_offers_and_gives_no_warning():
    n = backed_up(hours=[8760.0])
    n.generators.loc["supply", "p_nom_mod"] = 10.0
    findings = check_network(n, VOLL)
    assert (findings.warnings, findings.errors) == ([], [])
    assert "Link: 2, of 210.0 MW, 1 unlimited" in findings.contents


@pytest.mark.parametrize("carrier", ["battery", "AC"])
def test_a_free_discharger_keeps_its_size_and_an_auction_says_that_it_is_free(carrier, caplog):
    n = one_bus([0, 100], hours=[1, 1])
    add_offer(n, "plant", 100, 200)
    n.add("Bus", "cells", carrier=carrier)
    n.add("Store", "cells", bus="cells", e_nom=500)
    ends = {"bus0": ["bus", "cells"], "bus1": ["cells", "bus"], "p_nom_extendable": True}
    n.add("Link", ["charger", "discharger"], **ends, capital_cost=[1, 0], p_nom_opt=[50, 20])
    n.generators["p_nom_opt"] = 50.0

    assert eue(n.srpm.assess()) == close_to(30)
    assert "nothing ties" not in caplog.text

    result = n.srpm.auction()
    assert "so their size is free: 'discharger'" in caplog.text
    assert "nothing ties them to their chargers" in result.run["cautions"]
    assert n.links["p_nom_opt"].tolist() == close_to([50, 50])


def test_an_offer_that_stays_at_its_minimum_is_not_called_rejected():
    n = one_bus(40)
    add_offer(n, "standing", 50, np.inf, p_nom_min=60)
    add_offer(n, "new", 50, np.inf)
    assert n.srpm.auction().resources["status"].tolist() == ["at minimum", "rejected"]
