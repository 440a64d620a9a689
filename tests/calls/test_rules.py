"""The rules of the model that no worked case shows, and users' own constraints."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.errors import InfeasibleError, InputError, StalePricesError
from tests.checks import METHODS, assert_agree, by_both_methods, by_every_call, close_to, solve
from tests.networks import VOLL, add_offer, marginal_offer, one_bus, random_grid, triangle


class TestOperatingLimitsAreIgnored:
    @by_every_call
    def test_costs_ramps_and_global_constraints_change_nothing(self, call, caplog):
        n = one_bus([10, 120], capacity=100, hours=[1, 1], carrier="coal")
        n.generators["marginal_cost"] = 2 * VOLL
        n.generators["ramp_limit_up"] = 0.01
        n.add("Carrier", "coal", co2_emissions=1)
        n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=0)
        result = solve(n, call)
        assert result.objective == close_to(20 * VOLL)
        assert result.lsrp["bus"].tolist() == close_to([0, VOLL])
        (notice,) = [message for message in caplog.messages if "ignores" in message]
        assert all(word in notice for word in ("costs", "ramp", "global constraints"))


class TestOnlySheddingHasAPrice:
    def test_capacity_that_equals_the_load_is_no_shortage(self):
        result = one_bus([100, 100 + 1e-7, 100 + 1e-4], capacity=100, hours=[1, 1, 1]).srpm.assess()
        assert result.lsrp["bus"].tolist() == close_to([0, 0, VOLL])
        assert result.metrics.loc["lole", "value"] == 1
        assert len(result.states.weight) == 1

    def test_a_line_that_is_exactly_full_is_no_shortage(self):
        n = triangle()
        n.loads["p_set"] = 45.0
        result = n.srpm.assess()
        assert (result.lsrp == 0).all(axis=None)
        assert (result.settlement == 0).all()
        assert result.states.shed.empty


class TestBranchOutages:
    @by_every_call
    def test_an_outage_reroutes_the_flow_or_splits_the_grid(self, call):
        n = triangle()
        n.lines["forced_outage_rate"] = 0.4
        up = n.srpm.draw(samples=60, seed=0)["Line"] == 1
        direct, around = up["a-c"], up["a-b"] & up["b-c"]
        expected = np.select([direct & around, direct, around], [15, 30, 0], default=60)
        assert set(expected) == {0, 15, 30, 60}
        shed = solve(n, call, samples=60, seed=0).states.shed["town"]
        assert shed.reindex(up.index, fill_value=0).to_numpy() == close_to(expected)

    def test_the_ptdf_gives_the_flows_of_pypsa_s_power_flow(self):
        n = random_grid(0)
        n.remove("Line", "retired")
        ptdf = n.srpm.ptdf()
        n.lpf(n.snapshots[0])
        flows = pd.concat(
            {"Line": n.lines_t.p0.iloc[0], "Transformer": n.transformers_t.p0.iloc[0]}
        )
        assert flows.abs().min() > 0
        assert (ptdf @ n.buses_t.p.iloc[0]).to_dict() == close_to(flows.to_dict())


class TestInfeasibleStates:
    @staticmethod
    def limited_shedding():
        n = one_bus([90, 150], capacity=100, hours=[1, 2])
        n.loads["shed_max"] = 20.0
        return n

    @by_every_call
    def test_the_error_names_the_state_and_the_limit(self, call):
        n = self.limited_shedding()
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
        n.loads.loc[("wet", "town"), "shed_max"] = 50.0
        with pytest.raises(InfeasibleError) as error:
            solve(n, call)
        for word in ("dry", "01:00", "town", "shed_max", "penalty"):
            assert word in str(error.value)

    @by_every_call
    def test_a_penalty_softens_a_shedding_limit(self, call):
        result = solve(self.limited_shedding(), call, penalty=5_000)
        assert result.loads.loc["town", "eue"] == close_to(2 * 50)
        assert result.objective == close_to(2 * (50 * VOLL + 30 * 5_000))
        assert result.lsrp["bus"].tolist() == close_to([0, VOLL + 5_000])
        assert result.violations.index.tolist() == [("Load", "town")]

    @by_every_call
    def test_a_penalty_softens_a_minimum_output(self, call):
        result = solve(one_bus(20, capacity=100, p_min_pu=0.5), call, penalty=700)
        assert result.objective == close_to(30 * 700)
        assert result.lsrp["bus"].tolist() == close_to([-700])
        assert result.states.dispatch["Generator", "plant"].tolist() == close_to([20])
        assert result.violations.index.tolist() == [("Generator", "plant")]

    def test_a_penalty_that_is_not_needed_changes_nothing(self):
        n = self.limited_shedding()
        n.loads["shed_max"] = 60.0
        result = n.srpm.assess(penalty=5_000)
        assert result.objective == close_to(2 * 50 * VOLL)
        assert result.lsrp["bus"].tolist() == close_to([0, VOLL])
        assert result.violations.empty

    @by_both_methods
    def test_an_auction_buys_what_a_shedding_limit_requires_at_any_price(self, method):
        n = self.limited_shedding()
        add_offer(n, "offer", 100 * VOLL, 200)
        result = solve(n, method)
        assert result.resources.loc[("Generator", "offer"), "capacity"] == close_to(30)
        assert result.lsrp["bus"].tolist() == close_to([0, 50 * VOLL])


class TestDraws:
    @staticmethod
    def unreliable(hours=(1,) * 40, **attributes):
        return one_bus(50, 100, hours, **({"forced_outage_rate": 0.3, "mttr": 5.0} | attributes))

    def test_a_longer_run_begins_with_the_shorter_one(self):
        n = self.unreliable()
        short, long = n.srpm.draw(samples=3, seed=5), n.srpm.draw(samples=200, seed=5)
        pd.testing.assert_frame_equal(long.iloc[: len(short)], short)
        assert not short.equals(n.srpm.draw(samples=3, seed=6))

    def test_adding_a_unit_leaves_the_others_alone(self):
        alone = self.unreliable().srpm.draw(samples=20, seed=0)["Generator"]
        n = one_bus(50, hours=[1] * 40)
        n.add("Generator", ["new", "plant"], bus="bus", p_nom=100, forced_outage_rate=0.3, mttr=5)
        both = n.srpm.draw(samples=20, seed=0)["Generator"]
        pd.testing.assert_series_equal(both["plant"], alone["plant"])
        assert abs(both["new"].corr(both["plant"])) < 0.25

    def test_scenarios_with_the_same_rates_have_the_same_draws(self):
        n = self.unreliable()
        base = n.srpm.draw(samples=5, seed=0).loc["base"]
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
        draws = n.srpm.draw(samples=5, seed=0)
        pd.testing.assert_frame_equal(draws.loc["wet"], base)
        pd.testing.assert_frame_equal(draws.loc["dry"], base)

    @staticmethod
    def down(n, samples=4000):
        return 1 - n.srpm.draw(samples=samples, seed=0).to_numpy().reshape(samples, -1)

    def test_every_snapshot_is_in_the_steady_state_the_first_too(self):
        rates = self.down(self.unreliable(mttr=500.0)).mean(axis=0)
        assert rates == pytest.approx(np.full(40, 0.3), abs=4 * np.sqrt(0.3 * 0.7 / 4000))

    @pytest.mark.parametrize("step", [1, 3])
    def test_an_outage_lasts_its_mttr_in_hours(self, step):
        down = self.down(self.unreliable(hours=[step] * 40, mttr=60.0))
        repairs = (down[:, :-1] > down[:, 1:]).sum()
        assert step * down[:, :-1].sum() / repairs == pytest.approx(60, rel=0.12)

    def test_without_an_mttr_each_snapshot_is_drawn_on_its_own(self):
        down = self.down(self.unreliable(mttr=np.nan))
        assert (down[:, :-1] * down[:, 1:]).mean() == pytest.approx(0.3**2, abs=0.005)

    def test_equal_units_fail_independently(self):
        down = self.down(self.unreliable(hours=[1], num_units=2))
        shares = [(down == lost).mean() for lost in (0, 0.5, 1)]
        assert shares == pytest.approx([0.7**2, 2 * 0.3 * 0.7, 0.3**2], abs=0.03)

    def test_the_rate_may_vary_in_time(self):
        n = self.unreliable(hours=[1] * 4, mttr=np.nan)
        rates = [0.0, 0.5, 1.0, 0.1]
        n.generators_t["forced_outage_rate"] = pd.DataFrame({"plant": rates}, index=n.snapshots)
        assert self.down(n).mean(axis=0) == pytest.approx(rates, abs=0.03)


class TestNothingIsSilent:
    @pytest.mark.parametrize("call", ["assess", "auction"])
    @pytest.mark.parametrize(("component", "inputs"), [("Process", {}), ("Link", {"delay": 2})])
    def test_what_the_model_lacks_is_refused_by_name(self, call, component, inputs):
        n = triangle()
        n.add(component, "extra", bus0="a", bus1="c", **inputs)
        with pytest.raises(InputError, match=f"(?s){component}.*extra"):
            getattr(n.srpm, call)()

    @pytest.mark.parametrize(
        ("component", "name", "attribute", "value"),
        [
            ("Generator", "plant", "forced_outage_rate", 5.0),
            ("Generator", "plant", "num_units", 1.5),
            ("Generator", "plant", "bus", "nowhere"),
            ("Load", "town", "voll", -3.0),
            ("Line", "b-c", "x", 0.0),
        ],
    )
    def test_bad_input_is_named_with_its_value(self, component, name, attribute, value):
        n = triangle()
        n.c[component].static.loc[name, attribute] = value
        with pytest.raises(InputError) as error:
            n.srpm.assess()
        for word in (component, name, attribute, str(value).removesuffix(".0")):
            assert word in str(error.value)

    @by_every_call
    @pytest.mark.slow
    def test_a_failed_call_leaves_the_network_as_it_was(self, call):
        n = marginal_offer()
        n.srpm.assess()
        n.loads["shed_max"] = 0.0
        n.generators["p_nom_max"] = 95.0
        before = n.copy()
        with pytest.raises(InfeasibleError):
            solve(n, call)
        assert n.equals(before)

    @by_both_methods
    def test_an_interrupted_auction_leaves_the_network_as_it_was(self, method):
        def interrupt(n, snapshots):
            raise KeyboardInterrupt

        n = marginal_offer()
        before = n.copy()
        with pytest.raises(KeyboardInterrupt):
            solve(n, method, extra_functionality=interrupt)
        assert n.equals(before)

    @pytest.mark.parametrize("call", ["assess", "decomposed"])
    @pytest.mark.parametrize("seed", [0, 1], ids=["plain", "stochastic"])
    @pytest.mark.slow
    def test_prices_are_served_after_saving_and_reopening(self, call, seed, tmp_path):
        n = random_grid(seed, offers=True)
        result = solve(n, call, samples=3)
        n.export_to_netcdf(tmp_path / "n.nc")
        for network in (n, n.copy(), pypsa.Network(tmp_path / "n.nc")):
            assert network.srpm.lsrp.to_dict() == result.lsrp.to_dict()
            pd.testing.assert_series_equal(network.srpm.rcp, result.rcp)
            pd.testing.assert_series_equal(network.srpm.lcp, result.lcp)

    @pytest.mark.parametrize(
        ("component", "attribute", "value"),
        [
            ("Load", "p_set", 61.0),
            ("Load", "voll", 1.0),
            ("Generator", "bus", "b"),
            ("Generator", "forced_outage_rate", 0.1),
            ("Line", "s_nom", 31.0),
            ("Line", "active", False),
        ],
    )
    @pytest.mark.slow
    def test_prices_are_not_served_once_an_input_has_changed(self, component, attribute, value):
        n = triangle()
        n.srpm.assess()
        n.c[component].static[attribute] = value
        for price in ("lsrp", "rcp", "lcp"):
            with pytest.raises(StalePricesError):
                getattr(n.srpm, price)

    def test_prices_outlast_a_change_that_has_no_bearing_on_them(self):
        n = triangle()
        with pytest.raises(StalePricesError):
            _ = n.srpm.lsrp
        result = n.srpm.assess()
        n.buses["x"] = 8.5
        n.determine_network_topology()
        pd.testing.assert_frame_equal(n.srpm.lsrp, result.lsrp)


class TestUsersConstraints:
    @staticmethod
    def total_capacity(sign, amount):
        def constrain(n, snapshots):
            assert snapshots.equals(n.snapshots)
            n.model.add_constraints(n.model["Generator-p_nom"].sum(), sign, amount, name="total")

        return constrain

    @by_both_methods
    @pytest.mark.parametrize(
        ("sign", "amount", "lsrp"),
        [("<=", 85, [VOLL, VOLL, 0]), (">=", 95, [VOLL, 0, 0]), ("=", 120, [0, 0, 0])],
    )
    @pytest.mark.slow
    def test_a_limit_on_capacity_moves_the_prices(self, method, sign, amount, lsrp):
        constrain = self.total_capacity(sign, amount)
        result = solve(marginal_offer(), method, extra_functionality=constrain)
        assert result.resources["capacity"].tolist() == close_to([amount])
        assert result.lsrp["bus"].tolist() == close_to(lsrp)

    @by_both_methods
    def test_a_limit_that_cannot_be_met_is_an_error(self, method):
        with pytest.raises(InfeasibleError):
            solve(marginal_offer(), method, extra_functionality=self.total_capacity(">=", 201))

    @by_both_methods
    def test_a_line_that_is_out_earns_no_rent_from_a_binding_limit(self, method):
        n = triangle()
        n.lines["available"] = [1, 1, 0]
        n.generators["p_nom"] = 20.0
        add_offer(n, "offer", 100, 50, bus="c")
        result = solve(n, method, extra_functionality=self.total_capacity("<=", 10))
        assert (result.flowgates == 0).all(axis=None)
        assert result.settlement["load_payments"] == close_to(30 * VOLL)
        assert result.settlement["resource_receipts"] == close_to(30 * VOLL)

    @pytest.mark.parametrize("seed", [1, 2])
    @pytest.mark.slow
    def test_both_methods_agree_on_a_grid(self, seed):
        def bought(result):
            return result.resources.query("status != 'existing'")["capacity"].sum()

        n = random_grid(seed, offers=True)
        limit = 0.6 * bought(solve(n.copy(), "decomposed", samples=6))
        constrain = self.total_capacity("<=", limit)
        extensive, decomposed = (
            solve(n.copy(), method, samples=6, extra_functionality=constrain) for method in METHODS
        )
        assert bought(decomposed) == close_to(limit)
        assert_agree(decomposed, extensive)

    def test_the_extensive_model_takes_constraints_on_shedding(self):
        def constrain(n, snapshots):
            n.model.add_constraints(n.model["Load-shed"].sum("state") <= 4, name="standard")

        result = solve(marginal_offer(), "extensive", extra_functionality=constrain)
        assert result.resources["capacity"].tolist() == close_to([96])
        assert result.states.shed["town"].tolist() == close_to([4])

    def test_the_model_that_users_get_solves_to_the_auction_s_objective(self):
        n = random_grid(2, offers=True)
        model = n.srpm.create_model(samples=4, seed=3)
        model.solve(io_api="direct", log_to_console=False)
        assert model.objective.value == close_to(
            solve(n, "decomposed", samples=4, seed=3).objective
        )
