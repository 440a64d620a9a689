"""DC power flow with branches out, as a low-rank update of the intact grid's factors.

The update is the Sherman-Morrison-Woodbury identity, known in power systems as the compensation
method (Alsac, Stott and Tinney, 1983).

An outage that splits the grid would make the update singular. So one branch across each split
stays in the equations: every island balances on its own, and the branch carries nothing.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense.linalg import gauss_jordan
from pypsa_srpm.dispatch.kernel.problem import FactorisedGrid, Flowgates, Positions, Problem, row_of
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, assign, dot, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.grid import BRIDGE

# Of a transfer across a branch: if so much can avoid it, whatever the rounding, it is no bridge.
_SURELY_A_LOOP = 1e-4


class Topology(NamedTuple):
    """The grid with some branches out."""

    susceptance: Floats  # of each branch; zero where it is out
    island: Positions  # of each bus
    islands: int
    removed: Ints  # the branches that the update takes out of the equations
    # Removed x buses: the angles in the intact grid, per MW that is sent across the branch.
    transfer: Floats
    # Removed x removed: the MW to send across each, per radian that the intact grid has across one.
    compensation: Floats
    # The line outage distribution factor of each flowgate that has a contingency. NaN if that
    # branch is out already, or its loss would split the grid: the limit then does not apply.
    lodf: Floats
    work: Floats


@allocating
def known_topologies(problem: Problem) -> list[Topology]:
    """What `find_topology` remembers: the intact grid, and the last other topology."""
    grid = problem.grid
    none = np.empty(0, np.int64)
    island, islands, _ = _find_islands(grid, grid.susceptance, none)
    no_update = np.empty((0, 0))
    return [
        _new_topology(problem, grid.susceptance, island, islands, none, no_update, no_update)
    ] * 2


@allocating
def find_topology(problem: Problem, available: Floats, known: list[Topology]) -> Topology:
    """The topology in which the branches with an `available` share of zero are out."""
    grid = problem.grid
    for topology in known:
        if _is_current(grid, available, topology):
            return topology
    intact, shares = grid.susceptance, available[grid.first_asset :]
    susceptance = np.empty(len(intact))
    removed = np.empty(len(intact), np.int64)
    count = 0
    for k in range(len(intact)):
        susceptance[k] = intact[k] * shares[k]
        if susceptance[k] == 0:
            removed[count] = k
            count += 1
    removed = removed[:count]

    # Islands take long to find on a large grid, and the update shows whether there can be new ones.
    island, islands = known[0].island, known[0].islands
    transfer = _find_transfers(grid, removed, known[1].removed, known[1].transfer)
    compensation = _find_compensation(grid, removed, transfer)
    if _may_split(grid, removed, compensation):
        out = removed
        island, islands, removed = _find_islands(grid, susceptance, out)
        transfer = _find_transfers(grid, removed, out, transfer)
        compensation = _find_compensation(grid, removed, transfer)
    known[1] = _new_topology(problem, susceptance, island, islands, removed, transfer, compensation)
    return known[1]


@compiled
def _is_current(grid: FactorisedGrid, available: Floats, topology: Topology) -> bool:
    intact, susceptance = grid.susceptance, topology.susceptance
    shares = available[grid.first_asset :]
    differences = 0
    for k in range(len(intact)):
        differences += susceptance[k] != intact[k] * shares[k]
    return differences == 0


@allocating
def _new_topology(
    problem: Problem,
    susceptance: Floats,
    island: Positions,
    islands: int,
    removed: Ints,
    transfer: Floats,
    compensation: Floats,
) -> Topology:
    lodf = np.empty(len(problem.flowgates.asset) - problem.flowgates.first_contingent)
    work = np.empty(len(island) + 1 + len(removed))
    topology = box(
        Topology(susceptance, island, islands, removed, transfer, compensation, lodf, work)
    )
    if len(lodf):
        _find_lodf(problem, topology, np.empty(len(island)))
    return topology


@compiled
def _may_split(grid: FactorisedGrid, removed: Ints, compensation: Floats) -> bool:
    """Whether an update is so nearly singular that its outages may split the grid."""
    regular = True
    for i, k in enumerate(removed):
        regular &= abs(compensation[i, i]) * _SURELY_A_LOOP < abs(grid.susceptance[k])
    return not regular


@allocating
def _find_islands(
    grid: FactorisedGrid, susceptance: Floats, out: Ints
) -> tuple[Positions, int, Ints]:
    """Each bus's island, their number, and the branches that are `out` but one across each split.

    Uses union-find.
    """
    buses = len(grid.row_of_bus)
    parent = np.empty(buses, np.int64)
    for b in range(buses):
        parent[b] = b
    for k in range(len(susceptance)):
        if susceptance[k] != 0:
            _join(parent, int(grid.bus0[k]), int(grid.bus1[k]))
    island = np.empty(buses, np.uint32)
    islands = 0
    for b in range(buses):
        root = _root(parent, b)
        island[b] = islands if root == b else island[root]
        islands += root == b
    removed = np.empty(len(out), np.int64)
    count = 0
    for k in out:
        removed[count] = k
        count += not _join(parent, int(grid.bus0[k]), int(grid.bus1[k]))
    return island, islands, removed[:count]


@compiled
def _root(parent: Ints, bus: int) -> int:
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus


@compiled
def _join(parent: Ints, bus0: int, bus1: int) -> bool:
    """Connect two buses, and return whether they were apart."""
    a, b = _root(parent, bus0), _root(parent, bus1)
    parent[max(a, b)] = min(a, b)
    return a != b


@allocating
def _find_transfers(
    grid: FactorisedGrid, removed: Ints, known_branches: Ints, known_transfers: Floats
) -> Floats:
    """`Topology.transfer`. That of some sorted branches is known, and saves a solve each."""
    buses = len(grid.row_of_bus)
    transfer = np.empty((len(removed), buses))
    work = np.empty(buses + 1)
    known = 0
    for i, k in enumerate(removed):
        while known < len(known_branches) and known_branches[known] < k:
            known += 1
        if known < len(known_branches) and known_branches[known] == k:
            assign(transfer[i], known_transfers[known], buses)
        else:
            fill(transfer[i], 0.0)
            transfer[i, grid.bus0[k]] += 1
            transfer[i, grid.bus1[k]] -= 1
            _solve_intact(grid, transfer[i], work)
    return transfer


@allocating
def _find_compensation(grid: FactorisedGrid, removed: Ints, transfer: Floats) -> Floats:
    """`Topology.compensation`, which is (D⁻¹ - A B⁻¹ A')⁻¹.

    B is the intact susceptance matrix. A is the removed branches' incidence, D their susceptance.
    """
    count = len(removed)
    coupling = np.empty((count, count))
    inverse = np.zeros((count, count))
    for i in range(count):
        for j, k in enumerate(removed):
            coupling[i, j] = transfer[i, grid.bus1[k]] - transfer[i, grid.bus0[k]]
        coupling[i, i] += 1 / grid.susceptance[removed[i]]
        inverse[i, i] = 1.0
    gauss_jordan(coupling, inverse)
    return inverse


@compiled
def _find_lodf(problem: Problem, topology: Topology, angle: Floats) -> None:
    """Write `topology.lodf`, with one solve for each contingency."""
    grid, flowgates = problem.grid, problem.flowgates
    lost = -1
    elsewhere = np.nan  # what avoids the lost circuit, of a transfer of one MW for each circuit
    for g in range(flowgates.first_contingent, len(flowgates.asset)):
        if flowgates.outage[g] != lost:
            lost = flowgates.outage[g]
            fill(angle, 0.0)
            angle[grid.bus0[lost]] += 1
            angle[grid.bus1[lost]] -= 1
            _solve_angles(grid, topology, angle)
            across = angle[grid.bus0[lost]] - angle[grid.bus1[lost]]
            elsewhere = grid.circuits[lost] - topology.susceptance[lost] * across
            if abs(elsewhere) < BRIDGE or topology.susceptance[lost] == 0:
                elsewhere = np.nan
        k = flowgates.branch[flowgates.start[g]]
        flow = topology.susceptance[k] * (angle[grid.bus0[k]] - angle[grid.bus1[k]])
        is_gone = k == lost and grid.circuits[lost] == 1
        topology.lodf[g - flowgates.first_contingent] = np.nan if is_gone else flow / elsewhere


@compiled
def _solve_intact(grid: FactorisedGrid, values: Floats, work: Floats) -> None:
    """Overwrite the injection at each bus with its angle in the intact grid."""
    row_of_bus, column_of_bus = grid.row_of_bus, grid.column_of_bus
    target, source, factor = grid.target, grid.source, grid.factor
    inverse_pivot = grid.inverse_pivot
    fill(work[: len(row_of_bus)], 0.0)
    for b in range(len(row_of_bus)):
        work[row_of_bus[b]] = values[b]
    for s in range(grid.num_forward):
        work[target[s]] -= factor[s] * work[source[s]]
    for b in range(len(row_of_bus)):
        work[b] *= inverse_pivot[b]
    target, source = target[grid.num_forward :], source[grid.num_forward :]
    factor = factor[grid.num_forward :]
    for s in range(len(factor)):
        work[target[s]] -= factor[s] * work[source[s]]
    for b in range(len(row_of_bus)):
        values[b] = work[column_of_bus[b]]


@compiled
def _solve_angles(grid: FactorisedGrid, topology: Topology, values: Floats) -> None:
    """Overwrite the injection at each bus with its angle in a topology."""
    work = topology.work
    buses = len(grid.row_of_bus)
    _solve_intact(grid, values, work)
    for i in range(len(topology.removed)):
        k = topology.removed[i]
        work[i] = values[grid.bus0[k]] - values[grid.bus1[k]]
    for i in range(len(topology.removed)):
        sent = dot(topology.compensation[i], work, len(topology.removed))
        add_multiple(values, sent, topology.transfer[i], buses)


@compiled
def branch_flows(
    grid: FactorisedGrid, topology: Topology, t: int, injection: Floats, flows: Floats
) -> None:
    """Write each branch's flow, phase shift included. `injection` is overwritten."""
    row = row_of(grid.shift, t)
    for k in grid.phase_shifters:
        injection[grid.bus0[k]] += topology.susceptance[k] * grid.shift[row, k]
        injection[grid.bus1[k]] -= topology.susceptance[k] * grid.shift[row, k]
    _solve_angles(grid, topology, injection)
    angle, shift = injection, grid.shift[row]
    bus0, bus1, susceptance = grid.bus0, grid.bus1, topology.susceptance
    for k in range(len(bus0)):
        flows[k] = susceptance[k] * (angle[bus0[k]] - angle[bus1[k]] - shift[k])


@allocating
def outage_factors(grid: FactorisedGrid, topology: Topology) -> Floats:
    """Removed x branches: the share of the one's flow in the intact grid that the other takes."""
    factors = np.zeros((len(topology.removed), len(grid.bus0)))
    for j in range(len(factors)):
        transfer = topology.transfer[j]
        for k in range(len(grid.bus0)):
            flow = topology.susceptance[k] * (transfer[grid.bus0[k]] - transfer[grid.bus1[k]])
            for i, lost in enumerate(topology.removed):
                factors[i, k] += flow * topology.compensation[j, i] / grid.susceptance[lost]
    return factors


@compiled
def flowgate_flows(
    flowgates: Flowgates, topology: Topology, branch_flow: Floats, x: Floats, flows: Floats
) -> None:
    """Write each flowgate's flow, given each branch's, and the links' among the columns `x`."""
    start, branch, weight = flowgates.start, flowgates.branch, flowgates.weight
    for g in range(len(flows)):
        total = 0.0
        for i in range(start[g], start[g + 1]):
            total += weight[i] * branch_flow[branch[i]]
        flows[g] = total
    for i in range(len(flowgates.link_flowgate)):
        flows[flowgates.link_flowgate[i]] += flowgates.link_weight[i] * x[flowgates.link_column[i]]
    for g in range(flowgates.first_contingent, len(flows)):
        lodf = topology.lodf[g - flowgates.first_contingent]
        flows[g] = 0.0 if np.isnan(lodf) else flows[g] + lodf * branch_flow[flowgates.outage[g]]


@compiled
def flowgate_ptdf(problem: Problem, topology: Topology, g: int, t: int, ptdf: Floats) -> float:
    """Write a flowgate's PTDF by bus, and return the flow that phase shifts cause on it."""
    grid, flowgates = problem.grid, problem.flowgates
    shift = grid.shift[row_of(grid.shift, t)]
    lodf = topology.lodf[g - flowgates.first_contingent] if flowgates.outage[g] >= 0 else 0.0
    fill(ptdf, 0.0)
    if np.isnan(lodf):
        return 0.0
    shift_flow = 0.0
    end = integer(flowgates.start[g + 1])
    # The branch that a contingency takes out is one more term, with the LODF as its weight.
    for i in range(integer(flowgates.start[g]), end + (lodf != 0)):
        k = integer(flowgates.branch[i]) if i < end else flowgates.outage[g]
        per_angle = (flowgates.weight[i] if i < end else lodf) * topology.susceptance[k]
        ptdf[grid.bus0[k]] += per_angle
        ptdf[grid.bus1[k]] -= per_angle
        shift_flow -= per_angle * shift[k]
    # The susceptance matrix is symmetric, so the same solve serves for its transpose.
    _solve_angles(grid, topology, ptdf)
    for s in grid.phase_shifters:
        shift_flow += topology.susceptance[s] * shift[s] * (ptdf[grid.bus0[s]] - ptdf[grid.bus1[s]])
    for b in range(len(ptdf)):
        ptdf[b] = ptdf[b] if abs(ptdf[b]) >= 1e-12 else 0.0
    return shift_flow
