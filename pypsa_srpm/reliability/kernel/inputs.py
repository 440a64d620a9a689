"""One scenario of a system, laid out for compiled code.

Two-dimensional arrays are snapshots x components, with a single row where nothing varies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, in_scenario, side_by_side
from pypsa_srpm.compiled import allocating
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import Kind, System

# Unsigned, which spares numba a check for negative indices.
Places = NDArray[np.uint32]


class Columns(NamedTuple):
    """The variables of a state. Costs are in units of the system's price scale."""

    kind: Ints
    owner: Places
    lower: Floats
    upper: Floats
    cost: Floats
    bus: Places
    gain: Floats
    operating: int  # so many columns, the first, are neither shedding nor violations


class Demand(NamedTuple):
    """The loads."""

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
    """The flowgates. Gate g has the terms from start[g] up to start[g + 1]."""

    start: Places
    branch: Places
    weight: Floats
    asset: Places
    lower: Floats
    upper: Floats


class Shape(NamedTuple):
    """What lets one dispatch, scaled, serve other snapshots."""

    scalable: bool
    islands: int
    drift: Floats  # per branch: the most flow that demand causes by departing from its mean shape
    lower: Floats  # per gate: the tightest limits of any snapshot
    upper: Floats
    varying: Places  # the operating columns whose bounds vary in time


class Problem(NamedTuple):
    """All that a scan needs."""

    columns: Columns
    demand: Demand
    wiring: Wiring
    gates: Gates
    shape: Shape
    hours: Floats
    capacity: Floats
    offered: Bools
    valued: Places  # the assets whose earnings are recorded
    negligible: float  # MW of shedding that count as none
    detailed: bool  # break ties, and record prices and dispatch


@allocating
def row_of(values: Floats, snapshot: int) -> int:
    """The row that holds for a snapshot."""
    return min(snapshot, len(values) - 1)


def places(values: Ints) -> Places:
    """Positions in the type that compiled code indexes with."""
    return np.array(values, dtype=np.uint32)


def lay_out(sampling: Sampling, scenario: int) -> tuple[Problem, Chains]:
    """A scenario at its installed capacities, in full detail and with no penalty."""
    system = sampling.system
    flow = PowerFlow(system.grid, scenario)
    power = in_scenario(system.loads.demand, scenario)
    total = np.broadcast_to(power.sum(axis=1), len(system.snapshots)).copy()
    demand = Demand(places(system.loads.bus), power, total)
    columns, gates = _columns(system, scenario), _gates(system, scenario)
    wiring = _wiring(system, scenario, flow)
    assets = len(system.assets.names)
    problem = Problem(
        columns=columns,
        demand=demand,
        wiring=wiring,
        gates=gates,
        shape=_shape(columns, demand, wiring, gates, flow),
        hours=system.hours,
        capacity=in_scenario(system.capacity(), scenario),
        offered=np.isin(np.arange(assets), system.offers.asset),
        valued=places(system.resources),
        negligible=0.0,
        detailed=True,
    )
    return problem, sampling.chains(scenario)


def _columns(system: System, scenario: int) -> Columns:
    def joined(profiles: list[Profile]) -> Floats:
        return in_scenario(side_by_side([in_scenario(p, scenario)[None] for p in profiles]), 0)

    variables = system.variables
    return Columns(
        kind=system.kind,
        owner=places(system.owner),
        lower=joined([v.lower for v in variables]),
        upper=joined([v.upper for v in variables]),
        cost=in_scenario(system.cost, scenario) / system.price_scale,
        bus=places(np.concatenate([v.bus for v in variables])),
        gain=joined([v.gain for v in variables]),
        operating=int((system.kind < Kind.SHORTFALL).sum()),
    )


def _gates(system: System, scenario: int) -> Gates:
    flowgates = system.flowgates
    return Gates(
        start=places(flowgates.weights.indptr),
        branch=places(flowgates.weights.indices),
        weight=flowgates.weights.data,
        asset=places(flowgates.asset),
        lower=in_scenario(flowgates.lower, scenario),
        upper=in_scenario(flowgates.upper, scenario),
    )


def _wiring(system: System, scenario: int, flow: PowerFlow) -> Wiring:
    grid, factors = system.grid, flow.factors
    pivot = 1 / factors.U.diagonal()
    lower = sparse.tril(factors.L, -1, format="csc").tocoo()
    upper = sparse.triu(sparse.diags_array(pivot) @ factors.U, 1, format="csc").tocoo()
    shift = in_scenario(grid.shift, scenario)
    return Wiring(
        bus0=places(grid.bus0),
        bus1=places(grid.bus1),
        susceptance=flow.susceptance,
        shift=shift,
        shifted=places(np.flatnonzero(shift.any(axis=0))),
        entry=places(np.where(flow.free, factors.perm_r, grid.size)),
        exit=places(factors.perm_c),
        target=places(np.r_[lower.row, upper.row[::-1]]),
        source=places(np.r_[lower.col, upper.col[::-1]]),
        factor=np.r_[lower.data, upper.data[::-1]],
        forward_steps=int(lower.nnz),
        pivot=pivot,
        first_asset=system.first_branch,
    )


def _shape(
    columns: Columns, demand: Demand, wiring: Wiring, gates: Gates, flow: PowerFlow
) -> Shape:
    total = demand.power.sum(axis=1)
    scalable = bool((total > 0).all() and len(wiring.shift) == 1 and len(columns.gain) == 1)
    drift = np.zeros(len(wiring.bus0))
    if scalable:
        loads = np.arange(len(demand.bus))
        at_bus = sparse.csr_array(
            (np.ones(len(loads)), (loads, demand.bus)), shape=(len(loads), len(flow.island))
        )
        in_island = sparse.eye_array(flow.islands, format="csr")[flow.island]
        mean_shape = demand.power.sum(axis=0) / total.sum()
        step = max(1, 2**20 // len(flow.island))
        for start in range(0, len(total), step):
            rows = slice(start, start + step)
            departure = (demand.power[rows] - np.outer(total[rows], mean_shape)) @ at_bus
            scalable &= bool(np.abs(departure @ in_island).max() < 1e-8)
            drift = np.maximum(drift, np.abs(flow.flows(departure)).max(axis=0))
    varying = (columns.lower != columns.lower[0]).any(axis=0)
    varying |= (columns.upper != columns.upper[0]).any(axis=0)
    return Shape(
        scalable=scalable,
        islands=int(flow.islands),
        drift=drift,
        lower=gates.lower.max(axis=0),
        upper=gates.upper.min(axis=0),
        varying=places(np.flatnonzero(varying[: columns.operating])),
    )
