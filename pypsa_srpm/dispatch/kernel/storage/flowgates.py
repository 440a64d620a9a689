"""Solves a window, giving a flowgate (eq. 21) a row only once a solution overloads it."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.candidate import (
    FLOWGATES_AT_ONCE,
    Candidate,
    find_injections,
    find_violations,
    pop_most_violated,
)
from pypsa_srpm.dispatch.kernel.problem import Problem, flowgate_limits, row_of
from pypsa_srpm.dispatch.kernel.sparse.program import (
    OPTIMAL,
    OUT_OF_ROOM,
    ROWS,
    add_term,
    close_row,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import optimise
from pypsa_srpm.dispatch.kernel.storage.columns import disaggregate, read_step
from pypsa_srpm.dispatch.kernel.storage.window import Window
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology, flowgate_ptdf
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def solve_window(problem: Problem, window: Window, checked: bool, candidate: Candidate) -> int:
    """Optimise until no flowgate is overloaded, and return the status.

    `checked` says that the dispatch in `window.x` overloads none.
    """
    while True:
        status = optimise(window.lp)
        if status != OPTIMAL:
            return status
        rows = window.lp.counts[ROWS]
        if not add_overloaded(problem, window, checked, candidate):
            return OUT_OF_ROOM
        if window.lp.counts[ROWS] == rows:
            return OPTIMAL
        checked = True


@allocating
def add_overloaded(problem: Problem, window: Window, checked: bool, candidate: Candidate) -> bool:
    """Read the dispatch, and add rows for each step's worst overloads. False if they do not fit.

    If the last dispatch was `checked`, only the steps that have changed are checked again.
    """
    for s in range(len(window.snapshots)):
        changed = read_step(problem, window, s)
        if (checked and not changed) or not len(problem.flowgates.asset):
            continue
        if not add_flowgates(problem, window, window.topologies[s], s, PRIMAL_TOL, candidate):
            return False
    return True


@compiled
def add_flowgates(
    problem: Problem,
    window: Window,
    topology: Topology,
    step: int,
    margin: float,
    candidate: Candidate,
) -> bool:
    """Add rows for a step's worst few flowgates that are more than `margin` past a limit.

    A negative margin adds all that bind. False if they do not fit.
    """
    rows = window.flowgates
    t = window.snapshots[step]
    if not find_violations(problem, topology, t, window.x[step], margin, candidate):
        return True
    k = rows.head[step]
    while k >= 0:
        candidate.flow[rows.flowgate[k]] = -np.inf  # it has a row already
        k = rows.next[k]
    added = 0
    while added < FLOWGATES_AT_ONCE or margin < 0:
        g = pop_most_violated(candidate, margin)
        if g < 0:
            break
        if add_flowgate(problem, window, topology, step, g, candidate) < 0:
            return False
        added += 1
    return True


@compiled
def add_flowgate(
    problem: Problem, window: Window, topology: Topology, step: int, g: int, candidate: Candidate
) -> int:
    """Add the row of one flowgate, and return its number, or -1 if it does not fit."""
    ports, flowgates = problem.ports, problem.flowgates
    rows = window.flowgates
    t = window.snapshots[step]
    k = rows.length[0]
    if k == len(rows.row) or not disaggregate(problem, window, step):
        return -1
    ptdf = rows.ptdf[k]
    constant = rows.shift_flow[k] = flowgate_ptdf(problem, topology, g, t, ptdf)
    _centre_idle_islands(window, topology, step, ptdf)
    find_injections(problem, t, candidate.x, integer(0), candidate)
    for b in range(len(ptdf)):
        constant += ptdf[b] * candidate.injection[b]
    gain = ports.gain[row_of(ports.gain, t)]
    for p in range(len(gain)):
        constant += _add_term(window, step, integer(ports.column[p]), ptdf[ports.bus[p]] * gain[p])
    for term in range(len(flowgates.link_flowgate)):
        if flowgates.link_flowgate[term] == g:
            j = integer(flowgates.link_column[term])
            constant += _add_term(window, step, j, flowgates.link_weight[term])
    low, high = flowgate_limits(problem, g, t)
    row = close_row(window.lp, low - constant, high - constant)
    rows.row[k] = row
    rows.flowgate[k] = g
    rows.next[k] = rows.head[step]
    rows.head[step] = k
    rows.length[0] = k + 1
    return row


@compiled
def _centre_idle_islands(window: Window, topology: Topology, step: int, ptdf: Floats) -> None:
    """Shift a PTDF to a mean of zero in each island that has no balance row.

    Such an island has no dual to take up the PTDF's arbitrary level, which would become its price.
    No flow changes, as its injections add up to zero.
    """
    island = topology.island
    for b in range(len(ptdf)):
        if window.balance_row[step, b] < 0 and ptdf[b] != 0:
            total = 0.0
            size = 0
            for other in range(len(ptdf)):
                if island[other] == island[b]:
                    total += ptdf[other]
                    size += 1
            for other in range(len(ptdf)):
                if island[other] == island[b]:
                    ptdf[other] -= total / size


@compiled
def _add_term(window: Window, step: int, j: int, coefficient: float) -> float:
    """Add a column to the row being written, or if it is a constant, return its part."""
    if window.column[step, j] < 0:
        return float(coefficient * window.x[step, j])
    if coefficient != 0:
        add_term(window.lp, integer(window.column[step, j]), coefficient)
    return 0.0
