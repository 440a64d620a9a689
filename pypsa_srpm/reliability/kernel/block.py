"""The reliability dispatch of a block of snapshots (eq. 37, subject to 20 to 23)."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.carry import REFILLS, Carry
from pypsa_srpm.reliability.kernel.dense import assign, fill
from pypsa_srpm.reliability.kernel.problem import Problem, gate_limits, row_of, value_at
from pypsa_srpm.reliability.kernel.screen import Trial, balance, inject, overloads
from pypsa_srpm.reliability.kernel.simplex import (
    FEASIBLE,
    Tableau,
    add_row,
    is_feasible,
    new_tableau,
    optimise,
    reprice,
)
from pypsa_srpm.reliability.kernel.timeline import REWIRED, Timeline, seek
from pypsa_srpm.reliability.kernel.topology import Topology, find_topology, gate_ptdf
from pypsa_srpm.system.variables import Kind

# What a row is, if it is not a gate. The row for a gap of reservoir r is GAP - r.
BALANCE, ENERGY, GAP = -1, -2, -3
_MOST_GATE_ROWS = 600


class Block(NamedTuple):
    """A block's program. Step s owns the columns from s x (columns of a state) on."""

    lp: Tableau
    snapshots: Ints
    topologies: list[Topology]
    share: Floats  # steps x assets
    weight: Floats  # of each step, relative to the first
    per_unit: Floats  # each column's lower and upper bound per MW of its asset's capacity
    size: Floats  # each column's largest bound, against which ties are shared
    step: Ints  # of each row
    gate: Ints  # of each row
    ptdf: Floats  # rows x buses: the row's coefficient on each bus's injection
    extra: Floats  # a gate's flow from phase shifts; a gap's limit per MW of capacity


@allocating
def build_block(
    problem: Problem,
    timeline: Timeline,
    topology: Topology,
    carry: Carry,
    first: int,
    end: int,
    pattern: Floats,
    trial: Trial,
) -> Block:
    """Set up the program of some of the carry's steps, from a dispatch close to `pattern`.

    `topology` is the one in which the timeline stands, and the timeline ends at the last step.
    """
    snapshots, steps, width = carry.snapshots[first:end], end - first, len(problem.columns.kind)
    share, weight = np.empty((steps, len(problem.capacity))), np.empty(steps)
    topologies, most = [topology] * steps, 2 * steps * carry.source.shape[1]
    for s in range(steps):
        if seek(timeline, snapshots[s], problem.wiring.first_asset) == REWIRED:
            topology = find_topology(problem, timeline.share)
        topologies[s] = topology
        most += topology.islands
        assign(share[s], timeline.share, len(timeline.share))
        weight[s] = problem.weight[snapshots[s]] / problem.weight[snapshots[0]]
    most += min(steps * len(problem.gates.asset), _MOST_GATE_ROWS + steps)
    lp, labels = new_tableau(steps * width, most), np.empty((2, most), np.int64)
    per_unit, ptdf = np.zeros((3, steps * width)), np.empty((most, len(problem.wiring.entry)))
    rows = labels[0], labels[1], ptdf, np.empty(most)
    block = box(Block(lp, snapshots, topologies, share, weight, per_unit, per_unit[2], *rows))
    for s in range(steps):
        balance(problem, share[s], topologies[s], snapshots[s], pattern, trial)
        _define_columns(problem, block, carry, first, s, trial)
    for s in range(steps):
        _define_balances(problem, block, topologies[s], s, trial)
        for r in range(carry.source.shape[1]):
            _define_energy(problem, block, carry, first, s, r)
    reprice(block.lp)
    return block


@compiled
def _define_columns(
    problem: Problem, block: Block, carry: Carry, first: int, step: int, trial: Trial
) -> None:
    columns, lp, t = problem.columns, block.lp, block.snapshots[step]
    costs, ceiling = row_of(columns.cost, t), columns.ceiling[row_of(columns.ceiling, t)]
    power = problem.demand.power[row_of(problem.demand.power, t)]
    for j in range(len(columns.kind)):
        at, kind, owner = step * len(columns.kind) + j, columns.kind[j], columns.owner[j]
        lp.cost[at], r = columns.cost[costs, j] * block.weight[step], columns.reservoir[j]
        if kind >= Kind.SHED:
            demand = power[owner] * trial.factor[owner]
            if kind == Kind.SHED:
                lp.upper[at] = min(ceiling[j], max(demand, 0.0))
            else:
                lp.upper[at] = max(demand - ceiling[j] if kind == Kind.EXCESS else -demand, 0.0)
        elif r >= 0 and not len(carry.gap):
            # A state on its own gives as much of the power asked for as sheds no load.
            lp.lower[at], lp.upper[at] = min(trial.held[j], 0.0), max(trial.held[j], 0.0)
            lp.cost[at] = -1e-6 * np.sign(trial.held[j])
        elif kind != Kind.START:
            fails = kind <= Kind.FLOW or kind == Kind.SHORTFALL
            _bound(problem, block, at, j, t, block.share[step, owner] if fails else 1.0)
        elif carry.gap[first + step]:
            _bound(problem, block, at, integer(problem.storage.level[r]), t - 1, 1.0)
        lp.x[at] = min(max(trial.x[j], lp.lower[at]), lp.upper[at])
        block.size[at] = max(-lp.lower[at], lp.upper[at])


@compiled
def _bound(problem: Problem, block: Block, at: int, j: int, t: int, share: float) -> None:
    columns, size = problem.columns, problem.capacity[problem.columns.owner[j]]
    lower, upper = value_at(columns.lower, t, j), value_at(columns.upper, t, j)
    block.per_unit[0, at], block.per_unit[1, at] = lower * share, upper * share
    block.lp.lower[at] = (lower * size + value_at(columns.floor, t, j)) * share
    block.lp.upper[at] = (upper * size + value_at(columns.ceiling, t, j)) * share


@compiled
def _define_balances(
    problem: Problem, block: Block, topology: Topology, step: int, trial: Trial
) -> None:
    for island in range(topology.islands):
        for b in range(len(topology.island)):
            block.ptdf[block.lp.used[0], b] = topology.island[b] == island
        _add_network_row(problem, block, step, integer(BALANCE), 0.0, 0.0, 0.0, trial)


@compiled
def _define_energy(
    problem: Problem, block: Block, carry: Carry, first: int, step: int, r: int
) -> None:
    """A reservoir's balance, and the most that it can hold after the gap before it."""
    columns, storage, lp, t = problem.columns, problem.storage, block.lp, block.snapshots[step]
    width, source = len(columns.kind), carry.source[first + step, r]
    before = (source - first) * width + storage.level[r]
    carried = source >= 0
    if carry.gap[first + step]:
        start = step * width + storage.start[r]
        if source != REFILLS:
            per_unit = carry.per_unit[first + step, r]
            i = _open_row(block, step, GAP - r, per_unit)
            lp.rows[i, start] = 1.0
            if carried:
                lp.rows[i, before] -= carry.decay[first + step, r]
            most = carry.fixed[first + step, r] + per_unit * problem.capacity[storage.asset[r]]
            least = lp.lower[start] - (max(lp.upper[before], 0.0) if carried else 0.0)
            add_row(lp, min(least, most) - 1, most)
        before, carried = start, storage.previous[t, r] >= 0
    i = _open_row(block, step, integer(ENERGY), 0.0)
    for j in range(width):
        if columns.reservoir[j] == r:
            lp.rows[i, step * width + j] = -value_at(columns.draw, t, j)
    lp.rows[i, step * width + storage.level[r]] = 1.0
    if carried:
        lp.rows[i, before] -= value_at(storage.decay, t, r)
    add_row(lp, value_at(storage.supply, t, r), value_at(storage.supply, t, r))


@compiled
def _open_row(block: Block, step: int, gate: int, extra: float) -> int:
    i = block.lp.used[0]
    fill(block.lp.rows[i], 0.0)
    if gate < BALANCE:
        fill(block.ptdf[i], 0.0)
    block.step[i], block.gate[i], block.extra[i] = step, gate, extra
    return int(i)


@compiled
def _add_network_row(
    problem: Problem,
    block: Block,
    step: int,
    gate: int,
    shifted: float,
    low: float,
    high: float,
    trial: Trial,
) -> None:
    """Add the row whose coefficients on the buses stand in the next line of `block.ptdf`."""
    ports, gates, demand, t = problem.ports, problem.gates, problem.demand, block.snapshots[step]
    i = _open_row(block, step, gate, shifted)
    row, ptdf = block.lp.rows[i][step * len(problem.columns.kind) :], block.ptdf[i]
    gain, power = ports.gain[row_of(ports.gain, t)], demand.power[row_of(demand.power, t)]
    for p in range(len(gain)):
        row[ports.column[p]] += ptdf[ports.bus[p]] * gain[p]
    for term in range(len(gates.link_gate)):
        if gates.link_gate[term] == gate:
            row[gates.link_column[term]] += gates.link_weight[term]
    fixed = shifted
    for load in range(len(power)):
        fixed -= ptdf[demand.bus[load]] * power[load] * trial.factor[load]
    add_row(block.lp, low - fixed, high - fixed)


@allocating
def add_gates(problem: Problem, block: Block, x: Floats, margin: float, trial: Trial) -> int:
    """Add rows for the gates that `x` takes more than `margin` past a limit, worst first.

    Returns how many were added, or -1 if there is no room for them.
    """
    added = 0
    for s in range(len(block.weight)):
        more = _add_gates_of_step(problem, block, block.topologies[s], s, x, margin, trial)
        if more < 0:
            return -1
        added += more
    return added


@compiled
def _add_gates_of_step(
    problem: Problem,
    block: Block,
    topology: Topology,
    step: int,
    x: Floats,
    margin: float,
    trial: Trial,
) -> int:
    t, lp, excess, own = block.snapshots[step], block.lp, trial.flow, x[step * len(trial.x) :]
    inject(problem, t, own, len(problem.ports.bus), trial)
    if not overloads(problem, topology, t, own, trial) and margin > 0:
        return 0
    for g in range(len(excess)):
        low, high = gate_limits(problem, g, t)
        excess[g] = max(low - excess[g], excess[g] - high)
    for i in range(lp.used[0]):
        if block.step[i] == step and block.gate[i] >= 0:
            excess[block.gate[i]] = -np.inf
    # Mending the worst few overloads often mends the rest; binding gates are all wanted.
    added = 0
    while added < 4 or margin < 0:
        worst, most = integer(-1), margin
        for g in range(len(excess)):
            if excess[g] > most:
                worst, most = g, excess[g]
        if worst < 0:
            break
        if lp.used[0] == len(block.step):
            return -1
        shifted = gate_ptdf(problem, topology, worst, t, block.ptdf[lp.used[0]])
        low, high = gate_limits(problem, worst, t)
        _add_network_row(problem, block, step, worst, shifted, low, high, trial)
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
def unserved(problem: Problem, block: Block, first: int, end: int) -> float:
    """The MW shed or in violation in some steps."""
    width, total = len(problem.columns.kind), 0.0
    for s in range(first, end):
        for j in range(problem.columns.first_costly, width):
            total += block.lp.x[s * width + j]
    return total


@allocating
def serve_alone(
    problem: Problem, timeline: Timeline, topology: Topology, alone: Carry, x: Floats, trial: Trial
) -> bool:
    """Whether the state in which the timeline stands can be served. `x` goes in as a guess."""
    zero, one = integer(0), integer(1)
    block = build_block(problem, timeline, topology, alone, zero, one, x, trial)
    # What sheds under some of the limits sheds under all, and the exact amount can be hard work.
    while optimise(block.lp) and unserved(problem, block, zero, one) < problem.negligible:
        added = add_gates(problem, block, block.lp.x, FEASIBLE, trial)
        if added <= 0:
            assign(x, block.lp.x, problem.columns.operating)
            return added == 0 and is_feasible(block.lp)
    return False
