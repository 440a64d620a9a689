"""One scenario of a system, as compiled code sees it.

Two-dimensional arrays are snapshots x components, with a single row where nothing varies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import compiled, integer
from pypsa_srpm.system.variables import Kind

# Unsigned, which spares numba a check for negative indices.
Places = NDArray[np.uint32]


class Columns(NamedTuple):
    """The variables of a state, sorted by kind. Costs are in units of the price scale."""

    kind: Ints
    owner: Places
    reservoir: Ints
    lower: Floats
    upper: Floats
    floor: Floats
    ceiling: Floats
    cost: Floats
    draw: Floats
    outputs: int  # the first so many are outputs, and port j is output j's
    operating: int  # the first so many are outputs or flows on links
    first_costly: int  # from here on they are violations or shedding


class Injectors(NamedTuple):
    """The ports of the columns, in the order of their kinds."""

    column: Places
    bus: Places
    gain: Floats
    operating: int


class Demand(NamedTuple):
    """The loads, before a sample's factors."""

    bus: Places
    power: Floats
    total: Floats


class Wiring(NamedTuple):
    """The intact grid, factorised. Step i of a solve takes factor[i] x source from target."""

    bus0: Places
    bus1: Places
    susceptance: Floats
    shift: Floats
    shifted: Places  # the branches with a phase shift
    entry: Places  # where each bus goes in the solve; a reference bus goes past the end
    exit: Places
    target: Places
    source: Places
    factor: Floats
    forward_steps: int
    pivot: Floats
    first_asset: int


class Flowgates(NamedTuple):
    """The flowgates. Flowgate g has the branch terms from start[g] up to start[g + 1]."""

    start: Places
    branch: Places
    weight: Floats
    link_flowgate: Places
    link_column: Places
    link_weight: Floats
    outage: Ints
    first_contingent: int  # from here on the flowgates are sorted by their outage
    asset: Places
    limit: Places
    lower: Floats
    upper: Floats


class Storage(NamedTuple):
    """The reservoirs."""

    asset: Places
    level: Places  # column
    spill: Ints  # column, or -1
    powers: Places  # the outputs that draw on a reservoir
    start: Places  # reservoir r has the columns `drawing[start[r] : start[r + 1]]`
    drawing: Places
    decay: Floats
    supply: Floats
    previous: Ints
    edge: Bools  # the first and the last snapshot of each period
    endowed: Bools  # whether it has energy that does not come with capacity
    built: Bools  # whether it has that, or any capacity
    lowest: Floats  # level
    highest: Floats


class Schedule(NamedTuple):
    """How storage runs in every sample, where that serves the load. Empty if none is built."""

    x: Floats  # snapshots x the columns that have no cost: with the levels, and a dispatch to match
    solved: Bools  # the snapshots that were in a program which samples can start from
    priced: Bools  # those of them that had a price
    basic: Bools  # snapshots x (columns, then flowgates): its basis there
    flowgates: Ints  # snapshots x a few: the flowgates that had a row there, or -1
    below: Floats  # reservoirs x snapshots: how far the level could fall, as a negative number
    above: Floats  # and how far it could rise
    spilled: Floats  # and the MWh that it could keep by not spilling
    pooled: Places  # the generators that can fail, and that others at their bus can stand in for
    output: Floats  # the most that each of them ever gives
    single: Places  # the other columns that can fail
    spare: (
        Floats  # snapshots x buses: what the pooled generators can lose; -inf if there is no proof
    )
    served: Bools  # the snapshots in which the dispatch serves all load
    busy: Bools  # those in which some storage does not rest
    broken: Bools  # those in which the schedule breaks a reservoir's limits


class Shape(NamedTuple):
    """What lets one dispatch, scaled, serve other snapshots."""

    scalable: bool
    obliged: bool  # something must run, so a repair can undo a proof
    islands: int
    drift: Floats  # per branch: the most flow that demand causes by departing from its mean shape
    lower: Floats  # per flowgate: the tightest limits of any snapshot
    upper: Floats
    varying: Places  # the operating columns whose bounds vary in time


class Problem(NamedTuple):
    """All that a scan needs."""

    columns: Columns
    ports: Injectors
    demand: Demand
    wiring: Wiring
    flowgates: Flowgates
    storage: Storage
    schedule: Schedule
    shape: Shape
    weight: Floats  # of each snapshot, relative to the lightest
    capacity: Floats
    offered: Bools
    valued: Places  # the assets whose earnings are recorded
    negligible: float  # MW of shedding that count as none
    detailed: bool  # break ties, and record prices and dispatch


@compiled
def row_of(values: Floats, snapshot: int) -> int:
    """The row that holds for a snapshot."""
    return min(snapshot, len(values) - 1)


@compiled
def value_at(values: Floats, snapshot: int, position: int) -> float:
    """One component's value in a snapshot."""
    return float(values[min(snapshot, len(values) - 1), position])


@compiled
def column_bounds(problem: Problem, j: int, t: int) -> tuple[float, float]:
    """The bounds of an asset's column while nothing is out."""
    columns = problem.columns
    size = problem.capacity[columns.owner[j]]
    lower = value_at(columns.lower, t, j) * size + value_at(columns.floor, t, j)
    return lower, value_at(columns.upper, t, j) * size + value_at(columns.ceiling, t, j)


@compiled
def _available(problem: Problem, j: int, share: Floats) -> float:
    kind = problem.columns.kind[j]
    fails = kind <= Kind.FLOW or kind == Kind.SHORTFALL
    return float(share[problem.columns.owner[j]]) if fails else 1.0


@compiled
def state_bounds(
    problem: Problem, j: int, t: int, share: Floats, factor: Floats
) -> tuple[float, float]:
    """A column's bounds, given the `share` of each asset and the `factor` on each load."""
    columns = problem.columns
    kind, owner = columns.kind[j], integer(columns.owner[j])
    if kind < Kind.SHED:
        lower, upper = column_bounds(problem, j, t)
        up = _available(problem, j, share)
        return lower * up, upper * up
    demand = value_at(problem.demand.power, t, owner) * factor[owner]
    limit = value_at(columns.ceiling, t, j)
    if kind == Kind.SHED:
        return 0.0, min(limit, max(demand, 0.0))
    return 0.0, max(demand - limit if kind == Kind.EXCESS else -demand, 0.0)


@compiled
def per_unit_bound(problem: Problem, j: int, t: int, share: Floats, lower: bool) -> float:
    """What a unit of its asset's capacity adds to a column's lower or upper bound."""
    table = problem.columns.lower if lower else problem.columns.upper
    return value_at(table, t, j) * _available(problem, j, share)


@compiled
def flowgate_per_unit(problem: Problem, flowgate: int, t: int, lower: bool) -> float:
    """What a unit of its asset's capacity adds to a flowgate's lower or upper limit."""
    flowgates = problem.flowgates
    return value_at(
        flowgates.lower if lower else flowgates.upper, t, integer(flowgates.limit[flowgate])
    )


@compiled
def flowgate_limits(problem: Problem, flowgate: int, t: int) -> tuple[float, float]:
    """A flowgate's limits in MW."""
    flowgates = problem.flowgates
    size, limit = problem.capacity[flowgates.asset[flowgate]], integer(flowgates.limit[flowgate])
    return value_at(flowgates.lower, t, limit) * size, value_at(flowgates.upper, t, limit) * size
