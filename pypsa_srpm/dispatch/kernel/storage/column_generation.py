"""Finds the skipped snapshots that could improve on a window's solution (column generation).

Power in a skipped snapshot is given a price of zero. The window's duals are then those of the whole
sample, unless stored energy has a value there, and the schedule could be changed to gain some.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.dispatch.kernel.storage.window import Window, room_in_skipped
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def include_improving(
    problem: Problem, window: Window, duals: Floats, most: int, included: Bools
) -> bool:
    """Mark such snapshots as `included`, at `most` so many from each end of each skipped run.

    Returns False if there are none, which proves the window's solution optimal for the sample.
    """
    storage = problem.storage
    improving = np.zeros(len(included), np.bool_)
    found = False
    for s in range(1, len(window.snapshots)):
        first, end = window.snapshots[s - 1] + 1, window.snapshots[s]
        if first == end:
            continue
        for r in range(len(storage.asset)):
            if storage.built[r] and storage.previous[end, r] >= 0:
                _mark_improving(problem, window, duals, s, r, improving)
        for begin, direction in ((first, 1), (end - 1, -1)):
            count = 0
            for k in range(end - first):
                if improving[begin + direction * k] and count < most:
                    included[begin + direction * k] = found = True
                    count += 1
    return found


@compiled
def _mark_improving(
    problem: Problem, window: Window, duals: Floats, step: int, r: int, improving: Bools
) -> None:
    """Of the snapshots skipped before a step, mark those in which a reservoir could do better."""
    lp = window.lp
    first, end = window.snapshots[step - 1] + 1, window.snapshots[step]
    if _has_value(window, duals, window.spill_row[step, r]):
        for t in range(first, end):
            improving[t] = True

    # The state of charge reaches a bound, which any snapshot up to that one could relieve.
    row = window.level_row[step, r]
    if _has_value(window, duals, row):
        room = room_in_skipped(problem, window, step, r)
        deviation = lp.x[lp.slack[row]]
        is_empty = deviation - room.below < room.above - deviation
        last = room.emptiest if is_empty else room.fullest
        if is_empty and problem.storage.deficit[r] >= 0:
            last = end - 1  # a deficit may last throughout
        for t in range(first, last + 1):
            improving[t] = True

    row = window.energy_row[step, r]
    if _has_value(window, duals, row):
        dual = duals[row]
        for t in range(end - 1, first - 1, -1):
            dual *= value_at(problem.storage.decay, t + 1, r)
            improving[t] = improving[t] or _could_gain(problem, r, t, dual, lp.dual_tol[0])


@compiled
def _has_value(window: Window, duals: Floats, row: int) -> bool:
    """Whether a row has a dual, or a part in a tie rule's answer or in an infeasibility."""
    return bool(row >= 0 and (duals[row] != 0 or window.in_certificate[window.lp.slack[row]]))


@compiled
def _could_gain(problem: Problem, r: int, t: int, dual: float, tolerance: float) -> bool:
    """Whether a reservoir's column could leave its schedule at no loss, or its capacity earns."""
    columns, storage = problem.columns, problem.storage
    for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        j = integer(column)
        level_gain = value_at(columns.level_gain, t, j)
        reduced = value_at(columns.cost, t, j) * problem.weight[t] + level_gain * dual
        lower, upper = column_bounds(problem, j, t)
        is_scheduled = j < columns.first_costly
        x = problem.schedule.x[t, j] if is_scheduled else 0.0
        if abs(reduced) <= tolerance:
            gains = level_gain != 0 and upper > lower
        elif reduced > 0:
            gains = x > lower + PRIMAL_TOL or (is_scheduled and value_at(columns.lower, t, j) != 0)
        else:
            gains = x < upper - PRIMAL_TOL or value_at(columns.upper, t, j) != 0
        if gains:
            return True
    return False
