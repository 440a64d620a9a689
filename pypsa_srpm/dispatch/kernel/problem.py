"""One scenario of a system, as compiled code sees it.

Unless a comment says otherwise, a two-dimensional array is snapshots x components, with a single
row where nothing varies. `row_of` and `value_at` read such arrays.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import compiled, integer
from pypsa_srpm.system.variables import Kind

# Unsigned, which spares numba a check for negative indices.
Positions = NDArray[np.uint32]


class Ties(IntEnum):
    """How far the tie rules are applied. Each member includes those before it."""

    SHEDDING = 0
    PRICES = 1
    OUTPUT = 2


class Columns(NamedTuple):
    """The variables of a state, sorted by kind. `system.variables.Variable` defines the fields."""

    kind: Ints
    owner: Positions  # the asset or load
    reservoir: Ints  # the owner's, or -1
    lower: Floats  # the bounds are lower x capacity + floor and upper x capacity + ceiling
    upper: Floats
    floor: Floats
    ceiling: Floats
    cost: Floats
    level_gain: Floats  # the MWh that each MW adds to the reservoir
    num_outputs: int  # the first so many are outputs, and port j is output j's
    num_operating: int  # the first so many are outputs or flows on links
    first_costly: int  # from here on they are violations or shedding


class Ports(NamedTuple):
    """Each MW of a `column` injects `gain` MW at a `bus`. Sorted by the kind of the column."""

    column: Positions
    bus: Positions
    gain: Floats
    num_operating: int  # the first so many belong to outputs or flows on links


class Demand(NamedTuple):
    """The loads in MW, before a sample's demand factors."""

    bus: Positions
    power: Floats


class FactorisedGrid(NamedTuple):
    """The intact grid, with the sparse LU factors of its susceptance matrix.

    The factors are a list of row operations: number s takes factor[s] x source[s] from target[s].
    """

    bus0: Positions
    bus1: Positions
    susceptance: Floats
    circuits: Floats  # of each branch, of which a contingency takes one
    shift: Floats  # radians
    phase_shifters: Positions  # the branches with a shift
    first_asset: int  # the position of the first branch among the assets
    row_of_bus: Positions  # in the factors; a slack bus's lies past the end
    column_of_bus: Positions
    target: Positions
    source: Positions
    factor: Floats
    num_forward: int  # the first so many operations are L's, and the rest U's
    inverse_pivot: Floats
    islands: int


class Flowgates(NamedTuple):
    """Limits on weighted sums of flows. Flowgate g has the terms from start[g] to start[g + 1]."""

    start: Positions
    branch: Positions  # of each term
    weight: Floats
    link_flowgate: Positions  # the terms on links, as triplets
    link_column: Positions
    link_weight: Floats
    outage: Ints  # the branch after whose loss the limit holds, or -1
    first_contingent: int  # from here on the flowgates have an outage, and are sorted by it
    asset: Positions  # whose capacity the limits are multiplied by
    limit: Positions  # the flowgate's column in `lower` and `upper`
    lower: Floats
    upper: Floats


class Storage(NamedTuple):
    """The reservoirs. A level is a state of charge in MWh, at the end of a snapshot.

    Level = decay x the level in the `previous` snapshot + supply + each column x its gain.
    """

    asset: Positions
    level: Positions  # column
    spill: Ints  # column, or -1
    deficit: Ints  # column, or -1: by how much the level lies below `lowest`, at a penalty
    powers: Positions  # the outputs that charge or discharge any reservoir
    start: Positions  # the columns `drawing[start[r] : start[r + 1]]` change reservoir r's level
    drawing: Positions
    decay: Floats
    supply: Floats
    previous: Ints  # snapshots x reservoirs, or -1
    bounds_period: Bools  # the first and the last snapshot of each investment period
    built: Bools  # see `from_system.is_built`
    lowest: Floats  # level
    highest: Floats


class Schedule(NamedTuple):
    """How storage runs in every sample, wherever that serves the load. Empty if none is built."""

    x: Floats  # snapshots x the columns without a cost: the levels, and a dispatch to match
    # By snapshot:
    served: Bools  # the dispatch serves all load
    violated: Bools  # the schedule breaks a reservoir's energy balance, or its lowest level
    # Reservoirs x snapshots, in MWh:
    room_below: Floats  # how far the level could fall, as a negative number
    room_above: Floats  # how far it could rise
    spilled: Floats
    # A warm start, from the program that the schedule was planned with. By snapshot:
    has_basis: Bools  # it was in that program
    priced: Bools  # and had a price
    basic: Bools  # snapshots x (columns, then the slacks of `flowgates`)
    flowgates: Ints  # snapshots x a few: the flowgates that had a row, or -1


class Zones(NamedTuple):
    """What belongs to each zone. There are none unless a shortage is shared locally."""

    number: int  # of zones
    port_start: Positions  # zone z has the ports `port[port_start[z] : port_start[z + 1]]`
    port: Positions
    load_start: Positions  # and the loads likewise
    load: Positions


class Margins(NamedTuple):
    """A base dispatch of the intact grid, and how far it is from each limit.

    `screening.margins` says how these prove that a state sheds nothing. The tables hold *ranges*:
    the least and the most of a quantity over a span of snapshots, as spans x 2 x components. The
    spans make up a binary tree. There are none if the tables are not worth their cost.
    """

    x: Floats  # the base dispatch, of the operating columns
    first_span: Ints  # of each level of the tree, from the shortest spans up
    shortest_span: int  # has 2 to the power of this many snapshots
    # Ranges:
    flow: Floats  # by branch
    flow_per_loss: Floats  # by branch: its change per MW that generators make up for
    headroom: Floats  # by island: the MW by which its generators can rise; -inf if it is short
    footroom: Floats  # and by which they can fall, in proportion to their headroom
    share_needed: Floats  # of each `irreplaceable` asset
    link_flow: Floats  # of the first so many `others`, from their terms on links
    lower_limit: Floats  # by column of `Flowgates.lower`, per unit. Empty if none varies
    upper_limit: Floats
    # By span of the top level, unless there are no branches or there are `others`:
    has_room: Bools  # the base dispatch is within all limits
    room_taken: Floats  # x generators, links, storage: its loss's largest share of a limit's room
    # What an outage can take away:
    bus: Positions  # of each asset
    injection: Floats  # assets x 2: the least and the most of a generator, and else zero
    demand: Floats  # loads x 2: likewise
    irreplaceable: Positions  # the links and the storage that can fail, once for each column
    # The grid:
    island: Positions  # of each bus
    island_of_branch: Positions
    slack: Floats  # each bus's share in its island's distributed slack
    ptdf: Floats  # buses x branches, against that slack
    rating: Floats  # 2 x branches: the limits that are constant, and on that branch alone
    others: Positions  # all other flowgates


class Problem(NamedTuple):
    """All that the kernel needs to dispatch the samples of a scenario, but for their outages."""

    columns: Columns
    ports: Ports
    demand: Demand
    grid: FactorisedGrid
    flowgates: Flowgates
    storage: Storage
    schedule: Schedule
    margins: Margins
    zones: Zones
    weight: Floats  # of each snapshot, relative to the lightest
    capacity: Floats  # of each asset
    offered: Bools  # of each asset
    priced_assets: Positions  # those whose earnings are recorded
    negligible: float  # MW of shedding that count as none
    detailed: bool  # break ties, and record prices and dispatch
    ties: int  # which of them: a `Ties`


@compiled
def row_of(values: Floats, t: int) -> int:
    """The row that holds for a snapshot."""
    return min(t, len(values) - 1)


@compiled
def value_at(values: Floats, t: int, position: int) -> float:
    """One component's value in a snapshot."""
    return float(values[min(t, len(values) - 1), position])


@compiled
def column_bounds(problem: Problem, j: int, t: int) -> tuple[float, float]:
    """The bounds of an asset's column while nothing is out."""
    columns = problem.columns
    capacity = problem.capacity[columns.owner[j]]
    lower = value_at(columns.lower, t, j) * capacity + value_at(columns.floor, t, j)
    upper = value_at(columns.upper, t, j) * capacity + value_at(columns.ceiling, t, j)
    return lower, upper


@compiled
def empty_level(problem: Problem, r: int, t: int) -> float:
    """The level below which no penalty takes a reservoir: its lowest, less the largest deficit."""
    lowest = value_at(problem.storage.lowest, t, r)
    deficit = problem.storage.deficit[r]
    return lowest if deficit < 0 else lowest - column_bounds(problem, deficit, t)[1]


@compiled
def _available_share(problem: Problem, j: int, available: Floats) -> float:
    """The share of a column's bounds that outages leave. See `system.variables.FAILING`."""
    kind = problem.columns.kind[j]
    fails = kind <= Kind.FLOW or kind == Kind.SHORTFALL
    return float(available[problem.columns.owner[j]]) if fails else 1.0


@compiled
def state_bounds(
    problem: Problem, j: int, t: int, available: Floats, demand_factor: Floats
) -> tuple[float, float]:
    """A column's bounds, given the `available` share of each asset and the factor on each load."""
    columns = problem.columns
    kind = columns.kind[j]
    if kind < Kind.SHED:
        lower, upper = column_bounds(problem, j, t)
        share = _available_share(problem, j, available)
        return lower * share, upper * share
    load = integer(columns.owner[j])
    demand = value_at(problem.demand.power, t, load) * demand_factor[load]
    shed_max = value_at(columns.ceiling, t, j)
    if kind == Kind.SHED:
        return 0.0, min(shed_max, max(demand, 0.0))
    return 0.0, max(demand - shed_max if kind == Kind.EXCESS else -demand, 0.0)


@compiled
def per_unit_bound(problem: Problem, j: int, t: int, available: Floats, lower: bool) -> float:
    """What a unit of its asset's capacity adds to a column's lower or upper bound."""
    table = problem.columns.lower if lower else problem.columns.upper
    return value_at(table, t, j) * _available_share(problem, j, available)


@compiled
def per_unit_limit(problem: Problem, g: int, t: int, lower: bool) -> float:
    """What a unit of its asset's capacity adds to a flowgate's lower or upper limit."""
    flowgates = problem.flowgates
    table = flowgates.lower if lower else flowgates.upper
    return value_at(table, t, integer(flowgates.limit[g]))


@compiled
def flowgate_limits(problem: Problem, g: int, t: int) -> tuple[float, float]:
    """A flowgate's limits in MW."""
    flowgates = problem.flowgates
    capacity = problem.capacity[flowgates.asset[g]]
    limit = integer(flowgates.limit[g])
    lower = value_at(flowgates.lower, t, limit) * capacity
    upper = value_at(flowgates.upper, t, limit) * capacity
    return lower, upper


@compiled
def zone_demand(problem: Problem, z: int, t: int, demand_factor: Floats) -> tuple[float, float]:
    """A zone's demand, and its demand net of the negative loads."""
    zones = problem.zones
    demand = net_demand = 0.0
    for load in zones.load[zones.load_start[z] : zones.load_start[z + 1]]:
        power = value_at(problem.demand.power, t, integer(load)) * demand_factor[load]
        demand += max(power, 0.0)
        net_demand += power
    return demand, net_demand


@compiled
def is_shedding(problem: Problem, j: int) -> bool:
    """Whether a column is unserved demand."""
    return bool(Kind.SHED <= problem.columns.kind[j] <= Kind.EXCESS)


@compiled
def unserved(problem: Problem, x: Floats) -> float:
    """The MW that a state's dispatch sheds or has in violation."""
    total = 0.0
    for j in range(problem.columns.first_costly, len(problem.columns.kind)):
        total += x[j]
    return total
