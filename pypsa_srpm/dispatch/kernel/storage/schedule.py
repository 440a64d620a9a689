"""Writes a solved window into the schedule, and keeps what follows from the schedule up to date."""

from pypsa_srpm.arrays import Bools
from pypsa_srpm.dispatch.kernel.problem import Problem, unserved, value_at
from pypsa_srpm.dispatch.kernel.storage.window import Window
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.decorators import compiled, integer


@compiled
def schedule_from_window(problem: Problem, window: Window, priced: Bools) -> None:
    """Make a window's dispatch the schedule, and keep its basis for the samples to start from."""
    schedule, storage = problem.schedule, problem.storage
    snapshots = window.snapshots
    for s, t in enumerate(snapshots):
        for r, level in enumerate(storage.level):
            deviation = window.x[s, level] - schedule.x[t, level]
            for skipped in range(t + 1, snapshots[min(s + 1, len(snapshots) - 1)]):
                deviation *= value_at(storage.decay, skipped, r)
                schedule.x[skipped, level] += deviation
        assign(schedule.x[t], window.x[s], problem.columns.first_costly)
        schedule.served[t] = unserved(problem, window.x[s]) <= PRIMAL_TOL
        schedule.priced[t] = priced[s]
        _keep_basis(problem, window, s)
    derive_from_schedule(problem)


@compiled
def _keep_basis(problem: Problem, window: Window, step: int) -> None:
    lp = window.lp
    rows = window.flowgates
    t = window.snapshots[step]
    problem.schedule.has_basis[t] = True
    basic = problem.schedule.basic[t]
    for j, column in enumerate(window.column[step]):
        basic[j] = column >= 0 and lp.basic[column]
    # The flowgates that bind come first, in case there is no room for all.
    flowgates = problem.schedule.flowgates[t]
    first_slack = len(problem.columns.kind)
    count = 0
    for slack_is_basic in (False, True):
        k = rows.head[step]
        while k >= 0 and count < len(flowgates):
            if lp.basic[lp.slack[rows.row[k]]] == slack_is_basic:
                flowgates[count] = rows.flowgate[k]
                basic[first_slack + count] = slack_is_basic
                count += 1
            k = rows.next[k]
    for k in range(count, len(flowgates)):
        flowgates[k] = -1


@compiled
def derive_from_schedule(problem: Problem) -> None:
    """Write the schedule's `room_below`, `room_above` and `violated`, from its `x`."""
    storage, schedule = problem.storage, problem.schedule
    x = schedule.x
    for t in range(len(x)):
        schedule.violated[t] = False
        for r in range(len(storage.asset)):
            level = x[t, storage.level[r]]
            schedule.room_below[r, t] = min(value_at(storage.lowest, t, r) - level, 0.0)
            schedule.room_above[r, t] = max(value_at(storage.highest, t, r) - level, 0.0)
            previous = storage.previous[t, r]
            before = x[previous, storage.level[r]] if previous >= 0 else 0.0
            reached = value_at(storage.decay, t, r) * before + value_at(storage.supply, t, r)
            for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
                j = integer(column)
                if j < problem.columns.first_costly:
                    reached += value_at(problem.columns.level_gain, t, j) * x[t, j]
            tolerance = 10 * PRIMAL_TOL + 1e-14 * max(abs(level), abs(before))
            has_deficit = level < value_at(storage.lowest, t, r) - tolerance
            is_broken = has_deficit or abs(level - reached) > tolerance
            schedule.violated[t] |= storage.built[r] and is_broken
