"""Limits on a carrier's capacity at a bus, and on its growth."""

import numpy as np
import pytest

from pypsa_srpm import InfeasibleError
from tests.checks import by_both_methods, close_to
from tests.networks import add_offer, one_bus
from tests.peers import pypsa_optimum

pytestmark = pytest.mark.filterwarnings("ignore:Nominal constraints per bus")


def wind_and_gas(**gas):
    n = one_bus(100)
    n.add("Carrier", ["wind", "gas"])
    add_offer(n, "wind", 10, np.inf, carrier="wind")
    add_offer(n, "gas", 25, np.inf, carrier="gas", **gas)
    return n


def bought(n):
    return n.generators["p_nom_opt"].tolist()


@by_both_methods
@pytest.mark.parametrize(("column", "limit"), [("nom_max_wind", 35.0), ("nom_min_gas", 65.0)])
@pytest.mark.slow
def test_a_bus_limits_a_carrier(column, limit, method, caplog):
    n = wind_and_gas()
    n.buses[column] = limit
    result = n.srpm.auction(method=method)
    assert bought(n) == close_to([35, 65])
    assert result.resources["rcp"].tolist() == close_to([25, 25] if "max" in column else [10, 10])
    assert column not in caplog.text


def test_the_strictest_scenario_holds():
    n = wind_and_gas()
    n.set_scenarios({"a": 0.5, "b": 0.5})
    n.buses["nom_max_wind"] = [50.0, 35.0]
    assert n.srpm.auction().objective == close_to(35 * 10 + 65 * 25)


@pytest.mark.parametrize(
    "call", ["extensive", "decomposed", pytest.param("optimize", marks=pytest.mark.slow)]
)
def test_growth_is_limited_in_each_period(call):
    n = wind_and_gas()
    n.set_investment_periods([2030, 2040])
    add_offer(n, "later wind", 1, np.inf, carrier="wind", build_year=2040)
    n.generators.loc["gas", "lifetime"] = 2035
    add_offer(n, "later gas", 25, np.inf, carrier="gas", build_year=2040)
    n.carriers.loc["wind", ["max_growth", "max_relative_growth"]] = 20, 0.5
    result = n.srpm.optimize(samples=1) if call == "optimize" else n.srpm.auction(method=call)
    assert bought(n) == close_to([20, 80, 30, 50])
    assert result.objective == close_to(20 * 20 + 80 * 25 + 30 + 50 * 25)


@pytest.mark.slow
def test_limits_on_several_kinds_and_periods_cost_what_pypsa_finds():
    n = wind_and_gas()
    n.set_investment_periods([2030, 2040])
    add_offer(n, "later wind", 1, np.inf, carrier="wind", build_year=2040)
    storage = {"p_nom_extendable": True, "capital_cost": 40, "carrier": "gas"}
    n.add("StorageUnit", "tank", bus="bus", **storage)
    n.buses[["nom_max_wind_2030", "nom_max_wind", "nom_min_gas"]] = [[15.0, 40.0, 95.0]]
    n.generators.loc["gas", "p_nom_max"] = 90
    assert n.copy().srpm.auction().objective == close_to(pypsa_optimum(n, invest=True))


def test_limits_that_conflict_are_named():
    n = wind_and_gas()
    n.buses[["nom_min_wind", "nom_max_wind"]] = [[50.0, 35.0]]
    with pytest.raises(InfeasibleError, match="nom_min_wind, nom_max_wind"):
        n.srpm.auction()


def test_limits_that_do_nothing_are_named(caplog):
    n = wind_and_gas()
    n.add("Carrier", "solar")
    n.carriers.loc["wind", "max_growth"] = 35
    n.buses[["nom_max_wnid", "nom_min_solar"]] = [[35.0, 5.0]]
    n.srpm.auction()
    assert bought(n) == close_to([100, 0])
    for words in ("only with investment periods", "nom_max_wnid is left", "nom_min_solar is left"):
        assert words in caplog.text


@pytest.mark.slow
def test_the_auction_names_the_global_limit_that_it_breaks(caplog):
    n = wind_and_gas()
    limit = {"carrier_attribute": "wind", "sense": "<=", "constant": 35}
    n.add("GlobalConstraint", "sites", type="tech_capacity_expansion_limit", **limit)
    n.srpm.optimize(samples=1)
    is_named = "has no investment_period: 'sites'" in caplog.text  # which an old PyPSA drops
    assert bought(n) == close_to([100, 0] if is_named else [35, 65])
    assert "may break" not in caplog.text
    n.srpm.auction()
    assert "may break these global constraints on capacity: 'sites'" in caplog.text
