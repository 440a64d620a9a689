"""Lays a system out for compiled code."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints, compact, in_scenario, side_by_side
from pypsa_srpm.dispatch.kernel.problem import (
    Columns,
    Demand,
    Flowgates,
    Injectors,
    Places,
    Problem,
    Schedule,
    Shape,
    Storage,
    Wiring,
)
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind


def places(values: Ints) -> Places:
    """Positions in the type that compiled code indexes with."""
    return np.array(values, dtype=np.uint32)


def lay_out(system: System, scenario: int) -> Problem:
    """A scenario at its installed capacities, in full detail and with no penalty."""
    flow = PowerFlow(system.grid, scenario)
    power = in_scenario(system.loads.demand, scenario)
    total = np.broadcast_to(power.sum(axis=1), len(system.horizon)).copy()
    demand = Demand(places(system.loads.bus), power, total)
    columns, flowgates = _columns(system, scenario), _flowgates(system, scenario)
    ports = Injectors(
        column=places(system.ports.of),
        bus=places(system.ports.bus),
        gain=in_scenario(system.ports.gain, scenario),
        operating=int((system.ports.of < columns.operating).sum()),
    )
    wiring = _wiring(system, scenario, flow)
    steady = len(wiring.shift) == 1 and len(ports.gain) == 1
    problem = Problem(
        columns=columns,
        ports=ports,
        demand=demand,
        wiring=wiring,
        flowgates=flowgates,
        storage=_storage(system, scenario),
        schedule=blank_schedule(columns, 0, 0, 0),
        shape=_shape(columns, flowgates, flow, _drift(demand, flow) if steady else None),
        weight=system.horizon.weight / system.horizon.weight.min(),
        capacity=np.zeros(0),
        offered=np.isin(np.arange(len(system.assets.names)), system.offers.asset),
        valued=places(system.priced_assets),
        negligible=0.0,
        detailed=True,
    )
    return at_capacity(problem, in_scenario(system.capacity(), scenario))


def blank_schedule(columns: Columns, snapshots: int, flowgates: int, reservoirs: int) -> Schedule:
    """Room for a schedule, which as yet proves nothing."""
    return Schedule(
        x=np.zeros((snapshots, columns.first_costly)),
        solved=np.zeros(snapshots, bool),
        priced=np.zeros(snapshots, bool),
        basic=np.zeros((snapshots, len(columns.kind) + flowgates), bool),
        flowgates=np.full((snapshots, flowgates), -1),
        below=np.zeros((reservoirs, snapshots)),
        above=np.zeros((reservoirs, snapshots)),
        spilled=np.zeros((reservoirs, snapshots)),
        pooled=places(np.zeros(0, np.int64)),
        output=np.zeros(0),
        single=places(np.zeros(0, np.int64)),
        spare=np.zeros((0, 0)),
        served=np.zeros(snapshots, bool),
        busy=np.zeros(snapshots, bool),
        broken=np.zeros(snapshots, bool),
    )


def at_capacity(problem: Problem, capacity: Floats) -> Problem:
    """The problem with other capacities."""
    columns, storage = problem.columns, problem.storage
    size = capacity[storage.asset]
    lower, upper, floor, ceiling = (
        compact(bound[None, :, storage.level])[0]
        for bound in (columns.lower, columns.upper, columns.floor, columns.ceiling)
    )
    lowest, highest = lower * size + floor, upper * size + ceiling
    # A stock that is exactly enough must not fall short by the rounding in a year's sums.
    stock = storage.supply.max(axis=0)
    lowest, highest = np.broadcast_arrays(lowest - 1e-13 * stock * (stock > 1e6), highest)
    storage = storage._replace(
        built=storage.endowed | (size > 0),
        lowest=np.array(lowest, order="C"),
        highest=np.array(highest, order="C"),
    )
    return problem._replace(capacity=capacity, storage=storage)


def _columns(system: System, scenario: int) -> Columns:
    def joined(name: str) -> Floats:
        parts = [in_scenario(getattr(v, name), scenario)[None] for v in system.variables]
        return in_scenario(side_by_side(parts), 0)

    return Columns(
        kind=system.kind,
        owner=places(system.owner),
        reservoir=system.reservoir,
        lower=joined("lower"),
        upper=joined("upper"),
        floor=joined("floor"),
        ceiling=joined("ceiling"),
        cost=joined("cost") / system.price_scale,
        draw=joined("level_gain"),
        outputs=int((system.kind == Kind.OUTPUT).sum()),
        operating=int((system.kind <= Kind.FLOW).sum()),
        first_costly=int((system.kind < Kind.SHORTFALL).sum()),
    )


def _storage(system: System, scenario: int) -> Storage:
    reservoirs = system.reservoirs

    def column(kind: Kind) -> Ints:
        found = np.full(len(reservoirs), -1)
        found[system.reservoir[system.kind == kind]] = np.flatnonzero(system.kind == kind)
        return found

    drawing = np.flatnonzero(
        (system.reservoir >= 0) & ~np.isin(system.kind, [Kind.LEVEL, Kind.START])
    )
    drawing = drawing[np.argsort(system.reservoir[drawing], kind="stable")]
    opens = system.horizon.opens_period
    return Storage(
        asset=places(reservoirs.asset),
        level=places(column(Kind.LEVEL)),
        spill=column(Kind.SPILL),
        powers=places(np.flatnonzero((system.kind == Kind.OUTPUT) & (system.reservoir >= 0))),
        start=places(np.searchsorted(system.reservoir[drawing], np.arange(len(reservoirs) + 1))),
        drawing=places(drawing),
        decay=in_scenario(reservoirs.decay, scenario),
        supply=in_scenario(reservoirs.supply, scenario),
        previous=np.ascontiguousarray(reservoirs.previous),
        edge=opens | np.roll(opens, -1),
        endowed=system.has_fixed_energy[reservoirs.asset],
        built=np.zeros(0, bool),
        lowest=np.zeros((1, 0)),
        highest=np.zeros((1, 0)),
    )


def _flowgates(system: System, scenario: int) -> Flowgates:
    flowgates, on_columns = system.flowgates, system.flowgates_on_columns.tocoo()
    return Flowgates(
        start=places(flowgates.weights.indptr),
        branch=places(flowgates.weights.indices),
        weight=flowgates.weights.data,
        link_flowgate=places(on_columns.row),
        link_column=places(on_columns.col),
        link_weight=on_columns.data,
        outage=flowgates.outage,
        first_contingent=int((flowgates.outage < 0).sum()),
        asset=places(flowgates.asset),
        limit=places(flowgates.limit),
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
        first_asset=system.assets.first_branch,
    )


def _drift(demand: Demand, flow: PowerFlow) -> Floats | None:
    """The most flow on each branch that demand causes by departing from its mean shape.

    None if it departs in a way that no scaled dispatch can follow.
    """
    total, loads = demand.power.sum(axis=1), np.arange(len(demand.bus))
    if (total <= 0).any():
        return None
    at_bus = sparse.csr_array(
        (np.ones(len(loads)), (loads, demand.bus)), shape=(len(loads), len(flow.island))
    )
    in_island = sparse.eye_array(flow.islands, format="csr")[flow.island]
    mean_shape, drift = demand.power.sum(axis=0) / total.sum(), np.zeros(len(flow.susceptance))
    step = max(1, 2**17 // len(flow.island))
    for start in range(0, len(total), step):
        rows = slice(start, start + step)
        departure = (demand.power[rows] - np.outer(total[rows], mean_shape)) @ at_bus
        if np.abs(departure @ in_island).max() > 1e-8:
            return None
        drift = np.maximum(drift, np.abs(flow.flows(departure)).max(axis=0))
    return drift


def _shape(columns: Columns, flowgates: Flowgates, flow: PowerFlow, drift: Floats | None) -> Shape:
    free = np.flatnonzero(columns.reservoir[: columns.operating] < 0)
    lower, upper, floor, ceiling = bounds = [
        table[:, free] for table in (columns.lower, columns.upper, columns.floor, columns.ceiling)
    ]
    return Shape(
        scalable=drift is not None,
        obliged=any((table > 0).any() for table in (lower, floor, -upper, -ceiling)),
        islands=int(flow.islands),
        drift=np.zeros(len(flow.susceptance)) if drift is None else drift,
        lower=flowgates.lower.max(axis=0)[flowgates.limit],
        upper=flowgates.upper.min(axis=0)[flowgates.limit],
        varying=places(free[np.any([(table != table[0]).any(axis=0) for table in bounds], axis=0)]),
    )
