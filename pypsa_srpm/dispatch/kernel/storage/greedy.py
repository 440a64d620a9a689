"""A first schedule, made without foresight: storage serves any shortage, and refills at once.

That keeps reservoirs about as full as they can be, which leaves samples room to use more.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.block import Block, build_block, solve_block, unserved
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.dispatch.kernel.screen import Trial, prove
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE, reprice
from pypsa_srpm.dispatch.kernel.timeline import REWIRED, Timeline, seek
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.system import UNLIMITED

# Of a reservoir's range. One that is this close to full rests, or standing loss would never let it.
_NEARLY_FULL = 0.02
_WORTH = 1e-4  # of stored energy, in units of the price scale: little beside any VOLL


@allocating
def plan_greedily(problem: Problem, timeline: Timeline, trial: Trial, stop: Bools) -> None:
    """Fill in the schedule's dispatch, and where that serves all load."""
    storage, x = problem.storage, problem.schedule.x
    for t in range(len(x)):
        for r in range(len(storage.asset) if storage.edge[t] else 0):
            x[t, storage.level[r]] = min(value_at(storage.highest, t, r), UNLIMITED / 2)
    # The level that each reservoir would reach at rest, and the last dispatch that was solved for.
    resting, pattern = np.zeros((len(x), len(storage.asset))), np.zeros(len(trial.x))
    topologies = [find_topology(problem, timeline.share)]
    # Cyclic reservoirs start full, and then again from where they ended.
    for again in (False, True):
        for t in range(len(x)):
            if seek(timeline, t, problem.wiring.first_asset) == REWIRED:
                topologies[0] = find_topology(problem, timeline.share)
            if (_rest(problem, t, resting[t]) or not again) and not stop[0]:
                problem.schedule.served[t] = _dispatch(
                    problem, timeline.share, topologies[0], t, resting[t], pattern, trial
                )
                _find_levels(problem, t, resting[t])


@compiled
def _rest(problem: Problem, t: int, resting: Floats) -> bool:
    """Write the levels at rest, before any spill. Returns whether they differ from those there."""
    storage, differ = problem.storage, False
    for r in range(len(resting)):
        level, previous = value_at(storage.supply, t, r), storage.previous[t, r]
        if previous >= 0:
            level += value_at(storage.decay, t, r) * problem.schedule.x[previous, storage.level[r]]
        differ |= abs(level - resting[r]) > FEASIBLE
        resting[r] = level
    return differ


@allocating
def _dispatch(
    problem: Problem,
    share: Floats,
    topology: Topology,
    t: int,
    resting: Floats,
    pattern: Floats,
    trial: Trial,
) -> bool:
    """Write a snapshot's powers into the schedule. Returns whether they serve all load."""
    planned, operating = problem.schedule.x[t], problem.columns.operating
    if _may_rest(problem, t, resting):
        for start in (trial.idle, pattern):
            if prove(problem, share, topology, t, start, trial):
                assign(planned, trial.x, operating)
                return True
    block = build_block(problem, share, topology, t, pattern, trial)
    _release_storage(problem, block, resting)
    if not solve_block(problem, block, trial):
        fill(planned[:operating], 0.0)
        return False
    assign(planned, block.lp.x, operating)
    assign(pattern, block.lp.x, operating)
    for k, i in enumerate(range(topology.islands, block.lp.used[0])):
        if k < problem.schedule.flowgates.shape[1]:
            problem.schedule.flowgates[t, k] = block.flowgate[i]
    return unserved(problem, block.lp.x) <= FEASIBLE


@compiled
def _emptiness(problem: Problem, t: int, r: int, level: float) -> float:
    """The share of a reservoir's range that is not filled."""
    lowest, highest = (
        value_at(problem.storage.lowest, t, r),
        value_at(problem.storage.highest, t, r),
    )
    return min((highest - level) / (highest - lowest + FEASIBLE), 1.0)


@compiled
def _may_rest(problem: Problem, t: int, resting: Floats) -> bool:
    storage, content = problem.storage, True
    for r in range(len(resting)):
        if storage.built[r]:
            emptiness = _emptiness(problem, t, r, resting[r])
            content &= emptiness >= 0 or storage.spill[r] >= 0
            for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
                j = integer(column)
                if j < problem.columns.outputs:
                    lower, upper = column_bounds(problem, j, t)
                    draw = value_at(problem.columns.draw, t, j)
                    content &= lower <= 0 <= upper
                    content &= emptiness <= _NEARLY_FULL or max(draw * lower, draw * upper) <= 0
    return content


@compiled
def _release_storage(problem: Problem, block: Block, resting: Floats) -> None:
    """Let each power move as far as the level allows, and value energy more the less is left."""
    storage, lp, t = problem.storage, block.lp, block.snapshot
    for column in storage.powers:
        j = integer(column)
        r, draw = problem.columns.reservoir[j], value_at(problem.columns.draw, t, j)
        if storage.built[r] and draw != 0:
            emptiness = _emptiness(problem, t, r, resting[r])
            down = min(value_at(storage.lowest, t, r) - resting[r], 0.0) / draw
            up = max(value_at(storage.highest, t, r) - resting[r], 0.0) / draw
            lower, upper = column_bounds(problem, j, t)
            lp.lower[j] = min(max(min(down, up), lower), upper)
            lp.upper[j] = min(max(down, up, lower), upper)
            # Of lossless choices, resting is the best.
            worth = _WORTH * (1 + max(emptiness, 0.0)) * (1 + 1e-3 * (draw * upper < 0))
            lp.cost[j] = -draw * worth
    reprice(lp)


@compiled
def _find_levels(problem: Problem, t: int, resting: Floats) -> None:
    """Spill what does not fit. A level stays within its bounds, even against its balance."""
    storage, draw, x = problem.storage, problem.columns.draw, problem.schedule.x[t]
    for r in range(len(resting)):
        level, highest = resting[r], value_at(storage.highest, t, r)
        for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            j = integer(column)
            if j == storage.spill[r]:
                wanted = (highest - level) / value_at(draw, t, j)
                x[j] = min(max(wanted, 0.0), column_bounds(problem, j, t)[1])
            if j < len(x):
                level += value_at(draw, t, j) * x[j]
        x[storage.level[r]] = min(max(level, value_at(storage.lowest, t, r)), highest)
