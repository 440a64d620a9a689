"""Prices and payments with commitment, by hand and against PyPSA."""

from itertools import product

import numpy as np
import pytest

from pypsa_srpm import InputError
from pypsa_srpm.market import Reserve
from tests.checks import close_to
from tests.market.cases import first_row, two_buses
from tests.networks import one_bus


def with_peaker(demand):
    """The peaker runs at 50 to 100 MW, and a start adds 3 to each MWh of its full output."""
    n = one_bus(demand, 100, [1] * np.size(demand), marginal_cost=10)
    start = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 300, "up_time_before": 0}
    n.add("Generator", "peaker", bus="bus", p_nom=100, marginal_cost=40, **start)
    return n


def test_make_whole_is_an_item_of_the_settlement():
    m = with_peaker(120).srpm.clear_market()
    assert m.settlement.to_dict() == close_to(
        {
            "load_payments": 1200,
            "uplift": 0,
            "resource_receipts": 1200,
            "congestion_rent": 0,
            "make_whole": 300 + 50 * 30,
        }
    )
    assert m.lost_opportunity.tolist() == close_to([0, 300 + 50 * 30])


def test_relaxed_prices_take_in_the_start_and_keep_the_schedule():
    m = with_peaker(120).srpm.clear_market(pricing="relaxed")
    assert first_row(m.dispatch) + first_row(m.bus_price) == close_to([70, 50, 43])
    assert m.settlement["make_whole"] == close_to(300 - 50 * 3)
    # The plant is held 30 MW below its capacity, though it earns 33 on each.
    assert m.lost_opportunity.tolist() == close_to([30 * 33, 150])


@pytest.mark.slow
def test_a_unit_without_commitment_is_made_whole_if_it_runs_at_a_loss():
    n = with_peaker(110)
    n.add("Generator", "diesel", bus="bus", p_nom=20, marginal_cost=60)
    m = n.srpm.clear_market(pricing="relaxed")
    assert first_row(m.dispatch) + first_row(m.bus_price) == close_to([100, 0, 10, 43])
    assert m.participants["make_whole"].tolist() == close_to([0, 0, 10 * (60 - 43)])


def random_day(seed):
    rng = np.random.default_rng(seed)
    n = one_bus(rng.uniform(60, 260, 5), 90, [1] * 5, marginal_cost=rng.uniform(60, 90))
    costs = {"marginal_cost": rng.uniform(10, 50, 3), "start_up_cost": rng.uniform(200, 2000, 3)}
    units = {"p_nom": rng.uniform(60, 120, 3), "p_min_pu": 0.6, "min_up_time": 2}
    n.add("Generator", list("abc"), bus="bus", committable=True, up_time_before=0, **units, **costs)
    return n


def most_profit(unit, prices):
    """By enumeration of the commitments that keep the minimum up time."""
    margin = prices - unit["marginal_cost"]
    hourly = unit["p_nom"] * np.maximum(margin, unit["p_min_pu"] * margin)
    profits = []
    for status in map(np.array, product([0, 1], repeat=len(prices))):
        starts = np.diff(status, prepend=0) > 0
        if (status[1:] >= starts[:-1]).all():
            profits.append(hourly @ status - unit["start_up_cost"] * starts.sum())
    return max(profits)


@pytest.mark.parametrize("pricing", ["fixed", "relaxed"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_lost_opportunity_is_that_of_the_best_own_schedule(seed, pricing):
    n = random_day(seed)
    m = n.srpm.clear_market(pricing=pricing)
    best = [most_profit(n.generators.loc[name], m.bus_price["bus"].to_numpy()) for name in "abc"]
    found = m.participants["profit"] + m.lost_opportunity
    assert found["Generator"][list("abc")].tolist() == close_to(best)
    assert m.lost_opportunity.sum() > 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_relaxed_prices_are_those_of_pypsa_s_linearised_commitment(seed):
    n = random_day(seed)
    m = n.srpm.clear_market(pricing="relaxed")
    assert m.dispatch.to_numpy() == close_to(n.srpm.clear_market().dispatch.to_numpy())
    n.optimize(
        linearized_unit_commitment=True,
        include_objective_constant=False,
        solver_options={"output_flag": False},
    )
    assert m.bus_price["bus"].tolist() == close_to(n.buses_t.marginal_price["bus"].tolist())


@pytest.mark.slow
def test_relaxed_prices_settle_with_reserve_and_a_contingency():
    n = two_buses()
    n.generators["spin_max"] = [0, 400, 500]
    start = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 2_000, "up_time_before": 0}
    for name, value in start.items():
        n.generators.loc["G3", name] = value
    fixed, relaxed = (
        n.srpm.clear_market([Reserve("spin", 150)], ["G2"], pricing=pricing)
        for pricing in ("fixed", "relaxed")
    )
    assert first_row(relaxed.dispatch) == close_to(first_row(fixed.dispatch))
    assert relaxed.settlement["make_whole"] < fixed.settlement["make_whole"] - 1
    assert relaxed.settlement.iloc[:2].sum() == close_to(relaxed.settlement.iloc[2:4].sum())


def test_an_unknown_pricing_is_refused():
    with pytest.raises(InputError, match="pricing"):
        with_peaker(120).srpm.clear_market(pricing="convex hull")
