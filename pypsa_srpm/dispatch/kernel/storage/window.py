"""The program of some snapshots of a sample. In the skipped ones, storage keeps its schedule.

A level's column holds the deviation of the state of charge from the schedule. Through skipped
snapshots that deviation stays as it is, but for standing loss and spill, and must leave the state
of charge within its bounds. So every solution is a feasible dispatch of the whole sample.
`column_generation` checks whether it is also the best one.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import Problem, value_at
from pypsa_srpm.dispatch.kernel.sparse.matrix import Indices
from pypsa_srpm.dispatch.kernel.sparse.program import Program
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.jit.decorators import compiled

BUILT, DISAGGREGATED = 0, 1  # see `Members.spans`


class FlowgateRows(NamedTuple):
    """The flowgates that have a row. Those of a step are a linked list, from the newest on."""

    head: Ints  # by step: the first in its list, or -1
    next: Ints  # in the list, or -1
    row: Ints
    flowgate: Ints
    ptdf: Floats  # these x buses
    shift_flow: Floats
    length: Ints  # one entry: how many there are


class Members(NamedTuple):
    """Which of a state's columns each column of the program stands for. See `columns`."""

    # By column of the program:
    first: Indices  # of its members, which are a linked list
    total: Floats  # of an aggregate's members in `Window.x`
    next: Indices  # steps x a state's columns: in the list, or -1
    # Steps x (BUILT, DISAGGREGATED) x 2: the first of the columns that were added then, and their
    # end. The latter are -1 until the step is disaggregated.
    spans: Ints


class Window(NamedTuple):
    """The program of some sorted snapshots. A *step* is a position among them.

    A column or row that the program lacks has the number -1.
    """

    lp: Program
    snapshots: Ints
    weight: Floats  # of each step, relative to the horizon's lightest
    topologies: list[Topology]  # of each step
    available: Floats  # steps x assets
    # Steps x a state's columns:
    x: Floats  # the dispatch when it was last read from the program
    lower: Floats
    upper: Floats
    column: Indices  # its number in the program, or its aggregate's
    members: Members
    balance_row: Indices  # steps x buses: of the bus's island
    energy_row: Indices  # steps x reservoirs
    minimum_row: Indices  # steps x reservoirs: level + deficit >= the lowest level
    # Steps x reservoirs, for the snapshots that are skipped just before the step:
    level_row: Indices  # keeps the state of charge within its bounds
    spill_row: Indices  # limits the energy that spilling less can save
    zone_rows: Indices  # steps x 2: the first of the rows that `local_sharing` adds, and their end
    flowgates: FlowgateRows
    in_certificate: Bools  # the columns whose bounds a tie rule or an infeasibility rests on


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
