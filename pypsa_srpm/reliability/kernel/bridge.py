"""Proves that reservoirs can really cross a gap from one planned level to the next.

They rest for most of the gap, which screening has shown to shed nothing. Working back from its
end, they then charge or discharge as hard as the grid allows, until plan and rest meet.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.block import serve_alone
from pypsa_srpm.reliability.kernel.carry import Carry, no_carry
from pypsa_srpm.reliability.kernel.dense import assign
from pypsa_srpm.reliability.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.reliability.kernel.screen import Trial, prove
from pypsa_srpm.reliability.kernel.timeline import REWIRED, Timeline, seek
from pypsa_srpm.reliability.kernel.topology import find_topology

_MET = 1e-7  # MWh


@allocating
def bridge(
    problem: Problem,
    timeline: Timeline,
    carry: Carry,
    i: int,
    levels: Floats,
    needed: Floats,
    scarce: Bools,
    trial: Trial,
) -> bool:
    """Try to reach the levels `needed` at the end of the gap before step i.

    If that fails, the snapshots that were in the way are marked as scarce.
    """
    first, end = (carry.snapshots[i - 1] + 1 if i else 0), carry.snapshots[i]
    resting = np.empty((end - first + 1, len(needed)))  # the level before each snapshot
    for r in range(len(needed)):
        resting[0, r] = levels[carry.origin[i, r], r] if carry.origin[i, r] >= 0 else 0.0
        _rest(problem, r, first, resting)
    if _meets(needed, resting[end - first]):
        return True

    seek(timeline, end - 1, problem.wiring.first_asset)
    topology, alone = find_topology(problem, timeline.share), no_carry(np.empty(1, np.int64))
    hindered, x, t = np.zeros(end - first, np.bool_), np.zeros(len(trial.x)), end
    change, possible = np.empty(len(needed)), True
    while t > first and possible:
        t -= 1
        if seek(timeline, t, problem.wiring.first_asset) == REWIRED:
            topology = find_topology(problem, timeline.share)
        _ask(problem, timeline.share, t, needed, resting[t - first], change, trial.held)
        if prove(problem, timeline.share, topology, t, x, trial):
            assign(x, trial.x, len(x))
        else:
            alone.snapshots[0] = t
            possible = serve_alone(problem, timeline, topology, alone, x, trial)
        hindered[t - first] = _settle_for(problem, t, x, trial.held, change) or not possible
        possible &= _step_back(problem, t, change, needed)
        if possible and _meets(needed, resting[t - first]):
            return True
    blamed = not possible
    scarce[t] |= blamed
    for s in range(len(hindered)):
        blamed |= hindered[s]
    for s in range(len(hindered)):
        scarce[first + s] |= hindered[s] or not blamed
    return False


@compiled
def _rest(problem: Problem, r: int, first: int, resting: Floats) -> None:
    """Fill in a reservoir's levels if it only takes its inflow, and spills what does not fit."""
    storage, level = problem.storage, resting[0, r]
    for s in range(len(resting) - 1):
        t = first + s
        level = level * value_at(storage.decay, t, r) + value_at(storage.supply, t, r)
        if storage.spill[r] >= 0:
            level = min(level, column_bounds(problem, integer(storage.level[r]), t)[1])
        resting[s + 1, r] = level


@compiled
def _meets(needed: Floats, resting: Floats) -> bool:
    met = True
    for r in range(len(needed)):
        met &= abs(needed[r] - resting[r]) <= _MET
    return met


@compiled
def _ask(
    problem: Problem,
    share: Floats,
    t: int,
    needed: Floats,
    resting: Floats,
    change: Floats,
    held: Floats,
) -> None:
    """Write the power that comes closest to joining rest and need; `change` gets the spill."""
    columns, storage = problem.columns, problem.storage
    for r in range(len(needed)):
        rested = resting[r] * value_at(storage.decay, t, r) + value_at(storage.supply, t, r)
        wanted, change[r] = needed[r] - rested, 0.0
        if wanted < 0 and storage.spill[r] >= 0:
            j = storage.spill[r]
            change[r] = max(wanted, value_at(columns.draw, t, j) * column_bounds(problem, j, t)[1])
            wanted -= change[r]
        for power in storage.powers:
            j = integer(power)
            draw, up = value_at(columns.draw, t, j), share[columns.owner[j]]
            if columns.reservoir[j] == r and draw != 0:
                lower, upper = column_bounds(problem, j, t)
                held[j] = min(max(wanted / draw, lower * up), upper * up)
                wanted -= draw * held[j]


@compiled
def _settle_for(problem: Problem, t: int, x: Floats, held: Floats, change: Floats) -> bool:
    """Add the power given to `change` and release the hold. True if it was less than asked."""
    less = False
    for j in problem.storage.powers:
        change[problem.columns.reservoir[j]] += value_at(problem.columns.draw, t, integer(j)) * x[j]
        less |= abs(x[j] - held[j]) > _MET
        held[j] = 0.0
    return less


@compiled
def _step_back(problem: Problem, t: int, change: Floats, needed: Floats) -> bool:
    """Turn the levels needed after a snapshot into those needed before. False if out of bounds."""
    storage, within = problem.storage, True
    for r in range(len(needed)):
        rest = needed[r] - value_at(storage.supply, t, r) - change[r]
        needed[r] = rest / value_at(storage.decay, t, r)
        if storage.previous[t, r] >= 0:
            lower, upper = column_bounds(problem, integer(storage.level[r]), storage.previous[t, r])
            within &= lower - _MET <= needed[r] <= upper + _MET
    return within
