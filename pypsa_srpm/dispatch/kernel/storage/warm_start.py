"""Gives a new window its first basis, point and flowgate rows."""

from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, value_at
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, ROW
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, Program
from pypsa_srpm.dispatch.kernel.storage.columns import disaggregate
from pypsa_srpm.dispatch.kernel.storage.flowgates import add_flowgate
from pypsa_srpm.dispatch.kernel.storage.window import BUILT, DISAGGREGATED, Window
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind


@allocating
def warm_start(
    problem: Problem, window: Window, earlier: list[Window], candidate: Candidate
) -> bool:
    """Start from the `earlier` window, if that list holds one, and elsewhere from the schedule.

    False if the flowgates' rows do not fit.
    """
    has_earlier = len(earlier) > 0
    old_step = integer(0)
    for s, t in enumerate(window.snapshots):
        topology = window.topologies[s]
        if has_earlier and earlier[0].snapshots[old_step] == t:
            old = earlier[0]
            fits = _copy_step(problem, window, s, old, old_step)
            fits = fits and _copy_flowgates(problem, window, topology, s, old, old_step, candidate)
            old_step += 1
        else:
            if has_earlier:
                _continue_deviations(problem, window, s)
            fits = _start_on_schedule(problem, window, topology, s, has_earlier, candidate)
        if not fits:
            return False
    return True


@compiled
def _copy_step(problem: Problem, window: Window, step: int, old: Window, old_step: int) -> bool:
    """Copy the basis and the point of a step's columns and balances. False if they do not fit."""
    spans, old_spans = window.members.spans[step], old.members.spans[old_step]
    was_disaggregated = 0 <= old_spans[DISAGGREGATED, 0] < old.lp.counts[COLUMNS]
    if was_disaggregated and not disaggregate(problem, window, step):
        return False
    for span in (BUILT, DISAGGREGATED):
        for k in range(spans[span, 1] - spans[span, 0]):
            _copy_column(window.lp, spans[span, 0] + k, old.lp, old_spans[span, 0] + k)
    for b, row in enumerate(window.balance_row[step]):
        if row >= 0:
            _copy_row(window.lp, integer(row), old.lp, integer(old.balance_row[old_step, b]))
    for r, row in enumerate(window.energy_row[step]):
        if row >= 0:
            # Its bounds depend on what is skipped before it, and so its value is not copied.
            basic = old.lp.basic[old.lp.slack[old.energy_row[old_step, r]]]
            window.lp.basic[window.lp.slack[row]] = basic
    for r, row in enumerate(window.minimum_row[step]):
        if row >= 0:
            _copy_row(window.lp, integer(row), old.lp, integer(old.minimum_row[old_step, r]))
    return True


@compiled
def _copy_flowgates(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    old: Window,
    old_step: int,
    candidate: Candidate,
) -> bool:
    """Add the flowgate rows that a step had before. False if they do not fit."""
    k = old.flowgates.head[old_step]
    while k >= 0:
        row = add_flowgate(problem, window, topology, step, old.flowgates.flowgate[k], candidate)
        if row < 0:
            return False
        _copy_row(window.lp, row, old.lp, old.flowgates.row[k])
        k = old.flowgates.next[k]
    return True


@compiled
def _copy_row(lp: Program, i: int, old: Program, old_row: int) -> None:
    """Copy a row's slack, unless the row is newer than the basis that `old` has gone back to."""
    if old.slack[old_row] < old.counts[COLUMNS]:
        _copy_column(lp, integer(lp.slack[i]), old, integer(old.slack[old_row]))


@compiled
def _copy_column(lp: Program, j: int, old: Program, old_column: int) -> None:
    lp.x[j] = old.x[old_column]
    lp.basic[j] = old.basic[old_column]
    lp.edge_weight[j] = old.edge_weight[old_column]


@compiled
def _continue_deviations(problem: Problem, window: Window, step: int) -> None:
    """Start a new step's states of charge as far from the schedule as the step before left them."""
    storage = problem.storage
    lp = window.lp
    for r, level in enumerate(storage.level):
        if storage.built[r]:
            deviation = lp.x[window.column[step - 1, level]]
            for t in range(window.snapshots[step - 1] + 1, window.snapshots[step] + 1):
                deviation *= value_at(storage.decay, t, r)
            lp.x[window.column[step, level]] = deviation


@compiled
def _start_on_schedule(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    basic_levels: bool,
    candidate: Candidate,
) -> bool:
    """Give a step the schedule's basis, or a crash basis, and its flowgates. False if no room."""
    schedule = problem.schedule
    lp = window.lp
    t = window.snapshots[step]
    # The factorisation brings back the slacks that it needs.
    for rows in (window.balance_row[step], window.energy_row[step]):
        for row in rows:
            if row >= 0:
                lp.basic[lp.slack[row]] = False
    _balance_start(problem, window, step)
    if schedule.has_basis[t]:
        has_flowgates = schedule.flowgates.shape[1] and schedule.flowgates[t, 0] >= 0
        if has_flowgates and not disaggregate(problem, window, step):
            return False
        for j, column in enumerate(window.column[step]):
            if column >= 0:
                lp.basic[column] = schedule.basic[t, j]
    else:
        _crash_basis(problem, window, step, basic_levels)
    for k, g in enumerate(schedule.flowgates[t]):
        if g >= 0:
            row = add_flowgate(problem, window, topology, step, g, candidate)
            if row < 0:
                return False
            if schedule.has_basis[t]:
                lp.basic[lp.slack[row]] = schedule.basic[t, len(problem.columns.kind) + k]
    return True


@compiled
def _balance_start(problem: Problem, window: Window, step: int) -> None:
    """Move a step's generators so that its islands balance, as far as their bounds allow."""
    lp, members = window.lp, window.members
    for column in range(members.spans[step, BUILT, 0], members.spans[step, BUILT, 1]):
        e = lp.matrix.head[column, COLUMN]
        if _is_generator(problem, integer(members.first[column])) and e >= 0:
            slack, gain = lp.slack[lp.matrix.entry[e, ROW]], lp.matrix.value[e]
            wanted = lp.x[column] + (lp.lower[slack] - lp.x[slack]) / gain
            moved = min(max(wanted, lp.lower[column]), lp.upper[column])
            lp.x[slack] += gain * (moved - lp.x[column])
            lp.x[column] = moved


@compiled
def _is_generator(problem: Problem, j: int) -> bool:
    return bool(j < problem.columns.num_outputs and problem.columns.reservoir[j] < 0)


@compiled
def _crash_basis(problem: Problem, window: Window, step: int, basic_levels: bool) -> None:
    """Make basic what lies between its bounds; of an island's generators, that with most room.

    `basic_levels` tie steps together, which makes every pivot dearer. That pays only in a window
    that has grown, where energy is known to have a long way to go.
    """
    columns = problem.columns
    lp, members = window.lp, window.members
    # Before the first solve these are free to hold each balance's generator, and its room.
    generator, most_room = lp.basis, lp.ratio
    for row in window.balance_row[step]:
        if row >= 0:
            generator[row], most_room[row] = -1, PRIMAL_TOL
    for column in range(members.spans[step, BUILT, 0], members.spans[step, BUILT, 1]):
        j = integer(members.first[column])
        room = min(lp.upper[column] - lp.x[column], lp.x[column] - lp.lower[column])
        if not _is_generator(problem, j):
            lp.basic[column] = room > PRIMAL_TOL and (basic_levels or columns.kind[j] != Kind.LEVEL)
            continue
        row = window.balance_row[step, problem.ports.bus[j]]
        if room > most_room[row]:
            if generator[row] >= 0:
                lp.basic[generator[row]] = False
            lp.basic[column] = True
            generator[row], most_room[row] = column, room
