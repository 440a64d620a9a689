"""What must hold on any network, checked on random meshed grids with outages."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests import peers
from tests.checks import assert_agree, close_to, solve
from tests.networks import VOLL, random_grid

SEEDS = [0, 1, 4, 5, 35]  # grids that shed, congest and have a marginal offer; 35 shifts phase
SAMPLING = {"samples": 10, "seed": 1}
STEP = 1e-3  # MW, for finite differences

on_every_grid = pytest.mark.parametrize("seed", SEEDS)
with_and_without_offers = pytest.mark.parametrize(
    "offers", [False, True], ids=["assess", "auction"]
)


@cache
def _network(seed, offers):
    return random_grid(seed, offers=offers)


def network(seed, offers):
    return _network(seed, offers).copy()


def fast_path(n, offers, **options):
    return solve(n, "decomposed" if offers else "assess", **(SAMPLING | options))


@cache
def solved(seed, offers):
    return fast_path(network(seed, offers), offers)


@cache
def sampled(seed, offers):
    return peers.sampled(network(seed, offers), **SAMPLING)


def some_states(seed, offers, count):
    """Priced states picked at random, each with its dispatch as an independent LP."""
    result = solved(seed, offers)
    capacity = result.resources["capacity"]["Generator"]
    for state in result.states.weight.sample(frac=1, random_state=seed).index[:count]:
        yield state, peers.StateDispatch(sampled(seed, offers), state, capacity)


@pytest.mark.slow
def test_the_random_grids_reach_the_cases_that_matter():
    def lowest(results, table):
        return min(table(result).to_numpy().min() for result in results)

    assessed, auctions = ([solved(seed, offers) for seed in SEEDS] for offers in (False, True))
    at_limit = []
    for seed, result in zip(SEEDS, assessed, strict=True):
        case, shed = sampled(seed, False), result.states.shed
        assert len(shed) >= 8
        assert result.settlement["congestion_rent"] > 0
        assert len(case.in_service.drop_duplicates()) > 3
        at_limit.append(np.isclose(shed["load 1"], case.shed_max["load 1"][shed.index]).any())
    assert any(at_limit)
    for result in auctions:
        assert "marginal" in set(result.resources["status"])
        assert result.settlement["congestion_rent"] > 0
    statuses = {status for result in auctions for status in result.resources["status"]}
    assert statuses == {"existing", "accepted", "marginal", "rejected"}
    assert any(len(r.states.weight) < 25 for r in assessed)  # of 50 or 100: many are screened out
    assert lowest(assessed, lambda result: result.states.lsrp) < 0
    assert lowest(auctions, lambda result: result.states.shed.sum(axis=1)) == close_to(0)


@on_every_grid
@with_and_without_offers
def test_the_fast_path_equals_the_linopy_model(seed, offers):
    assert_agree(solved(seed, offers), solve(network(seed, offers), "extensive", **SAMPLING))


@pytest.mark.parametrize(("seed", "offers"), [(0, False), (1, True), (5, True), (35, True)])
@pytest.mark.slow
def test_the_objective_equals_that_of_pypsa_with_shedding_generators(seed, offers):
    case = sampled(seed, offers)
    if case.branches["phase_shift"].any() and not peers.PYPSA_OPTIMISES_PHASE_SHIFT:
        pytest.skip("this PyPSA ignores phase shift when it optimises")
    assert solved(seed, offers).objective == close_to(peers.pypsa_objective(case))


@on_every_grid
@with_and_without_offers
@pytest.mark.slow
def test_every_state_sheds_at_least_cost_and_none_is_missed(seed, offers):
    result, case = solved(seed, offers), sampled(seed, offers)
    capacity = result.resources["capacity"]["Generator"]
    least = [peers.StateDispatch(case, state, capacity).cost() for state in case.weight.index]
    shed = result.states.shed.reindex(case.weight.index, fill_value=0)
    assert (shed * case.voll).sum(axis=1).tolist() == pytest.approx(least, rel=1e-6, abs=0.1)
    assert result.metrics.loc["vue", "value"] == close_to(case.weight @ np.array(least))


@on_every_grid
@with_and_without_offers
@pytest.mark.slow
def test_shedding_is_feasible_and_the_fairest_of_the_cheapest(seed, offers):
    states = solved(seed, offers).states
    for state, dispatch in some_states(seed, offers, count=8):
        shed = states.shed.loc[state].to_numpy()
        assert dispatch.allows(shed, states.dispatch.loc[state].to_numpy())
        assert abs(dispatch.unfairness(shed)) < 1e-4


@on_every_grid
@pytest.mark.slow
def test_a_state_s_lsrp_is_the_cost_of_more_demand(seed):
    """At a kink the two one-sided differences differ, and the price lies between them."""
    lsrp, smooth = solved(seed, False).states.lsrp, []
    for state, dispatch in some_states(seed, False, count=4):
        cost = dispatch.cost()
        for price, step in zip(lsrp.loc[state], STEP * np.eye(lsrp.shape[1]), strict=True):
            below, above = (cost - dispatch.cost(-step)) / STEP, (dispatch.cost(step) - cost) / STEP
            assert below - 0.01 <= price <= above + 0.01
            smooth.append(above - below < 0.01)
    assert np.mean(smooth) > 0.5


@on_every_grid
@with_and_without_offers
@pytest.mark.slow
def test_the_mean_lsrp_is_what_more_demand_adds_to_the_objective(seed, offers):
    result = solved(seed, offers)
    n = network(seed, offers)
    n.add("Load", "probe", bus="bus 3", voll=1000 * VOLL)

    def slope(step):
        n.loads.loc[n.loads.index.get_level_values("name") == "probe", "p_set"] = step
        return (fast_path(n, offers).objective - result.objective) / step

    price = result.buses.loc["bus 3", "mean_lsrp"]
    assert price > 0
    assert [slope(-STEP), slope(STEP)] == pytest.approx([price, price], rel=1e-4)


@on_every_grid
def test_an_offer_is_taken_as_its_price_compares_with_its_rcp(seed):
    generators = sampled(seed, True).generators
    offers = generators.query("p_nom_extendable")
    resources = solved(seed, True).resources.loc["Generator"]
    assert (resources["status"].drop(offers.index) == "existing").all()
    for name, offer in offers.iterrows():
        status, capacity, rcp = resources.loc[name, ["status", "capacity", "rcp"]]
        assert resources.loc[name, "offer"] == close_to(offer["capital_cost"])
        if status == "accepted":
            assert capacity == close_to(offer["p_nom_max"])
            assert offer["capital_cost"] <= rcp * (1 + 1e-6)
        elif status == "rejected":
            assert capacity == close_to(0)
            assert offer["capital_cost"] >= rcp * (1 - 1e-6)
        else:
            assert status == "marginal"
            assert 0 < capacity < offer["p_nom_max"]
            assert offer["capital_cost"] == close_to(rcp)
    assert 3 * resources.loc["twin a", "capacity"] == close_to(resources.loc["twin b", "capacity"])


@on_every_grid
@with_and_without_offers
def test_capacity_prices_follow_from_the_lsrp(seed, offers):
    """Equations 41 and 50 of the formulation, and the value of what each resource produces."""
    result, case = solved(seed, offers), sampled(seed, offers)
    states = result.states
    priced = states.weight.index
    weight = case.weight[priced].to_numpy()
    assert states.weight.to_numpy() == close_to(weight)

    lsrp = states.lsrp[case.generators["bus"]].to_numpy()
    option = case.p_max_pu.loc[priced].to_numpy() * lsrp.clip(min=0)
    obligation = case.p_min_pu.loc[priced].to_numpy() * lsrp.clip(max=0)
    assert result.rcp.to_numpy() == close_to(weight @ (option + obligation))
    earned = weight @ (lsrp * states.dispatch.to_numpy())
    assert result.resources["receipts"].to_numpy() == pytest.approx(earned, rel=1e-6, abs=0.1)

    served = (case.demand.loc[priced] - states.shed).to_numpy()
    paid = weight @ (states.lsrp[case.loads["bus"]].to_numpy() * served)
    assert result.loads["payments"].to_numpy() == close_to(paid)
    assert (result.lcp * result.loads["peak"]).to_numpy() == close_to(paid)


@on_every_grid
@with_and_without_offers
def test_loads_pay_the_receipts_and_the_congestion_rent(seed, offers):
    result, branches = solved(seed, offers), sampled(seed, offers).branches
    payments, receipts = result.loads["payments"].sum(), result.resources["receipts"].sum()
    rent = result.flowgates["rent"].sum()
    assert payments == close_to(receipts + rent)
    assert result.settlement.to_dict() == close_to(
        {"load_payments": payments, "resource_receipts": receipts, "congestion_rent": rent}
    )
    if not branches["phase_shift"].any():  # its loop flow takes up part of the ratings
        ratings = branches["s_nom"][result.flowgates.index]
        assert rent == close_to(result.flowgates["value"] @ ratings)


@on_every_grid
@pytest.mark.slow
def test_a_flowgate_s_value_is_what_a_higher_rating_saves(seed):
    result, n = solved(seed, False), network(seed, False)
    values = result.flowgates["value"]["Line"]
    n.lines.loc[n.lines.index.get_level_values("name") == values.idxmax(), "s_nom"] += STEP
    saved = result.objective - fast_path(n, False).objective
    assert saved / STEP == pytest.approx(values.max(), rel=1e-4)


@pytest.mark.parametrize("seed", [0, 5])
def test_metrics_are_means_over_the_samples_with_their_standard_errors(seed):
    result, case = solved(seed, False), sampled(seed, False)
    shed = result.states.shed.reindex(case.weight.index, fill_value=0)
    hours, short = case.weight * SAMPLING["samples"], shed.sum(axis=1) > 1e-6
    by_sample = pd.DataFrame(
        {
            "lole": hours * short,
            "lolf": short & ~short.groupby("sample").shift(fill_value=False),
            "eue": hours * shed.sum(axis=1),
            "vue": hours * (shed * case.voll).sum(axis=1),
        }
    )
    by_sample = by_sample.groupby("sample").sum()
    metrics = result.metrics.loc[by_sample.columns]
    assert metrics["value"].to_dict() == close_to(by_sample.mean().to_dict())
    assert metrics["stderr"].to_dict() == close_to(by_sample.sem().to_dict())
    share = by_sample["eue"].mean() / (case.weight @ case.demand.sum(axis=1))
    assert result.metrics.loc["neue", "value"] == close_to(1e6 * share)


@on_every_grid
@with_and_without_offers
@pytest.mark.slow
def test_nothing_depends_on_the_order_of_components_or_the_slack_bus(seed, offers):
    shuffled = random_grid(seed, offers=offers, shuffle=True)
    assert list(shuffled.buses.index) != list(_network(seed, offers).buses.index)
    assert_agree(fast_path(shuffled, offers), solved(seed, offers))


@with_and_without_offers
@pytest.mark.slow
def test_nothing_depends_on_the_number_of_workers(offers):
    alone, shared = (
        fast_path(network(4, offers), offers, samples=150, workers=workers) for workers in (1, 3)
    )
    assert_agree(shared, alone)
