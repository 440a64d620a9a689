"""What must hold in any market, checked on random systems and on public cases."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pypsa_srpm
from pypsa_srpm.lp.other_solvers import solve_through_linopy
from pypsa_srpm.market import LargestUnits, LoadShare, Reserve, Variability
from tests.checks import close_to
from tests.peers import split_lossy_links
from tests.public import public
from tests.systems import random_system

CASES = [(0, "storage"), (1, "links", "flowgates"), (2, "storage", "periods")]
on_every_system = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case[1:]))
SHARE, FIXED, PENALTY = 0.04, 14.0, 900.0


def system(seed, *features):
    n, rng = random_system(seed, *features, steps=6), np.random.default_rng(seed)
    for attribute, (low, high) in {
        "marginal_cost": (10, 80),
        "spin_cost": (1, 9),
        "reg_cost": (3, 12),
        "spin_max": (10, 30),
        "reg_max": (5, 15),
    }.items():
        n.generators[attribute] = rng.uniform(low, high, len(n.generators))
    n.lines["s_emergency_pu"] = 1.1
    return n


@cache
def cleared(case):
    n = system(*case)
    reserves = [
        Reserve("reg", Variability(load=0.02, generators={"coal": 0.01}), direction="both"),
        Reserve("reg", LoadShare(SHARE), direction="both", buses=["c", "d"]),
        Reserve("spin", LargestUnits(1), accepts=["reg"], penalty=PENALTY),
        Reserve("spin", FIXED, accepts=["reg"], buses=["c"], penalty=PENALTY),
    ]
    return n, n.srpm.clear_market(reserves, ["gas"], ["bc"])


def weights(n):
    hours = n.snapshot_weightings["objective"]
    return (
        hours.mul(n.investment_period_weightings["objective"], level=0) if len(n.periods) else hours
    )


@on_every_system
@pytest.mark.slow
def test_at_its_prices_no_generator_would_choose_another_dispatch(case):
    n, m = cleared(case)
    # An energy limit ties a unit's snapshots together, which this check does not follow.
    for name, unit in n.generators[np.isinf(n.generators["e_sum_max"])].iterrows():
        for snapshot in n.snapshots[m.commitment[name] == 1]:
            tables = m.generator_price, m.reserve_price["spin"], m.reserve_price["reg"]
            margin = [t.loc[snapshot, name] for t in tables] - unit[
                ["marginal_cost", "spin_cost", "reg_cost"]
            ].to_numpy(float)
            bounds = [(0, None), (0, unit["spin_max"]), (0, unit["reg_max"])]
            best = linprog(-margin, [[1, 1, 1], [-1, 0, 1]], [unit["p_nom"], 0], bounds=bounds)
            given = [
                t.loc[snapshot, name] for t in (m.dispatch, m.reserve["spin"], m.reserve["reg"])
            ]
            assert margin @ given == pytest.approx(-best.fun, rel=1e-6, abs=1e-2)


@on_every_system
@pytest.mark.slow
def test_a_load_is_shed_only_at_its_voll(case):
    n, m = cleared(case)
    margin = m.load_price - n.loads["voll"]
    assert (margin[m.shed > 1e-6].fillna(0) > -1e-3).all(axis=None)
    assert (margin[m.shed < n.loads_t["p_set"] - 1e-6].fillna(0) < 1e-3).all(axis=None)


@on_every_system
@pytest.mark.slow
def test_the_settlement_balances_and_the_uplift_is_the_theorems(case):
    n, m = cleared(case)
    payments, uplift, receipts, rent = m.settlement
    assert payments + uplift == close_to(receipts + rent)
    served = (n.loads_t["p_set"] - m.shed).sum(axis=1)
    unpaid = -m.reserve_shortage + [0, 0, 0, FIXED]
    unpaid["reg"] = 3 * np.sqrt(0.02 * served + 0.01 * m.dispatch["coal"]) / 2
    expected = weights(n) @ (m.requirement_price * unpaid)
    assert expected.abs().sum() > 0
    assert m.uplift.to_dict() == pytest.approx(expected.to_dict(), rel=1e-6, abs=1e-2)
    assert (m.reserve_price["reg"] >= m.reserve_price["spin"] - 1e-6).all(axis=None)
    assert sum(m.price_components.values()).to_numpy() == close_to(m.bus_price.to_numpy())


def ample(*case):
    n = system(*case)
    n.add(
        "Generator",
        n.loads.index,
        bus=n.loads["bus"],
        p_nom=100,
        marginal_cost=200 + np.arange(len(n.loads)),
    )
    return n


@pytest.mark.slow
def test_without_reserves_cost_and_prices_are_pypsa_s():
    n = ample(3, "storage", "links")
    n.generators["ramp_limit_up"] = 0.3
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["coal", "carrier"] = "coal"
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=200)
    m, ours = n.srpm.clear_market(), n.copy()
    ours.srpm.optimize()
    split_lossy_links(n)
    n.optimize(include_objective_constant=False, solver_options={"output_flag": False})
    assert [m.objective, ours.objective] == close_to([n.objective] * 2)
    for prices in (m.bus_price, ours.buses_t.marginal_price):
        assert prices.to_numpy() == close_to(n.buses_t.marginal_price[prices.columns].to_numpy())
    assert 0 > m.uplift.item() == close_to(200 * n.global_constraints["mu"].item())


@pytest.mark.slow
def test_branch_contingencies_cost_what_pypsa_says(monkeypatch):
    n = ample(4).copy()
    n.lines["s_emergency_pu"] = np.nan
    free, secure = n.srpm.clear_market(), n.srpm.clear_market(branch_contingencies=n.lines.index)
    monkeypatch.setattr("pypsa_srpm.market.clearing.solve", solve_through_linopy)
    by_linopy = n.srpm.clear_market(
        branch_contingencies=n.lines.index, solver_options={"output_flag": False}
    )
    n.optimize.optimize_security_constrained(
        model_kwargs={"include_objective_constant": False}, solver_options={"output_flag": False}
    )
    assert [secure.objective, by_linopy.objective] == close_to([n.objective] * 2)
    assert secure.objective > 1.01 * free.objective
    assert secure.price_components["contingency"].abs().max(axis=None) > 1


@pytest.mark.parametrize("case", ["5_pjm", "73_ieee_rts", "118_ieee", "500_goc", "2000_goc"])
@pytest.mark.slow
def test_the_dc_objectives_of_pglib(case):
    """They are given to five digits, for a susceptance of x / (r² + x²) and without taps."""
    name = f"pglib_opf_case{case}"
    published = pd.read_csv(public("pglib/dc_objectives.csv"), index_col=0).iloc[:, -1][name]
    n = pypsa_srpm.from_matpower(public(f"pglib/{name}.m"))
    for branches in (n.lines, n.transformers):
        branches["x"] += branches["r"] ** 2 / branches["x"]
    n.transformers["tap_ratio"] = 1.0
    always = n.generators.query("active")["stand_by_cost"].sum()
    n.generators["committable"] = False
    assert n.srpm.clear_market().objective + always == pytest.approx(published, rel=5e-5)
