"""How reservoirs carry energy from one scarce snapshot to the next.

Across a gap between them, power is taken to be free. So a reservoir ends the gap with at most
what it began with plus all that it could charge. That is a relaxation; `bridge` checks it.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled, integer
from pypsa_srpm.reliability.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.reliability.kernel.timeline import Timeline, seek

OPENS = -1  # no level comes before
REFILLS = -2  # the gap is long enough to fill up, so what came before does not matter


class Carry(NamedTuple):
    """For some sorted snapshots, its steps. Tables are steps x reservoirs."""

    snapshots: Ints
    gap: Bools  # whether a gap comes before each step
    origin: Ints  # the step whose level leads into the gap, or into the step; or OPENS
    source: Ints  # the same, or REFILLS
    decay: Floats  # over the gap
    fixed: Floats  # the most that the gap can add, in MWh
    per_unit: Floats  # and on top of that, per unit of capacity


@allocating
def no_carry(snapshots: Ints) -> Carry:
    """For snapshots that stand alone, with their reservoirs at the trial's power."""
    whole, real = np.empty((0, 0), np.int64), np.empty((0, 0))
    return box(Carry(snapshots, np.empty(0, np.bool_), whole, whole, real, real, real))


@allocating
def find_carry(problem: Problem, timeline: Timeline, snapshots: Ints) -> Carry:
    """Tie the snapshots together. They include the last of every period."""
    storage, shape = problem.storage, (len(snapshots), len(problem.storage.asset))
    step_of = np.empty(len(problem.weight), np.int64)
    for i in range(len(snapshots)):
        step_of[snapshots[i]] = i
    gap, origin = np.empty(len(snapshots), np.bool_), np.empty(shape, np.int64)
    tables = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    carry = box(Carry(snapshots, gap, origin, np.empty(shape, np.int64), *tables))
    for i in range(len(snapshots)):
        first = snapshots[i - 1] + 1 if i else 0
        gap[i] = first < snapshots[i]
        for r in range(shape[1]):
            before = storage.previous[first, r]
            origin[i, r] = carry.source[i, r] = step_of[before] if before >= 0 else OPENS
            carry.decay[i, r] = 1.0
        if gap[i]:
            _sum_gap(problem, timeline, carry, i, first)
    return carry


@compiled
def _sum_gap(problem: Problem, timeline: Timeline, carry: Carry, i: int, first: int) -> None:
    """Walk back through the gap, until it ends or every reservoir has had time to fill up."""
    columns, storage, last = problem.columns, problem.storage, carry.snapshots[i] - 1
    decay, fixed, per_unit = carry.decay[i], carry.fixed[i], carry.per_unit[i]
    for t in range(last, first - 1, -1):
        seek(timeline, t, problem.wiring.first_asset)
        for power in storage.powers:
            j = integer(power)
            r, draw = columns.reservoir[j], value_at(columns.draw, t, j)
            kept = decay[r] * draw * timeline.share[columns.owner[j]]
            per_unit[r] += kept * value_at(columns.upper if draw > 0 else columns.lower, t, j)
            fixed[r] += kept * value_at(columns.ceiling if draw > 0 else columns.floor, t, j)
        filled = True
        for r in range(len(decay)):
            fixed[r] += decay[r] * value_at(storage.supply, t, r)
            decay[r] *= value_at(storage.decay, t, r)
            most = fixed[r] + per_unit[r] * problem.capacity[storage.asset[r]]
            # Strictly more, so that a gap which is just long enough keeps its row and its dual.
            if most > column_bounds(problem, integer(storage.level[r]), last)[1] + 1e-6 or (
                per_unit[r] > 0 and problem.capacity[storage.asset[r]] == 0
            ):
                carry.source[i, r] = REFILLS
            filled &= carry.source[i, r] == REFILLS
        if filled:
            return


@compiled
def block_end(carry: Carry, first: int) -> int:
    """The step after the last one that is tied to `first`, at which a block begins."""
    end = first + 1
    for i in range(first, len(carry.source)):
        for source in carry.source[i]:
            if source >= 0 and min(i, source) < end:
                end = max(end, i + 1, source + 1)
    return end
