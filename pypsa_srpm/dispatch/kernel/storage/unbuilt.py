"""What the first MW of unbuilt storage would earn by arbitrage, as a price taker.

Each reservoir and sample is a small program over the snapshots that have a price. In the others
power is free, so the reservoir may charge all that it can.
"""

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
def arbitrage_earnings(
    unboxed: Problem, chains: Chains, reservoirs: Ints, sample: Ints, snapshot: Ints, lsrp: Floats
) -> Floats:
    """States x reservoirs: the earnings per hour of some reservoirs that have a capacity of 1.

    The states are sorted, and `lsrp` is states x buses. In all other states it is zero.
    """
    problem = box(unboxed)
    earnings = np.zeros((len(sample), len(reservoirs)))
    end = 0
    while end < len(sample):
        first = end
        while end < len(sample) and sample[end] == sample[first]:
            end += 1
        timeline = start_timeline(chains, sample[first], len(problem.capacity))
        for k, r in enumerate(reservoirs):
            own = earnings[first:end, k]
            _solve_arbitrage(problem, timeline, r, snapshot[first:end], lsrp[first:end], own)
    return earnings


@allocating
def _solve_arbitrage(
    problem: Problem, timeline: Timeline, r: int, snapshots: Ints, lsrp: Floats, earnings: Floats
) -> None:
    """Write what one reservoir earns in the states of one sample."""
    storage = problem.storage
    horizon = len(problem.weight)
    bus = problem.ports.bus[storage.drawing[storage.start[r]]]
    price = np.zeros(horizon)
    for s, t in enumerate(snapshots):
        price[t] = lsrp[s, bus]
    included = np.empty(horizon, np.int64)
    count = 0
    any_price = False
    for t in range(horizon):
        any_price |= price[t] != 0
        if price[t] != 0 or storage.bounds_period[t]:
            included[count] = t
            count += 1
    if not any_price:
        return
    width = integer(storage.start[r + 1] - storage.start[r])
    lp = new_program(count * (width + 2), 2 * count, count * (width + 4), np.zeros(1, np.bool_))
    first_power = _define_arbitrage(problem, timeline, lp, r, included[:count], price)
    # Storage that could not keep its own minimum level has no first MW.
    if optimise(lp) != OPTIMAL:
        return
    for s, t in enumerate(snapshots):
        if price[t] != 0:
            for j in range(first_power[t], first_power[t] + width):
                earnings[s] -= lp.cost[j] * lp.x[j] / problem.weight[t]


@allocating
def _define_arbitrage(
    problem: Problem, timeline: Timeline, lp: Program, r: int, snapshots: Ints, price: Floats
) -> Ints:
    """Fill in the program. Returns by snapshot the first of the columns that draw on the level."""
    storage = problem.storage
    level = np.empty(len(price), np.int64)
    for t in snapshots:
        level[t] = _add_level(problem, lp, r, t)
    first_power = np.empty(len(price), np.int64)
    last = integer(0)
    for t in snapshots:
        previous = storage.previous[t, r]
        before = level[previous] if previous >= 0 else integer(-1)
        if previous > last and not storage.bounds_period[previous]:
            before = _add_free_charging(problem, timeline, lp, r, last, t, level[last])
        seek(timeline, t, problem.grid.first_asset)
        first_power[t] = _add_snapshot(problem, timeline, lp, r, t, price[t], before, level[t])
        last = t
    return first_power


@compiled
def _add_level(problem: Problem, lp: Program, r: int, t: int) -> int:
    storage = problem.storage
    lower, upper = value_at(storage.lowest, t, r), value_at(storage.highest, t, r)
    return add_column(lp, lower, upper, 0.0, 0.0, 1.0)


@compiled
def _power_bounds(problem: Problem, timeline: Timeline, j: int, t: int) -> tuple[float, float]:
    # An asset's column reads no demand factor, so any array will do for those.
    return state_bounds(problem, j, t, timeline.available, timeline.available)


@compiled
def _add_snapshot(
    problem: Problem,
    timeline: Timeline,
    lp: Program,
    r: int,
    t: int,
    price: float,
    before: int,
    level: int,
) -> int:
    """Add the energy balance between the columns `before` and `level`, and what draws on it.

    Returns the first of the new columns.
    """
    storage = problem.storage
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    add_term(lp, level, 1.0)
    if before >= 0:
        add_term(lp, before, -value_at(storage.decay, t, r))
    first = integer(-1)
    for drawing in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        j = integer(drawing)
        lower = upper = cost = 0.0
        if j < problem.columns.num_outputs:
            lower, upper = _power_bounds(problem, timeline, j, t)
            cost = -price * gain[j] * problem.weight[t]
        column = add_column(lp, lower, upper, cost, 0.0, 0.1)
        add_term(lp, column, -value_at(problem.columns.level_gain, t, j))
        first = column if first < 0 else first
    close_row(lp, 0.0, 0.0)
    return first


@compiled
def _add_free_charging(
    problem: Problem, timeline: Timeline, lp: Program, r: int, last: int, end: int, origin: int
) -> int:
    """Add the level just before `end`, and return its column.

    It is at most what the column `origin`, the level in `last`, becomes by charging ever since.
    """
    storage = problem.storage
    level = _add_level(problem, lp, r, end - 1)
    retained = 1.0
    charged = 0.0
    for t in range(end - 1, last, -1):
        seek(timeline, t, problem.grid.first_asset)
        for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
            j = integer(column)
            if j < problem.columns.num_outputs:
                lower, upper = _power_bounds(problem, timeline, j, t)
                level_gain = value_at(problem.columns.level_gain, t, j)
                charged += retained * level_gain * (upper if level_gain > 0 else lower)
        retained *= value_at(storage.decay, t, r)
        if charged > lp.upper[level] and lp.lower[origin] >= 0:
            return level  # it can fill up from empty
    add_term(lp, level, 1.0)
    add_term(lp, origin, -retained)
    close_row(lp, -np.inf, charged)
    return level
