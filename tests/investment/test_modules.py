"""Offers in whole modules, against enumeration and PyPSA's own modular expansion."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from tests.checks import by_both_methods, close_to
from tests.investment.extensive import extensive_lp, small_system
from tests.investment.test_lole_standard import CONE, is_just_above, staircase
from tests.investment.test_zonal_caps import assert_settles, by_every_way, run
from tests.investment.zonal import two_periods
from tests.networks import VOLL, add_offer, empty, one_bus


@by_every_way
def test_an_accepted_module_can_be_short_of_its_price(way):
    """94.5 MW would be best. At 96 MW five hours are short, by 12.5 MWh, and only they pay."""
    n = staircase(p_nom_mod=12)
    n.loads_t.p_set += 0.5

    result = run(n, way, samples=1)

    row = result.resources.iloc[0]
    assert (row["capacity"], row["status"]) == (96, "accepted")
    assert result.objective == close_to(96 * CONE + 12.5 * VOLL)
    assert row[["rcp", "shortfall"]].tolist() == close_to([5 * VOLL, CONE - 5 * VOLL])
    assert n.generators["p_nom_opt"].item() == close_to(96)
    assert_settles(result)


def test_limits_are_rounded_inwards_to_whole_modules():
    n = one_bus(100)
    add_offer(n, "cheap", 100, 0.3, p_nom_mod=0.1)
    add_offer(n, "large", 200, 59, p_nom_mod=20)
    add_offer(n, "dear", 50_000, 90, p_nom_mod=7, p_nom_min=1)

    resources = n.srpm.auction().resources

    assert resources["capacity"].tolist() == close_to([0.3, 40, 7])
    assert resources["status"].tolist() == ["accepted", "accepted", "at minimum"]
    assert resources["shortfall"].tolist() == [0, 0, 0]


def test_an_offer_smaller_than_its_module_is_pointed_out(caplog):
    assert staircase(size=11, p_nom_mod=12).srpm.auction().resources["capacity"].item() == 0
    assert "'peaker': p_nom_max is less than one module" in caplog.text


def test_other_runs_have_no_shortfall():
    assert "shortfall" not in staircase().srpm.auction().resources


def test_the_model_has_pypsa_s_integers():
    model = staircase(p_nom_mod=12).srpm.create_model()

    model.solve(output_flag=False)

    assert model["Generator-n_mod"].solution.item() == close_to(8)


@by_both_methods
def test_extra_functionality_can_limit_the_modules(method):
    def at_most_five(n, snapshots):
        n.model.add_constraints(n.model["Generator-n_mod"].sum() <= 5.5, name="sites")

    result = staircase(p_nom_mod=12).srpm.auction(method=method, extra_functionality=at_most_five)

    assert result.resources["capacity"].item() == 60


@pytest.mark.parametrize("offer", [{"p_nom_mod": 12}, {"price": 30_000, "size": 96}], ids=str)
@pytest.mark.slow
def test_an_hour_that_is_just_served_is_not_paid_in_operation_too(offer):
    """At 96 MW four hours are short and a fifth is tight, so a MW is worth four or five VOLL."""
    row = staircase(**offer).srpm.optimize(samples=1).resources.iloc[0]

    assert row["capacity"] == close_to(96)
    assert row["energy_margin"] == close_to(0)
    assert 4 - 1e-6 <= row["rcp"] / VOLL <= 5 + 1e-6


def knapsack():
    """Twenty plants at nearly one price, with the cost of the best of all choices among them."""
    rng = np.random.default_rng(0)
    sizes, prices = rng.uniform(500, 1_500, 20).round(2), rng.uniform(1_000, 1_001, 20)
    n = one_bus(10_011.0)
    add_offer(n, [f"plant {i}" for i in range(20)], prices, sizes, p_nom_mod=sizes)
    built = paid = np.zeros(1)
    for size, price in zip(sizes, prices, strict=True):
        built, paid = np.r_[built, built + size], np.r_[paid, paid + size * price]
    return n, (paid + VOLL * (10_011 - built).clip(min=0)).min()


@pytest.mark.parametrize("options", [{"mip_max_nodes": 1}, {"mip_rel_gap": 0.01}], ids=str)
@by_every_way
@pytest.mark.slow
def test_a_search_that_is_cut_short_has_a_gap_that_reaches_the_optimum(way, options):
    n, least = knapsack()

    result = run(n, way, samples=1, solver_options=options)

    assert result.run["gap"] > 1e-5
    assert result.objective * (1 - result.run["gap"]) <= least <= result.objective * (1 + 1e-9)
    assert ("stopped at a limit" in result.run.get("cautions", "")) == ("mip_max_nodes" in options)
    assert_settles(result)


@pytest.mark.slow
def test_the_search_has_a_limit_of_its_own_and_can_be_told_to_go_on(monkeypatch):
    monkeypatch.setattr("pypsa_srpm.lp.solve._MOST_NODES", 1)
    n, least = knapsack()

    assert "stopped at a limit" in n.srpm.auction().run["cautions"]
    result = n.srpm.auction(solver_options={"mip_max_nodes": 1_000_000})
    assert result.objective == close_to(least)
    assert result.run["gap"] <= 1e-6
    assert "cautions" not in result.run


SIZES = {"gas b": 50.0, "gas c": 40.0}


@cache
def cost_of_each_plan(operate, eue_max):
    """Of up to two modules of each size. The other offers can have any size."""
    n, costs = small_system(5, battery=True), {}
    n.generators.loc[list(SIZES), "p_nom_extendable"] = False
    for plan in product(*(size * np.arange(3) for size in SIZES.values())):
        n.generators.loc[list(SIZES), "p_nom"] = plan
        if found := extensive_lp(n, 3, operate=operate, eue_max=eue_max):
            costs[plan] = found.objective + n.generators.capital_cost[list(SIZES)] @ plan
    return costs


@pytest.mark.parametrize(
    ("way", "eue_max"), [*product(["extensive", "decomposed"], [None, 50]), ("optimize", 50)]
)
@pytest.mark.slow
def test_it_equals_the_best_of_all_plans_each_solved_as_one_lp(way, eue_max):
    costs = cost_of_each_plan(way == "optimize", eue_max)
    n = small_system(5, battery=True)
    n.generators.loc[list(SIZES), ["p_nom_mod", "p_nom_max"]] = np.outer([*SIZES.values()], [1, 2])

    result = run(n, way, samples=3, eue_max=eue_max, fresh_samples=0)

    assert result.objective == close_to(min(costs.values()))
    assert tuple(result.resources["capacity"]["Generator"][list(SIZES)]) == min(
        costs, key=costs.get
    )
    marginal = result.resources.query("status == 'marginal'")
    worth = marginal["rcp"] + marginal.get("energy_margin", 0)
    assert worth.tolist() == close_to(marginal["offer"].tolist())
    assert_settles(result)


def failing_modules(seed):
    n = one_bus([150, 130, 100], 90, hours=[10, 30, 100], forced_outage_rate=0.1, num_units=3)
    prices = np.random.default_rng(seed).uniform(0.9, 1.1, 2) * [60_000, 70_000]
    sizes = {"p_nom_mod": [45, 20], "unit_size": [45, 20]}
    add_offer(n, ["large", "small"], prices, [135, 100], forced_outage_rate=0.2, **sizes)
    return n


@pytest.mark.parametrize(("way", "seed"), [("decomposed", 0), ("decomposed", 1), ("optimize", 2)])
@pytest.mark.slow
def test_modules_that_fail_one_by_one_equal_the_best_that_assess_finds(way, seed):
    n = failing_modules(seed)
    costs = {}
    for plan in product(range(0, 136, 45), range(0, 101, 20)):
        n.generators.loc[["large", "small"], "p_nom"] = plan
        shortage = n.srpm.assess(samples=20, seed=seed, capacity="p_nom").objective
        costs[plan] = shortage + n.generators.capital_cost @ n.generators.p_nom

    result = run(failing_modules(seed), way, samples=20, seed=seed, fresh_samples=0)

    assert tuple(result.resources["capacity"][1:]) == min(costs, key=costs.get)
    assert result.objective == close_to(min(costs.values()))


@pytest.mark.parametrize(("units", "warned"), [({}, True), ({"unit_size": 12}, False)])
@pytest.mark.slow
def test_modules_that_fail_together_are_pointed_out(units, warned):
    n = staircase(price=1_000, p_nom_mod=12, forced_outage_rate=0.1, **units)

    result = n.srpm.auction(samples=10, fresh_samples=0)

    assert ("modules of these offers fail together" in result.run.get("cautions", "")) == warned


def modular_grid():
    """A generator, a line, a link, a storage unit and a store, each in modules."""
    n = empty(hours=[1] * 4)
    n.add("Bus", ["a", "b", "c"])
    n.add("Load", ["b", "c"], bus=["b", "c"], voll=VOLL)
    n.loads_t.p_set = n.loads_t.p_set.assign(b=[31.0, 77, 52, 18], c=[12.0, 25, 58, 40])
    add_offer(n, "plant", 5_000, 500, bus="a", p_nom_mod=35)
    line = {"x": 0.1, "s_nom_extendable": True, "s_nom_mod": 25, "capital_cost": 900}
    n.add("Line", "a-b", bus0="a", bus1="b", **line)
    offer = {"p_nom_extendable": True, "p_nom_mod": 15}
    n.add("Link", "a-c", bus0="a", bus1="c", capital_cost=1_100, efficiency=0.95, **offer)
    battery = {"cyclic_state_of_charge": True, "max_hours": 2, "capital_cost": 3_000}
    n.add("StorageUnit", "battery", bus="b", **battery, **offer)
    store = {"e_nom_extendable": True, "e_nom_mod": 8, "e_cyclic": True, "capital_cost": 1_700}
    n.add("Store", "tank", bus="c", **store)
    return n


@by_every_way
@pytest.mark.slow
def test_every_component_equals_pypsa_s_modular_expansion(way):
    n, peer = modular_grid(), modular_grid()
    if way == "optimize":
        n.generators["marginal_cost"] = peer.generators["marginal_cost"] = 40.0
    peer.add("Generator", ["b", "c"], bus=["b", "c"], p_nom=100, marginal_cost=VOLL)
    peer.optimize(
        include_objective_constant=False, solver_options={"output_flag": False, "mip_rel_gap": 0}
    )

    result = run(n, way, samples=1)

    assert result.objective == close_to(peer.objective)
    assert n.lines["s_nom_opt"].item() == close_to(peer.lines["s_nom_opt"].item())
    assert n.stores["e_nom_opt"].item() == close_to(peer.stores["e_nom_opt"].item())
    assert_settles(result)


@pytest.mark.slow
def test_a_standard_on_lole_is_met_in_whole_modules():
    """From 96 to 108 MW saves 10 MWh, at the price of 12 MW."""
    result = staircase(p_nom_mod=12).srpm.auction(lole_max=3)

    assert result.resources["capacity"].item() == 108
    assert is_just_above(result.run["implied_voll"], 12 * CONE / 10)
    assert result.resources["shortfall"].item() == close_to(CONE)


@pytest.mark.slow
def test_with_periods_the_shortfall_is_over_the_offer_s_life():
    n = two_periods()
    n.generators["p_nom_mod"] = 9.0 * n.generators["p_nom_extendable"]

    result = n.srpm.auction(samples=10, eue_max=3, fresh_samples=0)

    offers = result.resources[result.resources["capacity"][2040] > 0].drop(
        ["north", "south"], level=1
    )
    life = {name: offers[name] @ result.periods["weight"] for name in ("offer", "rcp", "shortfall")}
    assert life["shortfall"].max() > 0
    assert life["shortfall"].tolist() == close_to((life["offer"] - life["rcp"]).clip(0).tolist())
