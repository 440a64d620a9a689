"""What the kernel returns: a row for each short or priced state, and for each of its flowgates."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import (
    Problem,
    flowgate_limits,
    per_unit_bound,
    per_unit_limit,
    row_of,
)
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, assign, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.system.variables import Kind

# Why each snapshot of a sample has to be dispatched; zero if it need not be.
Reasons = NDArray[np.int8]
NOT_CLEARED = 1  # screening found no proof; it is recorded if it sheds
REQUESTED = 2  # the caller wants it recorded, whether it sheds or not
REQUESTED_AS_PRICED = 3  # and wants its ties broken as if it had a price

# The status of a state.
SOLVED = 0
TIED_PRICES = 1  # solved, but other optimal prices would pay an offer differently
FAILED = 2  # left to the general solver
UNBROKEN_TIE = 3  # with storage: optimal, but a tie-breaking rule did not converge
TOO_LARGE = 4  # with storage: the program would not fit into memory

_FLOWGATE_FIELDS = 4
_STRETCH = 128  # snapshots


class Field(IntEnum):
    """The head of a state's row. Earnings follow, then any LSRPs, then in detail the columns."""

    SAMPLE = 0
    SNAPSHOT = 1
    STATUS = 2
    COST = 3
    VIOLATION = 4
    EARNINGS = 5


class Records(NamedTuple):
    """The rows found so far."""

    states: list[Floats]
    flowgates: list[Floats]  # the state's row, the flowgate's number, its price and its rent
    # Sums for the state that is about to be recorded:
    earnings: Floats  # by asset
    lsrp: Floats  # by bus


@compiled
def mark_requested(requested: Ints, first: int, sample: int, reasons: Reasons) -> int:
    """Mark a sample's rows of `requested`, which begin at `first`. Returns where they end."""
    while first < len(requested) and requested[first, 0] == sample:
        reasons[requested[first, 1]] = REQUESTED_AS_PRICED if requested[first, 2] else REQUESTED
        first += 1
    return first


@compiled
def next_with_reason(reasons: Reasons, first: int) -> int:
    """The first snapshot from `first` on that has a reason, or the number of snapshots."""
    # Few have one, so whole stretches are tested at once, which the processor does in parallel.
    for start in range(first, len(reasons), _STRETCH):
        stretch = reasons[start : start + _STRETCH]
        found = np.int8(0)
        for t in range(len(stretch)):
            found |= stretch[t]
        if found:
            for t in range(len(stretch)):
                if stretch[t]:
                    return start + t
    return len(reasons)


@allocating
def new_records(problem: Problem) -> Records:
    """Records without rows."""
    return box(
        Records(
            states=[np.empty(0)][:0],
            flowgates=[np.empty(0)][:0],
            earnings=np.zeros(len(problem.capacity)),
            lsrp=np.zeros(len(problem.grid.row_of_bus)),
        )
    )


@compiled
def _row_width(problem: Problem) -> int:
    # Unbuilt storage is valued afterwards, from the LSRPs.
    has_lsrp = problem.detailed or len(problem.storage.asset) > 0
    prices = len(problem.grid.row_of_bus) * has_lsrp
    columns = len(problem.columns.kind) * problem.detailed
    return Field.EARNINGS.value + len(problem.priced_assets) + prices + columns


@allocating
def record_status(problem: Problem, sample: int, t: int, status: int, records: Records) -> Floats:
    """Append and return a row that holds no more than a state and its status."""
    row = np.zeros(_row_width(problem))
    row[Field.SAMPLE.value] = sample
    row[Field.SNAPSHOT.value] = t
    row[Field.STATUS.value] = status
    records.states.append(row)
    return row


@allocating
def record_flowgate(
    problem: Problem, g: int, t: int, dual: float, ptdf: Floats, shift_flow: float, records: Records
) -> None:
    """Add a flowgate's part to the next state's LSRPs and earnings. In detail, append its row."""
    asset = problem.flowgates.asset[g]
    if dual != 0:
        add_multiple(records.lsrp, dual, ptdf, len(ptdf))
        records.earnings[asset] -= dual * per_unit_limit(problem, g, t, dual > 0)
    if problem.detailed:
        low, high = flowgate_limits(problem, g, t)
        if dual == 0 or problem.offered[asset]:
            low = high = 0.0  # what an offer's limit earns is its receipts, and no rent
        row = np.empty(_FLOWGATE_FIELDS)
        row[0] = len(records.states)
        row[1] = g
        row[2] = -dual
        row[3] = -dual * ((high if dual < 0 else low) - shift_flow)  # eq. 8 and 59
        records.flowgates.append(row)


@compiled
def add_earnings(
    problem: Problem, j: int, t: int, available: Floats, reduced_cost: float, records: Records
) -> None:
    """Credit the owner of a column with the value of the bound that binds, per unit (eq. 41)."""
    if reduced_cost != 0 and problem.columns.kind[j] < Kind.SHED:
        per_unit = per_unit_bound(problem, j, t, available, reduced_cost > 0)
        records.earnings[problem.columns.owner[j]] -= reduced_cost * per_unit


@allocating
def record_state(
    problem: Problem, sample: int, t: int, status: int, x: Floats, records: Records
) -> None:
    """Append a state's row, with the LSRPs and earnings that have been added up for it."""
    columns = problem.columns
    row = record_status(problem, sample, t, status, records)
    cost = columns.cost[row_of(columns.cost, t)]
    for j in range(columns.first_costly, len(columns.kind)):
        row[Field.COST.value] += cost[j] * x[j]
        if columns.kind[j] != Kind.SHED:
            row[Field.VIOLATION.value] += x[j]
    for v in range(len(problem.priced_assets)):
        row[Field.EARNINGS.value + v] = records.earnings[problem.priced_assets[v]]
    rest = row[Field.EARNINGS.value + len(problem.priced_assets) :]
    buses = len(records.lsrp)
    assign(rest, records.lsrp, min(buses, len(rest)))
    assign(rest[buses:], x, len(rest) - buses)
    fill(records.earnings, 0.0)
    fill(records.lsrp, 0.0)


@allocating
def as_tables(problem: Problem, records: Records) -> tuple[Floats, Floats]:
    """The rows of the states, and those of the flowgates, as two arrays."""
    states = _stack(records.states, _row_width(problem))
    flowgates = _stack(records.flowgates, integer(_FLOWGATE_FIELDS))
    return states, flowgates


@allocating
def _stack(rows: list[Floats], width: int) -> Floats:
    table = np.empty((len(rows), width))
    for i in range(len(rows)):
        assign(table[i], rows[i], width)
    return table
