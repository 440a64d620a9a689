"""Writes a solved window into the schedule, and keeps what follows from the schedule up to date."""

from pypsa_srpm.arrays import Bools
from pypsa_srpm.dispatch.kernel.block import unserved
from pypsa_srpm.dispatch.kernel.dense import assign
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, FLOWGATE, ROW, Window
from pypsa_srpm.jit.decorators import compiled, integer


@compiled
def adopt_window(problem: Problem, window: Window, priced: Bools) -> None:
    """Make a window's dispatch the schedule, and keep its basis for the samples to start from."""
    schedule, storage, snapshots = problem.schedule, problem.storage, window.snapshots
    for s, t in enumerate(snapshots):
        for r, level in enumerate(storage.level):
            departure = window.x[s, level] - schedule.x[t, level]
            for later in range(t + 1, snapshots[min(s + 1, len(snapshots) - 1)]):
                departure *= value_at(storage.decay, later, r)
                schedule.x[later, level] += departure
        assign(schedule.x[t], window.x[s], problem.columns.first_costly)
        schedule.served[t] = unserved(problem, window.x[s]) <= FEASIBLE
        schedule.solved[t], schedule.priced[t] = True, priced[s]
        _keep_basis(problem, window, s)
    describe_schedule(problem)


@compiled
def _keep_basis(problem: Problem, window: Window, step: int) -> None:
    lp, label, t = window.lp, window.limits.label, window.snapshots[step]
    basic, flowgates = problem.schedule.basic[t], problem.schedule.flowgates[t]
    for j, place in enumerate(window.column[step]):
        basic[j] = place >= 0 and lp.basic[place]
    # The flowgates that bind come first, in case there is no room for all.
    count, width = 0, len(problem.columns.kind)
    for slack_is_basic in (False, True):
        k = window.limits.newest[step]
        while k >= 0 and count < len(flowgates):
            if lp.basic[lp.slack[label[k, ROW]]] == slack_is_basic:
                flowgates[count], basic[width + count] = label[k, FLOWGATE], slack_is_basic
                count += 1
            k = label[k, BEFORE]


@compiled
def describe_schedule(problem: Problem) -> None:
    """Work out the levels' headroom, where storage is busy, and where a balance is broken."""
    storage, schedule, x = problem.storage, problem.schedule, problem.schedule.x
    for t in range(len(x)):
        schedule.busy[t] = schedule.broken[t] = False
        for r in range(len(storage.asset)):
            level, previous = x[t, storage.level[r]], storage.previous[t, r]
            schedule.below[r, t] = min(value_at(storage.lowest, t, r) - level, 0.0)
            schedule.above[r, t] = max(value_at(storage.highest, t, r) - level, 0.0)
            before = x[previous, storage.level[r]] if previous >= 0 else 0.0
            reached = value_at(storage.decay, t, r) * before + value_at(storage.supply, t, r)
            for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
                j = integer(column)
                if j < problem.columns.outputs:
                    lower, upper = column_bounds(problem, j, t)
                    schedule.busy[t] |= x[t, j] != 0 or not lower <= 0 <= upper
                if j < problem.columns.first_costly:
                    reached += value_at(problem.columns.draw, t, j) * x[t, j]
            rounding = 10 * FEASIBLE + 1e-14 * max(abs(level), abs(before))
            schedule.broken[t] |= storage.built[r] and abs(level - reached) > rounding
