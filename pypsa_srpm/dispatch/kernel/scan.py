"""Goes through samples without storage, and dispatches only the states that no proof clears."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.block import Block, build_block, solve_block, unserved
from pypsa_srpm.dispatch.kernel.dense import assign
from pypsa_srpm.dispatch.kernel.fairness import keep_optimal, share_fairly
from pypsa_srpm.dispatch.kernel.prices import settle_prices
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.records import (
    FAILED,
    Records,
    as_tables,
    new_records,
    record_block,
    record_status,
)
from pypsa_srpm.dispatch.kernel.screen import Trial, new_trial
from pypsa_srpm.dispatch.kernel.sieve import PINNED, PRICED, Marks, mark_pinned, sift
from pypsa_srpm.dispatch.kernel.timeline import REWIRED, Timeline, seek, start_timeline
from pypsa_srpm.dispatch.kernel.topology import find_topology
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, entry_point, integer
from pypsa_srpm.outages.chains import Chains


@entry_point
def scan(
    given: Problem, chains: Chains, samples: Ints, factors: Floats, pinned: Ints, stop: Bools
) -> tuple[Floats, Floats]:
    """The rows of the states in `samples` that shed, or of those that are `pinned`.

    `factors` scale each sample's demand. Each row of `pinned`, sorted by sample, is a sample, a
    snapshot, and whether the state has a price. Every sample starts afresh, so its rows do not
    depend on what is scanned with it.
    """
    problem = box(given)
    records, trial = new_records(problem), new_trial(problem)
    next_pinned = integer(0)
    for i in range(len(samples)):
        timeline = start_timeline(chains, samples[i], len(problem.capacity))
        assign(trial.factor, factors[i], len(trial.factor))
        marks = np.zeros(len(problem.weight), np.int8)
        # Where storage is only unbuilt, a pinned state stands for its whole sample.
        if len(problem.storage.asset) or not len(pinned):
            sift(problem, timeline, marks, trial, stop)
        next_pinned = mark_pinned(pinned, next_pinned, samples[i], marks)
        _dispatch_sample(problem, timeline, marks, trial, records, stop)
    return as_tables(problem, records)


@allocating
def _dispatch_sample(
    problem: Problem, timeline: Timeline, marks: Marks, trial: Trial, records: Records, stop: Bools
) -> None:
    pattern, topologies = np.zeros(len(trial.x)), [find_topology(problem, timeline.share)]
    for t in range(len(marks)):
        if not marks[t] or stop[0]:
            continue
        if seek(timeline, t, problem.wiring.first_asset) == REWIRED:
            topologies[0] = find_topology(problem, timeline.share)
        block = build_block(problem, timeline.share, topologies[0], t, pattern, trial)
        if _dispatch(problem, block, timeline.sample, marks[t], trial, records):
            assign(pattern, block.lp.x, problem.columns.operating)
        else:
            record_status(problem, timeline.sample, t, integer(FAILED), records)


@allocating
def _dispatch(
    problem: Problem, block: Block, sample: int, mark: int, trial: Trial, records: Records
) -> bool:
    """Solve a state, break its ties, and record it if it sheds or is pinned. False on failure."""
    if not solve_block(problem, block, trial):
        return False
    wanted = mark >= PINNED or unserved(problem, block.lp.x) >= problem.negligible
    status = settle_prices(problem, block, wanted and problem.detailed, trial)
    if status == FAILED:
        return False
    tied = keep_optimal(block.lp) and wanted and problem.detailed
    if tied and not share_fairly(problem, block, mark == PRICED, trial):
        return False
    if wanted:
        record_block(problem, block, sample, status, records)
    return True
