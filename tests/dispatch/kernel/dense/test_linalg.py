"""The dense factorisations, against NumPy."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.dense import linalg


def test_cholesky_and_substitution_solve_a_positive_definite_system():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(7, 9))
    factor, x = root @ root.T, rng.normal(size=7)
    expected = np.linalg.solve(factor, x)
    linalg.cholesky(factor, np.zeros(7))
    linalg.forward_substitute(factor, x)
    linalg.back_substitute(factor, x)
    assert x == pytest.approx(expected)


def test_semidefinite_cholesky_marks_the_rows_that_depend_on_earlier_ones():
    root = np.random.default_rng(0).normal(size=(5, 8))
    root[2] = root[0] - 2 * root[1]
    root[3] = 0
    matrix, independent = root @ root.T, np.empty(5)
    linalg.semidefinite_cholesky(matrix, independent)
    assert independent.tolist() == [1, 1, 0, 0, 1]
    factor = np.tril(matrix) * independent
    assert factor @ factor.T == pytest.approx(root @ root.T)


def test_gauss_jordan_solves_a_system_with_zeros_on_its_diagonal():
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(6, 6)) * (1 - np.eye(6)), rng.normal(size=(6, 3))
    expected = np.linalg.solve(matrix, right)
    linalg.gauss_jordan(matrix, right)
    assert right == pytest.approx(expected)
