"""The reliability dispatch of one state (eq. 37, subject to 20 to 23), with storage held."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import assign, fill
from pypsa_srpm.dispatch.kernel.problem import Problem, flowgate_limits, row_of, state_bounds
from pypsa_srpm.dispatch.kernel.screen import Trial, balance, flowgate_excess, most_overloaded
from pypsa_srpm.dispatch.kernel.simplex import (
    FEASIBLE,
    Tableau,
    add_row,
    is_feasible,
    new_tableau,
    optimise,
    reprice,
)
from pypsa_srpm.dispatch.kernel.topology import Topology, flowgate_ptdf
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

BALANCE = -1  # what a row is, if it is not a flowgate
_MOST_FLOWGATE_ROWS = 600
# Mending the worst few overloads often mends the rest.
FLOWGATES_AT_ONCE = 4


class Block(NamedTuple):
    """A state's program."""

    lp: Tableau
    snapshot: int
    topology: Topology
    share: Floats  # of each asset
    size: Floats  # each column's largest bound, against which ties are shared
    flowgate: Ints  # of each row
    ptdf: Floats  # rows x buses: the row's coefficient on each bus's injection
    shifted: Floats  # each row's flow from phase shifts


@allocating
def build_block(
    problem: Problem, share: Floats, topology: Topology, t: int, pattern: Floats, trial: Trial
) -> Block:
    """Set up a state's program, from a dispatch close to `pattern`."""
    width, buses = len(problem.columns.kind), len(problem.wiring.entry)
    most = topology.islands + min(len(problem.flowgates.asset), _MOST_FLOWGATE_ROWS)
    rows = np.empty(most, np.int64), np.empty((most, buses)), np.empty(most)
    block = box(Block(new_tableau(width, most), t, topology, share, np.empty(width), *rows))
    balance(problem, share, topology, t, pattern, trial)
    _define_columns(problem, block, trial)
    for island in range(topology.islands):
        for b in range(buses):
            block.ptdf[island, b] = topology.island[b] == island
        _add_network_row(problem, block, integer(BALANCE), 0.0, 0.0, 0.0, trial)
    reprice(block.lp)
    return block


@compiled
def _define_columns(problem: Problem, block: Block, trial: Trial) -> None:
    columns, lp, t = problem.columns, block.lp, block.snapshot
    cost = columns.cost[row_of(columns.cost, t)]
    for j in range(len(columns.kind)):
        if j < columns.operating:
            lower, upper = trial.lower[j], trial.upper[j]
        elif columns.reservoir[j] >= 0:
            lower = upper = 0.0
        else:
            lower, upper = state_bounds(problem, j, t, block.share, trial.factor)
        lp.lower[j], lp.upper[j] = lower, upper
        lp.cost[j] = cost[j]
        lp.x[j] = min(max(trial.x[j], lower), upper)
        block.size[j] = max(-lower, upper)


@compiled
def _add_network_row(
    problem: Problem,
    block: Block,
    flowgate: int,
    shifted: float,
    low: float,
    high: float,
    trial: Trial,
) -> None:
    """Add the row whose coefficients on the buses stand in the next line of `block.ptdf`."""
    ports, flowgates, demand, t = problem.ports, problem.flowgates, problem.demand, block.snapshot
    i = block.lp.used[0]
    block.flowgate[i], block.shifted[i] = flowgate, shifted
    row, ptdf = block.lp.rows[i], block.ptdf[i]
    gain, power = ports.gain[row_of(ports.gain, t)], demand.power[row_of(demand.power, t)]
    fill(row, 0.0)
    for p in range(len(gain)):
        row[ports.column[p]] += ptdf[ports.bus[p]] * gain[p]
    for term in range(len(flowgates.link_flowgate)):
        if flowgates.link_flowgate[term] == flowgate:
            row[flowgates.link_column[term]] += flowgates.link_weight[term]
    fixed = shifted
    for load in range(len(power)):
        fixed -= ptdf[demand.bus[load]] * power[load] * trial.factor[load]
    add_row(block.lp, low - fixed, high - fixed)


@compiled
def add_flowgates(problem: Problem, block: Block, x: Floats, margin: float, trial: Trial) -> int:
    """Add rows for the flowgates that `x` takes more than `margin` past a limit, worst first.

    Returns how many were added, or -1 if there is no room for them.
    """
    t, lp, topology = block.snapshot, block.lp, block.topology
    if not flowgate_excess(problem, topology, t, x, margin, trial):
        return 0
    for i in range(topology.islands, lp.used[0]):
        trial.flow[block.flowgate[i]] = -np.inf
    added = 0
    # With a negative margin, all flowgates that bind are wanted.
    while added < FLOWGATES_AT_ONCE or margin < 0:
        flowgate = most_overloaded(trial, margin)
        if flowgate < 0:
            break
        if lp.used[0] == len(block.flowgate):
            return -1
        shifted = flowgate_ptdf(problem, topology, flowgate, t, block.ptdf[lp.used[0]])
        low, high = flowgate_limits(problem, flowgate, t)
        _add_network_row(problem, block, flowgate, shifted, low, high, trial)
        added += 1
    return added


@compiled
def solve_block(problem: Problem, block: Block, trial: Trial) -> bool:
    """Optimise, adding flowgates until none is overloaded. False if that fails."""
    while optimise(block.lp):
        added = add_flowgates(problem, block, block.lp.x, FEASIBLE, trial)
        if added <= 0:
            return added == 0 and is_feasible(block.lp)
    return False


@compiled
def unserved(problem: Problem, x: Floats) -> float:
    """The MW that a state's dispatch sheds or has in violation."""
    total = 0.0
    for j in range(problem.columns.first_costly, len(problem.columns.kind)):
        total += x[j]
    return total


@allocating
def serve(
    problem: Problem, share: Floats, topology: Topology, t: int, x: Floats, trial: Trial
) -> bool:
    """Whether a state can be served in full. `x` goes in as a guess, and comes out as the way."""
    block = build_block(problem, share, topology, t, x, trial)
    # What sheds under some of the limits sheds under all, and the exact amount can be hard work.
    while optimise(block.lp) and unserved(problem, block.lp.x) < problem.negligible:
        added = add_flowgates(problem, block, block.lp.x, FEASIBLE, trial)
        if added <= 0:
            assign(x, block.lp.x, problem.columns.operating)
            return added == 0 and is_feasible(block.lp)
    return False
