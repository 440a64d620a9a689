"""Goes through whole samples, and dispatches only the states that no proof clears."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.compiled import compiled, entry_point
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
    problem: Problem, chains: Chains, samples: Ints, pinned: Ints, screen: bool, stop: Bools
) -> tuple[Floats, Floats]:
    """The rows of the short blocks in `samples`, or if not `screen` those of the `pinned` ones.

    Each row of `pinned` is a sample, a first snapshot and a number of steps, sorted by sample.
    Every sample starts afresh, so its rows do not depend on what is scanned with it.
    """
    records = Records([np.empty(0)][:0], [np.empty(0)][:0])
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


@compiled
def _scan_sample(
    problem: Problem, timeline: Timeline, trial: Trial, records: Records, stop: Bools
) -> None:
    wiring, total, horizon = problem.wiring, problem.demand.total, len(problem.hours)
    vectors = np.zeros((3, len(trial.x)))
    idle, remembered, proven = vectors[0], vectors[1], vectors[2]
    start, remembers = np.int64(0), False
    seek(timeline, start, wiring.first_asset)
    while start < horizon and not stop[0]:
        topology = find_topology(wiring, timeline.share)
        scalable = problem.shape.scalable and topology.islands == problem.shape.islands
        drift = gate_drift(wiring, problem.gates, topology, problem.shape.drift)
        shifted = _shift_flows(problem, topology, trial)
        rewired = False
        while start < horizon and not rewired and not stop[0]:
            # Between two events the peak is the hardest state, and its dispatch serves the rest.
            end, peak = next_change(timeline, horizon), start
            for t in range(start, end):
                peak = t if total[t] > total[peak] else peak
            low, high, served = np.inf, 0.0, 1.0
            for position in range(start - 1, end):
                t = peak if position < start else position
                if position == peak or (
                    low <= total[t] <= high
                    and (
                        not len(problem.shape.varying)
                        or scales_to(problem, timeline.share, t, total[t] / served, proven)
                    )
                ):
                    continue
                clear = False
                for attempt in range(2 if remembers else 1):
                    pattern = remembered if attempt else idle
                    if not clear and balance(problem, timeline.share, topology, t, pattern, trial):
                        clear = fits_grid(problem, topology, t, trial)
                if not clear and not stop[0]:
                    clear = _dispatch(problem, timeline, topology, t, remembered, trial, records)
                    remembers = True
                if clear and scalable:
                    served = total[t]
                    low, high = reach(problem, shifted, drift, trial)
                    low, high = low * served, high * served
                    assign(proven, trial.x, len(proven))
            start = end
            rewired = seek(timeline, start, wiring.first_asset)


@compiled
def _shift_flows(problem: Problem, topology: Topology, trial: Trial) -> Floats:
    flows = np.zeros(len(trial.flow))
    if len(problem.wiring.shifted):
        for b in range(len(trial.injection)):
            trial.injection[b] = 0.0
        fits_grid(problem, topology, np.int64(0), trial)
        assign(flows, trial.flow, len(flows))
    return flows


@compiled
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
    block = build_block(problem, timeline, topology, t, np.int64(1), pattern, trial)
    solved = solve_block(problem, block, trial)
    if solved:
        assign(pattern, block.lp.x, problem.columns.operating)
    if not solved or unserved(problem, block) >= problem.negligible:
        record_block(problem, block, timeline.sample, solved, trial, records)
        return False
    return balance(problem, timeline.share, topology, t, pattern, trial) and fits_grid(
        problem, topology, t, trial
    )
