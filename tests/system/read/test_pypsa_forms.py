"""Inputs that PyPSA solves: weightings of 0, branches without circuits, and minimum energies."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError
from pypsa_srpm.market import Reserve
from pypsa_srpm.system.check.network import check_network
from tests.checks import by_both_methods, by_every_call, close_to, solve
from tests.networks import VOLL, add_offer, empty, one_bus

QUIET = {"log_to_console": False, "include_objective_constant": False}
OVERHEAD = "Al/St 240/40 4-bundle 380.0"


def metric(result, name):
    return result.metrics.loc[name, "value"]


def by_pypsa(n):
    """The least cost, where the load `town` can be shed."""
    peer = n.copy()
    share = peer.loads_t.p_set["town"] / 1000
    peer.add("Generator", "shed", bus="bus", p_nom=1000, p_max_pu=share, marginal_cost=VOLL)
    assert peer.optimize(**QUIET)[0] == "ok"
    return peer.objective


def weighted(objective, stores, generators=None, **plant):
    """50 MW of supply, which the second and fourth of five snapshots do not need."""
    n = one_bus([80, 30, 90, 20, 75], 50, hours=[1] * 5, **plant)
    weights = {"objective": objective, "stores": stores, "generators": generators or stores}
    n.snapshot_weightings[list(weights)] = np.array(list(weights.values()), float).T
    return n


def add_storage(n, kind):
    if kind == "StorageUnit":
        n.add(kind, "tank", bus="bus", p_nom=35, max_hours=2, standing_loss=0.1, inflow=1.0)
    elif kind == "Store":
        n.add(kind, "tank", bus="bus", e_nom=70, e_initial=10, standing_loss=0.1)
    else:
        n.add("Generator", "tank", bus="bus", p_nom=35, e_sum_max=40)


WEIGHTINGS = {
    "no length": ([2, 0, 0, 3, 1], [2, 0, 0, 3, 1]),
    "first and last": ([0, 1, 2, 3, 0], [0, 1, 2, 3, 0]),
    "warming up": ([0, 0, 2, 1, 3], [1, 1, 1, 1, 1]),
    "storage alone": ([2, 1, 3, 1, 1], [1, 1, 0, 1, 1]),
}


class TestWeightingOfZero:
    @by_every_call
    def test_the_snapshot_is_in_the_tables_and_counts_for_nothing(self, call, caplog):
        n = one_bus([65, 99, 55], 50, hours=[1, 1, 1], p_min_pu=0.9)
        n.snapshot_weightings.loc[:, :] = np.outer([3.0, 0.0, 2.0], np.ones(3))

        result = solve(n, call)

        figures = [metric(result, name) for name in ("eue", "lole", "lolf", "lole_days")]
        assert figures == close_to([3 * 15 + 2 * 5, 5, 1, 1])
        assert result.lsrp["bus"].tolist() == close_to([VOLL, 0, VOLL])
        assert n.srpm.lsrp.index.equals(n.snapshots)
        assert result.loads.loc["town", "peak"] == 65
        assert "weighting of 0 count for nothing" in caplog.text

    @pytest.mark.parametrize("weights", WEIGHTINGS.values(), ids=WEIGHTINGS)
    @pytest.mark.parametrize(
        "kind",
        ["Store", *(pytest.param(k, marks=pytest.mark.slow) for k in ("StorageUnit", "e_sum_max"))],
    )
    @pytest.mark.slow
    def test_storage_does_what_pypsa_lets_it(self, weights, kind):
        n = weighted(*weights)
        add_storage(n, kind)

        result = n.srpm.assess()

        assert result.objective == close_to(by_pypsa(n))
        assert metric(result, "eue") == close_to(result.objective / VOLL)
        paid, received, rent = result.settlement
        assert paid == close_to(received + rent)

    @by_both_methods
    @pytest.mark.slow
    def test_an_offer_earns_what_it_charges_while_nothing_counts(self, method):
        n = weighted([0, 0, 2, 0, 0], [1, 1, 1, 1, 1])
        n.generators["p_nom"] = 0.0
        n.add("Store", "tank", bus="bus", e_nom=500)
        add_offer(n, "offer", 700, 100)

        result = solve(n, method)

        assert result.objective == close_to(by_pypsa(n)) == 30 * 700
        assert result.rcp["Generator", "offer"] == close_to(700)

    @pytest.mark.slow
    @pytest.mark.parametrize("case", ["no length", "warming up"])
    def test_the_market_and_an_expansion_cost_what_pypsa_finds(self, case):
        n = weighted(*WEIGHTINGS[case], marginal_cost=7, spin_max=50, spin_cost=1)
        add_storage(n, "StorageUnit")
        add_offer(n, "offer", 900, 100, marginal_cost=20)
        cost = by_pypsa(n)

        market = n.srpm.clear_market()
        assert market.objective == close_to(cost)
        assert np.isfinite(market.bus_price).all(axis=None)
        paid, uplift, received, rent = market.settlement
        assert paid + uplift == close_to(received + rent)
        assert n.srpm.optimize(samples=1).objective == close_to(cost)
        n.srpm.optimize()
        assert n.model.objective.value == close_to(cost)

    def test_reserve_costs_nothing_there(self):
        n = weighted(*WEIGHTINGS["no length"], spin_max=50, spin_cost=2)
        n.generators["p_nom"] = 200.0
        assert n.srpm.clear_market([Reserve("spin", 10)]).objective == close_to(6 * 10 * 2)

    def test_outages_are_drawn_across_it(self):
        n = weighted(*WEIGHTINGS["no length"], forced_outage_rate=0.3, mttr=5, p_set=20.0)
        up = n.srpm.draw(200).to_numpy().reshape(200, 5)
        short = n.loads_t.p_set["town"].to_numpy() - 20 * up
        expected = (short @ n.snapshot_weightings["objective"].to_numpy()).mean()
        assert metric(n.srpm.assess(samples=200), "eue") == close_to(expected)

    def test_what_cannot_be_read_is_named(self):
        with pytest.raises(InputError, match="none counts"):
            weighted([0] * 5, [1] * 5).srpm.assess()
        with pytest.raises(InputError, match=r"snapshot_weightings\.stores = -1"):
            weighted([1] * 5, [1, 1, -1, 1, 1]).srpm.assess()


def corridor(component, **planned):
    """60 MW of a branch that is built, beside one without circuits, for 100 MW of load."""
    n = empty()
    n.add("Bus", ["dam", "bus"], v_nom=380)
    n.add("Generator", "plant", bus="dam", p_nom=300, marginal_cost=1)
    n.add("Load", "town", bus="bus", p_set=pd.Series(100.0, n.snapshots), voll=VOLL)
    n.add("Line", "built", bus0="dam", bus1="bus", type=OVERHEAD, length=50, s_nom=60)
    kind = (
        {"type": OVERHEAD, "length": 50} if component == "Line" else {"type": "160 MVA 380/110 kV"}
    )
    n.add(component, "planned", bus0="dam", bus1="bus", num_parallel=0, **kind, **planned)
    return n


class TestWithoutCircuits:
    @pytest.mark.parametrize(
        ("component", "planned"),
        [
            ("Line", {}),
            ("Line", {"s_nom": 500}),
            ("Line", {"s_nom_extendable": True, "capital_cost": 1}),
            ("Transformer", {}),
        ],
    )
    @pytest.mark.slow
    def test_it_neither_carries_nor_blocks(self, component, planned, caplog):
        n = corridor(component, **planned)
        assert metric(n.srpm.auction(), "eue") == close_to(40)
        assert "'planned': num_parallel is 0" in caplog.text
        assert n.srpm.clear_market().objective == close_to(60 + 40 * VOLL)
        assert check_network(n, VOLL).errors == []

    @pytest.mark.slow
    def test_an_expansion_agrees_with_pypsa_and_leaves_it_active(self):
        n = corridor("Line")
        add_offer(n, "offer", 500, 100)
        assert n.copy().srpm.optimize(samples=1).objective == close_to(by_pypsa(n))
        n.srpm.optimize()
        assert n.lines["active"].all()
        assert n.lines_t.p0["built"].item() == close_to(60)
        assert metric(n.srpm.assess(capacity="p_nom"), "eue") == close_to(40)

    def test_a_network_that_pypsa_has_solved_is_read(self):
        n = corridor("Line")
        n.calculate_dependent_values()
        assert np.isinf(n.lines.loc["planned", "x"])
        assert metric(n.srpm.assess(), "eue") == close_to(40)

    @pytest.mark.slow
    def test_it_may_be_built_in_one_scenario(self):
        n = corridor("Line", s_nom=60)
        n.set_scenarios({"late": 0.25, "on time": 0.75})
        n.lines.loc[("on time", "planned"), "num_parallel"] = 1
        assert metric(n.srpm.assess(), "eue") == close_to(10)
        assert n.srpm.clear_market().objective == close_to(90 + 10 * VOLL)


class TestMinimumEnergy:
    @pytest.mark.slow
    def test_it_binds_in_operation_and_not_under_outages(self, caplog):
        n = one_bus([60, 20], 25, hours=[1, 1], marginal_cost=1)
        n.add("Generator", "biomass", bus="bus", p_nom=30, marginal_cost=50, e_sum_min=45)

        assert metric(n.srpm.assess(), "eue") == close_to(5)
        assert "minimum energies (e_sum_min)" in caplog.text
        assert n.srpm.clear_market().objective == close_to(by_pypsa(n))

    def test_demand_that_is_modelled_so_is_named(self):
        n = one_bus(10, 50)
        n.add("Generator", "smelter", bus="bus", p_nom=30, sign=-1, e_sum_min=20)
        assert "'smelter'" in n.srpm.assess().run["cautions"]


@pytest.mark.parametrize(
    ("step", "weightings", "words"),
    [
        ("15min", {}, "0.25 h apart, but each counts as one hour, as its objective and stores"),
        ("15min", {"objective": 0.25}, "as its stores weighting is 1"),
        ("3h", {}, "3 h apart"),
        ("15min", {"objective": 0.25, "stores": 0.25}, None),
        ("3h", {"objective": 3.0}, None),
        ("h", {}, None),
    ],
)
def test_weightings_that_look_forgotten_are_pointed_out(step, weightings, words):
    n = empty()
    n.set_snapshots(pd.date_range("2031-03-03", periods=4, freq=step))
    n.snapshot_weightings[list(weightings)] = list(weightings.values())
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=15, voll=VOLL)
    n.add("Generator", "plant", bus="bus", p_nom=5)
    result = n.srpm.assess()
    assert metric(result, "eue") == close_to(40 * weightings.get("objective", 1))
    assert words in result.run["cautions"] if words else "cautions" not in result.run
