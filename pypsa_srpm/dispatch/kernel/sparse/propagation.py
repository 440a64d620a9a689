"""Bound propagation: tightens the bounds of a program's columns by what its rows imply."""

import numpy as np

from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, ROWS, Program
from pypsa_srpm.jit.decorators import allocating, compiled, integer

_MOST_VISITS = 50  # of each row, on average
_LEAST_GAIN = 1e-11  # by which a bound must move


@allocating
def propagate_bounds(lp: Program) -> None:
    """Tighten the bounds, but never so far as to exclude `lp.x`, which must be feasible."""
    rows = lp.counts[ROWS]
    entry = lp.matrix.entry
    is_slack = np.zeros(lp.counts[COLUMNS], np.bool_)
    stack = np.empty(rows, np.int64)  # the rows to visit
    stacked = np.empty(rows, np.bool_)
    for i in range(rows):
        is_slack[lp.slack[i]] = stacked[i] = True
        stack[i] = i
    count = rows
    for _ in range(_MOST_VISITS * rows):
        if not count:
            return
        count -= 1
        i = stack[count]
        e = integer(lp.matrix.head[i, ROW])
        while e >= 0:
            j = integer(entry[e, COLUMN])
            if not is_slack[j] and _tighten(lp, i, e):
                other = lp.matrix.head[j, COLUMN]
                while other >= 0:
                    if not stacked[entry[other, ROW]]:
                        stacked[entry[other, ROW]] = True
                        stack[count] = entry[other, ROW]
                        count += 1
                    other = entry[other, NEXT + COLUMN]
            e = integer(entry[e, NEXT + ROW])
        stacked[i] = False


@compiled
def _tighten(lp: Program, i: int, own: int) -> bool:
    """Bound the column of the entry `own` by the rest of row i. Returns whether a bound moved."""
    entry, value = lp.matrix.entry, lp.matrix.value
    j = entry[own, COLUMN]
    if lp.lower[j] == lp.upper[j]:
        return False
    lower = upper = 0.0
    e = lp.matrix.head[i, ROW]
    while e >= 0:
        if e != own:
            k = entry[e, COLUMN]
            factor = -value[e] / value[own]
            lower += factor * (lp.lower[k] if factor > 0 else lp.upper[k])
            upper += factor * (lp.upper[k] if factor > 0 else lp.lower[k])
        e = entry[e, NEXT + ROW]
    lower, upper = min(lower, lp.x[j]), max(upper, lp.x[j])
    moved = False
    if lower > lp.lower[j] + _LEAST_GAIN:
        lp.lower[j] = lower
        moved = True
    if upper < lp.upper[j] - _LEAST_GAIN:
        lp.upper[j] = upper
        moved = True
    if lp.upper[j] - lp.lower[j] < _LEAST_GAIN:
        lp.lower[j] = lp.upper[j] = lp.x[j]
    return moved
