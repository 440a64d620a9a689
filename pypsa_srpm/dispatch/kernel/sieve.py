"""Finds the scarce snapshots of a sample: those that cannot be served with storage on schedule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.block import serve
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.screen import (
    Trial,
    balance,
    covers_outages,
    hold_storage,
    overloads,
    prove,
    reach,
    scales_to,
)
from pypsa_srpm.dispatch.kernel.timeline import GAINED, REWIRED, Timeline, next_change, seek
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology, flowgate_drift
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

Marks = NDArray[np.int8]
# How a snapshot is marked. One that is pinned or priced is recorded whether it sheds or not.
SCARCE, PINNED, PRICED = 1, 2, 3
_SHORT, _SERVED, _PROVEN = 0, 1, 2  # a served state is proven once the trial holds its dispatch


class _Sieve(NamedTuple):
    """What a pass over a sample keeps at hand."""

    marks: Marks
    stop: Bools
    solved: Floats  # the last program's dispatch
    proven: Floats  # the last dispatch that met every limit
    order: Ints  # how many patterns there are to try, and which of them worked last
    shifted: Floats  # each flowgate's flow from phase shifts
    drift: Floats


@compiled
def mark_pinned(pinned: Ints, first: int, sample: int, marks: Marks) -> int:
    """Mark a sample's rows of `pinned`, which begin at `first`. Returns where they end."""
    while first < len(pinned) and pinned[first, 0] == sample:
        marks[pinned[first, 1]] = PRICED if pinned[first, 2] else PINNED
        first += 1
    return first


@allocating
def sift(problem: Problem, timeline: Timeline, marks: Marks, trial: Trial, stop: Bools) -> None:
    """Mark the scarce snapshots."""
    patterns, flowgates = np.zeros((2, len(trial.x))), np.zeros((2, len(trial.flow)))
    order = np.zeros(2, np.int64)
    sieve = box(_Sieve(marks, stop, patterns[0], patterns[1], order, flowgates[0], flowgates[1]))
    start, order[0], factor, even = integer(0), 1, trial.factor[0], problem.shape.scalable
    for other in trial.factor:
        even &= other == factor
    seek(timeline, start, problem.wiring.first_asset)
    while start < len(marks) and not stop[0]:
        topology = find_topology(problem, timeline.share)
        scalable = even and topology.islands == problem.shape.islands
        if scalable:
            flowgate_drift(problem, topology, factor, trial.branch, sieve.drift)
        if scalable and len(problem.wiring.shifted):
            fill(trial.injection, 0.0)
            overloads(problem, topology, start, trial.idle, trial)
            assign(sieve.shifted, trial.flow, len(trial.flow))
        start = _sift_topology(problem, timeline, topology, start, scalable, sieve, trial)


@compiled
def _sift_topology(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    start: int,
    scalable: bool,
    sieve: _Sieve,
    trial: Trial,
) -> int:
    """Go on from `start` until a branch fails or comes back, and return that snapshot."""
    total, share, steady = problem.demand.total, timeline.share, len(problem.shape.varying) == 0
    busy, scheduled = problem.schedule.busy, len(problem.schedule.busy) > 0
    intact = len(problem.schedule.spare) > 0 and topology.islands == problem.shape.islands
    intact &= len(topology.removed) == 0
    low, high, served, change = np.inf, 0.0, 1.0, integer(0)
    while start < len(total) and change != REWIRED and not sieve.stop[0]:
        end, peak, highest, lowest = next_change(timeline, len(total)), start, -np.inf, np.inf
        for t in range(start, end):
            if scheduled and (busy[t] or not scalable):
                if not (intact and covers_outages(problem, share, t, trial)):
                    _try_schedule(problem, share, topology, t, sieve, trial)
                continue
            peak = t if total[t] > highest else peak
            highest, lowest = max(highest, total[t]), min(lowest, total[t])
        # Between two events the peak is the hardest state, and its dispatch serves the rest.
        for position in range(start - 1, end):
            if (steady and low <= lowest and highest <= high) or highest < lowest or sieve.stop[0]:
                break
            t = peak if position < start else position
            if scheduled and busy[t]:
                continue
            if position == peak or (
                low <= total[t] <= high
                and (steady or scales_to(problem, share, t, total[t] / served, sieve.proven))
            ):
                continue
            verdict = _try_state(problem, share, topology, t, sieve, trial)
            sieve.marks[t] = verdict == _SHORT
            if verdict == _PROVEN and scalable:
                low, high = reach(problem, sieve.shifted, sieve.drift, trial)
                low, high, served = low * total[t], high * total[t], total[t]
                assign(sieve.proven, trial.x, problem.columns.operating)
        start = end
        change = seek(timeline, start, problem.wiring.first_asset)
        if change != GAINED or problem.shape.obliged:
            low, high = np.inf, 0.0
    return start


@compiled
def _try_schedule(
    problem: Problem, share: Floats, topology: Topology, t: int, sieve: _Sieve, trial: Trial
) -> None:
    """Try the dispatch that goes with the schedule, and then any other."""
    planned, verdict = problem.schedule.x[t], integer(_SHORT)
    if hold_storage(problem, share, t, trial) and not sieve.stop[0]:
        if prove(problem, share, topology, t, planned, trial):
            verdict = integer(_PROVEN)
        else:
            verdict = _try_state(problem, share, topology, t, sieve, trial)
    sieve.marks[t] = verdict == _SHORT
    for j in problem.storage.powers:
        trial.held[j] = 0.0


@compiled
def _try_state(
    problem: Problem, share: Floats, topology: Topology, t: int, sieve: _Sieve, trial: Trial
) -> int:
    """Try the dispatches at hand, and if they fail solve for a new one."""
    order = sieve.order
    for attempt in range(order[0]):
        which = (order[1] + attempt) % 2
        if balance(problem, share, topology, t, sieve.solved if which else trial.idle, trial):
            if not overloads(problem, topology, t, trial.x, trial):
                order[1] = which
                return _PROVEN
        elif problem.columns.operating == problem.columns.outputs:
            return _SHORT  # no link could make up what an island lacks
    order[0], order[1] = 2, 1
    if not serve(problem, share, topology, t, sieve.solved, trial):
        return _SHORT
    return _PROVEN if prove(problem, share, topology, t, sieve.solved, trial) else _SERVED
