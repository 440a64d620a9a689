"""The dual simplex method on a dense tableau, for many bounded columns and few rows.

A state's program has a row for each island and each flowgate that proved to matter, so a dense
tableau solves it in microseconds, well under the cost of calling a general solver. The row with
the largest violation leaves the basis. The ratio test flips bounds, and chooses among near ties in
two passes (Harris, 1973). Cost perturbation ends stalling. See Koberstein, "The dual simplex
method, techniques for a fast and stable implementation" (2005).

Each row gets a slack column that carries its bounds, and the slack's reduced cost is the row's
dual. A nonbasic column without a reduced cost may lie anywhere between its bounds. When a row is
added, the method goes on from the optimal basis that it has.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL, PIVOT_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, assign, dot, sift_down
from pypsa_srpm.jit.decorators import allocating, compiled, integer

# The fields of `Tableau.counts`: the rows added, and the entries visited so far.
ROWS, WORK = 0, 1
# Entries visited, about a second of work. Past that a sparse solver is quicker, and can be stopped.
_MOST_WORK = 4_000_000_000
_FEW_FLIPS = 4  # past this, a heap finds the next candidate sooner than a search
_MOST_STALLED = 25  # pivots without progress before the costs are perturbed


class Tableau(NamedTuple):
    """Minimise cost x within bounds. Vectors run over the columns, then the rows' slacks."""

    rows: Floats  # the constraint matrix, as given
    table: Floats  # the tableau: row i times x is zero, and has a one at basis[i]
    lower: Floats
    upper: Floats
    cost: Floats
    x: Floats
    reduced: Floats  # costs
    basis: Ints  # the basic column of each row
    basic: Bools
    counts: Ints
    candidates: Ints  # work space of the ratio test: the columns that could enter
    ratio: Floats  # and the key by which each is sorted


@allocating
def new_tableau(columns: int, most_rows: int) -> Tableau:
    """An empty program. Write bounds, costs and a start, then `add_row`, `reprice`, `optimise`."""
    width = columns + most_rows
    vectors = np.zeros((6, width))
    return Tableau(
        rows=np.empty((most_rows, columns)),
        table=np.empty((most_rows, width)),
        lower=vectors[0],
        upper=vectors[1],
        cost=vectors[2],
        x=vectors[3],
        reduced=vectors[4],
        basis=np.empty(most_rows, np.int64),
        basic=np.zeros(width, np.bool_),
        counts=np.zeros(2, np.int64),
        candidates=np.empty(width, np.int64),
        ratio=vectors[5],
    )


@compiled
def add_row(lp: Tableau, lower: float, upper: float) -> None:
    """Add the row that the caller wrote into the next line of `lp.rows`, with a basic slack."""
    i = lp.counts[ROWS]
    columns = lp.rows.shape[1]
    slack = columns + i
    row = lp.table[i]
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
    lp.basis[i] = slack
    lp.basic[slack] = True
    lp.counts[ROWS] += 1


@compiled
def reprice(lp: Tableau) -> None:
    """Compute the reduced costs, and move nonbasic columns to the bounds that fit their signs."""
    width = lp.rows.shape[1] + lp.counts[ROWS]
    assign(lp.reduced, lp.cost, width)
    for i in range(lp.counts[ROWS]):
        if lp.cost[lp.basis[i]] != 0:
            add_multiple(lp.reduced, -lp.cost[lp.basis[i]], lp.table[i], width)
    for j in range(width):
        if not lp.basic[j] and abs(lp.reduced[j]) > DUAL_TOL:
            _move(lp, j, lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j])


@compiled
def optimise(lp: Tableau) -> bool:
    """Pivot until every bound holds. False if the program is infeasible, or takes too long."""
    stalled = 0
    perturbed = False
    for iteration in range(500 + 50 * lp.counts[ROWS]):
        i = _leaving_row(lp)
        if i < 0 and not perturbed:
            return True
        if i < 0:
            reprice(lp)
            perturbed = False
            continue
        leaving = lp.basis[i]
        target = min(max(lp.x[leaving], lp.lower[leaving]), lp.upper[leaving])
        entering = _ratio_test(lp, i, target)
        if entering < 0 or lp.counts[WORK] > _MOST_WORK:
            return False
        stalled = stalled + 1 if abs(lp.reduced[entering]) < 1e-12 else 0
        _move(lp, entering, lp.x[entering] + (lp.x[leaving] - target) / lp.table[i, entering])
        lp.x[leaving] = target
        _pivot(lp, i, entering)
        if stalled > _MOST_STALLED + lp.counts[ROWS]:
            _perturb_costs(lp, iteration)
            stalled = 0
            perturbed = True
    return False


@compiled
def _leaving_row(lp: Tableau) -> int:
    """The row whose basic column lies furthest outside its bounds, or -1 if none does."""
    worst, largest = -1, PRIMAL_TOL
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        violation = max(lp.lower[j] - lp.x[j], lp.x[j] - lp.upper[j])
        if violation > largest:
            worst, largest = i, violation
    return worst


@compiled
def _ratio_test(lp: Tableau, i: int, target: float) -> int:
    """Choose the entering column, which brings row i's basic column to `target`; -1 if none can.

    Candidates are taken by their ratio. One that reaches its other bound first is flipped to it.
    """
    leaving = lp.basis[i]
    row = lp.table[i]
    sense = -1.0 if target > lp.x[leaving] else 1.0
    count = 0
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        effect = sense * row[j]
        helps = (effect > PIVOT_TOL and lp.x[j] < lp.upper[j]) or (
            effect < -PIVOT_TOL and lp.x[j] > lp.lower[j]
        )
        if helps and not lp.basic[j]:
            lp.candidates[count] = j
            count += 1
    flips = 0
    while count:
        flips += 1
        if flips == _FEW_FLIPS:
            count = _flip_in_order(lp, i, sense, target, count)
        lp.counts[WORK] += 10 * count
        # Of the columns whose ratio is least within rounding, take the one with the largest pivot.
        bound = np.inf
        for c in range(count):
            j = lp.candidates[c]
            bound = min(bound, max(lp.reduced[j] / (sense * row[j]), 0.0) + 1e-12 / abs(row[j]))
        best, pivot = 0, 0.0
        for c in range(count):
            j = lp.candidates[c]
            if abs(row[j]) > pivot and lp.reduced[j] / (sense * row[j]) <= bound:
                best, pivot = c, abs(row[j])
        j = lp.candidates[best]
        far = lp.upper[j] if sense * row[j] > 0 else lp.lower[j]
        if pivot * abs(far - lp.x[j]) >= abs(target - lp.x[leaving]) - PRIMAL_TOL / 2:
            return int(j)
        _move(lp, j, far)
        count -= 1
        lp.candidates[best] = lp.candidates[count]
    return -1


@compiled
def _flip_in_order(lp: Tableau, i: int, sense: float, target: float, count: int) -> int:
    """Flip candidates off a heap until one can reach `target`. Returns how many are left."""
    row = lp.table[i]
    heap = lp.candidates
    for j in heap[:count]:
        costless = lp.reduced[j] * np.sign(sense * row[j]) <= 1e-12
        lp.ratio[j] = -abs(row[j]) if costless else abs(lp.reduced[j] / row[j])
    for at in range(count // 2, -1, -1):
        sift_down(heap, lp.ratio, at, count)
    while count > 1:
        j = heap[0]
        far = lp.upper[j] if sense * row[j] > 0 else lp.lower[j]
        if abs(row[j] * (far - lp.x[j])) >= abs(target - lp.x[lp.basis[i]]) - PRIMAL_TOL / 2:
            break
        _move(lp, j, far)
        lp.counts[WORK] += 10 * lp.counts[ROWS]
        count -= 1
        heap[0] = heap[count]
        sift_down(heap, lp.ratio, integer(0), count)
    return count


@compiled
def _move(lp: Tableau, column: int, value: float) -> None:
    """Set a nonbasic column to `value`, and let the basic columns follow."""
    step = value - lp.x[column]
    lp.x[column] = value
    for i in range(lp.counts[ROWS]):
        lp.x[lp.basis[i]] -= lp.table[i, column] * step


@compiled
def _pivot(lp: Tableau, i: int, entering: int) -> None:
    """Make a column basic in row i, and update the tableau and the reduced costs."""
    width = lp.rows.shape[1] + lp.counts[ROWS]
    row = lp.table[i]
    inverse = 1 / row[entering]
    for j in range(width):
        row[j] *= inverse
    row[entering] = 1.0
    for r in range(lp.counts[ROWS]):
        factor = -lp.table[r, entering]
        if r != i and factor != 0:
            add_multiple(lp.table[r], factor, row, width)
            lp.counts[WORK] += width
    add_multiple(lp.reduced, -lp.reduced[entering], row, width)
    lp.basic[lp.basis[i]], lp.basic[entering] = False, True
    lp.basis[i] = entering


@compiled
def _perturb_costs(lp: Tableau, seed: int) -> None:
    """Move the reduced costs away from zero, each by a different amount, which ends cycling."""
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        if not lp.basic[j]:
            perturbation = 1e-7 * (1 + ((j + seed) * 0.6180339887498949) % 1)
            if lp.x[j] <= lp.lower[j]:
                lp.reduced[j] += perturbation
            elif lp.x[j] >= lp.upper[j]:
                lp.reduced[j] -= perturbation


@compiled
def is_feasible(lp: Tableau) -> bool:
    """Check the point against the rows as given, which rounding in the tableau cannot touch."""
    columns = lp.rows.shape[1]
    for j in range(columns + lp.counts[ROWS]):
        value = lp.x[j] if j < columns else dot(lp.rows[j - columns], lp.x, columns)
        if not lp.lower[j] - BINDING_TOL <= value <= lp.upper[j] + BINDING_TOL:
            return False
    return True


@compiled
def is_optimal(lp: Tableau) -> bool:
    """Recompute the reduced costs from the duals and the rows as given; check complementarity."""
    columns = lp.rows.shape[1]
    largest = 1.0
    assign(lp.reduced, lp.cost, columns)
    for i in range(lp.counts[ROWS]):
        dual = lp.reduced[columns + i]
        if abs(dual) < DUAL_TOL / 100:
            lp.reduced[columns + i] = 0.0
        else:
            add_multiple(lp.reduced, -dual, lp.rows[i], columns)
            largest = max(largest, abs(dual))
    for j in range(columns + lp.counts[ROWS]):
        room = lp.x[j] - lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j] - lp.x[j]
        if room > BINDING_TOL:
            if not abs(lp.reduced[j]) <= 10 * DUAL_TOL * largest:
                return False
            if j < columns:
                lp.reduced[j] = 0.0
    return True


@compiled
def restrict_to_optima(lp: Tableau) -> bool:
    """Fix every column that has a reduced cost. Returns whether other optima may be left."""
    tied = False
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        lp.x[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        if abs(lp.reduced[j]) > DUAL_TOL:
            lp.lower[j] = lp.upper[j] = lp.x[j]
        tied |= lp.lower[j] < lp.upper[j] and not lp.basic[j]
    return tied
