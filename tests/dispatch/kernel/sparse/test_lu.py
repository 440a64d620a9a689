"""The factorisation of a basis and its Forrest-Tomlin updates, against SciPy."""

import numpy as np
import pytest
import scipy.linalg

from pypsa_srpm.dispatch.kernel.sparse.basis import factorise
from pypsa_srpm.dispatch.kernel.sparse.lu import btran, ftran, replace_column
from pypsa_srpm.dispatch.kernel.sparse.matrix import add, new_vector
from tests.dispatch.kernel.programs import as_sparse, random_lp, seeds

ROWS = 70  # more than one word of the solves' queue


def factorised(seed, kind, density):
    """A program factorised from a guess at a basis, its matrix with slacks, and the guess."""
    lp = random_lp(seed, kind, ROWS, 2 * ROWS, density)
    program = as_sparse(lp, lp.feasible)
    program.basic[:] = guess = np.random.default_rng(seed).random(3 * ROWS) < 0.35
    assert factorise(program)
    return program, np.hstack([lp.matrix, -np.eye(ROWS)]), guess


def solved(solve, program, values, for_update=False):
    vector = new_vector(ROWS)
    for i in np.flatnonzero(values):
        add(vector, i, values[i])
    solve(program.factors, vector, for_update)
    assert vector.listed[vector.value != 0].all()
    return vector.value


def assert_solves_like_scipy(program, matrix, rng):
    basis = matrix[:, program.basis]
    for density in (0.05, 1):
        values = rng.normal(size=ROWS) * (rng.random(ROWS) < density)
        for solve, square in ((ftran, basis), (btran, basis.T)):
            expected = scipy.linalg.solve(square, values)
            tolerance = 1e-9 * np.abs(expected).max()
            assert solved(solve, program, values) == pytest.approx(expected, rel=0, abs=tolerance)


@seeds(2, 10)
@pytest.mark.parametrize("density", [0.02, 0.08])
@pytest.mark.parametrize("kind", ["generic", "degenerate"])
def test_any_columns_are_made_into_a_regular_basis(kind, density, seed):
    program, matrix, guess = factorised(seed, kind, density)
    assert sorted(program.basis) == np.flatnonzero(program.basic).tolist()
    assert guess[program.basis].sum() == np.linalg.matrix_rank(matrix[:, guess])
    assert_solves_like_scipy(program, matrix, np.random.default_rng(seed))


@seeds(3, 10)
def test_updates_follow_the_columns_that_are_replaced(seed):
    rng = np.random.default_rng(seed)
    program, matrix, _ = factorised(seed, "generic", 0.04)
    for entering in rng.choice(np.flatnonzero(~program.basic & matrix.any(axis=0)), 25, False):
        column = solved(ftran, program, matrix[:, entering], for_update=True)
        row = np.abs(column).argmax()
        solved(btran, program, np.eye(ROWS)[row], for_update=True)
        assert replace_column(program.factors, row, column[row])
        program.basis[row] = entering
    assert_solves_like_scipy(program, matrix, rng)
