"""Gives a new window its first basis, point and flow limits."""

from pypsa_srpm.dispatch.kernel.problem import Problem, value_at
from pypsa_srpm.dispatch.kernel.screen import Trial
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.sparse.program import Program
from pypsa_srpm.dispatch.kernel.storage.flow_limits import add_limit
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, FLOWGATE, ROW, Window
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind


@allocating
def warm_start(problem: Problem, window: Window, earlier: list[Window], trial: Trial) -> bool:
    """Go on from an `earlier` window if there is one, and elsewhere from the schedule.

    False if the flow limits do not fit.
    """
    own = integer(0)
    for s, t in enumerate(window.snapshots):
        topology = window.topologies[s]
        if len(earlier) and earlier[0].snapshots[own] == t:
            _copy_step(window, s, earlier[0], own)
            fits = _copy_limits(problem, window, topology, s, earlier[0], own, trial)
            own += 1
        else:
            if len(earlier):
                _carry_levels(problem, window, s)
            fits = _start_on_schedule(problem, window, topology, s, len(earlier) > 0, trial)
        if not fits:
            return False
    return True


@compiled
def _start_on_schedule(
    problem: Problem, window: Window, topology: Topology, step: int, widening: bool, trial: Trial
) -> bool:
    lp, schedule, t = window.lp, problem.schedule, window.snapshots[step]
    # The factorisation brings back the slacks that it needs.
    for rows in (window.balance[step], window.energy[step]):
        for row in rows:
            if row >= 0:
                lp.basic[lp.slack[row]] = False
    if schedule.solved[t]:
        for j, place in enumerate(window.column[step]):
            if place >= 0:
                lp.basic[place] = schedule.basic[t, j]
    else:
        _guess_basis(problem, window, step, widening)
    for k, flowgate in enumerate(schedule.flowgates[t]):
        if flowgate >= 0:
            row = add_limit(problem, window, topology, step, flowgate, trial)
            if row < 0:
                return False
            if schedule.solved[t]:
                lp.basic[lp.slack[row]] = schedule.basic[t, len(problem.columns.kind) + k]
    return True


@compiled
def _copy_limits(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    source: Window,
    own: int,
    trial: Trial,
) -> bool:
    label, k = source.limits.label, source.limits.newest[own]
    while k >= 0:
        row = add_limit(problem, window, topology, step, label[k, FLOWGATE], trial)
        if row < 0:
            return False
        _copy_row(window.lp, row, source.lp, label[k, ROW])
        k = label[k, BEFORE]
    return True


@compiled
def _copy_step(window: Window, step: int, source: Window, own: int) -> None:
    for j, place in enumerate(window.column[step]):
        if place >= 0:
            _copy_column(window.lp, integer(place), source.lp, integer(source.column[own, j]))
    for b, row in enumerate(window.balance[step]):
        if row >= 0:
            _copy_row(window.lp, integer(row), source.lp, integer(source.balance[own, b]))
    for r, row in enumerate(window.energy[step]):
        if row >= 0:
            # Its bounds depend on the gap before it, and so its value is not copied.
            basic = source.lp.basic[source.lp.slack[source.energy[own, r]]]
            window.lp.basic[window.lp.slack[row]] = basic


@compiled
def _copy_row(lp: Program, i: int, source: Program, own: int) -> None:
    _copy_column(lp, integer(lp.slack[i]), source, integer(source.slack[own]))


@compiled
def _copy_column(lp: Program, j: int, source: Program, own: int) -> None:
    lp.x[j] = source.x[own]
    lp.basic[j] = source.basic[own]
    lp.edge[j] = source.edge[own]


@compiled
def _carry_levels(problem: Problem, window: Window, step: int) -> None:
    """A step out of a gap departs from the schedule as the step before it does."""
    storage, lp = problem.storage, window.lp
    for r, level in enumerate(storage.level):
        if storage.built[r]:
            departure = lp.x[window.column[step - 1, level]]
            for t in range(window.snapshots[step - 1] + 1, window.snapshots[step] + 1):
                departure *= value_at(storage.decay, t, r)
            lp.x[window.column[step, level]] = departure


@compiled
def _guess_basis(problem: Problem, window: Window, step: int, widening: bool) -> None:
    """Take what lies between its bounds, but of each island's generators only the roomiest.

    Basic levels tie steps together, which makes every pivot dearer. That pays only when
    `widening`, where energy is known to have a long way to go.
    """
    lp, columns = window.lp, problem.columns
    # Before the first solve these are free to hold each balance's choice, and its room.
    chosen, most_room = lp.basis, lp.ratio
    for row in window.balance[step]:
        if row >= 0:
            chosen[row], most_room[row] = -1, FEASIBLE
    for j, place in enumerate(window.column[step]):
        if place < 0:
            continue
        room = min(lp.upper[place] - lp.x[place], lp.x[place] - lp.lower[place])
        if j >= columns.outputs or columns.reservoir[j] >= 0:
            lp.basic[place] = room > FEASIBLE and (widening or columns.kind[j] != Kind.LEVEL)
            continue
        row = window.balance[step, problem.ports.bus[j]]
        if room > most_room[row]:
            if chosen[row] >= 0:
                lp.basic[chosen[row]] = False
            lp.basic[place] = True
            chosen[row], most_room[row] = place, room
