"""The program of some snapshots of a sample. In the gaps between them, storage keeps its schedule.

A level's column holds its departure from the schedule. Across a gap that departure stays as it
is, but for standing loss and spill, and must leave the level within its bounds. So every solution
is a real dispatch of the whole sample. `gaps` checks whether it is also the best one.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, state_bounds, value_at
from pypsa_srpm.dispatch.kernel.screen import Trial, balance, hold_storage, inject
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.sparse.matrix import Indices
from pypsa_srpm.dispatch.kernel.sparse.program import (
    Program,
    add_column,
    add_term,
    close_row,
    new_program,
)
from pypsa_srpm.dispatch.kernel.timeline import REWIRED, Timeline, seek
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind

_BYTES_A_COLUMN, _BYTES_AN_ENTRY = 250, 120
_DUST = 1e-9  # MW. A column with less room than this is a constant.
# What ends a chain of changes, such as a generator, should move first, and what passes it on last.
_END_INERTIA, _LEVEL_INERTIA, _FLOW_INERTIA = 0.1, 1.0, 3.0
# The fields of `Limits.label`.
ROW, FLOWGATE, BEFORE = 0, 1, 2


class Limits(NamedTuple):
    """The flowgates that have a row, linked within each step from the newest to the oldest."""

    label: Ints  # limits x fields
    ptdf: Floats
    shifted: Floats
    newest: Ints  # of each step, or -1
    length: Ints  # one entry


class Window(NamedTuple):
    """The program of some sorted snapshots, its steps. What it lacks has the position -1."""

    lp: Program
    snapshots: Ints
    weight: Floats  # of each step, relative to the horizon's lightest
    topologies: list[Topology]
    share: Floats  # steps x assets
    x: Floats  # steps x columns: the dispatch when it was last read from the program
    column: Indices  # steps x columns
    balance: Indices  # steps x buses: the row of the bus's island
    energy: Indices  # steps x reservoirs: the row of the energy balance
    headroom: (
        Indices  # steps x reservoirs x 2: the rows on its level and its spill in the gap before
    )
    limits: Limits
    in_proof: Bools  # the columns whose bounds a tie rule or an infeasibility rests on


@compiled
def _entries(problem: Problem, steps: int, flowgates: int) -> int:
    """The most entries that a program of so many steps and flowgate rows can have."""
    storage, ports = problem.storage, len(problem.ports.bus)
    per_step = ports + len(storage.drawing) + 5 * len(storage.asset)
    return steps * per_step + flowgates * (ports + len(problem.flowgates.link_flowgate))


@compiled
def window_bytes(problem: Problem, steps: int, flowgates: int) -> int:
    """About the memory that solving such a program asks for."""
    columns = len(problem.columns.kind) + 2 * len(problem.storage.asset) + problem.shape.islands
    per_step = _BYTES_A_COLUMN * columns + 8 * len(problem.capacity)
    per_flowgate = 8 * len(problem.wiring.entry)
    return (
        steps * per_step
        + flowgates * per_flowgate
        + _BYTES_AN_ENTRY * _entries(problem, steps, flowgates)
    )


@allocating
def build_window(
    problem: Problem, timeline: Timeline, snapshots: Ints, flowgates: int, trial: Trial, stop: Bools
) -> Window:
    """Set up the program with room for so many further rows, starting from the schedule.

    The snapshots include the first and the last of every period. There are no costs yet.
    """
    steps, width = len(snapshots), len(problem.columns.kind)
    buses, reservoirs = len(problem.wiring.entry), len(problem.storage.asset)
    share, weight = np.empty((steps, len(problem.capacity))), np.empty(steps)
    topology = find_topology(problem, timeline.share)
    topologies, rows = [topology] * steps, flowgates
    for s in range(steps):
        if seek(timeline, snapshots[s], problem.wiring.first_asset) == REWIRED:
            topology = find_topology(problem, timeline.share)
        topologies[s] = topology
        gap = s > 0 and snapshots[s] > snapshots[s - 1] + 1
        rows += topology.islands + reservoirs * (3 if gap else 1)
        assign(share[s], timeline.share, len(timeline.share))
        weight[s] = problem.weight[snapshots[s]]
    lp = new_program(steps * width, rows, _entries(problem, steps, flowgates), stop)
    limits = Limits(
        np.empty((flowgates, 3), np.int64),
        np.empty((flowgates, buses)),
        np.empty(flowgates),
        np.empty(steps, np.int64),
        np.zeros(1, np.int64),
    )
    window = box(
        Window(
            lp,
            snapshots,
            weight,
            topologies,
            share,
            np.zeros((steps, width)),
            np.empty((steps, width), np.int32),
            np.empty((steps, buses), np.int32),
            np.empty((steps, reservoirs), np.int32),
            np.empty((steps, reservoirs, 2), np.int32),
            limits,
            np.zeros(len(lp.x), np.bool_),
        )
    )
    step_of = np.empty(len(problem.weight), np.int64)
    for s in range(steps):
        step_of[snapshots[s]] = s
        limits.newest[s] = -1
        _define_columns(problem, window, topologies[s], s, trial)
    by_island = np.empty(buses + len(problem.ports.bus), np.int64)
    for s in range(steps):
        _define_balances(problem, window, topologies[s], s, by_island, trial)
        for r in range(reservoirs):
            window.energy[s, r] = window.headroom[s, r, 0] = window.headroom[s, r, 1] = -1
            if problem.storage.built[r]:
                _define_energy(problem, window, s, r, step_of)
    return window


@compiled
def _define_columns(
    problem: Problem, window: Window, topology: Topology, step: int, trial: Trial
) -> None:
    columns, storage, t = problem.columns, problem.storage, window.snapshots[step]
    share, planned, x = window.share[step], problem.schedule.x[t], window.x[step]
    hold_storage(problem, share, t, trial)
    balance(problem, share, topology, t, planned, trial)
    fill(trial.held, 0.0)
    for j in range(len(x)):
        kind, r, place = columns.kind[j], columns.reservoir[j], integer(-1)
        if kind == Kind.LEVEL and storage.built[r]:
            x[j] = planned[j]
            lower, upper = value_at(storage.lowest, t, r), value_at(storage.highest, t, r)
            place = add_column(window.lp, lower - x[j], upper - x[j], 0.0, 0.0, _LEVEL_INERTIA)
        elif kind != Kind.START and (r < 0 or storage.built[r]):
            lower, upper = state_bounds(problem, j, t, share, trial.factor)
            start = planned[j] if kind == Kind.SPILL else trial.x[j]
            x[j] = min(max(start, lower), upper)
            if upper - lower > _DUST:
                ends = kind == Kind.SPILL or (kind == Kind.OUTPUT and r < 0)
                inertia = _END_INERTIA if ends else _FLOW_INERTIA
                place = add_column(window.lp, lower, upper, 0.0, x[j], inertia)
        window.column[step, j] = place


@compiled
def _define_balances(
    problem: Problem, window: Window, topology: Topology, step: int, by_island: Ints, trial: Trial
) -> None:
    """Eq. 20. An island in which nothing can move, and nothing needs to, gets no row."""
    ports, island, t = problem.ports, topology.island, window.snapshots[step]
    gain, column = ports.gain[row_of(ports.gain, t)], window.column[step]
    newest, before, need = by_island, by_island[len(island) :], trial.need
    inject(problem, t, trial.x, integer(0), trial)
    for i in range(topology.islands):
        newest[i], need[i] = -1, 0.0
    for b in range(len(island)):
        need[island[b]] -= trial.injection[b]
    for p in range(len(gain)):
        i = island[ports.bus[p]]
        if column[ports.column[p]] < 0:
            need[i] -= gain[p] * window.x[step, ports.column[p]]
        else:
            before[p], newest[i] = newest[i], p
    for i in range(topology.islands):
        p = newest[i]
        if p >= 0 or abs(need[i]) > FEASIBLE:
            while p >= 0:
                add_term(window.lp, integer(column[ports.column[p]]), gain[p])
                p = before[p]
            newest[i] = close_row(window.lp, need[i], need[i])
    for b in range(len(island)):
        window.balance[step, b] = newest[island[b]]


@compiled
def _define_energy(problem: Problem, window: Window, step: int, r: int, step_of: Ints) -> None:
    """Level = decay x the level before + supply + what the reservoir's columns draw."""
    storage, lp, t = problem.storage, window.lp, window.snapshots[step]
    level, planned, previous = storage.level[r], problem.schedule.x, storage.previous[t, r]
    supply = value_at(storage.supply, t, r) - planned[t, level]
    if previous >= 0:
        decay = value_at(storage.decay, t, r)
        supply += decay * planned[previous, level]
        if storage.edge[previous] or window.snapshots[step - 1] == previous:
            before = integer(window.column[step_of[previous], level])
        else:
            before, kept = _cross_gap(problem, window, step, r)
            decay *= kept
        add_term(lp, before, -decay)
    add_term(lp, integer(window.column[step, level]), 1.0)
    for j in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        draw = value_at(problem.columns.draw, t, integer(j))
        if window.column[step, j] < 0:
            supply += draw * window.x[step, j]
        else:
            add_term(lp, integer(window.column[step, j]), -draw)
    window.energy[step, r] = close_row(lp, supply, supply)


@compiled
def _cross_gap(problem: Problem, window: Window, step: int, r: int) -> tuple[int, float]:
    """Keep a level within its bounds in the gap before a step.

    Returns the column of its departure from the schedule, and the share that is left at the end.
    """
    lp, before = window.lp, integer(window.column[step - 1, problem.storage.level[r]])
    lower, upper, kept, spilled, _, _ = gap_headroom(problem, window, step, r)
    # A side that the level's own bound implies must not take that bound's dual.
    has_floor = lower > lp.lower[before] + FEASIBLE
    has_ceiling = upper < lp.upper[before] - FEASIBLE and not spilled
    if has_floor or has_ceiling:
        add_term(lp, before, 1.0)
        window.headroom[step, r, 0] = close_row(
            lp,
            lower if has_floor else lp.lower[before] - 1,
            upper if has_ceiling else lp.upper[before] + 1,
        )
    if not spilled:
        return before, kept
    # Spilling less needs no power, so a reservoir may make up for what it has lost.
    after = add_column(lp, lp.lower[before] - 1, upper, 0.0, 0.0, _LEVEL_INERTIA)
    add_term(lp, after, 1.0)
    add_term(lp, before, -1.0)
    window.headroom[step, r, 1] = close_row(lp, 0.0, spilled)
    return after, kept


@compiled
def gap_headroom(
    problem: Problem, window: Window, step: int, r: int
) -> tuple[float, float, float, float, int, int]:
    """How far below and above the schedule a level may enter the gap before a step.

    Also returns the share of a departure that is left at the end, the departure that the gap's
    spill could make up for, and the two snapshots that set the limits.
    """
    schedule, first = problem.schedule, window.snapshots[step - 1] + 1
    below, above, spill = schedule.below[r], schedule.above[r], schedule.spilled[r]
    lower, upper, kept, spilled = -np.inf, np.inf, 1.0, 0.0
    emptiest, fullest = first, first
    for t in range(first, window.snapshots[step]):
        kept *= value_at(problem.storage.decay, t, r)
        spilled += spill[t]
        if below[t] > lower * kept:
            lower, emptiest = below[t] / kept, t
        if above[t] < upper * kept:
            upper, fullest = above[t] / kept, t
    return lower, upper, kept, spilled, emptiest, fullest


@compiled
def set_costs(problem: Problem, window: Window, by_time: bool) -> int:
    """Charge the true costs, or `by_time` those times the share of the horizon still to come.

    Returns the number of steps in which a column with a cost can move.
    """
    lp, columns, choices = window.lp, problem.columns, 0
    for s, t in enumerate(window.snapshots):
        factor, movable = window.weight[s] * (1 - by_time * t / len(problem.weight)), False
        for j in range(columns.first_costly, len(columns.kind)):
            place = window.column[s, j]
            if place >= 0 and lp.lower[place] < lp.upper[place]:
                lp.cost[place] = value_at(columns.cost, t, j) * factor
                movable = True
        choices += movable
    return choices


@compiled
def read_step(problem: Problem, window: Window, step: int) -> bool:
    """Copy a step's dispatch from the program. Returns whether any power has changed."""
    columns, lp, x, changed = problem.columns, window.lp, window.x[step], False
    for j, place in enumerate(window.column[step]):
        if place >= 0:
            value = min(max(lp.x[place], lp.lower[place]), lp.upper[place])
            if columns.kind[j] == Kind.LEVEL:
                value += problem.schedule.x[window.snapshots[step], j]
            else:
                changed |= value != x[j]
            x[j] = value
    return changed
