"""The low-rank update for branch outages, against a power flow that is worked out afresh."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.from_system import build_problem
from pypsa_srpm.dispatch.kernel.topology import (
    branch_flows,
    find_topology,
    flowgate_flows,
    flowgate_ptdf,
    known_topologies,
)
from tests.dispatch.kernel.networks import meshed_grid, power_flow, sampled
from tests.dispatch.kernel.programs import seeds


def flowgate_flow(system, in_service, g, injection):
    """Zero where the flowgate's contingency is out already, or would split the grid."""
    islands = power_flow(system.grid, in_service)[0].max()
    lost = system.flowgates.outage[g]
    left = in_service & (np.arange(len(in_service)) != lost)
    island, ptdf, shift_flow = power_flow(system.grid, left)
    if lost >= 0 and (island.max() > islands or not in_service[lost]):
        return 0.0
    return system.flowgates.weights.toarray()[g] @ (ptdf @ injection + shift_flow)


@seeds(2, 10)
def test_islands_flows_and_ptdf_are_those_of_the_grid_that_is_left(seed):
    rng = np.random.default_rng(seed)
    n = meshed_grid(seed, "phase shift", "contingencies", snapshots=1)
    n.srpm.add_flowgate("export", {"ab": 1.0, "fa": -0.8}, 60)
    system = sampled(n, 1).system
    problem = build_problem(system, 0)
    branches = len(system.grid.bus0)
    island_counts = set()
    known = known_topologies(problem)
    for outages in range(branches + 1):
        in_service = rng.permutation(branches) >= outages
        available = np.ones(len(problem.capacity))
        available[system.assets.first_branch :][:branches] = in_service
        topology = find_topology(problem, available, known)

        island, ptdf, shift_flow = power_flow(system.grid, in_service)
        assert topology.island.tolist() == island.tolist()
        island_counts.add(topology.islands)

        injection = rng.normal(0, 50, len(island))
        injection -= (np.bincount(island, injection) / np.bincount(island))[island]
        flows = np.empty(branches)
        branch_flows(problem.grid, topology, 0, injection.copy(), flows)
        assert flows == pytest.approx(ptdf @ injection + shift_flow, abs=1e-8)

        monitored = np.empty(len(system.flowgates))
        flowgate_flows(problem.flowgates, topology, flows, np.zeros(0), monitored)
        row = np.empty(len(island))
        for g, flow in enumerate(monitored):
            expected = pytest.approx(flowgate_flow(system, in_service, g, injection), abs=1e-8)
            assert flow == expected
            constant = flowgate_ptdf(problem, topology, g, 0, row)
            assert row @ injection + constant == expected
    assert {1, len(n.buses)} < island_counts
