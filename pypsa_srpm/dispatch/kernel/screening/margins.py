"""Proves, without a power flow, that a span of snapshots sheds nothing under given outages.

Take the base dispatch. Let each generator that is out lose its output, and let the others of its
island make up for that, and for any further demand, in proportion to their headroom. Links and
storage stay as they are. The flow on a branch is then

    base flow + the island's loss x the flow per loss - Σ PTDF x the MW lost at each bus.

The first two factors depend on the snapshot alone, and `Margins` has their ranges. The MW lost are
at most the capacity that is out, which changes only at an event. So interval arithmetic bounds
every flow in the span. Branch outages enter through their line outage distribution factors.

Most outages are far from any limit. For those it is enough to add up the shares of the room that
they take, each at the limit where its share is largest.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.timeline import Timeline
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.dispatch.kernel.vectors import fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

LEAST, MOST = 0, 1  # the two ends of a range


class Losses(NamedTuple):
    """Ranges, as 2 x components, of what a sample's outages and demand take from the buses."""

    available: Floats  # the share of each asset that these were worked out for
    followed: Ints  # one entry: the number of events that they include
    has_base_demand: bool
    by_island: Floats
    by_branch: Floats  # the same, of each branch's island
    flow_change: Floats  # by branch, before the generators make up for the loss
    flow: Floats  # work space: by branch
    lost_flow: Floats  # and by branch that is out


@allocating
def start_losses(problem: Problem, demand_factor: Floats) -> Losses:
    """The losses of a sample before its first event: only its demand differs from the base's."""
    margins = problem.margins
    branches = len(margins.island_of_branch)
    by_branch = np.zeros((4, 2, branches))
    has_base_demand = flag(True)
    for factor in demand_factor:
        has_base_demand &= factor == 1
    losses = box(
        Losses(
            available=np.empty(len(problem.capacity)),
            followed=np.zeros(1, np.int64),
            has_base_demand=has_base_demand,
            by_island=np.zeros((2, problem.grid.islands)),
            by_branch=by_branch[0],
            flow_change=by_branch[1],
            flow=by_branch[2],
            lost_flow=by_branch[3],
        )
    )
    fill(losses.available, 1.0)
    for load in range(len(margins.demand)):
        if demand_factor[load] != 1:
            one = (demand_factor[load] - 1) * margins.demand[load, LEAST]
            other = (demand_factor[load] - 1) * margins.demand[load, MOST]
            bus = integer(problem.demand.bus[load])
            _add_loss(problem, bus, min(one, other), max(one, other), losses)
    return losses


@compiled
def leaves_room(problem: Problem, available: Floats, span: int) -> bool:
    """Whether a span of the top level surely sheds nothing, on the intact grid at base demand."""
    taken = problem.margins.room_taken[span]
    total = 0.0
    for asset in range(len(taken)):
        if available[asset] < 1:
            total += (1 - available[asset]) * taken[asset]
            if total > 1:
                return False
    return bool(problem.margins.has_room[span])


@compiled
def follow_events(problem: Problem, timeline: Timeline, losses: Losses) -> None:
    """Bring the losses up to date with the events that have been passed."""
    injection = problem.margins.injection
    first = losses.followed[0]
    losses.followed[0] = timeline.passed[0]
    for e in range(first, timeline.passed[0]):
        asset = timeline.asset[timeline.events.chain[e]]
        lost = losses.available[asset] - timeline.available[asset]
        least, most = lost * injection[asset, LEAST], lost * injection[asset, MOST]
        if least or most:
            losses.available[asset] = timeline.available[asset]
            _add_loss(problem, integer(problem.margins.bus[asset]), least, most, losses)


@compiled
def _add_loss(problem: Problem, bus: int, least: float, most: float, losses: Losses) -> None:
    """Add a loss of `least` <= 0 to `most` >= 0 MW at a bus. With both negated, take it back."""
    margins = problem.margins
    island = margins.island[bus]
    losses.by_island[LEAST, island] += least
    losses.by_island[MOST, island] += most
    ptdf, island_of_branch = margins.ptdf[bus], margins.island_of_branch
    fall, rise = losses.flow_change[LEAST], losses.flow_change[MOST]
    for k in range(len(ptdf)):
        forward, backward = max(ptdf[k], 0.0), min(ptdf[k], 0.0)
        fall[k] -= forward * most + backward * least
        rise[k] -= backward * most + forward * least
    least_lost, most_lost = losses.by_branch[LEAST], losses.by_branch[MOST]
    for k in range(len(ptdf)):
        inside = island_of_branch[k] == island
        least_lost[k] += least if inside else 0.0
        most_lost[k] += most if inside else 0.0


@compiled
def within_margins(
    problem: Problem,
    available: Floats,
    topology: Topology,
    factors: Floats,
    span: int,
    losses: Losses,
) -> bool:
    """Whether all snapshots of a span surely shed nothing. The grid must have its usual islands.

    `factors` are the topology's `outage_factors`.
    """
    margins = problem.margins
    enough = True
    for i in range(problem.grid.islands):
        enough &= losses.by_island[MOST, i] <= margins.headroom[span, LEAST, i] + PRIMAL_TOL
        enough &= -losses.by_island[LEAST, i] <= margins.footroom[span, LEAST, i] + PRIMAL_TOL
    for k, asset in enumerate(margins.irreplaceable):
        enough &= available[asset] >= margins.share_needed[span, MOST, k]
    if not enough or not len(problem.flowgates.asset):
        return enough
    _bound_flows(problem, span, losses)
    if len(factors):
        _redistribute(topology, factors, losses)
    low, high = losses.flow[LEAST], losses.flow[MOST]
    lower, upper = margins.rating[LEAST], margins.rating[MOST]
    overloads = 0
    for k in range(len(low)):
        overloads += (low[k] < lower[k]) | (high[k] > upper[k])
    return not overloads and _other_flowgates_hold(problem, topology, span, losses)


@compiled
def _bound_flows(problem: Problem, span: int, losses: Losses) -> None:
    """Write the range of each branch's flow on the intact grid into `losses.flow`."""
    margins = problem.margins
    least_lost, most_lost = losses.by_branch[LEAST], losses.by_branch[MOST]
    least, most = margins.flow_per_loss[span, LEAST], margins.flow_per_loss[span, MOST]
    base, change, flow = margins.flow[span, LEAST], losses.flow_change[LEAST], losses.flow[LEAST]
    for k in range(len(flow)):
        flow[k] = base[k] + change[k] + min(most_lost[k] * least[k], least_lost[k] * most[k])
    base, change, flow = margins.flow[span, MOST], losses.flow_change[MOST], losses.flow[MOST]
    for k in range(len(flow)):
        flow[k] = base[k] + change[k] + max(most_lost[k] * most[k], least_lost[k] * least[k])


@compiled
def _redistribute(topology: Topology, factors: Floats, losses: Losses) -> None:
    """Move the flows of the branches that are out onto the others."""
    low, high = losses.flow[LEAST], losses.flow[MOST]
    for i, lost in enumerate(topology.removed):
        losses.lost_flow[LEAST, i], losses.lost_flow[MOST, i] = low[lost], high[lost]
    for i in range(len(factors)):
        least, most = losses.lost_flow[LEAST, i], losses.lost_flow[MOST, i]
        factor = factors[i]
        for k in range(len(low)):
            low[k] += min(factor[k] * least, factor[k] * most)
            high[k] += max(factor[k] * least, factor[k] * most)
    for lost in topology.removed:
        low[lost] = high[lost] = 0.0


@compiled
def _other_flowgates_hold(problem: Problem, topology: Topology, span: int, losses: Losses) -> bool:
    """Whether the flowgates hold that are sums, follow a contingency, or have varying limits."""
    margins, flowgates = problem.margins, problem.flowgates
    flow = losses.flow
    for other, g in enumerate(margins.others):
        low = high = 0.0
        if other < margins.link_flow.shape[2]:
            low, high = margins.link_flow[span, LEAST, other], margins.link_flow[span, MOST, other]
        for term in range(flowgates.start[g], flowgates.start[g + 1]):
            k, weight = flowgates.branch[term], flowgates.weight[term]
            low += min(weight * flow[LEAST, k], weight * flow[MOST, k])
            high += max(weight * flow[LEAST, k], weight * flow[MOST, k])
        lost = flowgates.outage[g]
        if lost >= 0:
            lodf = topology.lodf[integer(g) - flowgates.first_contingent]
            if np.isnan(lodf):
                low = high = 0.0
            else:
                low += min(lodf * flow[LEAST, lost], lodf * flow[MOST, lost])
                high += max(lodf * flow[LEAST, lost], lodf * flow[MOST, lost])
        limit = flowgates.limit[g]
        lower, upper = flowgates.lower[0, limit], flowgates.upper[0, limit]
        if len(margins.lower_limit):
            lower = margins.lower_limit[span, MOST, limit]
            upper = margins.upper_limit[span, LEAST, limit]
        size = problem.capacity[flowgates.asset[g]]
        if low < lower * size - PRIMAL_TOL or high > upper * size + PRIMAL_TOL:
            return False
    return True
