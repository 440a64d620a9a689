"""The linear program of one state (eq. 37, subject to 20 to 23), with storage fixed.

It starts with one balance for each island. A flowgate gets a row only once a solution overloads it
(constraint generation).
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import (
    FLOWGATES_AT_ONCE,
    Candidate,
    balance,
    find_violations,
    pop_most_violated,
)
from pypsa_srpm.dispatch.kernel.dense.simplex import (
    ROWS,
    Tableau,
    add_row,
    is_feasible,
    new_tableau,
    optimise,
    reprice,
)
from pypsa_srpm.dispatch.kernel.problem import Problem, flowgate_limits, row_of, state_bounds
from pypsa_srpm.dispatch.kernel.records import Records, add_earnings, record_flowgate, record_state
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, flowgate_ptdf
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

NO_FLOWGATE = -1  # of a row that is a balance, or belongs to a tie rule
_MOST_FLOWGATE_ROWS = 600


class StateProgram(NamedTuple):
    """A state's program. Its first rows are the islands' balances.

    After the problem's columns it has one for each zone, which `local_sharing` puts to use.
    """

    lp: Tableau
    snapshot: int
    topology: Topology
    available: Floats  # the share of each asset
    size: Floats  # each column's largest bound, in proportion to which ties are shared
    # By row:
    flowgate: Ints
    ptdf: Floats  # rows x buses: the coefficient on each bus's injection
    shift_flow: Floats  # the flow that phase shifts cause


@allocating
def build_state(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guess: Floats,
    candidate: Candidate,
) -> StateProgram:
    """Set up a state's program, starting from a balanced dispatch near `guess`."""
    columns, buses = len(problem.columns.kind), len(problem.grid.row_of_bus)
    most_rows = topology.islands + min(len(problem.flowgates.asset), _MOST_FLOWGATE_ROWS)
    most_rows += 3 * problem.zones.number
    state = box(
        StateProgram(
            lp=new_tableau(columns + problem.zones.number, most_rows),
            snapshot=t,
            topology=topology,
            available=available,
            size=np.empty(columns),
            flowgate=np.empty(most_rows, np.int64),
            ptdf=np.empty((most_rows, buses)),
            shift_flow=np.empty(most_rows),
        )
    )
    balance(problem, available, topology, t, guess, candidate)
    _define_columns(problem, state, candidate)
    for island in range(topology.islands):
        for b in range(buses):
            state.ptdf[island, b] = topology.island[b] == island
        _add_network_row(problem, state, integer(NO_FLOWGATE), 0.0, 0.0, 0.0, candidate)
    reprice(state.lp)
    return state


@compiled
def _define_columns(problem: Problem, state: StateProgram, candidate: Candidate) -> None:
    """Write each column's bounds, cost and start."""
    columns = problem.columns
    lp = state.lp
    t = state.snapshot
    cost = columns.cost[row_of(columns.cost, t)]
    for j in range(len(columns.kind)):
        if j < columns.num_operating:
            lower, upper = candidate.lower[j], candidate.upper[j]
        elif columns.reservoir[j] >= 0:
            lower = upper = 0.0
        else:
            lower, upper = state_bounds(problem, j, t, state.available, candidate.demand_factor)
        lp.lower[j], lp.upper[j] = lower, upper
        lp.cost[j] = cost[j]
        lp.x[j] = min(max(candidate.x[j], lower), upper)
        state.size[j] = max(-lower, upper)


@compiled
def _add_network_row(
    problem: Problem,
    state: StateProgram,
    g: int,
    shift_flow: float,
    low: float,
    high: float,
    candidate: Candidate,
) -> None:
    """Add the row whose coefficients on the buses stand in the next line of `state.ptdf`."""
    ports, flowgates, demand = problem.ports, problem.flowgates, problem.demand
    i = state.lp.counts[ROWS]
    state.flowgate[i] = g
    state.shift_flow[i] = shift_flow
    row = state.lp.rows[i]
    ptdf = state.ptdf[i]
    gain = ports.gain[row_of(ports.gain, state.snapshot)]
    fill(row, 0.0)
    for p in range(len(gain)):
        row[ports.column[p]] += ptdf[ports.bus[p]] * gain[p]
    for term in range(len(flowgates.link_flowgate)):
        if flowgates.link_flowgate[term] == g:
            row[flowgates.link_column[term]] += flowgates.link_weight[term]
    power = demand.power[row_of(demand.power, state.snapshot)]
    constant = shift_flow
    for load in range(len(power)):
        constant -= ptdf[demand.bus[load]] * power[load] * candidate.demand_factor[load]
    add_row(state.lp, low - constant, high - constant)


@compiled
def add_flowgates(
    problem: Problem, state: StateProgram, x: Floats, margin: float, candidate: Candidate
) -> int:
    """Add rows for the worst few flowgates that `x` takes more than `margin` past a limit.

    A negative margin adds all that bind. Returns how many were added, or -1 if they do not fit.
    """
    lp = state.lp
    t = state.snapshot
    topology = state.topology
    if not find_violations(problem, topology, t, x, margin, candidate):
        return 0
    for i in range(topology.islands, lp.counts[ROWS]):
        if state.flowgate[i] != NO_FLOWGATE:
            candidate.flow[state.flowgate[i]] = -np.inf  # it has a row already
    added = 0
    while added < FLOWGATES_AT_ONCE or margin < 0:
        g = pop_most_violated(candidate, margin)
        if g < 0:
            break
        if lp.counts[ROWS] == len(state.flowgate):
            return -1
        shift_flow = flowgate_ptdf(problem, topology, g, t, state.ptdf[lp.counts[ROWS]])
        low, high = flowgate_limits(problem, g, t)
        _add_network_row(problem, state, g, shift_flow, low, high, candidate)
        added += 1
    return added


@compiled
def solve_state(problem: Problem, state: StateProgram, candidate: Candidate) -> bool:
    """Optimise, adding flowgates until none is overloaded. False if that fails."""
    while optimise(state.lp):
        added = add_flowgates(problem, state, state.lp.x, PRIMAL_TOL, candidate)
        if added <= 0:
            return added == 0 and is_feasible(state.lp)
    return False


@allocating
def record_solution(
    problem: Problem, state: StateProgram, sample: int, status: int, records: Records
) -> None:
    """Append the rows of a solved state, with the LSRPs and earnings that its duals give."""
    lp = state.lp
    t = state.snapshot
    first_slack = lp.rows.shape[1]
    for i in range(lp.counts[ROWS]):
        dual = lp.reduced[first_slack + i]
        ptdf = state.ptdf[i]
        if state.flowgate[i] != NO_FLOWGATE:
            record_flowgate(problem, state.flowgate[i], t, dual, ptdf, state.shift_flow[i], records)
        elif dual != 0:
            add_multiple(records.lsrp, dual, ptdf, len(ptdf))
    for j in range(len(problem.columns.kind)):
        if problem.columns.reservoir[j] < 0:
            add_earnings(problem, j, t, state.available, lp.reduced[j], records)
    record_state(problem, sample, t, status, lp.x, records)
