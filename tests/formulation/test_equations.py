"""The reference model, against equations 19 to 24 written out as dense matrices for SciPy."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from pypsa_srpm.examples import three_bus
from tests.checks import close_to
from tests.formulation.models import solve
from tests.networks import add_offer, empty

BUSES = list("abcd")
BUS0, BUS1 = [0, 1, 2, 3, 0], [1, 2, 3, 0, 2]


def random_auction(seed):
    """The paper's symbols, with one offer and one load at each bus, over five snapshots."""
    rng = np.random.default_rng(seed)
    demand = rng.uniform(20, 90, (5, 4))
    return SimpleNamespace(
        hours=rng.integers(1, 5, 5),
        c=rng.uniform(1_000, 40_000, 4),
        Y=rng.uniform(40, 160, 4),
        V=rng.uniform(4_000, 12_000, 4),
        L=demand,
        l=demand * rng.uniform(0.8, 1, 4),
        S_min=rng.uniform(0, 0.2, (5, 4)),
        S_max=rng.uniform(0.5, 1, (5, 4)),
        F=rng.uniform(8, 25, 5),
        x=rng.uniform(0.1, 0.3, 5),
    )


def network(a):
    n = empty(a.hours)

    def series(values):
        return pd.DataFrame(values, n.snapshots, BUSES)

    n.add("Bus", BUSES)
    ends = {"bus0": np.take(BUSES, BUS0), "bus1": np.take(BUSES, BUS1)}
    n.add("Line", list("12345"), **ends, x=a.x, s_nom=a.F)
    n.add("Load", BUSES, bus=BUSES, p_set=series(a.L), voll=a.V)
    n.loads_t["shed_max"] = series(a.l)
    add_offer(n, BUSES, a.c, a.Y, bus=BUSES, p_min_pu=series(a.S_min), p_max_pu=series(a.S_max))
    return n


def solve_by_hand(a):
    """Return the objective, X, and the LSRP of eq. 38. The columns are X, p and u."""
    incidence = np.eye(4)[BUS0] - np.eye(4)[BUS1]
    per_angle = incidence / a.x[:, None]
    ptdf = np.kron(np.eye(5), per_angle @ np.linalg.pinv(incidence.T @ per_angle))
    total = np.kron(np.eye(5), np.ones(4))
    capacity, p, u = np.split(np.eye(44), [4, 24])
    capacity = np.tile(capacity, (5, 1))
    demand, rating = a.L.ravel(), np.tile(a.F, 5)
    flow_limits = [ptdf @ (p + u), -ptdf @ (p + u)]
    output_limits = [p - a.S_max.reshape(-1, 1) * capacity, a.S_min.reshape(-1, 1) * capacity - p]
    found = linprog(
        c=np.r_[a.c, np.zeros(20), np.outer(a.hours, a.V).ravel()],
        A_eq=total @ (p + u),
        b_eq=total @ demand,
        A_ub=np.vstack(flow_limits + output_limits),
        b_ub=np.r_[rating + ptdf @ demand, rating - ptdf @ demand, np.zeros(40)],
        bounds=[(0, y) for y in a.Y] + [(None, None)] * 20 + [(0, most) for most in a.l.ravel()],
    )
    upper, lower = -found.ineqlin.marginals[:50].reshape(2, -1)
    lsrp = total.T @ found.eqlin.marginals - ptdf.T @ (upper - lower)
    return found.fun, found.x[:4], lsrp.reshape(5, 4) / a.hours[:, None]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angles", [False, True])
def test_the_optimum_and_its_prices_are_the_paper_s(seed, angles):
    a = random_auction(seed)
    objective, accepted, lsrp = solve_by_hand(a)

    solved = solve(network(a), angles=angles)

    assert np.ptp(lsrp, axis=1).max() > 100  # the grid is congested
    assert solved.objective == close_to(objective)
    assert solved.chosen == close_to(accepted)
    assert solved.outcome.lsrp == close_to(lsrp)
    rcp = a.hours @ (a.S_max * lsrp.clip(min=0) - a.S_min * (-lsrp).clip(min=0))  # eq. 41
    assert a.hours @ solved.outcome.earnings == close_to(rcp)


def test_the_four_examples_of_the_paper():
    outcome = solve(three_bus()).outcome

    thousands = [[5, 10, 0], [10, 20, 0], [10, 30, -10], [10, 30, -10], [0, 0, 0]]
    assert outcome.lsrp == close_to(1_000 * np.array(thousands))
    assert outcome.cost == close_to([350_000, 400_000, 1_800_000, 1_900_000, 0])
    assert 0.1 * outcome.binding.rent.sum() == close_to(840_000)
    rcp = 0.1 * outcome.earnings.sum(axis=0)
    assert rcp == pytest.approx([2_917, 8_182, -76.92], rel=2e-4)  # as rounded in its table 2
