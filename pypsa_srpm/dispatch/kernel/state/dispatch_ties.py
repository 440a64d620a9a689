"""Chooses among a state's optimal dispatches: pro rata, as far as the grid allows."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.dense.least_norm import (
    LOWER,
    SCALE,
    START,
    UPPER,
    least_norm,
    new_budget,
)
from pypsa_srpm.dispatch.kernel.dense.simplex import ROWS, is_feasible
from pypsa_srpm.dispatch.kernel.problem import Problem, Ties, unserved
from pypsa_srpm.dispatch.kernel.state.local_sharing import define_own_deficit
from pypsa_srpm.dispatch.kernel.state.program import StateProgram, add_flowgates
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.decorators import allocating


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
    shedding = columns.first_costly, len(columns.kind)
    output = 0, columns.num_operating if priced and problem.ties >= Ties.OUTPUT else 0
    scale = np.empty(len(lp.x))
    for first, end in (shedding, output):
        fill(scale, 0.0)
        for j in range(first, end):
            scale[j] = state.size[j]
        if not _fix_at_least_norm(problem, state, scale, candidate):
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
    lp = state.lp
    width = lp.rows.shape[1] + lp.counts[ROWS]
    movable = False
    for j in range(width):
        movable |= scale[j] > 0 and lp.lower[j] < lp.upper[j]
    if movable and not _least_norm_dispatch(problem, state, scale, candidate):
        return False
    for j in range(width):
        if scale[j] > 0:
            lp.lower[j] = lp.upper[j] = lp.x[j]
    return True


@allocating
def _least_norm_dispatch(
    problem: Problem, state: StateProgram, scale: Floats, candidate: Candidate
) -> bool:
    """Move to the least sum of x² / `scale`, adding the flowgates that this would overload."""
    lp = state.lp
    first_slack = lp.rows.shape[1]
    budget = new_budget()
    movable = np.empty(len(lp.x), np.int64)
    point = np.empty(len(lp.x))
    while True:
        height = lp.counts[ROWS]
        width = 0
        for j in range(first_slack + height):
            if lp.lower[j] < lp.upper[j]:
                movable[width] = j
                width += 1
        rows = np.zeros((height, width))
        variables = np.zeros((4, width))
        for c in range(width):
            j = movable[c]
            variables[LOWER, c], variables[UPPER, c] = lp.lower[j], lp.upper[j]
            variables[START, c] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
            variables[SCALE, c] = scale[j]
            if j >= first_slack:
                rows[j - first_slack, c] = -1.0
            else:
                for i in range(height):
                    rows[i, c] = lp.rows[i, j] if abs(lp.rows[i, j]) > 1e-11 else 0.0
        x = np.empty(width)
        if not least_norm(rows, variables, x, PRIMAL_TOL / 10, budget):
            return False
        assign(point, lp.x, first_slack + height)
        for c in range(width):
            point[movable[c]] = x[c]
        added = add_flowgates(problem, state, point, PRIMAL_TOL, candidate)
        if added <= 0:
            assign(lp.x, point, first_slack + height)
            return added == 0
