"""Baldick's spinning reserve, a generator contingency, and other cases worked out by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InfeasibleError, InputError
from pypsa_srpm.market import (
    Deliverability,
    DemandCurve,
    LargestUnits,
    LoadShare,
    Reserve,
    Variability,
)
from tests.checks import close_to
from tests.networks import VOLL, empty, one_bus, triangle


def now(table):
    return table.iloc[0].tolist()


def baldick(demand):
    n = one_bus(demand)
    offers = {"p_nom": [250, 230, 240, 250], "marginal_cost": [2, 17, 20, 28]}
    n.add("Generator", ["G1", "G2", "G3", "G4"], bus="bus", spin_max=[0, 160, 190, 0], **offers)
    return n


def two_buses():
    n = empty()
    n.add("Bus", ["A", "B"])
    n.add("Line", "tie", bus0="A", bus1="B", x=0.1, s_nom=500, s_emergency_pu=1.2)
    offers = {"p_nom": [1000, 400, 500], "marginal_cost": [20, 10, 50]}
    n.add("Generator", ["G1", "G2", "G3"], bus=list("ABB"), **offers)
    n.add("Load", "city", bus="B", p_set=800, voll=VOLL)
    return n


class TestSpinningReserve:
    @pytest.mark.parametrize(
        ("demand", "requirement", "dispatch", "prices", "load_price", "reserve_price", "uplift"),
        [
            (300, 250, [250, 50, 0, 0], [17] * 4, 17, 0, 0),
            (500, 250, [250, 170, 50, 30], [28] * 4, 28, 11, 2_750),
            (500, LargestUnits(1), [250, 170, 50, 30], [17, 28, 28, 28], 28, 11, 0),
            (500, LoadShare(0.5), [250, 170, 50, 30], [28] * 4, 33.5, 11, 0),
        ],
    )
    def test_the_published_prices(
        self, demand, requirement, dispatch, prices, load_price, reserve_price, uplift
    ):
        m = baldick(demand).srpm.clear_market([Reserve("spin", requirement)])
        assert now(m.dispatch) == close_to(dispatch)
        assert now(m.generator_price) == close_to(prices)
        assert now(m.load_price) == close_to([load_price])
        assert now(m.reserve_price["spin"][["G2", "G3"]]) == close_to([reserve_price] * 2)
        assert m.reserve["spin"].sum().sum() == close_to(250)
        assert m.uplift.to_dict() == close_to({"spin": uplift})

    def test_two_largest_units_share_the_cost(self):
        n = baldick(750)
        n.add("Generator", "G5", bus="bus", p_nom=250, marginal_cost=5)
        m = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
        assert now(m.dispatch) == close_to([250, 170, 50, 30, 250])
        assert now(m.generator_price) == close_to([22.5, 28, 28, 28, 22.5])
        assert m.settlement["uplift"] == close_to(0)

    def test_quadratic_offers(self):
        n = one_bus(5)
        costs = {"marginal_cost": [1, 0.9, 0.8], "marginal_cost_quadratic": [0.5, 0.55, 0.6]}
        n.add(
            "Generator",
            list("abc"),
            bus="bus",
            p_nom=[4, 5, 6],
            p_min_pu=[1 / 4, 1 / 5, 1 / 3],
            **costs,
        )
        m = n.srpm.clear_market()
        assert now(m.dispatch) + now(m.bus_price) == close_to([1.5238, 1.4762, 2, 2.5238])

    def test_the_two_largest_units_are_covered_with_their_own_reserve(self):
        n = one_bus(150)
        n.add("Generator", ["big", "small"], bus="bus", p_nom=[100, 50], marginal_cost=1)
        n.add(
            "Generator",
            "farm",
            bus="bus",
            p_nom=500,
            num_units=10,
            marginal_cost=30,
            spin_max=500,
            spin_cost=2,
        )
        m = n.srpm.clear_market([Reserve("spin", LargestUnits(2))])
        assert now(m.reserve["spin"]) == close_to([0, 0, 150])
        assert now(m.generator_price) == close_to(now(m.bus_price - 2) * 2 + now(m.bus_price))

    @pytest.mark.parametrize(
        ("options", "price", "short"),
        [
            ({"requirement": 250, "penalty": 9}, 9, 30),
            ({"requirement": DemandCurve([100, 240, 400], [500, 40, 10])}, 11, 160),
            ({"requirement": DemandCurve([100, 400], [500, 10])}, 10, 180),
        ],
    )
    def test_soft_requirements(self, options, price, short):
        m = baldick(500).srpm.clear_market([Reserve("spin", **options)])
        assert now(m.requirement_price) + now(m.reserve_shortage) == close_to([price, short])
        assert m.uplift["spin"] == close_to(price * m.reserve["spin"].sum().sum())

    def test_a_hard_requirement_that_cannot_be_met_is_named(self):
        with pytest.raises(InfeasibleError, match="'spin' falls 50 MW short"):
            baldick(500).srpm.clear_market([Reserve("spin", 400)])


def test_regulation_for_variability_is_paid_by_those_who_vary():
    n = one_bus(400, 500, marginal_cost=30, reg_max=100, reg_cost=8)
    n.add("Generator", "farm", bus="bus", carrier="wind", p_nom=100)
    rule = Variability(load=0.1, generators={"wind": 0.6})
    m = n.srpm.clear_market([Reserve("reg", rule, direction="both")])
    slope = 8 * 3 / (2 * np.sqrt(0.1 * 400 + 0.6 * 100))
    assert now(m.reserve["reg"]) == close_to([30, 0])
    assert now(m.generator_price) + now(m.load_price) == close_to(
        [30, 30 - 0.6 * slope, 30 + 0.1 * slope]
    )
    assert m.uplift["reg"] == close_to(8 * 30 / 2)


def test_a_better_product_counts_toward_a_lesser_one_and_is_paid_no_less():
    n = one_bus(50, 200, marginal_cost=10, spin_max=60, spin_cost=1)
    off = {"committable": True, "p_min_pu": 0.5, "marginal_cost": 90, "up_time_before": 0}
    n.add("Generator", "idle", bus="bus", p_nom=100, spin_max=100, slow_max=100, slow_cost=5, **off)
    m = n.srpm.clear_market(
        [Reserve("spin", 20), Reserve("slow", 100, spinning=False, accepts=["spin"])]
    )
    assert now(m.commitment) == [1, 0]
    assert now(m.reserve["spin"]) + now(m.reserve["slow"]) == close_to([60, 0, 0, 40])
    assert now(m.reserve_price["spin"]) + now(m.reserve_price["slow"]) == close_to([5] * 4)


def test_downward_and_local_reserve():
    n = two_buses()
    n.generators["down_max"] = [1000, 0, 1000]
    m = n.srpm.clear_market([Reserve("down", 100, direction="down", buses=["B"])])
    assert now(m.dispatch) == close_to([300, 400, 100])
    assert now(m.reserve_price["down"]) == close_to([0, 30, 30])


def test_storage_offers_what_its_energy_can_keep_up():
    n = one_bus(50, 100, marginal_cost=10, spin_max=50, spin_cost=7)
    n.add(
        "StorageUnit",
        "battery",
        bus="bus",
        p_nom=40,
        p_min_pu=0,
        state_of_charge_initial=20,
        spin_max=40,
    )
    m = n.srpm.clear_market([Reserve("spin", 60, duration=0.5)])
    assert now(m.storage_reserve["spin"]) + now(m.reserve["spin"]) == close_to([40, 20])
    assert m.participants.loc[("StorageUnit", "battery"), "revenue"] == close_to(40 * 7)
    assert now(m.storage_reserve_price["spin"]) == close_to([7])


@pytest.mark.parametrize("quadratic", [0, 0.01])
def test_a_committed_unit_is_made_whole(quadratic):
    n = one_bus(120, 100, marginal_cost=10, marginal_cost_quadratic=quadratic)
    start = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 300, "up_time_before": 0}
    n.add("Generator", ["peaker", "dearer"], bus="bus", p_nom=100, marginal_cost=[40, 45], **start)
    m, price = n.srpm.clear_market(), 10 + 2 * quadratic * 70
    assert now(m.dispatch) + now(m.bus_price) == close_to([70, 50, 0, price])
    assert m.participants["make_whole"].tolist() == close_to([0, 300 + 50 * (40 - price), 0])


def test_a_demand_bid_and_then_voll_set_the_price_in_scarcity():
    n = one_bus([80, 130], 100, hours=[2, 5], marginal_cost=10)
    n.add("Generator", "bid", bus="bus", p_nom=40, p_max_pu=0, p_min_pu=-1, marginal_cost=300)
    n.set_scenarios({"one": 0.25, "two": 0.75})
    m = n.srpm.clear_market()
    assert m.bus_price.to_numpy().ravel().tolist() == close_to([300, 300, VOLL, VOLL])
    assert m.shed["two", "town"].tolist() == close_to([0, 30])


def test_a_unit_at_its_minimum_sets_the_price_of_the_next_mw():
    n = one_bus(50, 100, marginal_cost=40, committable=True, p_min_pu=0.5)
    assert now(n.srpm.clear_market().bus_price) == close_to([40])
    n.add("Generator", "wind", bus="bus", p_nom=80)
    assert now(n.srpm.clear_market().bus_price) == close_to([0])


def test_storage_can_be_the_largest_unit():
    n = one_bus(700, 1_000, marginal_cost=20, spin_max=1_000, spin_cost=1, num_units=10)
    n.add("StorageUnit", "lake", bus="bus", p_nom=600, max_hours=8, state_of_charge_initial=4_000)
    m = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
    assert now(m.storage_dispatch) + now(m.reserve["spin"]) == close_to([600, 600])


def test_a_store_s_offer_of_reserve_is_refused():
    n = one_bus(50, 100)
    n.add("Store", "tank", bus="bus", e_nom=10, spin_max=5)
    with pytest.raises(InputError, match=r"'tank'.*spin_max"):
        n.srpm.clear_market([Reserve("spin", 0)])


class TestContingencies:
    def test_a_critical_generator_is_paid_caiso_s_price(self):
        m = two_buses().srpm.clear_market(generator_contingencies=["G2"])
        assert now(m.dispatch) == close_to([1000 / 3, 400, 200 / 3])
        assert now(m.bus_price) + now(m.generator_price) == close_to([20, 50, 20, 30, 50])
        assert m.settlement.tolist() == close_to([40_000, 0, 22_000, 18_000])
        assert m.lmp_shortfall == close_to(8_000)
        parts = [value for part in m.price_components.values() for value in now(part)]
        assert parts == close_to([50, 50, 0, 0, -30, 0])

    def test_only_units_that_are_on_respond(self):
        n = two_buses()
        n.add(
            "Generator",
            "off",
            bus="B",
            p_nom=5_000,
            committable=True,
            p_min_pu=0.9,
            marginal_cost=99,
        )
        m = n.srpm.clear_market(generator_contingencies=["G2"])
        assert now(m.dispatch) == close_to([1000 / 3, 400, 200 / 3, 0])

    def test_a_unit_is_committed_where_its_response_relieves_the_line(self):
        n = two_buses()
        n.loads["p_set"] = 650.0
        n.generators.loc["G3", ["committable", "stand_by_cost", "up_time_before"]] = [True, 1.0, 0]
        m = n.srpm.clear_market(generator_contingencies=["G2"])
        assert now(m.dispatch) + now(m.commitment) == close_to([250, 400, 0, 1, 1, 1])
        assert m.objective == close_to(9_001)

    def test_a_unit_is_committed_where_no_other_would_respond(self):
        n = two_buses()
        n.loads["p_set"] = 300.0
        off = ["committable", "stand_by_cost", "up_time_before"]
        n.generators.loc[["G1", "G3"], off] = [[True, 1.0, 0], [True, 2.0, 0]]
        assert n.srpm.clear_market(generator_contingencies=["G2"]).objective == close_to(3_001)

    def test_the_commitment_is_the_cheapest_of_all(self):
        def market(on=None):
            n = two_buses()
            units = {"p_nom": [300, 700], "marginal_cost": [60, 15], "p_min_pu": [0.2, 0.1]}
            units |= {"committable": True, "stand_by_cost": [400, 300], "up_time_before": 0}
            if on is not None:
                units |= {"committable": False, "active": on}
            n.add("Generator", ["near", "far"], bus=["B", "A"], **units)
            m = n.srpm.clear_market(generator_contingencies=["G2", "G3"])
            return m.objective + (0 if on is None else np.dot(on, [400, 300]))

        costs = [market([near, far]) for near in (False, True) for far in (False, True)]
        assert market() == close_to(min(costs))

    def test_deliverability_refuses_a_unit_of_unknown_size(self):
        n, rule = two_buses(), Deliverability("spin", {"all": ["A", "B"]})
        n.generators[["spin_max", "p_nom_extendable"]] = [100.0, True]
        with pytest.raises(InputError, match="no generator may be extendable"):
            n.srpm.clear_market([Reserve("spin", 50)], deliverability=rule)

    def test_reserve_must_be_deliverable(self):
        n = two_buses()
        n.generators[["spin_max", "spin_cost"]] = [[1000, 1], [0, 0], [500, 6]]
        reserves, zones = [Reserve("spin", 500)], {"west": ["A"], "east": ["B"]}
        assert now(n.srpm.clear_market(reserves).reserve["spin"]) == close_to([500, 0, 0])
        m = n.srpm.clear_market(reserves, deliverability=Deliverability("spin", zones))
        assert now(m.reserve["spin"]) == close_to([200, 0, 300])
        assert now(m.reserve_price["spin"][["G1", "G3"]]) == close_to([1, 6])

    @pytest.mark.parametrize("argument", ["generator_contingencies", "branch_contingencies"])
    def test_an_unknown_name_is_refused(self, argument):
        with pytest.raises(InputError, match=f"{argument} lists 'nothing'"):
            two_buses().srpm.clear_market(**{argument: ["nothing"]})


@pytest.mark.parametrize("call", ["clear_market", "optimize"])
class TestShedding:
    def shed_and_prices(self, n, call):
        m = getattr(n.srpm, call)()
        if call == "optimize":
            return now(n.loads_t["shed"]), now(n.buses_t["marginal_price"])
        return now(m.shed), now(m.bus_price)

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
    def test_a_line_that_is_out_does_not_block_its_loop(self, call, attribute, value):
        n = triangle()
        n.lines.loc["a-c", attribute] = value
        assert self.shed_and_prices(n, call)[0] == close_to([0])

    def test_prices_with_commitment_and_scenarios_are_plain(self, call):
        n = one_bus(60, 100, hours=[3], marginal_cost=25, committable=True)
        n.set_scenarios({"one": 0.25, "two": 0.75})
        if pypsa.__version__.startswith("1.2."):
            with pytest.raises(InputError, match=r"committable Generator .* needs PyPSA 1\.4"):
                self.shed_and_prices(n, call)
        else:
            assert self.shed_and_prices(n, call)[1] == close_to([25, 25])

    def test_an_inactive_unit_beside_quadratic_offers(self, call):
        n = one_bus(60, 100, marginal_cost_quadratic=0.5)
        n.add("Generator", "old", bus="bus", p_nom=9, marginal_cost_quadratic=0.1, active=False)
        assert self.shed_and_prices(n, call)[1] == close_to([60])
        assert n.generators["active"].to_dict() == {"plant": True, "old": False}

    def test_each_scenario_has_its_own_reactances(self, call):
        n = triangle()
        n.set_scenarios({"one": 0.25, "two": 0.75})
        n.lines.loc[("two", "a-c"), "x"] = 0.2
        assert self.shed_and_prices(n, call)[0] == close_to([15, 0])

    def test_investment_periods(self, call):
        n = one_bus(60, 100, marginal_cost=25, build_year=2035, lifetime=30)
        n.investment_periods = [2030, 2040]
        assert self.shed_and_prices(n, call) == ([close_to(60)], [close_to(VOLL)])

    def test_a_shedding_limit_holds(self, call):
        n = one_bus(100, 60)
        n.loads["shed_max"] = 10.0
        with pytest.raises(InfeasibleError, match="shed_max"):
            getattr(n.srpm, call)()
