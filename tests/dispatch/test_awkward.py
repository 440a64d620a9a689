"""The kernel against the linopy reference, on degenerate and on badly scaled networks."""

import numpy as np
import pandas as pd
import pytest

from tests.awkward import awkward
from tests.checks import METHODS, assert_agree, by_every_call, close_to, solve
from tests.networks import VOLL, empty, one_bus


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


def by_both(n, penalty):
    options = {"samples": 3, "fresh_samples": 0, "workers": 1, "penalty": penalty}
    return [n.srpm.auction(method=method, **options) for method in METHODS]


@pytest.mark.parametrize(
    "seed", seeds([20, 144], [*range(20), 58, 120, 138, 154, 178, 210, 284, 420, 480, 668])
)
def test_degenerate_networks_give_the_same_result(seed):
    n, penalty = awkward(seed, badly_scaled=False, offers=seed % 8 >= 6)
    # In a long horizon, storage may keep any of its optimal dispatches.
    assert_agree(*by_both(n, penalty), dispatch=len(n.snapshots) <= 12)


@pytest.mark.parametrize("seed", seeds([105], [*range(20), 71, 287, 375, 593, 807, 1035, 1847]))
def test_badly_scaled_networks_give_the_same_cost(seed):
    n, penalty = awkward(seed, badly_scaled=True, offers=seed % 8 >= 6)
    results = by_both(n, penalty)
    # Solvers meet a limit only to some 1e-7 MW, which is worth much where its price is high.
    hours = n.snapshot_weightings["objective"].sum()
    of_limits = 1e-6 * results[0].flowgates["value"].sum()
    slack = of_limits + 1e-5 * hours * (n.loads["voll"].max() + (penalty or 0))
    assert results[0].objective == pytest.approx(results[1].objective, rel=1e-6, abs=slack)
    for result in results:
        paid, *received = result.settlement
        assert paid == pytest.approx(sum(received), rel=1e-6, abs=slack)


@by_every_call
def test_lines_that_a_solver_left_at_dust_do_not_make_a_grid_infeasible(call):
    """All that can reach the load is the link's 0.001 MW, and dust."""
    n = empty()
    n.add("Bus", list("abcdefg"))
    lines = pd.DataFrame(
        {
            "bus0": list("abbddacccdcf"),
            "bus1": list("bcdegfddeffc"),
            "x": [0.01, 0.0012, 9.3, 0.018, 0.007, 9.4, 0.0023, 0.0023, 80, 18.8, 80, 0.0026],
            "s_nom": [140, 90, 80, 0, 90.000001, 120, 70.000001, 70.000001, 1e-6, 1e-9, 30, 40],
            "contingency": [False, False, True, False, False, True] + [False] * 4 + [True, False],
        }
    ).rename(index=str)
    n.add("Line", lines.index, s_emergency_pu=1.2, **lines)
    n.add("Generator", "plant", bus="c", p_nom=40.0000001)
    n.add("Load", "town", bus="e", p_set=50.0, voll=1.0)
    n.add("Link", "cable", bus0="e", bus1="d", p_nom=0.001, p_min_pu=-1.0)
    storage = {"p_nom": [0.0, 60.0], "inflow": [10.0, 0.0], "efficiency_store": [0.95, 0.5]}
    n.add(
        "StorageUnit", ["lake", "battery"], bus=["d", "g"], cyclic_state_of_charge=True, **storage
    )
    assert solve(n, call).objective == pytest.approx(50, abs=0.0011)


@by_every_call
@pytest.mark.parametrize("component", ["Generator", "Link", "Line"])
@pytest.mark.slow
def test_any_share_of_an_infinite_capacity_is_infinite(call, component):
    n = one_bus(10)
    n.add("Bus", "far")
    ends = {"bus0": "far", "bus1": "bus"}
    share = dict.fromkeys(["Generator", "Link", "Line"], 1.0) | {component: 1e-8}
    n.add("Generator", "grid", bus="far", p_nom=np.inf, p_max_pu=share["Generator"])
    if component == "Line":
        n.add("Line", "tie", **ends, x=0.1, s_nom=np.inf, s_max_pu=share["Line"])
    else:
        n.add("Link", "tie", **ends, p_nom=np.inf, p_max_pu=share["Link"])
    assert solve(n, call).objective == close_to(0)


def test_a_network_in_watts_gets_a_warning():
    result = one_bus(2e9, np.inf).srpm.assess()
    assert "convert it to MW" in result.run["cautions"]


@by_every_call
def test_unbuilt_storage_earns_nothing_where_given_energy_meets_all_load(call):
    n = one_bus(15.8)
    n.add("Store", "tank", bus="bus", e_nom=206, e_initial=103)
    offer = {"p_nom_extendable": True, "capital_cost": VOLL / 20}
    n.add("StorageUnit", "battery", bus="bus", max_hours=100, efficiency_store=0.95, **offer)
    assert solve(n, call).rcp["StorageUnit", "battery"] == close_to(0)
