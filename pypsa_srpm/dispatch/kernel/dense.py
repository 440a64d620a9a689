"""Small dense linear algebra. Plain loops compile far faster than numba's LAPACK bindings."""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.decorators import compiled


@compiled
def dot(a: Floats, b: Floats, size: int) -> float:
    """The product of the first `size` entries."""
    total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


@compiled
def add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    """Add a multiple of `source` to the first `size` entries of `target`."""
    for j in range(size):
        target[j] += factor * source[j]


@compiled
def assign(target: Floats, source: Floats, size: int) -> None:
    """Copy the first `size` entries."""
    for j in range(size):
        target[j] = source[j]


@compiled
def fill(target: Floats, value: float) -> None:
    """Set every entry."""
    for j in range(len(target)):
        target[j] = value


@compiled
def sift_down(heap: Ints, rank: Floats, at: int, count: int) -> None:
    """Restore a binary heap, least `rank` first, in which only the entry `at` is out of place."""
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and rank[heap[child + 1]] < rank[heap[child]]
        if rank[heap[at]] <= rank[heap[child]]:
            return
        heap[at], heap[child], at = heap[child], heap[at], child


@compiled
def cholesky(matrix: Floats, floor: Floats) -> None:
    """Overwrite the lower triangle with its Cholesky factor, with no pivot under `floor`."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(rest, floor[i])) if i == j else rest / matrix[j, j]


@compiled
def rank_cholesky(matrix: Floats, counts: Floats) -> None:
    """As `cholesky`, for a matrix that may be singular.

    A row that depends on those before it gets a unit column, and 0 rather than 1 in `counts`.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = counts[j] * rest / matrix[j, j]
            else:
                counts[i] = rest > 1e-12 * matrix[i, i] + 1e-20
                matrix[i, i] = np.sqrt(rest) if counts[i] else 1.0


@compiled
def forward(factor: Floats, values: Floats) -> None:
    """Overwrite `values` with the solution of factor x = values."""
    for i in range(len(factor)):
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]


@compiled
def backward(factor: Floats, values: Floats) -> None:
    """Overwrite `values` with the solution of factor' x = values."""
    for i in range(len(factor) - 1, -1, -1):
        values[i] /= factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * values[i]


@compiled
def eliminate(matrix: Floats, right: Floats) -> None:
    """Overwrite `right` with the solution of matrix x = right, by Gauss-Jordan elimination."""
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
