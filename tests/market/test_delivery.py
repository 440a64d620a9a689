"""Reserve counts only where it can be delivered, in cases worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError, InputError
from pypsa_srpm.market import DemandCurve, LargestUnits, LoadShare, Reserve, Variability
from tests.checks import close_to
from tests.market.cases import first_row
from tests.networks import VOLL, empty, one_bus


def slow_and_quick(demand, **plant):
    """Reserve is free from `plant`, which ramps 60 MW an hour, and costs 5 from `quick`."""
    offers = {"spin_max": 500, "reg_max": 500}
    ramps = {"ramp_limit_up": 0.06, "ramp_limit_down": 0.03}
    hours = [1] * np.size(demand)
    n = one_bus(demand, 1000, hours, marginal_cost=10, **offers, **ramps, **plant)
    costs = {"marginal_cost": 50, "spin_cost": 5, "reg_cost": 5}
    n.add("Generator", "quick", bus="bus", p_nom=1000, **offers, **costs)
    return n


class TestRamps:
    @pytest.mark.parametrize(
        "plant",
        [
            {},
            pytest.param({"committable": True}, marks=pytest.mark.slow),
            pytest.param(
                {"p_nom_extendable": True, "p_nom_min": 1000, "p_nom_max": 1000},
                marks=pytest.mark.slow,
            ),
        ],
    )
    def test_the_products_share_the_ramp(self, plant):
        m = slow_and_quick(400, **plant).srpm.clear_market(
            [Reserve("spin", 50), Reserve("reg", 50)]
        )
        assert first_row(m.reserve["spin"] + m.reserve["reg"]) == close_to([60, 40])
        assert first_row(m.requirement_price) == close_to([5, 5])

    @pytest.mark.slow
    def test_a_quicker_product_gets_its_part_of_the_ramp(self):
        n = slow_and_quick(400)
        n.generators.loc["quick", "reg_cost"] = 6
        reg = Reserve("reg", 50, response_time=1 / 12)
        m = n.srpm.clear_market([Reserve("spin", 50, response_time=1 / 4), reg])
        assert first_row(m.reserve["reg"]) + first_row(m.reserve["spin"]) == close_to(
            [5, 45, 10, 40]
        )

    @pytest.mark.slow
    def test_reserve_gets_what_the_schedule_leaves(self):
        m = slow_and_quick([400, 440, 420]).srpm.clear_market([Reserve("spin", 100)])
        assert m.reserve["spin"]["plant"].tolist() == close_to([60, 20, 60])
        # A MW more in the second hour takes a MW of free reserve, and one in the first gives it.
        assert m.bus_price["bus"].tolist() == close_to([5, 15, 10])

    @pytest.mark.slow
    def test_downward_reserve_takes_the_downward_ramp(self):
        down = Reserve("spin", 100, direction="down", penalty=2)
        m = slow_and_quick([400, 390]).srpm.clear_market([down])
        assert m.reserve["spin"]["plant"].tolist() == close_to([30, 20])

    @pytest.mark.slow
    def test_a_bid_gives_upward_reserve_by_ramping_down(self):
        n = one_bus(10, 1000, marginal_cost=10)
        ramps = {"ramp_limit_up": 0.5, "ramp_limit_down": 0.2}
        n.add("Generator", "bid", bus="bus", p_nom=100, sign=-1, marginal_cost=-90, **ramps)
        n.generators["spin_max"] = [0, 100]
        m = n.srpm.clear_market([Reserve("spin", 100, penalty=3)])
        assert first_row(m.reserve["spin"]) == close_to([0, 20])


def with_peakers(demand, **locked):
    n = one_bus(demand, 250, [1] * len(demand), marginal_cost=10)
    peaker = {"bus": "bus", "p_nom": 100, "committable": True, "p_min_pu": 0.5, "fast_max": 100}
    peaker |= {"up_time_before": 0, "down_time_before": 1}
    n.add("Generator", "cheap", **peaker | {"marginal_cost": 60, "fast_cost": 3} | locked)
    n.add("Generator", "dear", **peaker, marginal_cost=900, fast_cost=7)
    return n


class TestStarts:
    FAST = Reserve("fast", 80, spinning=False)

    def test_a_unit_that_must_stay_down_holds_none(self):
        m = with_peakers([200] * 4, min_down_time=3).srpm.clear_market([self.FAST])
        assert m.reserve["fast"]["cheap"].tolist() == close_to([0, 0, 80, 80])
        assert m.requirement_price["fast"].tolist() == close_to([7, 7, 3, 3])

    @pytest.mark.slow
    def test_nor_does_one_that_has_just_shut_down(self):
        n = with_peakers([350, 200, 200, 200], min_down_time=2, down_time_before=2)
        m = n.srpm.clear_market([self.FAST])
        assert m.commitment["cheap"].tolist() == [1, 0, 0, 0]
        assert m.reserve["fast"]["cheap"].tolist() == close_to([0, 0, 0, 80])

    @pytest.mark.slow
    def test_a_start_gives_at_most_its_ramp(self):
        m = with_peakers([200], ramp_limit_start_up=0.6).srpm.clear_market([self.FAST])
        assert first_row(m.reserve["fast"]) == close_to([0, 60, 20])


def two_islands():
    """Reserve costs 1 beside a load of 300 MW, and 4 beside one of 100 MW."""
    n = empty([1, 1])
    n.add("Bus", ["main", "isle", "empty"])
    n.add("Load", ["main", "isle"], bus=["main", "isle"], p_set=[300, 100], voll=VOLL)
    offers = {"p_nom": 1000, "marginal_cost": 10, "spin_max": 1000, "num_units": 11}
    n.add("Generator", n.buses.index, bus=n.buses.index, spin_cost=[1, 4, 0], **offers)
    return n


class TestIslands:
    @pytest.mark.parametrize(
        ("requirement", "held"),
        [
            (40, [30, 10]),
            *(
                pytest.param(*case, marks=pytest.mark.slow)
                for case in [
                    (LoadShare(0.1), [30, 10]),
                    (LargestUnits(1), [30, 10]),
                    (DemandCurve([40, 80], [9, 2]), [60, 10]),
                    (Variability(load=3), [90, 3 * np.sqrt(300)]),
                ]
            ),
        ],
    )
    def test_each_holds_its_own(self, requirement, held, caplog):
        m = two_islands().srpm.clear_market([Reserve("spin", requirement)])
        assert first_row(m.reserve["spin"]) == close_to([*held, 0])
        assert m.settlement.iloc[:2].sum() == close_to(m.settlement.iloc[2:].sum())
        assert "2 islands" in caplog.text

    @pytest.mark.parametrize("component", ["Line", "Link"])
    @pytest.mark.slow
    def test_they_are_one_while_a_branch_joins_them(self, component):
        n = two_islands()
        size = {"s_nom": 50, "x": 0.1} if component == "Line" else {"p_nom": 50}
        n.add(component, "tie", bus0="main", bus1="isle", **size)
        n.c[component].dynamic["available"] = pd.DataFrame({"tie": [1.0, 0.0]}, n.snapshots)
        m = n.srpm.clear_market([Reserve("spin", 40)])
        assert m.reserve["spin"].to_numpy() == close_to(np.array([[40, 0, 0], [30, 10, 0]]))
        assert m.requirement_price["spin"].tolist() == close_to([1, (3 * 1 + 4) / 4])

    @pytest.mark.slow
    def test_the_one_that_falls_short_is_named(self):
        n = two_islands()
        n.generators.loc["isle", "spin_max"] = 4
        with pytest.raises(InfeasibleError, match="6 MW short in the island of bus 'isle'"):
            n.srpm.clear_market([Reserve("spin", 40)])


@pytest.mark.slow
def test_requirements_go_by_their_labels():
    north = Reserve("spin", 20, buses=["main"], label="north")
    m = two_islands().srpm.clear_market([north, Reserve("spin", 5, buses=["isle"])])
    assert m.requirement_price.iloc[0].to_dict() == close_to({"north": 1, "spin 2": 4})
    assert m.uplift.to_dict() == close_to({"north": 2 * 20, "spin 2": 2 * 20})
    with pytest.raises(InputError, match="Two requirements are called 'north'"):
        two_islands().srpm.clear_market([north, north])
