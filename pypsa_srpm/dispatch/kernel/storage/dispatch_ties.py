"""Chooses among a window's optimal dispatches: shed late, by zone if asked, and then pro rata."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, unserved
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
    ROWS,
    fix_column,
    restrict_to_optima,
)
from pypsa_srpm.dispatch.kernel.storage.columns import disaggregate, write_step
from pypsa_srpm.dispatch.kernel.storage.flowgates import add_overloaded, solve_window
from pypsa_srpm.dispatch.kernel.storage.local_sharing import define_own_deficit
from pypsa_srpm.dispatch.kernel.storage.window import Window, set_costs
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL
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
def share_locally(problem: Problem, window: Window, candidate: Candidate) -> int:
    """In the short steps, fix each zone's own deficit, and then what it sheds. Returns the status.

    If the least deficits cannot be found, storage keeps the optimal dispatch that it has in those
    steps. The shortage is still shared by the deficits, but the status is GAVE_UP.
    """
    lp = window.lp
    steps, zones = len(window.snapshots), problem.zones.number
    short = np.zeros(steps, np.bool_)
    scale = np.zeros(len(lp.x))
    demand = np.empty(len(lp.x))
    deficit_columns = [(integer(0), integer(0))][:0]  # each with its step
    for s in range(steps):
        short[s] = unserved(problem, window.x[s]) >= problem.negligible
        if short[s] and not disaggregate(problem, window, s):
            return OUT_OF_ROOM
        window.zone_rows[s, 0] = lp.counts[ROWS]
        for z in range(zones * short[s]):
            j = define_own_deficit(problem, window, s, z, candidate)
            if j >= 0:
                deficit_columns.append((j, s))
                demand[j] = lp.lower[j]
                scale[j] = demand[j] / window.weight[s]
        window.zone_rows[s, 1] = lp.counts[ROWS]
    status = _fix_at_least_norm(problem, window, scale, short, flag(True), candidate)
    gave_up = status == GAVE_UP
    if gave_up:
        _fix_storage(problem, window, short)
        status = _fix_at_least_norm(problem, window, scale, short, flag(True), candidate)
    if status != OPTIMAL:
        return status
    for j, s in deficit_columns:
        deficit = lp.x[j] - demand[j]
        scale[j + 1] = deficit / window.weight[s] if deficit >= BINDING_TOL else 0.0
    status = _fix_at_least_norm(problem, window, scale, short, flag(True), candidate)
    return GAVE_UP if gave_up and status == OPTIMAL else status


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
        _fix_storage(problem, window, priced)
    first, end = integer(0), integer(problem.columns.num_operating)
    return _share(problem, window, priced, first, end, coupled, candidate)


@compiled
def _fix_storage(problem: Problem, window: Window, steps: Bools) -> None:
    """Fix storage's power in some steps."""
    for s in range(len(steps)):
        for j in problem.storage.powers:
            if steps[s] and window.column[s, j] >= 0:
                fix_column(window.lp, integer(window.column[s, j]))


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
    """Fix the columns from `first` to `end` in some steps, pro rata to their largest bounds."""
    lp = window.lp
    scale = np.zeros(len(lp.x))
    in_norm = np.zeros(len(steps), np.bool_)
    for s in range(len(steps)):
        in_norm[s] = steps[s] and _can_move(window, s, first, end)
        if not in_norm[s]:
            continue
        if not disaggregate(problem, window, s):
            return OUT_OF_ROOM
        for j in range(first, end):
            if window.column[s, j] >= 0:
                size = max(-window.lower[s, j], window.upper[s, j])
                scale[window.column[s, j]] = size / window.weight[s]
    return _fix_at_least_norm(problem, window, scale, in_norm, coupled, candidate)


@compiled
def _can_move(window: Window, step: int, first: int, end: int) -> bool:
    """Whether any of a step's columns from `first` to `end` has not been fixed."""
    lower, upper = window.lp.lower, window.lp.upper
    can_move = False
    for column in window.column[step, first:end]:
        can_move |= column >= 0 and lower[column] < upper[column]
    return can_move


@allocating
def _fix_at_least_norm(
    problem: Problem,
    window: Window,
    scale: Floats,
    in_norm: Bools,
    coupled: bool,
    candidate: Candidate,
) -> int:
    """Minimise the sum of x² / `scale`, over columns of the steps `in_norm`, and fix them there.

    Each step stands alone unless storage has them `coupled`. On failure nothing changes.
    """
    lp = window.lp
    norm = new_norm(lp, window.in_certificate)
    movable = False
    for j in range(lp.counts[COLUMNS]):
        add_to_norm(lp, norm, j, scale[j])
        movable |= norm.scale[j] > 0
    if not movable:
        return OPTIMAL
    columns = lp.counts[COLUMNS]
    # The program's point alone does not say how its aggregates were shared out.
    steps, width = window.x.shape
    dispatch = np.empty((steps, width))
    for s in range(steps):
        assign(dispatch[s], window.x[s], width)
    _set_balance_rows(window, norm, in_norm)
    status = _minimise(problem, window, norm, in_norm, coupled, candidate)
    if status == OPTIMAL:
        for j in range(columns):
            if norm.scale[j] > 0:
                fix_column(lp, j)
        return status
    assign(lp.x, norm.start, columns)
    for s in range(steps):
        assign(window.x[s], dispatch[s], width)
        write_step(problem, window, s)
    return OUT_OF_ROOM if status == OUT_OF_ROOM else GAVE_UP


@allocating
def _minimise(
    problem: Problem,
    window: Window,
    norm: Norm,
    in_norm: Bools,
    coupled: bool,
    candidate: Candidate,
) -> int:
    """Minimise a norm until no flowgate is overloaded, and return the status."""
    lp = window.lp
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
            return status


@compiled
def _set_balance_rows(window: Window, norm: Norm, in_norm: Bools) -> None:
    """Put the balances of the steps `in_norm` into the master, and the rows of their zones."""
    for s in range(len(in_norm)):
        if in_norm[s]:
            for i in window.balance_row[s]:
                if i >= 0 and not norm.in_master[i]:
                    set_master_row(window.lp, norm, integer(i), flag(True))
            for i in range(window.zone_rows[s, 0], window.zone_rows[s, 1]):
                set_master_row(window.lp, norm, integer(i), flag(True))


@compiled
def _set_flowgate_rows(window: Window, norm: Norm, in_norm: Bools, first: int) -> None:
    """Of the flowgate rows from the `first` on, put those of steps `in_norm` into the master."""
    rows = window.flowgates
    for s in range(len(in_norm)):
        k = rows.head[s]
        while k >= first:
            set_master_row(window.lp, norm, rows.row[k], in_norm[s])
            k = rows.next[k]
