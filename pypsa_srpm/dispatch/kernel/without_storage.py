"""Dispatches samples in which each state stands alone: screen, solve, break ties, record."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate, new_candidate
from pypsa_srpm.dispatch.kernel.dense.simplex import restrict_to_optima
from pypsa_srpm.dispatch.kernel.problem import Problem, Ties, unserved
from pypsa_srpm.dispatch.kernel.records import (
    FAILED,
    REQUESTED,
    REQUESTED_AS_PRICED,
    Reasons,
    Records,
    as_tables,
    mark_requested,
    new_records,
    next_with_reason,
    record_status,
)
from pypsa_srpm.dispatch.kernel.screening.sample import screen_sample
from pypsa_srpm.dispatch.kernel.state.dispatch_ties import break_dispatch_ties
from pypsa_srpm.dispatch.kernel.state.price_ties import find_prices
from pypsa_srpm.dispatch.kernel.state.program import (
    Basis,
    StateProgram,
    build_state,
    optimal_basis,
    record_solution,
    solve_state,
    take_over_basis,
)
from pypsa_srpm.dispatch.kernel.timeline import Timeline, seek, start_timeline
from pypsa_srpm.dispatch.kernel.topology import find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, entry_point, integer
from pypsa_srpm.outages.chains import Chains


@entry_point
def dispatch_without_storage(
    unboxed: Problem,
    chains: Chains,
    samples: Ints,
    demand_factors: Floats,
    requested: Ints,
    stop: Bools,
) -> tuple[Floats, Floats]:
    """Dispatch the states in `samples` that shed, or else those that are `requested`.

    `demand_factors` is samples x loads. Each row of `requested`, sorted by sample, is a sample, a
    snapshot, and whether the state counts as priced. Another thread ends the work by setting
    `stop[0]`. Returns the tables of `records`.

    Every sample starts afresh, so its rows do not depend on the samples before it.
    """
    problem = box(unboxed)
    records = new_records(problem)
    candidate = new_candidate(problem)
    next_requested = integer(0)
    for i in range(len(samples)):
        timeline = start_timeline(chains, samples[i], len(problem.capacity))
        assign(candidate.demand_factor, demand_factors[i], len(candidate.demand_factor))
        reasons = np.zeros(len(problem.weight), np.int8)
        # Where there is storage, though unbuilt, a requested state stands for its whole sample.
        if len(problem.storage.asset) or not len(requested):
            screen_sample(problem, timeline, reasons, candidate, stop)
        next_requested = mark_requested(requested, next_requested, samples[i], reasons)
        _dispatch_sample(problem, timeline, reasons, candidate, records, stop)
    return as_tables(problem, records)


@allocating
def _dispatch_sample(
    problem: Problem,
    timeline: Timeline,
    reasons: Reasons,
    candidate: Candidate,
    records: Records,
    stop: Bools,
) -> None:
    """Dispatch the snapshots that have a reason, each starting from the solution before it."""
    sample = timeline.sample
    guess = np.zeros(len(candidate.x))
    basis = no_basis = Basis(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    t = next_with_reason(reasons, integer(0))
    while t < len(reasons) and not stop[0]:
        seek(timeline, t, problem.grid.first_asset)
        topology = find_topology(problem, timeline.available, candidate.topologies)
        state = build_state(problem, timeline.available, topology, t, guess, candidate)
        is_warm = len(basis.flowgates) > 0
        if is_warm:
            take_over_basis(problem, state, basis, candidate)
        solved = solve_state(problem, state, candidate)
        basis = optimal_basis(state)
        if solved and _finish_state(problem, state, sample, reasons[t], candidate, records):
            assign(guess, state.lp.x, problem.columns.num_operating)
        else:
            basis = no_basis
            if is_warm:
                continue  # with the same state, afresh
            record_status(problem, sample, t, integer(FAILED), records)
        t = next_with_reason(reasons, t + 1)


@allocating
def _finish_state(
    problem: Problem,
    state: StateProgram,
    sample: int,
    reason: int,
    candidate: Candidate,
    records: Records,
) -> bool:
    """Price a solved state. If it is wanted, break ties and record it. False on failure."""
    wanted = reason >= REQUESTED or unserved(problem, state.lp.x) >= problem.negligible
    break_ties = wanted and problem.detailed
    status = find_prices(problem, state, break_ties and problem.ties >= Ties.PRICES, candidate)
    if status == FAILED:
        return False
    tied = restrict_to_optima(state.lp) and break_ties
    if tied and not break_dispatch_ties(problem, state, reason == REQUESTED_AS_PRICED, candidate):
        return False
    if wanted:
        record_solution(problem, state, sample, status, records)
    return True
