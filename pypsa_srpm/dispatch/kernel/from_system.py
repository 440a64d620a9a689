"""Builds the kernel's `Problem` from a `System`."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, compact, in_scenario, side_by_side
from pypsa_srpm.dispatch.kernel.problem import (
    Columns,
    Demand,
    FactorisedGrid,
    Flowgates,
    Margins,
    Ports,
    Positions,
    Problem,
    Schedule,
    Storage,
    Ties,
    Zones,
)
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.local_sharing import zone_of_loads, zone_of_ports
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind


def positions(values: Ints) -> Positions:
    """Positions in the type that compiled code indexes with."""
    return np.array(values, dtype=np.uint32)


def build_problem(system: System, scenario: int) -> Problem:
    """A scenario at its installed capacities, in full detail and with no penalty."""
    flow = PowerFlow(system.grid, scenario)
    power = in_scenario(system.loads.demand, scenario)
    demand = Demand(positions(system.loads.bus), power)
    columns = _columns(system, scenario)
    flowgates = _flowgates(system, scenario)
    ports = Ports(
        column=positions(system.ports.of),
        bus=positions(system.ports.bus),
        gain=in_scenario(system.ports.gain, scenario),
        num_operating=int((system.ports.of < columns.num_operating).sum()),
    )
    problem = Problem(
        columns=columns,
        ports=ports,
        demand=demand,
        grid=_grid(system, scenario, flow),
        flowgates=flowgates,
        storage=_storage(system, scenario),
        schedule=blank_schedule(columns, snapshots=0, flowgates=0, reservoirs=0),
        margins=without_margins(np.zeros((1, columns.num_operating))),
        zones=_zones(system),
        weight=system.horizon.weight / system.horizon.weight.min(),
        capacity=np.zeros(0),
        offered=np.isin(np.arange(len(system.assets.names)), system.offers.asset),
        priced_assets=positions(system.priced_assets),
        negligible=0.0,
        detailed=True,
        ties=int(Ties.OUTPUT),
    )
    return at_capacity(system, problem, in_scenario(system.capacity(), scenario))


def is_built(system: System, capacity: Floats) -> Bools:
    """Whether each reservoir has any capacity, or energy that does not come with capacity.

    The last axis of `capacity` runs over the assets, and that of the result over the reservoirs.
    """
    asset = system.reservoirs.asset
    return np.asarray(system.has_fixed_energy[asset] | (capacity[..., asset] > 0))


def at_capacity(system: System, problem: Problem, capacity: Floats) -> Problem:
    """The problem with another capacity for each asset."""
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
        built=is_built(system, capacity),
        lowest=np.array(lowest, order="C"),
        highest=np.array(highest, order="C"),
    )
    return problem._replace(capacity=capacity, storage=storage)


def blank_schedule(columns: Columns, snapshots: int, flowgates: int, reservoirs: int) -> Schedule:
    """An empty schedule, with room for so many `flowgates` in each snapshot."""
    return Schedule(
        x=np.zeros((snapshots, columns.first_costly)),
        served=np.zeros(snapshots, bool),
        violated=np.zeros(snapshots, bool),
        room_below=np.zeros((reservoirs, snapshots)),
        room_above=np.zeros((reservoirs, snapshots)),
        spilled=np.zeros((reservoirs, snapshots)),
        has_basis=np.zeros(snapshots, bool),
        priced=np.zeros(snapshots, bool),
        basic=np.zeros((snapshots, len(columns.kind) + flowgates), bool),
        flowgates=np.full((snapshots, flowgates), -1),
    )


def without_margins(x: Floats) -> Margins:
    """A base dispatch with no tables. It then serves as a first guess alone."""
    none, ranges, matrix = positions(np.zeros(0, np.int64)), np.zeros((0, 2, 0)), np.zeros((0, 0))
    return Margins(
        x=x,
        first_span=np.zeros(0, np.int64),
        shortest_span=0,
        flow=ranges,
        flow_per_loss=ranges,
        headroom=ranges,
        footroom=ranges,
        share_needed=ranges,
        link_flow=ranges,
        lower_limit=ranges,
        has_room=np.zeros(0, bool),
        room_taken=np.zeros((0, 0)),
        upper_limit=ranges,
        bus=none,
        injection=matrix,
        demand=matrix,
        irreplaceable=none,
        island=none,
        island_of_branch=none,
        slack=np.zeros(0),
        ptdf=matrix,
        rating=matrix,
        others=none,
    )


def _columns(system: System, scenario: int) -> Columns:
    def joined(name: str) -> Floats:
        parts = [in_scenario(getattr(v, name), scenario)[None] for v in system.variables]
        return in_scenario(side_by_side(parts), 0)

    return Columns(
        kind=system.kind,
        owner=positions(system.owner),
        reservoir=system.reservoir,
        lower=joined("lower"),
        upper=joined("upper"),
        floor=joined("floor"),
        ceiling=joined("ceiling"),
        cost=joined("cost") / system.price_scale,
        level_gain=joined("level_gain"),
        num_outputs=int((system.kind == Kind.OUTPUT).sum()),
        num_operating=int((system.kind <= Kind.FLOW).sum()),
        first_costly=int((system.kind < Kind.SHORTFALL).sum()),
    )


def _storage(system: System, scenario: int) -> Storage:
    """The reservoirs, without the fields that `at_capacity` fills in."""
    reservoirs = system.reservoirs

    def column(kind: Kind) -> Ints:
        found = np.full(len(reservoirs), -1)
        found[system.reservoir[system.kind == kind]] = np.flatnonzero(system.kind == kind)
        return found

    of_storage = system.reservoir >= 0
    drawing = np.flatnonzero(
        of_storage & ~np.isin(system.kind, [Kind.LEVEL, Kind.START, Kind.DEFICIT])
    )
    drawing = drawing[np.argsort(system.reservoir[drawing], kind="stable")]
    opens = system.horizon.opens_period
    return Storage(
        asset=positions(reservoirs.asset),
        level=positions(column(Kind.LEVEL)),
        spill=column(Kind.SPILL),
        deficit=column(Kind.DEFICIT),
        powers=positions(np.flatnonzero(of_storage & (system.kind == Kind.OUTPUT))),
        start=positions(np.searchsorted(system.reservoir[drawing], np.arange(len(reservoirs) + 1))),
        drawing=positions(drawing),
        decay=in_scenario(reservoirs.decay, scenario),
        supply=in_scenario(reservoirs.supply, scenario),
        previous=np.ascontiguousarray(reservoirs.previous),
        bounds_period=opens | np.roll(opens, -1),
        built=np.zeros(0, bool),
        lowest=np.zeros((1, 0)),
        highest=np.zeros((1, 0)),
    )


def _zones(system: System) -> Zones:
    number = len(system.zones.names) if system.local_sharing else 0

    def by_zone(zone: Ints) -> tuple[Positions, Positions]:
        order = np.argsort(zone, kind="stable")
        return positions(np.searchsorted(zone[order], np.arange(number + 1))), positions(order)

    return Zones(number, *by_zone(zone_of_ports(system)), *by_zone(zone_of_loads(system)))


def _flowgates(system: System, scenario: int) -> Flowgates:
    flowgates = system.flowgates
    on_columns = system.flowgates_on_columns.tocoo()
    return Flowgates(
        start=positions(flowgates.weights.indptr),
        branch=positions(flowgates.weights.indices),
        weight=flowgates.weights.data,
        link_flowgate=positions(on_columns.row),
        link_column=positions(on_columns.col),
        link_weight=on_columns.data,
        outage=flowgates.outage,
        first_contingent=int((flowgates.outage < 0).sum()),
        asset=positions(flowgates.asset),
        limit=positions(flowgates.limit),
        lower=in_scenario(flowgates.lower, scenario),
        upper=in_scenario(flowgates.upper, scenario),
    )


def _grid(system: System, scenario: int, flow: PowerFlow) -> FactorisedGrid:
    """The grid, with SuperLU's factors unrolled into row operations."""
    grid = system.grid
    factors = flow.factors
    inverse_pivot = 1 / factors.U.diagonal()
    lower = sparse.tril(factors.L, -1, format="csc").tocoo()
    upper = sparse.triu(sparse.diags_array(inverse_pivot) @ factors.U, 1, format="csc").tocoo()
    forward = _by_level(lower.row, lower.col, lower.data)
    backward = _by_level(upper.row[::-1], upper.col[::-1], upper.data[::-1])
    target, source, factor = (np.r_[a, b] for a, b in zip(forward, backward, strict=True))
    shift = in_scenario(grid.shift, scenario)
    return FactorisedGrid(
        bus0=positions(grid.bus0),
        bus1=positions(grid.bus1),
        susceptance=flow.susceptance,
        circuits=flow.circuits,
        shift=shift,
        phase_shifters=positions(np.flatnonzero(shift.any(axis=0))),
        first_asset=system.assets.first_branch,
        row_of_bus=positions(np.where(flow.free, factors.perm_r, grid.size)),
        column_of_bus=positions(factors.perm_c),
        target=positions(target),
        source=positions(source),
        factor=factor,
        num_forward=int(lower.nnz),
        inverse_pivot=inverse_pivot,
        islands=int(flow.islands),
    )


def _by_level(target: Ints, source: Ints, factor: Floats) -> tuple[Ints, Ints, Floats]:
    """Sort row operations by how many rows their source waits for, one after another.

    Neighbours are then independent, and the processor overlaps them.
    """
    level: dict[int, int] = {}
    for changed, read in zip(target.tolist(), source.tolist(), strict=True):
        level[changed] = max(level.get(changed, 0), level.get(read, 0) + 1)
    order = np.argsort([level.get(read, 0) for read in source.tolist()], kind="stable")
    return target[order], source[order], factor[order]
