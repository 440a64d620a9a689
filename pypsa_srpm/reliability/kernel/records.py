"""What a scan reports: a row for each state of a short block, and for each binding gate."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.block import Block
from pypsa_srpm.reliability.kernel.dense import add_multiple, assign, fill
from pypsa_srpm.reliability.kernel.prices import FAILED, row_asset
from pypsa_srpm.reliability.kernel.problem import Problem, gate_limits, row_of
from pypsa_srpm.system.variables import Kind


class Field(IntEnum):
    """The head of a state's row. Earnings follow; in detail also LSRP and the columns."""

    SAMPLE = 0
    SNAPSHOT = 1
    STATUS = 2
    COST = 3
    VIOLATION = 4
    EARNINGS = 5


class Records(NamedTuple):
    """The rows found so far. A gate's row is its state's row number, gate, price and rent."""

    states: list[Floats]
    gates: list[Floats]


GATE_FIELDS = 4


@compiled
def row_width(problem: Problem) -> int:
    """The length of a state's row."""
    detail = len(problem.wiring.entry) + len(problem.columns.kind)
    return Field.EARNINGS.value + len(problem.valued) + (detail if problem.detailed else 0)


@allocating
def _new_row(problem: Problem, sample: int, t: int, status: int, records: Records) -> Floats:
    row = np.zeros(row_width(problem))
    row[Field.SAMPLE.value], row[Field.SNAPSHOT.value], row[Field.STATUS.value] = sample, t, status
    records.states.append(row)
    return row


@allocating
def defer(problem: Problem, sample: int, t: int, records: Records) -> None:
    """Leave a state's block to a general solver."""
    _new_row(problem, sample, t, integer(FAILED), records)


@allocating
def roll_back(records: Records, states: int, gates: int) -> None:
    """Forget all but the first so many rows."""
    while len(records.states) > states:
        records.states.pop()
    while len(records.gates) > gates:
        records.gates.pop()


@allocating
def record_block(
    problem: Problem, block: Block, reduced: Floats, sample: int, status: int, records: Records
) -> None:
    """Append the rows of a block, whose reduced costs at its optimum were `reduced`."""
    earnings, duals = np.empty(len(problem.capacity)), reduced[block.lp.rows.shape[1] :]
    for s in range(len(block.weight)):
        for i in range(len(duals) if problem.detailed else 0):
            if block.step[i] == s and block.gate[i] >= 0:
                row = np.empty(GATE_FIELDS)
                _write_gate(problem, block, i, duals[i], len(records.states), row)
                records.gates.append(row)
        row = _new_row(problem, sample, block.snapshots[s], status, records)
        _write_state(problem, block, reduced, s, earnings, row)


@compiled
def _write_state(
    problem: Problem, block: Block, reduced: Floats, step: int, earnings: Floats, row: Floats
) -> None:
    columns, lp, weight = problem.columns, block.lp, block.weight[step]
    width, slack = len(columns.kind), lp.rows.shape[1]
    cost = columns.cost[row_of(columns.cost, block.snapshots[step])]
    fill(earnings, 0.0)
    for j in range(width):
        at = step * width + j
        row[Field.COST.value] += cost[j] * lp.x[at]
        if j >= columns.first_costly and columns.kind[j] != Kind.SHED:
            row[Field.VIOLATION.value] += lp.x[at]
        if columns.kind[j] < Kind.SHED:
            # The option to run, less the obligation to (eq. 41).
            earnings[columns.owner[j]] -= reduced[at] * block.per_unit[int(reduced[at] < 0), at]
    lsrp, buses = row[Field.EARNINGS.value + len(problem.valued) :], block.ptdf.shape[1]
    for i in range(len(reduced) - slack):
        dual = reduced[slack + i]
        if block.step[i] == step and dual != 0:
            if problem.detailed:
                add_multiple(lsrp, dual / weight, block.ptdf[i], buses)
            asset, per_unit = row_asset(problem, block, i, dual > 0)
            earnings[asset] -= dual * per_unit
    for v in range(len(problem.valued)):
        row[Field.EARNINGS.value + v] = earnings[problem.valued[v]] / weight
    if problem.detailed:
        assign(lsrp[buses:], lp.x[step * width :], width)


@compiled
def _write_gate(
    problem: Problem, block: Block, i: int, dual: float, state: int, row: Floats
) -> None:
    gate, price = block.gate[i], -dual / block.weight[block.step[i]]
    low, high = gate_limits(problem, gate, block.snapshots[block.step[i]])
    if problem.offered[problem.gates.asset[gate]]:
        low = high = 0.0  # what the limit earns is the offer's receipts
    row[0], row[1], row[2] = state, gate, price
    row[3] = price * ((high if price > 0 else low) - block.extra[i])  # eq. 8 and 59


@allocating
def stack(rows: list[Floats], width: int) -> Floats:
    """The rows as one table."""
    table = np.empty((len(rows), width))
    for i in range(len(rows)):
        assign(table[i], rows[i], width)
    return table
