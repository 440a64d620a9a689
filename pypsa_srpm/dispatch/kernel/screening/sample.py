"""Screens a sample from event to event, with any storage on its schedule."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.records import NOT_CLEARED, Reasons
from pypsa_srpm.dispatch.kernel.screening.margins import (
    Losses,
    follow_events,
    leaves_room,
    start_losses,
    within_margins,
)
from pypsa_srpm.dispatch.kernel.screening.proofs import Guesses, new_guesses, serves_load
from pypsa_srpm.dispatch.kernel.timeline import (
    NO_FAILURE,
    TOPOLOGY_CHANGED,
    Timeline,
    next_event,
    seek,
)
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology, outage_factors
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer


class _Screening(NamedTuple):
    """The state of a pass over one sample."""

    timeline: Timeline
    losses: Losses
    guesses: Guesses
    reasons: Reasons
    stop: Bools


@allocating
def screen_sample(
    problem: Problem, timeline: Timeline, reasons: Reasons, candidate: Candidate, stop: Bools
) -> None:
    """Write NOT_CLEARED into `reasons` for the snapshots that may shed. The timeline is new."""
    losses = start_losses(problem, candidate.demand_factor)
    screening = box(_Screening(timeline, losses, new_guesses(problem), reasons, stop))
    no_factors = np.empty((0, 0))
    t = integer(0)
    seek(timeline, t, problem.grid.first_asset)
    while t < len(reasons) and not stop[0]:
        topology = find_topology(problem, timeline.available, candidate.topologies)
        factors = no_factors
        if len(problem.margins.first_span) and len(topology.removed):
            factors = outage_factors(problem.grid, topology)
        t = _screen_topology(problem, topology, factors, t, screening, candidate)


@compiled
def _screen_topology(
    problem: Problem,
    topology: Topology,
    factors: Floats,
    t: int,
    screening: _Screening,
    candidate: Candidate,
) -> int:
    """Screen from `t` until a branch fails or is repaired, and return that snapshot.

    The span that is tried grows after a proof, and shrinks after a failure. Where even the
    shortest has no proof, each of its snapshots is screened alone.
    """
    margins = problem.margins
    available = screening.timeline.available
    horizon = len(screening.reasons)
    levels = len(margins.first_span) * (topology.islands == problem.grid.islands)
    level = max(levels - 1, 0)
    longest = margins.shortest_span + level
    is_intact = levels > 0 and len(topology.removed) == 0
    adds_shares = is_intact and len(margins.has_room) > 0 and screening.losses.has_base_demand
    cleared_until = t
    change = integer(NO_FAILURE)
    while t < horizon and change != TOPOLOGY_CHANGED and not screening.stop[0]:
        end = next_event(screening.timeline, horizon)
        t = max(t, cleared_until)
        while t < end and adds_shares and leaves_room(problem, available, t >> longest):
            t = cleared_until = ((t >> longest) + 1) << longest
        if t < end and levels:
            follow_events(problem, screening.timeline, screening.losses)
        while t < end and not screening.stop[0]:
            size = margins.shortest_span + level
            span_end = ((t >> size) + 1) << size
            if levels and within_margins(
                problem,
                available,
                topology,
                factors,
                margins.first_span[level] + (t >> size),
                screening.losses,
            ):
                t = cleared_until = span_end
                level += t < end and level + 1 < levels
            elif level:
                level -= 1
            else:
                for s in range(t, min(span_end, end)):
                    if not serves_load(
                        problem, available, topology, s, screening.guesses, candidate
                    ):
                        screening.reasons[s] = NOT_CLEARED
                t = span_end
        t = end
        change = seek(screening.timeline, t, problem.grid.first_asset)
        if change != NO_FAILURE:  # a proof outlasts a repair
            cleared_until = t
    return t
