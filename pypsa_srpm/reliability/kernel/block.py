"""The reliability dispatch of a block of consecutive snapshots (eq. 37, subject to 20 to 23)."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.dense import assign, fill
from pypsa_srpm.reliability.kernel.inputs import Problem, row_of
from pypsa_srpm.reliability.kernel.screen import Trial, balance, inject
from pypsa_srpm.reliability.kernel.simplex import (
    FEASIBLE,
    Tableau,
    add_row,
    is_feasible,
    new_tableau,
    optimise,
    reprice,
)
from pypsa_srpm.reliability.kernel.timeline import Timeline, seek
from pypsa_srpm.reliability.kernel.topology import (
    Topology,
    branch_flows,
    find_topology,
    gate_flows,
    gate_ptdf,
)
from pypsa_srpm.system.system import Kind

BALANCE = -1
_MOST_GATE_ROWS = 600


class Block(NamedTuple):
    """A block's program. Step s owns the columns from s x (columns of a state) on."""

    lp: Tableau
    first: int
    topologies: list[Topology]
    share: Floats  # steps x assets
    weight: Floats  # of each step, relative to the first
    step: Ints  # of each row
    gate: Ints  # of each row, or BALANCE
    ptdf: Floats  # rows x buses: the row's coefficient on each bus's injection
    shifted: Floats  # of each row: the flow that phase shifts cause


@allocating
def build_block(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    first: int,
    steps: int,
    pattern: Floats,
    trial: Trial,
) -> Block:
    """Set up the program with its balances, starting from a dispatch close to `pattern`.

    `topology` is the one in which the timeline stands, and the timeline ends at the last step.
    """
    wiring, width = problem.wiring, len(problem.columns.kind)
    share, weight = np.empty((steps, len(problem.capacity))), np.empty(steps)
    topologies, most = [topology] * steps, 0
    for s in range(steps):
        if seek(timeline, first + s, wiring.first_asset):
            topology = find_topology(wiring, timeline.share)
        topologies[s] = topology
        most += topology.islands
        assign(share[s], timeline.share, len(timeline.share))
        weight[s] = problem.hours[first + s] / problem.hours[first]
    most += min(steps * len(problem.gates.asset), _MOST_GATE_ROWS)
    lp, labels = new_tableau(steps * width, most), np.empty((2, most), np.int64)
    ptdf, shifted = np.empty((most, len(wiring.entry))), np.empty(most)
    block = box(Block(lp, first, topologies, share, weight, labels[0], labels[1], ptdf, shifted))
    _define_program(problem, block, pattern, trial)
    return block


@allocating
def _define_program(problem: Problem, block: Block, pattern: Floats, trial: Trial) -> None:
    for s in range(len(block.weight)):
        topology = block.topologies[s]
        balance(problem, block.share[s], topology, block.first + s, pattern, trial)
        _define_columns(problem, block, s, trial)
        for island in range(topology.islands):
            for b in range(len(topology.island)):
                block.ptdf[block.lp.used[0], b] = topology.island[b] == island
            _add_network_row(problem, block, s, integer(BALANCE), 0.0, 0.0, 0.0)
    reprice(block.lp)


@compiled
def _define_columns(problem: Problem, block: Block, step: int, trial: Trial) -> None:
    columns, lp, t = problem.columns, block.lp, block.first + step
    limits, costs = row_of(columns.upper, t), row_of(columns.cost, t)
    demand = problem.demand.power[row_of(problem.demand.power, t)]
    for j in range(len(columns.kind)):
        at, kind, owner = step * len(columns.kind) + j, columns.kind[j], columns.owner[j]
        limit = columns.upper[limits, j]
        lp.cost[at] = columns.cost[costs, j] * block.weight[step]
        if j < columns.operating:
            lp.lower[at], lp.upper[at], lp.x[at] = trial.lower[j], trial.upper[j], trial.x[j]
        elif kind == Kind.SHORTFALL:
            lp.upper[at] = limit * problem.capacity[owner] * block.share[step, owner]
        elif kind == Kind.SHED:
            lp.upper[at] = min(limit, max(demand[owner], 0.0))
        elif kind == Kind.EXCESS:
            lp.upper[at] = max(demand[owner] - limit, 0.0)
        else:
            lp.upper[at] = max(-demand[owner], 0.0)


@compiled
def _add_network_row(
    problem: Problem, block: Block, step: int, gate: int, shifted: float, low: float, high: float
) -> None:
    """Add the row whose coefficients on the buses stand in the next line of `block.ptdf`."""
    columns, demand, t = problem.columns, problem.demand, block.first + step
    i = block.lp.used[0]
    row = block.lp.rows[i]
    fill(row, 0.0)
    gains, offset = row_of(columns.gain, t), step * len(columns.kind)
    for j in range(len(columns.bus)):
        row[offset + j] += block.ptdf[i, columns.bus[j]] * columns.gain[gains, j]
    fixed, loads = shifted, row_of(demand.power, t)
    for load in range(len(demand.bus)):
        fixed -= block.ptdf[i, demand.bus[load]] * demand.power[loads, load]
    block.step[i], block.gate[i], block.shifted[i] = step, gate, shifted
    add_row(block.lp, low - fixed, high - fixed)


@compiled
def gate_limits(problem: Problem, gate: int, t: int) -> tuple[float, float]:
    """A gate's limits in MW."""
    gates, size = problem.gates, problem.capacity[problem.gates.asset[gate]]
    low = gates.lower[row_of(gates.lower, t), gate]
    return low * size, gates.upper[row_of(gates.upper, t), gate] * size


@allocating
def add_gates(problem: Problem, block: Block, x: Floats, margin: float, trial: Trial) -> int:
    """Add rows for the gates that `x` takes more than `margin` past a limit, worst first.

    Returns how many were added, or -1 if there is no room for them.
    """
    gates, lp, added = problem.gates, block.lp, 0
    for s in range(len(block.weight)):
        t, topology, excess = block.first + s, block.topologies[s], trial.flow
        inject(problem.columns, problem.demand, t, x[s * len(trial.x) :], trial.injection)
        branch_flows(problem.wiring, topology, t, trial.injection, trial.branch)
        gate_flows(gates, trial.branch, excess)
        lower, upper = row_of(gates.lower, t), row_of(gates.upper, t)
        for g in range(len(excess)):
            size = problem.capacity[gates.asset[g]]
            below = gates.lower[lower, g] * size - excess[g]
            excess[g] = max(below, excess[g] - gates.upper[upper, g] * size)
        for i in range(lp.used[0]):
            if block.step[i] == s and block.gate[i] >= 0:
                excess[block.gate[i]] = -np.inf
        # Mending the worst few overloads often mends the rest; binding gates are all wanted.
        for _ in range(4 if margin > 0 else len(excess)):
            worst, most = -1, margin
            for g in range(len(excess)):
                if excess[g] > most:
                    worst, most = g, excess[g]
            if worst < 0:
                break
            if lp.used[0] == len(block.step):
                return -1
            row = block.ptdf[lp.used[0]]
            shifted = gate_ptdf(problem.wiring, gates, topology, worst, t, row)
            low, high = gate_limits(problem, worst, t)
            _add_network_row(problem, block, s, worst, shifted, low, high)
            excess[worst] = -np.inf
            added += 1
    return added


@compiled
def solve_block(problem: Problem, block: Block, trial: Trial) -> bool:
    """Optimise, adding gates until none is overloaded. False if that fails."""
    while optimise(block.lp):
        added = add_gates(problem, block, block.lp.x, FEASIBLE, trial)
        if added <= 0:
            return added == 0 and is_feasible(block.lp)
    return False


@compiled
def unserved(problem: Problem, block: Block) -> float:
    """The MW shed or in violation, over all steps."""
    width, total = len(problem.columns.kind), 0.0
    for s in range(len(block.weight)):
        for j in range(problem.columns.operating, width):
            total += block.lp.x[s * width + j]
    return total
