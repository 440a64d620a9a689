"""Tightens the bounds of a program's columns by what its rows imply (bound propagation)."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, ROWS, Program
from pypsa_srpm.jit.decorators import allocating, compiled, integer

_MOST_VISITS = 50  # of each row, on average
_GAIN = 1e-11  # the least by which a bound must move


@allocating
def tighten_bounds(lp: Program) -> None:
    """Narrow the bounds, but never so far as to exclude `lp.x`, which must be feasible."""
    rows, entry = lp.counts[ROWS], lp.matrix.entry
    is_slack = np.zeros(lp.counts[COLUMNS], np.bool_)
    stack, stacked = np.empty(rows, np.int64), np.empty(rows, np.bool_)
    for i in range(rows):
        is_slack[lp.slack[i]] = stacked[i] = True
        stack[i] = i
    count, implied = rows, np.empty(2)
    for _ in range(_MOST_VISITS * rows):
        if not count:
            return
        count -= 1
        i = stack[count]
        e = integer(lp.matrix.newest[i, ROW])
        while e >= 0:
            j = integer(entry[e, COLUMN])
            if not is_slack[j] and _tighten(lp, i, e, implied):
                other = lp.matrix.newest[j, COLUMN]
                while other >= 0:
                    if not stacked[entry[other, ROW]]:
                        stacked[entry[other, ROW]] = True
                        stack[count] = entry[other, ROW]
                        count += 1
                    other = entry[other, NEXT + COLUMN]
            e = integer(entry[e, NEXT + ROW])
        stacked[i] = False


@compiled
def _tighten(lp: Program, i: int, own: int, implied: Floats) -> bool:
    """Bound the column of one entry by the rest of its row, and say whether that moved a bound."""
    entry, value = lp.matrix.entry, lp.matrix.value
    j = entry[own, COLUMN]
    if lp.lower[j] == lp.upper[j]:
        return False
    implied[0] = implied[1] = 0.0
    e = lp.matrix.newest[i, ROW]
    while e >= 0:
        if e != own:
            factor, k = -value[e] / value[own], entry[e, COLUMN]
            implied[0] += factor * (lp.lower[k] if factor > 0 else lp.upper[k])
            implied[1] += factor * (lp.upper[k] if factor > 0 else lp.lower[k])
        e = entry[e, NEXT + ROW]
    lower, upper = min(implied[0], lp.x[j]), max(implied[1], lp.x[j])
    moved = False
    if lower > lp.lower[j] + _GAIN:
        lp.lower[j], moved = lower, True
    if upper < lp.upper[j] - _GAIN:
        lp.upper[j], moved = upper, True
    if lp.upper[j] - lp.lower[j] < _GAIN:
        lp.lower[j] = lp.upper[j] = lp.x[j]
    return moved
