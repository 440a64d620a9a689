"""The revised dual simplex method, with steepest-edge pricing and a bound-flipping ratio test.

See Koberstein, "The dual simplex method, techniques for a fast and stable implementation" (2005).
It differs in one way. Nearly all of our columns cost nothing and start at a point that is almost
feasible, so they stay where they are, between their bounds, until they are needed. A tiny cost of
moving, their inertia, breaks the ties among them. The method then mends each violation along a
short path, and leaves the rest of the program untouched.
"""

import numpy as np

from pypsa_srpm.dispatch.kernel.dense import sift_down
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE, FREE, TIGHT
from pypsa_srpm.dispatch.kernel.sparse.basis import factorise
from pypsa_srpm.dispatch.kernel.sparse.factors import (
    SIZE,
    TINY,
    VISITED,
    solve,
    solve_transposed,
    update,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import (
    COLUMN,
    ROW,
    Vector,
    add,
    add_line,
    clear,
    listed,
)
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    FULL,
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    ROWS,
    WORK,
    Program,
)
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.outages.chains import uniform

SMALLEST_PIVOT = 1e-9
_INERTIA = 1e-12  # the cost of moving a column of inertia 1
_FAR = 1e9  # stands in for an infinite bound that a column is sent to
_MOST_ROUNDS = 10
# Entries visited for each entry of the matrix, beyond which the method is taken to be lost.
_MOST_WORK = 50_000
_PROBES = 3
_RECENT = 200  # violated rows that compete to leave the basis, besides those just changed


@allocating
def optimise(lp: Program) -> int:
    """Solve from the point and the basis at hand. If INFEASIBLE, `lp.terms` holds the proof."""
    status = restart(lp)
    for _ in range(_MOST_ROUNDS):
        if status != OPTIMAL or not lp.violated.length[0]:
            return status
        status = iterate(lp)
        if status == OPTIMAL:
            status = restart(lp)
    return GAVE_UP


@allocating
def restart(lp: Program) -> int:
    """Take inertia out of the costs, and work out the duals and the point afresh."""
    for j in range(lp.counts[COLUMNS]):
        lp.shift[j] = 0.0
    first = lp.factors.counts[SIZE] == 0
    status = _refresh(lp, lp.factors.counts[SIZE] != lp.counts[ROWS])
    if first and status == OPTIMAL and lp.violated.length[0]:
        _estimate_edges(lp)
    return status


@compiled
def _estimate_edges(lp: Program) -> None:
    """Estimate the squared length of each row of the inverse, by solving with random signs."""
    probe = lp.spare
    for i in range(lp.counts[ROWS]):
        lp.edge[lp.basis[i]] = 0.5
    for k in range(_PROBES):
        clear(probe)
        for i in range(lp.counts[ROWS]):
            add(probe, i, 1.0 if uniform(np.uint64(k), i) < 0.5 else -1.0)
        solve(lp.factors, probe, False)
        for i in range(lp.counts[ROWS]):
            lp.edge[lp.basis[i]] += probe.value[i] ** 2 / _PROBES


@allocating
def iterate(lp: Program) -> int:
    """Pivot until every bound holds.

    If none can mend a row, it is INFEASIBLE. The row stays in `lp.terms`, and its basic column in
    `lp.heap[0]`.
    """
    most_work = _MOST_WORK * (lp.matrix.length[0] + 1000)
    fresh = False
    while not lp.stop[0] and lp.counts[WORK] < most_work:
        i = _leaving_row(lp)
        if i < 0:
            return OPTIMAL
        leaving = integer(lp.basis[i])
        excess = _excess(lp, leaving)
        _find_pivot_row(lp, i)
        candidates = _candidates(lp, excess)
        entering, kept = _ratio_test(lp, excess, candidates)
        if entering < 0:
            if abs(excess) > _noise(lp):
                lp.heap[0] = leaving
                return INFEASIBLE
            lp.tolerance[leaving] = 2 * abs(excess)
            continue
        clear(lp.column)
        add_line(lp.column, lp.matrix, integer(COLUMN), entering, 1.0)
        solve(lp.factors, lp.column, True)
        pivot = lp.column.value[i]
        # The pivot has been found twice, from its row and from its column.
        error = abs(pivot / lp.terms.value[entering] - 1)
        if fresh and not error < 1e-4:
            return GAVE_UP
        worn = not error < 1e-8
        if fresh or not worn:
            _step_duals(lp, entering, leaving, excess)
            _update_edges(lp, i, entering)
            _flip(lp, excess, kept, candidates)
            _step_point(lp, i, entering, excess)
            worn = not update(lp.factors, i, pivot)
        # Updates make every solve longer. Start afresh once they have cost as much as that does.
        fresh = worn or lp.factors.counts[VISITED] > 10 * lp.matrix.length[0] + 10_000
        if fresh and _refresh(lp, fresh) == FULL:
            return FULL
    return GAVE_UP


@allocating
def _refresh(lp: Program, refactorise: bool) -> int:
    if refactorise and not factorise(lp):
        return FULL
    _find_duals(lp)
    _find_point(lp)
    lp.counts[WORK] += 4 * lp.matrix.length[0]
    return OPTIMAL


@compiled
def _find_duals(lp: Program) -> None:
    """Work out the reduced costs, and send columns to the bounds that these ask for."""
    duals, reduced, x = lp.row, lp.reduced, lp.x
    clear(duals)
    for j in range(lp.counts[COLUMNS]):
        reduced[j] = lp.cost[j] + lp.shift[j]
    for i in range(lp.counts[ROWS]):
        if reduced[lp.basis[i]] != 0:
            add(duals, i, reduced[lp.basis[i]])
    solve_transposed(lp.factors, duals, False)
    clear(lp.terms)
    largest = 0.0
    for i in listed(duals):
        largest = max(largest, abs(duals.value[i]))
        add_line(lp.terms, lp.matrix, integer(ROW), integer(i), duals.value[i])
    for j in listed(lp.terms):
        reduced[j] -= lp.terms.value[j]
    clear(lp.terms)
    lp.rounding[0] = rounding = max(FREE, 1e-13 * largest)
    for j in range(lp.counts[COLUMNS]):
        if lp.basic[j]:
            reduced[j] = 0.0
        elif abs(reduced[j]) > rounding + lp.inertia[j] * _INERTIA:
            x[j] = max(lp.lower[j], -_FAR) if reduced[j] > 0 else min(lp.upper[j], _FAR)
        else:
            x[j] = min(max(x[j], lp.lower[j]), lp.upper[j])


@compiled
def _find_point(lp: Program) -> None:
    """Move the basic columns so that the rows hold, and list those that end out of bounds."""
    residual, entry, value, x = lp.column, lp.matrix.entry, lp.matrix.value, lp.x
    clear(residual)
    total = 0.0
    for e in range(lp.matrix.length[0]):
        total += value[e] * x[entry[e, COLUMN]]
        if entry[e, COLUMN] == lp.slack[entry[e, ROW]]:  # the last entry of its row
            if abs(total) > FEASIBLE / 1000:
                add(residual, integer(entry[e, ROW]), total)
            total = 0.0
    solve(lp.factors, residual, False)
    for i in listed(residual):
        x[lp.basis[i]] -= residual.value[i]
    clear(residual)
    clear(lp.violated)
    for i in range(lp.counts[ROWS] - 1, -1, -1):
        if _excess(lp, integer(lp.basis[i])) != 0:
            add(lp.violated, i, 0.0)


@compiled
def _excess(lp: Program, j: int) -> float:
    """How far a column lies above its upper bound, or minus how far below its lower one."""
    excess = lp.x[j] - min(max(lp.x[j], lp.lower[j]), lp.upper[j])
    return 0.0 if abs(excess) <= lp.tolerance[j] else excess


@compiled
def _noise(lp: Program) -> float:
    """The violation that rounding can explain in the pivot row."""
    size = 0.0
    for j in listed(lp.terms):
        size += abs(lp.terms.value[j] * lp.x[j])
    return TIGHT / 2 + 1e-13 * size


@compiled
def _leaving_row(lp: Program) -> int:
    """The steepest of the rows that the last pivot changed and those listed last; -1 if none.

    Looking at no others keeps each pivot cheap, and finishes one part of the program at a time.
    """
    best, steepest, violated = integer(-1), 0.0, lp.violated
    for i in listed(lp.column):
        j = integer(lp.basis[i])
        slope = _excess(lp, j) ** 2 / lp.edge[j]
        if slope > steepest:
            best, steepest = integer(i), slope
    at, seen = violated.length[0], 0
    while at and seen < _RECENT:
        at -= 1
        i = violated.position[at]
        j = integer(lp.basis[i])
        slope = _excess(lp, j) ** 2 / lp.edge[j]
        if slope > steepest:
            best, steepest = integer(i), slope
        if slope > 0:
            seen += 1
        else:
            violated.listed[i] = False
            violated.length[0] -= 1
            violated.position[at] = violated.position[violated.length[0]]
    return best


@compiled
def _find_pivot_row(lp: Program, i: int) -> None:
    """Write row i of the inverse of the basis into `lp.row`, and of the tableau into `lp.terms`."""
    row, length = lp.row, 0.0
    clear(row)
    add(row, i, 1.0)
    solve_transposed(lp.factors, row, True)
    clear(lp.terms)
    for r in listed(row):
        if abs(row.value[r]) > TINY:
            length += row.value[r] ** 2
            add_line(lp.terms, lp.matrix, integer(ROW), integer(r), row.value[r])
    lp.edge[lp.basis[i]] = length
    lp.counts[WORK] += 20 + lp.terms.length[0]


@compiled
def _far_bound(lp: Program, j: int, excess: float) -> float:
    """The bound that a column has to move towards, to take from the leaving column's excess."""
    return float(lp.upper[j] if excess * lp.terms.value[j] > 0 else lp.lower[j])


@compiled
def _candidates(lp: Program, excess: float) -> int:
    """List in `lp.heap` the columns that can help, each with the cost of its help."""
    count, effect, x = 0, lp.terms.value, lp.x
    for j in listed(lp.terms):
        if abs(effect[j]) > SMALLEST_PIVOT and not lp.basic[j]:
            rises = excess * effect[j] > 0
            if x[j] < lp.upper[j] if rises else x[j] > lp.lower[j]:
                inertia = lp.inertia[j] * _INERTIA
                cost = (lp.reduced[j] if rises else -lp.reduced[j]) + inertia
                lp.ratio[j] = max(cost, inertia / 1000) / abs(effect[j])
                lp.heap[count] = j
                count += 1
    return count


@compiled
def _ratio_test(lp: Program, excess: float, count: int) -> tuple[int, int]:
    """Take the candidates, cheapest first, until one can finish; -1 if none can.

    Also returns the place in `lp.heap` from which on stand those that were used up before it.
    """
    heap, left = lp.heap, abs(excess)
    for at in range(count // 2 - 1, -1, -1):
        sift_down(heap, lp.ratio, at, count)
    while count:
        j = heap[0]
        left -= abs(lp.terms.value[j] * (_far_bound(lp, j, excess) - lp.x[j]))
        if left <= FEASIBLE / 2:
            return j, count
        count -= 1
        heap[0], heap[count] = heap[count], j
        sift_down(heap, lp.ratio, integer(0), count)
    return -1, 0


@compiled
def _step_duals(lp: Program, entering: int, leaving: int, excess: float) -> None:
    step, reduced, effect = np.sign(excess) * lp.ratio[entering], lp.reduced, lp.terms.value
    for j in listed(lp.terms):
        reduced[j] -= step * effect[j]
    reduced[leaving] = -step
    lp.shift[entering] -= reduced[entering]
    reduced[entering] = 0.0


@compiled
def _update_edges(lp: Program, i: int, entering: int) -> None:
    """Update the weights as Forrest and Goldfarb (1992) do."""
    column, products, edge = lp.column, lp.row, lp.edge
    pivot, weight = column.value[i], edge[lp.basis[i]]
    solve(lp.factors, products, False)
    for r in listed(column):
        j, share = lp.basis[r], column.value[r] / pivot
        edge[j] = max(edge[j] + share * (share * weight - 2 * products.value[r]), 1e-2)
    edge[entering] = weight / pivot**2


@compiled
def _flip(lp: Program, excess: float, first: int, end: int) -> None:
    """Send the candidates that were used up to their far bounds."""
    moved = lp.spare
    clear(moved)
    for j in lp.heap[first:end]:
        far = _far_bound(lp, j, excess)
        add_line(moved, lp.matrix, integer(COLUMN), j, far - lp.x[j])
        lp.x[j] = far
    solve(lp.factors, moved, False)
    _move_basics(lp, moved, 1.0)


@compiled
def _step_point(lp: Program, i: int, entering: int, excess: float) -> None:
    leaving = lp.basis[i]
    target = lp.upper[leaving] if excess > 0 else lp.lower[leaving]
    step = (lp.x[leaving] - target) / lp.column.value[i]
    _move_basics(lp, lp.column, step)
    lp.x[leaving] = target
    lp.x[entering] += step
    lp.basic[leaving], lp.basic[entering] = False, True
    lp.basis[i] = entering
    add(lp.violated, i, 0.0)
    lp.counts[WORK] += lp.column.length[0]


@compiled
def _move_basics(lp: Program, direction: Vector, step: float) -> None:
    for i in listed(direction):
        j = integer(lp.basis[i])
        lp.x[j] -= step * direction.value[i]
        if not lp.violated.listed[i] and _excess(lp, j) != 0:
            add(lp.violated, integer(i), 0.0)
