"""Generator contingencies and deliverability, in cases worked out by hand."""

import numpy as np
import pytest

from pypsa_srpm import InputError
from pypsa_srpm.market import (
    Deliverability,
    Reserve,
)
from tests.checks import close_to
from tests.market.cases import first_row, two_buses


class TestContingencies:
    @pytest.mark.slow
    def test_a_critical_generator_is_paid_caiso_s_price(self):
        m = two_buses().srpm.clear_market(generator_contingencies=["G2"])
        assert first_row(m.dispatch) == close_to([1000 / 3, 400, 200 / 3])
        assert first_row(m.bus_price) + first_row(m.generator_price) == close_to(
            [20, 50, 20, 30, 50]
        )
        assert m.settlement.tolist() == close_to([40_000, 0, 22_000, 18_000])
        assert m.lmp_shortfall == close_to(8_000)
        parts = [value for part in m.price_components.values() for value in first_row(part)]
        assert parts == close_to([50, 50, 0, 0, -30, 0])

    @pytest.mark.slow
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
        assert first_row(m.dispatch) == close_to([1000 / 3, 400, 200 / 3, 0])

    @pytest.mark.slow
    def test_a_unit_is_committed_where_its_response_relieves_the_line(self):
        n = two_buses()
        n.loads["p_set"] = 650.0
        n.generators.loc["G3", ["committable", "stand_by_cost", "up_time_before"]] = [True, 1.0, 0]
        m = n.srpm.clear_market(generator_contingencies=["G2"])
        assert first_row(m.dispatch) + first_row(m.commitment) == close_to([250, 400, 0, 1, 1, 1])
        assert m.objective == close_to(9_001)

    @pytest.mark.slow
    def test_a_unit_is_committed_where_no_other_would_respond(self):
        n = two_buses()
        n.loads["p_set"] = 300.0
        off = ["committable", "stand_by_cost", "up_time_before"]
        n.generators.loc[["G1", "G3"], off] = [[True, 1.0, 0], [True, 2.0, 0]]
        assert n.srpm.clear_market(generator_contingencies=["G2"]).objective == close_to(3_001)

    @pytest.mark.slow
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

    @pytest.mark.slow
    def test_deliverability_refuses_a_unit_of_unknown_size(self):
        n, rule = two_buses(), Deliverability("spin", {"all": ["A", "B"]})
        n.generators[["spin_max", "p_nom_extendable"]] = [100.0, True]
        with pytest.raises(InputError, match="no generator may be extendable"):
            n.srpm.clear_market([Reserve("spin", 50)], deliverability=rule)

    @pytest.mark.slow
    def test_reserve_must_be_deliverable(self):
        n = two_buses()
        n.generators[["spin_max", "spin_cost"]] = [[1000, 1], [0, 0], [500, 6]]
        reserves, zones = [Reserve("spin", 500)], {"west": ["A"], "east": ["B"]}
        assert first_row(n.srpm.clear_market(reserves).reserve["spin"]) == close_to([500, 0, 0])
        m = n.srpm.clear_market(reserves, deliverability=Deliverability("spin", zones))
        assert first_row(m.reserve["spin"]) == close_to([200, 0, 300])
        assert first_row(m.reserve_price["spin"][["G1", "G3"]]) == close_to([1, 6])

    @pytest.mark.parametrize("argument", ["generator_contingencies", "branch_contingencies"])
    @pytest.mark.slow
    def test_an_unknown_name_is_refused(self, argument):
        with pytest.raises(InputError, match=f"{argument} lists 'nothing'"):
            two_buses().srpm.clear_market(**{argument: ["nothing"]})
