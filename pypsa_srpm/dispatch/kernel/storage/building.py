"""Builds a window: allocates it, and writes the balances of its islands and its reservoirs."""

import numpy as np

from pypsa_srpm.arrays import Bools, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate, find_injections
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, value_at
from pypsa_srpm.dispatch.kernel.sparse.program import add_column, add_term, close_row, new_program
from pypsa_srpm.dispatch.kernel.storage.columns import MOVE_LEVEL, define_columns
from pypsa_srpm.dispatch.kernel.storage.window import FlowgateRows, Members, Window, room_in_skipped
from pypsa_srpm.dispatch.kernel.timeline import TOPOLOGY_CHANGED, Timeline, rewind, seek
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

_BYTES_PER_COLUMN = 280
_BYTES_PER_ENTRY = 120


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
    work = np.empty(len(problem.grid.row_of_bus) + len(problem.ports.bus), np.int64)
    for s, t in enumerate(snapshots):
        step_of[t] = s
        window.flowgates.head[s] = -1
        define_columns(problem, window, window.topologies[s], s, work, candidate)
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
    rewind(timeline)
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
    members = Members(
        first=np.empty(len(lp.x), np.int32),
        total=np.empty(len(lp.x)),
        next=np.empty((steps, width), np.int32),
        spans=np.empty((steps, 2, 2), np.int64),
    )
    return box(
        Window(
            lp=lp,
            snapshots=snapshots,
            weight=weight,
            topologies=topologies,
            available=available,
            x=np.empty((steps, width)),
            lower=np.empty((steps, width)),
            upper=np.empty((steps, width)),
            column=np.empty((steps, width), np.int32),
            members=members,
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
    x, column = window.x[step], window.column[step]
    deficit = candidate.deficit
    # Each island's ports that can move, as a linked list. Its head gives way to the island's row.
    head, next_port = work, work[len(island) :]
    find_injections(problem, t, candidate.x, integer(0), candidate)
    for i in range(topology.islands):
        head[i] = -1
        deficit[i] = 0.0
    for b in range(len(island)):
        deficit[island[b]] -= candidate.injection[b]
    bus, first_member = ports.bus, window.members.first
    for p, j in enumerate(ports.column):
        if column[j] < 0:
            deficit[island[bus[p]]] -= gain[p] * x[j]
        elif first_member[column[j]] == j:
            next_port[p] = head[island[bus[p]]]
            head[island[bus[p]]] = p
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
    after = add_column(lp, lp.lower[before] - 1, room.above, 0.0, 0.0, MOVE_LEVEL)
    add_term(lp, after, 1.0)
    add_term(lp, before, -1.0)
    window.spill_row[step, r] = close_row(lp, 0.0, room.spilled)
    return after, room.retained
