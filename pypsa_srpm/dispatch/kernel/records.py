"""What a scan reports: a row for each short or priced state, and each flowgate that binds."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.block import Block
from pypsa_srpm.dispatch.kernel.dense import add_multiple, assign, fill
from pypsa_srpm.dispatch.kernel.problem import (
    Problem,
    flowgate_limits,
    flowgate_per_unit,
    per_unit_bound,
    row_of,
)
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind

# How a state came out. If TIED, other optimal prices would pay an offer differently. With storage
# it can be UNSHARED, optimal but with a tie left unbroken, or its program can be TOO_LARGE.
SOLVED, TIED, FAILED, UNSHARED, TOO_LARGE = 0, 1, 2, 3, 4


class Field(IntEnum):
    """The head of a state's row. Earnings follow, then any LSRPs, then in detail the columns."""

    SAMPLE = 0
    SNAPSHOT = 1
    STATUS = 2
    COST = 3
    VIOLATION = 4
    EARNINGS = 5


class Records(NamedTuple):
    """The rows found so far. A flowgate's row holds its state's row, number, price and rent."""

    states: list[Floats]
    flowgates: list[Floats]
    earnings: Floats  # of every asset, in the state that is being recorded
    lsrp: Floats  # likewise


FLOWGATE_FIELDS = 4


@allocating
def new_records(problem: Problem) -> Records:
    """No rows yet."""
    state = np.zeros(len(problem.capacity)), np.zeros(len(problem.wiring.entry))
    return box(Records([np.empty(0)][:0], [np.empty(0)][:0], *state))


@compiled
def _row_width(problem: Problem) -> int:
    # Storage without capacity is valued afterwards, from the LSRPs.
    prices = len(problem.wiring.entry) * (problem.detailed or len(problem.storage.asset) > 0)
    columns = len(problem.columns.kind) * problem.detailed
    return Field.EARNINGS.value + len(problem.valued) + prices + columns


@allocating
def record_status(problem: Problem, sample: int, t: int, status: int, records: Records) -> Floats:
    """Append a row that holds no more than how a state came out."""
    row = np.zeros(_row_width(problem))
    row[Field.SAMPLE.value], row[Field.SNAPSHOT.value], row[Field.STATUS.value] = sample, t, status
    records.states.append(row)
    return row


@allocating
def record_flowgate(
    problem: Problem,
    flowgate: int,
    t: int,
    dual: float,
    ptdf: Floats,
    shifted: float,
    records: Records,
) -> None:
    """Add a flowgate's part to the LSRPs and earnings of the next state, in detail with a row."""
    if dual != 0:
        add_multiple(records.lsrp, dual, ptdf, len(ptdf))
        records.earnings[problem.flowgates.asset[flowgate]] -= dual * flowgate_per_unit(
            problem, flowgate, t, dual > 0
        )
    if problem.detailed:
        low, high = flowgate_limits(problem, flowgate, t)
        if dual == 0 or problem.offered[problem.flowgates.asset[flowgate]]:
            low = high = 0.0  # what an offer's limit earns is its receipts
        row = np.empty(FLOWGATE_FIELDS)
        row[0], row[1], row[2] = len(records.states), flowgate, -dual
        row[3] = -dual * ((high if dual < 0 else low) - shifted)  # eq. 8 and 59
        records.flowgates.append(row)


@compiled
def add_earnings(
    problem: Problem, j: int, t: int, share: Floats, reduced: float, records: Records
) -> None:
    """Credit the owner of a column with the option to run, less the obligation to (eq. 41)."""
    if reduced != 0 and problem.columns.kind[j] < Kind.SHED:
        per_unit = per_unit_bound(problem, j, t, share, reduced > 0)
        records.earnings[problem.columns.owner[j]] -= reduced * per_unit


@allocating
def record_state(
    problem: Problem, sample: int, t: int, status: int, x: Floats, records: Records
) -> None:
    """Append a state's row, with the LSRPs and earnings that have been added up for it."""
    columns, row = problem.columns, record_status(problem, sample, t, status, records)
    cost = columns.cost[row_of(columns.cost, t)]
    for j in range(columns.first_costly, len(columns.kind)):
        row[Field.COST.value] += cost[j] * x[j]
        if columns.kind[j] != Kind.SHED:
            row[Field.VIOLATION.value] += x[j]
    for v in range(len(problem.valued)):
        row[Field.EARNINGS.value + v] = records.earnings[problem.valued[v]]
    rest, buses = row[Field.EARNINGS.value + len(problem.valued) :], len(records.lsrp)
    assign(rest, records.lsrp, min(buses, len(rest)))
    assign(rest[buses:], x, len(rest) - buses)
    fill(records.earnings, 0.0)
    fill(records.lsrp, 0.0)


@allocating
def record_block(
    problem: Problem, block: Block, sample: int, status: int, records: Records
) -> None:
    """Append the rows of a solved state."""
    lp, t, width = block.lp, block.snapshot, len(problem.columns.kind)
    for i in range(lp.used[0]):
        dual, ptdf = lp.reduced[width + i], block.ptdf[i]
        if block.flowgate[i] >= 0:
            record_flowgate(problem, block.flowgate[i], t, dual, ptdf, block.shifted[i], records)
        elif dual != 0:
            add_multiple(records.lsrp, dual, ptdf, len(ptdf))
    for j in range(width):
        if problem.columns.reservoir[j] < 0:
            add_earnings(problem, j, t, block.share, lp.reduced[j], records)
    record_state(problem, sample, t, status, lp.x, records)


@allocating
def as_tables(problem: Problem, records: Records) -> tuple[Floats, Floats]:
    """The rows of the states, and those of the flowgates."""
    return _stack(records.states, _row_width(problem)), _stack(
        records.flowgates, integer(FLOWGATE_FIELDS)
    )


@allocating
def _stack(rows: list[Floats], width: int) -> Floats:
    table = np.empty((len(rows), width))
    for i in range(len(rows)):
        assign(table[i], rows[i], width)
    return table
