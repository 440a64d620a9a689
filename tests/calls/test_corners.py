"""Inputs at the edge of the model, each with the answer worked out by hand."""

import pytest

from pypsa_srpm import InputError, StalePricesError
from tests.checks import by_both_methods, close_to
from tests.networks import VOLL, add_offer, empty, marginal_offer, one_bus, triangle


def two_buses(demand):
    n = empty([1] * len(demand))
    n.add("Bus", ["a", "b"])
    n.add("Generator", "plant", bus="a", p_nom=200)
    n.add("Load", "town", bus="b", p_set=demand, voll=VOLL)
    return n


@by_both_methods
@pytest.mark.parametrize(("price", "bought"), [(1_000, 40), (10_000, 20), (15_000, 20)])
@pytest.mark.slow
def test_what_an_offered_line_earns_is_counted_once(method, price, bought):
    n = two_buses([40, 20])
    n.add("Line", "tie", bus0="a", bus1="b", x=1, s_nom_extendable=True, capital_cost=price)
    result = n.srpm.auction(method=method)
    assert n.lines.loc["tie", "s_nom_opt"] == close_to(bought)
    assert result.settlement.tolist() == close_to([price * bought, price * bought, 0])


def test_a_type_s_figures_count_as_inputs():
    n = two_buses([170.0, 10])
    n.add("Transformer", "step", bus0="a", bus1="b", type="160 MVA 380/110 kV")
    assert n.srpm.auction().metrics.loc["eue", "value"] == close_to(10)
    assert n.transformers.loc["step", "s_nom_opt"] == 160
    n.transformer_types.loc["160 MVA 380/110 kV", "s_nom"] = 50
    with pytest.raises(StalePricesError):
        _ = n.srpm.lcp


def test_an_outdated_optimum_is_pointed_out(caplog):
    n = marginal_offer()
    n.srpm.auction()
    add_offer(n, "newcomer", 1, 100, p_nom_min=50)
    n.srpm.assess()
    assert "'newcomer': p_nom_opt counts as installed" in caplog.text


@pytest.mark.parametrize(
    ("table", "attribute", "value"),
    [
        ("generators", "available", 0),
        ("lines", "num_units", 2),
        ("loads", "forced_outage_rate", 0.1),
    ],
)
def test_an_attribute_on_the_wrong_component_is_refused(table, attribute, value):
    n = triangle()
    getattr(n, table)[attribute] = value
    with pytest.raises(InputError, match=f"{attribute} = {value}: {attribute} applies only to"):
        n.srpm.assess()


def test_only_a_lookup_of_dispatch_makes_the_auction_extensive():
    n = marginal_offer()
    n.generators["forced_outage_rate"] = 0.1
    for lookup in (lambda m: m.variables.Generator_p, lambda m: m.parameters["weight"]):
        result = n.srpm.auction(samples=2, extra_functionality=lambda n, _, f=lookup: f(n.model))
        assert result.run["method"] == "extensive"
    with pytest.raises(KeyError, match="Generator-pnom"):
        n.srpm.auction(samples=10**7, extra_functionality=lambda n, _: n.model["Generator-pnom"])


@pytest.mark.parametrize("call", ["assess", "auction"])
def test_a_network_of_loads_alone_sheds_them_all(call):
    result = getattr(one_bus(5).srpm, call)()
    assert result.objective == pytest.approx(5 * VOLL)
    assert "EUE" in str(result)
