"""The LU factors of a simplex basis, kept up to date by the method of Forrest and Tomlin (1972).

Each basic column is known by the row of its pivot. A solve visits only the entries that its
result needs (Gilbert and Peierls, 1988), so its cost does not grow with the size of the basis.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.sparse.matrix import (
    COLUMN,
    NEXT,
    ROW,
    Indices,
    Matrix,
    Vector,
    add,
    append,
    copy_vector,
    empty_out,
    has_room,
    listed,
    new_matrix,
    new_vector,
)
from pypsa_srpm.jit.decorators import allocating, compiled, integer

TINY = 1e-14  # a value that is taken for zero
MOST_UPDATES = 5000
# The fields of `Factors.counts`.
SIZE, RANKS, VISITED = 0, 1, 2

Queue = NDArray[np.uint64]


class Factors(NamedTuple):
    """Row operations that turn the basis into a triangular matrix, and that matrix."""

    operations: Matrix  # in order, each takes its value x row COLUMN from row ROW
    upper: Matrix  # without the diagonal
    pivot: Floats
    rank: Indices  # of each row in the triangular order, or -1 before it has a pivot
    ranked: Indices  # the row of each rank
    counts: Ints  # rows, ranks given out, and entries visited since the factorisation
    spike: Vector  # half-way results of the last solves, which an update needs
    multipliers: Vector
    queue: Queue  # a bit for each operation or rank that a solve has yet to visit


@allocating
def new_factors(most_rows: int, most_entries: int) -> Factors:
    """Room for the factors of a basis."""
    ranks = most_rows + MOST_UPDATES
    return Factors(
        new_matrix(most_rows, most_entries),
        new_matrix(most_rows, most_entries),
        np.empty(most_rows),
        np.empty(most_rows, np.int32),
        np.empty(ranks, np.int32),
        np.zeros(3, np.int64),
        new_vector(most_rows),
        new_vector(most_rows),
        np.zeros(max(ranks, most_entries) // 64 + 1, np.uint64),
    )


@compiled
def start_factorising(factors: Factors, size: int) -> None:
    """Forget all pivots."""
    empty_out(factors.operations, size)
    empty_out(factors.upper, size)
    for i in range(size):
        factors.rank[i] = -1
    factors.counts[SIZE] = size
    factors.counts[RANKS] = 0


@compiled
def take_pivot(factors: Factors, column: Vector, row: int) -> bool:
    """Add a column that `eliminate` has been applied to. False if there is no room for it."""
    if not _fits(factors, column.length[0], column.length[0]):
        return False
    pivot = column.value[row]
    for i in listed(column):
        if i != row and abs(column.value[i]) > TINY:
            if factors.rank[i] < 0:
                append(factors.operations, integer(i), row, column.value[i] / pivot)
            else:
                append(factors.upper, integer(i), row, column.value[i])
    rank_last(factors, row, pivot)
    return True


@compiled
def update(factors: Factors, row: int, growth: float) -> bool:
    """Replace the column that pivots on a row. False if the basis must be factorised anew.

    The row and the new column must be the last that were solved for with `keep`. `growth` is
    their common entry.
    """
    spike, multipliers, upper = factors.spike, factors.multipliers, factors.upper
    worn = factors.counts[RANKS] - factors.counts[SIZE] >= MOST_UPDATES
    if worn or not _fits(factors, multipliers.length[0], spike.length[0]):
        return False
    for side in (ROW, COLUMN):
        e = upper.newest[row, side]
        while e >= 0:
            upper.value[e] = 0.0
            e = upper.entry[e, NEXT + side]
        upper.newest[row, side] = -1
    pivot = factors.pivot[row]
    for i in listed(multipliers):
        if i != row and abs(multipliers.value[i] * pivot) > TINY:
            append(factors.operations, row, integer(i), -multipliers.value[i] * pivot)
    for i in listed(spike):
        if i != row and abs(spike.value[i]) > TINY:
            append(upper, integer(i), row, spike.value[i])
    rank_last(factors, row, pivot * growth)
    return True


@compiled
def solve(factors: Factors, vector: Vector, keep: bool) -> None:
    """Overwrite a vector with the solution of basis x = vector."""
    eliminate(factors, vector, integer(COLUMN))
    if keep:
        copy_vector(factors.spike, vector)
    _substitute(factors, vector, integer(COLUMN))


@compiled
def solve_transposed(factors: Factors, vector: Vector, keep: bool) -> None:
    """Overwrite a vector with the solution of basis' y = vector."""
    _substitute(factors, vector, integer(ROW))
    if keep:
        copy_vector(factors.multipliers, vector)
    eliminate(factors, vector, integer(ROW))


@compiled
def eliminate(factors: Factors, vector: Vector, side: int) -> None:
    """Apply the row operations: in order to a COLUMN, or transposed and backwards to a ROW."""
    operations, queue, value = factors.operations, factors.queue, vector.value
    entry, forwards = operations.entry, side == COLUMN
    now = integer(-1) if forwards else operations.length[0]
    word = len(queue) - 1 if forwards else integer(0)
    queued, waiting = 0, 0
    while True:
        # Queue the operations still to come that read a value which has just been listed.
        for k in range(queued, vector.length[0]):
            e = integer(operations.newest[vector.position[k], side])
            while e > (now if forwards else -1):
                if forwards or e < now:
                    word = _push(queue, e, word, forwards)
                    waiting += 1
                factors.counts[VISITED] += 1
                e = integer(entry[e, NEXT + side])
        queued = vector.length[0]
        if not waiting:
            return
        now = _pop(queue, word, forwards)
        word = now >> 6
        waiting -= 1
        source = value[entry[now, side]]
        if abs(source) > TINY:
            add(vector, integer(entry[now, 1 - side]), -operations.value[now] * source)


@compiled
def _substitute(factors: Factors, vector: Vector, side: int) -> None:
    """Solve with the triangular matrix for a COLUMN, or with its transpose for a ROW."""
    upper, queue, value, rank = factors.upper, factors.queue, vector.value, factors.rank
    entry, forwards = upper.entry, side == ROW
    word = len(queue) - 1 if forwards else integer(0)
    queued, done = 0, 0
    while done < vector.length[0]:
        for k in range(queued, vector.length[0]):
            word = _push(queue, integer(rank[vector.position[k]]), word, forwards)
        queued = vector.length[0]
        now = _pop(queue, word, forwards)
        word = now >> 6
        done += 1
        i = factors.ranked[now]
        if abs(value[i]) <= TINY:
            value[i] = 0.0
            continue
        value[i] = found = value[i] / factors.pivot[i]
        e = upper.newest[i, side]
        while e >= 0:
            if upper.value[e] != 0:
                add(vector, integer(entry[e, 1 - side]), -upper.value[e] * found)
            e = entry[e, NEXT + side]


@compiled
def _push(queue: Queue, number: int, word: int, forwards: bool) -> int:
    """Set a bit, and return the word at which the search for the next one has to begin."""
    queue[number >> 6] |= np.uint64(1) << np.uint64(number & 63)
    return min(word, number >> 6) if forwards else max(word, number >> 6)


@compiled
def _pop(queue: Queue, word: int, forwards: bool) -> int:
    """Clear the lowest bit, or going backwards the highest, and return its number."""
    while queue[word] == 0:
        word += 1 if forwards else -1
    bits = queue[word]
    bit = integer(trailing_zeros(bits)) if forwards else 63 - integer(leading_zeros(bits))
    queue[word] = bits ^ (np.uint64(1) << np.uint64(bit))
    return word * 64 + bit


@compiled
def _fits(factors: Factors, operations: int, entries: int) -> bool:
    return has_room(factors.operations, operations) and has_room(factors.upper, entries)


@compiled
def rank_last(factors: Factors, row: int, pivot: float) -> None:
    """Give a row its pivot, and the last place in the triangular order."""
    rank = factors.counts[RANKS]
    factors.rank[row], factors.ranked[rank] = rank, row
    factors.pivot[row] = pivot
    factors.counts[RANKS] = rank + 1
