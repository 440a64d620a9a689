"""Links, flowgates, periods, load uncertainty and PyPSA's other inputs, worked out by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError, StalePricesError, examples, read_result
from tests.checks import by_both_methods, by_every_call, close_to, solve
from tests.networks import VOLL, add_offer, empty, one_bus, triangle

FIGURES = ["binding_hours", "value", "rent"]


def eue(result):
    return result.metrics.loc["eue", "value"]


def zones(**link):
    n = empty()
    n.add("Bus", ["north", "south"])
    n.add("Generator", "plant", bus="north", p_nom=200)
    n.add("Load", "city", bus="south", p_set=100, voll=VOLL)
    n.add("Link", "tie", **{"bus0": "north", "bus1": "south"} | link)
    return n


class TestLinks:
    @by_every_call
    def test_a_full_link_earns_the_rent(self, call):
        result = solve(zones(p_nom=80, efficiency=0.9), call)
        assert eue(result) == close_to(28)
        assert result.flowgates.loc[("Link", "tie"), FIGURES].tolist() == close_to(
            [1, 9_000, 720_000]
        )

    def test_a_link_runs_backwards_only_if_it_may(self):
        ends = {"bus0": "south", "bus1": "north", "p_nom": 80}
        assert eue(zones(**ends).srpm.assess()) == close_to(100)
        assert eue(zones(**ends, p_min_pu=-0.5).srpm.assess()) == close_to(60)

    def test_a_link_fails(self):
        n = zones(p_nom=100, forced_outage_rate=0.3)
        up = n.srpm.draw(samples=50)["Link", "tie"]
        assert 0 < eue(n.srpm.assess(samples=50)) == close_to(100 * (1 - up.mean()))

    @by_both_methods
    @pytest.mark.parametrize(("price", "bought"), [(2_000, [0, 125]), (3_000, [100, 0])])
    @pytest.mark.slow
    def test_a_link_competes_with_generation(self, method, price, bought):
        n = zones(p_nom_extendable=True, capital_cost=price, efficiency=0.8)
        add_offer(n, "local", 3_500, 200, bus="south")
        assert n.srpm.auction(method=method).resources["capacity"].tolist()[1:] == close_to(bought)
        assert n.links.loc["tie", "p_nom_opt"] == close_to(bought[1])

    def test_the_metrics_count_electricity_alone(self, caplog):
        n = zones(p_nom=90)
        n.add("Bus", "heat", carrier="heat")
        n.add("Load", "radiators", bus="heat", p_set=30, voll=500)
        result = n.srpm.assess()
        assert result.metrics.loc[["eue", "vue"], "value"].tolist() == close_to([10, 10 * VOLL])
        assert result.objective == close_to(10 * VOLL + 30 * 500)
        assert result.loads.loc["radiators", "eue"] == close_to(30)
        assert "not electricity" in caplog.text


class TestFlowgates:
    @by_every_call
    def test_an_unmonitored_branch_has_no_limit(self, call):
        n = triangle()
        n.lines["monitored"] = [True, True, False]
        assert eue(solve(n, call)) == 0

    @by_every_call
    @pytest.mark.slow
    def test_a_named_flowgate_s_limit_varies_and_is_saved(self, call, tmp_path):
        n = triangle(hours=[1, 1])
        n.lines["s_nom"] = 100.0
        n.srpm.add_flowgate("export", {"a-b": 1, ("Line", "a-c"): 1}, [70, 50])
        n.export_to_netcdf(tmp_path / "n.nc")
        n = pypsa.Network(tmp_path / "n.nc")
        assert solve(n, call).flowgates.loc[("Flowgate", "export"), FIGURES].tolist() == close_to(
            [1, VOLL, 50 * VOLL]
        )
        n.c["GlobalConstraint"].dynamic["flow_max"] += 1
        with pytest.raises(StalePricesError):
            _ = n.srpm.lsrp

    @by_every_call
    def test_after_a_contingency_the_emergency_rating_holds(self, call):
        n = triangle()
        n.lines["contingency"] = [True, False, False]
        n.lines["s_emergency_pu"] = 1.2
        result = solve(n, call)
        assert eue(result) == close_to(60 - 36)
        assert result.flowgates.loc[
            ("Contingency", "Line a-c without Line a-b"), "value"
        ] == close_to(VOLL)

    @pytest.mark.parametrize(
        ("branches", "limit", "message"),
        [({"x": 1}, 5, "no Line, Transformer or Link 'x'"), ({"a-b": 1}, -5, "limit = -5")],
    )
    def test_a_bad_flowgate_changes_nothing(self, branches, limit, message):
        n = triangle()
        with pytest.raises(InputError, match=message):
            n.srpm.add_flowgate("flowgate", branches, limit)
        assert n.global_constraints.empty

    def test_an_offered_line_must_be_monitored(self):
        n = triangle()
        n.lines[["s_nom_extendable", "monitored"]] = True, False
        with pytest.raises(InputError, match="Line 'a-b' has monitored = 0"):
            n.srpm.auction()

    @pytest.mark.slow
    def test_an_offered_line_is_bought_large_enough_for_its_loop_flow(self):
        n = triangle()
        n.lines.loc["a-c", ["s_nom_extendable", "capital_cost"]] = True, 1e6
        n.add("Transformer", "shifter", bus0="a", bus1="b", x=10, s_nom=100, phase_shift=-80)
        n.loads["p_set"] = 0.0
        n.lpf()
        n.generators["p_set"] = np.nan
        n.srpm.auction(method="decomposed")
        assert n.lines.loc["a-c", "s_nom_opt"] == close_to(abs(n.lines_t.p0["a-c"].item()))


class TestPeriods:
    @pytest.fixture
    def n(self):
        n = triangle()
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [1.0, 0.5]
        n.add("Line", "planned", bus0="a", bus1="c", x=0.1, s_nom=30, build_year=2035)
        n.generators[["build_year", "lifetime"]] = 2000, 60.0
        return n

    @by_every_call
    @pytest.mark.slow
    def test_a_planned_line_changes_the_topology(self, n, call):
        assert solve(n, call).periods["eue"].tolist() == close_to([15, 0])
        shares = [n.srpm.ptdf(period=p).loc["Line", "a-c"] for p in (2030, 2040)]
        assert [share["a"] - share["c"] for share in shares] == close_to([2 / 3, 0.4])

    @by_both_methods
    @pytest.mark.slow
    def test_prices_are_by_period_and_are_saved(self, n, method, tmp_path):
        n.generators["lifetime"] = 35.0
        add_offer(n, "new", 3_000, 100, bus="c")
        result = n.srpm.auction(method=method)
        assert result.objective == close_to(60 * 3_000 * 1.5)
        assert result.rcp.loc["Generator", "new"].to_dict() == close_to({2030: 0, 2040: 9_000})
        assert result.resources["capacity"].loc["Generator", "plant"].tolist() == [100, 0]

        n.export_to_netcdf(tmp_path / "n.nc")
        result.to_netcdf(tmp_path / "result.nc")
        result.to_csv(tmp_path / "tables")
        reopened, saved = pypsa.Network(tmp_path / "n.nc").srpm, read_result(tmp_path / "result.nc")
        for name in ("lsrp", "rcp", "lcp"):
            pd.testing.assert_frame_equal(getattr(saved, name), getattr(result, name))
            assert getattr(reopened, name).to_numpy() == close_to(getattr(result, name).to_numpy())
        assert "periods" in repr(result)


class TestLoadUncertainty:
    @pytest.mark.slow
    def test_rts_79_is_near_the_published_figures(self):
        """Those used seven steps in place of the normal distribution."""
        n = examples.ieee_rts_79(grid=False)
        n.loads["demand_std"] = 0.05
        metrics = n.srpm.assess(samples=6_000).metrics
        for name, published in {"lole": 13.55, "eue": 1_842}.items():
            assert metrics.loc[name, "stderr"] < 0.04 * published
            assert abs(metrics.loc[name, "value"] - published) < 3 * metrics.loc[name, "stderr"]

    def test_a_group_shares_its_draw(self):
        n = one_bus(100, 330)
        n.add("Load", ["near", "far"], bus="bus", p_set=100, voll=VOLL, demand_group=["", "far"])
        n.loads["demand_std"] = [0.1, 0.2, 0.1]
        factors = n.srpm.draw(samples=2_000)["Load"]
        assert factors.std().tolist() == pytest.approx([0.1, 0.2, 0.1], rel=0.05)
        assert factors.corr().loc["town"].tolist() == pytest.approx([1, 1, 0], abs=0.07)
        expected = (100 * factors.sum(axis=1) - 330).clip(lower=0).mean()
        assert eue(n.srpm.assess(samples=2_000)) == close_to(expected)


class TestStepsOfVoll:
    @pytest.mark.parametrize("scenarios", [False, True])
    @pytest.mark.parametrize(
        ("steps", "shed"), [({"shares": [0.1, 0.9]}, [16, 24]), ({"sizes": [15]}, [25, 15])]
    )
    def test_the_cheap_step_goes_first(self, steps, shed, scenarios):
        n = one_bus([60, 100], 60, hours=[1, 1])
        n.generators_t["p_max_pu"] = pd.DataFrame({"plant": [5 / 6, 70 / 60]}, n.snapshots)
        if scenarios:
            n.set_scenarios({"one": 0.5, "two": 0.5})
        names = n.srpm.split_load("town", [1_000, VOLL], **steps)
        assert n.srpm.assess().loads["eue"].to_dict() == close_to(
            dict(zip(names, shed, strict=True))
        )

    def test_reactive_power_is_split_too(self):
        n = one_bus(100, 60)
        n.loads["q_set"] = 10.0
        n.srpm.split_load("town", [1_000, VOLL], sizes=[30])
        assert n.loads["q_set"].tolist() == close_to([3, 7])

    def test_a_shedding_limit_on_an_uncertain_load_is_not_split(self):
        n = one_bus(100, 60)
        n.loads[["shed_max", "demand_std"]] = 50.0, 0.1
        with pytest.raises(InputError, match="'town' has shed_max = 50 and demand_std"):
            n.srpm.split_load("town", [1_000, VOLL], sizes=[30])

    def test_shares_must_add_up(self):
        n = one_bus(100, 60)
        with pytest.raises(InputError, match="add up to 1"):
            n.srpm.split_load("town", [1_000, VOLL], shares=[0.1, 0.8])
        assert n.loads.index.tolist() == ["town"]


class TestOtherInputs:
    @by_every_call
    def test_signs_and_negative_loads(self, call):
        n = one_bus(100, 40_000, sign=1e-3)
        n.add("Load", ["rooftop", "flipped"], bus="bus", p_set=[-10, 20], sign=[-1, 1], voll=VOLL)
        result = solve(n, call)
        assert eue(result) == close_to(30)
        assert result.loads["payments"].tolist() == close_to([70 * VOLL, -10 * VOLL, -20 * VOLL])

    @by_every_call
    @pytest.mark.slow
    def test_a_fixed_output_is_kept(self, call):
        n = one_bus(100, 200, p_set=60)
        plant = solve(n, call).resources.loc["Generator", "plant"]
        assert plant[["rcp", "receipts"]].tolist() == close_to([0, 60 * VOLL])
        n.generators["redispatchable"] = True
        assert eue(solve(n, call)) == 0

    @by_every_call
    def test_an_infinite_capacity_is_limited_by_the_grid(self, call):
        n = triangle()
        n.generators["p_nom"] = np.inf
        result = solve(n, call)
        assert eue(result) == close_to(15)
        assert result.resources["receipts"].tolist() == [0]

    def test_modules_must_fit_within_the_limits_of_an_offer(self):
        limits = {"p_nom_min": 45, "p_nom_max": 55}
        n = one_bus(100, 60, p_nom_extendable=True, p_nom_mod=20, **limits)
        assert eue(n.srpm.assess()) == close_to(40)
        with pytest.raises(InputError, match=r"'plant' has p_nom_mod = 20.*no whole number"):
            n.srpm.auction()
