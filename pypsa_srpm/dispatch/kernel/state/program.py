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
    most_rows,
    pop_most_violated,
)
from pypsa_srpm.dispatch.kernel.dense.simplex import (
    is_feasible,
    optimise,
    remove_perturbation,
    reprice,
    start_from,
)
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS, Tableau, add_row, new_tableau
from pypsa_srpm.dispatch.kernel.problem import Problem, flowgate_limits, row_of, state_bounds
from pypsa_srpm.dispatch.kernel.records import Records, add_earnings, record_flowgate, record_state
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, flowgate_ptdf
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

NO_FLOWGATE = -1  # of a row that is a balance, or belongs to a tie rule
_MOST_REMOVALS = 4  # of a perturbation. It is within the duals' tolerance, so the last may stay
_FEW_ROWS = 12  # binding flowgates, which are quicker to find again than to take over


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


class Basis(NamedTuple):
    """What the program of one state hands on to that of the next."""

    flowgates: Ints  # that bind
    columns: Ints  # that are basic
    perturbation: Floats


@allocating
def build_state(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guess: Floats,
    candidate: Candidate,
) -> StateProgram:
    """Set up a state's program, starting from a balanced dispatch near `guess`.

    Its rows take the place of those of the candidate's last program.
    """
    columns, buses = len(problem.columns.kind), len(problem.grid.row_of_bus)
    height = most_rows(problem, topology.islands)
    rows, ptdf = candidate.rows_by_column[:height], candidate.rows_by_bus[:height]
    if len(rows) < height:
        rows, ptdf = np.empty((height, rows.shape[1])), np.empty((height, buses))
    state = box(
        StateProgram(
            lp=new_tableau(rows),
            snapshot=t,
            topology=topology,
            available=available,
            size=np.empty(columns),
            flowgate=np.empty(height, np.int64),
            ptdf=ptdf,
            shift_flow=np.empty(height),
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
    # A program that has needed many will need many more, and each round takes a power flow.
    at_once = max(FLOWGATES_AT_ONCE, (lp.counts[ROWS] - topology.islands) // 4)
    added = 0
    while added < at_once or margin < 0:
        g = pop_most_violated(candidate, margin)
        if g < 0:
            break
        if lp.counts[ROWS] == len(state.flowgate):
            return -1
        _add_flowgate(problem, state, g, candidate)
        added += 1
    return added


@compiled
def _add_flowgate(problem: Problem, state: StateProgram, g: int, candidate: Candidate) -> None:
    ptdf = state.ptdf[state.lp.counts[ROWS]]
    shift_flow = flowgate_ptdf(problem, state.topology, g, state.snapshot, ptdf)
    low, high = flowgate_limits(problem, g, state.snapshot)
    _add_network_row(problem, state, g, shift_flow, low, high, candidate)


@allocating
def optimal_basis(state: StateProgram) -> Basis:
    """The basis of a solved state. It is empty if few flowgates bind."""
    lp = state.lp
    first_slack = lp.rows.shape[1]
    flowgates, columns = np.empty(lp.counts[ROWS], np.int64), np.empty(lp.counts[ROWS], np.int64)
    binding = basic = 0
    for i in range(lp.counts[ROWS]):
        flowgates[binding], columns[basic] = state.flowgate[i], lp.basis[i]
        binding += state.flowgate[i] != NO_FLOWGATE and not lp.basic[first_slack + i]
        basic += lp.basis[i] < first_slack
    if binding <= _FEW_ROWS:
        binding = basic = 0
    return Basis(flowgates[:binding], columns[:basic], lp.perturbation)


@compiled
def take_over_basis(
    problem: Problem, state: StateProgram, basis: Basis, candidate: Candidate
) -> None:
    """Start a new program from the `optimal_basis` of another state."""
    for g in basis.flowgates:
        _add_flowgate(problem, state, g, candidate)
    start_from(state.lp, basis.columns, basis.perturbation)


@compiled
def solve_state(problem: Problem, state: StateProgram, candidate: Candidate) -> bool:
    """Optimise, adding flowgates until none is overloaded. False if that fails."""
    removals = 0
    while optimise(state.lp):
        added = add_flowgates(problem, state, state.lp.x, PRIMAL_TOL, candidate)
        if added == 0 and removals < _MOST_REMOVALS and remove_perturbation(state.lp):
            removals += 1
        elif added <= 0:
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
