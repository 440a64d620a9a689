"""Solves a window, giving a row only to the flowgates that turn out to matter (eq. 21)."""

import numpy as np

from pypsa_srpm.dispatch.kernel.block import FLOWGATES_AT_ONCE
from pypsa_srpm.dispatch.kernel.problem import Problem, flowgate_limits, row_of
from pypsa_srpm.dispatch.kernel.screen import Trial, flowgate_excess, inject, most_overloaded
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.sparse.program import FULL, OPTIMAL, ROWS, add_term, close_row
from pypsa_srpm.dispatch.kernel.sparse.simplex import optimise
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, FLOWGATE, ROW, Window, read_step
from pypsa_srpm.dispatch.kernel.topology import Topology, flowgate_ptdf
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def solve_window(problem: Problem, window: Window, checked: bool, trial: Trial) -> int:
    """Optimise until no flowgate is overloaded. `checked` says that none is to begin with."""
    while True:
        status = optimise(window.lp)
        if status != OPTIMAL:
            return status
        rows = window.lp.counts[ROWS]
        if not limit_overloads(problem, window, checked, trial):
            return FULL
        if window.lp.counts[ROWS] == rows:
            return OPTIMAL
        checked = True


@allocating
def limit_overloads(problem: Problem, window: Window, checked: bool, trial: Trial) -> bool:
    """Read the dispatch, and add rows for the worst overloads. False if they do not fit."""
    for s in range(len(window.snapshots)):
        due = (read_step(problem, window, s) or not checked) and len(problem.flowgates.asset) > 0
        if due and not limit_flowgates(problem, window, window.topologies[s], s, FEASIBLE, trial):
            return False
    return True


@compiled
def limit_flowgates(
    problem: Problem, window: Window, topology: Topology, step: int, margin: float, trial: Trial
) -> bool:
    """Add rows for a step's flowgates that are more than `margin` past a limit, worst first."""
    limits, t = window.limits, window.snapshots[step]
    if not flowgate_excess(problem, topology, t, window.x[step], margin, trial):
        return True
    k = limits.newest[step]
    while k >= 0:
        trial.flow[limits.label[k, FLOWGATE]] = -np.inf
        k = limits.label[k, BEFORE]
    added = 0
    while added < FLOWGATES_AT_ONCE or margin < 0:
        flowgate = most_overloaded(trial, margin)
        if flowgate < 0:
            break
        if add_limit(problem, window, topology, step, flowgate, trial) < 0:
            return False
        added += 1
    return True


@compiled
def add_limit(
    problem: Problem, window: Window, topology: Topology, step: int, flowgate: int, trial: Trial
) -> int:
    """Add the row of one flowgate, and return its number, or -1 if it does not fit."""
    limits, ports, flowgates, t = (
        window.limits,
        problem.ports,
        problem.flowgates,
        window.snapshots[step],
    )
    k = limits.length[0]
    if k == len(limits.shifted):
        return -1
    ptdf, gain = limits.ptdf[k], ports.gain[row_of(ports.gain, t)]
    fixed = limits.shifted[k] = flowgate_ptdf(problem, topology, flowgate, t, ptdf)
    inject(problem, t, trial.x, integer(0), trial)
    for b in range(len(ptdf)):
        fixed += ptdf[b] * trial.injection[b]
    for p in range(len(gain)):
        fixed += _add_term(window, step, integer(ports.column[p]), ptdf[ports.bus[p]] * gain[p])
    for term in range(len(flowgates.link_flowgate)):
        if flowgates.link_flowgate[term] == flowgate:
            j = integer(flowgates.link_column[term])
            fixed += _add_term(window, step, j, flowgates.link_weight[term])
    low, high = flowgate_limits(problem, flowgate, t)
    row = close_row(window.lp, low - fixed, high - fixed)
    limits.label[k, ROW], limits.label[k, FLOWGATE] = row, flowgate
    limits.label[k, BEFORE] = limits.newest[step]
    limits.newest[step] = k
    limits.length[0] = k + 1
    return row


@compiled
def _add_term(window: Window, step: int, j: int, coefficient: float) -> float:
    """Add a column to the row being written, or if it is a constant, return its part."""
    if window.column[step, j] < 0:
        return float(coefficient * window.x[step, j])
    if coefficient != 0:
        add_term(window.lp, integer(window.column[step, j]), coefficient)
    return 0.0
