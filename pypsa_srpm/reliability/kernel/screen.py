"""Proofs that a state sheds nothing. Each one is a dispatch that meets every limit."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.inputs import Columns, Demand, Problem, row_of
from pypsa_srpm.reliability.kernel.simplex import FEASIBLE
from pypsa_srpm.reliability.kernel.topology import Topology, branch_flows, gate_flows


class Trial(NamedTuple):
    """A dispatch of one state, with room for working out its flows."""

    x: Floats
    lower: Floats
    upper: Floats
    injection: Floats
    branch: Floats
    flow: Floats
    need: Floats  # by island
    room: Floats


@allocating
def new_trial(problem: Problem) -> Trial:
    """Room for one state."""
    columns = np.zeros((3, len(problem.columns.kind)))
    buses = np.zeros((3, len(problem.wiring.entry)))
    branch, flow = np.zeros(len(problem.wiring.bus0)), np.zeros(len(problem.gates.asset))
    return box(
        Trial(columns[0], columns[1], columns[2], buses[0], branch, flow, buses[1], buses[2])
    )


@compiled
def inject(columns: Columns, demand: Demand, snapshot: int, x: Floats, injection: Floats) -> None:
    """Write the net injection at each bus."""
    for b in range(len(injection)):
        injection[b] = 0.0
    t = row_of(demand.power, snapshot)
    for load in range(len(demand.bus)):
        injection[demand.bus[load]] -= demand.power[t, load]
    t = row_of(columns.gain, snapshot)
    for j in range(len(columns.bus)):
        injection[columns.bus[j]] += columns.gain[t, j] * x[j]


@compiled
def balance(
    problem: Problem, share: Floats, topology: Topology, t: int, pattern: Floats, trial: Trial
) -> bool:
    """Move the outputs in `pattern`, each in proportion to its room, until all islands balance."""
    columns, x, island = problem.columns, trial.x, topology.island
    lower, upper = row_of(columns.lower, t), row_of(columns.upper, t)
    for j in range(columns.operating):
        size = problem.capacity[columns.owner[j]] * share[columns.owner[j]]
        trial.lower[j] = columns.lower[lower, j] * size
        trial.upper[j] = columns.upper[upper, j] * size
        x[j] = min(max(pattern[j], trial.lower[j]), trial.upper[j])
    inject(columns, problem.demand, t, x, trial.injection)
    for i in range(topology.islands):
        trial.need[i] = trial.room[i] = 0.0
    for b in range(len(island)):
        trial.need[island[b]] -= trial.injection[b]
    gains = row_of(columns.gain, t)
    for j in range(columns.operating):
        i, gain = island[columns.bus[j]], columns.gain[gains, j]
        far = trial.upper[j] if gain * trial.need[i] > 0 else trial.lower[j]
        trial.room[i] += abs(gain * (far - x[j]))
    enough = True
    for i in range(topology.islands):
        need = abs(trial.need[i])
        enough &= need <= trial.room[i] + FEASIBLE
        trial.room[i] = need / trial.room[i] if need < trial.room[i] else 1.0
    for j in range(columns.operating):
        i, gain = island[columns.bus[j]], columns.gain[gains, j]
        far = trial.upper[j] if gain * trial.need[i] > 0 else trial.lower[j]
        step = trial.room[i] * (far - x[j])
        x[j] = far if trial.room[i] == 1 else x[j] + step
        trial.injection[columns.bus[j]] += gain * step
    return enough


@compiled
def fits_grid(problem: Problem, topology: Topology, t: int, trial: Trial) -> bool:
    """Whether the trial's injections keep every gate within its limits."""
    gates = problem.gates
    branch_flows(problem.wiring, topology, t, trial.injection, trial.branch)
    gate_flows(gates, trial.branch, trial.flow)
    lower, upper, fits = row_of(gates.lower, t), row_of(gates.upper, t), True
    for g in range(len(gates.asset)):
        size = problem.capacity[gates.asset[g]]
        fits &= trial.flow[g] >= gates.lower[lower, g] * size - FEASIBLE
        fits &= trial.flow[g] <= gates.upper[upper, g] * size + FEASIBLE
    return fits


@compiled
def reach(problem: Problem, shifted: Floats, drift: Floats, trial: Trial) -> tuple[float, float]:
    """The range of factors by which a proven dispatch and its demand can be scaled together.

    `shifted` is the part of each gate's flow that does not scale. `drift` bounds the flow that
    demand causes by departing from its mean shape: in this snapshot, and in the other one.
    """
    low, high = 0.0, np.inf
    for j in range(problem.columns.operating):
        low, high = _narrow(low, high, trial.x[j], trial.upper[j])
        low, high = _narrow(low, high, -trial.x[j], -trial.lower[j])
    for g in range(len(drift)):
        size, flow = problem.capacity[problem.gates.asset[g]], trial.flow[g] - shifted[g]
        above = problem.shape.upper[g] * size - shifted[g] - drift[g]
        below = shifted[g] - problem.shape.lower[g] * size - drift[g]
        low, high = _narrow(low, high, drift[g] + flow, above)
        low, high = _narrow(low, high, drift[g] - flow, below)
    return low, high


@compiled
def _narrow(low: float, high: float, slope: float, limit: float) -> tuple[float, float]:
    """Keep the factors for which factor x slope <= limit."""
    limit += FEASIBLE
    if slope > 0 and limit < high * slope:
        return low, limit / slope
    if slope <= 0 and limit < low * slope:
        return (limit / slope if slope else np.inf), high
    return low, high


@compiled
def scales_to(problem: Problem, share: Floats, t: int, factor: float, x: Floats) -> bool:
    """Whether a scaled dispatch also meets the bounds that vary in time."""
    columns = problem.columns
    lower, upper = row_of(columns.lower, t), row_of(columns.upper, t)
    for j in problem.shape.varying:
        size = problem.capacity[columns.owner[j]] * share[columns.owner[j]]
        if not columns.lower[lower, j] * size <= factor * x[j] <= columns.upper[upper, j] * size:
            return False
    return True
