"""Chooses among a block's optimal prices."""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.block import GAP, Block, add_gates
from pypsa_srpm.reliability.kernel.dense import add_multiple, dot, fill, forward, rank_cholesky
from pypsa_srpm.reliability.kernel.problem import Problem, value_at
from pypsa_srpm.reliability.kernel.screen import Trial
from pypsa_srpm.reliability.kernel.simplex import FREE, TIGHT, Tableau, is_optimal
from pypsa_srpm.reliability.kernel.squares import least_squares

# How a block came out. In a tied one, other optimal prices would pay an offer differently.
SOLVED, TIED, FAILED = 0, 1, 2


@allocating
def settle_prices(problem: Problem, block: Block, break_ties: bool, trial: Trial) -> int:
    """Check the duals of a solved block, after moving them to the least prices if asked."""
    lp, status = block.lp, SOLVED
    if break_ties:
        if add_gates(problem, block, lp.x, -TIGHT, trial) < 0:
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
def row_asset(problem: Problem, block: Block, i: int, at_lower: bool) -> tuple[int, float]:
    """The asset whose capacity sets a row's bound, and the bound per MW; -1 if there is none."""
    gate, gates = block.gate[i], problem.gates
    if gate >= 0:
        limits, t = gates.lower if at_lower else gates.upper, block.snapshots[block.step[i]]
        return integer(gates.asset[gate]), value_at(limits, t, integer(gates.limit[gate]))
    if gate <= GAP:
        return integer(problem.storage.asset[GAP - gate]), block.extra[i]
    return -1, 0.0


@compiled
def _moves_offers(problem: Problem, block: Block, way: int, effect: Floats, lsrp: Floats) -> bool:
    """Whether one way of moving the duals changes what an offer earns."""
    columns, lp, ports, moves = problem.columns, block.lp, problem.ports, False
    width, slack, change = len(columns.kind), lp.rows.shape[1], lp.table[way]
    fill(effect, 0.0)
    for at in range(slack):
        if change[at] != 0 and at % width < columns.first_costly:
            side = int(lp.x[at] - lp.lower[at] > lp.upper[at] - lp.x[at])
            effect[columns.owner[at % width]] += change[at] * block.per_unit[side, at]
    for i in range(lp.used[0]):
        j = slack + i
        asset, per_unit = row_asset(
            problem, block, i, lp.x[j] - lp.lower[j] < lp.upper[j] - lp.x[j]
        )
        if asset >= 0 and (problem.capacity[asset] > 0 or block.gate[i] >= 0):
            effect[asset] += change[j] * per_unit
            moves |= problem.offered[asset] and block.gate[i] >= 0 and abs(change[j]) > FREE
    for asset in range(len(effect)):
        moves |= (
            problem.offered[asset] and problem.capacity[asset] > 0 and abs(effect[asset]) > FREE
        )
    # An offer without capacity stands at both of its bounds, so any price that it faces counts.
    for s in range(len(block.weight)):
        fill(lsrp, 0.0)
        for i in range(lp.used[0]):
            if block.step[i] == s and change[slack + i] != 0:
                add_multiple(lsrp, change[slack + i], block.ptdf[i], len(lsrp))
                moves |= len(problem.gates.link_gate) > 0 and block.gate[i] >= 0
        for p in range(ports.operating):
            asset = integer(columns.owner[ports.column[p]])
            unbuilt = problem.offered[asset] and problem.capacity[asset] <= TIGHT
            moves |= unbuilt and abs(lsrp[ports.bus[p]]) > FREE
    return moves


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
def _least_prices(block: Block, ways: Ints) -> bool:
    """Move the duals to the optimal ones whose prices have the least sum of squares."""
    lp, count = block.lp, len(ways)
    slack = lp.rows.shape[1]
    width, size = slack + lp.used[0], len(block.weight) * block.ptdf.shape[1] + lp.used[0]
    prices = np.zeros((count + 1, size))
    _write_prices(block, lp.reduced[slack:], prices[count])
    gram, start, counts = np.empty((count, count)), np.empty(count), np.empty(count)
    for i in range(count):
        _write_prices(block, lp.table[ways[i]][slack:], prices[i])
        start[i] = dot(prices[i], prices[count], size)
        for r in range(i + 1):
            gram[i, r] = dot(prices[i], prices[r], size)

    # In these coordinates the sum of squares is the plain distance from the origin, over the
    # coordinates that count. The others move only the value of stored energy.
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
    held, move = np.empty(width, np.int64), np.empty(count)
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
