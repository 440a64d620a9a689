"""Finds the snapshots in a window's gaps that could improve on its solution (column generation).

Power in a gap is given no price. The window's duals are then those of the whole sample, unless a
reservoir's energy has a value there and its schedule could be changed to gain some.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, value_at
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.storage.window import Window, gap_headroom
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@allocating
def widen(problem: Problem, window: Window, duals: Floats, reach: int, taken: Bools) -> bool:
    """Mark in `taken` up to `reach` such snapshots from each end of each gap. False if none."""
    wanted, found = np.zeros(len(taken), np.bool_), False
    for s in range(1, len(window.snapshots)):
        first, end = window.snapshots[s - 1] + 1, window.snapshots[s]
        for r in range(len(problem.storage.asset) if first < end else 0):
            if problem.storage.built[r] and problem.storage.previous[end, r] >= 0:
                _mark_gap(problem, window, duals, s, r, wanted)
        for begin, direction in ((first, 1), (end - 1, -1)):
            count = 0
            for k in range(end - first):
                if wanted[begin + direction * k] and count < reach:
                    taken[begin + direction * k] = found = True
                    count += 1
    return found


@compiled
def _mark_gap(
    problem: Problem, window: Window, duals: Floats, step: int, r: int, wanted: Bools
) -> None:
    lp, first, end = window.lp, window.snapshots[step - 1] + 1, window.snapshots[step]
    for t in range(first, end if _matters(window, duals, window.headroom[step, r, 1]) else 0):
        wanted[t] = True
    row = window.headroom[step, r, 0]
    if _matters(window, duals, row):
        lower, upper, _, _, emptiest, fullest = gap_headroom(problem, window, step, r)
        departure = lp.x[lp.slack[row]]
        for t in range(first, (emptiest if departure - lower < upper - departure else fullest) + 1):
            wanted[t] = True
    row = window.energy[step, r]
    dual = duals[row]
    for t in range(end - 1, first - 1 if _matters(window, duals, row) else end, -1):
        dual *= value_at(problem.storage.decay, t + 1, r)
        wanted[t] = wanted[t] or _could_gain(problem, r, t, dual, lp.rounding[0])


@compiled
def _matters(window: Window, duals: Floats, row: int) -> bool:
    return bool(row >= 0 and (duals[row] != 0 or window.in_proof[window.lp.slack[row]]))


@compiled
def _could_gain(problem: Problem, r: int, t: int, dual: float, rounding: float) -> bool:
    """Whether a column of a reservoir could move with profit, or earns by its capacity."""
    columns, storage = problem.columns, problem.storage
    for column in storage.drawing[storage.start[r] : storage.start[r + 1]]:
        j = integer(column)
        draw = value_at(columns.draw, t, j)
        reduced = value_at(columns.cost, t, j) * problem.weight[t] + draw * dual
        lower, upper = column_bounds(problem, j, t)
        x = problem.schedule.x[t, j] if j < columns.first_costly else 0.0
        if abs(reduced) <= rounding:
            gains = draw != 0 and upper > lower
        elif reduced > 0:
            gains = x > lower + FEASIBLE or (
                j < columns.first_costly and value_at(columns.lower, t, j) != 0
            )
        else:
            gains = x < upper - FEASIBLE or value_at(columns.upper, t, j) != 0
        if gains:
            return True
    return False
