"""Chooses among a block's optimal prices, and among its optimal dispatches."""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.block import Block, add_gates
from pypsa_srpm.reliability.kernel.dense import add_multiple, assign, cholesky, dot, forward
from pypsa_srpm.reliability.kernel.inputs import Problem
from pypsa_srpm.reliability.kernel.screen import Trial
from pypsa_srpm.reliability.kernel.simplex import FEASIBLE, FREE, TIGHT, Tableau, is_feasible
from pypsa_srpm.reliability.kernel.squares import least_squares


@allocating
def degenerate_rows(lp: Tableau) -> Ints:
    """The rows whose basic column stands at a bound. Each is a way in which duals can move."""
    rows, count = np.empty(lp.used[0], np.int64), 0
    for i in range(lp.used[0]):
        j = lp.basis[i]
        if min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) <= TIGHT:
            rows[count] = i
            count += 1
    return rows[:count]


@compiled
def moves_offers(problem: Problem, block: Block, ways: Ints) -> bool:
    """Whether the choice among optimal prices changes what an offer earns."""
    columns, lp = problem.columns, block.lp
    width, slack = len(columns.kind), lp.rows.shape[1]
    for way in ways:
        for s in range(len(block.weight)):
            for j in range(columns.operating):
                if problem.offered[columns.owner[j]] and abs(lp.table[way, s * width + j]) > FREE:
                    return True
        for i in range(lp.used[0]):
            moves = block.gate[i] >= 0 and abs(lp.table[way, slack + i]) > FREE
            if moves and problem.offered[problem.gates.asset[block.gate[i]]]:
                return True
    return False


@compiled
def _write_prices(block: Block, duals: Floats, prices: Floats) -> None:
    """The LSRPs and the gates' prices, each weighted so that their squares add up."""
    buses = block.ptdf.shape[1]
    for i in range(block.lp.used[0]):
        if duals[i] != 0:
            price = duals[i] / np.sqrt(block.weight[block.step[i]])
            add_multiple(prices[block.step[i] * buses :], price, block.ptdf[i], buses)
            if block.gate[i] >= 0:
                prices[len(block.weight) * buses + i] = price


@allocating
def least_prices(block: Block, ways: Ints) -> bool:
    """Move the duals to the optimal ones whose prices have the least sum of squares."""
    lp, count = block.lp, len(ways)
    slack = lp.rows.shape[1]
    width, size = slack + lp.used[0], len(block.weight) * block.ptdf.shape[1] + lp.used[0]
    prices = np.zeros((count + 1, size))
    _write_prices(block, lp.reduced[slack:], prices[count])
    gram, start, floor = np.empty((count, count)), np.empty(count), np.empty(count)
    for i in range(count):
        _write_prices(block, lp.table[ways[i]][slack:], prices[i])
        start[i] = dot(prices[i], prices[count], size)
        for r in range(i + 1):
            gram[i, r] = dot(prices[i], prices[r], size)
        floor[i] = 1e-14 * gram[i, i] + 1e-30

    # In these coordinates the sum of squares is the plain distance from the origin.
    cholesky(gram, floor)
    forward(gram, start)
    effect = np.empty((width, count))
    for j in range(width):
        for i in range(count):
            effect[j, i] = lp.table[ways[i], j]
        forward(gram, effect[j])
    move = _nearest_optimal(lp, effect, start)
    if len(move) < count:
        return False
    for j in range(width):
        lp.reduced[j] += dot(effect[j], move, count)
    return True


@compiled
def _sign_limits(lp: Tableau, j: int) -> tuple[float, float]:
    """How far column j's reduced cost may move, and still fit where the column stands."""
    low = -np.inf if lp.upper[j] - lp.x[j] <= TIGHT else min(-lp.reduced[j], 0.0)
    high = np.inf if lp.x[j] - lp.lower[j] <= TIGHT else max(-lp.reduced[j], 0.0)
    return low, high


@allocating
def _nearest_optimal(lp: Tableau, effect: Floats, start: Floats) -> Floats:
    """The move from `start` to the feasible point nearest the origin; empty on failure."""
    width, count = effect.shape
    held, move = np.empty(width, np.int64), np.empty(count)
    tolerance = 1e-12 * (1 + np.sqrt(dot(start, start, count)))
    for holding in range(width):
        size = count + holding
        rows, box, x = np.zeros((holding, size)), np.zeros((4, size)), np.empty(size)
        for i in range(count):
            box[0, i], box[1, i], box[2, i], box[3, i] = -np.inf, np.inf, start[i], 1.0
        for r in range(holding):
            norm = np.sqrt(dot(effect[held[r]], effect[held[r]], count))
            add_multiple(rows[r], 1 / norm, effect[held[r]], count)
            rows[r, count + r] = -1.0
            low, high = _sign_limits(lp, held[r])
            box[0, count + r], box[1, count + r] = low / norm, high / norm
        if not least_squares(rows, box, box[3], x, tolerance):
            break
        for i in range(count):
            move[i] = x[i] - start[i]
        worst, most = -1, 100 * tolerance
        for j in range(width):
            low, high = _sign_limits(lp, j)
            change = dot(effect[j], move, count)
            excess = max(low - change, change - high)
            if excess > most:
                worst, most = j, excess
        if worst < 0:
            return move
        held[holding] = worst
    return move[:0]


@allocating
def share_fairly(problem: Problem, block: Block, trial: Trial) -> bool:
    """Move to the optimal dispatch with the least sum of u²/l, and then of p²/p_max."""
    lp, width, operating = block.lp, len(problem.columns.kind), problem.columns.operating
    slack, tied = lp.rows.shape[1], False
    size, scale = np.empty(slack), np.empty(slack)
    for j in range(slack):
        size[j] = max(-lp.lower[j], lp.upper[j]) / block.weight[j // width]
    for j in range(slack + lp.used[0]):
        lp.x[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        if abs(lp.reduced[j]) > FREE:
            lp.lower[j] = lp.upper[j] = lp.x[j]
        tied |= lp.lower[j] < lp.upper[j] and not lp.basic[j]
    for stage in range(2 if tied else 0):
        movable = False
        for j in range(slack):
            scale[j] = size[j] if (j % width < operating) == (stage == 1) else 0.0
            movable |= scale[j] > 0 and lp.lower[j] < lp.upper[j]
        if movable and not _least_squares_dispatch(problem, block, scale, trial):
            return False
        for j in range(slack):
            if scale[j] > 0:
                lp.lower[j] = lp.upper[j] = lp.x[j]
    return is_feasible(lp)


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
