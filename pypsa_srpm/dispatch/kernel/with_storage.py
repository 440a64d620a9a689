"""Dispatches samples whose snapshots storage ties together.

Screening holds storage to its schedule. The snapshots that it cannot clear go into one program, a
window, with their neighbours. Column generation then adds snapshots to the window until its
solution is optimal for the whole sample.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import Candidate, new_candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, Ties, unserved
from pypsa_srpm.dispatch.kernel.records import (
    FAILED,
    REQUESTED,
    SOLVED,
    TOO_LARGE,
    UNBROKEN_TIE,
    Reasons,
    Records,
    as_tables,
    mark_requested,
    new_records,
    record_status,
)
from pypsa_srpm.dispatch.kernel.screening.sample import screen_sample
from pypsa_srpm.dispatch.kernel.sparse.matrix import nonzeros
from pypsa_srpm.dispatch.kernel.sparse.program import (
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    OUT_OF_ROOM,
    ROWS,
    restore_basis,
    row_duals,
    save_basis,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import restart
from pypsa_srpm.dispatch.kernel.storage.building import build_window, window_bytes
from pypsa_srpm.dispatch.kernel.storage.column_generation import include_improving
from pypsa_srpm.dispatch.kernel.storage.dispatch_ties import (
    share_locally,
    share_output,
    share_shedding,
    shed_late,
)
from pypsa_srpm.dispatch.kernel.storage.flowgates import add_flowgates, solve_window
from pypsa_srpm.dispatch.kernel.storage.greedy import plan_greedily
from pypsa_srpm.dispatch.kernel.storage.price_ties import break_price_ties
from pypsa_srpm.dispatch.kernel.storage.records import priced_steps, record_window
from pypsa_srpm.dispatch.kernel.storage.schedule import derive_from_schedule, schedule_from_window
from pypsa_srpm.dispatch.kernel.storage.warm_start import warm_start
from pypsa_srpm.dispatch.kernel.storage.window import Window, set_costs
from pypsa_srpm.dispatch.kernel.timeline import Timeline, start_timeline
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, PIVOT_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point, flag, integer
from pypsa_srpm.outages.chains import Chains

# The purpose of a call: to record samples, or to plan a feasible schedule, or the optimal one.
RECORD, PLAN_FEASIBLE, PLAN_OPTIMAL = 0, 1, 2
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 12
_GROWTH = 4  # of the number of snapshots that a round of column generation may add
_NEEDS_SNAPSHOTS = 4  # a window's status, besides those of `sparse.program`


class _Sample(NamedTuple):
    """The state of the dispatch of one sample."""

    timeline: Timeline
    reasons: Reasons
    included: Bools  # the snapshots of the next window
    purpose: int
    records: Records
    stop: Bools


@entry_point
def dispatch_with_storage(
    unboxed: Problem,
    chains: Chains,
    samples: Ints,
    demand_factors: Floats,
    requested: Ints,
    purpose: int,
    most_bytes: int,
    stop: Bools,
) -> tuple[Floats, Floats, Ints]:
    """Dispatch the samples that shed or have a requested state, as `dispatch_without_storage` does.

    Also returns the number of snapshots in each sample's last window. None takes more than
    `most_bytes`. Unless the `purpose` is to RECORD, the one sample's dispatch becomes the schedule.
    """
    problem = box(unboxed)
    records = new_records(problem)
    candidate = new_candidate(problem)
    window_size = np.zeros(len(samples), np.int64)
    next_requested = integer(0)
    for i in range(len(samples)):
        timeline = start_timeline(chains, samples[i], len(problem.capacity))
        assign(candidate.demand_factor, demand_factors[i], len(candidate.demand_factor))
        reasons = np.zeros(len(problem.weight), np.int8)
        if purpose == RECORD:
            screen_sample(problem, timeline, reasons, candidate, stop)
        else:
            plan_greedily(problem, timeline, candidate, stop)
            derive_from_schedule(problem)
        if purpose == PLAN_OPTIMAL:
            for t in range(len(reasons)):
                reasons[t] = not problem.schedule.served[t]
        next_requested = mark_requested(requested, next_requested, samples[i], reasons)
        included = np.zeros(len(problem.weight), np.bool_)
        if _choose_first_window(problem, reasons, included):
            sample = box(_Sample(timeline, reasons, included, purpose, records, stop))
            window_size[i] = _dispatch_sample(problem, sample, most_bytes, candidate)
    states, flowgates = as_tables(problem, records)
    return states, flowgates, window_size


@compiled
def _neighbours(problem: Problem) -> int:
    """How many snapshots on each side of one that is not cleared go into the first window.

    Each reservoir makes a second window both likelier and dearer.
    """
    return min(_FEWEST_NEIGHBOURS + len(problem.storage.asset), _MOST_NEIGHBOURS)


@compiled
def _choose_first_window(problem: Problem, reasons: Reasons, included: Bools) -> bool:
    """Include the snapshots that need a program or are likely priced, with their neighbours.

    Returns False if none needs a program.
    """
    neighbours = _neighbours(problem)
    any_needed = False
    end = 0
    for t in range(len(reasons)):
        included[t] |= problem.storage.bounds_period[t]
        needed = reasons[t] > 0 or problem.schedule.violated[t]
        any_needed |= needed
        if needed or problem.schedule.priced[t]:
            for near in range(max(t - neighbours, end), min(t + neighbours + 1, len(reasons))):
                included[near] = True
            end = t + neighbours + 1
    return any_needed


@allocating
def _dispatch_sample(
    problem: Problem, sample: _Sample, most_bytes: int, candidate: Candidate
) -> int:
    """Solve ever larger windows until one is optimal. Returns the number of its snapshots."""
    timeline = sample.timeline
    stop = sample.stop
    snapshots = _window_snapshots(sample.included)
    most_added = 2 * _neighbours(problem)
    spare_rows = integer(64)
    # The window to go on from, if any. numba takes the type of an empty list from its expression.
    earlier = [
        build_window(problem, timeline, snapshots, spare_rows, candidate, stop) for _ in range(0)
    ]
    # Each round takes in more snapshots or more rows, so the limit on memory ends this.
    while not stop[0]:
        rows = spare_rows + _likely_rows(problem, snapshots)
        if window_bytes(problem, len(snapshots), rows) > most_bytes:
            record_status(problem, timeline.sample, integer(0), integer(TOO_LARGE), sample.records)
            break
        window = build_window(problem, timeline, snapshots, rows, candidate, stop)
        if not warm_start(problem, window, earlier, candidate):
            spare_rows = 3 * rows
            continue
        status = _dispatch_window(problem, window, sample, most_added, candidate)
        earlier = [window]
        if status == OUT_OF_ROOM:
            spare_rows = 3 * rows
        elif status == _NEEDS_SNAPSHOTS:
            snapshots = _window_snapshots(sample.included)
            most_added = min(_GROWTH * most_added, len(sample.included))
        else:
            if status != OPTIMAL:
                record_status(problem, timeline.sample, integer(0), integer(FAILED), sample.records)
            break
    return len(snapshots)


@allocating
def _window_snapshots(included: Bools) -> Ints:
    """The snapshots that are included, or all once that is most of them."""
    count = 0
    for t in range(len(included)):
        count += included[t]
    take_all = 2 * count > len(included)
    snapshots = np.empty(len(included), np.int64)
    count = 0
    for t in range(len(included)):
        if included[t] or take_all:
            snapshots[count] = t
            count += 1
    return snapshots[:count]


@compiled
def _likely_rows(problem: Problem, snapshots: Ints) -> int:
    """A guess at how many rows some snapshots need for flowgates, and for the tie rules' cuts."""
    rows = len(snapshots) * min(len(problem.flowgates.asset), 1)
    for t in snapshots:
        rows += problem.schedule.priced[t]
        for g in problem.schedule.flowgates[t]:
            rows += 2 * (g >= 0)
    return rows


@allocating
def _dispatch_window(
    problem: Problem, window: Window, sample: _Sample, most_added: int, candidate: Candidate
) -> int:
    """Solve a window and record it, or include the snapshots that it lacks. Returns a status."""
    lp = window.lp
    reasons = sample.reasons
    included = sample.included
    set_costs(problem, window, flag(False))
    status = solve_window(problem, window, flag(False), candidate)
    if status == INFEASIBLE:
        for j in nonzeros(lp.terms):
            window.in_certificate[j] = abs(lp.terms.value[j]) > PIVOT_TOL
        grown = include_improving(problem, window, np.zeros(len(lp.slack)), most_added, included)
        return _NEEDS_SNAPSHOTS if grown else status
    planning = sample.purpose != RECORD
    if status != OPTIMAL or not (planning or _sheds_or_is_requested(problem, window, reasons)):
        return status
    duals = row_duals(lp)
    must_be_optimal = sample.purpose != PLAN_FEASIBLE
    if must_be_optimal and include_improving(problem, window, duals, most_added, included):
        return _NEEDS_SNAPSHOTS
    if planning:
        schedule_from_window(problem, window, priced_steps(problem, window, duals, reasons))
        return status
    if problem.detailed:
        basis = save_basis(lp)
        status = _break_ties(problem, window, duals, reasons, candidate)
        # The tie rules, too, could do better with snapshots that are skipped.
        if status == OUT_OF_ROOM or include_improving(problem, window, duals, most_added, included):
            restore_basis(lp, basis)
            return status if status == OUT_OF_ROOM else _NEEDS_SNAPSHOTS
    outcome = SOLVED if status == OPTIMAL else UNBROKEN_TIE
    record_window(problem, window, duals, reasons, sample.timeline.sample, outcome, sample.records)
    return OPTIMAL


@compiled
def _sheds_or_is_requested(problem: Problem, window: Window, reasons: Reasons) -> bool:
    total = 0.0
    for s, t in enumerate(window.snapshots):
        total += unserved(problem, window.x[s])
        if reasons[t] >= REQUESTED:
            return True
    return total >= problem.negligible


@allocating
def _break_ties(
    problem: Problem, window: Window, duals: Floats, reasons: Reasons, candidate: Candidate
) -> int:
    """Apply the tie rules to the `duals` of a solved window, and then to its dispatch."""
    all_broken = True
    if problem.ties >= Ties.PRICES:
        if not _add_binding_flowgates(problem, window, duals, reasons, candidate):
            return OUT_OF_ROOM
        assign(duals, row_duals(window.lp), len(duals))
        all_broken = break_price_ties(window, duals)
    status = shed_late(problem, window, candidate)
    if status == OPTIMAL and problem.zones.number:
        status = share_locally(problem, window, candidate)
        if status == GAVE_UP:
            status, all_broken = OPTIMAL, False
    if status == OPTIMAL:
        status = share_shedding(problem, window, candidate)
    if status == OPTIMAL and problem.ties >= Ties.OUTPUT:
        priced = priced_steps(problem, window, duals, reasons)
        status = share_output(problem, window, priced, candidate)
    return GAVE_UP if status == OPTIMAL and not all_broken else status


@allocating
def _add_binding_flowgates(
    problem: Problem, window: Window, duals: Floats, reasons: Reasons, candidate: Candidate
) -> bool:
    """Give a row to each flowgate that binds in a priced step, as it could share in the prices.

    False if they do not fit.
    """
    if not len(problem.flowgates.asset):
        return True
    rows = window.lp.counts[ROWS]
    priced = priced_steps(problem, window, duals, reasons)
    for s, t in enumerate(window.snapshots):
        wanted = priced[s] or reasons[t] >= REQUESTED
        topology = window.topologies[s]
        if wanted and not add_flowgates(problem, window, topology, s, -BINDING_TOL, candidate):
            return False
    return bool(window.lp.counts[ROWS] == rows or restart(window.lp) != OUT_OF_ROOM)
