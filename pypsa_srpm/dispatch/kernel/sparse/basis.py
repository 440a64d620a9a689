"""Factorises the columns of a program that are marked as basic.

Most of a basis is triangular already, and is pivoted on as column and row singletons. The rest is
eliminated column by column with threshold pivoting. A column that depends on the others leaves the
basis, and slacks make up the number, so any guess at a basis will do.
"""

import numpy as np

from pypsa_srpm.arrays import Ints
from pypsa_srpm.dispatch.kernel.sparse.lu import (
    VISITED,
    append_column,
    append_pivot,
    apply_operations,
    clear_factors,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW, add_line, clear, nonzeros
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, ROWS, WORK, Program
from pypsa_srpm.jit.decorators import allocating, compiled, integer

_SMALLEST_PIVOT = 1e-10
_THRESHOLD = 0.1  # of the largest candidate, which a pivot must reach


@allocating
def factorise(lp: Program) -> bool:
    """Find `lp.factors` and `lp.basis`. False if the factors do not fit."""
    rows, columns = lp.counts[ROWS], lp.counts[COLUMNS]
    clear_factors(lp.factors, rows)
    # The entries that each ROW and COLUMN has among those without a pivot; -1 once it has one.
    left = np.zeros((2, columns), np.int64)
    _count_entries(lp, left)
    fits = _pivot_on_singletons(lp, left, integer(COLUMN), columns)
    fits = fits and _pivot_on_singletons(lp, left, integer(ROW), rows)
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
    entry = lp.matrix.entry
    basic = lp.basic
    for i in range(lp.counts[ROWS]):
        if basic[lp.slack[i]]:
            _pivot_on_slack(lp, left, i)
            continue
        e = lp.matrix.head[i, ROW]
        while e >= 0:
            if basic[entry[e, COLUMN]]:
                left[ROW, i] += 1
                left[COLUMN, entry[e, COLUMN]] += 1
            e = entry[e, NEXT + ROW]


@compiled
def _pivot_on_singletons(lp: Program, left: Ints, side: int, size: int) -> bool:
    """Pivot on the columns or rows that have one entry left, for as long as that makes more."""
    entry = lp.matrix.entry
    other = 1 - side
    stack = lp.heap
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
        e = lp.matrix.head[line, side]
        while left[other, entry[e, other]] < 0 or not lp.basic[entry[e, COLUMN]]:
            e = entry[e, NEXT + side]
        if abs(lp.matrix.value[e]) < _SMALLEST_PIVOT:
            continue
        _load_column(lp, integer(entry[e, COLUMN]))
        if not _pivot_on(lp, left, integer(entry[e, ROW]), integer(entry[e, COLUMN])):
            return False
        e = lp.matrix.head[entry[e, other], other]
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
    """Pivot on column j in the row with the fewest entries, among those that are stable."""
    _load_column(lp, j)
    column = lp.column
    apply_operations(lp.factors, column, integer(COLUMN))
    largest = 0.0
    for i in nonzeros(column):
        if left[ROW, i] >= 0:
            largest = max(largest, abs(column.value[i]))
    if largest < _SMALLEST_PIVOT:
        lp.basic[j] = False
        return True
    e = lp.matrix.head[j, COLUMN]
    while e >= 0:
        i = lp.matrix.entry[e, ROW]
        left[ROW, i] -= left[ROW, i] > 0
        e = lp.matrix.entry[e, NEXT + COLUMN]
    best = integer(-1)
    for i in nonzeros(column):
        stable = left[ROW, i] >= 0 and abs(column.value[i]) >= _THRESHOLD * largest
        if stable and (best < 0 or left[ROW, i] < left[ROW, best]):
            best = integer(i)
    return _pivot_on(lp, left, best, j)


@compiled
def _load_column(lp: Program, j: int) -> None:
    clear(lp.column)
    add_line(lp.column, lp.matrix, integer(COLUMN), j, 1.0)


@compiled
def _pivot_on(lp: Program, left: Ints, i: int, j: int) -> bool:
    """Make column j, which `lp.column` holds, basic in row i. False if it does not fit."""
    left[ROW, i] = left[COLUMN, j] = -1
    lp.basis[i] = j
    lp.basic[j] = True
    return append_column(lp.factors, lp.column, i)


@compiled
def _pivot_on_slack(lp: Program, left: Ints, i: int) -> None:
    left[ROW, i] = left[COLUMN, lp.slack[i]] = -1
    lp.basis[i] = lp.slack[i]
    lp.basic[lp.slack[i]] = True
    append_pivot(lp.factors, i, -1.0)
