"""Power flow with branches out, as a low-rank update of the intact grid's factors.

An outage that splits the grid would make the update singular. So one branch across each split
stays in the equations: every island balances on its own, and the branch carries nothing.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.dense import add_multiple, eliminate
from pypsa_srpm.reliability.kernel.inputs import Gates, Places, Wiring, row_of


class Topology(NamedTuple):
    """The grid with some branches out."""

    susceptance: Floats  # zero where out
    island: Places
    islands: int
    removed: Ints
    response: Floats  # removed x buses: angles per radian across the branch in the intact grid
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
def find_topology(wiring: Wiring, share: Floats) -> Topology:
    """The topology in which the branches with an available `share` of zero are out."""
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
    return box(Topology(susceptance, island, islands, removed[:count], response, work))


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
def gate_flows(gates: Gates, branch: Floats, flows: Floats) -> None:
    """Write each gate's flow, given each branch's."""
    for g in range(len(gates.asset)):
        total = 0.0
        for i in range(gates.start[g], gates.start[g + 1]):
            total += gates.weight[i] * branch[gates.branch[i]]
        flows[g] = total


@compiled
def gate_ptdf(
    wiring: Wiring, gates: Gates, topology: Topology, gate: int, snapshot: int, row: Floats
) -> float:
    """Write a gate's PTDF into `row`, and return the flow that phase shifts cause on it."""
    t, shifted = row_of(wiring.shift, snapshot), 0.0
    for b in range(len(row)):
        row[b] = 0.0
    for i in range(gates.start[gate], gates.start[gate + 1]):
        k = gates.branch[i]
        per_angle = gates.weight[i] * topology.susceptance[k]
        row[wiring.bus0[k]] += per_angle
        row[wiring.bus1[k]] -= per_angle
        shifted -= per_angle * wiring.shift[t, k]
    solve_angles(wiring, topology, row)
    for k in wiring.shifted:
        across = row[wiring.bus0[k]] - row[wiring.bus1[k]]
        shifted += topology.susceptance[k] * wiring.shift[t, k] * across
    for b in range(len(row)):
        if abs(row[b]) < 1e-12:
            row[b] = 0.0
    return shifted


@allocating
def gate_drift(wiring: Wiring, gates: Gates, topology: Topology, intact: Floats) -> Floats:
    """Bound each gate's flow, given a bound on each branch's flow in the intact grid."""
    branch, bound = np.zeros(len(intact)), np.zeros(len(gates.asset))
    for k in range(len(intact)):
        branch[k] = intact[k] * abs(topology.susceptance[k] / wiring.susceptance[k])
    for i in range(len(topology.removed)):
        angle = intact[topology.removed[i]] / wiring.susceptance[topology.removed[i]]
        for k in range(len(intact)):
            across = topology.response[i, wiring.bus0[k]] - topology.response[i, wiring.bus1[k]]
            branch[k] += abs(topology.susceptance[k] * across * angle)
    for g in range(len(bound)):
        for term in range(gates.start[g], gates.start[g + 1]):
            bound[g] += abs(gates.weight[term]) * branch[gates.branch[term]]
    return bound
