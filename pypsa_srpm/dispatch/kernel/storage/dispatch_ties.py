"""Chooses among a window's optimal dispatches: shed late, and then pro rata."""

import numpy as np

from pypsa_srpm.arrays import Bools
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, state_bounds
from pypsa_srpm.dispatch.kernel.sparse.least_norm import (
    Norm,
    add_to_norm,
    least_norm,
    new_norm,
    set_master_row,
    solve_master,
)
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    GAVE_UP,
    OPTIMAL,
    OUT_OF_ROOM,
    fix_column,
    restrict_to_optima,
)
from pypsa_srpm.dispatch.kernel.storage.flowgates import add_overloaded, solve_window
from pypsa_srpm.dispatch.kernel.storage.window import Window, read_step, set_costs
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

# Priced steps x reservoirs, beyond which sharing out the storage's power costs more than solving.
_MOST_SHARED = 200


@allocating
def shed_late(problem: Problem, window: Window, candidate: Candidate) -> int:
    """Restrict a solved window to the optima that shed as late as possible. Returns the status."""
    lp = window.lp
    restrict_to_optima(lp)
    if set_costs(problem, window, flag(True)) < 2:
        restrict_to_optima(lp)
        return OPTIMAL
    status = solve_window(problem, window, flag(True), candidate)
    if status == OPTIMAL:
        for j in range(lp.counts[COLUMNS]):
            window.in_certificate[j] |= abs(lp.reduced[j]) > lp.dual_tol[0]
        restrict_to_optima(lp)
    return status


@allocating
def share_shedding(problem: Problem, window: Window, candidate: Candidate) -> int:
    """Minimise the sum of weight x shed² / demand, and return the status."""
    all_steps = np.empty(len(window.snapshots), np.bool_)
    for s in range(len(all_steps)):
        all_steps[s] = True
    first, end = integer(problem.columns.first_costly), len(problem.columns.kind)
    return _share(problem, window, all_steps, first, end, flag(True), candidate)


@allocating
def share_output(problem: Problem, window: Window, priced: Bools, candidate: Candidate) -> int:
    """Minimise the sum of weight x output² / available capacity over the `priced` steps.

    If there are many, storage keeps the optimal dispatch that it has. Returns the status.
    """
    count = 0
    for s in range(len(priced)):
        count += priced[s]
    coupled = count * len(problem.storage.asset) <= _MOST_SHARED
    if not coupled:
        for s in range(len(priced)):
            for j in problem.storage.powers:
                if window.column[s, j] >= 0:
                    fix_column(window.lp, integer(window.column[s, j]))
    first, end = integer(0), integer(problem.columns.num_operating)
    return _share(problem, window, priced, first, end, coupled, candidate)


@allocating
def _share(
    problem: Problem,
    window: Window,
    steps: Bools,
    first: int,
    end: int,
    coupled: bool,
    candidate: Candidate,
) -> int:
    """Minimise the norm of the columns from `first` to `end` in some steps, and fix them there.

    Each step stands alone unless storage has them `coupled`. On failure nothing changes.
    """
    lp = window.lp
    norm = new_norm(lp, window.in_certificate)
    in_norm = np.zeros(len(steps), np.bool_)
    any_in_norm = False
    for s in range(len(steps)):
        in_norm[s] = steps[s] and _add_step(problem, window, norm, s, first, end, candidate)
        any_in_norm |= in_norm[s]
    if not any_in_norm:
        return OPTIMAL
    known_flowgates = integer(0)
    while True:
        _set_flowgate_rows(window, norm, in_norm, known_flowgates)
        known_flowgates = window.flowgates.length[0]
        if coupled:
            status = least_norm(lp, norm)
        elif solve_master(lp, norm):
            status = OPTIMAL
        else:
            status = GAVE_UP
        if status == OPTIMAL and not add_overloaded(problem, window, flag(True), candidate):
            return OUT_OF_ROOM
        if status != OPTIMAL or window.flowgates.length[0] == known_flowgates:
            break
    if status == OPTIMAL:
        for j in range(lp.counts[COLUMNS]):
            if norm.scale[j] > 0:
                fix_column(lp, j)
    else:
        assign(lp.x, norm.start, lp.counts[COLUMNS])
        for s in range(len(steps)):
            read_step(problem, window, s)
    return status if status in (OPTIMAL, OUT_OF_ROOM) else GAVE_UP


@compiled
def _add_step(
    problem: Problem,
    window: Window,
    norm: Norm,
    step: int,
    first: int,
    end: int,
    candidate: Candidate,
) -> bool:
    """Put a step's columns into the norm, and its balances into the master. False if none moves."""
    lp = window.lp
    t = window.snapshots[step]
    available = window.available[step]
    movable = False
    for j in range(first, end):
        column = integer(window.column[step, j])
        if column >= 0 and lp.lower[column] < lp.upper[column]:
            lower, upper = state_bounds(problem, j, t, available, candidate.demand_factor)
            add_to_norm(lp, norm, column, max(-lower, upper) / window.weight[step])
            movable = True
    if movable:
        for i in window.balance_row[step]:
            if i >= 0 and not norm.in_master[i]:
                set_master_row(lp, norm, integer(i), flag(True))
    return movable


@compiled
def _set_flowgate_rows(window: Window, norm: Norm, in_norm: Bools, first: int) -> None:
    """Of the flowgate rows from the `first` on, put those of steps `in_norm` into the master."""
    rows = window.flowgates
    for s in range(len(in_norm)):
        k = rows.head[s]
        while k >= first:
            set_master_row(window.lp, norm, rows.row[k], in_norm[s])
            k = rows.next[k]
