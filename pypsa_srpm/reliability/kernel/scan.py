"""Goes through whole samples, and dispatches only the states that no proof clears."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled, entry_point, integer
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.reliability.kernel.block import build_block, solve_block, unserved
from pypsa_srpm.reliability.kernel.dense import assign
from pypsa_srpm.reliability.kernel.inputs import Problem
from pypsa_srpm.reliability.kernel.records import (
    GATE_FIELDS,
    Records,
    record_block,
    row_width,
    stack,
)
from pypsa_srpm.reliability.kernel.screen import (
    Trial,
    balance,
    fits_grid,
    new_trial,
    reach,
    scales_to,
)
from pypsa_srpm.reliability.kernel.timeline import Timeline, next_change, seek, start_timeline
from pypsa_srpm.reliability.kernel.topology import Topology, find_topology, gate_drift


@entry_point
def scan(
    given: Problem, chains: Chains, samples: Ints, pinned: Ints, screen: bool, stop: Bools
) -> tuple[Floats, Floats]:
    """The rows of the short blocks in `samples`, or if not `screen` those of the `pinned` ones.

    Each row of `pinned` is a sample, a first snapshot and a number of steps, sorted by sample.
    Every sample starts afresh, so its rows do not depend on what is scanned with it.
    """
    problem, records = box(given), box(Records([np.empty(0)][:0], [np.empty(0)][:0]))
    trial, p = new_trial(problem), 0
    for sample in samples:
        timeline = start_timeline(chains, sample, len(problem.capacity))
        if screen:
            _scan_sample(problem, timeline, trial, records, stop)
        while p < len(pinned) and pinned[p, 0] == sample and not stop[0]:
            topology = find_topology(problem.wiring, timeline.share)
            first, steps, pattern = pinned[p, 1], pinned[p, 2], np.zeros(len(trial.x))
            block = build_block(problem, timeline, topology, first, steps, pattern, trial)
            solved = solve_block(problem, block, trial)
            record_block(problem, block, sample, solved, trial, records)
            p += 1
    return stack(records.states, row_width(problem)), stack(records.gates, GATE_FIELDS)


class _Memory(NamedTuple):
    """The dispatches that a scan tries before it solves a program."""

    idle: Floats  # all zero, from which balancing gives a dispatch in proportion to capacity
    solved: Floats  # the last program's
    proven: Floats  # the last that met every limit
    order: Ints  # how many patterns there are, and which of them worked last


@allocating
def _scan_sample(
    problem: Problem, timeline: Timeline, trial: Trial, records: Records, stop: Bools
) -> None:
    vectors, order = np.zeros((3, len(trial.x))), np.zeros(2, np.int64)
    memory = box(_Memory(vectors[0], vectors[1], vectors[2], order))
    start, order[0] = integer(0), 1
    seek(timeline, start, problem.wiring.first_asset)
    while start < len(problem.hours) and not stop[0]:
        topology = find_topology(problem.wiring, timeline.share)
        drift = gate_drift(problem.wiring, problem.gates, topology, problem.shape.drift)
        shifted = _shift_flows(problem, topology, trial)
        start = _scan_topology(
            problem, timeline, topology, shifted, drift, start, memory, trial, records, stop
        )


@compiled
def _scan_topology(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    shifted: Floats,
    drift: Floats,
    start: int,
    memory: _Memory,
    trial: Trial,
    records: Records,
    stop: Bools,
) -> int:
    """Scan from `start` until a branch fails or comes back, and return that snapshot."""
    total, horizon, share = problem.demand.total, len(problem.hours), timeline.share
    scalable = problem.shape.scalable and topology.islands == problem.shape.islands
    steady, rewired = len(problem.shape.varying) == 0, False
    while start < horizon and not rewired and not stop[0]:
        # Between two events the peak is the hardest state, and its dispatch serves the rest.
        end, peak, highest = next_change(timeline, horizon), start, -np.inf
        for t in range(start, end):
            if total[t] > highest:
                peak, highest = t, total[t]
        low, high, served = np.inf, 0.0, 1.0
        for position in range(start - 1, end):
            t = peak if position < start else position
            within = low <= total[t] <= high
            if within and (
                steady or scales_to(problem, share, t, total[t] / served, memory.proven)
            ):
                continue
            if position == peak or stop[0]:
                continue
            clear = _recall(problem, share, topology, t, memory, trial)
            if not clear:
                clear = _dispatch(problem, timeline, topology, t, memory.solved, trial, records)
                memory.order[0], memory.order[1] = 2, 1
            if clear and scalable:
                served = total[t]
                low, high = reach(problem, shifted, drift, trial)
                low, high = low * served, high * served
                assign(memory.proven, trial.x, len(trial.x))
        start = end
        rewired = seek(timeline, start, problem.wiring.first_asset)
    return start


@compiled
def _recall(
    problem: Problem, share: Floats, topology: Topology, t: int, memory: _Memory, trial: Trial
) -> bool:
    """Try the dispatches in memory. True if `trial` now proves that the state is not short."""
    for attempt in range(memory.order[0]):
        which = (memory.order[1] + attempt) % 2
        pattern = memory.solved if which else memory.idle
        if balance(problem, share, topology, t, pattern, trial) and fits_grid(
            problem, topology, t, trial
        ):
            memory.order[1] = which
            return True
    return False


@allocating
def _shift_flows(problem: Problem, topology: Topology, trial: Trial) -> Floats:
    flows = np.zeros(len(trial.flow))
    if len(problem.wiring.shifted):
        for b in range(len(trial.injection)):
            trial.injection[b] = 0.0
        fits_grid(problem, topology, integer(0), trial)
        assign(flows, trial.flow, len(flows))
    return flows


@allocating
def _dispatch(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    t: int,
    pattern: Floats,
    trial: Trial,
    records: Records,
) -> bool:
    """Solve a state and remember its dispatch. True if `trial` now proves that it is not short."""
    block = build_block(problem, timeline, topology, t, integer(1), pattern, trial)
    solved = solve_block(problem, block, trial)
    if solved:
        assign(pattern, block.lp.x, problem.columns.operating)
    if not solved or unserved(problem, block) >= problem.negligible:
        record_block(problem, block, timeline.sample, solved, trial, records)
        return False
    return balance(problem, timeline.share, topology, t, pattern, trial) and fits_grid(
        problem, topology, t, trial
    )
