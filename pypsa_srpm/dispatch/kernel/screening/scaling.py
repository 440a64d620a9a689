"""Extends one snapshot's proof to others, by scaling its dispatch with the total demand.

If all loads rose and fell in proportion, the flows would scale too. What they do otherwise causes
a residual flow, for which each flowgate keeps a margin.
"""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.jit.decorators import compiled, integer


@compiled
def bound_residual_flows(
    problem: Problem, topology: Topology, demand_factor: float, by_branch: Floats, bound: Floats
) -> None:
    """Write a `bound` on each flowgate's residual flow in a topology. `by_branch` is work space."""
    grid, flowgates = problem.grid, problem.flowgates
    intact = problem.scaling.residual_flow
    for k in range(len(intact)):
        by_branch[k] = intact[k] if topology.susceptance[k] else 0.0
    for i in range(len(topology.removed)):
        angle = intact[topology.removed[i]] / grid.susceptance[topology.removed[i]]
        for k in range(len(intact)):
            across = topology.response[i, grid.bus0[k]] - topology.response[i, grid.bus1[k]]
            by_branch[k] += abs(topology.susceptance[k] * across * angle)
    for g in range(len(bound)):
        total = 0.0
        for term in range(flowgates.start[g], flowgates.start[g + 1]):
            total += abs(flowgates.weight[term]) * by_branch[flowgates.branch[term]]
        if g >= flowgates.first_contingent:
            lodf = topology.lodf[g - flowgates.first_contingent]
            total = 0.0 if np.isnan(lodf) else total + abs(lodf) * by_branch[flowgates.outage[g]]
        bound[g] = total * demand_factor


@compiled
def scaling_range(
    problem: Problem, shift_flow: Floats, residual: Floats, candidate: Candidate
) -> tuple[float, float]:
    """The range of factors by which a feasible candidate and its demand can be scaled together.

    Of each flowgate's flow, `shift_flow` does not scale. `residual` bounds its residual flow, both
    in the candidate's snapshot and in the other one.
    """
    low, high = 0.0, np.inf
    x, lower, upper = candidate.x, candidate.lower, candidate.upper
    for j in range(problem.columns.num_operating):
        low, high = _narrow(low, high, x[j], upper[j])
        low, high = _narrow(low, high, -x[j], -lower[j])
    capacity, asset = problem.capacity, problem.flowgates.asset
    lower, upper = problem.scaling.lower, problem.scaling.upper
    flows = candidate.flow
    for g in range(len(residual)):
        size = capacity[asset[g]]
        flow = flows[g] - shift_flow[g]
        forward_limit = upper[g] * size - shift_flow[g] - residual[g]
        backward_limit = shift_flow[g] - lower[g] * size - residual[g]
        low, high = _narrow(low, high, residual[g] + flow, forward_limit)
        low, high = _narrow(low, high, residual[g] - flow, backward_limit)
    return low, high


@compiled
def _narrow(low: float, high: float, slope: float, limit: float) -> tuple[float, float]:
    """Of the factors from `low` to `high`, keep those for which factor x slope <= limit."""
    limit += PRIMAL_TOL
    if limit < high * slope and slope > 0:
        return low, limit / slope
    if limit < low * slope and slope <= 0:
        return (limit / slope if slope else np.inf), high
    return low, high


@compiled
def meets_varying_bounds(
    problem: Problem, available: Floats, t: int, factor: float, x: Floats
) -> bool:
    """Whether the dispatch `factor` x `x` meets, in a snapshot, the bounds that vary in time."""
    for j in problem.scaling.varying:
        lower, upper = column_bounds(problem, integer(j), t)
        share = available[problem.columns.owner[j]]
        if not lower * share <= factor * x[j] <= upper * share:
            return False
    return True
