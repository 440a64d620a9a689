"""Chooses among a state's optimal dispatches."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.block import Block, add_flowgates, unserved
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.screen import Trial
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE, FREE, Tableau, is_feasible
from pypsa_srpm.dispatch.kernel.squares import least_squares, new_budget
from pypsa_srpm.jit.decorators import allocating, compiled


@compiled
def keep_optimal(lp: Tableau) -> bool:
    """Fix every column that would cost something to move. Returns whether any choice is left."""
    tied = False
    for j in range(lp.rows.shape[1] + lp.used[0]):
        lp.x[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        if abs(lp.reduced[j]) > FREE:
            lp.lower[j] = lp.upper[j] = lp.x[j]
        tied |= lp.lower[j] < lp.upper[j] and not lp.basic[j]
    return tied


@allocating
def share_fairly(problem: Problem, block: Block, priced: bool, trial: Trial) -> bool:
    """Shed with the least sum of u²/l, and then take the least sum of p²/p_max.

    The second rule holds if the state sheds, has a price, or is marked as `priced`.
    """
    columns, lp, width = problem.columns, block.lp, len(problem.columns.kind)
    priced |= unserved(problem, lp.x) >= problem.negligible
    for i in range(lp.used[0]):
        priced |= abs(lp.reduced[width + i]) > FREE
    scale = np.empty(width)
    for first, end in ((columns.first_costly, width), (0, columns.operating * priced)):
        fill(scale, 0.0)
        movable = False
        for j in range(first, end):
            scale[j] = block.size[j]
            movable |= lp.lower[j] < lp.upper[j]
        if movable and not _least_squares_dispatch(problem, block, scale, trial):
            return False
        for j in range(first, end):
            lp.lower[j] = lp.upper[j] = lp.x[j]
    return is_feasible(lp)


@allocating
def _least_squares_dispatch(problem: Problem, block: Block, scale: Floats, trial: Trial) -> bool:
    lp, slack, budget = block.lp, len(scale), new_budget()
    free, point = np.empty(len(lp.x), np.int64), np.empty(len(lp.x))
    while True:
        count, size = lp.used[0], 0
        for j in range(slack + count):
            if lp.lower[j] < lp.upper[j]:
                free[size] = j
                size += 1
        rows, box, x = np.zeros((count, size)), np.zeros((4, size)), np.empty(size)
        for c in range(size):
            j = free[c]
            box[0, c], box[1, c] = lp.lower[j], lp.upper[j]
            box[2, c] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
            if j >= slack:
                rows[j - slack, c] = -1.0
            else:
                box[3, c] = scale[j]
                for i in range(count):
                    rows[i, c] = lp.rows[i, j] if abs(lp.rows[i, j]) > 1e-11 else 0.0
        if not least_squares(rows, box, box[3], x, FEASIBLE / 10, budget):
            return False
        assign(point, lp.x, slack + count)
        for c in range(size):
            point[free[c]] = x[c]
        added = add_flowgates(problem, block, point, FEASIBLE, trial)
        if added <= 0:
            assign(lp.x, point, slack + count)
            return added == 0
