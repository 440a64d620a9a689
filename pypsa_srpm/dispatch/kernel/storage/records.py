"""Reads the prices and earnings of a window's steps from its duals, and records them."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.block import unserved
from pypsa_srpm.dispatch.kernel.dense import fill
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, value_at
from pypsa_srpm.dispatch.kernel.records import Records, add_earnings, record_flowgate, record_state
from pypsa_srpm.dispatch.kernel.sieve import PINNED, PRICED, Marks
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT
from pypsa_srpm.dispatch.kernel.storage.window import BEFORE, FLOWGATE, ROW, Window
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind


@allocating
def priced_steps(problem: Problem, window: Window, duals: Floats, marks: Marks) -> Bools:
    """The steps that shed, have a price, or are marked as having one."""
    limits, priced = window.limits, np.empty(len(window.snapshots), np.bool_)
    for s, t in enumerate(window.snapshots):
        priced[s] = marks[t] == PRICED or unserved(problem, window.x[s]) >= problem.negligible
        for i in window.balance[s]:
            priced[s] |= i >= 0 and duals[i] != 0
        k = limits.newest[s]
        while k >= 0:
            priced[s] |= duals[limits.label[k, ROW]] != 0
            k = limits.label[k, BEFORE]
    return priced


@allocating
def record_window(
    problem: Problem,
    window: Window,
    duals: Floats,
    marks: Marks,
    sample: int,
    status: int,
    records: Records,
) -> None:
    """Append the rows of the steps that are priced or pinned, or in which storage earns."""
    limits, priced = window.limits, priced_steps(problem, window, duals, marks)
    reduced = np.empty(len(problem.columns.kind))
    for s, t in enumerate(window.snapshots):
        weight, wanted = window.weight[s], priced[s] or marks[t] >= PINNED
        _energy_costs(problem, window, duals, s, reduced)
        for j in range(len(reduced)):
            wanted |= reduced[j] != 0
        if not wanted:
            continue
        for b, i in enumerate(window.balance[s]):
            records.lsrp[b] = duals[i] / weight if i >= 0 else 0.0
        k = limits.newest[s]
        while k >= 0:
            flowgate, dual = limits.label[k, FLOWGATE], duals[limits.label[k, ROW]] / weight
            record_flowgate(problem, flowgate, t, dual, limits.ptdf[k], limits.shifted[k], records)
            for term in range(len(problem.flowgates.link_flowgate)):
                if problem.flowgates.link_flowgate[term] == flowgate:
                    reduced[problem.flowgates.link_column[term]] -= (
                        dual * problem.flowgates.link_weight[term]
                    )
            k = limits.label[k, BEFORE]
        _add_earnings(problem, window, s, reduced, records)
        record_state(problem, sample, t, status, window.x[s], records)


@compiled
def _energy_costs(
    problem: Problem, window: Window, duals: Floats, step: int, reduced: Floats
) -> None:
    """Write the part of each column's reduced cost, per hour, that stored energy accounts for."""
    storage, matrix, t = problem.storage, window.lp.matrix, window.snapshots[step]
    fill(reduced, 0.0)
    for r, row in enumerate(window.energy[step]):
        if row < 0:
            continue
        for j in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            reduced[j] = (
                value_at(problem.columns.draw, t, integer(j)) * duals[row] / window.weight[step]
            )
        total = 0.0
        e = matrix.newest[window.column[step, storage.level[r]], COLUMN]
        while e >= 0:
            total -= matrix.value[e] * duals[matrix.entry[e, 1 - COLUMN]]
            e = matrix.entry[e, NEXT + COLUMN]
        if abs(total) > window.lp.rounding[0]:
            reduced[storage.level[r]] = total / window.weight[step]


@compiled
def _add_earnings(
    problem: Problem, window: Window, step: int, reduced: Floats, records: Records
) -> None:
    columns, ports, t = problem.columns, problem.ports, window.snapshots[step]
    gain = ports.gain[row_of(ports.gain, t)]
    for p in range(len(gain)):
        reduced[ports.column[p]] -= gain[p] * records.lsrp[ports.bus[p]]
    for j in range(len(reduced)):
        r, margin = columns.reservoir[j], reduced[j] + value_at(columns.cost, t, j)
        tiny = window.lp.rounding[0] / window.weight[step]
        if (
            abs(margin) > tiny
            and (r < 0 or problem.storage.built[r])
            and columns.kind[j] != Kind.START
        ):
            add_earnings(problem, j, t, window.share[step], margin, records)
