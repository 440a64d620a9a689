"""The columns of a window's steps, and the dispatch that they stand for.

Until a flowgate has a row, the program cannot tell an island's generators apart, nor those of its
loads that have the same VOLL. So they share one column, an *aggregate*, whose value is their sum.
That leaves most steps with a few columns in place of hundreds, and loses nothing: the members get
their parts when the step is read, and their own columns once a flowgate or a tie rule needs them.
"""

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, empty_level, row_of, state_bounds, value_at
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, ROW, append, has_room
from pypsa_srpm.dispatch.kernel.sparse.program import COLUMNS, add_column
from pypsa_srpm.dispatch.kernel.storage.window import BUILT, DISAGGREGATED, Window
from pypsa_srpm.dispatch.kernel.tolerances import PIVOT_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.jit.decorators import compiled, integer
from pypsa_srpm.system.variables import Kind

_LEAST_RANGE = 1e-9  # MW. A column with less between its bounds is a constant.
# The cost perturbations. Generators and spill absorb a change, so they should move first. Links
# and storage's power only pass it on to another row, so they should move last.
_MOVE_FIRST, MOVE_LEVEL, _MOVE_LAST = 0.1, 1.0, 3.0


@compiled
def define_columns(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    work: Ints,
    candidate: Candidate,
) -> None:
    """Add the columns of a step that can move, starting as near the schedule as they may."""
    spans = window.members.spans[step]
    spans[BUILT, 0] = window.lp.counts[COLUMNS]
    _write_operating_bounds(problem, window, step)
    _write_other_bounds(problem, window, step, candidate.demand_factor)
    _define_aggregates(problem, window, topology, step, work)
    _define_others(problem, window, step)
    spans[BUILT, 1] = window.lp.counts[COLUMNS]
    spans[DISAGGREGATED, 0] = spans[DISAGGREGATED, 1] = -1


@compiled
def _write_operating_bounds(problem: Problem, window: Window, step: int) -> None:
    """Write the `state_bounds` of the outputs and the flows on links, and where they start."""
    columns = problem.columns
    t = window.snapshots[step]
    capacity, owner, available = problem.capacity, columns.owner, window.available[step]
    per_unit_lower = columns.lower[row_of(columns.lower, t)]
    per_unit_upper = columns.upper[row_of(columns.upper, t)]
    floor = columns.floor[row_of(columns.floor, t)]
    ceiling = columns.ceiling[row_of(columns.ceiling, t)]
    scheduled = problem.schedule.x[t]
    x, lower, upper = window.x[step], window.lower[step], window.upper[step]
    for j in range(columns.num_operating):
        size, share = capacity[owner[j]], available[owner[j]]
        low = (per_unit_lower[j] * size + floor[j]) * share
        high = (per_unit_upper[j] * size + ceiling[j]) * share
        lower[j], upper[j] = low, high
        x[j] = min(max(scheduled[j], low), high)


@compiled
def _write_other_bounds(problem: Problem, window: Window, step: int, demand_factor: Floats) -> None:
    """Write the bounds and the start of the other columns. Unbuilt storage stays at zero."""
    columns, storage = problem.columns, problem.storage
    t = window.snapshots[step]
    available, scheduled = window.available[step], problem.schedule.x[t]
    x, lower, upper = window.x[step], window.lower[step], window.upper[step]
    for j in range(columns.num_operating, len(x)):
        kind, r = columns.kind[j], columns.reservoir[j]
        if kind == Kind.START or (r >= 0 and not storage.built[r]):
            x[j] = lower[j] = upper[j] = 0.0
        elif kind == Kind.LEVEL:
            lower[j], upper[j] = empty_level(problem, r, t), value_at(storage.highest, t, r)
            x[j] = scheduled[j]
        else:
            low, high = state_bounds(problem, j, t, available, demand_factor)
            lower[j], upper[j] = low, high
            x[j] = min(max(scheduled[j] if kind == Kind.SPILL else 0.0, low), high)
    for j in storage.powers:
        if not storage.built[columns.reservoir[j]]:
            x[j] = lower[j] = upper[j] = 0.0


@compiled
def _define_aggregates(
    problem: Problem, window: Window, topology: Topology, step: int, latest: Ints
) -> None:
    """Add the generators and the shedding. Each joins its island's `latest` if that is like it."""
    lp, members, ports = window.lp, window.members, problem.ports
    t = window.snapshots[step]
    kind, reservoir = problem.columns.kind, problem.columns.reservoir
    cost = problem.columns.cost[row_of(problem.columns.cost, t)]
    gain = ports.gain[row_of(ports.gain, t)]
    island, bus, of_port = topology.island, ports.bus, ports.column
    x, lower, upper = window.x[step], window.lower[step], window.upper[step]
    column, next_member = window.column[step], members.next[step]
    total, total_lower, total_upper = members.total, lp.lower, lp.upper
    for j in range(len(column)):
        column[j] = next_member[j] = -1
    for i in range(topology.islands):
        latest[i] = -1  # the port of the aggregate's last member
    for p, j in enumerate(of_port):
        is_generator = kind[j] == Kind.OUTPUT and reservoir[j] < 0
        can_move = upper[j] - lower[j] > _LEAST_RANGE and abs(gain[p]) > PIVOT_TOL
        if not (can_move and (is_generator or kind[j] == Kind.SHED)):
            continue
        other = latest[island[bus[p]]]
        latest[island[bus[p]]] = p
        k = of_port[max(other, 0)]
        if other >= 0 and kind[k] == kind[j] and cost[k] == cost[j] and gain[other] == gain[p]:
            column[j] = aggregate = column[k]
            next_member[k] = j
            total[aggregate] += x[j]
            total_lower[aggregate] += lower[j]
            total_upper[aggregate] += upper[j]
        else:
            _add_column(window, step, integer(j), 0.0, _MOVE_FIRST if is_generator else _MOVE_LAST)
    for aggregate in range(members.spans[step, BUILT, 0], lp.counts[COLUMNS]):
        lp.x[aggregate] = total[aggregate]


@compiled
def _define_others(problem: Problem, window: Window, step: int) -> None:
    """Add the other columns. A level's holds its deviation from the schedule."""
    kind, reservoir = problem.columns.kind, problem.columns.reservoir
    x, lower, upper = window.x[step], window.lower[step], window.upper[step]
    for j, column in enumerate(window.column[step]):
        if column >= 0:
            continue
        if kind[j] == Kind.LEVEL and problem.storage.built[reservoir[j]]:
            _add_column(window, step, j, x[j], MOVE_LEVEL)
        elif upper[j] - lower[j] > _LEAST_RANGE:
            _add_column(window, step, j, 0.0, _MOVE_FIRST if kind[j] == Kind.SPILL else _MOVE_LAST)


@compiled
def _add_column(window: Window, step: int, j: int, origin: float, perturbation: float) -> int:
    """Give one of a state's columns its own, which counts from `origin`. Returns its number."""
    lower, upper = window.lower[step, j] - origin, window.upper[step, j] - origin
    column = add_column(window.lp, lower, upper, 0.0, window.x[step, j] - origin, perturbation)
    window.column[step, j] = column
    window.members.first[column] = j
    window.members.next[step, j] = -1
    window.members.total[column] = window.x[step, j]
    return column


@compiled
def disaggregate(problem: Problem, window: Window, step: int) -> bool:
    """Give the members of a step's aggregates their own columns. False if they do not fit.

    The point, the basis and the duals stay as they are. If an aggregate has been fixed, its members
    become constants.
    """
    lp, members = window.lp, window.members
    spans = members.spans[step]
    if spans[DISAGGREGATED, 0] >= 0:
        return True
    if not has_room(lp.matrix, len(problem.ports.bus)):
        return False
    read_step(problem, window, step)
    spans[DISAGGREGATED, 0] = lp.counts[COLUMNS]
    for aggregate in range(spans[BUILT, 0], spans[BUILT, 1]):
        j = integer(members.first[aggregate])
        if members.next[step, j] < 0:
            continue
        if lp.lower[aggregate] < lp.upper[aggregate]:
            _split(window, step, aggregate)
            continue
        while j >= 0:
            window.column[step, j] = -1
            j = integer(members.next[step, j])
    spans[DISAGGREGATED, 1] = lp.counts[COLUMNS]
    return True


@compiled
def _split(window: Window, step: int, aggregate: int) -> None:
    """Leave an aggregate's column to its first member, and add nonbasic ones for the others."""
    lp, members = window.lp, window.members
    first = members.first[aggregate]
    lp.lower[aggregate], lp.upper[aggregate] = window.lower[step, first], window.upper[step, first]
    lp.x[aggregate] = window.x[step, first]
    e = lp.matrix.head[aggregate, COLUMN]  # its only entry, in the island's balance
    row, gain = integer(lp.matrix.entry[e, ROW]), lp.matrix.value[e]
    j = integer(members.next[step, first])
    members.next[step, first] = -1
    while j >= 0:
        following = integer(members.next[step, j])
        column = _add_column(window, step, j, 0.0, lp.perturbation[aggregate])
        lp.cost[column], lp.reduced[column] = lp.cost[aggregate], lp.reduced[aggregate]
        append(lp.matrix, row, column, gain)
        j = following


@compiled
def read_step(problem: Problem, window: Window, step: int) -> bool:
    """Copy a step's dispatch from the program to `window.x`. Returns whether a power changed."""
    lp, members = window.lp, window.members
    x, next_member = window.x[step], members.next[step]
    changed = False
    for span in members.spans[step]:
        for column in range(span[0], span[1]):
            j = members.first[column]
            value = min(max(lp.x[column], lp.lower[column]), lp.upper[column])
            if problem.columns.kind[j] == Kind.LEVEL:
                x[j] = value + problem.schedule.x[window.snapshots[step], j]
            elif next_member[j] < 0:
                changed |= value != x[j]
                x[j] = value
            elif value != members.total[column]:
                changed = True
                _share_out(window, step, column, value)
    return changed


@compiled
def _share_out(window: Window, step: int, aggregate: int, value: float) -> None:
    """Move an aggregate's members in proportion to their room, until they add up to `value`."""
    members = window.members
    x, next_member = window.x[step], members.next[step]
    bound = window.upper[step] if value > members.total[aggregate] else window.lower[step]
    members.total[aggregate] = value
    total = total_bound = 0.0
    j = members.first[aggregate]
    while j >= 0:
        total += x[j]
        total_bound += bound[j]
        j = next_member[j]
    share = (value - total) / (total_bound - total) if value != total_bound else 1.0
    j = members.first[aggregate]
    while j >= 0:
        x[j] = bound[j] if share >= 1 else x[j] + max(share, 0.0) * (bound[j] - x[j])
        j = next_member[j]


@compiled
def write_step(problem: Problem, window: Window, step: int) -> None:
    """Copy a step's dispatch from `window.x` to the program."""
    members = window.members
    for span in members.spans[step]:
        for column in range(span[0], span[1]):
            j = members.first[column]
            is_level = problem.columns.kind[j] == Kind.LEVEL
            total = -problem.schedule.x[window.snapshots[step], j] if is_level else 0.0
            while j >= 0:
                total += window.x[step, j]
                j = members.next[step, j]
            window.lp.x[column] = members.total[column] = total
