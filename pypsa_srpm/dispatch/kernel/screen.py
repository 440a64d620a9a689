"""Proofs that a state sheds nothing. Each one is a dispatch that meets every limit."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, flowgate_limits, row_of
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.topology import Topology, branch_flows, flowgate_flows
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer


class Trial(NamedTuple):
    """A dispatch of one state, with room for working out its flows."""

    x: Floats
    lower: Floats
    upper: Floats
    held: Floats  # the power of reservoirs, which balancing leaves alone; mostly zero
    idle: Floats  # all zero, from which balancing gives a dispatch in proportion to capacity
    factor: Floats  # on each load's demand, in the sample at hand
    injection: Floats
    branch: Floats
    flow: Floats
    need: Floats  # by island
    room: Floats


@allocating
def new_trial(problem: Problem) -> Trial:
    """Room for one state."""
    columns, buses = len(problem.columns.kind), len(problem.wiring.entry)
    return box(
        Trial(
            np.zeros(columns),
            np.zeros(columns),
            np.zeros(columns),
            np.zeros(columns),
            np.zeros(columns),
            np.zeros(len(problem.demand.bus)),
            np.zeros(buses),
            np.zeros(len(problem.wiring.bus0)),
            np.zeros(len(problem.flowgates.asset)),
            np.zeros(buses),
            np.zeros(buses),
        )
    )


@compiled
def inject(problem: Problem, t: int, x: Floats, ports: int, trial: Trial) -> None:
    """Write the net injection at each bus, from demand and the first so many ports."""
    injection, factor = trial.injection, trial.factor
    fill(injection, 0.0)
    bus, power = problem.demand.bus, problem.demand.power[row_of(problem.demand.power, t)]
    for load in range(len(bus)):
        injection[bus[load]] -= power[load] * factor[load]
    bus, column = problem.ports.bus, problem.ports.column
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    for p in range(ports):
        injection[bus[p]] += gain[p] * x[column[p]]


@compiled
def _start_from(problem: Problem, share: Floats, t: int, pattern: Floats, trial: Trial) -> None:
    columns, capacity, owner = problem.columns, problem.capacity, problem.columns.owner
    per_unit_low = columns.lower[row_of(columns.lower, t)]
    per_unit_high = columns.upper[row_of(columns.upper, t)]
    floor = columns.floor[row_of(columns.floor, t)]
    ceiling = columns.ceiling[row_of(columns.ceiling, t)]
    lower, upper, x = trial.lower, trial.upper, trial.x
    for j in range(columns.operating):
        size, up = capacity[owner[j]], share[owner[j]]
        low = (per_unit_low[j] * size + floor[j]) * up
        high = (per_unit_high[j] * size + ceiling[j]) * up
        lower[j], upper[j], x[j] = low, high, min(max(pattern[j], low), high)
    for j in problem.storage.powers:
        lower[j] = upper[j] = x[j] = trial.held[j]


@compiled
def balance(
    problem: Problem, share: Floats, topology: Topology, t: int, pattern: Floats, trial: Trial
) -> bool:
    """Move the outputs in `pattern`, each in proportion to its room, until all islands balance."""
    _start_from(problem, share, t, pattern, trial)
    inject(problem, t, trial.x, problem.ports.operating, trial)
    x, lower, upper, injection = trial.x, trial.lower, trial.upper, trial.injection
    need, room, island, bus = trial.need, trial.room, topology.island, problem.ports.bus
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    for i in range(topology.islands):
        need[i] = room[i] = 0.0
    # Sums over the first island, often the only one, stay in a register.
    total = 0.0
    for b in range(len(island)):
        if island[b]:
            need[island[b]] -= injection[b]
        else:
            total -= injection[b]
    need[0], total = total, 0.0
    for j in range(problem.columns.outputs):
        i = island[bus[j]]
        spare = abs(gain[j] * ((upper[j] if gain[j] * need[i] > 0 else lower[j]) - x[j]))
        if i:
            room[i] += spare
        else:
            total += spare
    room[0], enough = total, True
    for i in range(topology.islands):
        enough &= abs(need[i]) <= room[i] + FEASIBLE
        room[i] = abs(need[i]) / room[i] if abs(need[i]) < room[i] else 1.0
    for j in range(problem.columns.outputs):
        i = island[bus[j]]
        far = upper[j] if gain[j] * need[i] > 0 else lower[j]
        step = room[i] * (far - x[j])
        x[j] = far if room[i] == 1 else x[j] + step
        injection[bus[j]] += gain[j] * step
    return enough


@compiled
def overloads(problem: Problem, topology: Topology, t: int, x: Floats, trial: Trial) -> int:
    """Work out the flows of the trial's injections, and count the flowgates past a limit."""
    flowgates, flow, capacity = problem.flowgates, trial.flow, problem.capacity
    branch_flows(problem.wiring, topology, t, trial.injection, trial.branch)
    flowgate_flows(flowgates, topology, trial.branch, x, flow)
    lower, upper = (
        flowgates.lower[row_of(flowgates.lower, t)],
        flowgates.upper[row_of(flowgates.upper, t)],
    )
    asset, limit, count = flowgates.asset, flowgates.limit, 0
    for g in range(len(flow)):
        size = capacity[asset[g]]
        low, high = lower[limit[g]] * size - FEASIBLE, upper[limit[g]] * size + FEASIBLE
        count += not low <= flow[g] <= high
    return count


@compiled
def flowgate_excess(
    problem: Problem, topology: Topology, t: int, x: Floats, margin: float, trial: Trial
) -> bool:
    """Write into `trial.flow` how far `x` takes each flowgate past a limit. False if none does."""
    inject(problem, t, x, len(problem.ports.bus), trial)
    if not overloads(problem, topology, t, x, trial) and margin > 0:
        return False
    for g in range(len(trial.flow)):
        low, high = flowgate_limits(problem, g, t)
        trial.flow[g] = max(low - trial.flow[g], trial.flow[g] - high)
    return True


@compiled
def most_overloaded(trial: Trial, margin: float) -> int:
    """After `flowgate_excess`: the next flowgate that is more than `margin` past a limit, or -1."""
    worst, excess = integer(-1), trial.flow
    for g in range(len(excess)):
        if excess[g] > margin:
            worst, margin = g, excess[g]
    if worst >= 0:
        excess[worst] = -np.inf
    return worst


@compiled
def hold_storage(problem: Problem, share: Floats, t: int, trial: Trial) -> bool:
    """Hold storage to its schedule, as far as its outages allow. Returns whether they allow all."""
    planned, kept = problem.schedule.x[t], True
    for j in problem.storage.powers:
        if problem.storage.built[problem.columns.reservoir[j]]:
            lower, upper = column_bounds(problem, integer(j), t)
            up = share[problem.columns.owner[j]]
            trial.held[j] = min(max(planned[j], lower * up), upper * up)
            kept &= abs(trial.held[j] - planned[j]) <= FEASIBLE
    return kept


@compiled
def covers_outages(problem: Problem, share: Floats, t: int, trial: Trial) -> bool:
    """Whether every bus can still inject what the schedule has it inject, on the intact grid."""
    schedule, owner, bus, left = (
        problem.schedule,
        problem.columns.owner,
        problem.ports.bus,
        trial.need,
    )
    assign(left, schedule.spare[t], len(left))
    for k, j in enumerate(schedule.pooled):
        left[bus[j]] -= (1 - share[owner[j]]) * schedule.output[k]
    covered = True
    for b in range(len(left)):
        covered &= left[b] >= 0
    for j in schedule.single:
        if share[owner[j]] < 1:
            lower, upper = column_bounds(problem, integer(j), t)
            covered &= lower * share[owner[j]] <= schedule.x[t, j] <= upper * share[owner[j]]
    return covered


@compiled
def prove(
    problem: Problem, share: Floats, topology: Topology, t: int, pattern: Floats, trial: Trial
) -> bool:
    """Whether balancing `pattern` gives a dispatch that meets every limit. It stays in `trial`."""
    enough = balance(problem, share, topology, t, pattern, trial)
    return enough and not overloads(problem, topology, t, trial.x, trial)


@compiled
def reach(problem: Problem, shifted: Floats, drift: Floats, trial: Trial) -> tuple[float, float]:
    """The range of factors by which a proven dispatch and its demand can be scaled together.

    `shifted` is the part of each flowgate's flow that does not scale. `drift` bounds the flow that
    demand causes by departing from its mean shape: in this snapshot, and in the other one.
    """
    low, high, x, lower, upper = 0.0, np.inf, trial.x, trial.lower, trial.upper
    for j in range(problem.columns.operating):
        low, high = _narrow(low, high, x[j], upper[j])
        low, high = _narrow(low, high, -x[j], -lower[j])
    capacity, asset, flows = problem.capacity, problem.flowgates.asset, trial.flow
    lower, upper = problem.shape.lower, problem.shape.upper
    for g in range(len(drift)):
        size, flow = capacity[asset[g]], flows[g] - shifted[g]
        low, high = _narrow(low, high, drift[g] + flow, upper[g] * size - shifted[g] - drift[g])
        low, high = _narrow(low, high, drift[g] - flow, shifted[g] - lower[g] * size - drift[g])
    return low, high


@compiled
def _narrow(low: float, high: float, slope: float, limit: float) -> tuple[float, float]:
    """Keep the factors for which factor x slope <= limit."""
    limit += FEASIBLE
    if limit < high * slope and slope > 0:
        return low, limit / slope
    if limit < low * slope and slope <= 0:
        return (limit / slope if slope else np.inf), high
    return low, high


@compiled
def scales_to(problem: Problem, share: Floats, t: int, factor: float, x: Floats) -> bool:
    """Whether a scaled dispatch also meets the bounds that vary in time."""
    for j in problem.shape.varying:
        lower, upper = column_bounds(problem, integer(j), t)
        up = share[problem.columns.owner[j]]
        if not lower * up <= factor * x[j] <= upper * up:
            return False
    return True
