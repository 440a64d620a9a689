"""One scenario of a system, as compiled code sees it.

Two-dimensional arrays are snapshots x components, with a single row where nothing varies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.compiled import compiled, integer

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


class Gates(NamedTuple):
    """The flowgates. Gate g has the branch terms from start[g] up to start[g + 1]."""

    start: Places
    branch: Places
    weight: Floats
    link_gate: Places
    link_column: Places
    link_weight: Floats
    outage: Ints
    first_contingent: int  # from here on the gates are sorted by their outage
    asset: Places
    limit: Places
    lower: Floats
    upper: Floats


class Storage(NamedTuple):
    """The reservoirs."""

    asset: Places
    level: Places  # column
    start: Places  # column
    spill: Ints  # column, or -1
    powers: Places  # the outputs that draw on a reservoir
    decay: Floats
    supply: Floats
    previous: Ints
    closes_period: Bools
    restless: Bools  # the snapshots in which an idle reservoir could leave its bounds


class Shape(NamedTuple):
    """What lets one dispatch, scaled, serve other snapshots."""

    scalable: bool
    obliged: bool  # something must run, so a repair can undo a proof
    islands: int
    drift: Floats  # per branch: the most flow that demand causes by departing from its mean shape
    lower: Floats  # per gate: the tightest limits of any snapshot
    upper: Floats
    varying: Places  # the operating columns whose bounds vary in time


class Problem(NamedTuple):
    """All that a scan needs."""

    columns: Columns
    ports: Injectors
    demand: Demand
    wiring: Wiring
    gates: Gates
    storage: Storage
    shape: Shape
    weight: Floats  # of each snapshot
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
def gate_limits(problem: Problem, gate: int, t: int) -> tuple[float, float]:
    """A gate's limits in MW."""
    gates = problem.gates
    size, limit = problem.capacity[gates.asset[gate]], integer(gates.limit[gate])
    return value_at(gates.lower, t, limit) * size, value_at(gates.upper, t, limit) * size
