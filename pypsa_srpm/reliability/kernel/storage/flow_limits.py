"""Solves a window, giving a row only to the flowgates that turn out to matter (eq. 21)."""

import numpy as np

from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.block import GATES_AT_ONCE
from pypsa_srpm.reliability.kernel.problem import Problem, gate_limits, row_of
from pypsa_srpm.reliability.kernel.screen import Trial, gate_excess, inject, most_overloaded
from pypsa_srpm.reliability.kernel.simplex import FEASIBLE
from pypsa_srpm.reliability.kernel.sparse.program import FULL, OPTIMAL, ROWS, add_term, close_row
from pypsa_srpm.reliability.kernel.sparse.simplex import optimise
from pypsa_srpm.reliability.kernel.storage.window import BEFORE, GATE, ROW, Window, read_step
from pypsa_srpm.reliability.kernel.topology import Topology, gate_ptdf


@allocating
def solve_window(problem: Problem, window: Window, checked: bool, trial: Trial) -> int:
    """Optimise until no gate is overloaded. `checked` says that none is to begin with."""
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
        due = (read_step(problem, window, s) or not checked) and len(problem.gates.asset) > 0
        if due and not limit_gates(problem, window, window.topologies[s], s, FEASIBLE, trial):
            return False
    return True


@compiled
def limit_gates(
    problem: Problem, window: Window, topology: Topology, step: int, margin: float, trial: Trial
) -> bool:
    """Add rows for a step's gates that are more than `margin` past a limit, worst first."""
    limits, t = window.limits, window.snapshots[step]
    if not gate_excess(problem, topology, t, window.x[step], margin, trial):
        return True
    k = limits.newest[step]
    while k >= 0:
        trial.flow[limits.label[k, GATE]] = -np.inf
        k = limits.label[k, BEFORE]
    added = 0
    while added < GATES_AT_ONCE or margin < 0:
        gate = most_overloaded(trial, margin)
        if gate < 0:
            break
        if add_limit(problem, window, topology, step, gate, trial) < 0:
            return False
        added += 1
    return True


@compiled
def add_limit(
    problem: Problem, window: Window, topology: Topology, step: int, gate: int, trial: Trial
) -> int:
    """Add the row of one gate, and return its number, or -1 if it does not fit."""
    limits, ports, gates, t = window.limits, problem.ports, problem.gates, window.snapshots[step]
    k = limits.length[0]
    if k == len(limits.shifted):
        return -1
    ptdf, gain = limits.ptdf[k], ports.gain[row_of(ports.gain, t)]
    fixed = limits.shifted[k] = gate_ptdf(problem, topology, gate, t, ptdf)
    inject(problem, t, trial.x, integer(0), trial)
    for b in range(len(ptdf)):
        fixed += ptdf[b] * trial.injection[b]
    for p in range(len(gain)):
        fixed += _add_term(window, step, integer(ports.column[p]), ptdf[ports.bus[p]] * gain[p])
    for term in range(len(gates.link_gate)):
        if gates.link_gate[term] == gate:
            j = integer(gates.link_column[term])
            fixed += _add_term(window, step, j, gates.link_weight[term])
    low, high = gate_limits(problem, gate, t)
    row = close_row(window.lp, low - fixed, high - fixed)
    limits.label[k, ROW], limits.label[k, GATE] = row, gate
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
