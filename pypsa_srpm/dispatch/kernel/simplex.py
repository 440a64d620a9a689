"""A dual simplex method for programs with many bounded columns and few rows.

A block's program has a row for each balance and each flowgate that proved to matter, so a dense
tableau solves it in microseconds, well under the cost of calling a general solver. Each row
gets a slack column that carries its bounds, and the slack's reduced cost is the row's dual.
Columns without a cost may start anywhere between their bounds. When a row is added, the method
carries on from the optimal basis that it has.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import add_multiple, assign, dot, sift_down
from pypsa_srpm.jit.decorators import allocating, compiled, integer

FEASIBLE = 1e-8  # MW by which a bound may be broken
TIGHT = 5e-7  # MW within which a bound counts as binding
FREE = 1e-9  # a reduced cost, in units of the price scale, that counts as none
_PIVOT = 1e-9
# Entries visited, about a second of work. Past that a sparse solver is quicker, and can be stopped.
_MOST_WORK = 4_000_000_000
_FEW_FLIPS = 4  # past this, a heap finds the next candidate sooner than a search
_PATIENCE = 25  # pivots without progress before the costs are perturbed


class Tableau(NamedTuple):
    """Minimise cost x. Vectors run over the columns, then the slacks."""

    rows: Floats  # as given
    table: Floats  # row i times x is zero, and has a one at basis[i]
    lower: Floats
    upper: Floats
    cost: Floats
    x: Floats
    reduced: Floats
    basis: Ints
    basic: Bools
    used: Ints  # the number of rows, and the entries visited so far
    candidates: Ints
    rank: Floats  # of each column, while candidates are taken in order


@allocating
def new_tableau(columns: int, most_rows: int) -> Tableau:
    """An empty program. The caller fills in bounds, costs and a starting point."""
    width = columns + most_rows
    vectors = np.zeros((6, width))
    return Tableau(
        np.empty((most_rows, columns)),
        np.empty((most_rows, width)),
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
        np.empty(most_rows, np.int64),
        np.zeros(width, np.bool_),
        np.zeros(2, np.int64),
        np.empty(width, np.int64),
        vectors[5],
    )


@compiled
def add_row(lp: Tableau, lower: float, upper: float) -> None:
    """Take in the next line of `lp.rows`, with its slack in the basis."""
    i, columns = lp.used[0], lp.rows.shape[1]
    slack, row = columns + i, lp.table[i]
    for j in range(columns):
        row[j] = -lp.rows[i, j]
    for r in range(i):
        row[columns + r] = lp.table[r, slack] = 0.0
    row[slack] = 1.0
    for r in range(i):
        factor = -row[lp.basis[r]]
        if factor != 0:
            add_multiple(row, factor, lp.table[r], slack)
    lp.lower[slack], lp.upper[slack] = lower, upper
    lp.x[slack] = dot(lp.rows[i], lp.x, columns)
    lp.basis[i], lp.basic[slack] = slack, True
    lp.used[0] += 1


@compiled
def _move(lp: Tableau, column: int, value: float) -> None:
    step = value - lp.x[column]
    lp.x[column] = value
    for i in range(lp.used[0]):
        lp.x[lp.basis[i]] -= lp.table[i, column] * step


@compiled
def reprice(lp: Tableau) -> None:
    """Compute reduced costs from the costs, and move columns to the bounds that they ask for."""
    width = lp.rows.shape[1] + lp.used[0]
    assign(lp.reduced, lp.cost, width)
    for i in range(lp.used[0]):
        if lp.cost[lp.basis[i]] != 0:
            add_multiple(lp.reduced, -lp.cost[lp.basis[i]], lp.table[i], width)
    for j in range(width):
        if not lp.basic[j] and abs(lp.reduced[j]) > FREE:
            _move(lp, j, lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j])


@compiled
def _perturb(lp: Tableau, salt: int) -> None:
    """Nudge reduced costs away from zero, which ends cycling."""
    for j in range(lp.rows.shape[1] + lp.used[0]):
        if not lp.basic[j]:
            nudge = 1e-7 * (1 + ((j + salt) * 0.6180339887498949) % 1)
            if lp.x[j] <= lp.lower[j]:
                lp.reduced[j] += nudge
            elif lp.x[j] >= lp.upper[j]:
                lp.reduced[j] -= nudge


@compiled
def _worst_row(lp: Tableau) -> int:
    worst, most = -1, FEASIBLE
    for i in range(lp.used[0]):
        j = lp.basis[i]
        excess = max(lp.lower[j] - lp.x[j], lp.x[j] - lp.upper[j])
        if excess > most:
            worst, most = i, excess
    return worst


@compiled
def _flip_in_order(lp: Tableau, i: int, sense: float, target: float, count: int) -> int:
    """Flip the candidates that cannot finish, cheapest first. Returns how many are left."""
    row, heap = lp.table[i], lp.candidates
    for j in heap[:count]:
        free = lp.reduced[j] * np.sign(sense * row[j]) <= 1e-12
        lp.rank[j] = -abs(row[j]) if free else abs(lp.reduced[j] / row[j])
    for at in range(count // 2, -1, -1):
        sift_down(heap, lp.rank, at, count)
    while count > 1:
        j = heap[0]
        far = lp.upper[j] if sense * row[j] > 0 else lp.lower[j]
        if abs(row[j] * (far - lp.x[j])) >= abs(target - lp.x[lp.basis[i]]) - FEASIBLE / 2:
            break
        _move(lp, j, far)
        lp.used[1] += 10 * lp.used[0]
        count -= 1
        heap[0] = heap[count]
        sift_down(heap, lp.rank, integer(0), count)
    return count


@compiled
def _entering(lp: Tableau, i: int, target: float) -> int:
    """Send the cheapest columns to their far bounds, until one can finish mending row i."""
    leaving, row = lp.basis[i], lp.table[i]
    sense = -1.0 if target > lp.x[leaving] else 1.0
    count = 0
    for j in range(lp.rows.shape[1] + lp.used[0]):
        effect = sense * row[j]
        helps = (effect > _PIVOT and lp.x[j] < lp.upper[j]) or (
            effect < -_PIVOT and lp.x[j] > lp.lower[j]
        )
        if helps and not lp.basic[j]:
            lp.candidates[count] = j
            count += 1
    flips = 0
    while count:
        flips += 1
        if flips == _FEW_FLIPS:
            count = _flip_in_order(lp, i, sense, target, count)
        # Of the columns that are cheapest within rounding, take the one with most effect.
        bound, best, size = np.inf, 0, 0.0
        lp.used[1] += 10 * count
        for c in range(count):
            j = lp.candidates[c]
            bound = min(bound, max(lp.reduced[j] / (sense * row[j]), 0.0) + 1e-12 / abs(row[j]))
        for c in range(count):
            j = lp.candidates[c]
            if abs(row[j]) > size and lp.reduced[j] / (sense * row[j]) <= bound:
                best, size = c, abs(row[j])
        j = lp.candidates[best]
        far = lp.upper[j] if sense * row[j] > 0 else lp.lower[j]
        if size * abs(far - lp.x[j]) >= abs(target - lp.x[leaving]) - FEASIBLE / 2:
            return int(j)
        _move(lp, j, far)
        count -= 1
        lp.candidates[best] = lp.candidates[count]
    return -1


@compiled
def _pivot(lp: Tableau, i: int, entering: int) -> None:
    width, row = lp.rows.shape[1] + lp.used[0], lp.table[i]
    inverse = 1 / row[entering]
    for j in range(width):
        row[j] *= inverse
    row[entering] = 1.0
    for r in range(lp.used[0]):
        factor = -lp.table[r, entering]
        if r != i and factor != 0:
            add_multiple(lp.table[r], factor, row, width)
            lp.used[1] += width
    add_multiple(lp.reduced, -lp.reduced[entering], row, width)
    lp.basic[lp.basis[i]], lp.basic[entering] = False, True
    lp.basis[i] = entering


@compiled
def optimise(lp: Tableau) -> bool:
    """Pivot until every bound holds. False if that fails, or would take too long."""
    stalled, perturbed = 0, False
    for iteration in range(500 + 50 * lp.used[0]):
        i = _worst_row(lp)
        if i < 0 and not perturbed:
            return True
        if i < 0:
            reprice(lp)
            perturbed = False
            continue
        leaving = lp.basis[i]
        target = min(max(lp.x[leaving], lp.lower[leaving]), lp.upper[leaving])
        entering = _entering(lp, i, target)
        if entering < 0 or lp.used[1] > _MOST_WORK:
            return False
        stalled = stalled + 1 if abs(lp.reduced[entering]) < 1e-12 else 0
        _move(lp, entering, lp.x[entering] + (lp.x[leaving] - target) / lp.table[i, entering])
        lp.x[leaving] = target
        _pivot(lp, i, entering)
        if stalled > _PATIENCE + lp.used[0]:
            _perturb(lp, iteration)
            stalled, perturbed = 0, True
    return False


@compiled
def is_feasible(lp: Tableau) -> bool:
    """Check the point against the rows as given, which rounding in the tableau cannot touch."""
    columns = lp.rows.shape[1]
    for j in range(columns + lp.used[0]):
        value = lp.x[j] if j < columns else dot(lp.rows[j - columns], lp.x, columns)
        if not lp.lower[j] - TIGHT <= value <= lp.upper[j] + TIGHT:
            return False
    return True


@compiled
def is_optimal(lp: Tableau) -> bool:
    """Compute the reduced costs anew from the duals and the rows as given, and check them."""
    columns, largest = lp.rows.shape[1], 1.0
    assign(lp.reduced, lp.cost, columns)
    for i in range(lp.used[0]):
        dual = lp.reduced[columns + i]
        if abs(dual) < FREE / 100:
            lp.reduced[columns + i] = 0.0
        else:
            add_multiple(lp.reduced, -dual, lp.rows[i], columns)
            largest = max(largest, abs(dual))
    for j in range(columns + lp.used[0]):
        room = lp.x[j] - lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j] - lp.x[j]
        if room > TIGHT:
            if not abs(lp.reduced[j]) <= 10 * FREE * largest:
                return False
            if j < columns:
                lp.reduced[j] = 0.0
    return True
