"""Screens a sample from event to event, with any storage on its schedule."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import (
    Candidate,
    balance,
    count_overloads,
    follow_schedule,
)
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.records import NOT_CLEARED, Reasons
from pypsa_srpm.dispatch.kernel.screening.proofs import (
    guess_serves_load,
    program_serves_load,
    reserve_covers_outages,
)
from pypsa_srpm.dispatch.kernel.screening.scaling import (
    bound_residual_flows,
    meets_varying_bounds,
    scaling_range,
)
from pypsa_srpm.dispatch.kernel.timeline import (
    NO_FAILURE,
    TOPOLOGY_CHANGED,
    Timeline,
    next_event,
    seek,
)
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

# How a state is cleared, if it is. Only a dispatch that the candidate holds can be scaled.
_NO_PROOF, _BY_PROGRAM, _BY_CANDIDATE = 0, 1, 2
# The fields of `_Screening.guesses`. Guess 0 is pro rata, and guess 1 the last program's solution.
_COUNT, _FIRST = 0, 1


class _Screening(NamedTuple):
    """The state of a pass over one sample."""

    reasons: Reasons
    stop: Bools
    guesses: Ints  # how many there are to try, and which to try first: the last that worked
    last_solution: Floats  # of a program
    last_proof: Floats  # the dispatch that is scaled to other snapshots
    shift_flow: Floats  # by flowgate, in the topology at hand
    residual_flow: Floats  # a bound on it, likewise


@allocating
def screen_sample(
    problem: Problem, timeline: Timeline, reasons: Reasons, candidate: Candidate, stop: Bools
) -> None:
    """Write NOT_CLEARED into `reasons` for the snapshots that may shed."""
    screening = box(
        _Screening(
            reasons=reasons,
            stop=stop,
            guesses=np.zeros(2, np.int64),
            last_solution=np.zeros(len(candidate.x)),
            last_proof=np.zeros(len(candidate.x)),
            shift_flow=np.zeros(len(candidate.flow)),
            residual_flow=np.zeros(len(candidate.flow)),
        )
    )
    screening.guesses[_COUNT] = 1
    factor = candidate.demand_factor[0]
    demand_scales = problem.scaling.possible
    for other in candidate.demand_factor:
        demand_scales &= other == factor
    t = integer(0)
    seek(timeline, t, problem.grid.first_asset)
    while t < len(reasons) and not stop[0]:
        topology = find_topology(problem, timeline.available)
        scalable = demand_scales and topology.islands == problem.scaling.islands
        if scalable:
            work = candidate.branch_flow
            bound_residual_flows(problem, topology, factor, work, screening.residual_flow)
        if scalable and len(problem.grid.phase_shifters):
            fill(candidate.injection, 0.0)
            count_overloads(problem, topology, t, candidate.zeros, candidate)
            assign(screening.shift_flow, candidate.flow, len(candidate.flow))
        t = _screen_topology(problem, timeline, topology, t, scalable, screening, candidate)


@compiled
def _screen_topology(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    start: int,
    scalable: bool,
    screening: _Screening,
    candidate: Candidate,
) -> int:
    """Screen from `start` until a branch fails or is repaired, and return that snapshot."""
    demand = problem.demand.total
    available = timeline.available
    static_bounds = len(problem.scaling.varying) == 0
    storage_active = problem.schedule.active
    has_schedule = len(storage_active) > 0
    intact = topology.islands == problem.scaling.islands and len(topology.removed) == 0
    use_reserve = intact and len(problem.schedule.reserve) > 0
    # The last proof was for the demand `proven`, and scales to any from `low` to `high`.
    proven = 1.0
    low, high = np.inf, 0.0
    change = integer(NO_FAILURE)
    while start < len(demand) and change != TOPOLOGY_CHANGED and not screening.stop[0]:
        end = next_event(timeline, len(demand))

        # Screen the snapshots that follow the schedule, and find the peak of the others.
        peak = start
        lowest, highest = np.inf, -np.inf
        for t in range(start, end):
            if has_schedule and (storage_active[t] or not scalable):
                if not (use_reserve and reserve_covers_outages(problem, available, t, candidate)):
                    _screen_on_schedule(problem, available, topology, t, screening, candidate)
                continue
            peak = t if demand[t] > highest else peak
            lowest, highest = min(lowest, demand[t]), max(highest, demand[t])

        # The peak goes first: it is the hardest state, and its proof mostly scales to the rest.
        for turn in range(start - 1, end):
            all_cleared = highest < lowest or (static_bounds and low <= lowest and highest <= high)
            if all_cleared or screening.stop[0]:
                break
            t = peak if turn < start else turn
            if turn == peak or (has_schedule and storage_active[t]):
                continue
            if low <= demand[t] <= high and (
                static_bounds
                or meets_varying_bounds(
                    problem, available, t, demand[t] / proven, screening.last_proof
                )
            ):
                continue
            proof = _screen_state(problem, available, topology, t, screening, candidate)
            if proof == _BY_CANDIDATE and scalable:
                low, high = scaling_range(
                    problem, screening.shift_flow, screening.residual_flow, candidate
                )
                proven = demand[t]
                low, high = low * proven, high * proven
                assign(screening.last_proof, candidate.x, problem.columns.num_operating)

        start = end
        change = seek(timeline, start, problem.grid.first_asset)
        # A proof outlasts a repair, unless that brings back a unit which must run.
        if change != NO_FAILURE or problem.scaling.has_must_run:
            low, high = np.inf, 0.0
    return start


@compiled
def _screen_on_schedule(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    screening: _Screening,
    candidate: Candidate,
) -> None:
    """Fix storage at its schedule. Try the schedule's own dispatch, and then any other."""
    if not follow_schedule(problem, available, t, candidate) or screening.stop[0]:
        screening.reasons[t] = NOT_CLEARED
    elif not guess_serves_load(problem, available, topology, t, problem.schedule.x[t], candidate):
        _screen_state(problem, available, topology, t, screening, candidate)
    for j in problem.storage.powers:
        candidate.storage_power[j] = 0.0


@compiled
def _screen_state(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    screening: _Screening,
    candidate: Candidate,
) -> int:
    """Try the guesses, and then the state's program. Marks the state if there is no proof."""
    guesses = screening.guesses
    for attempt in range(guesses[_COUNT]):
        which = (guesses[_FIRST] + attempt) % 2
        guess = screening.last_solution if which else candidate.zeros
        if balance(problem, available, topology, t, guess, candidate):
            if not count_overloads(problem, topology, t, candidate.x, candidate):
                guesses[_FIRST] = which
                return _BY_CANDIDATE
        elif problem.columns.num_operating == problem.columns.num_outputs:
            screening.reasons[t] = NOT_CLEARED  # no link could make up what an island lacks
            return _NO_PROOF
    guesses[_COUNT] = 2
    guesses[_FIRST] = 1
    if not program_serves_load(problem, available, topology, t, screening.last_solution, candidate):
        screening.reasons[t] = NOT_CLEARED
        return _NO_PROOF
    if guess_serves_load(problem, available, topology, t, screening.last_solution, candidate):
        return _BY_CANDIDATE
    return _BY_PROGRAM
