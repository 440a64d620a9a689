"""Finds each snapshot's base dispatch, and writes the ranges of its flows and its headroom."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate, balance, follow_schedule, new_candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of
from pypsa_srpm.dispatch.kernel.screening.margins import LEAST, MOST
from pypsa_srpm.dispatch.kernel.screening.proofs import FIRST, new_guesses, serves_load
from pypsa_srpm.dispatch.kernel.topology import Topology, branch_flows, find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import compiled, entry_point, integer

# How much of the derating applies. These are tried in turn, until a dispatch serves the load.
_CAUTION = (1.0, 0.6, 0.3, 0.0)


@entry_point
def plan_margins(unboxed: Problem, capacity: Floats, derated: Floats, stop: Bools) -> None:
    """Fill in `margins.x`, and the shortest spans of the flows, the headroom and the footroom.

    The base dispatch leaves room for outages: as far as it can, it uses no more than a `derated`
    share of each asset and flow limit. The problem's capacities are overwritten with shares
    of `capacity`.
    """
    problem = box(unboxed)
    candidate = new_candidate(problem)
    fill(candidate.demand_factor, 1.0)
    guesses = new_guesses(problem)
    available = np.empty(len(problem.capacity))
    fill(available, 1.0)
    all_available = np.empty(len(available))
    fill(all_available, 1.0)
    topology = find_topology(problem, all_available, candidate.topologies)
    slack_flow = np.empty(len(candidate.branch_flow))
    assign(candidate.injection, problem.margins.slack, len(candidate.injection))
    branch_flows(problem.grid, topology, integer(0), candidate.injection, slack_flow)
    for t in range(len(problem.weight)):
        if stop[0]:
            break
        for caution in _CAUTION:
            _be_cautious(problem, derated[row_of(derated, t)], caution, capacity, available)
            guesses.order[FIRST] = 0
            if serves_load(problem, available, topology, t, guesses, candidate):
                assign(problem.margins.x[t], candidate.x, problem.columns.num_operating)
                break
        _tabulate(problem, all_available, topology, t, slack_flow, candidate)


@compiled
def _be_cautious(
    problem: Problem, derated: Floats, caution: float, capacity: Floats, available: Floats
) -> None:
    """Write the shares that are `available`, and the branches' and flowgates' capacities."""
    first_branch = problem.grid.first_asset
    for a in range(first_branch):
        available[a] = 1 - caution * (1 - derated[a])
    for a in range(first_branch, len(available)):
        problem.capacity[a] = capacity[a] * (1 - caution * (1 - derated[a]))


@compiled
def _tabulate(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    slack_flow: Floats,
    candidate: Candidate,
) -> None:
    """Balance a snapshot's base dispatch with nothing out, and widen its span's ranges by it."""
    margins = problem.margins
    span = t >> margins.shortest_span
    balanced = follow_schedule(problem, available, t, candidate)
    balanced &= balance(problem, available, topology, t, margins.x[t], candidate)
    assign(margins.x[t], candidate.x, problem.columns.num_operating)
    injection, flow = candidate.injection, candidate.branch_flow
    branch_flows(problem.grid, topology, t, injection, flow)
    _widen(margins.flow[span], flow)

    # These are free as work space, by island.
    headroom, footroom = candidate.headroom, candidate.deficit
    _find_room(problem, t, injection, headroom, footroom, candidate)
    for b in range(len(injection)):
        total = headroom[margins.island[b]]
        injection[b] = injection[b] / total if total else margins.slack[b]
    # Any phase shift is in `slack_flow` too, and so cancels.
    branch_flows(problem.grid, topology, integer(0), injection, flow)
    for k in range(len(flow)):
        flow[k] -= slack_flow[k]
    _widen(margins.flow_per_loss[span], flow)
    if not balanced:
        fill(headroom, -np.inf)
    _widen(margins.headroom[span], headroom)
    _widen(margins.footroom[span], footroom)


@compiled
def _find_room(
    problem: Problem,
    t: int,
    by_bus: Floats,
    headroom: Floats,
    footroom: Floats,
    candidate: Candidate,
) -> None:
    """Write the candidate's headroom `by_bus` and by island, and its footroom by island."""
    ports = problem.ports
    gain = ports.gain[row_of(ports.gain, t)]
    fill(by_bus, 0.0)
    for i in range(problem.grid.islands):
        headroom[i] = 0.0
        footroom[i] = np.inf  # at first as a multiple of the headroom
    for j in range(problem.columns.num_outputs):
        one = gain[j] * (candidate.upper[j] - candidate.x[j])
        other = gain[j] * (candidate.lower[j] - candidate.x[j])
        up, down = max(one, other), -min(one, other)
        if up > 0:
            i = problem.margins.island[ports.bus[j]]
            by_bus[ports.bus[j]] += up
            headroom[i] += up
            footroom[i] = min(footroom[i], down / up)
    for i in range(problem.grid.islands):
        footroom[i] = footroom[i] * headroom[i] if headroom[i] else 0.0


@compiled
def _widen(ranges: Floats, values: Floats) -> None:
    """Make some ranges, 2 x components, hold the first so many `values`."""
    least, most = ranges[LEAST], ranges[MOST]
    for k in range(len(least)):
        least[k] = min(least[k], values[k])
        most[k] = max(most[k], values[k])
