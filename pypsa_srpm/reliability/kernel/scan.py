"""Goes through whole samples, and dispatches only the snapshots that no proof clears."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled, entry_point, integer
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.reliability.kernel.block import Block, build_block, solve_block, unserved
from pypsa_srpm.reliability.kernel.bridge import bridge
from pypsa_srpm.reliability.kernel.carry import Carry, block_end, find_carry, no_carry
from pypsa_srpm.reliability.kernel.dense import assign
from pypsa_srpm.reliability.kernel.fairness import fill_reservoirs, keep_optimal, share_fairly
from pypsa_srpm.reliability.kernel.prices import FAILED, settle_prices
from pypsa_srpm.reliability.kernel.problem import Problem
from pypsa_srpm.reliability.kernel.records import (
    GATE_FIELDS,
    Records,
    defer,
    record_block,
    roll_back,
    row_width,
    stack,
)
from pypsa_srpm.reliability.kernel.screen import Trial, new_trial
from pypsa_srpm.reliability.kernel.sieve import sift
from pypsa_srpm.reliability.kernel.timeline import Timeline, start_timeline
from pypsa_srpm.reliability.kernel.topology import find_topology

# Entries of a block's tableau, beyond which a sparse solver is the quicker.
_MOST_CELLS = 10_000_000


@entry_point
def scan(
    given: Problem, chains: Chains, samples: Ints, factors: Floats, pinned: Ints, stop: Bools
) -> tuple[Floats, Floats]:
    """The rows of the blocks in `samples` that shed, or if states are `pinned`, of their blocks.

    `factors` scale each sample's demand. Each row of `pinned`, sorted by sample, is a sample, a
    snapshot, and whether the state has a price. Every sample starts afresh, so its rows do not
    depend on what is scanned with it.
    """
    problem, records = box(given), box(Records([np.empty(0)][:0], [np.empty(0)][:0]))
    trial, p, chained = new_trial(problem), 0, len(problem.storage.asset) > 0
    for i in range(len(samples)):
        timeline = start_timeline(chains, samples[i], len(problem.capacity))
        assign(trial.factor, factors[i], len(trial.factor))
        marks = np.zeros((2, len(problem.weight)), np.bool_)
        scarce, priced = marks[0], marks[1]
        if chained or not len(pinned):
            sift(problem, timeline, scarce, trial, stop)
        while p < len(pinned) and pinned[p, 0] == samples[i]:
            scarce[pinned[p, 1]], priced[pinned[p, 1]] = True, pinned[p, 2]
            p += 1
        if chained:
            _mark_restless(problem, scarce)
        _dispatch_sample(problem, timeline, scarce, priced, len(pinned) > 0, trial, records, stop)
    return stack(records.states, row_width(problem)), stack(records.gates, GATE_FIELDS)


@compiled
def _mark_restless(problem: Problem, scarce: Bools) -> None:
    """Add the snapshots in which a reservoir cannot rest, and then the end of every period."""
    needed, restless, closes = False, problem.storage.restless, problem.storage.closes_period
    for t in range(len(scarce)):
        scarce[t] |= restless[t]
        needed |= scarce[t]
    for t in range(len(scarce) if needed else 0):
        scarce[t] |= closes[t]


@allocating
def _marked(scarce: Bools) -> Ints:
    snapshots, count = np.empty(len(scarce), np.int64), 0
    for t in range(len(scarce)):
        if scarce[t]:
            snapshots[count] = t
            count += 1
    return snapshots[:count]


@allocating
def _dispatch_sample(
    problem: Problem,
    timeline: Timeline,
    scarce: Bools,
    priced: Bools,
    pinned: bool,
    trial: Trial,
    records: Records,
    stop: Bools,
) -> None:
    """Dispatch the scarce snapshots, taking in more until reservoirs can cross every gap."""
    reservoirs, width = len(problem.storage.asset), len(trial.x)
    states, gates, pattern = len(records.states), len(records.gates), np.zeros(width)
    while not stop[0]:
        snapshots = _marked(scarce)
        carry = find_carry(problem, timeline, snapshots) if reservoirs else no_carry(snapshots)
        levels, starts = np.empty(carry.source.shape), np.empty(carry.source.shape)
        end = integer(0)
        while end < len(snapshots) and not stop[0]:
            first, end = end, block_end(carry, end)
            status = integer(FAILED)
            if not reservoirs or (end - first) ** 2 * width * (1 + reservoirs) <= _MOST_CELLS:
                topology = find_topology(problem, timeline.share)
                block = build_block(problem, timeline, topology, carry, first, end, pattern, trial)
                status = _settle(problem, block, timeline.sample, priced, pinned, trial, records)
                if status != FAILED:
                    assign(pattern, block.lp.x, problem.columns.operating)
                    _read_levels(problem, block, first, levels, starts)
            if status == FAILED:
                if reservoirs:
                    roll_back(records, states, gates)
                defer(problem, timeline.sample, snapshots[first], records)
                if reservoirs:
                    return
        if stop[0] or _bridge_gaps(problem, timeline, carry, levels, starts, scarce, trial):
            return
        roll_back(records, states, gates)


@compiled
def _bridge_gaps(
    problem: Problem,
    timeline: Timeline,
    carry: Carry,
    levels: Floats,
    starts: Floats,
    scarce: Bools,
    trial: Trial,
) -> bool:
    crossed = True
    for i in range(len(carry.gap)):
        if carry.gap[i]:
            crossed &= bridge(problem, timeline, carry, i, levels, starts[i], scarce, trial)
    return crossed


@compiled
def _read_levels(
    problem: Problem, block: Block, first: int, levels: Floats, starts: Floats
) -> None:
    storage, width = problem.storage, len(problem.columns.kind)
    for s in range(len(block.weight)):
        for r in range(len(storage.asset)):
            levels[first + s, r] = block.lp.x[s * width + storage.level[r]]
            starts[first + s, r] = block.lp.x[s * width + storage.start[r]]


@allocating
def _settle(
    problem: Problem,
    block: Block,
    sample: int,
    priced: Bools,
    pinned: bool,
    trial: Trial,
    records: Records,
) -> int:
    """Solve a block, break its ties, and record it if it sheds or is pinned."""
    if not solve_block(problem, block, trial):
        return FAILED
    wanted = pinned or unserved(problem, block, integer(0), len(block.weight)) >= problem.negligible
    status = settle_prices(problem, block, wanted and problem.detailed, trial)
    if status == FAILED:
        return FAILED
    reduced = np.empty(block.lp.rows.shape[1] + block.lp.used[0])
    assign(reduced, block.lp.reduced, len(reduced))
    tied = keep_optimal(block.lp)
    if tied and wanted and problem.detailed and not share_fairly(problem, block, priced, trial):
        return FAILED
    if tied and len(problem.storage.asset) and not fill_reservoirs(problem, block, trial):
        return FAILED
    if wanted:
        record_block(problem, block, reduced, sample, status, records)
    return status
