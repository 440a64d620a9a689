"""Chooses among a state's optimal dispatches: pro rata, as far as the grid allows."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.dense.least_norm import (
    LOWER,
    SCALE,
    START,
    UPPER,
    least_norm,
    new_budget,
)
from pypsa_srpm.dispatch.kernel.dense.simplex import is_feasible, strongest_link
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS, Tableau, exchange, find_column
from pypsa_srpm.dispatch.kernel.problem import Problem, Ties, unserved
from pypsa_srpm.dispatch.kernel.state.local_sharing import define_own_deficit
from pypsa_srpm.dispatch.kernel.state.program import NO_FLOWGATE, StateProgram, add_flowgates
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign, dot, fill
from pypsa_srpm.jit.decorators import allocating, compiled

# MW per MW. A basic column that no other can move by more is determined by the optimal cost.
_WEAK_LINK = 10 * DUAL_TOL
_NO_LINK = 1e-14  # rounding
_FEW_ROWS = 16  # all go into a least-norm problem from the start


@allocating
def break_dispatch_ties(
    problem: Problem, state: StateProgram, priced: bool, candidate: Candidate
) -> bool:
    """Minimise the sum of shed² / demand, and then that of output² / available capacity.

    The program must be restricted to its optima. Any sharing among zones comes first. The last rule
    applies if the state sheds, has a price, or counts as `priced`. False on failure.
    """
    columns = problem.columns
    lp = state.lp
    is_short = unserved(problem, lp.x) >= problem.negligible
    priced |= is_short
    for i in range(lp.counts[ROWS]):
        priced |= abs(lp.reduced[lp.rows.shape[1] + i]) > DUAL_TOL
    if is_short and problem.zones.number and not _share_locally(problem, state, candidate):
        return False
    scale = np.zeros(len(lp.x))
    for j in range(columns.first_costly, len(columns.kind)):
        scale[j] = state.size[j]
    if not _fix_at_least_norm(problem, state, scale, candidate):
        return False
    if priced and problem.ties >= Ties.OUTPUT:
        fill(scale, 0.0)
        assign(scale, state.size, columns.num_operating)
        if _can_move(lp, scale) and not _least_norm_dispatch(problem, state, scale, candidate):
            return False
    return is_feasible(lp)


@allocating
def _share_locally(problem: Problem, state: StateProgram, candidate: Candidate) -> bool:
    """Fix each zone's own deficit, and then what it sheds. False on failure."""
    lp = state.lp
    zones = problem.zones.number
    if lp.counts[ROWS] + 3 * zones > len(state.flowgate):
        return False
    first = len(problem.columns.kind)
    shed_column = np.empty(zones, np.int64)
    demand = np.empty(zones)
    scale = np.zeros(len(lp.x))
    for z in range(zones):
        shed_column[z] = define_own_deficit(problem, state, z, candidate)
        scale[first + z] = demand[z] = lp.lower[first + z]
    if not _fix_at_least_norm(problem, state, scale, candidate):
        return False
    fill(scale, 0.0)
    for z in range(zones):
        deficit = lp.x[first + z] - demand[z]
        if deficit >= BINDING_TOL:
            scale[shed_column[z]] = deficit
    return _fix_at_least_norm(problem, state, scale, candidate)


@allocating
def _fix_at_least_norm(
    problem: Problem, state: StateProgram, scale: Floats, candidate: Candidate
) -> bool:
    """Fix the columns whose `scale` is not zero where their norm is least. False on failure."""
    if _can_move(state.lp, scale) and not _least_norm_dispatch(problem, state, scale, candidate):
        return False
    _fix(state.lp, scale)
    return True


@compiled
def _is_inside(lp: Tableau, j: int) -> bool:
    return bool(min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) > BINDING_TOL)


@compiled
def _can_move(lp: Tableau, scale: Floats) -> bool:
    """Whether the optima differ in a column whose `scale` is not zero."""
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        if scale[j] > 0 and lp.lower[j] < lp.upper[j] and not lp.basic[j]:
            return True
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        if scale[j] > 0 and lp.lower[j] < lp.upper[j] and strongest_link(lp, i)[1] > _WEAK_LINK:
            return True
    return False


@compiled
def _fix(lp: Tableau, scale: Floats) -> None:
    """Fix the columns whose `scale` is not zero, and take them out of the basis.

    One that the others all but determine stays free. On a large grid, far generators move the
    shedding by less than the duals' tolerance. Fixing it would add a row with no larger entries,
    which rounding makes all but impossible to meet.
    """
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        if scale[j] > 0 and not lp.basic[j]:
            lp.lower[j] = lp.upper[j] = lp.x[j]
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        if scale[j] > 0:
            entering, link = strongest_link(lp, i)
            if not (_is_inside(lp, j) and _NO_LINK < link <= _WEAK_LINK):
                lp.lower[j] = lp.upper[j] = lp.x[j]
            if link > _WEAK_LINK:
                find_column(lp, entering)
                exchange(lp, i, entering)


@allocating
def _least_norm_dispatch(
    problem: Problem, state: StateProgram, scale: Floats, candidate: Candidate
) -> bool:
    """Move to the least sum of x² / `scale`, adding the flowgates that this would overload.

    Most of the rows that the simplex method needed on its way do not bind here. So where they are
    many, those that do not bind now are taken in only once they are overloaded too.
    """
    lp = state.lp
    first_slack = lp.rows.shape[1]
    budget = new_budget()
    point = np.empty(len(lp.x))
    left_out = np.zeros(len(state.flowgate), np.bool_)
    if lp.counts[ROWS] > state.topology.islands + _FEW_ROWS:
        for i in range(lp.counts[ROWS]):
            left_out[i] = _is_inside(lp, first_slack + i) and state.flowgate[i] != NO_FLOWGATE
    while True:
        if not _least_norm_point(lp, scale, left_out, budget, point):
            return False
        if _take_in_overloaded(lp, point, left_out):
            continue
        added = add_flowgates(problem, state, point, PRIMAL_TOL, candidate)
        if added <= 0:
            assign(lp.x, point, first_slack + lp.counts[ROWS])
            return added == 0


@allocating
def _least_norm_point(
    lp: Tableau, scale: Floats, left_out: Bools, budget: Ints, point: Floats
) -> bool:
    """Write the `point` of least norm under the rows that are not `left_out`. False on failure."""
    first_slack = lp.rows.shape[1]
    assign(point, lp.x, first_slack + lp.counts[ROWS])
    movable = np.empty(len(lp.x), np.int64)
    height = width = 0
    for j in range(first_slack + lp.counts[ROWS]):
        if j < first_slack or not left_out[j - first_slack]:
            movable[width] = j
            width += lp.lower[j] < lp.upper[j]
            height += j >= first_slack
    variables = np.zeros((4, width))
    for c in range(width):
        j = movable[c]
        variables[LOWER, c], variables[UPPER, c] = lp.lower[j], lp.upper[j]
        variables[START, c] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        variables[SCALE, c] = scale[j]
    rows = np.zeros((height, width))
    r = 0
    for i in range(lp.counts[ROWS]):
        if not left_out[i]:
            given = lp.rows[i]
            for c in range(width):
                j = movable[c]
                entry = given[j] if j < first_slack else -1.0 * (j == first_slack + i)
                rows[r, c] = entry if abs(entry) > 1e-11 else 0.0
            r += 1
    x = np.empty(width)
    if not least_norm(rows, variables, x, PRIMAL_TOL / 10, budget):
        return False
    for c in range(width):
        point[movable[c]] = x[c]
    return True


@compiled
def _take_in_overloaded(lp: Tableau, point: Floats, left_out: Bools) -> bool:
    """Write the point's slacks of the rows that are `left_out`, and take in any that it breaks."""
    first_slack = lp.rows.shape[1]
    found = False
    for i in range(lp.counts[ROWS]):
        if left_out[i]:
            j = first_slack + i
            point[j] = dot(lp.rows[i], point, first_slack)
            left_out[i] = lp.lower[j] - PRIMAL_TOL <= point[j] <= lp.upper[j] + PRIMAL_TOL
            found |= not left_out[i]
    return found
