"""The program of some snapshots of a sample. In the skipped ones, storage keeps its schedule.

A level's column holds the deviation of the state of charge from the schedule. Through skipped
snapshots that deviation stays as it is, but for standing loss and spill, and must leave the state
of charge within its bounds. So every solution is a feasible dispatch of the whole sample.
`column_generation` checks whether it is also the best one.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import (
    Candidate,
    balance,
    find_injections,
    follow_schedule,
)
from pypsa_srpm.dispatch.kernel.problem import Problem, empty_level, row_of, state_bounds, value_at
from pypsa_srpm.dispatch.kernel.sparse.matrix import Indices
from pypsa_srpm.dispatch.kernel.sparse.program import (
    Program,
    add_column,
    add_term,
    close_row,
    new_program,
)
from pypsa_srpm.dispatch.kernel.timeline import TOPOLOGY_CHANGED, Timeline, seek
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind

_BYTES_PER_COLUMN = 250
_BYTES_PER_ENTRY = 120
_LEAST_RANGE = 1e-9  # MW. A column with less between its bounds is a constant.
# The cost perturbations. Generators and spill absorb a change, so they should move first. Links
# and storage's power only pass it on to another row, so they should move last.
_MOVE_FIRST, _MOVE_LEVEL, _MOVE_LAST = 0.1, 1.0, 3.0


class FlowgateRows(NamedTuple):
    """The flowgates that have a row. Those of a step are a linked list, from the newest on."""

    head: Ints  # by step: the first in its list, or -1
    next: Ints  # in the list, or -1
    row: Ints
    flowgate: Ints
    ptdf: Floats  # these x buses
    shift_flow: Floats
    length: Ints  # one entry: how many there are


class Window(NamedTuple):
    """The program of some sorted snapshots. A *step* is a position among them.

    A column or row that the program lacks has the number -1.
    """

    lp: Program
    snapshots: Ints
    weight: Floats  # of each step, relative to the horizon's lightest
    topologies: list[Topology]  # of each step
    available: Floats  # steps x assets
    x: Floats  # steps x a state's columns: the dispatch when it was last read from the program
    column: Indices  # steps x a state's columns: its number in the program
    balance_row: Indices  # steps x buses: of the bus's island
    energy_row: Indices  # steps x reservoirs
    minimum_row: Indices  # steps x reservoirs: level + deficit >= the lowest level
    # Steps x reservoirs, for the snapshots that are skipped just before the step:
    level_row: Indices  # keeps the state of charge within its bounds
    spill_row: Indices  # limits the energy that spilling less can save
    zone_rows: Indices  # steps x 2: the first of the rows that `local_sharing` adds, and their end
    flowgates: FlowgateRows
    in_certificate: Bools  # the columns whose bounds a tie rule or an infeasibility rests on


@compiled
def _most_entries(problem: Problem, steps: int, further_rows: int) -> int:
    """The most entries that a program of so many steps and further rows can have."""
    storage = problem.storage
    ports = len(problem.ports.bus)
    per_step = ports + len(storage.drawing) + 7 * len(storage.asset)
    if problem.zones.number:
        per_step += ports + 4 * problem.zones.number
    return steps * per_step + further_rows * (ports + len(problem.flowgates.link_flowgate))


@compiled
def window_bytes(problem: Problem, steps: int, further_rows: int) -> int:
    """About the memory that solving a program of so many steps and further rows takes."""
    columns = len(problem.columns.kind) + 2 * len(problem.storage.asset) + problem.grid.islands
    columns += 5 * problem.zones.number
    per_step = _BYTES_PER_COLUMN * columns + 8 * len(problem.capacity)
    per_row = 8 * len(problem.grid.row_of_bus)
    entries = _most_entries(problem, steps, further_rows)
    return steps * per_step + further_rows * per_row + _BYTES_PER_ENTRY * entries


@allocating
def build_window(
    problem: Problem,
    timeline: Timeline,
    snapshots: Ints,
    further_rows: int,
    candidate: Candidate,
    stop: Bools,
) -> Window:
    """Set up the program, starting from the schedule, with room for rows of flowgates and cuts.

    The snapshots include the first and the last of every period. There are no costs yet.
    """
    window = _allocate(problem, timeline, snapshots, further_rows, candidate, stop)
    step_of = np.empty(len(problem.weight), np.int64)
    for s, t in enumerate(snapshots):
        step_of[t] = s
        window.flowgates.head[s] = -1
        _define_columns(problem, window, window.topologies[s], s, candidate)
    work = np.empty(len(problem.grid.row_of_bus) + len(problem.ports.bus), np.int64)
    for s in range(len(snapshots)):
        _define_balances(problem, window, window.topologies[s], s, work, candidate)
        for r in range(len(problem.storage.asset)):
            window.energy_row[s, r] = window.minimum_row[s, r] = -1
            window.level_row[s, r] = window.spill_row[s, r] = -1
            if problem.storage.built[r]:
                _define_energy_balance(problem, window, s, r, step_of)
                _define_minimum_level(problem, window, s, r)
    return window


@allocating
def _allocate(
    problem: Problem,
    timeline: Timeline,
    snapshots: Ints,
    further_rows: int,
    candidate: Candidate,
    stop: Bools,
) -> Window:
    """A window with each step's weight, topology and availability, and an empty program."""
    steps = len(snapshots)
    width = len(problem.columns.kind)
    buses = len(problem.grid.row_of_bus)
    reservoirs = len(problem.storage.asset)
    available = np.empty((steps, len(problem.capacity)))
    weight = np.empty(steps)
    topology = find_topology(problem, timeline.available, candidate.topologies)
    topologies = [topology] * steps
    rows = further_rows + steps * 3 * problem.zones.number
    for deficit in problem.storage.deficit:
        rows += steps * (deficit >= 0)
    for s in range(steps):
        if seek(timeline, snapshots[s], problem.grid.first_asset) == TOPOLOGY_CHANGED:
            topology = find_topology(problem, timeline.available, candidate.topologies)
        topologies[s] = topology
        assign(available[s], timeline.available, len(timeline.available))
        weight[s] = problem.weight[snapshots[s]]
        after_skipped = s > 0 and snapshots[s] > snapshots[s - 1] + 1
        rows += topology.islands + reservoirs * (3 if after_skipped else 1)
    columns = steps * (width + 2 * problem.zones.number)
    lp = new_program(columns, rows, _most_entries(problem, steps, further_rows), stop)
    flowgates = FlowgateRows(
        head=np.empty(steps, np.int64),
        next=np.empty(further_rows, np.int64),
        row=np.empty(further_rows, np.int64),
        flowgate=np.empty(further_rows, np.int64),
        ptdf=np.empty((further_rows, buses)),
        shift_flow=np.empty(further_rows),
        length=np.zeros(1, np.int64),
    )
    return box(
        Window(
            lp=lp,
            snapshots=snapshots,
            weight=weight,
            topologies=topologies,
            available=available,
            x=np.zeros((steps, width)),
            column=np.empty((steps, width), np.int32),
            balance_row=np.empty((steps, buses), np.int32),
            energy_row=np.empty((steps, reservoirs), np.int32),
            minimum_row=np.empty((steps, reservoirs), np.int32),
            level_row=np.empty((steps, reservoirs), np.int32),
            spill_row=np.empty((steps, reservoirs), np.int32),
            zone_rows=np.zeros((steps, 2), np.int32),
            flowgates=flowgates,
            in_certificate=np.zeros(len(lp.x), np.bool_),
        )
    )


@compiled
def _define_columns(
    problem: Problem, window: Window, topology: Topology, step: int, candidate: Candidate
) -> None:
    """Add the columns of a step that can move, starting at a balanced dispatch on the schedule."""
    columns, storage = problem.columns, problem.storage
    t = window.snapshots[step]
    available = window.available[step]
    scheduled = problem.schedule.x[t]
    follow_schedule(problem, available, t, candidate)
    balance(problem, available, topology, t, scheduled, candidate)
    fill(candidate.storage_power, 0.0)
    x = window.x[step]
    for j in range(len(x)):
        kind, r = columns.kind[j], columns.reservoir[j]
        column = integer(-1)
        if kind == Kind.LEVEL and storage.built[r]:
            x[j] = scheduled[j]
            lower, upper = empty_level(problem, r, t), value_at(storage.highest, t, r)
            column = add_column(window.lp, lower - x[j], upper - x[j], 0.0, 0.0, _MOVE_LEVEL)
        elif kind != Kind.START and (r < 0 or storage.built[r]):
            lower, upper = state_bounds(problem, j, t, available, candidate.demand_factor)
            start = scheduled[j] if kind == Kind.SPILL else candidate.x[j]
            x[j] = min(max(start, lower), upper)
            if upper - lower > _LEAST_RANGE:
                absorbs = kind == Kind.SPILL or (kind == Kind.OUTPUT and r < 0)
                perturbation = _MOVE_FIRST if absorbs else _MOVE_LAST
                column = add_column(window.lp, lower, upper, 0.0, x[j], perturbation)
        window.column[step, j] = column


@compiled
def _define_balances(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    work: Ints,
    candidate: Candidate,
) -> None:
    """Add each island's balance (eq. 20), unless nothing in it can move and nothing needs to."""
    ports = problem.ports
    island = topology.island
    t = window.snapshots[step]
    gain = ports.gain[row_of(ports.gain, t)]
    column = window.column[step]
    deficit = candidate.deficit
    # Each island's ports that can move, as a linked list. Its head gives way to the island's row.
    head, next_port = work, work[len(island) :]
    find_injections(problem, t, candidate.x, integer(0), candidate)
    for i in range(topology.islands):
        head[i] = -1
        deficit[i] = 0.0
    for b in range(len(island)):
        deficit[island[b]] -= candidate.injection[b]
    for p in range(len(gain)):
        i = island[ports.bus[p]]
        if column[ports.column[p]] < 0:
            deficit[i] -= gain[p] * window.x[step, ports.column[p]]
        else:
            next_port[p] = head[i]
            head[i] = p
    for i in range(topology.islands):
        p = head[i]
        if p >= 0 or abs(deficit[i]) > PRIMAL_TOL:
            while p >= 0:
                add_term(window.lp, integer(column[ports.column[p]]), gain[p])
                p = next_port[p]
            head[i] = close_row(window.lp, deficit[i], deficit[i])
    for b in range(len(island)):
        window.balance_row[step, b] = head[island[b]]


@compiled
def _define_energy_balance(
    problem: Problem, window: Window, step: int, r: int, step_of: Ints
) -> None:
    """Add the row: level = decay x the level before + supply + each column x its gain."""
    storage = problem.storage
    scheduled = problem.schedule.x
    lp = window.lp
    t = window.snapshots[step]
    level = storage.level[r]
    previous = storage.previous[t, r]
    supply = value_at(storage.supply, t, r) - scheduled[t, level]
    if previous >= 0:
        decay = value_at(storage.decay, t, r)
        supply += decay * scheduled[previous, level]
        if storage.bounds_period[previous] or window.snapshots[step - 1] == previous:
            before = integer(window.column[step_of[previous], level])
        else:
            before, retained = _define_skipped(problem, window, step, r)
            decay *= retained
        add_term(lp, before, -decay)
    add_term(lp, integer(window.column[step, level]), 1.0)
    for j in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        level_gain = value_at(problem.columns.level_gain, t, integer(j))
        if window.column[step, j] < 0:
            supply += level_gain * window.x[step, j]
        else:
            add_term(lp, integer(window.column[step, j]), -level_gain)
    window.energy_row[step, r] = close_row(lp, supply, supply)


@compiled
def _define_minimum_level(problem: Problem, window: Window, step: int, r: int) -> None:
    """Add the row of a lowest level that a penalty makes soft."""
    storage = problem.storage
    lp = window.lp
    if storage.deficit[r] < 0 or window.column[step, storage.deficit[r]] < 0:
        return
    t = window.snapshots[step]
    level = integer(window.column[step, storage.level[r]])
    deficit = integer(window.column[step, storage.deficit[r]])
    add_term(lp, level, 1.0)
    add_term(lp, deficit, 1.0)
    lowest = value_at(storage.lowest, t, r) - problem.schedule.x[t, storage.level[r]]
    window.minimum_row[step, r] = close_row(lp, lowest, lp.upper[level] + lp.upper[deficit] + 1)


@compiled
def _define_skipped(problem: Problem, window: Window, step: int, r: int) -> tuple[int, float]:
    """Keep a state of charge within its bounds in the snapshots that are skipped before a step.

    Returns the column of its deviation there, and the share of it that standing loss leaves.
    """
    lp = window.lp
    before = integer(window.column[step - 1, problem.storage.level[r]])
    room = room_in_skipped(problem, window, step, r)
    # A side that the level's own bound implies must not take that bound's dual.
    has_floor = room.below > lp.lower[before] + PRIMAL_TOL
    has_ceiling = room.above < lp.upper[before] - PRIMAL_TOL and not room.spilled
    if has_floor or has_ceiling:
        lower = room.below if has_floor else lp.lower[before] - 1
        upper = room.above if has_ceiling else lp.upper[before] + 1
        add_term(lp, before, 1.0)
        window.level_row[step, r] = close_row(lp, lower, upper)
    if not room.spilled:
        return before, room.retained
    # Spilling less needs no power, so a reservoir may make up for what it has lost.
    after = add_column(lp, lp.lower[before] - 1, room.above, 0.0, 0.0, _MOVE_LEVEL)
    add_term(lp, after, 1.0)
    add_term(lp, before, -1.0)
    window.spill_row[step, r] = close_row(lp, 0.0, room.spilled)
    return after, room.retained


class Room(NamedTuple):
    """How far a state of charge may deviate from the schedule as it enters skipped snapshots."""

    below: float  # MWh, as a negative number
    above: float
    emptiest: int  # the snapshot that sets `below`
    fullest: int  # and `above`
    retained: float  # the share of a deviation that standing loss leaves at the end
    spilled: float  # the MWh that the schedule spills there


@compiled
def room_in_skipped(problem: Problem, window: Window, step: int, r: int) -> Room:
    """A reservoir's room in the snapshots that are skipped before a step."""
    schedule = problem.schedule
    room_below, room_above = schedule.room_below[r], schedule.room_above[r]
    spill = schedule.spilled[r]
    first = window.snapshots[step - 1] + 1
    below, above = -np.inf, np.inf
    emptiest = fullest = first
    retained = 1.0
    spilled = 0.0
    for t in range(first, window.snapshots[step]):
        retained *= value_at(problem.storage.decay, t, r)
        spilled += spill[t]
        if room_below[t] > below * retained:
            below, emptiest = room_below[t] / retained, t
        if room_above[t] < above * retained:
            above, fullest = room_above[t] / retained, t
    return Room(below, above, emptiest, fullest, retained, spilled)


@compiled
def set_costs(problem: Problem, window: Window, favour_late: bool) -> int:
    """Charge the true costs, or to `favour_late` shedding, those x the share of the horizon left.

    Returns the number of steps in which a column with a cost can move.
    """
    columns = problem.columns
    lp = window.lp
    count = 0
    for s, t in enumerate(window.snapshots):
        factor = window.weight[s] * (1 - favour_late * t / len(problem.weight))
        movable = False
        for j in range(columns.first_costly, len(columns.kind)):
            column = window.column[s, j]
            if column >= 0 and lp.lower[column] < lp.upper[column]:
                lp.cost[column] = value_at(columns.cost, t, j) * factor
                movable = True
        count += movable
    return count


@compiled
def read_step(problem: Problem, window: Window, step: int) -> bool:
    """Copy a step's dispatch from the program to `window.x`. Returns whether a power changed."""
    lp = window.lp
    x = window.x[step]
    changed = False
    for j, column in enumerate(window.column[step]):
        if column >= 0:
            value = min(max(lp.x[column], lp.lower[column]), lp.upper[column])
            if problem.columns.kind[j] == Kind.LEVEL:
                value += problem.schedule.x[window.snapshots[step], j]
            else:
                changed |= value != x[j]
            x[j] = value
    return changed
