import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError, InputError
from tests.checks import close_to
from tests.investment.extensive import extensive_lp, small_system
from tests.networks import VOLL, add_offer, one_bus, triangle
from tests.systems import random_system

SAMPLES = 14


def assert_pays_for_what_is_built(result, tolerance=1e-5):
    offers = result.resources.query("status != 'existing'")
    surplus = (offers["energy_margin"] + offers["rcp"]) / offers["offer"] - 1
    assert (surplus[offers["status"].isin(["accepted", "marginal"])] >= -tolerance).all()
    assert (surplus[offers["status"] != "accepted"] <= tolerance).all()


def assert_settles(result):
    assert result.settlement.iloc[0] == pytest.approx(result.settlement.iloc[1:].sum(), rel=1e-6)
    assert result.costs.sum() == pytest.approx(result.objective)
    assert result.run["gap"] < 1e-7


@pytest.mark.parametrize(
    ("seed", "features"),
    [(0, {}), (1, {"battery": True}), (2, {"co2": 50_000}), (3, {"volls": (3_000, 20_000)})],
)
@pytest.mark.slow
def test_it_equals_one_extensive_lp(seed, features):
    n = small_system(seed, **features)
    expected = extensive_lp(n, SAMPLES)

    result = n.srpm.optimize(samples=SAMPLES)

    assert result.objective == n.objective == close_to(expected.objective)
    assert result.resources["capacity"].droplevel(0).to_dict() == close_to(dict(expected.capacity))
    assert n.generators["p_nom_opt"].tolist() == close_to(
        list(expected.capacity[n.generators.index])
    )
    assert result.costs["shortage"] == close_to(result.metrics.loc["vue", "value"])
    assert result.costs["shortage"] > 0.01 * result.objective
    assert {"marginal", "rejected"} <= set(result.resources["status"])
    assert_pays_for_what_is_built(result)
    assert_settles(result)
    pd.testing.assert_series_equal(n.srpm.rcp, result.rcp)


@pytest.mark.slow
def test_the_energy_margin_is_what_pypsa_s_prices_pay_net_of_co2():
    n = small_system(2, co2=50_000)

    result = n.srpm.optimize(samples=SAMPLES)

    units, co2_price = n.generators, -n.global_constraints.loc["co2", "mu"]
    cost = units["marginal_cost"] + co2_price * units["carrier"].map(n.carriers["co2_emissions"])
    spread = n.buses_t.marginal_price[units["bus"]].set_axis(units.index, axis=1) - cost
    per_mw = 100 * (spread.clip(lower=0) * n.get_switchable_as_dense("Generator", "p_max_pu")).sum()
    assert co2_price > 1
    assert result.resources["energy_margin"].tolist() == close_to(per_mw.tolist())
    assert n.generators_t.p.sum(axis=1).tolist() == close_to(n.loads_t.p_set.sum(axis=1).tolist())


class TestShortageIsCountedOnce:
    @pytest.mark.slow
    def test_without_outages_it_is_the_plain_optimum(self):
        n = one_bus([100, 90, 80], hours=[2, 5, 10])
        add_offer(n, "offer", 50_000, 200, marginal_cost=30)

        result = n.srpm.optimize(samples=10)

        assert result.objective == close_to(90 * 50_000 + 30 * 1_430 + 20 * VOLL)
        assert n.loads_t["shed"]["town"].tolist() == close_to([10, 0, 0])
        assert_pays_for_what_is_built(result)

    def test_a_fleet_that_is_always_short_costs_its_fuel_and_its_expected_shortage(self):
        n = one_bus(100, 80, marginal_cost=20, forced_outage_rate=0.2)
        output = 80 * n.srpm.draw(samples=50).to_numpy().mean()

        result = n.srpm.optimize(samples=50)

        assert result.objective == close_to(20 * 80 + VOLL * (100 - output))

    @pytest.mark.parametrize("price", [15_000, 50_000, 120_000, 200_000])
    @pytest.mark.slow
    def test_it_finds_the_cheapest_size(self, price):
        demand, hours = np.array([100, 90, 80]), np.array([2, 5, 10])
        n = one_bus(demand, 60, hours=hours, marginal_cost=20, forced_outage_rate=0.1)
        add_offer(n, "offer", price, 200, marginal_cost=300)
        up = 60 * n.srpm.draw(samples=50).to_numpy().reshape(50, 3)

        def cost(size):
            fuel = 20 * 60 + 300 * np.minimum(demand - 60, size)
            return price * size + hours @ (fuel + VOLL * (demand - up - size).clip(0).mean(axis=0))

        result = n.srpm.optimize(samples=50)

        best = min(range(0, 110, 10), key=cost)
        assert result.objective == close_to(cost(best))
        assert n.loads_t["shed"]["town"].tolist() == close_to(list((demand - 60 - best).clip(0)))
        burnt = 300 * hours @ (demand - 60 > best)
        assert result.resources.loc[("Generator", "offer"), "energy_margin"] >= -burnt - 1e-6
        assert_pays_for_what_is_built(result)

    @pytest.mark.slow
    def test_on_a_grid_it_is_what_independent_programs_say(self):
        n = small_system(4)
        n.generators["p_nom_max"] = n.generators["p_nom_max"].where(n.generators["bus"] == "a", 8)
        fixed = n.copy()

        result = n.srpm.optimize(samples=SAMPLES)

        sizes = n.generators["p_nom_opt"]
        fixed.generators = fixed.generators.assign(p_nom=sizes, p_nom_extendable=False)
        twice = extensive_lp(fixed, SAMPLES).objective + sizes @ n.generators["capital_cost"]
        fixed.generators["forced_outage_rate"] = fixed.lines["forced_outage_rate"] = 0.0
        certain = extensive_lp(fixed, 1, operate=False).objective
        assert certain > 0.01 * twice
        assert result.objective == close_to(twice - certain)
        assert_pays_for_what_is_built(result)
        assert_settles(result)

    @pytest.mark.slow
    def test_an_island_that_is_built_to_its_peak_changes_nothing_elsewhere(self):
        n, alone = (small_system(2, co2=50_000) for _ in range(2))
        n.add("Bus", "hut")
        n.add("Load", "hut", bus="hut", p_set=1, voll=VOLL)
        add_offer(n, "engine", 1, 10, bus="hut")

        result = n.srpm.optimize(samples=SAMPLES)

        assert result.objective == close_to(extensive_lp(alone, SAMPLES).objective + 1)
        assert n.loads_t["shed"].to_numpy().max() == close_to(0)

    @pytest.mark.slow
    def test_a_flowgate_s_shortage_counts_once_too(self):
        n = triangle()
        n.srpm.add_flowgate("into c", {"a-c": 1, "b-c": 1}, limit=10)

        assert n.srpm.optimize(samples=1).objective == close_to(50 * VOLL)
        assert n.loads_t["shed"]["town"].item() == close_to(50)

    def test_load_that_a_co2_limit_sheds_is_pointed_out(self, caplog):
        n = one_bus(100, 120, carrier="gas")
        n.add("Carrier", "gas", co2_emissions=1)
        n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=70)

        assert n.srpm.optimize(samples=1).objective == close_to(30 * VOLL)
        assert "shed load worth 300,000" in caplog.text


@pytest.mark.parametrize("rent", [{"e_sum_max": 500}, {"marginal_cost_quadratic": 1}])
@pytest.mark.slow
def test_a_rent_that_does_not_grow_with_capacity_is_not_in_an_offer_s_margin(rent):
    n = one_bus([100, 90, 80], 70, hours=[2, 5, 10], marginal_cost=500, forced_outage_rate=0.1)
    add_offer(n, "hydro", 5_000, 500, **rent)

    result = n.srpm.optimize(samples=50)

    assert result.resources.loc[("Generator", "hydro"), "status"] == "marginal"
    assert_pays_for_what_is_built(result)


@pytest.mark.slow
def test_extra_functionality_sees_pypsa_s_model():
    def limit_co2(n, snapshots):
        emitted = 100 * n.generators["carrier"].map(n.carriers["co2_emissions"])
        n.model.add_constraints((n.model["Generator-p"] * emitted).sum() <= 50_000, name="co2")

    result = small_system(0).srpm.optimize(samples=SAMPLES, extra_functionality=limit_co2)

    expected = extensive_lp(small_system(0, co2=50_000), SAMPLES).objective
    assert result.objective == close_to(expected)
    assert expected > extensive_lp(small_system(0), SAMPLES).objective + 1_000


@pytest.mark.parametrize("change", ["commitment", "quadratic"])
@pytest.mark.slow
def test_costs_that_are_not_linear_count(change):
    n = one_bus([100, 40], 110, hours=[50, 50], marginal_cost=20, forced_outage_rate=0.3)
    add_offer(n, "peaker", 40_000, 200, marginal_cost=80)
    attribute, value, fuel = {
        # The plant cannot run as low as 40 MW, and costs 7 an hour while it runs.
        "commitment": (["committable", "p_min_pu", "stand_by_cost"], [True, 0.5, 7], 5_207),
        "quadratic": ("marginal_cost_quadratic", 0.1, 3_960),
    }[change]
    n.generators.loc["plant", attribute] = value

    result = n.srpm.optimize(samples=SAMPLES)

    assert result.objective == close_to(100 * 40_000 + 50 * fuel)
    assert_pays_for_what_is_built(result)


@pytest.mark.slow
def test_quadratic_costs_under_a_cap_that_the_first_trials_break():
    n, rng = random_system(9, "stores", offers=True, steps=6), np.random.default_rng(9)
    n.generators["marginal_cost"] = rng.uniform(10, 300, len(n.generators))
    n.generators["marginal_cost_quadratic"] = rng.uniform(0, 2, len(n.generators))
    options = {"samples": 13, "seed": 9, "fresh_samples": 0}
    cap = 0.9 * n.copy().srpm.optimize(**options).metrics.loc["eue", "value"]

    result = n.srpm.optimize(**options, eue_max=cap)

    assert result.metrics.loc["eue", "value"] == close_to(cap)
    assert result.objective == close_to(1_475_597.52)
    assert_pays_for_what_is_built(result)
    assert_settles(result)


@pytest.mark.parametrize("features", [("storage", "links"), ("periods",)])
@pytest.mark.slow
def test_without_operating_costs_it_is_the_auction(features):
    """In a system that is short without outages too, so that they add the rest."""
    n, same = (random_system(1, *features, offers=True) for _ in range(2))

    result = n.srpm.optimize(samples=5)

    assert result.objective == close_to(same.srpm.auction(samples=5).objective)
    assert_settles(result)


@pytest.mark.slow
def test_scenarios_weigh_operation_and_shortage_alike():
    n, plain = small_system(0), small_system(0)
    n.set_scenarios({"one": 0.25, "other": 0.75})

    result, expected = n.srpm.optimize(samples=SAMPLES), plain.srpm.optimize(samples=SAMPLES)

    assert result.objective == close_to(expected.objective)
    assert_pays_for_what_is_built(result)


@pytest.mark.slow
def test_a_failure_leaves_the_network_as_it_was():
    n = small_system(0)
    before = n.generators.copy()

    with pytest.raises(InfeasibleError, match=r"eue_max = 0 cannot be met: the least EUE .* is"):
        n.srpm.optimize(samples=50, eue_max=0, extra_functionality=_no_new_gas)

    pd.testing.assert_frame_equal(n.generators, before)
    assert not n.is_solved


def _no_new_gas(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].sum() <= 60, name="little")


@pytest.mark.parametrize("option", ["eue_max", "fresh_samples", "penalty"])
def test_what_needs_samples_is_refused_without(option):
    with pytest.raises(InputError, match=f"{option} applies to sampled outages"):
        small_system(0).srpm.optimize(**{option: 5})


def test_a_set_point_that_is_redispatchable_binds_nothing():
    n = one_bus(50, 100, marginal_cost=10, p_set=20.0, redispatchable=True)

    n.srpm.optimize()

    assert n.objective == close_to(500)
    assert np.array_equal(n.generators["p_set"], [20])


@pytest.mark.slow
def test_an_offer_with_a_unit_size_fails_in_the_units_accepted():
    def system(**units):
        n = one_bus([100, 90, 80], hours=[2, 5, 10])
        add_offer(n, "fleet", 9_000, 1_000, marginal_cost=30, forced_outage_rate=0.1, **units)
        return n

    result = system(unit_size=30).srpm.optimize(samples=60)

    accepted = result.resources.loc[("Generator", "fleet"), "capacity"]
    counted = system(num_units=round(accepted / 30))
    up = counted.srpm.draw(samples=60).to_numpy().reshape(60, 3)
    demand, hours = np.array([100, 90, 80]), np.array([2, 5, 10])

    def cost(size):
        short = (demand - size * up).clip(0).mean(axis=0)
        return 9_000 * size + hours @ (30 * demand + VOLL * short)

    kinks = (demand / np.unique(up[up > 0])[:, None]).ravel()
    assert round(accepted / 30) > 1
    assert result.objective == close_to(min(map(cost, kinks[kinks >= 100])))
    assert result.objective < 0.9 * system().srpm.optimize(samples=60).objective
    assert_pays_for_what_is_built(result)


@pytest.mark.slow
def test_samples_that_are_seldom_short_all_count():
    n = one_bus(100, 100, marginal_cost=20, forced_outage_rate=0.002, num_units=4, hours=[1] * 10)
    add_offer(n, "peaker", 250, 200, marginal_cost=80)
    lost = 100 * (1 - n.srpm.draw(samples=100).to_numpy().reshape(100, 10))

    result = n.srpm.optimize(samples=100)

    costs = [250 * size + VOLL * (lost - size).clip(0).sum() / 100 for size in range(0, 101, 25)]
    assert 0 < lost.any(axis=1).mean() < 0.25
    assert np.argmin(costs) > 0
    assert result.objective == close_to(20 * 1_000 + min(costs))
    assert_pays_for_what_is_built(result)


@pytest.mark.parametrize("samples", [None, SAMPLES])
@pytest.mark.parametrize("scenarios", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_operating_dispatch_keeps_a_flowgate(samples, scenarios):
    """Of the 100 MW in the south, 45 may come from the north, by line and link together."""
    n = one_bus([100, 40], 500, hours=[2, 5], marginal_cost=10)
    n.add("Bus", "south")
    n.loads["bus"] = "south"
    n.add("Line", "line", bus0="bus", bus1="south", x=0.1, s_nom=30)
    n.add("Link", "link", bus0="bus", bus1="south", p_nom=80)
    add_offer(n, "local", 1_000, 500, bus="south", marginal_cost=50)
    n.srpm.add_flowgate("southwards", {"line": 1, "link": 1}, limit=45)
    if scenarios:
        n.set_scenarios({"one": 0.25, "other": 0.75})

    result = n.srpm.optimize(samples=samples)

    assert n.objective == close_to(55 * 1_000 + 2 * (45 * 10 + 55 * 50) + 5 * 40 * 10)
    flow = n.lines_t.p0.iloc[:, 0] + n.links_t.p0.iloc[:, 0]
    assert flow.tolist() == close_to([45, 40])
    if samples:
        assert_pays_for_what_is_built(result)
