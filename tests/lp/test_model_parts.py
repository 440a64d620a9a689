"""Each part of a linopy model that `extra_functionality` can add is kept, or refused by name."""

import inspect

import linopy
import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError, InputError, SolverError
from tests.checks import close_to
from tests.networks import add_offer, one_bus

pytestmark = pytest.mark.filterwarnings("ignore:.*piecewise.*")  # linopy calls it evolving
OFFERS = pd.Index(["one", "two", "three"], name="offer")


def three_offers():
    """80 MW of load, and offers of 50, 50 and 100 MW at 10, 20 and 40. It costs 1,100."""
    n = one_bus(80)
    add_offer(n, list(OFFERS), [10, 20, 40], [50, 50, 100])
    return n


def capacity(m, name):
    return m["Generator-p_nom"].sel(name=name, drop=True)


def mirrored(m, names=OFFERS, **kind):
    """A new variable that equals the capacities of some offers."""
    copy = m.add_variables(coords=[pd.Index(names, name="offer")], name="copy", **kind)
    for name in names:
        m.add_constraints(copy.sel(offer=name, drop=True) == capacity(m, name))
    return copy


def sos1(m):
    m.add_sos_constraints(mirrored(m, ["one", "two"], lower=0, upper=50), 1, "offer")


def sos2(m):
    m.add_sos_constraints(mirrored(m, ["one", "three", "two"], lower=0, upper=100), 2, "offer")


def semi_continuous(m):
    mirrored(m, ["two", "three"], lower=45, upper=100, semi_continuous=True)


def integer(m):
    m.add_constraints(capacity(m, "two") == 20 * m.add_variables(0, 9, integer=True, name="count"))


def indicator(m):
    on = m.add_variables(binary=True, name="on")
    m.add_indicator_constraints(on, 1, 1 * capacity(m, "one"), "<=", 0, name="if on")


def piecewise(m):
    cost = m.add_variables(name="surcharge")
    m.add_piecewise_formulation((cost, [0, 0, 500], ">="), (capacity(m, "one"), [0, 40, 50]))
    m.objective += cost


def quadratic(m):
    m.objective += capacity(m, "one") * capacity(m, "one") / 8


def masked(m):
    names = m["Generator-p_nom"].indexes["name"]
    limit = pd.Series(45 * (names == "one"), names)
    m.add_constraints(m["Generator-p_nom"] <= limit, mask=limit > 0)


def fixed(m):
    extra = m.add_variables(0, 9, name="extra")
    extra.fix(3)
    m.add_constraints(capacity(m, "three") >= extra)


def expression(m):
    m.add_constraints(m.add_expressions(2 * capacity(m, "one"), name="twice") <= 90)


def scaled(m):
    m.objective.scaling = 1e-3
    m["Generator-p_nom"].scaling = 10
    m.add_constraints(capacity(m, "one") <= 45, scaling=7)


def maximise(m):
    m.add_objective(-1 * m.objective.expression, overwrite=True, sense="max")


def constant(m):
    m.objective += 5


def huge(m):
    m.add_constraints(1e16 * capacity(m, "one") <= 1e16)


# The cost by hand, and the word by which an auction refuses the part, if it does.
KEPT = {
    sos1: (500 + 30 * 40, "SOS"),
    sos2: (500 + 30 * 40, "SOS"),
    semi_continuous: (350 + 45 * 20, "semi-continuous"),
    integer: (400 + 40 * 20, "integer"),
    quadratic: (400 + 200 + 40 * 20, "quadratic"),
    piecewise: (400 + 40 * 20, None),
    masked: (450 + 35 * 20, None),
    fixed: (500 + 27 * 20 + 3 * 40, None),
    expression: (450 + 35 * 20, None),
    scaled: (450 + 35 * 20, None),
}
TRIED_BY = {
    "add_constraints": masked,
    "add_expressions": expression,
    "add_indicator_constraints": indicator,
    "add_objective": maximise,
    "add_piecewise_formulation": piecewise,
    "add_sos_constraints": sos1,
    "add_variables": integer,
}


def cost(call, part):
    n = three_offers()
    options = {"extra_functionality": lambda n, _: part(n.model)}
    if call == "market":
        return n.srpm.clear_market(**options).objective
    if call == "optimize":
        n.srpm.optimize(**options)
        return n.model.objective.value
    if call == "expansion":
        return n.srpm.optimize(samples=1, **options).objective
    return n.srpm.auction(method=call, **options).objective


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


CALLS = [*slow("market", "optimize", "expansion", "extensive"), "decomposed"]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("part", KEPT)
@pytest.mark.slow
def test_a_part_is_kept_or_refused_by_name(call, part):
    expected, refusal = KEPT[part]
    if refusal and call in ("extensive", "decomposed"):
        with pytest.raises(InputError, match=refusal):
            cost(call, part)
    else:
        assert cost(call, part) == close_to(expected)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("part", "error", "words"),
    [
        (indicator, InputError, "Indicator .* 'if on'"),
        (constant, ValueError, "Constant"),
        (huge, SolverError, "1e15"),
    ],
)
def test_what_no_call_can_keep_is_refused(call, part, error, words):
    with pytest.raises(error, match=words):
        cost(call, part)


@pytest.mark.parametrize("call", CALLS)
def test_only_plain_optimize_may_maximise(call):
    if call == "optimize":
        assert cost(call, maximise) == close_to(-1100)
    else:
        with pytest.raises(InputError, match="minimises"):
            cost(call, maximise)


def test_every_way_to_add_to_a_model_is_tried():
    assert {name for name in dir(linopy.Model) if name.startswith("add_")} == set(TRIED_BY)
    tried = {"lower", "upper", "mask", "binary", "integer", "semi_continuous", "scaling"}
    labels = {"self", "coords", "name", "kwargs"}
    assert set(inspect.signature(linopy.Model.add_variables).parameters) <= tried | labels


@pytest.mark.parametrize(("part", "price"), [(sos1, 40), (scaled, 20)])
@pytest.mark.slow
def test_the_market_has_prices_and_balances(part, price):
    market = three_offers().srpm.clear_market(extra_functionality=lambda n, _: part(n.model))
    assert market.bus_price["bus"].item() == close_to(price)
    paid, uplift, received, rent = market.settlement
    assert paid + uplift == close_to(received + rent)


def test_sos_without_bounds_is_refused():
    with pytest.raises(InputError, match=r"SOS .*'copy'"):
        cost("market", lambda m: m.add_sos_constraints(mirrored(m, lower=0), 1, "offer"))


@pytest.mark.slow
def test_sos_on_pypsa_s_own_variable_works_as_the_refusal_says():
    n = one_bus(80)
    n.add("Generator", list(OFFERS), bus="bus", p_nom=[50, 50, 100], marginal_cost=[10, 20, 40])

    def only_one(n, _):
        n.model.add_sos_constraints(n.model["Generator-p"], 1, "name")

    def only_one_within_bounds(n, snapshots):
        n.model["Generator-p"].update(lower=0, upper=100)
        only_one(n, snapshots)

    with pytest.raises(InputError, match=r"update\(lower=0, upper=100\)"):
        n.srpm.clear_market(extra_functionality=only_one)
    market = n.srpm.clear_market(extra_functionality=only_one_within_bounds)
    assert market.objective == close_to(80 * 40)


@pytest.mark.slow
def test_an_unbounded_quadratic_program_is_not_called_optimal():
    n = one_bus(40, 50, marginal_cost=7, marginal_cost_quadratic=0.1)
    add_offer(n, "subsidised", -5, np.inf, marginal_cost=100)
    with pytest.raises(SolverError, match="unbounded"):
        n.srpm.optimize()
    n.generators.loc["subsidised", "p_nom_max"] = 10
    n.srpm.optimize()
    assert n.objective == close_to(40 * 7 + 0.1 * 40**2 - 10 * 5)


@pytest.mark.parametrize("call", CALLS)
def test_the_user_s_function_is_named_as_the_likely_cause(call):
    def unbounded(m):
        m.objective += -1 * m.add_variables(0, np.inf, name="windfall")

    with pytest.raises(SolverError, match=r"unbounded.*extra_functionality"):
        cost(call, unbounded)
    with pytest.raises(InfeasibleError, match="extra_functionality"):
        cost(call, lambda m: m.add_constraints(capacity(m, "one") >= 60))


@pytest.mark.slow
def test_threads_can_be_set_after_an_earlier_solve():
    n = one_bus(40, 50, marginal_cost=7)
    for options in (None, {"threads": 4}, {"threads": 3}):
        assert n.srpm.clear_market(solver_options=options).objective == close_to(280)
        assert n.srpm.optimize(solver_options=options) == ("ok", "optimal")
