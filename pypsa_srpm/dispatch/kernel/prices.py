"""Chooses among a state's optimal prices."""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.block import Block, add_flowgates
from pypsa_srpm.dispatch.kernel.dense import add_multiple, dot, fill, forward, rank_cholesky
from pypsa_srpm.dispatch.kernel.problem import Problem, per_unit_bound
from pypsa_srpm.dispatch.kernel.records import FAILED, SOLVED, TIED
from pypsa_srpm.dispatch.kernel.screen import Trial
from pypsa_srpm.dispatch.kernel.simplex import FREE, TIGHT, Tableau, is_optimal
from pypsa_srpm.dispatch.kernel.squares import least_squares, new_budget
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def settle_prices(problem: Problem, block: Block, break_ties: bool, trial: Trial) -> int:
    """Check the duals of a solved block, after moving them to the least prices if asked."""
    lp, status = block.lp, SOLVED
    if break_ties:
        if add_flowgates(problem, block, lp.x, -TIGHT, trial) < 0:
            return FAILED
        # Each basic column that stands at a bound is a way in which the duals can move.
        ways, count = np.empty(lp.used[0], np.int64), 0
        for i in range(lp.used[0]):
            j = lp.basis[i]
            if min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) <= TIGHT:
                ways[count] = i
                count += 1
        if count:
            effect, buses = np.empty(len(problem.capacity)), trial.injection
            for way in ways[:count]:
                status = TIED if _moves_offers(problem, block, way, effect, buses) else status
            if not _least_prices(block, ways[:count]):
                return FAILED
    return status if is_optimal(lp) else FAILED


@compiled
def _moves_offers(problem: Problem, block: Block, way: int, effect: Floats, lsrp: Floats) -> bool:
    """Whether one way of moving the duals changes what an offer earns."""
    columns, lp, ports, moves = problem.columns, block.lp, problem.ports, False
    slack, change = lp.rows.shape[1], lp.table[way]
    fill(effect, 0.0)
    for j in range(columns.first_costly):
        if change[j] != 0:
            at_lower = lp.x[j] - lp.lower[j] <= lp.upper[j] - lp.x[j]
            per_unit = per_unit_bound(problem, j, block.snapshot, block.share, at_lower)
            effect[columns.owner[j]] += change[j] * per_unit
    for asset in range(len(effect)):
        moves |= (
            problem.offered[asset] and problem.capacity[asset] > 0 and abs(effect[asset]) > FREE
        )
    fill(lsrp, 0.0)
    for i in range(lp.used[0]):
        if change[slack + i] != 0:
            add_multiple(lsrp, change[slack + i], block.ptdf[i], len(lsrp))
            if block.flowgate[i] >= 0:
                offered = problem.offered[problem.flowgates.asset[block.flowgate[i]]]
                moves |= offered and abs(change[slack + i]) > FREE
                moves |= len(problem.flowgates.link_flowgate) > 0
    # An offer without capacity stands at both of its bounds, so any price that it faces counts.
    for p in range(ports.operating):
        asset = integer(columns.owner[ports.column[p]])
        unbuilt = problem.offered[asset] and problem.capacity[asset] <= 2 * TIGHT
        moves |= unbuilt and abs(lsrp[ports.bus[p]]) > FREE
    return moves


@compiled
def _write_prices(block: Block, duals: Floats, prices: Floats) -> None:
    """The LSRPs, and then the flowgates' prices."""
    buses = block.ptdf.shape[1]
    for i in range(block.lp.used[0]):
        if duals[i] != 0:
            add_multiple(prices, duals[i], block.ptdf[i], buses)
            if block.flowgate[i] >= 0:
                prices[buses + i] = duals[i]


@allocating
def _least_prices(block: Block, ways: Ints) -> bool:
    """Move the duals to the optimal ones whose prices have the least sum of squares."""
    lp, count = block.lp, len(ways)
    slack = lp.rows.shape[1]
    width, size = slack + lp.used[0], block.ptdf.shape[1] + lp.used[0]
    prices = np.zeros((count + 1, size))
    _write_prices(block, lp.reduced[slack:], prices[count])
    gram, start, counts = np.empty((count, count)), np.empty(count), np.empty(count)
    for i in range(count):
        _write_prices(block, lp.table[ways[i]][slack:], prices[i])
        start[i] = dot(prices[i], prices[count], size)
        for r in range(i + 1):
            gram[i, r] = dot(prices[i], prices[r], size)

    # In these coordinates the sum of squares is the plain distance from the origin, over the
    # coordinates that count.
    rank_cholesky(gram, counts)
    forward(gram, start)
    effect = np.empty((width, count))
    for j in range(width):
        for i in range(count):
            effect[j, i] = lp.table[ways[i], j]
        forward(gram, effect[j])
    if dot(counts, counts, count) == 0:
        return True
    move = _nearest_optimal(lp, effect, start, counts)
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
def _nearest_optimal(lp: Tableau, effect: Floats, start: Floats, counts: Floats) -> Floats:
    """The move from `start` to the feasible point nearest the origin; empty on failure."""
    width, count = effect.shape
    held, move, budget = np.empty(width, np.int64), np.empty(count), new_budget()
    tolerance = 1e-12 * (1 + np.sqrt(dot(start, start, count)))
    for holding in range(width):
        size = count + holding
        rows, box, x = np.zeros((holding, size)), np.zeros((4, size)), np.empty(size)
        for i in range(count):
            box[0, i], box[1, i], box[2, i], box[3, i] = -np.inf, np.inf, start[i], counts[i]
        for r in range(holding):
            norm = np.sqrt(dot(effect[held[r]], effect[held[r]], count))
            add_multiple(rows[r], 1 / norm, effect[held[r]], count)
            rows[r, count + r] = -1.0
            low, high = _sign_limits(lp, held[r])
            box[0, count + r], box[1, count + r] = low / norm, high / norm
        if not least_squares(rows, box, box[3], x, tolerance, budget):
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
