"""Factorises the columns of a program that are marked as basic.

Most of a basis is triangular already, and is peeled off as singletons. The rest is eliminated
column by column with threshold pivoting. A column that depends on the others leaves the basis,
and slacks make up the number, so any guess at a basis will do.
"""

import numpy as np

from pypsa_srpm.arrays import Ints
from pypsa_srpm.dispatch.kernel.sparse.factors import (
    VISITED,
    eliminate,
    rank_last,
    start_factorising,
    take_pivot,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW, add_line, clear, listed
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, ROWS, WORK, Program
from pypsa_srpm.jit.decorators import allocating, compiled, integer

_SMALLEST_PIVOT = 1e-10
_THRESHOLD = 0.1  # of the largest candidate, which a pivot must reach


@allocating
def factorise(lp: Program) -> bool:
    """Find the factors and `lp.basis`. False if the factors do not fit."""
    rows, columns = lp.counts[ROWS], lp.counts[COLUMNS]
    start_factorising(lp.factors, rows)
    # The entries of each row and column among those without a pivot, or -1 once it has one.
    left = np.zeros((2, columns), np.int64)
    _count_entries(lp, left)
    fits = _peel(lp, left, integer(COLUMN), columns) and _peel(lp, left, integer(ROW), rows)
    for j in range(columns):
        if fits and lp.basic[j] and left[COLUMN, j] >= 0:
            fits = _eliminate_column(lp, left, j)
    for i in range(rows):
        if left[ROW, i] >= 0:
            _pivot_on_slack(lp, left, i)
    lp.counts[WORK] += 4 * lp.matrix.length[0] + lp.factors.counts[VISITED]
    lp.factors.counts[VISITED] = 0
    return fits


@compiled
def _count_entries(lp: Program, left: Ints) -> None:
    """Pivot on the basic slacks, and count the basic entries of the other rows."""
    entry, basic = lp.matrix.entry, lp.basic
    for i in range(lp.counts[ROWS]):
        if basic[lp.slack[i]]:
            _pivot_on_slack(lp, left, i)
            continue
        e = lp.matrix.newest[i, ROW]
        while e >= 0:
            if basic[entry[e, COLUMN]]:
                left[ROW, i] += 1
                left[COLUMN, entry[e, COLUMN]] += 1
            e = entry[e, NEXT + ROW]


@compiled
def _pivot_on_slack(lp: Program, left: Ints, i: int) -> None:
    left[ROW, i] = left[COLUMN, lp.slack[i]] = -1
    lp.basis[i] = lp.slack[i]
    lp.basic[lp.slack[i]] = True
    rank_last(lp.factors, i, -1.0)


@compiled
def _peel(lp: Program, left: Ints, side: int, size: int) -> bool:
    """Pivot on the columns or rows that have one entry left, for as long as that makes more."""
    entry, stack, other = lp.matrix.entry, lp.heap, 1 - side
    count = 0
    for line in range(size):
        if left[side, line] == 1:
            stack[count] = line
            count += 1
    while count:
        count -= 1
        line = stack[count]
        if left[side, line] != 1:
            continue
        e = lp.matrix.newest[line, side]
        while left[other, entry[e, other]] < 0 or not lp.basic[entry[e, COLUMN]]:
            e = entry[e, NEXT + side]
        if abs(lp.matrix.value[e]) < _SMALLEST_PIVOT:
            continue
        _load(lp, integer(entry[e, COLUMN]))
        if not _pivot_on(lp, left, integer(entry[e, ROW]), integer(entry[e, COLUMN])):
            return False
        e = lp.matrix.newest[entry[e, other], other]
        while e >= 0:
            if left[side, entry[e, side]] > 0:
                left[side, entry[e, side]] -= 1
                if left[side, entry[e, side]] == 1:
                    stack[count] = entry[e, side]
                    count += 1
            e = entry[e, NEXT + other]
    return True


@compiled
def _eliminate_column(lp: Program, left: Ints, j: int) -> bool:
    """Of the rows that give a stable pivot, take the one with the fewest entries."""
    _load(lp, j)
    column, largest, best = lp.column, 0.0, integer(-1)
    eliminate(lp.factors, column, integer(COLUMN))
    for i in listed(column):
        if left[ROW, i] >= 0:
            largest = max(largest, abs(column.value[i]))
    if largest < _SMALLEST_PIVOT:
        lp.basic[j] = False
        return True
    e = lp.matrix.newest[j, COLUMN]
    while e >= 0:
        i = lp.matrix.entry[e, ROW]
        left[ROW, i] -= left[ROW, i] > 0
        e = lp.matrix.entry[e, NEXT + COLUMN]
    for i in listed(column):
        stable = left[ROW, i] >= 0 and abs(column.value[i]) >= _THRESHOLD * largest
        if stable and (best < 0 or left[ROW, i] < left[ROW, best]):
            best = integer(i)
    return _pivot_on(lp, left, best, j)


@compiled
def _load(lp: Program, j: int) -> None:
    clear(lp.column)
    add_line(lp.column, lp.matrix, integer(COLUMN), j, 1.0)


@compiled
def _pivot_on(lp: Program, left: Ints, i: int, j: int) -> bool:
    left[ROW, i] = left[COLUMN, j] = -1
    lp.basis[i] = j
    lp.basic[j] = True
    return take_pivot(lp.factors, lp.column, i)
