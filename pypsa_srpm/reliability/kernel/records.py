"""What a scan reports: a row for each state of a short block, and for each binding gate."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.block import Block, add_gates, gate_limits
from pypsa_srpm.reliability.kernel.dense import add_multiple, assign
from pypsa_srpm.reliability.kernel.inputs import Problem, row_of
from pypsa_srpm.reliability.kernel.screen import Trial
from pypsa_srpm.reliability.kernel.simplex import TIGHT, is_optimal
from pypsa_srpm.reliability.kernel.ties import (
    degenerate_rows,
    least_prices,
    moves_offers,
    share_fairly,
)
from pypsa_srpm.system.system import Kind


class Field(IntEnum):
    """The head of a state's row. Earnings follow; in detail also LSRP, dispatch and demand."""

    SAMPLE = 0
    SNAPSHOT = 1
    FIRST = 2  # snapshot of the block
    STATUS = 3
    COST = 4
    VIOLATION = 5
    EARNINGS = 6


class Status(IntEnum):
    """How a block came out."""

    SOLVED = 0
    TIED = 1  # other optimal prices would pay an offer differently
    DEFERRED = 2  # left to a general solver


class Records(NamedTuple):
    """The rows found so far. A gate's row is its state's row number, gate, price and rent."""

    states: list[Floats]
    gates: list[Floats]


GATE_FIELDS = 4


@compiled
def row_width(problem: Problem) -> int:
    """The length of a state's row."""
    detail = len(problem.wiring.entry) + len(problem.columns.kind) + len(problem.demand.bus)
    return Field.EARNINGS.value + len(problem.valued) + (detail if problem.detailed else 0)


@allocating
def record_block(
    problem: Problem, block: Block, sample: int, solved: bool, trial: Trial, records: Records
) -> None:
    """Break the ties of a solved block, and append its rows."""
    lp, status = block.lp, Status.SOLVED.value
    if solved and problem.detailed:
        solved = add_gates(problem, block, lp.x, -TIGHT, trial) >= 0
        ways = degenerate_rows(lp)
        if solved and len(ways):
            status = Status.TIED.value if moves_offers(problem, block, ways) else status
            solved = least_prices(block, ways)
    solved = solved and is_optimal(lp)
    binding = lp.used[0]
    solved = solved and (not problem.detailed or share_fairly(problem, block, trial))
    for s in range(len(block.weight)):
        row = np.zeros(row_width(problem))
        row[Field.SAMPLE.value], row[Field.SNAPSHOT.value] = sample, block.first + s
        row[Field.FIRST.value] = block.first
        row[Field.STATUS.value] = status if solved else Status.DEFERRED.value
        if solved:
            _write_state(problem, block, s, np.zeros(len(problem.capacity)), row)
        for i in range(binding if solved and problem.detailed else 0):
            if block.step[i] == s and block.gate[i] >= 0:
                records.gates.append(_gate_row(problem, block, i, len(records.states)))
        records.states.append(row)


@compiled
def _write_state(problem: Problem, block: Block, step: int, earnings: Floats, row: Floats) -> None:
    columns, gates, lp, t = problem.columns, problem.gates, block.lp, block.first + step
    width, slack, weight = len(columns.kind), lp.rows.shape[1], block.weight[step]
    lower, upper = row_of(columns.lower, t), row_of(columns.upper, t)
    for j in range(width):
        x, margin = lp.x[step * width + j], -lp.reduced[step * width + j] / weight
        row[Field.COST.value] += columns.cost[row_of(columns.cost, t), j] * x
        if j >= columns.operating and columns.kind[j] != Kind.SHED:
            row[Field.VIOLATION.value] += x
        if columns.kind[j] < Kind.SHED:
            # The option to run, less the obligation to (eq. 41).
            bound = columns.upper[upper, j] if margin > 0 else columns.lower[lower, j]
            earnings[columns.owner[j]] += margin * bound * block.share[step, columns.owner[j]]
    lsrp, buses = row[Field.EARNINGS.value + len(problem.valued) :], block.ptdf.shape[1]
    for i in range(lp.used[0]):
        price = lp.reduced[slack + i] / weight
        if block.step[i] == step and price != 0:
            if problem.detailed:
                add_multiple(lsrp, price, block.ptdf[i], buses)
            g = block.gate[i]
            if g >= 0:
                limits = gates.lower if price > 0 else gates.upper
                earnings[gates.asset[g]] -= price * limits[row_of(limits, t), g]
    for v in range(len(problem.valued)):
        row[Field.EARNINGS.value + v] = earnings[problem.valued[v]]
    if problem.detailed:
        demand = problem.demand.power[row_of(problem.demand.power, t)]
        assign(lsrp[buses:], lp.x[step * width :], width)
        assign(lsrp[buses + width :], demand, len(demand))


@allocating
def _gate_row(problem: Problem, block: Block, i: int, state: int) -> Floats:
    step, lp = block.step[i], block.lp
    price = -lp.reduced[lp.rows.shape[1] + i] / block.weight[step]
    low, high = gate_limits(problem, block.gate[i], block.first + step)
    if problem.offered[problem.gates.asset[block.gate[i]]]:
        low = high = 0.0  # what the limit earns is the offer's receipts
    row = np.empty(GATE_FIELDS)
    row[0], row[1], row[2] = state, block.gate[i], price
    row[3] = price * ((high if price > 0 else low) - block.shifted[i])  # eq. 8 and 59
    return row


@allocating
def stack(rows: list[Floats], width: int) -> Floats:
    """The rows as one table."""
    table = np.empty((len(rows), width))
    for i in range(len(rows)):
        assign(table[i], rows[i], width)
    return table
