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
    clear_matrix,
    copy_vector,
    has_room,
    new_matrix,
    new_vector,
    nonzeros,
)
from pypsa_srpm.jit.decorators import allocating, compiled, integer

DROP_TOL = 1e-14  # a value that is taken for zero
_MOST_UPDATES = 5000
# The fields of `Factors.counts`: rows, pivots made, and entries visited since the factorisation.
SIZE, PIVOTS, VISITED = 0, 1, 2

Bitset = NDArray[np.uint64]


class Factors(NamedTuple):
    """Row operations that turn the basis into a permuted triangular matrix, and that matrix."""

    # The inverse of L, and the updates. In order, each entry takes value x row COLUMN from row ROW.
    operations: Matrix
    upper: Matrix  # U, without its diagonal
    pivot: Floats  # U's diagonal, by row
    order: Indices  # each row's place in the triangular order, or -1 before it has a pivot
    row_at: Indices  # the row at each place
    counts: Ints
    spike: Vector  # what an update needs of the last `ftran`
    multipliers: Vector  # and of the last `btran`
    queue: Bitset  # a priority queue: a bit for each operation or place that a solve must visit


@allocating
def new_factors(most_rows: int, most_entries: int) -> Factors:
    """Room for the factors of a basis."""
    most_pivots = most_rows + _MOST_UPDATES
    return Factors(
        operations=new_matrix(most_rows, most_entries),
        upper=new_matrix(most_rows, most_entries),
        pivot=np.empty(most_rows),
        order=np.empty(most_rows, np.int32),
        row_at=np.empty(most_pivots, np.int32),
        counts=np.zeros(3, np.int64),
        spike=new_vector(most_rows),
        multipliers=new_vector(most_rows),
        queue=np.zeros(max(most_pivots, most_entries) // 64 + 1, np.uint64),
    )


@compiled
def clear_factors(factors: Factors, size: int) -> None:
    """Forget all pivots, to factorise a basis of this size."""
    clear_matrix(factors.operations, size)
    clear_matrix(factors.upper, size)
    for i in range(size):
        factors.order[i] = -1
    factors.counts[SIZE] = size
    factors.counts[PIVOTS] = 0


@compiled
def append_pivot(factors: Factors, row: int, pivot: float) -> None:
    """Give a row its pivot, and the last place in the triangular order."""
    place = factors.counts[PIVOTS]
    factors.order[row] = place
    factors.row_at[place] = row
    factors.pivot[row] = pivot
    factors.counts[PIVOTS] = place + 1


@compiled
def append_column(factors: Factors, column: Vector, row: int) -> bool:
    """Pivot on a row of a column that has been through `apply_operations`. False if out of room."""
    if not _fits(factors, column.length[0], column.length[0]):
        return False
    pivot = column.value[row]
    for i in nonzeros(column):
        if i != row and abs(column.value[i]) > DROP_TOL:
            if factors.order[i] < 0:
                append(factors.operations, integer(i), row, column.value[i] / pivot)
            else:
                append(factors.upper, integer(i), row, column.value[i])
    append_pivot(factors, row, pivot)
    return True


@compiled
def replace_column(factors: Factors, row: int, tableau_pivot: float) -> bool:
    """Replace the column that pivots on a row. False if the basis must be factorised anew.

    The row's unit vector must have been through `btran`, and the new column through `ftran`, both
    `for_update`. `tableau_pivot` is the entry of the latter's result in that row.
    """
    spike, multipliers = factors.spike, factors.multipliers
    upper = factors.upper
    updates = factors.counts[PIVOTS] - factors.counts[SIZE]
    if updates >= _MOST_UPDATES or not _fits(factors, multipliers.length[0], spike.length[0]):
        return False
    for side in (ROW, COLUMN):
        e = upper.head[row, side]
        while e >= 0:
            upper.value[e] = 0.0
            e = upper.entry[e, NEXT + side]
        upper.head[row, side] = -1
    pivot = factors.pivot[row]
    for i in nonzeros(multipliers):
        if i != row and abs(multipliers.value[i] * pivot) > DROP_TOL:
            append(factors.operations, row, integer(i), -multipliers.value[i] * pivot)
    for i in nonzeros(spike):
        if i != row and abs(spike.value[i]) > DROP_TOL:
            append(upper, integer(i), row, spike.value[i])
    append_pivot(factors, row, pivot * tableau_pivot)
    return True


@compiled
def _fits(factors: Factors, operations: int, entries: int) -> bool:
    return has_room(factors.operations, operations) and has_room(factors.upper, entries)


@compiled
def ftran(factors: Factors, vector: Vector, for_update: bool) -> None:
    """Overwrite a vector with the solution of basis x = vector (forward transformation)."""
    apply_operations(factors, vector, integer(COLUMN))
    if for_update:
        copy_vector(factors.spike, vector)
    _solve_upper(factors, vector, integer(COLUMN))


@compiled
def btran(factors: Factors, vector: Vector, for_update: bool) -> None:
    """Overwrite a vector with the solution of basis' y = vector (backward transformation)."""
    _solve_upper(factors, vector, integer(ROW))
    if for_update:
        copy_vector(factors.multipliers, vector)
    apply_operations(factors, vector, integer(ROW))


@compiled
def apply_operations(factors: Factors, vector: Vector, side: int) -> None:
    """Apply the row operations: in order to a COLUMN, or transposed and backwards to a ROW."""
    operations = factors.operations
    entry = operations.entry
    queue = factors.queue
    value = vector.value
    forwards = side == COLUMN
    current = integer(-1) if forwards else operations.length[0]
    word = len(queue) - 1 if forwards else integer(0)
    seen = 0  # of the vector's nonzeros
    queued = 0
    while True:
        # Queue the operations still to come that read a new nonzero.
        for k in range(seen, vector.length[0]):
            e = integer(operations.head[vector.position[k], side])
            while e > (current if forwards else -1):
                if forwards or e < current:
                    word = _push(queue, e, word, forwards)
                    queued += 1
                factors.counts[VISITED] += 1
                e = integer(entry[e, NEXT + side])
        seen = vector.length[0]
        if not queued:
            return
        current = _pop(queue, word, forwards)
        word = current >> 6
        queued -= 1
        source = value[entry[current, side]]
        if abs(source) > DROP_TOL:
            add(vector, integer(entry[current, 1 - side]), -operations.value[current] * source)


@compiled
def _solve_upper(factors: Factors, vector: Vector, side: int) -> None:
    """Solve with U for a COLUMN, or with its transpose for a ROW."""
    upper = factors.upper
    entry = upper.entry
    queue = factors.queue
    order = factors.order
    value = vector.value
    forwards = side == ROW
    word = len(queue) - 1 if forwards else integer(0)
    seen = 0  # of the vector's nonzeros
    done = 0
    while done < vector.length[0]:
        for k in range(seen, vector.length[0]):
            word = _push(queue, integer(order[vector.position[k]]), word, forwards)
        seen = vector.length[0]
        place = _pop(queue, word, forwards)
        word = place >> 6
        done += 1
        i = factors.row_at[place]
        if abs(value[i]) <= DROP_TOL:
            value[i] = 0.0
            continue
        value[i] = solved = value[i] / factors.pivot[i]
        e = upper.head[i, side]
        while e >= 0:
            if upper.value[e] != 0:
                add(vector, integer(entry[e, 1 - side]), -upper.value[e] * solved)
            e = entry[e, NEXT + side]


@compiled
def _push(queue: Bitset, number: int, word: int, forwards: bool) -> int:
    """Set a bit, and return the 64-bit word at which the search for the next one has to begin."""
    queue[number >> 6] |= np.uint64(1) << np.uint64(number & 63)
    return min(word, number >> 6) if forwards else max(word, number >> 6)


@compiled
def _pop(queue: Bitset, word: int, forwards: bool) -> int:
    """Clear the lowest bit, or going backwards the highest, and return its number."""
    while queue[word] == 0:
        word += 1 if forwards else -1
    bits = queue[word]
    bit = integer(trailing_zeros(bits)) if forwards else 63 - integer(leading_zeros(bits))
    queue[word] = bits ^ (np.uint64(1) << np.uint64(bit))
    return word * 64 + bit
