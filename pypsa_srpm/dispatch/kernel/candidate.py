"""A candidate dispatch of one state: balances it, and finds its flows and overloads.

Screening uses it as a proof, and the programs as a starting point and to find the flowgates that
need a row.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, flowgate_limits, row_of
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import (
    Topology,
    branch_flows,
    flowgate_flows,
    known_topologies,
)
from pypsa_srpm.dispatch.kernel.vectors import fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

# The rows that a program adds in one round. Relieving the worst overloads often relieves the rest.
FLOWGATES_AT_ONCE = 4
_MOST_FLOWGATE_ROWS = 600  # in the program of a single state
_SPARE_ISLANDS = 8


class Candidate(NamedTuple):
    """A dispatch of one state in MW, with work space. Each thread uses one for all its states."""

    # By column:
    x: Floats
    lower: Floats
    upper: Floats
    storage_power: Floats  # at which `balance` fixes storage; zero unless `follow_schedule` set it
    zeros: Floats  # a guess from which `balance` dispatches in proportion to available capacity
    demand_factor: Floats  # by load, in the sample at hand
    injection: Floats  # by bus
    branch_flow: Floats
    flow: Floats  # by flowgate; after `find_violations`, how far it lies past a limit
    deficit: Floats  # by island
    headroom: Floats  # by island
    topologies: list[Topology]  # for `find_topology`
    # Room for the rows of a state's program. Memory that is new each time would be far slower.
    rows_by_column: Floats
    rows_by_bus: Floats


@allocating
def new_candidate(problem: Problem) -> Candidate:
    """A candidate in which everything is zero."""
    columns, buses = len(problem.columns.kind), len(problem.grid.row_of_bus)
    rows = most_rows(problem, problem.grid.islands + _SPARE_ISLANDS)
    return box(
        Candidate(
            x=np.zeros(columns),
            lower=np.zeros(columns),
            upper=np.zeros(columns),
            storage_power=np.zeros(columns),
            zeros=np.zeros(columns),
            demand_factor=np.zeros(len(problem.demand.bus)),
            injection=np.zeros(buses),
            branch_flow=np.zeros(len(problem.grid.bus0)),
            flow=np.zeros(len(problem.flowgates.asset)),
            deficit=np.zeros(buses),
            headroom=np.zeros(buses),
            topologies=known_topologies(problem),
            rows_by_column=np.empty((rows, columns + problem.zones.number)),
            rows_by_bus=np.empty((rows, buses)),
        )
    )


@compiled
def most_rows(problem: Problem, islands: int) -> int:
    """The rows that a state's program may have: balances, flowgates, and three for each zone."""
    flowgates = min(len(problem.flowgates.asset), _MOST_FLOWGATE_ROWS)
    return islands + flowgates + 3 * problem.zones.number


@compiled
def follow_schedule(problem: Problem, available: Floats, t: int, candidate: Candidate) -> bool:
    """Fix storage as close to its schedule as its outages allow. Returns whether it keeps to it."""
    scheduled = problem.schedule.x
    kept = True
    for j in problem.storage.powers:
        if problem.storage.built[problem.columns.reservoir[j]]:
            lower, upper = column_bounds(problem, integer(j), t)
            share = available[problem.columns.owner[j]]
            candidate.storage_power[j] = min(max(scheduled[t, j], lower * share), upper * share)
            kept &= abs(candidate.storage_power[j] - scheduled[t, j]) <= PRIMAL_TOL
    return kept


@compiled
def balance(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guess: Floats,
    candidate: Candidate,
) -> bool:
    """Make the candidate a dispatch near `guess` in which every island balances. False if none.

    Each output moves in proportion to its headroom. Flows on links stay as they are.
    """
    _clip_guess(problem, available, t, guess, candidate)
    find_injections(problem, t, candidate.x, problem.ports.num_operating, candidate)
    x, lower, upper = candidate.x, candidate.lower, candidate.upper
    deficit, headroom = candidate.deficit, candidate.headroom
    injection = candidate.injection
    island = topology.island
    bus = problem.ports.bus
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    for i in range(topology.islands):
        deficit[i] = headroom[i] = 0.0

    # Sums over the first island, often the only one, stay in a register.
    total = 0.0
    for b in range(len(island)):
        if island[b]:
            deficit[island[b]] -= injection[b]
        else:
            total -= injection[b]
    deficit[0] = total
    total = 0.0
    for j in range(problem.columns.num_outputs):
        i = island[bus[j]]
        room = abs(gain[j] * ((upper[j] if gain[j] * deficit[i] > 0 else lower[j]) - x[j]))
        if i:
            headroom[i] += room
        else:
            total += room
    headroom[0] = total

    enough = True
    share_used = headroom  # written in its place
    for i in range(topology.islands):
        enough &= abs(deficit[i]) <= headroom[i] + PRIMAL_TOL
        share_used[i] = abs(deficit[i]) / headroom[i] if abs(deficit[i]) < headroom[i] else 1.0
    for j in range(problem.columns.num_outputs):
        i = island[bus[j]]
        bound = upper[j] if gain[j] * deficit[i] > 0 else lower[j]
        step = share_used[i] * (bound - x[j])
        x[j] = bound if share_used[i] == 1 else x[j] + step
        injection[bus[j]] += gain[j] * step
    return enough


@compiled
def _clip_guess(
    problem: Problem, available: Floats, t: int, guess: Floats, candidate: Candidate
) -> None:
    """Write the bounds of the operating columns, and `guess` clipped to them."""
    columns = problem.columns
    capacity, owner = problem.capacity, columns.owner
    per_unit_lower = columns.lower[row_of(columns.lower, t)]
    per_unit_upper = columns.upper[row_of(columns.upper, t)]
    floor = columns.floor[row_of(columns.floor, t)]
    ceiling = columns.ceiling[row_of(columns.ceiling, t)]
    x, lower, upper = candidate.x, candidate.lower, candidate.upper
    for j in range(columns.num_operating):
        size = capacity[owner[j]]
        share = available[owner[j]]
        low = (per_unit_lower[j] * size + floor[j]) * share
        high = (per_unit_upper[j] * size + ceiling[j]) * share
        clipped = min(max(guess[j], low), high)
        lower[j], upper[j] = low, high
        x[j] = clipped
    for j in problem.storage.powers:
        lower[j] = upper[j] = x[j] = candidate.storage_power[j]


@compiled
def find_injections(problem: Problem, t: int, x: Floats, ports: int, candidate: Candidate) -> None:
    """Write the net injection at each bus, from demand and the first so many `ports`."""
    injection, factor = candidate.injection, candidate.demand_factor
    fill(injection, 0.0)
    load_bus = problem.demand.bus
    power = problem.demand.power[row_of(problem.demand.power, t)]
    for load in range(len(load_bus)):
        injection[load_bus[load]] -= power[load] * factor[load]
    bus, column = problem.ports.bus, problem.ports.column
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    for p in range(ports):
        injection[bus[p]] += gain[p] * x[column[p]]


@compiled
def count_overloads(
    problem: Problem, topology: Topology, t: int, x: Floats, candidate: Candidate
) -> int:
    """Write the flows of the candidate's injections, and count the flowgates past a limit."""
    flowgates = problem.flowgates
    flow = candidate.flow
    branch_flows(problem.grid, topology, t, candidate.injection, candidate.branch_flow)
    flowgate_flows(flowgates, topology, candidate.branch_flow, x, flow)
    lower = flowgates.lower[row_of(flowgates.lower, t)]
    upper = flowgates.upper[row_of(flowgates.upper, t)]
    capacity = problem.capacity
    asset, limit = flowgates.asset, flowgates.limit
    count = 0
    for g in range(len(flow)):
        size = capacity[asset[g]]
        low, high = lower[limit[g]] * size - PRIMAL_TOL, upper[limit[g]] * size + PRIMAL_TOL
        count += not low <= flow[g] <= high
    return count


@compiled
def find_violations(
    problem: Problem, topology: Topology, t: int, x: Floats, margin: float, candidate: Candidate
) -> bool:
    """Write into `candidate.flow` how far the dispatch `x` takes each flowgate past a limit.

    Returns False instead if none is overloaded, unless a negative `margin` asks for binding ones.
    """
    find_injections(problem, t, x, len(problem.ports.bus), candidate)
    if not count_overloads(problem, topology, t, x, candidate) and margin > 0:
        return False
    for g in range(len(candidate.flow)):
        low, high = flowgate_limits(problem, g, t)
        candidate.flow[g] = max(low - candidate.flow[g], candidate.flow[g] - high)
    return True


@compiled
def pop_most_violated(candidate: Candidate, margin: float) -> int:
    """After `find_violations`: the next flowgate that is more than `margin` past a limit, or -1."""
    violation = candidate.flow
    worst, largest = integer(-1), margin
    for g in range(len(violation)):
        if violation[g] > largest:
            worst, largest = g, violation[g]
    if worst >= 0:
        violation[worst] = -np.inf
    return worst
