"""Reads the prices and earnings of a window's steps from its duals, and records them."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, unserved, value_at
from pypsa_srpm.dispatch.kernel.records import (
    REQUESTED,
    REQUESTED_AS_PRICED,
    Reasons,
    Records,
    add_earnings,
    record_flowgate,
    record_state,
)
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW
from pypsa_srpm.dispatch.kernel.storage.window import Window
from pypsa_srpm.dispatch.kernel.vectors import fill
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind


@allocating
def priced_steps(problem: Problem, window: Window, duals: Floats, reasons: Reasons) -> Bools:
    """Whether each step sheds, has a price, or is requested as if it had one."""
    flowgates = window.flowgates
    priced = np.empty(len(window.snapshots), np.bool_)
    for s, t in enumerate(window.snapshots):
        sheds = unserved(problem, window.x[s]) >= problem.negligible
        priced[s] = sheds or reasons[t] == REQUESTED_AS_PRICED
        for i in window.balance_row[s]:
            priced[s] |= i >= 0 and duals[i] != 0
        k = flowgates.head[s]
        while k >= 0:
            priced[s] |= duals[flowgates.row[k]] != 0
            k = flowgates.next[k]
    return priced


@allocating
def record_window(
    problem: Problem,
    window: Window,
    duals: Floats,
    reasons: Reasons,
    sample: int,
    status: int,
    records: Records,
) -> None:
    """Append the rows of the steps that are priced or requested, or in which storage earns."""
    rows = window.flowgates
    flowgates = problem.flowgates
    priced = priced_steps(problem, window, duals, reasons)
    # A step's reduced costs per hour, which are added up from the duals of its rows.
    reduced = np.empty(len(problem.columns.kind))
    for s, t in enumerate(window.snapshots):
        _write_energy_values(problem, window, duals, s, reduced)
        wanted = priced[s] or reasons[t] >= REQUESTED
        for j in range(len(reduced)):
            wanted |= reduced[j] != 0
        if not wanted:
            continue
        weight = window.weight[s]
        for b, i in enumerate(window.balance_row[s]):
            records.lsrp[b] = duals[i] / weight if i >= 0 else 0.0
        k = rows.head[s]
        while k >= 0:
            g = rows.flowgate[k]
            dual = duals[rows.row[k]] / weight
            record_flowgate(problem, g, t, dual, rows.ptdf[k], rows.shift_flow[k], records)
            for term in range(len(flowgates.link_flowgate)):
                if flowgates.link_flowgate[term] == g:
                    reduced[flowgates.link_column[term]] -= dual * flowgates.link_weight[term]
            k = rows.next[k]
        _add_step_earnings(problem, window, s, reduced, records)
        record_state(problem, sample, t, status, window.x[s], records)


@compiled
def _write_energy_values(
    problem: Problem, window: Window, duals: Floats, step: int, reduced: Floats
) -> None:
    """Write the part of each column's reduced cost, per hour, that stored energy accounts for."""
    storage = problem.storage
    matrix = window.lp.matrix
    t = window.snapshots[step]
    weight = window.weight[step]
    fill(reduced, 0.0)
    for r, row in enumerate(window.energy_row[step]):
        if row < 0:
            continue
        for j in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            reduced[j] = value_at(problem.columns.level_gain, t, integer(j)) * duals[row] / weight
        total = 0.0
        e = matrix.head[window.column[step, storage.level[r]], COLUMN]
        while e >= 0:
            total -= matrix.value[e] * duals[matrix.entry[e, ROW]]
            e = matrix.entry[e, NEXT + COLUMN]
        # The lowest level counts as the level's bound, also where it has a row.
        if window.minimum_row[step, r] >= 0:
            total += duals[window.minimum_row[step, r]]
        if abs(total) > window.lp.dual_tol[0]:
            reduced[storage.level[r]] = total / weight
            if storage.deficit[r] >= 0:
                reduced[storage.deficit[r]] = -total / weight


@compiled
def _add_step_earnings(
    problem: Problem, window: Window, step: int, reduced: Floats, records: Records
) -> None:
    """Complete the reduced costs with the LSRPs and the costs, and credit the columns' owners."""
    columns, ports = problem.columns, problem.ports
    t = window.snapshots[step]
    gain = ports.gain[row_of(ports.gain, t)]
    for p in range(len(gain)):
        reduced[ports.column[p]] -= gain[p] * records.lsrp[ports.bus[p]]
    tolerance = window.lp.dual_tol[0] / window.weight[step]
    for j in range(len(reduced)):
        r = columns.reservoir[j]
        in_program = (r < 0 or problem.storage.built[r]) and columns.kind[j] != Kind.START
        reduced_cost = reduced[j] + value_at(columns.cost, t, j)
        if in_program and abs(reduced_cost) > tolerance:
            add_earnings(problem, j, t, window.available[step], reduced_cost, records)
