"""Goes through samples with storage.

Screening holds storage to its schedule. The snapshots that it cannot clear go into one program,
with their neighbours, and that program is widened until its solution is that of the whole sample.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.block import unserved
from pypsa_srpm.dispatch.kernel.dense import assign
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.records import (
    FAILED,
    SOLVED,
    TOO_LARGE,
    UNSHARED,
    Records,
    as_tables,
    new_records,
    record_status,
)
from pypsa_srpm.dispatch.kernel.screen import Trial, new_trial
from pypsa_srpm.dispatch.kernel.sieve import PINNED, Marks, mark_pinned, sift
from pypsa_srpm.dispatch.kernel.sparse.matrix import listed
from pypsa_srpm.dispatch.kernel.sparse.program import (
    FULL,
    INFEASIBLE,
    OPTIMAL,
    restore_basis,
    row_duals,
    save_basis,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import SMALLEST_PIVOT
from pypsa_srpm.dispatch.kernel.storage.fairness import break_ties
from pypsa_srpm.dispatch.kernel.storage.flow_limits import solve_window
from pypsa_srpm.dispatch.kernel.storage.gaps import widen
from pypsa_srpm.dispatch.kernel.storage.greedy import plan_greedily
from pypsa_srpm.dispatch.kernel.storage.records import priced_steps, record_window
from pypsa_srpm.dispatch.kernel.storage.schedule import adopt_window, describe_schedule
from pypsa_srpm.dispatch.kernel.storage.warm_start import warm_start
from pypsa_srpm.dispatch.kernel.storage.window import (
    Window,
    build_window,
    set_costs,
    window_bytes,
)
from pypsa_srpm.dispatch.kernel.timeline import Timeline, start_timeline
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point, flag, integer
from pypsa_srpm.outages.chains import Chains

# What a scan is for: to record samples, or to plan any feasible schedule, or the best one.
RECORD, PLAN_ANY, PLAN_BEST = 0, 1, 2
_MARGIN = 12  # snapshots on each side of a scarce one, in the first program
_GROWTH = 4  # of what each widening adds
_NARROW = 4  # how a window can end, besides the ways in which a solve can


class _Sample(NamedTuple):
    """What the dispatch of one sample keeps at hand."""

    timeline: Timeline
    marks: Marks
    taken: Bools  # the snapshots of the next program
    task: int
    records: Records
    stop: Bools


@entry_point
def scan_with_storage(
    given: Problem,
    chains: Chains,
    samples: Ints,
    factors: Floats,
    pinned: Ints,
    task: int,
    most_bytes: int,
    stop: Bools,
) -> tuple[Floats, Floats, Ints]:
    """As `scan`, for the samples that shed or are pinned. Also counts each program's snapshots.

    Unless the `task` is to RECORD, the one sample's dispatch becomes the schedule. No program
    takes more than `most_bytes`.
    """
    problem = box(given)
    records, trial = new_records(problem), new_trial(problem)
    steps, next_pinned = np.zeros(len(samples), np.int64), integer(0)
    for i in range(len(samples)):
        timeline = start_timeline(chains, samples[i], len(problem.capacity))
        assign(trial.factor, factors[i], len(trial.factor))
        marks = np.zeros(len(problem.weight), np.int8)
        taken = np.zeros(len(problem.weight), np.bool_)
        if task == RECORD:
            sift(problem, timeline, marks, trial, stop)
        else:
            plan_greedily(problem, timeline, trial, stop)
            describe_schedule(problem)
            for t in range(len(marks) if task == PLAN_BEST else 0):
                marks[t] = not problem.schedule.served[t]
        next_pinned = mark_pinned(pinned, next_pinned, samples[i], marks)
        if _take_marked(problem, marks, taken):
            sample = box(_Sample(timeline, marks, taken, task, records, stop))
            steps[i] = _dispatch_sample(problem, sample, most_bytes, trial)
    states, flowgates = as_tables(problem, records)
    return states, flowgates, steps


@compiled
def _take_marked(problem: Problem, marks: Marks, taken: Bools) -> bool:
    """Take all near a snapshot that is marked or likely priced. False if none is marked."""
    end, marked = 0, False
    for t in range(len(marks)):
        taken[t] |= problem.storage.edge[t]
        marked |= marks[t] > 0 or problem.schedule.broken[t]
        if marks[t] or problem.schedule.broken[t] or problem.schedule.priced[t]:
            for near in range(max(t - _MARGIN, end), min(t + _MARGIN + 1, len(marks))):
                taken[near] = True
            end = t + _MARGIN + 1
    return marked


@allocating
def _dispatch_sample(problem: Problem, sample: _Sample, most_bytes: int, trial: Trial) -> int:
    """Returns the number of snapshots in the last program."""
    timeline, stop = sample.timeline, sample.stop
    reach = integer(_GROWTH * _MARGIN)
    snapshots = _snapshots(sample.taken)
    further_rows = integer(64)
    # The window to go on from, if any. numba takes the type of an empty list from its expression.
    last = [build_window(problem, timeline, snapshots, 0 * reach, trial, stop) for _ in range(0)]
    # Each round takes in more snapshots or more rows, so the limit on memory ends this.
    while not stop[0]:
        rows = further_rows + _likely_rows(problem, snapshots)
        if window_bytes(problem, len(snapshots), rows) > most_bytes:
            record_status(problem, timeline.sample, integer(0), integer(TOO_LARGE), sample.records)
            break
        window = build_window(problem, timeline, snapshots, rows, trial, stop)
        if not warm_start(problem, window, last, trial):
            further_rows = 3 * rows
            continue
        status = _solve(problem, window, sample, reach, trial)
        last = [window]
        if status == FULL:
            further_rows = 3 * rows
        elif status == _NARROW:
            snapshots = _snapshots(sample.taken)
            reach = min(_GROWTH * reach, len(sample.taken))
        else:
            if status != OPTIMAL:
                record_status(problem, timeline.sample, integer(0), integer(FAILED), sample.records)
            break
    return len(snapshots)


@allocating
def _snapshots(taken: Bools) -> Ints:
    """The snapshots that are taken, or all once that is most of them."""
    snapshots, count = np.empty(len(taken), np.int64), 0
    for t in range(len(taken)):
        count += taken[t]
    whole, count = 2 * count > len(taken), 0
    for t in range(len(taken)):
        if taken[t] or whole:
            snapshots[count] = t
            count += 1
    return snapshots[:count]


@compiled
def _likely_rows(problem: Problem, snapshots: Ints) -> int:
    """A guess at how many flow limits, and cuts for the tie rules, some snapshots need."""
    rows = len(snapshots) * min(len(problem.flowgates.asset), 1)
    for t in snapshots:
        rows += problem.schedule.priced[t]
        for flowgate in problem.schedule.flowgates[t]:
            rows += 2 * (flowgate >= 0)
    return rows


@allocating
def _solve(problem: Problem, window: Window, sample: _Sample, reach: int, trial: Trial) -> int:
    """Solve a window and record it, or else take the snapshots that it lacks."""
    lp, marks, taken = window.lp, sample.marks, sample.taken
    set_costs(problem, window, flag(False))
    status = solve_window(problem, window, flag(False), trial)
    if status == INFEASIBLE:
        for j in listed(lp.terms):
            window.in_proof[j] = abs(lp.terms.value[j]) > SMALLEST_PIVOT
        return _NARROW if widen(problem, window, np.zeros(len(lp.slack)), reach, taken) else status
    if status != OPTIMAL or not (sample.task != RECORD or _is_wanted(problem, window, marks)):
        return status
    duals = row_duals(lp)
    if sample.task != PLAN_ANY and widen(problem, window, duals, reach, taken):
        return _NARROW
    if sample.task != RECORD:
        adopt_window(problem, window, priced_steps(problem, window, duals, marks))
        return status
    if problem.detailed:
        basis = save_basis(lp)
        status = break_ties(problem, window, duals, marks, trial)
        if status == FULL or widen(problem, window, duals, reach, taken):
            restore_basis(lp, basis)
            return status if status == FULL else _NARROW
    outcome = SOLVED if status == OPTIMAL else UNSHARED
    record_window(problem, window, duals, marks, sample.timeline.sample, outcome, sample.records)
    return OPTIMAL


@compiled
def _is_wanted(problem: Problem, window: Window, marks: Marks) -> bool:
    """Whether the sample sheds, or has a pinned state."""
    total = 0.0
    for s, t in enumerate(window.snapshots):
        total += unserved(problem, window.x[s])
        if marks[t] >= PINNED:
            return True
    return total >= problem.negligible
