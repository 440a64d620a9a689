"""What a unit of a reservoir's capacity earns at given LSRPs, as a price taker.

Each reservoir and sample is a small program over the snapshots that have a price. In the others
power is free, so all that counts of a run of them is which levels can be reached.

A *bound* here is a complex number. Its real part is its value, and its imaginary part what a unit
of capacity adds to that. So sums and multiples of bounds carry their derivative along.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import (
    Problem,
    per_unit_bound,
    row_of,
    state_bounds,
    value_at,
)
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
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
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point, flag, inlined, integer
from pypsa_srpm.outages.chains import Chains


class Reach(NamedTuple):
    """How reservoirs can move while power is free, laid out for quick passes over the snapshots.

    Each array is reservoirs x snapshots, or x one where nothing varies. Some have a last axis,
    with the least and the most.
    """

    level_per_unit: Floats  # the level's bounds are this x capacity + `level`
    level: Floats
    gain_per_unit: Floats  # MWh gained: (this x capacity + `gain`) x availability + `supply`
    gain: Floats
    supply: Floats  # the least is what spilling leaves
    decay: Floats
    can_idle: Bools  # by reservoir: whatever its level, it can keep within its bounds


class _Arbitrage(NamedTuple):
    """The program of one reservoir in one sample."""

    lp: Program
    timeline: Timeline
    reach: Reach
    reservoir: int
    capacity: complex
    port: Ints  # of each of the reservoir's `drawing` columns, or -1
    # By column of the program:
    per_unit: Floats  # what a unit of capacity adds to its lower and to its upper bound
    state: Ints  # the state that is credited with what that earns


@entry_point
def price_taker_earnings(
    unboxed: Problem,
    reach: Reach,
    chains: Chains,
    reservoirs: Ints,
    sample: Ints,
    snapshot: Ints,
    lsrp: Floats,
    needed: Bools,
) -> Floats:
    """States x some reservoirs: their earnings per hour (eq. 41), or NaN where none were found.

    The states are sorted, and `lsrp` is states x buses. In all other states it is zero. Those that
    break a limit are `needed` even without a price, as are the first and last of every period.
    """
    problem = box(unboxed)
    earnings = np.zeros((len(sample), len(reservoirs)))
    end = 0
    while end < len(sample):
        first = end
        while end < len(sample) and sample[end] == sample[first]:
            end += 1
        timeline = start_timeline(chains, sample[first], len(problem.capacity))
        own = slice(first, end)
        for k, r in enumerate(reservoirs):
            column = earnings[own, k]
            _solve(problem, reach, timeline, r, snapshot[own], lsrp[own], needed[own], column)
    return earnings


@allocating
def _solve(
    problem: Problem,
    reach: Reach,
    timeline: Timeline,
    r: int,
    snapshots: Ints,
    lsrp: Floats,
    needed: Bools,
    earnings: Floats,
) -> None:
    """Write what one reservoir earns in the states of one sample."""
    storage = problem.storage
    drawing = storage.drawing[storage.start[r] : storage.start[r + 1]]
    bus = problem.ports.bus[drawing[0]]
    states = np.empty(len(snapshots), np.int64)
    count = 0
    may_earn = storage.deficit[r] >= 0 or drawing[-1] >= problem.columns.first_costly
    for s in range(len(snapshots)):
        may_earn |= lsrp[s, bus] != 0
        if needed[s] or lsrp[s, bus] != 0:
            states[count] = s
            count += 1
    if not may_earn:
        return
    arbitrage = _new_arbitrage(problem, reach, timeline, r, count)
    _define(problem, arbitrage, states[:count], snapshots, lsrp[:, bus])
    lp = arbitrage.lp
    if optimise(lp) != OPTIMAL:
        for s in range(len(earnings)):
            earnings[s] = np.nan
        return
    for j in range(lp.counts[COLUMNS]):
        if abs(lp.reduced[j]) > lp.dual_tol[0]:
            s = arbitrage.state[j]
            per_unit = arbitrage.per_unit[j, 0 if lp.reduced[j] > 0 else 1]
            earnings[s] -= lp.reduced[j] * per_unit / problem.weight[snapshots[s]]


@allocating
def _new_arbitrage(
    problem: Problem, reach: Reach, timeline: Timeline, r: int, states: int
) -> _Arbitrage:
    """An empty program with room for so many states."""
    storage = problem.storage
    port = np.empty(storage.start[r + 1] - storage.start[r], np.int64)
    for k in range(len(port)):
        port[k] = -1
        for p, column in enumerate(problem.ports.column):
            if column == storage.drawing[storage.start[r] + k]:
                port[k] = p
    width = len(port) + 3
    lp = new_program(states * width, 4 * states, states * (width + 4), np.zeros(1, np.bool_))
    per_unit = np.empty((len(lp.x), 2))
    state = np.empty(len(lp.x), np.int64)
    capacity = complex(problem.capacity[storage.asset[r]], 1.0)
    return box(_Arbitrage(lp, timeline, reach, r, capacity, port, per_unit, state))


@allocating
def _define(
    problem: Problem, arbitrage: _Arbitrage, states: Ints, snapshots: Ints, price: Floats
) -> None:
    """Fill in the program for some of a sample's states."""
    storage = problem.storage
    level = np.empty(len(problem.weight), np.int64)  # the column of each snapshot's
    for s in states:
        level[snapshots[s]] = _add_level(problem, arbitrage, s, snapshots[s])
    last = integer(0)
    for s in states:
        t = snapshots[s]
        previous = storage.previous[t, arbitrage.reservoir]
        before = level[previous] if previous >= 0 else integer(-1)
        if previous > last and not storage.bounds_period[previous]:
            if not arbitrage.reach.can_idle[arbitrage.reservoir]:
                _limit_start_of_run(problem, arbitrage, s, last, t, level[last])
            before = _add_end_of_run(problem, arbitrage, s, last, t, level[last])
        _add_energy_balance(problem, arbitrage, s, t, price[s], before, level[t])
        last = t


@compiled
def _add_level(problem: Problem, arbitrage: _Arbitrage, s: int, t: int) -> int:
    """Add a level, with the deficit that it may have, and return its column."""
    storage = problem.storage
    lowest, highest = _level_bounds(arbitrage, t)
    deficit = storage.deficit[arbitrage.reservoir]
    if deficit < 0:
        return _add_column(arbitrage, s, lowest, highest, 0.0)
    most = _bounds(problem, arbitrage, deficit, t)[1]
    cost = value_at(problem.columns.cost, t, deficit) * problem.weight[t]
    level = _add_column(arbitrage, s, lowest - most, highest, 0.0)
    add_term(arbitrage.lp, level, 1.0)
    add_term(arbitrage.lp, _add_column(arbitrage, s, 0j, most, cost), 1.0)
    _close_row(arbitrage, s, lowest, highest + most + 1)
    return level


@compiled
def _add_energy_balance(
    problem: Problem, arbitrage: _Arbitrage, s: int, t: int, price: float, before: int, level: int
) -> None:
    """Add the energy balance between the columns `before` and `level`, and what draws on it."""
    storage = problem.storage
    lp = arbitrage.lp
    r = arbitrage.reservoir
    seek(arbitrage.timeline, t, problem.grid.first_asset)
    gain = problem.ports.gain[row_of(problem.ports.gain, t)]
    add_term(lp, level, 1.0)
    if before >= 0:
        add_term(lp, before, -value_at(storage.decay, t, r))
    for k, port in enumerate(arbitrage.port):
        j = integer(storage.drawing[storage.start[r] + k])
        lower, upper = _bounds(problem, arbitrage, j, t)
        cost = value_at(problem.columns.cost, t, j) - (price * gain[port] if port >= 0 else 0.0)
        column = _add_column(arbitrage, s, lower, upper, cost * problem.weight[t])
        add_term(lp, column, -value_at(problem.columns.level_gain, t, j))
    supply = value_at(storage.supply, t, r) + 0j
    _close_row(arbitrage, s, supply, supply)


@compiled
def _limit_start_of_run(
    problem: Problem, arbitrage: _Arbitrage, s: int, last: int, end: int, origin: int
) -> None:
    """Keep `origin`, the level in `last`, where it can meet every level's bounds until `end`."""
    lower = arbitrage.lp.lower[origin] - 1 + 0j
    upper = arbitrage.lp.upper[origin] + 1 + 0j
    emptiest, fullest = arbitrage.lp.lower[origin], arbitrage.lp.upper[origin]
    retained = 1.0
    least = most = 0j
    for t in range(last + 1, end):
        decay = _decay(arbitrage, t)
        least_now, most_now = _gain_bounds(problem, arbitrage, t)
        retained *= decay
        least = _times(decay, least) + least_now
        most = _times(decay, most) + most_now
        lowest, highest = _level_bounds(arbitrage, t)
        if (lowest - most).real > retained * emptiest:
            lower = _times(1 / retained, lowest - most)
            emptiest = lower.real
        if (highest - least).real < retained * fullest:
            upper = _times(1 / retained, highest - least)
            fullest = upper.real
        can_fill = retained * emptiest + most.real >= highest.real
        if can_fill and retained * fullest + least.real <= lowest.real:
            break  # from here on, any level can be reached from any other
    if lower.real == emptiest or upper.real == fullest:
        add_term(arbitrage.lp, origin, 1.0)
        _close_row(arbitrage, s, lower, upper)


@compiled
def _add_end_of_run(
    problem: Problem, arbitrage: _Arbitrage, s: int, last: int, end: int, origin: int
) -> int:
    """Add the level just before `end`, within reach of `origin`, the level in `last`.

    Returns its column.
    """
    lower, upper = _level_bounds(arbitrage, end - 1)
    retained = 1.0
    least = most = 0j
    for t in range(end - 1, last, -1):
        lowest, highest = _level_bounds(arbitrage, t)
        lowest, highest = _times(retained, lowest), _times(retained, highest)
        if (lowest + least).real > lower.real:
            lower = lowest + least
        if (highest + most).real < upper.real:
            upper = highest + most
        if (lowest + most).real >= upper.real and (highest + least).real <= lower.real:
            return _add_column(arbitrage, s, lower, upper, 0.0)  # whatever came before
        least_now, most_now = _gain_bounds(problem, arbitrage, t)
        least += _times(retained, least_now)
        most += _times(retained, most_now)
        retained *= _decay(arbitrage, t)
    level = _add_column(arbitrage, s, lower, upper, 0.0)
    add_term(arbitrage.lp, level, 1.0)
    add_term(arbitrage.lp, origin, -retained)
    _close_row(arbitrage, s, least, most)
    return level


@inlined
def _gain_bounds(problem: Problem, arbitrage: _Arbitrage, t: int) -> tuple[complex, complex]:
    """The least and the most MWh that the reservoir can gain in a snapshot, at no penalty."""
    reach = arbitrage.reach
    r = arbitrage.reservoir
    seek(arbitrage.timeline, t, problem.grid.first_asset)
    available = arbitrage.timeline.available[problem.storage.asset[r]]
    least, most = _at_capacity(arbitrage, reach.gain_per_unit, reach.gain, t)
    t = min(t, reach.supply.shape[1] - 1)
    return _times(available, least) + reach.supply[r, t, 0], _times(available, most) + reach.supply[
        r, t, 1
    ]


@inlined
def _level_bounds(arbitrage: _Arbitrage, t: int) -> tuple[complex, complex]:
    return _at_capacity(arbitrage, arbitrage.reach.level_per_unit, arbitrage.reach.level, t)


@inlined
def _at_capacity(
    arbitrage: _Arbitrage, per_unit: Floats, fixed: Floats, t: int
) -> tuple[complex, complex]:
    r = arbitrage.reservoir
    i = min(t, per_unit.shape[1] - 1)
    j = min(t, fixed.shape[1] - 1)
    least = _times(per_unit[r, i, 0], arbitrage.capacity) + fixed[r, j, 0]
    return least, _times(per_unit[r, i, 1], arbitrage.capacity) + fixed[r, j, 1]


@inlined
def _decay(arbitrage: _Arbitrage, t: int) -> float:
    decay = arbitrage.reach.decay
    return float(decay[arbitrage.reservoir, min(t, decay.shape[1] - 1)])


@inlined
def _times(factor: float, bound: complex) -> complex:
    """A multiple of a bound. numba would make the factor complex, and multiply four times."""
    return complex(factor * bound.real, factor * bound.imag)


@compiled
def _bounds(problem: Problem, arbitrage: _Arbitrage, j: int, t: int) -> tuple[complex, complex]:
    """The bounds of one of a state's columns, with what is available where the timeline stands."""
    available = arbitrage.timeline.available
    # An asset's column reads no demand factor, so any array will do for those.
    lower, upper = state_bounds(problem, j, t, available, available)
    return (
        complex(lower, per_unit_bound(problem, j, t, available, flag(True))),
        complex(upper, per_unit_bound(problem, j, t, available, flag(False))),
    )


@compiled
def _add_column(arbitrage: _Arbitrage, s: int, lower: complex, upper: complex, cost: float) -> int:
    column = add_column(arbitrage.lp, lower.real, max(lower.real, upper.real), cost, 0.0, 1.0)
    _credit(arbitrage, s, column, lower, upper)
    return column


@compiled
def _close_row(arbitrage: _Arbitrage, s: int, lower: complex, upper: complex) -> None:
    row = close_row(arbitrage.lp, lower.real, max(lower.real, upper.real))
    _credit(arbitrage, s, integer(arbitrage.lp.slack[row]), lower, upper)


@compiled
def _credit(arbitrage: _Arbitrage, s: int, column: int, lower: complex, upper: complex) -> None:
    """Note how a column's bounds grow with capacity, and the state that is credited for that."""
    arbitrage.per_unit[column, 0] = lower.imag
    arbitrage.per_unit[column, 1] = upper.imag
    arbitrage.state[column] = s
