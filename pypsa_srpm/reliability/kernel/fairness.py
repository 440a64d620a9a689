"""Chooses among a block's optimal dispatches."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.block import BALANCE, Block, add_gates, solve_block, unserved
from pypsa_srpm.reliability.kernel.dense import assign, fill
from pypsa_srpm.reliability.kernel.problem import Problem
from pypsa_srpm.reliability.kernel.screen import Trial
from pypsa_srpm.reliability.kernel.simplex import FEASIBLE, FREE, Tableau, is_feasible, reprice
from pypsa_srpm.reliability.kernel.squares import least_squares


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
def share_fairly(problem: Problem, block: Block, priced: Bools, trial: Trial) -> bool:
    """Shed as late as possible, then with the least sum of u²/l; then take the least p²/p_max.

    The last rule holds in the states with shedding or a price, and in those marked `priced`.
    """
    columns, lp, steps = problem.columns, block.lp, len(block.weight)
    width, slack = len(columns.kind), lp.rows.shape[1]
    scale, shown = np.empty(slack), np.empty(steps, np.bool_)
    for s in range(steps):
        shown[s] = priced[block.snapshots[s]]
    for i in range(lp.used[0]):
        shown[block.step[i]] |= block.gate[i] >= BALANCE and abs(lp.reduced[slack + i]) > FREE
    if steps > 1 and not _shed_late(problem, block, trial):
        return False
    for shedding in (True, False):
        fill(scale, 0.0)
        movable = False
        for s in range(steps):
            if shedding or shown[s] or unserved(problem, block, s, s + 1) >= problem.negligible:
                first, end = (columns.first_costly, width) if shedding else (0, columns.operating)
                for j in range(s * width + first, s * width + end):
                    scale[j] = block.size[j] / block.weight[s]
                    movable |= lp.lower[j] < lp.upper[j]
        if movable and not _least_squares_dispatch(problem, block, scale, trial):
            return False
        for j in range(slack):
            if scale[j] > 0:
                lp.lower[j] = lp.upper[j] = lp.x[j]
    return is_feasible(lp)


@compiled
def _shed_late(problem: Problem, block: Block, trial: Trial) -> bool:
    lp, width, last = block.lp, len(problem.columns.kind), block.snapshots[-1]
    for j in range(lp.rows.shape[1]):
        lp.cost[j] *= (last - block.snapshots[j // width]) / (last - block.snapshots[0])
    reprice(lp)
    solved = solve_block(problem, block, trial)
    keep_optimal(lp)
    return solved


@compiled
def fill_reservoirs(problem: Problem, block: Block, trial: Trial) -> bool:
    """Use what choice is left to keep reservoirs full, as that is what a gap can most often do."""
    lp, storage = block.lp, problem.storage
    fill(lp.cost, 0.0)
    for offset in range(0, lp.rows.shape[1], len(problem.columns.kind)):
        for r in range(len(storage.asset)):
            lp.cost[offset + storage.level[r]] = -1.0
    reprice(lp)
    return solve_block(problem, block, trial)


@allocating
def _least_squares_dispatch(problem: Problem, block: Block, scale: Floats, trial: Trial) -> bool:
    lp, slack = block.lp, len(scale)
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
        if not least_squares(rows, box, box[3], x, FEASIBLE / 10):
            return False
        assign(point, lp.x, slack + count)
        for c in range(size):
            point[free[c]] = x[c]
        added = add_gates(problem, block, point, FEASIBLE, trial)
        if added <= 0:
            assign(lp.x, point, slack + count)
            return added == 0
