"""Chooses among a window's optimal duals: those whose prices have the least sum of squares.

The duals that can move at all become the columns of a second program, whose rows keep every
reduced cost on the side that the dispatch allows. Where buses are joined by links and storage
alone, bound propagation gives its answer at once.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import cholesky, dot, fill
from pypsa_srpm.dispatch.kernel.simplex import TIGHT
from pypsa_srpm.dispatch.kernel.sparse.bounds import tighten_bounds
from pypsa_srpm.dispatch.kernel.sparse.factors import solve_transposed
from pypsa_srpm.dispatch.kernel.sparse.least_norm import (
    choose_row,
    least_norm,
    new_squares,
    weigh,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, add, clear, listed
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    OPTIMAL,
    ROWS,
    Program,
    add_column,
    add_term,
    close_row,
    new_program,
)
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, ROW, Window
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

_ROOM_FOR_CUTS = 2000


@allocating
def least_prices(window: Window, duals: Floats) -> bool:
    """Move `duals`, which are those of the window's basis, to the answer. False on failure."""
    lp = window.lp
    movable = _movable_rows(lp)
    if not _could_fall(window, duals, movable):
        return True
    rows, extra = lp.counts[ROWS], _ROOM_FOR_CUTS + 2 * window.limits.length[0]
    region = new_program(
        rows + extra, lp.counts[COLUMNS] + extra, lp.matrix.length[0] + 50 * extra, lp.stop
    )
    for i in range(rows):
        lower, upper = (-np.inf, np.inf) if movable[i] else (duals[i], duals[i])
        add_column(region, lower, upper, 0.0, duals[i], 1.0)
    for j in range(lp.counts[COLUMNS]):
        _keep_sign(lp, j, movable, region)
    tighten_bounds(region)

    scale, first = np.zeros(len(region.x)), region.counts[ROWS]
    for s in range(len(window.snapshots)):
        if not _define_squares(window, s, region, scale):
            return False
    squares = new_squares(region, np.empty(len(region.x), np.bool_))
    for i in range(first, region.counts[ROWS]):
        choose_row(region, squares, i, flag(True))
    for j in range(region.counts[COLUMNS]):
        if j < rows:
            region.x[j] = min(max(0.0, region.lower[j]), region.upper[j])
        weigh(region, squares, j, scale[j])
    if least_norm(region, squares) != OPTIMAL:
        return False
    for i in range(rows):
        duals[i] = region.x[i] if abs(region.x[i]) > lp.rounding[0] else 0.0
    return True


@allocating
def _movable_rows(lp: Program) -> Bools:
    """The rows whose dual changes with the reduced cost of a basic column that is at a bound."""
    movable, change = np.zeros(lp.counts[ROWS], np.bool_), lp.row
    clear(change)
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        if min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) <= TIGHT:
            add(change, i, 2 + np.sin(i * 1.0))  # amounts that do not cancel
    solve_transposed(lp.factors, change, False)
    for i in listed(change):
        movable[i] = abs(change.value[i]) > 1e-10
    return movable


@compiled
def _could_fall(window: Window, duals: Floats, movable: Bools) -> bool:
    """Whether a dual can move that bears on a price other than zero."""
    limits, rounding = window.limits, window.lp.rounding[0]
    for s in range(len(window.snapshots)):
        moves, priced, congested = False, False, False
        k = limits.newest[s]
        while k >= 0:
            moves |= movable[limits.label[k, ROW]]
            congested |= abs(duals[limits.label[k, ROW]]) > rounding
            k = limits.label[k, BEFORE]
        for i in window.balance[s]:
            if i >= 0:
                has_price = abs(duals[i]) > rounding
                priced |= has_price
                if movable[i] and (has_price or congested):
                    return True
        if moves and (priced or congested):
            return True
    return False


@compiled
def _keep_sign(lp: Program, j: int, movable: Bools, region: Program) -> None:
    """Keep column j's reduced cost on the side that fits where the column stands."""
    at_lower, at_upper = lp.x[j] - lp.lower[j] <= TIGHT, lp.upper[j] - lp.x[j] <= TIGHT
    if at_lower and at_upper:
        return
    entry, activity = lp.matrix.entry, 0.0
    e = lp.matrix.newest[j, COLUMN]
    while e >= 0:
        i = integer(entry[e, 1 - COLUMN])
        if movable[i]:
            add_term(region, i, lp.matrix.value[e])
            activity += lp.matrix.value[e] * region.x[i]
        e = entry[e, NEXT + COLUMN]
    low = -np.inf if at_lower else min(lp.reduced[j], 0.0)
    high = np.inf if at_upper else max(lp.reduced[j], 0.0)
    terms = region.terms
    if terms.length[0] > 1:
        close_row(region, activity + low, activity + high)
    elif terms.length[0]:
        i = integer(terms.position[0])
        a, b = low / terms.value[i], high / terms.value[i]
        region.lower[i] = max(region.lower[i], region.x[i] + min(a, b))
        region.upper[i] = min(region.upper[i], region.x[i] + max(a, b))
        clear(terms)


@allocating
def _define_squares(window: Window, step: int, region: Program, scale: Floats) -> bool:
    """Write a step's sum of LSRP² + flowgate price² as a plain sum of squares of columns.

    Where flowgates make a bus's price a sum of duals, a Cholesky factor gives new columns for that.
    """
    limits, balance, weight = window.limits, window.balance[step], window.weight[step]
    for i in balance:
        if i >= 0:
            scale[i] = weight / (weight / scale[i] + 1) if scale[i] else weight
    rows, parts = [0][:0], [np.empty(0)][:0]
    k = limits.newest[step]
    while k >= 0:
        i = limits.label[k, ROW]
        if region.lower[i] != 0 or region.upper[i] != 0:
            rows.append(i)
            parts.append(limits.ptdf[k])
        k = limits.label[k, BEFORE]
    flowgates = len(rows)
    for g in range(flowgates):
        for b, i in enumerate(balance):
            if i >= 0 and scale[i] and parts[g][b] != 0:
                scale[i] = 0.0
                rows.append(integer(i))
                parts.append(_members(balance, integer(i)))
    return _add_factor(region, rows, parts, flowgates, weight, scale)


@allocating
def _members(balance: Ints, row: int) -> Floats:
    members = np.empty(len(balance))
    for b in range(len(balance)):
        members[b] = balance[b] == row
    return members


@allocating
def _add_factor(
    region: Program,
    rows: list[int],
    parts: list[Floats],
    flowgates: int,
    weight: float,
    scale: Floats,
) -> bool:
    """The first `flowgates` rows are prices themselves, and each adds its part to the LSRPs."""
    gram, floor, movable = np.empty((len(rows), len(rows))), np.empty(len(rows)), False
    for i in rows:
        movable |= region.lower[i] < region.upper[i]
    if not movable:
        return True
    for a in range(len(rows)):
        for b in range(a + 1):
            gram[a, b] = dot(parts[a], parts[b], len(parts[a])) + (a == b and a < flowgates)
    fill(floor, 1e-20)
    cholesky(gram, floor)
    for b in range(len(rows)):
        value = 0.0
        for a in range(b, len(rows)):
            add_term(region, rows[a], gram[a, b])
            value += gram[a, b] * region.x[rows[a]]
        j = add_column(region, -np.inf, np.inf, 0.0, value, 1.0)
        scale[j] = weight
        add_term(region, j, -1.0)
        if close_row(region, 0.0, 0.0) < 0:
            return False
    return True
