"""A first schedule, made without foresight: storage serves any shortage, and refills at once.

That keeps reservoirs about as full as they can be, which leaves samples room to use more.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate, balance, count_overloads
from pypsa_srpm.dispatch.kernel.dense.simplex import reprice
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS
from pypsa_srpm.dispatch.kernel.problem import (
    Problem,
    column_bounds,
    empty_level,
    unserved,
    value_at,
)
from pypsa_srpm.dispatch.kernel.state.program import StateProgram, build_state, solve_state
from pypsa_srpm.dispatch.kernel.timeline import TOPOLOGY_CHANGED, Timeline, seek
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, find_topology
from pypsa_srpm.dispatch.kernel.vectors import assign, fill
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.system import UNLIMITED

# Of a reservoir's range. One this close to full may idle; else standing loss would never let it.
_NEARLY_FULL = 0.02
_WATER_VALUE = 1e-4  # of stored energy, in units of the highest VOLL: little beside any VOLL


@allocating
def plan_greedily(problem: Problem, timeline: Timeline, candidate: Candidate, stop: Bools) -> None:
    """Fill in the schedule's dispatch `x`, and the snapshots in which it has `served` all load."""
    storage, schedule = problem.storage, problem.schedule
    horizon = len(schedule.x)
    for t in range(horizon):
        if storage.bounds_period[t]:
            for r, level in enumerate(storage.level):
                schedule.x[t, level] = min(value_at(storage.highest, t, r), UNLIMITED / 2)
    idle_level = np.zeros((horizon, len(storage.asset)))
    guess = np.zeros(len(candidate.x))
    available = timeline.available
    topology = find_topology(problem, available, candidate.topologies)
    # Cyclic reservoirs start full, and then again from where they ended.
    for first_pass in (True, False):
        for t in range(horizon):
            if seek(timeline, t, problem.grid.first_asset) == TOPOLOGY_CHANGED:
                topology = find_topology(problem, available, candidate.topologies)
            changed = _update_idle_levels(problem, t, idle_level[t])
            if (changed or first_pass) and not stop[0]:
                schedule.served[t] = _plan_powers(
                    problem, available, topology, t, idle_level[t], guess, candidate
                )
                _plan_levels(problem, t, idle_level[t])


@compiled
def _update_idle_levels(problem: Problem, t: int, idle_level: Floats) -> bool:
    """Write the level that each reservoir would reach without charge, discharge or spill.

    Returns whether any differs from the one that it replaces.
    """
    storage = problem.storage
    changed = False
    for r in range(len(idle_level)):
        level = value_at(storage.supply, t, r)
        previous = storage.previous[t, r]
        if previous >= 0:
            level += value_at(storage.decay, t, r) * problem.schedule.x[previous, storage.level[r]]
        changed |= abs(level - idle_level[r]) > PRIMAL_TOL
        idle_level[r] = level
    return changed


@allocating
def _plan_powers(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    idle_level: Floats,
    last_solution: Floats,
    candidate: Candidate,
) -> bool:
    """Write a snapshot's powers into the schedule. Returns whether they serve all load."""
    scheduled = problem.schedule.x[t]
    operating = problem.columns.num_operating
    if _may_idle(problem, t, idle_level):
        for guess in (candidate.zeros, last_solution):
            balanced = balance(problem, available, topology, t, guess, candidate)
            if balanced and not count_overloads(problem, topology, t, candidate.x, candidate):
                assign(scheduled, candidate.x, operating)
                return True
    state = build_state(problem, available, topology, t, last_solution, candidate)
    _free_storage(problem, state, idle_level)
    if not solve_state(problem, state, candidate):
        fill(scheduled[:operating], 0.0)
        return False
    assign(scheduled, state.lp.x, operating)
    assign(last_solution, state.lp.x, operating)
    flowgates = problem.schedule.flowgates[t]
    for k in range(len(flowgates)):
        row = topology.islands + k
        flowgates[k] = state.flowgate[row] if row < state.lp.counts[ROWS] else -1
    return unserved(problem, state.lp.x) <= PRIMAL_TOL


@compiled
def _depth_of_discharge(problem: Problem, t: int, r: int, level: float) -> float:
    """The share of a reservoir's range that is not filled."""
    storage = problem.storage
    lowest, highest = value_at(storage.lowest, t, r), value_at(storage.highest, t, r)
    return min((highest - level) / (highest - lowest + PRIMAL_TOL), 1.0)


@compiled
def _may_idle(problem: Problem, t: int, idle_level: Floats) -> bool:
    """Whether no reservoir overflows, has to run, or should refill."""
    storage = problem.storage
    may_idle = True
    for r in range(len(idle_level)):
        if storage.built[r]:
            depth = _depth_of_discharge(problem, t, r, idle_level[r])
            may_idle &= depth >= 0 or storage.spill[r] >= 0
            for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
                j = integer(column)
                if j < problem.columns.num_outputs:
                    lower, upper = column_bounds(problem, j, t)
                    level_gain = value_at(problem.columns.level_gain, t, j)
                    may_idle &= lower <= 0 <= upper
                    may_idle &= (
                        depth <= _NEARLY_FULL or max(level_gain * lower, level_gain * upper) <= 0
                    )
    return may_idle


@compiled
def _free_storage(problem: Problem, state: StateProgram, idle_level: Floats) -> None:
    """Let each power move as far as the level allows, and value energy more the less is left."""
    storage = problem.storage
    lp = state.lp
    t = state.snapshot
    for column in storage.powers:
        j = integer(column)
        r = problem.columns.reservoir[j]
        level_gain = value_at(problem.columns.level_gain, t, j)
        if storage.built[r] and level_gain != 0:
            to_empty = min(value_at(storage.lowest, t, r) - idle_level[r], 0.0) / level_gain
            to_full = max(value_at(storage.highest, t, r) - idle_level[r], 0.0) / level_gain
            lower, upper = column_bounds(problem, j, t)
            lp.lower[j] = min(max(min(to_empty, to_full), lower), upper)
            lp.upper[j] = min(max(to_empty, to_full, lower), upper)
            depth = _depth_of_discharge(problem, t, r, idle_level[r])
            # Discharging costs a little more, so that lossless storage does not cycle for nothing.
            value = _WATER_VALUE * (1 + max(depth, 0.0)) * (1 + 1e-3 * (level_gain * upper < 0))
            lp.cost[j] = -level_gain * value
    reprice(lp)


@compiled
def _plan_levels(problem: Problem, t: int, idle_level: Floats) -> None:
    """Write a snapshot's spill and levels. A level stays between empty and full, come what may."""
    storage = problem.storage
    level_gain = problem.columns.level_gain
    x = problem.schedule.x[t]
    for r in range(len(idle_level)):
        level = idle_level[r]
        highest = value_at(storage.highest, t, r)
        for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            j = integer(column)
            if j == storage.spill[r]:
                overflow = (highest - level) / value_at(level_gain, t, j)
                x[j] = min(max(overflow, 0.0), column_bounds(problem, j, t)[1])
            if j < len(x):
                level += value_at(level_gain, t, j) * x[j]
        x[storage.level[r]] = min(max(level, empty_level(problem, r, t)), highest)
