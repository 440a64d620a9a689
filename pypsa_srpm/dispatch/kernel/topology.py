"""Power flow with branches out, as a low-rank update of the intact grid's factors.

An outage that splits the grid would make the update singular. So one branch across each split
stays in the equations: every island balances on its own, and the branch carries nothing.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import add_multiple, eliminate, fill
from pypsa_srpm.dispatch.kernel.problem import Flowgates, Places, Problem, Wiring, row_of
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.grid import BRIDGE


class Topology(NamedTuple):
    """The grid with some branches out."""

    susceptance: Floats  # zero where out
    island: Places
    islands: int
    removed: Ints
    response: Floats  # removed x buses: angles per radian across the branch in the intact grid
    lodf: Floats  # of each flowgate after a contingency; NaN where that cannot be guarded against
    work: Floats


@compiled
def _solve_intact(wiring: Wiring, values: Floats, work: Floats) -> None:
    size = len(wiring.entry)
    for b in range(size):
        work[b] = 0.0
    for b in range(size):
        work[wiring.entry[b]] = values[b]
    for s in range(wiring.forward_steps):
        work[wiring.target[s]] -= wiring.factor[s] * work[wiring.source[s]]
    for b in range(size):
        work[b] *= wiring.pivot[b]
    for s in range(wiring.forward_steps, len(wiring.factor)):
        work[wiring.target[s]] -= wiring.factor[s] * work[wiring.source[s]]
    for b in range(size):
        values[b] = work[wiring.exit[b]]


@compiled
def _root(parent: Ints, bus: int) -> int:
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus


@compiled
def _join(parent: Ints, bus0: int, bus1: int) -> bool:
    """Connect two buses, and say whether they were apart."""
    a, b = _root(parent, bus0), _root(parent, bus1)
    parent[max(a, b)] = min(a, b)
    return a != b


@allocating
def find_topology(problem: Problem, share: Floats) -> Topology:
    """The topology in which the branches with an available `share` of zero are out."""
    wiring, flowgates = problem.wiring, problem.flowgates
    size, branches = len(wiring.entry), len(wiring.bus0)
    susceptance, parent = np.empty(branches), np.empty(size, np.int64)
    for b in range(size):
        parent[b] = b
    for k in range(branches):
        susceptance[k] = wiring.susceptance[k] * share[wiring.first_asset + k]
        if susceptance[k] != 0:
            _join(parent, int(wiring.bus0[k]), int(wiring.bus1[k]))
    island, islands = np.empty(size, np.uint32), 0
    for b in range(size):
        root = _root(parent, b)
        island[b] = islands if root == b else island[root]
        islands += root == b
    removed, count = np.empty(branches, np.int64), 0
    for k in range(branches):
        if susceptance[k] == 0 and not _join(parent, int(wiring.bus0[k]), int(wiring.bus1[k])):
            removed[count] = k
            count += 1

    work = np.empty(size + 1 + count)
    response, coupling = np.zeros((count, size)), np.zeros((count, count))
    for i in range(count):
        response[i, wiring.bus0[removed[i]]] += 1
        response[i, wiring.bus1[removed[i]]] -= 1
        _solve_intact(wiring, response[i], work)
        for j in range(count):
            k = removed[j]
            coupling[i, j] = response[i, wiring.bus1[k]] - response[i, wiring.bus0[k]]
        coupling[i, i] += 1 / wiring.susceptance[removed[i]]
    eliminate(coupling, response)
    lodf = np.empty(len(flowgates.asset) - flowgates.first_contingent)
    topology = box(Topology(susceptance, island, islands, removed[:count], response, lodf, work))
    if len(lodf):
        _find_outage_factors(problem, topology, np.empty(size))
    return topology


@compiled
def _find_outage_factors(problem: Problem, topology: Topology, angle: Floats) -> None:
    wiring, flowgates, lost, elsewhere = problem.wiring, problem.flowgates, -1, np.nan
    for g in range(flowgates.first_contingent, len(flowgates.asset)):
        if flowgates.outage[g] != lost:
            lost = flowgates.outage[g]
            fill(angle, 0.0)
            angle[wiring.bus0[lost]] += 1
            angle[wiring.bus1[lost]] -= 1
            solve_angles(wiring, topology, angle)
            across = angle[wiring.bus0[lost]] - angle[wiring.bus1[lost]]
            elsewhere = 1 - topology.susceptance[lost] * across
            if abs(elsewhere) < BRIDGE or topology.susceptance[lost] == 0:
                elsewhere = np.nan
        k = flowgates.branch[flowgates.start[g]]
        taken = topology.susceptance[k] * (angle[wiring.bus0[k]] - angle[wiring.bus1[k]])
        topology.lodf[g - flowgates.first_contingent] = taken / elsewhere


@compiled
def solve_angles(wiring: Wiring, topology: Topology, values: Floats) -> None:
    """Overwrite the injection at each bus with its angle."""
    work, size = topology.work, len(wiring.entry)
    _solve_intact(wiring, values, work)
    for i in range(len(topology.removed)):
        k = topology.removed[i]
        work[i] = values[wiring.bus0[k]] - values[wiring.bus1[k]]
    for i in range(len(topology.removed)):
        add_multiple(values, work[i], topology.response[i], size)


@compiled
def branch_flows(
    wiring: Wiring, topology: Topology, snapshot: int, injection: Floats, flows: Floats
) -> None:
    """Write each branch's flow, phase shift included. `injection` is used up."""
    t = row_of(wiring.shift, snapshot)
    for k in wiring.shifted:
        injection[wiring.bus0[k]] += topology.susceptance[k] * wiring.shift[t, k]
        injection[wiring.bus1[k]] -= topology.susceptance[k] * wiring.shift[t, k]
    solve_angles(wiring, topology, injection)
    for k in range(len(wiring.bus0)):
        across = injection[wiring.bus0[k]] - injection[wiring.bus1[k]]
        flows[k] = topology.susceptance[k] * (across - wiring.shift[t, k])


@compiled
def flowgate_flows(
    flowgates: Flowgates, topology: Topology, branch: Floats, x: Floats, flows: Floats
) -> None:
    """Write each flowgate's flow, given each branch's and the columns `x`."""
    start, term, weight = flowgates.start, flowgates.branch, flowgates.weight
    for g in range(len(flows)):
        total = 0.0
        for i in range(start[g], start[g + 1]):
            total += weight[i] * branch[term[i]]
        flows[g] = total
    for i in range(len(flowgates.link_flowgate)):
        flows[flowgates.link_flowgate[i]] += flowgates.link_weight[i] * x[flowgates.link_column[i]]
    for g in range(flowgates.first_contingent, len(flows)):
        lodf = topology.lodf[g - flowgates.first_contingent]
        flows[g] = 0.0 if np.isnan(lodf) else flows[g] + lodf * branch[flowgates.outage[g]]


@compiled
def flowgate_ptdf(
    problem: Problem, topology: Topology, flowgate: int, snapshot: int, row: Floats
) -> float:
    """Write a flowgate's PTDF into `row`, and return the flow that phase shifts cause on it."""
    wiring, flowgates, shifted = problem.wiring, problem.flowgates, 0.0
    shift, end = (
        wiring.shift[row_of(wiring.shift, snapshot)],
        integer(flowgates.start[flowgate + 1]),
    )
    lodf = (
        topology.lodf[flowgate - flowgates.first_contingent]
        if flowgates.outage[flowgate] >= 0
        else 0.0
    )
    fill(row, 0.0)
    if np.isnan(lodf):
        return 0.0
    for i in range(integer(flowgates.start[flowgate]), end + (lodf != 0)):
        k = integer(flowgates.branch[i]) if i < end else flowgates.outage[flowgate]
        per_angle = (flowgates.weight[i] if i < end else lodf) * topology.susceptance[k]
        row[wiring.bus0[k]] += per_angle
        row[wiring.bus1[k]] -= per_angle
        shifted -= per_angle * shift[k]
    solve_angles(wiring, topology, row)
    for s in wiring.shifted:
        shifted += topology.susceptance[s] * shift[s] * (row[wiring.bus0[s]] - row[wiring.bus1[s]])
    for b in range(len(row)):
        if abs(row[b]) < 1e-12:
            row[b] = 0.0
    return shifted


@compiled
def flowgate_drift(
    problem: Problem, topology: Topology, factor: float, branch: Floats, bound: Floats
) -> None:
    """Write a bound on each flowgate's drift, given the one on each branch's in the intact grid."""
    wiring, flowgates, intact = problem.wiring, problem.flowgates, problem.shape.drift
    for k in range(len(intact)):
        branch[k] = intact[k] if topology.susceptance[k] else 0.0
    for i in range(len(topology.removed)):
        angle = intact[topology.removed[i]] / wiring.susceptance[topology.removed[i]]
        for k in range(len(intact)):
            across = topology.response[i, wiring.bus0[k]] - topology.response[i, wiring.bus1[k]]
            branch[k] += abs(topology.susceptance[k] * across * angle)
    for g in range(len(bound)):
        total = 0.0
        for term in range(flowgates.start[g], flowgates.start[g + 1]):
            total += abs(flowgates.weight[term]) * branch[flowgates.branch[term]]
        if g >= flowgates.first_contingent:
            lodf = topology.lodf[g - flowgates.first_contingent]
            total = 0.0 if np.isnan(lodf) else total + abs(lodf) * branch[flowgates.outage[g]]
        bound[g] = total * factor
