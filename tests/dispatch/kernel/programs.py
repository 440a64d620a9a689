"""Random linear programs, and their solutions by HiGHS and PIQP."""

from dataclasses import dataclass, replace

import numpy as np
import piqp
import pytest
from scipy.optimize import linprog

from pypsa_srpm.dispatch.kernel.sparse.program import add_column, add_term, close_row, new_program

KINDS = ("generic", "degenerate", "badly scaled")


def seeds(quick, slow):
    """So many seeds for `make test`, and so many more for `make test-slow`."""
    more = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))
    return pytest.mark.parametrize("seed", [*range(quick), *more])


@dataclass(frozen=True)
class LP:
    """Minimise cost x, with low <= matrix x <= high and lower <= x <= upper."""

    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    feasible: np.ndarray  # a point

    def first_rows(self, count):
        rows = slice(count)
        return replace(self, matrix=self.matrix[rows], low=self.low[rows], high=self.high[rows])


def random_lp(seed, kind="generic", rows=12, columns=30, density=0.3):
    """A feasible program. A third of its rows are equations, and some columns are fixed or free."""
    rng = np.random.default_rng(seed)

    def draw(low, high, size):
        values = rng.uniform(low, high, size)
        return values.round() if kind == "degenerate" else values

    matrix = draw(-1.5, 1.5, (rows, columns)) * (rng.random((rows, columns)) < density)
    if kind == "degenerate":
        matrix[-1] = matrix[0] + matrix[3]  # a dependent equation
    lower = draw(-3, 1, columns)
    upper = lower + draw(0, 4, columns) * (rng.random(columns) < 0.9)
    cost = draw(-2, 2, columns) * (rng.random(columns) < 0.6)
    point = draw(lower, upper, columns)
    is_range = np.arange(rows) % 3 > 0
    is_range[-1] = False
    low = matrix @ point - is_range * draw(0, 2, rows)
    high = matrix @ point + is_range * draw(0, 2, rows)
    if kind != "badly scaled":
        return LP(matrix, low, high, lower, upper, cost, point)
    row, size = 10 ** rng.uniform(-2, 2, rows), 10 ** rng.uniform(-1, 3, columns)
    matrix = row[:, None] * matrix / size
    return LP(matrix, low * row, high * row, lower * size, upper * size, cost / size, point * size)


def infeasible_lp(seed, kind):
    """A program whose last row asks for a little more than the other rows allow."""
    lp = random_lp(seed, kind)
    row = np.abs(lp.matrix).sum(axis=0)
    most = -solve_with_highs(replace(lp, cost=-row)).fun
    low = np.append(lp.low, most + 1e-3 * (1 + abs(most)))
    lp = replace(lp, matrix=np.vstack([lp.matrix, row]), low=low, high=np.append(lp.high, 1e9))
    assert solve_with_highs(lp).status == 2
    return lp


def solve_with_highs(lp):
    return linprog(
        lp.cost,
        A_ub=np.vstack([lp.matrix, -lp.matrix]),
        b_ub=np.r_[lp.high, -lp.low],
        bounds=np.column_stack([lp.lower, lp.upper]),
    )


def assert_feasible(lp, x):
    values = np.r_[x, lp.matrix @ x]
    assert (values >= np.r_[lp.lower, lp.low] - 1e-6).all()
    assert (values <= np.r_[lp.upper, lp.high] + 1e-6).all()


def assert_optimal(lp, x, duals):
    """The point is feasible, and both it and the duals have the objective that HiGHS finds."""
    assert_feasible(lp, x)
    multipliers = np.r_[lp.cost - duals @ lp.matrix, duals]
    bounds = np.where(multipliers > 0, np.r_[lp.lower, lp.low], np.r_[lp.upper, lp.high])
    optimum = pytest.approx(solve_with_highs(lp).fun, abs=1e-6)
    assert lp.cost @ x == optimum
    assert multipliers @ bounds == optimum


def random_scale(seed, lp):
    """A scale for about half of the columns, and zero for the others."""
    rng = np.random.default_rng([seed, 1])
    return rng.uniform(0.1, 10, len(lp.cost)) * (rng.random(len(lp.cost)) < 0.5)


def assert_least_norm(lp, scale, x):
    """The point is feasible, and its columns that have a scale are those that PIQP finds."""
    assert_feasible(lp, x)
    in_norm = scale > 0
    hessian = np.diag(np.divide(2, scale, out=np.zeros(len(scale)), where=in_norm))
    rows = np.vstack([lp.matrix, np.eye(len(scale))])
    low, high = np.r_[lp.low, lp.lower], np.r_[lp.high, lp.upper]
    equal = low == high
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    solver.setup(
        np.asfortranarray(hessian),
        np.zeros(len(scale)),
        np.asfortranarray(rows[equal]),
        low[equal],
        np.asfortranarray(rows[~equal]),
        low[~equal],
        high[~equal],
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    assert x[in_norm] == pytest.approx(solver.result.x[in_norm], abs=2e-5)


def as_sparse(lp, start, spare_rows=0):
    """The program in the sparse solver. Its first columns are those of `lp`."""
    rows, columns = lp.matrix.shape
    rows += spare_rows
    program = new_program(columns, rows, rows * columns, np.zeros(1, bool))
    for j in range(columns):
        add_column(program, lp.lower[j], lp.upper[j], lp.cost[j], start[j], 1.0)
    add_sparse_rows(program, lp, first=0)
    return program


def add_sparse_rows(program, lp, first):
    for i in range(first, len(lp.matrix)):
        for j in np.flatnonzero(lp.matrix[i]):
            add_term(program, j, lp.matrix[i, j])
        assert close_row(program, lp.low[i], lp.high[i]) == i
