"""Chooses among a state's optimal duals: those with the least sum of LSRP² + flowgate price².

The duals are not unique where the basis is degenerate. Each row of the tableau whose basic column
lies at a bound is a direction in which they can move, until some reduced cost changes its sign.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.dense.least_norm import (
    LOWER,
    SCALE,
    START,
    UPPER,
    least_norm,
    new_budget,
)
from pypsa_srpm.dispatch.kernel.dense.linalg import forward_substitute, semidefinite_cholesky
from pypsa_srpm.dispatch.kernel.dense.simplex import is_optimal
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS, Tableau, find_row
from pypsa_srpm.dispatch.kernel.problem import Problem, per_unit_bound
from pypsa_srpm.dispatch.kernel.records import FAILED, SOLVED, TIED_PRICES
from pypsa_srpm.dispatch.kernel.state.program import StateProgram, add_flowgates
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, dot, fill
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def find_prices(
    problem: Problem, state: StateProgram, break_ties: bool, candidate: Candidate
) -> int:
    """Verify the duals of a solved state, after breaking their ties if asked. Returns a status."""
    lp = state.lp
    status = SOLVED
    if break_ties:
        # Every flowgate that binds could have a price, so it needs a row.
        if add_flowgates(problem, state, lp.x, -BINDING_TOL, candidate) < 0:
            return FAILED
        degenerate = _degenerate_rows(lp)
        if len(degenerate):
            earnings = np.empty(len(problem.capacity))
            for i in degenerate:
                if _changes_offers(problem, state, i, earnings, candidate.injection):
                    status = TIED_PRICES
            if not _least_norm_prices(state, degenerate):
                return FAILED
    return status if is_optimal(lp) else FAILED


@allocating
def _degenerate_rows(lp: Tableau) -> Ints:
    """The rows whose basic column lies at a bound."""
    rows = np.empty(lp.counts[ROWS], np.int64)
    count = 0
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        if min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) <= BINDING_TOL:
            rows[count] = i
            count += 1
    return rows[:count]


@compiled
def _changes_offers(
    problem: Problem, state: StateProgram, row: int, earnings: Floats, lsrp: Floats
) -> bool:
    """Whether moving the duals along a row of the tableau changes what an offer earns.

    `earnings` by asset and `lsrp` by bus are work space, for the changes in these.
    """
    columns, ports = problem.columns, problem.ports
    lp = state.lp
    first_slack = lp.rows.shape[1]
    find_row(lp, row)
    change = lp.row
    changes = False

    fill(earnings, 0.0)
    for j in range(columns.first_costly):
        if change[j] != 0:
            at_lower = lp.x[j] - lp.lower[j] <= lp.upper[j] - lp.x[j]
            per_unit = per_unit_bound(problem, j, state.snapshot, state.available, at_lower)
            earnings[columns.owner[j]] += change[j] * per_unit
    for asset in range(len(earnings)):
        accepted = problem.offered[asset] and problem.capacity[asset] > 0
        changes |= accepted and abs(earnings[asset]) > DUAL_TOL

    fill(lsrp, 0.0)
    for i in range(lp.counts[ROWS]):
        if change[first_slack + i] != 0:
            add_multiple(lsrp, change[first_slack + i], state.ptdf[i], len(lsrp))
            if state.flowgate[i] >= 0:
                offered = problem.offered[problem.flowgates.asset[state.flowgate[i]]]
                changes |= offered and abs(change[first_slack + i]) > DUAL_TOL
                changes |= len(problem.flowgates.link_flowgate) > 0
    # An offer without capacity lies at both of its bounds, so any price that it faces counts.
    for p in range(ports.num_operating):
        asset = integer(columns.owner[ports.column[p]])
        rejected = problem.offered[asset] and problem.capacity[asset] <= 2 * BINDING_TOL
        changes |= rejected and abs(lsrp[ports.bus[p]]) > DUAL_TOL
    return changes


@compiled
def _write_prices(state: StateProgram, duals: Floats, prices: Floats) -> None:
    """Write the LSRPs that some duals give into `prices`, and after them the flowgates' prices."""
    buses = state.ptdf.shape[1]
    for i in range(state.lp.counts[ROWS]):
        if duals[i] != 0:
            add_multiple(prices, duals[i], state.ptdf[i], buses)
            if state.flowgate[i] >= 0:
                prices[buses + i] = duals[i]


@allocating
def _least_norm_prices(state: StateProgram, degenerate: Ints) -> bool:
    """Move the duals along the `degenerate` rows to the prices of least norm. False on failure."""
    lp = state.lp
    count = len(degenerate)
    first_slack = lp.rows.shape[1]
    width = first_slack + lp.counts[ROWS]
    size = state.ptdf.shape[1] + lp.counts[ROWS]

    # How the prices change in each direction, and in the last line what they are.
    prices = np.zeros((count + 1, size))
    _write_prices(state, lp.reduced[first_slack:], prices[count])
    gram = np.empty((count, count))
    start = np.empty(count)
    effect = np.empty((width, count))  # of each direction on each reduced cost
    for i in range(count):
        find_row(lp, degenerate[i])
        for j in range(width):
            effect[j, i] = lp.row[j]
        _write_prices(state, lp.row[first_slack:], prices[i])
        start[i] = dot(prices[i], prices[count], size)
        for r in range(i + 1):
            gram[i, r] = dot(prices[i], prices[r], size)

    # Make the directions orthonormal. The prices' norm is then the distance from the origin, over
    # the coordinates that are independent.
    independent = np.empty(count)
    semidefinite_cholesky(gram, independent)
    forward_substitute(gram, start)
    for j in range(width):
        forward_substitute(gram, effect[j])
    if dot(independent, independent, count) == 0:
        return True
    move = _move_to_least_norm(lp, effect, start, independent)
    if len(move) < count:
        return False
    for j in range(width):
        lp.reduced[j] += dot(effect[j], move, count)
    return True


@compiled
def _reduced_cost_range(lp: Tableau, j: int) -> tuple[float, float]:
    """How far column j's reduced cost may fall and rise, and still be optimal for its value."""
    low = -np.inf if lp.upper[j] - lp.x[j] <= BINDING_TOL else min(-lp.reduced[j], 0.0)
    high = np.inf if lp.x[j] - lp.lower[j] <= BINDING_TOL else max(-lp.reduced[j], 0.0)
    return low, high


@allocating
def _move_to_least_norm(lp: Tableau, effect: Floats, start: Floats, independent: Floats) -> Floats:
    """The move from `start` to the optimal duals nearest the origin; empty on failure.

    Each round adds a constraint on the reduced cost that lies furthest out of its range.
    """
    width, count = effect.shape
    constrained = np.empty(width, np.int64)
    move = np.empty(count)
    budget = new_budget()
    tolerance = 1e-12 * (1 + np.sqrt(dot(start, start, count)))
    for height in range(width):
        rows = np.zeros((height, count + height))
        variables = np.zeros((4, count + height))
        for i in range(count):
            variables[LOWER, i], variables[UPPER, i] = -np.inf, np.inf
            variables[START, i] = start[i]
            variables[SCALE, i] = independent[i]
        for r in range(height):
            norm = np.sqrt(dot(effect[constrained[r]], effect[constrained[r]], count))
            add_multiple(rows[r], 1 / norm, effect[constrained[r]], count)
            rows[r, count + r] = -1.0
            low, high = _reduced_cost_range(lp, constrained[r])
            variables[LOWER, count + r], variables[UPPER, count + r] = low / norm, high / norm
        x = np.empty(count + height)
        if not least_norm(rows, variables, x, tolerance, budget):
            break
        for i in range(count):
            move[i] = x[i] - start[i]
        worst, largest = -1, 100 * tolerance
        for j in range(width):
            low, high = _reduced_cost_range(lp, j)
            change = dot(effect[j], move, count)
            violation = max(low - change, change - high)
            if violation > largest:
                worst, largest = j, violation
        if worst < 0:
            return move
        constrained[height] = worst
    return move[:0]
