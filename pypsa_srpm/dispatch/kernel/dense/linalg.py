"""Factorises small dense matrices. Plain loops compile far faster than numba's LAPACK bindings."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.vectors import add_multiple
from pypsa_srpm.jit.decorators import compiled


@compiled
def cholesky(matrix: Floats, floor: Floats) -> None:
    """Overwrite the lower triangle with its Cholesky factor. No pivot falls below `floor`.

    It skips zeros, so a sparse matrix is quick if its dense rows come last. The upper triangle is
    work space.
    """
    for k in range(len(matrix)):
        pivot = matrix[k, k] = np.sqrt(max(matrix[k, k], floor[k]))
        column = matrix[k, k + 1 :]  # a copy of what lies below the pivot, in one piece of memory
        for i in range(len(column)):
            row = matrix[k + 1 + i, k:]
            column[i] = row[0] = row[0] / pivot
            if column[i] != 0:
                add_multiple(row[1:], -column[i], column, i + 1)


@compiled
def semidefinite_cholesky(matrix: Floats, independent: Floats) -> None:
    """Overwrite the lower triangle of a matrix that may be singular with its Cholesky factor.

    A row that depends on those before it gets a unit column, and 0 rather than 1 in `independent`.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = independent[j] * rest / matrix[j, j]
            else:
                independent[i] = rest > 1e-12 * matrix[i, i] + 1e-20
                matrix[i, i] = np.sqrt(rest) if independent[i] else 1.0


@compiled
def forward_substitute(factor: Floats, values: Floats) -> None:
    """Overwrite `values` with the solution of factor x = values, for a lower triangular factor."""
    for i in range(len(factor)):
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]


@compiled
def back_substitute(factor: Floats, values: Floats) -> None:
    """Overwrite `values` with the solution of factor' x = values, for a lower triangular factor."""
    for i in range(len(factor) - 1, -1, -1):
        values[i] /= factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * values[i]


@compiled
def gauss_jordan(matrix: Floats, right: Floats) -> None:
    """Overwrite `right` with the solution of matrix x = right. Uses partial pivoting."""
    size, width = right.shape
    for i in range(size):
        best = i
        for r in range(i + 1, size):
            if abs(matrix[r, i]) > abs(matrix[best, i]):
                best = r
        pivot = matrix[best, i]
        for j in range(size):
            matrix[best, j], matrix[i, j] = matrix[i, j], matrix[best, j] / pivot
        for j in range(width):
            right[best, j], right[i, j] = right[i, j], right[best, j] / pivot
        for r in range(size):
            factor = -matrix[r, i]
            if r != i and factor != 0:
                add_multiple(matrix[r], factor, matrix[i], size)
                add_multiple(right[r], factor, right[i], width)
