"""The market for energy alone, in cases worked out by hand."""

import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InfeasibleError, InputError
from tests.checks import close_to
from tests.market.cases import first_row
from tests.networks import VOLL, one_bus, triangle


@pytest.mark.parametrize("quadratic", [0, 0.01])
@pytest.mark.slow
def test_a_committed_unit_is_made_whole(quadratic):
    n = one_bus(120, 100, marginal_cost=10, marginal_cost_quadratic=quadratic)
    start = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 300, "up_time_before": 0}
    n.add("Generator", ["peaker", "dearer"], bus="bus", p_nom=100, marginal_cost=[40, 45], **start)
    m, price = n.srpm.clear_market(), 10 + 2 * quadratic * 70
    assert first_row(m.dispatch) + first_row(m.bus_price) == close_to([70, 50, 0, price])
    assert m.participants["make_whole"].tolist() == close_to([0, 300 + 50 * (40 - price), 0])


def test_a_demand_bid_and_then_voll_set_the_price_in_scarcity():
    n = one_bus([80, 130], 100, hours=[2, 5], marginal_cost=10)
    n.add("Generator", "bid", bus="bus", p_nom=40, p_max_pu=0, p_min_pu=-1, marginal_cost=300)
    n.set_scenarios({"one": 0.25, "two": 0.75})
    m = n.srpm.clear_market()
    assert m.bus_price.to_numpy().ravel().tolist() == close_to([300, 300, VOLL, VOLL])
    assert m.shed["two", "town"].tolist() == close_to([0, 30])


@pytest.mark.slow
def test_a_unit_at_its_minimum_sets_the_price_of_the_next_mw():
    n = one_bus(50, 100, marginal_cost=40, committable=True, p_min_pu=0.5)
    assert first_row(n.srpm.clear_market().bus_price) == close_to([40])
    n.add("Generator", "wind", bus="bus", p_nom=80)
    assert first_row(n.srpm.clear_market().bus_price) == close_to([0])


@pytest.mark.parametrize("call", ["clear_market", "optimize"])
class TestShedding:
    def shed_and_prices(self, n, call):
        m = getattr(n.srpm, call)()
        if call == "optimize":
            return first_row(n.loads_t["shed"]), first_row(n.buses_t["marginal_price"])
        return first_row(m.shed), first_row(m.bus_price)

    @pytest.mark.slow
    def test_a_network_without_costs_and_a_bus_with_only_a_load(self, call):
        n = triangle()
        n.add("Bus", "alone")
        n.add("Load", "hut", bus="alone", p_set=5, voll=500)
        n.add("Generator", "fake", bus="c", carrier="load", p_nom=1e6, marginal_cost=1)
        inputs = n.generators[["active", "marginal_cost"]].copy()
        shed, prices = self.shed_and_prices(n, call)
        assert shed + prices == close_to([15, 5, 0, VOLL / 2, VOLL, 500])
        pd.testing.assert_frame_equal(n.generators[inputs.columns], inputs)

    @pytest.mark.parametrize(("attribute", "value"), [("active", False), ("available", 0)])
    @pytest.mark.slow
    def test_a_line_that_is_out_does_not_block_its_loop(self, call, attribute, value):
        n = triangle()
        n.lines.loc["a-c", attribute] = value
        assert self.shed_and_prices(n, call)[0] == close_to([0])

    @pytest.mark.slow
    def test_prices_with_commitment_and_scenarios_are_plain(self, call):
        n = one_bus(60, 100, hours=[3], marginal_cost=25, committable=True)
        n.set_scenarios({"one": 0.25, "two": 0.75})
        if pypsa.__version__.startswith("1.2."):
            with pytest.raises(InputError, match=r"committable Generator .* needs PyPSA 1\.4"):
                self.shed_and_prices(n, call)
        else:
            assert self.shed_and_prices(n, call)[1] == close_to([25, 25])

    @pytest.mark.slow
    def test_an_inactive_unit_beside_quadratic_offers(self, call):
        n = one_bus(60, 100, marginal_cost_quadratic=0.5)
        n.add("Generator", "old", bus="bus", p_nom=9, marginal_cost_quadratic=0.1, active=False)
        assert self.shed_and_prices(n, call)[1] == close_to([60])
        assert n.generators["active"].to_dict() == {"plant": True, "old": False}

    @pytest.mark.slow
    def test_each_scenario_has_its_own_reactances(self, call):
        n = triangle()
        n.set_scenarios({"one": 0.25, "two": 0.75})
        n.lines.loc[("two", "a-c"), "x"] = 0.2
        assert self.shed_and_prices(n, call)[0] == close_to([15, 0])

    @pytest.mark.slow
    def test_investment_periods(self, call):
        n = one_bus(60, 100, marginal_cost=25, build_year=2035, lifetime=30)
        n.investment_periods = [2030, 2040]
        assert self.shed_and_prices(n, call) == ([close_to(60)], [close_to(VOLL)])

    def test_a_shedding_limit_holds(self, call):
        n = one_bus(100, 60)
        n.loads["shed_max"] = 10.0
        with pytest.raises(InfeasibleError, match="shed_max"):
            getattr(n.srpm, call)()
