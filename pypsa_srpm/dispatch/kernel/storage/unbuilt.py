"""What the first MW of storage without capacity would earn, taking prices as they are."""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, state_bounds, value_at
from pypsa_srpm.dispatch.kernel.sparse.program import (
    OPTIMAL,
    Program,
    add_column,
    add_term,
    close_row,
    new_program,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import optimise
from pypsa_srpm.dispatch.kernel.timeline import Timeline, seek, start_timeline
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point, integer
from pypsa_srpm.outages.chains import Chains


@entry_point
def first_mw(
    given: Problem, chains: Chains, reservoirs: Ints, sample: Ints, snapshot: Ints, lsrp: Floats
) -> Floats:
    """States x reservoirs: the earnings per hour of some reservoirs that have a capacity of 1.

    The states are sorted. In all others power is free.
    """
    problem = box(given)
    earnings, end = np.zeros((len(sample), len(reservoirs))), 0
    while end < len(sample):
        first = end
        while end < len(sample) and sample[end] == sample[first]:
            end += 1
        timeline = start_timeline(chains, sample[first], len(problem.capacity))
        for k, r in enumerate(reservoirs):
            _trade(
                problem, timeline, r, snapshot[first:end], lsrp[first:end], earnings[first:end, k]
            )
    return earnings


@allocating
def _trade(
    problem: Problem, timeline: Timeline, r: int, snapshots: Ints, lsrp: Floats, earnings: Floats
) -> None:
    """Write what one reservoir earns in the states of one sample."""
    storage, horizon = problem.storage, len(problem.weight)
    width = integer(storage.start[r + 1] - storage.start[r])
    bus = problem.ports.bus[storage.drawing[storage.start[r]]]
    price, steps = np.zeros(horizon), np.empty(horizon, np.int64)
    for s, t in enumerate(snapshots):
        price[t] = lsrp[s, bus]
    count, priced = 0, False
    for t in range(horizon):
        priced |= price[t] != 0
        if price[t] != 0 or storage.edge[t]:
            steps[count] = t
            count += 1
    if not priced:
        return
    lp = new_program(count * (width + 2), 2 * count, count * (width + 4), np.zeros(1, np.bool_))
    columns = np.empty((2, horizon), np.int64)
    _define_trade(problem, timeline, lp, r, steps[:count], price, columns[0], columns[1])
    # Storage that could not keep its own minimum level has no first MW.
    if optimise(lp) == OPTIMAL:
        for s, t in enumerate(snapshots):
            for j in range(columns[1, t], columns[1, t] + width) if price[t] != 0 else range(0):
                earnings[s] -= lp.cost[j] * lp.x[j] / problem.weight[t]


@compiled
def _define_trade(
    problem: Problem,
    timeline: Timeline,
    lp: Program,
    r: int,
    steps: Ints,
    price: Floats,
    level: Ints,
    first_power: Ints,
) -> None:
    """Fill in the program, and by snapshot the columns of the level and of the first power."""
    storage, last = problem.storage, integer(0)
    for t in steps:
        level[t] = _add_level(problem, lp, r, t)
    for t in steps:
        previous = storage.previous[t, r]
        before = level[previous] if previous >= 0 else integer(-1)
        if previous > last and not storage.edge[previous]:
            before = _cross_gap(problem, timeline, lp, r, last, t, level[last])
        seek(timeline, t, problem.wiring.first_asset)
        first_power[t] = _add_step(problem, timeline, lp, r, t, price[t], before, level[t])
        last = t


@compiled
def _add_level(problem: Problem, lp: Program, r: int, t: int) -> int:
    storage = problem.storage
    lower, upper = value_at(storage.lowest, t, r), value_at(storage.highest, t, r)
    return add_column(lp, lower, upper, 0.0, 0.0, 1.0)


@compiled
def _add_step(
    problem: Problem,
    timeline: Timeline,
    lp: Program,
    r: int,
    t: int,
    price: float,
    before: int,
    level: int,
) -> int:
    """Add a snapshot's energy balance, and return the first of the columns that draw on it."""
    storage, gain = problem.storage, problem.ports.gain[row_of(problem.ports.gain, t)]
    add_term(lp, level, 1.0)
    if before >= 0:
        add_term(lp, before, -value_at(storage.decay, t, r))
    first = integer(-1)
    for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        j, lower, upper, cost = integer(column), 0.0, 0.0, 0.0
        if j < problem.columns.outputs:
            lower, upper = state_bounds(problem, j, t, timeline.share, timeline.share)
            cost = -price * gain[j] * problem.weight[t]
        place = add_column(lp, lower, upper, cost, 0.0, 0.1)
        add_term(lp, place, -value_at(problem.columns.draw, t, j))
        first = place if first < 0 else first
    close_row(lp, 0.0, 0.0)
    return first


@compiled
def _cross_gap(
    problem: Problem, timeline: Timeline, lp: Program, r: int, last: int, end: int, origin: int
) -> int:
    """The column of the level just before `end`: at most what charging ever since `last` gives."""
    storage, start = problem.storage, _add_level(problem, lp, r, end - 1)
    kept, gained = 1.0, 0.0
    for t in range(end - 1, last, -1):
        seek(timeline, t, problem.wiring.first_asset)
        for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            j = integer(column)
            if j < problem.columns.outputs:
                lower, upper = state_bounds(problem, j, t, timeline.share, timeline.share)
                draw = value_at(problem.columns.draw, t, j)
                gained += kept * draw * (upper if draw > 0 else lower)
        kept *= value_at(storage.decay, t, r)
        if gained > lp.upper[start] and lp.lower[origin] >= 0:
            return start
    add_term(lp, start, 1.0)
    add_term(lp, origin, -kept)
    close_row(lp, -np.inf, gained)
    return start
