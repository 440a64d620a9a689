"""The revised dual simplex method, with steepest-edge pricing and a bound-flipping ratio test.

See Koberstein, "The dual simplex method, techniques for a fast and stable implementation" (2005).
This differs in one way. Nearly all of our columns cost nothing and start at a point that is almost
feasible, so nonbasic columns stay where they are, between their bounds, until they are needed. The
cost perturbation, which breaks the ties among them, is therefore a tiny cost of moving either way.
The method then removes each violation along a short path, and leaves the rest of the point alone.
"""

import numpy as np

from pypsa_srpm.dispatch.kernel.sparse.basis import factorise
from pypsa_srpm.dispatch.kernel.sparse.lu import (
    DROP_TOL,
    SIZE,
    VISITED,
    btran,
    ftran,
    replace_column,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import (
    COLUMN,
    NEXT,
    ROW,
    Vector,
    add,
    add_line,
    clear,
    nonzeros,
)
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    OUT_OF_ROOM,
    ROWS,
    WORK,
    Program,
)
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL, PIVOT_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import sift_down
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.outages.random_numbers import uniform

_PERTURBATION = 1e-12  # the cost of moving a column whose `perturbation` is 1
_LARGE_BOUND = 1e9  # stands in for an infinite bound that a column is sent to
_MOST_ROUNDS = 10
# Entries visited for each entry of the matrix, beyond which the method is taken to be lost.
_MOST_WORK = 50_000
_PROBES = 3  # random vectors from which the first edge weights are estimated
_MOST_PRICED = 200  # violated rows that compete to leave the basis, besides those just changed


@allocating
def optimise(lp: Program) -> int:
    """Solve from the point and the basis at hand, and return the status.

    If INFEASIBLE, `lp.terms` holds a row of the tableau that cannot be met: a Farkas certificate.
    """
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
    """Remove the cost shifts, and recompute the duals and the point. OPTIMAL unless out of room."""
    for j in range(lp.counts[COLUMNS]):
        lp.cost_shift[j] = 0.0
    first = lp.factors.counts[SIZE] == 0
    status = _recompute(lp, lp.factors.counts[SIZE] != lp.counts[ROWS])
    if first and status == OPTIMAL and lp.violated.length[0]:
        _estimate_edge_weights(lp)
    return status


@allocating
def iterate(lp: Program) -> int:
    """Pivot until every bound holds, and return the status.

    If INFEASIBLE, the certificate is in `lp.terms`, and its basic column in `lp.heap[0]`.
    """
    most_work = _MOST_WORK * (lp.matrix.length[0] + 1000)
    just_factorised = False
    while not lp.stop[0] and lp.counts[WORK] < most_work:
        i = _leaving_row(lp)
        if i < 0:
            return OPTIMAL
        leaving = integer(lp.basis[i])
        violation = _violation(lp, leaving)
        _find_pivot_row(lp, i)
        candidates = _list_candidates(lp, violation)
        entering, first_flipped = _ratio_test(lp, violation, candidates)
        if entering < 0:
            if abs(violation) > _rounding_error(lp):
                lp.heap[0] = leaving
                return INFEASIBLE
            lp.primal_tol[leaving] = 2 * abs(violation)
            continue
        clear(lp.column)
        add_line(lp.column, lp.matrix, integer(COLUMN), entering, 1.0)
        ftran(lp.factors, lp.column, True)
        pivot = lp.column.value[i]
        # The pivot has been found twice, from its row and from its column.
        error = abs(pivot / lp.terms.value[entering] - 1)
        if just_factorised and not error < 1e-4:
            return GAVE_UP
        stale = not error < 1e-8
        if just_factorised or not stale:
            _update_duals(lp, entering, leaving, violation)
            _update_edge_weights(lp, i, entering)
            _flip_bounds(lp, violation, first_flipped, candidates)
            _update_point(lp, i, entering, violation)
            stale = not replace_column(lp.factors, i, pivot)
        # Updates make every solve longer. Factorise anew once they have cost as much as that does.
        just_factorised = stale or lp.factors.counts[VISITED] > 10 * lp.matrix.length[0] + 10_000
        if just_factorised and _recompute(lp, just_factorised) == OUT_OF_ROOM:
            return OUT_OF_ROOM
    return GAVE_UP


@allocating
def _recompute(lp: Program, refactorise: bool) -> int:
    if refactorise and not factorise(lp):
        return OUT_OF_ROOM
    _compute_duals(lp)
    _compute_point(lp)
    lp.counts[WORK] += 4 * lp.matrix.length[0]
    return OPTIMAL


@compiled
def _compute_duals(lp: Program) -> None:
    """Compute the reduced costs, and move nonbasic columns to the bounds that fit their signs."""
    duals = lp.row
    reduced = lp.reduced
    clear(duals)
    for j in range(lp.counts[COLUMNS]):
        reduced[j] = lp.cost[j] + lp.cost_shift[j]
    for i in range(lp.counts[ROWS]):
        if reduced[lp.basis[i]] != 0:
            add(duals, i, reduced[lp.basis[i]])
    btran(lp.factors, duals, False)
    clear(lp.terms)
    largest = 0.0
    for i in nonzeros(duals):
        largest = max(largest, abs(duals.value[i]))
        add_line(lp.terms, lp.matrix, integer(ROW), integer(i), duals.value[i])
    for j in nonzeros(lp.terms):
        reduced[j] -= lp.terms.value[j]
    clear(lp.terms)
    lp.dual_tol[0] = tolerance = max(DUAL_TOL, 1e-13 * largest)
    x = lp.x
    for j in range(lp.counts[COLUMNS]):
        if lp.basic[j]:
            reduced[j] = 0.0
        elif not abs(reduced[j]) > tolerance + lp.perturbation[j] * _PERTURBATION:
            x[j] = min(max(x[j], lp.lower[j]), lp.upper[j])
        elif reduced[j] > 0:
            x[j] = max(lp.lower[j], -_LARGE_BOUND)
        else:
            x[j] = min(lp.upper[j], _LARGE_BOUND)


@compiled
def _compute_point(lp: Program) -> None:
    """Move the basic columns so that the rows hold, and list those that end out of bounds."""
    entry, value = lp.matrix.entry, lp.matrix.value
    x = lp.x
    residual = lp.column
    clear(residual)
    for i in range(lp.counts[ROWS]):
        total = 0.0
        e = lp.matrix.head[i, ROW]
        while e >= 0:
            total += value[e] * x[entry[e, COLUMN]]
            e = entry[e, NEXT + ROW]
        if abs(total) > PRIMAL_TOL / 1000:
            add(residual, i, total)
    ftran(lp.factors, residual, False)
    for i in nonzeros(residual):
        x[lp.basis[i]] -= residual.value[i]
    clear(residual)
    clear(lp.violated)
    for i in range(lp.counts[ROWS] - 1, -1, -1):
        if _violation(lp, integer(lp.basis[i])) != 0:
            add(lp.violated, i, 0.0)


@compiled
def _estimate_edge_weights(lp: Program) -> None:
    """Estimate the squared length of each row of the inverse basis, by solves with random signs."""
    probe = lp.work
    for i in range(lp.counts[ROWS]):
        lp.edge_weight[lp.basis[i]] = 0.5
    for k in range(_PROBES):
        clear(probe)
        for i in range(lp.counts[ROWS]):
            add(probe, i, 1.0 if uniform(np.uint64(k), i) < 0.5 else -1.0)
        ftran(lp.factors, probe, False)
        for i in range(lp.counts[ROWS]):
            lp.edge_weight[lp.basis[i]] += probe.value[i] ** 2 / _PROBES


@compiled
def _violation(lp: Program, j: int) -> float:
    """How far a column lies above its upper bound, or minus how far below its lower one."""
    violation = lp.x[j] - min(max(lp.x[j], lp.lower[j]), lp.upper[j])
    return 0.0 if abs(violation) <= lp.primal_tol[j] else violation


@compiled
def _rounding_error(lp: Program) -> float:
    """The violation that rounding can explain in the pivot row."""
    size = 0.0
    for j in nonzeros(lp.terms):
        size += abs(lp.terms.value[j] * lp.x[j])
    return BINDING_TOL / 2 + 1e-13 * size


@compiled
def _leaving_row(lp: Program) -> int:
    """The steepest of the rows that the last pivot changed and those listed last; -1 if none.

    This partial pricing keeps each pivot cheap, and finishes one part of the program at a time.
    """
    best, steepest = integer(-1), 0.0
    for i in nonzeros(lp.column):
        j = integer(lp.basis[i])
        slope = _violation(lp, j) ** 2 / lp.edge_weight[j]
        if slope > steepest:
            best, steepest = integer(i), slope
    violated = lp.violated
    at = violated.length[0]
    seen = 0
    while at and seen < _MOST_PRICED:
        at -= 1
        i = violated.position[at]
        j = integer(lp.basis[i])
        slope = _violation(lp, j) ** 2 / lp.edge_weight[j]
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
    """Write row i of the inverse basis into `lp.row`, and of the tableau into `lp.terms`."""
    row = lp.row
    clear(row)
    add(row, i, 1.0)
    btran(lp.factors, row, True)
    clear(lp.terms)
    squared_length = 0.0
    for r in nonzeros(row):
        if abs(row.value[r]) > DROP_TOL:
            squared_length += row.value[r] ** 2
            add_line(lp.terms, lp.matrix, integer(ROW), integer(r), row.value[r])
    lp.edge_weight[lp.basis[i]] = squared_length
    lp.counts[WORK] += 20 + lp.terms.length[0]


@compiled
def _far_bound(lp: Program, j: int, violation: float) -> float:
    """The bound that a column has to move towards, to lessen the leaving column's violation."""
    return float(lp.upper[j] if violation * lp.terms.value[j] > 0 else lp.lower[j])


@compiled
def _list_candidates(lp: Program, violation: float) -> int:
    """List in `lp.heap` the columns that could enter, with their ratios, and count them."""
    effect = lp.terms.value
    x = lp.x
    count = 0
    for j in nonzeros(lp.terms):
        if abs(effect[j]) > PIVOT_TOL and not lp.basic[j]:
            rises = violation * effect[j] > 0
            if x[j] < lp.upper[j] if rises else x[j] > lp.lower[j]:
                perturbation = lp.perturbation[j] * _PERTURBATION
                cost = (lp.reduced[j] if rises else -lp.reduced[j]) + perturbation
                lp.ratio[j] = max(cost, perturbation / 1000) / abs(effect[j])
                lp.heap[count] = j
                count += 1
    return count


@compiled
def _ratio_test(lp: Program, violation: float, count: int) -> tuple[int, int]:
    """Choose the entering column: by ratio, the first that removes the violation; -1 if none.

    Those before it have to be flipped. Also returns the place in `lp.heap` where these begin.
    """
    heap = lp.heap
    for at in range(count // 2 - 1, -1, -1):
        sift_down(heap, lp.ratio, at, count)
    left = abs(violation)
    while count:
        j = heap[0]
        left -= abs(lp.terms.value[j] * (_far_bound(lp, j, violation) - lp.x[j]))
        if left <= PRIMAL_TOL / 2:
            return j, count
        count -= 1
        heap[0], heap[count] = heap[count], j
        sift_down(heap, lp.ratio, integer(0), count)
    return -1, 0


@compiled
def _update_duals(lp: Program, entering: int, leaving: int, violation: float) -> None:
    """Take the dual step. The entering column's cost is shifted to leave it no reduced cost."""
    reduced = lp.reduced
    effect = lp.terms.value
    step = np.sign(violation) * lp.ratio[entering]
    for j in nonzeros(lp.terms):
        reduced[j] -= step * effect[j]
    reduced[leaving] = -step
    lp.cost_shift[entering] -= reduced[entering]
    reduced[entering] = 0.0


@compiled
def _update_edge_weights(lp: Program, i: int, entering: int) -> None:
    """Update the steepest-edge weights as Forrest and Goldfarb (1992) do."""
    column = lp.column
    weights = lp.edge_weight
    pivot = column.value[i]
    weight = weights[lp.basis[i]]
    products = lp.row  # of each row of the inverse basis with row i
    ftran(lp.factors, products, False)
    for r in nonzeros(column):
        j = lp.basis[r]
        ratio = column.value[r] / pivot
        weights[j] = max(weights[j] + ratio * (ratio * weight - 2 * products.value[r]), 1e-2)
    weights[entering] = weight / pivot**2


@compiled
def _flip_bounds(lp: Program, violation: float, first: int, end: int) -> None:
    """Send the candidates `lp.heap[first:end]` to their far bounds."""
    moved = lp.work
    clear(moved)
    for j in lp.heap[first:end]:
        far = _far_bound(lp, j, violation)
        add_line(moved, lp.matrix, integer(COLUMN), j, far - lp.x[j])
        lp.x[j] = far
    ftran(lp.factors, moved, False)
    _move_basics(lp, moved, 1.0)


@compiled
def _update_point(lp: Program, i: int, entering: int, violation: float) -> None:
    """Take the primal step, which brings the leaving column to its bound, and change the basis."""
    leaving = lp.basis[i]
    target = lp.upper[leaving] if violation > 0 else lp.lower[leaving]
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
    """Take step x direction from the basic columns, and list those that end out of bounds."""
    for i in nonzeros(direction):
        j = integer(lp.basis[i])
        lp.x[j] -= step * direction.value[i]
        if not lp.violated.listed[i] and _violation(lp, j) != 0:
            add(lp.violated, integer(i), 0.0)
