"""Chooses among a window's optimal duals: those with the least sum of LSRP² + flowgate price².

The optimal duals are the feasible region of a second program, `region`. Its columns are the duals,
and its rows keep each reduced cost complementary to the dispatch. Where buses are joined by links
and storage alone, bound propagation gives the answer at once.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense.linalg import cholesky
from pypsa_srpm.dispatch.kernel.sparse.least_norm import (
    add_to_norm,
    least_norm,
    new_norm,
    set_master_row,
)
from pypsa_srpm.dispatch.kernel.sparse.lu import btran
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW, add, clear, nonzeros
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
from pypsa_srpm.dispatch.kernel.sparse.propagation import propagate_bounds
from pypsa_srpm.dispatch.kernel.storage.window import Window
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL
from pypsa_srpm.dispatch.kernel.vectors import dot, fill
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

_ROOM_FOR_CUTS = 2000  # rows


@allocating
def break_price_ties(window: Window, duals: Floats) -> bool:
    """Move `duals`, those of the window's basis, to the prices of least norm. False on failure."""
    lp = window.lp
    movable = _movable_duals(lp)
    if not _prices_could_fall(window, duals, movable):
        return True
    rows = lp.counts[ROWS]
    extra = _ROOM_FOR_CUTS + 2 * window.flowgates.length[0]
    region = new_program(
        rows + extra, lp.counts[COLUMNS] + extra, lp.matrix.length[0] + 50 * extra, lp.stop
    )
    for i in range(rows):
        lower, upper = (-np.inf, np.inf) if movable[i] else (duals[i], duals[i])
        add_column(region, lower, upper, 0.0, duals[i], 1.0)
    for j in range(lp.counts[COLUMNS]):
        _keep_complementary(lp, j, movable, region)
    propagate_bounds(region)

    scale = np.zeros(len(region.x))
    first_norm_row = region.counts[ROWS]
    for s in range(len(window.snapshots)):
        if not _define_norm(window, s, region, scale):
            return False
    norm = new_norm(region, np.empty(len(region.x), np.bool_))
    for i in range(first_norm_row, region.counts[ROWS]):
        set_master_row(region, norm, i, flag(True))
    for j in range(region.counts[COLUMNS]):
        if j < rows:
            region.x[j] = min(max(0.0, region.lower[j]), region.upper[j])
        add_to_norm(region, norm, j, scale[j])
    if least_norm(region, norm) != OPTIMAL:
        return False
    for i in range(rows):
        duals[i] = region.x[i] if abs(region.x[i]) > lp.dual_tol[0] else 0.0
    return True


@allocating
def _movable_duals(lp: Program) -> Bools:
    """The rows whose dual changes with the reduced cost of a basic column that lies at a bound."""
    change = lp.row
    clear(change)
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        if min(lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]) <= BINDING_TOL:
            add(change, i, 2 + np.sin(i * 1.0))  # amounts that do not cancel
    btran(lp.factors, change, False)
    movable = np.zeros(lp.counts[ROWS], np.bool_)
    for i in nonzeros(change):
        movable[i] = abs(change.value[i]) > 1e-10
    return movable


@compiled
def _prices_could_fall(window: Window, duals: Floats, movable: Bools) -> bool:
    """Whether a dual can move that bears on a price other than zero."""
    flowgates = window.flowgates
    tolerance = window.lp.dual_tol[0]
    for s in range(len(window.snapshots)):
        flowgate_moves = congested = False
        k = flowgates.head[s]
        while k >= 0:
            flowgate_moves |= movable[flowgates.row[k]]
            congested |= abs(duals[flowgates.row[k]]) > tolerance
            k = flowgates.next[k]
        priced = False
        for i in window.balance_row[s]:
            if i >= 0:
                has_price = abs(duals[i]) > tolerance
                priced |= has_price
                if movable[i] and (has_price or congested):
                    return True
        if flowgate_moves and (priced or congested):
            return True
    return False


@compiled
def _keep_complementary(lp: Program, j: int, movable: Bools, region: Program) -> None:
    """Add the row, or the bound, that keeps column j's reduced cost optimal for its value."""
    at_lower = lp.x[j] - lp.lower[j] <= BINDING_TOL
    at_upper = lp.upper[j] - lp.x[j] <= BINDING_TOL
    if at_lower and at_upper:
        return
    entry = lp.matrix.entry
    activity = 0.0
    e = lp.matrix.head[j, COLUMN]
    while e >= 0:
        i = integer(entry[e, ROW])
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
def _define_norm(window: Window, step: int, region: Program, scale: Floats) -> bool:
    """Write a step's sum of LSRP² + flowgate price² as a sum of x² / `scale` over columns.

    Without congestion, an island's dual counts once for each of its buses. With it, a bus's price
    is a sum of duals, which needs new columns. False if they do not fit.
    """
    flowgates = window.flowgates
    balance_row = window.balance_row[step]
    weight = window.weight[step]
    for i in balance_row:
        if i >= 0:
            scale[i] = weight / (weight / scale[i] + 1) if scale[i] else weight
    # The duals that add up to the prices, and what a unit of each adds at every bus.
    duals, effects = [0][:0], [np.empty(0)][:0]
    k = flowgates.head[step]
    while k >= 0:
        i = flowgates.row[k]
        if region.lower[i] != 0 or region.upper[i] != 0:
            duals.append(i)
            effects.append(flowgates.ptdf[k])
        k = flowgates.next[k]
    num_flowgates = len(duals)
    for g in range(num_flowgates):
        for b, i in enumerate(balance_row):
            if i >= 0 and scale[i] and effects[g][b] != 0:
                scale[i] = 0.0
                duals.append(integer(i))
                effects.append(_buses_of(balance_row, integer(i)))
    return _add_cholesky_columns(region, duals, effects, num_flowgates, weight, scale)


@allocating
def _buses_of(balance_row: Ints, row: int) -> Floats:
    """One for each bus of the island that has this row, and zero for the others."""
    buses = np.empty(len(balance_row))
    for b in range(len(balance_row)):
        buses[b] = balance_row[b] == row
    return buses


@allocating
def _add_cholesky_columns(
    region: Program,
    duals: list[int],
    effects: list[Floats],
    num_flowgates: int,
    weight: float,
    scale: Floats,
) -> bool:
    """Add columns z = L'y for some duals y, where y'LL'y is the prices' sum of squares.

    The first `num_flowgates` duals are prices themselves. False if the columns do not fit.
    """
    movable = False
    for i in duals:
        movable |= region.lower[i] < region.upper[i]
    if not movable:
        return True
    count = len(duals)
    gram = np.empty((count, count))
    for a in range(count):
        for b in range(a + 1):
            own_price = a == b and a < num_flowgates
            gram[a, b] = dot(effects[a], effects[b], len(effects[a])) + own_price
    floor = np.empty(count)
    fill(floor, 1e-20)
    cholesky(gram, floor)
    for b in range(count):
        value = 0.0
        for a in range(b, count):
            add_term(region, duals[a], gram[a, b])
            value += gram[a, b] * region.x[duals[a]]
        j = add_column(region, -np.inf, np.inf, 0.0, value, 1.0)
        scale[j] = weight
        add_term(region, j, -1.0)
        if close_row(region, 0.0, 0.0) < 0:
            return False
    return True
