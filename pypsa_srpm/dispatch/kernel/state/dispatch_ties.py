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
from pypsa_srpm.dispatch.kernel.problem import Problem, unserved
from pypsa_srpm.dispatch.kernel.state.program import StateProgram, add_flowgates
from pypsa_srpm.dispatch.kernel.tolerances import DUAL_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.decorators import allocating


@allocating
def break_dispatch_ties(
    problem: Problem, state: StateProgram, priced: bool, candidate: Candidate
) -> bool:
    """Minimise the sum of shed² / demand, and then that of output² / available capacity.

    The program must be restricted to its optima. The second rule applies if the state sheds, has a
    price, or counts as `priced`. False on failure.
    """
    columns = problem.columns
    width = len(columns.kind)
    lp = state.lp
    priced |= unserved(problem, lp.x) >= problem.negligible
    for i in range(lp.counts[ROWS]):
        priced |= abs(lp.reduced[width + i]) > DUAL_TOL
    shedding = columns.first_costly, width
    output = 0, columns.num_operating if priced else 0
    scale = np.empty(width)
    for first, end in (shedding, output):
        fill(scale, 0.0)
        movable = False
        for j in range(first, end):
            scale[j] = state.size[j]
            movable |= lp.lower[j] < lp.upper[j]
        if movable and not _least_norm_dispatch(problem, state, scale, candidate):
            return False
        for j in range(first, end):
            lp.lower[j] = lp.upper[j] = lp.x[j]
    return is_feasible(lp)


@allocating
def _least_norm_dispatch(
    problem: Problem, state: StateProgram, scale: Floats, candidate: Candidate
) -> bool:
    """Move to the least sum of x² / `scale`, adding the flowgates that this would overload."""
    lp = state.lp
    first_slack = len(scale)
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
            if j >= first_slack:
                rows[j - first_slack, c] = -1.0
            else:
                variables[SCALE, c] = scale[j]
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
