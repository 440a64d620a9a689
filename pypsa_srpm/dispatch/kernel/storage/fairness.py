"""Chooses among a window's optimal prices and dispatches."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.dense import assign
from pypsa_srpm.dispatch.kernel.problem import Problem, state_bounds
from pypsa_srpm.dispatch.kernel.screen import Trial
from pypsa_srpm.dispatch.kernel.sieve import PINNED, Marks
from pypsa_srpm.dispatch.kernel.simplex import TIGHT
from pypsa_srpm.dispatch.kernel.sparse.least_norm import (
    Squares,
    choose_row,
    least_norm,
    new_squares,
    solve_groups,
    weigh,
)
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    FULL,
    GAVE_UP,
    OPTIMAL,
    ROWS,
    hold,
    keep_optimal,
    row_duals,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import restart
from pypsa_srpm.dispatch.kernel.storage.flow_limits import (
    limit_flowgates,
    limit_overloads,
    solve_window,
)
from pypsa_srpm.dispatch.kernel.storage.prices import least_prices
from pypsa_srpm.dispatch.kernel.storage.records import priced_steps
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, ROW, Window, read_step, set_costs
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

# Priced steps x reservoirs, beyond which sharing out the storage's power costs more than solving.
_MOST_SHARED = 200


@allocating
def break_ties(problem: Problem, window: Window, duals: Floats, marks: Marks, trial: Trial) -> int:
    """Apply the model's rules to the `duals` of a solved window, and then to its dispatch."""
    lp, priced = window.lp, priced_steps(problem, window, duals, marks)
    rows = lp.counts[ROWS]
    # A limit that binds in a priced state has a part in its prices.
    for s in range(len(priced) if len(problem.flowgates.asset) else 0):
        wanted = priced[s] or marks[window.snapshots[s]] >= PINNED
        if wanted and not limit_flowgates(problem, window, window.topologies[s], s, -TIGHT, trial):
            return FULL
    if lp.counts[ROWS] > rows and restart(lp) == FULL:
        return FULL
    assign(duals, row_duals(lp), len(duals))
    found = least_prices(window, duals)
    status = _shed_late(problem, window, trial)
    if status == OPTIMAL:
        status = _share_shedding(problem, window, trial)
    if status == OPTIMAL:
        status = _share_output(problem, window, priced_steps(problem, window, duals, marks), trial)
    return GAVE_UP if status == OPTIMAL and not found else status


@allocating
def _shed_late(problem: Problem, window: Window, trial: Trial) -> int:
    """Narrow a solved window to the optimal dispatches that shed as late as possible."""
    lp = window.lp
    keep_optimal(lp)
    if set_costs(problem, window, flag(True)) < 2:
        keep_optimal(lp)
        return OPTIMAL
    status = solve_window(problem, window, flag(True), trial)
    if status == OPTIMAL:
        for j in range(lp.counts[COLUMNS]):
            window.in_proof[j] |= abs(lp.reduced[j]) > lp.rounding[0]
        keep_optimal(lp)
    return status


@allocating
def _share_shedding(problem: Problem, window: Window, trial: Trial) -> int:
    """Take the least sum of w u²/l."""
    everywhere = np.empty(len(window.snapshots), np.bool_)
    for s in range(len(everywhere)):
        everywhere[s] = True
    first, end = integer(problem.columns.first_costly), len(problem.columns.kind)
    return _share(problem, window, everywhere, first, end, flag(True), trial)


@allocating
def _share_output(problem: Problem, window: Window, priced: Bools, trial: Trial) -> int:
    """Take the least sum of w p²/p_max over the steps that are `priced`.

    If there are many, storage keeps the optimal dispatch that it has, and the rest is shared.
    """
    count, end = 0, integer(problem.columns.operating)
    for s in range(len(priced)):
        count += priced[s]
    if count * len(problem.storage.asset) <= _MOST_SHARED:
        return _share(problem, window, priced, integer(0), end, flag(True), trial)
    for s in range(len(priced)):
        for j in problem.storage.powers:
            if window.column[s, j] >= 0:
                hold(window.lp, integer(window.column[s, j]))
    return _share(problem, window, priced, integer(0), end, flag(False), trial)


@allocating
def _share(
    problem: Problem, window: Window, steps: Bools, first: int, end: int, tied: bool, trial: Trial
) -> int:
    """Minimise the squares of a range of columns in some steps, and hold them there.

    Each step stands alone unless storage has them `tied`. On failure the dispatch stays as it was.
    """
    lp, limits = window.lp, window.limits
    squares = new_squares(lp, window.in_proof)
    counted, any_counted = np.zeros(len(steps), np.bool_), False
    for s in range(len(steps)):
        counted[s] = steps[s] and _weigh_step(problem, window, squares, s, first, end, trial)
        any_counted |= counted[s]
    if not any_counted:
        return OPTIMAL
    known = integer(0)
    while True:
        _choose_limits(window, squares, counted, known)
        known = limits.length[0]
        if tied:
            status = least_norm(lp, squares)
        else:
            status = OPTIMAL if solve_groups(lp, squares) else GAVE_UP
        if status == OPTIMAL and not limit_overloads(problem, window, flag(True), trial):
            return FULL
        if status != OPTIMAL or limits.length[0] == known:
            break
    if status == OPTIMAL:
        for j in range(lp.counts[COLUMNS]):
            if squares.scale[j] > 0:
                hold(lp, j)
    else:
        assign(lp.x, squares.start, lp.counts[COLUMNS])
        for s in range(len(steps)):
            read_step(problem, window, s)
    return status if status in (OPTIMAL, FULL) else GAVE_UP


@compiled
def _choose_limits(window: Window, squares: Squares, counted: Bools, first: int) -> None:
    """Of the flow limits from the `first` on, minimise over those of the steps that are counted."""
    limits = window.limits
    for s in range(len(counted)):
        k = limits.newest[s]
        while k >= first:
            choose_row(window.lp, squares, limits.label[k, ROW], counted[s])
            k = limits.label[k, BEFORE]


@compiled
def _weigh_step(
    problem: Problem,
    window: Window,
    squares: Squares,
    step: int,
    first: int,
    end: int,
    trial: Trial,
) -> bool:
    """Returns whether any of the step's columns in the range can move."""
    lp, t, movable = window.lp, window.snapshots[step], False
    for j in range(first, end):
        place = integer(window.column[step, j])
        if place >= 0 and lp.lower[place] < lp.upper[place]:
            lower, upper = state_bounds(problem, j, t, window.share[step], trial.factor)
            weigh(lp, squares, place, max(-lower, upper) / window.weight[step])
            movable = True
    for i in window.balance[step]:
        if movable and i >= 0 and not squares.chosen[i]:
            choose_row(lp, squares, integer(i), movable)
    return movable
