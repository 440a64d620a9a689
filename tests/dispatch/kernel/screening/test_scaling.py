"""Scaled dispatches, against a power flow that is worked out afresh."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.candidate import new_candidate
from pypsa_srpm.dispatch.kernel.from_system import build_problem
from pypsa_srpm.dispatch.kernel.screening.proofs import guess_serves_load
from pypsa_srpm.dispatch.kernel.screening.scaling import bound_residual_flows, scaling_range
from pypsa_srpm.dispatch.kernel.topology import find_topology
from tests.dispatch.kernel.networks import meshed_grid, power_flow, sampled
from tests.dispatch.kernel.programs import seeds


@seeds(2, 8)
def test_a_dispatch_scales_until_a_limit_binds_whichever_branch_is_out(seed):
    n = meshed_grid(seed, "phase shift")
    ratings = np.r_[n.lines["s_nom"], n.transformers["s_nom"]]
    system = sampled(n, 1).system
    problem = build_problem(system, 0)
    buses = np.eye(len(n.buses))
    demand = problem.demand.power @ buses[problem.demand.bus]
    deviation = demand - np.outer(problem.demand.total, demand.sum(axis=0) / demand.sum())
    t = problem.demand.total.argmin()
    candidate = new_candidate(problem)
    candidate.demand_factor[:] = 1
    checked = 0
    for lost in range(len(ratings)):
        available = np.ones(len(problem.capacity))
        available[system.assets.first_branch + lost] = 0
        topology = find_topology(problem, available)
        feasible = guess_serves_load(problem, available, topology, t, candidate.zeros, candidate)
        if topology.islands > 1 or not feasible:
            continue
        checked += 1
        _, ptdf, shift_flow = power_flow(system.grid, np.arange(len(ratings)) != lost)
        output = candidate.x[: len(n.generators)]
        flow = ptdf @ (output @ buses[problem.ports.bus[: len(output)]] - demand[t])

        residual = np.empty(len(ratings))
        bound_residual_flows(problem, topology, 1.0, np.empty(len(ratings)), residual)
        assert (np.abs(deviation @ ptdf.T) <= residual + 1e-9).all()

        # This snapshot's residual flow is scaled with the rest, and the other's comes on top.
        _, factor = scaling_range(problem, shift_flow, residual, candidate)
        loading = (np.abs(factor * flow + shift_flow) + (factor + 1) * residual) / ratings
        assert max(*loading, *(factor * output / n.generators["p_nom"])) == pytest.approx(1)
    assert checked > 3
