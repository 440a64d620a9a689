"""Imported piecewise costs keep their slopes. The right values are worked out by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError, add_piecewise_costs, from_matpower, from_pandapower
from pypsa_srpm.market import Reserve

RISING = [0, 0, 60, 720, 100, 2400]  # 12, then 42
FALLING = [0, 0, 60, 2400, 100, 2800]  # 40, then 10
FLAT = [0, 0, 50, 1500, 100, 3000]  # 30
BID = [-50, -1400, -20, -1100, 0, 0]  # 55 for the first 20 MW taken, then 10


@pytest.fixture
def case(tmp_path):
    def case(demands, *units):
        """One bus, with units of (PMIN, PMAX, points)."""
        gen = ";".join(f"1 0 0 0 0 1 100 1 {high} {low}" for low, high, _ in units)
        cost = ";".join(f"1 0 0 3 {' '.join(map(str, points))}" for *_, points in units)
        (tmp_path / "c.m").write_text(
            "mpc.baseMVA = 100; mpc.bus = [1 3 1 0 0 0 1 1 0 110]; mpc.branch = [];"
            f"mpc.gen = [{gen}]; mpc.gencost = [{cost}];"
        )
        n = from_matpower(tmp_path / "c.m")
        n.set_snapshots(range(len(demands)))
        n.loads_t["p_set"]["load 1"] = np.array(demands, float)
        n.generators["p_set"] = np.nan
        return n

    return case


def assert_market(n, prices, cost):
    market = n.srpm.clear_market()
    assert market.bus_price.to_numpy().ravel() == pytest.approx(prices)
    assert market.objective == pytest.approx(cost)
    return market


def test_a_rising_cost_sets_the_price_by_segment(case):
    n = case([45, 80], (0, 100, RISING))
    n.snapshot_weightings["objective"] = [1.0, 2.0]
    market = assert_market(n, [12, 42], 540 + 2 * 1560)
    assert market.participants["cost"].to_dict() == pytest.approx({("Generator", "gen 1"): 3660})


@pytest.mark.slow
def test_a_falling_cost_is_not_made_convex(case):
    n = case([50, 95], (0, 100, FALLING), (0, 100, FLAT))
    assert_market(n, [30, 10], 1500 + 2750)


@pytest.mark.slow
def test_a_committable_unit_pays_its_curve_only_while_on(case):
    n = case([10, 45], (20, 100, [20, 500, 50, 800, 100, 2800]), (0, 100, FLAT))
    assert_market(n, [30, 10], 300 + 750)


@pytest.mark.slow
def test_a_dispatchable_load_bids_by_segment(case):
    n = case([10, 90], (0, 100, RISING), (-50, 0, BID))
    assert_market(n, [12, 55], (360 - 1100) + (2400 - 550))


@pytest.mark.slow
def test_reserve_on_a_curve_costs_what_it_gives_up(case):
    n = case([55], (0, 60, RISING), (0, 100, FLAT))
    n.generators["spin_max"] = [60.0, 0.0]
    market = n.srpm.clear_market([Reserve("spin", 20)])
    assert market.objective == pytest.approx(40 * 12 + 15 * 30)


@pytest.mark.slow
def test_curves_survive_scenarios_files_and_a_change_of_marginal_cost(case, tmp_path):
    n = case([80], (0, 100, RISING))
    n.generators["marginal_cost"] += 5
    n.add("Generator", "later", bus="1", p_nom=1, marginal_cost=99)
    n.generators["source_table"] = n.generators["source_table"].fillna("")
    n.set_scenarios({"a": 0.25, "b": 0.75})
    n.loads_t["p_set"].loc[:, ("b", "load 1")] = 45.0
    n.export_to_netcdf(tmp_path / "n.nc")
    assert_market(pypsa.Network(tmp_path / "n.nc"), [47, 17], 0.25 * 1960 + 0.75 * 765)


@pytest.mark.slow
def test_pypsa_follows_the_curves_when_asked(case):
    n = case([45, 80, 170], (0, 100, RISING), (0, 100, FLAT))
    n.optimize(n.snapshots[1:], extra_functionality=add_piecewise_costs)
    assert n.objective == pytest.approx((720 + 600) + (1140 + 3000))
    assert n.buses_t["marginal_price"]["1"][1:].tolist() == pytest.approx([30, 42])

    n.srpm.optimize(samples=1, extra_functionality=add_piecewise_costs)
    assert n.objective == pytest.approx(540 + 1320 + 4140)


@pytest.mark.slow
def test_clustering_keeps_units_with_curves_apart(case):
    n = case([100, 150], (0, 100, RISING), (0, 100, RISING))
    clustered = n.cluster.spatial.cluster_by_busmap(
        pd.Series({"1": "a"}), aggregate_generators_weighted=True
    )
    assert_market(clustered, [12, 42], 1200 + 1440 + 30 * 42)


def test_what_is_no_curve_is_said_or_refused(case, caplog):
    n = case([45], (0, 100, [0, 0, 0, 500, 100, 2400]), (0, 100, RISING))
    assert "straight line through its ends: gencost 1." in caplog.text
    n.generators["curve_cost2"] = np.nan
    with pytest.raises(InputError, match=r"'gen 2'.*both a power and a cost"):
        n.srpm.clear_market()


@pytest.fixture
def net():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, 10, max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 60, 12], [60, 100, 42]])
    pp.create_load(net, 1, 90)
    return net


@pytest.mark.slow
def test_prices_are_those_of_pandapower(net):
    pp = pytest.importorskip("pandapower")
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 5], [10, 20, 35], [20, 50, 70]])
    n = from_pandapower(net)
    pp.rundcopp(net)
    market = n.srpm.clear_market()
    assert market.bus_price.iloc[0].tolist() == pytest.approx(net.res_bus["lam_p"], rel=1e-5)
    assert market.objective == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.slow
def test_storage_and_dc_lines_are_priced_in_their_own_direction(net):
    pp = pytest.importorskip("pandapower")
    pp.create_storage(net, 1, 0, 100, soc_percent=50, min_p_mw=-20, max_p_mw=20)
    pp.create_pwl_cost(net, 0, "storage", [[-20, -5, -50], [-5, 20, -20]])
    assert_market(from_pandapower(net), [42, 42], 720 + 25 * 42 + 5 * 20)

    net.storage["in_service"] = net.line["in_service"] = False
    pp.create_dcline(net, 1, 0, -1, 0, 0, 1, 1, max_p_mw=100)
    pp.create_pwl_cost(net, 0, "dcline", [[-100, -50, -7], [-50, 0, -2]])
    assert_market(from_pandapower(net), [42, 49], 720 + 30 * 42 + 50 * 2 + 40 * 7)
