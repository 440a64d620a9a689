"""Baldick's spinning reserve, and other reserves in cases worked out by hand."""

import numpy as np
import pytest

from pypsa_srpm import InfeasibleError, InputError
from pypsa_srpm.market import (
    DemandCurve,
    LargestUnits,
    LoadShare,
    Reserve,
    Variability,
)
from tests.checks import close_to
from tests.market.cases import baldick, first_row, two_buses
from tests.networks import one_bus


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
        assert first_row(m.dispatch) == close_to(dispatch)
        assert first_row(m.generator_price) == close_to(prices)
        assert first_row(m.load_price) == close_to([load_price])
        assert first_row(m.reserve_price["spin"][["G2", "G3"]]) == close_to([reserve_price] * 2)
        assert m.reserve["spin"].sum().sum() == close_to(250)
        assert m.uplift.to_dict() == close_to({"spin": uplift})

    def test_two_largest_units_share_the_cost(self):
        n = baldick(750)
        n.add("Generator", "G5", bus="bus", p_nom=250, marginal_cost=5)
        m = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
        assert first_row(m.dispatch) == close_to([250, 170, 50, 30, 250])
        assert first_row(m.generator_price) == close_to([22.5, 28, 28, 28, 22.5])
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
        assert first_row(m.dispatch) + first_row(m.bus_price) == close_to(
            [1.5238, 1.4762, 2, 2.5238]
        )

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
        assert first_row(m.reserve["spin"]) == close_to([0, 0, 150])
        assert first_row(m.generator_price) == close_to(
            first_row(m.bus_price - 2) * 2 + first_row(m.bus_price)
        )

    @pytest.mark.parametrize(
        ("options", "price", "short"),
        [
            ({"requirement": 250, "penalty": 9}, 9, 30),
            ({"requirement": DemandCurve([100, 240, 400], [500, 40, 10])}, 11, 160),
            ({"requirement": DemandCurve([100, 400], [500, 10])}, 10, 180),
        ],
    )
    @pytest.mark.slow
    def test_soft_requirements(self, options, price, short):
        m = baldick(500).srpm.clear_market([Reserve("spin", **options)])
        assert first_row(m.requirement_price) + first_row(m.reserve_shortage) == close_to(
            [price, short]
        )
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
    assert first_row(m.reserve["reg"]) == close_to([30, 0])
    assert first_row(m.generator_price) + first_row(m.load_price) == close_to(
        [30, 30 - 0.6 * slope, 30 + 0.1 * slope]
    )
    assert m.uplift["reg"] == close_to(8 * 30 / 2)


@pytest.mark.slow
def test_wind_is_curtailed_to_the_variability_that_regulation_covers():
    """100 MW cover 3 sqrt(5 x wind). The tangent at full wind asks for more even at none."""
    n = one_bus(800, 1000, marginal_cost=30, reg_max=100)
    n.add("Generator", "farm", bus="bus", p_nom=1000)
    m = n.srpm.clear_market([Reserve("reg", Variability(generators={"farm": 5}))])
    assert m.dispatch["farm"].item() == close_to((100 / 3) ** 2 / 5)

    n.generators.loc["farm", "p_min_pu"] = 0.5
    with pytest.raises(InfeasibleError, match="'reg' falls 50 MW short"):
        n.srpm.clear_market([Reserve("reg", Variability(generators={"farm": 5}))])


@pytest.mark.parametrize("rule", [LoadShare(0.5), Variability(load=250**2 / 9 / 500)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_demand_bid_needs_reserve_and_pays_for_it_as_a_load_does(rule, sign):
    n = baldick(400)
    limits = {"p_max_pu": 0, "p_min_pu": -1} if sign > 0 else {}
    n.add("Generator", "bid", bus="bus", p_nom=100, sign=sign, marginal_cost=100 * sign, **limits)
    m = n.srpm.clear_market([Reserve("spin", rule)])
    per_mw = 0.5 if isinstance(rule, LoadShare) else 0.25
    assert m.reserve["spin"].sum().sum() == close_to(250)
    assert [sign * m.generator_price["bid"].item(), *first_row(m.load_price)] == close_to(
        [28 + 11 * per_mw] * 2
    )


def test_a_better_product_counts_toward_a_lesser_one_and_is_paid_no_less():
    n = one_bus(50, 200, marginal_cost=10, spin_max=60, spin_cost=1)
    off = {"committable": True, "p_min_pu": 0.5, "marginal_cost": 90, "up_time_before": 0}
    n.add("Generator", "idle", bus="bus", p_nom=100, spin_max=100, slow_max=100, slow_cost=5, **off)
    m = n.srpm.clear_market(
        [Reserve("spin", 20), Reserve("slow", 100, spinning=False, accepts=["spin"])]
    )
    assert first_row(m.commitment) == [1, 0]
    assert first_row(m.reserve["spin"]) + first_row(m.reserve["slow"]) == close_to([60, 0, 0, 40])
    assert first_row(m.reserve_price["spin"]) + first_row(m.reserve_price["slow"]) == close_to(
        [5] * 4
    )


def test_downward_and_local_reserve():
    n = two_buses()
    n.generators["down_max"] = [1000, 0, 1000]
    m = n.srpm.clear_market([Reserve("down", 100, direction="down", buses=["B"])])
    assert first_row(m.dispatch) == close_to([300, 400, 100])
    assert first_row(m.reserve_price["down"]) == close_to([0, 30, 30])


@pytest.mark.slow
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
    assert first_row(m.storage_reserve["spin"]) + first_row(m.reserve["spin"]) == close_to([40, 20])
    assert m.participants.loc[("StorageUnit", "battery"), "revenue"] == close_to(40 * 7)
    assert first_row(m.storage_reserve_price["spin"]) == close_to([7])


@pytest.mark.slow
def test_storage_can_be_the_largest_unit():
    n = one_bus(700, 1_000, marginal_cost=20, spin_max=1_000, spin_cost=1, num_units=10)
    n.add("StorageUnit", "lake", bus="bus", p_nom=600, max_hours=8, state_of_charge_initial=4_000)
    m = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
    assert first_row(m.storage_dispatch) + first_row(m.reserve["spin"]) == close_to([600, 600])
    assert first_row(m.state_of_charge) == close_to([4_000 - 600])


def test_a_store_s_offer_of_reserve_is_refused():
    n = one_bus(50, 100)
    n.add("Store", "tank", bus="bus", e_nom=10, spin_max=5)
    with pytest.raises(InputError, match=r"'tank'.*spin_max"):
        n.srpm.clear_market([Reserve("spin", 0)])


def test_an_unlimited_offer_counts_only_once_its_unit_is_built():
    n = one_bus(60, 100, marginal_cost=25, spin_max=np.inf, build_year=2035, lifetime=30)
    n.add("Generator", "old", bus="bus", p_nom=90, marginal_cost=30, spin_max=90, spin_cost=1)
    n.investment_periods = [2030, 2040]
    reserve = n.srpm.clear_market([Reserve("spin", 10)]).reserve["spin"]
    assert reserve.to_numpy() == close_to(np.array([[0, 10], [10, 0]]))
