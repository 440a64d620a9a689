"""Small random programs, and SciPy's solutions of them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

from pypsa_srpm.lp.program import Program

on_every_seed = pytest.mark.parametrize("seed", range(20))


def random_program(seed, rows=7, columns=10):
    """A feasible, bounded program with rows of every kind. Small integers make it degenerate."""
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (rows, columns)) * (rng.random((rows, columns)) < 0.5)
    feasible = rng.integers(-2, 4, columns).astype(float)
    return Program(
        cost=rng.choice([-1.0, 0, 0, 1], columns),
        matrix=sparse.csr_array(matrix.astype(float)),
        row_lower=matrix @ feasible - rng.choice([0, 0, 1, np.inf], rows),
        row_upper=matrix @ feasible + rng.choice([0, 0, 2, np.inf], rows),
        lower=feasible - rng.integers(0, 3, columns),
        upper=feasible + rng.integers(0, 4, columns),
    )


def assert_feasible(program, x, tolerance=1e-7):
    values = np.r_[x, program.matrix @ x]
    assert (values >= np.r_[program.lower, program.row_lower] - tolerance).all()
    assert (values <= np.r_[program.upper, program.row_upper] + tolerance).all()


def scipy_linear(program, is_integer=None):
    """SciPy's result, whose `x` is None if the program is infeasible."""
    return milp(
        program.cost,
        constraints=LinearConstraint(program.matrix, program.row_lower, program.row_upper),
        bounds=Bounds(program.lower, program.upper),
        integrality=is_integer,
    )


def scipy_quadratic(program, quadratic_cost):
    """The point of least cost x + quadratic_cost x² / 2, by SLSQP; None if there is none."""
    start = scipy_linear(program).x
    if start is None:
        return None
    # SLSQP fails on dependent equalities, so every row is two inequalities with a little room.
    matrix = np.vstack([program.matrix.toarray(), -program.matrix.toarray()])
    lower = np.r_[program.row_lower, -program.row_upper] - 1e-9
    found = minimize(
        lambda x: x @ (program.cost + quadratic_cost * x / 2),
        start,
        jac=lambda x: program.cost + quadratic_cost * x,
        method="SLSQP",
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(matrix[np.isfinite(lower)], lower[np.isfinite(lower)]),
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert_feasible(program, found.x)
    return found.x
