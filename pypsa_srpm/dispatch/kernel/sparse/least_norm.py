"""The point of least weighted squares in the feasible region of a large sparse program.

Few columns have a weight, and few rows bear on them. So the squares are minimised over some chosen
rows alone, which fall into small groups that share no column. The simplex method then tries to
complete that point. Where it cannot, its proof is a row on the weighted columns, a Benders
feasibility cut, which joins the chosen rows.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import assign
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE, TIGHT
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW, clear, listed
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    FULL,
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    ROWS,
    Program,
    add_term,
    close_row,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import SMALLEST_PIVOT, iterate, restart
from pypsa_srpm.dispatch.kernel.squares import least_squares, new_budget
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

_MOST_ROUNDS = 60
_MOST_ROUNDING = 1e-4
_MOST_ROWS = 700  # in one group


class Squares(NamedTuple):
    """The sum of x² / scale over the columns whose scale is not zero."""

    scale: Floats
    start: Floats  # a feasible point
    chosen: Bools  # the rows that the squares are minimised over
    due: Bools  # those of them whose group has yet to be solved
    in_proof: Bools  # the columns whose bounds a cut rests on
    budget: Ints  # one entry: the arithmetic that may still be spent on the groups


@allocating
def new_squares(lp: Program, in_proof: Bools) -> Squares:
    """No weights and no rows yet, starting from the program's point."""
    start = np.empty(len(lp.x))
    assign(start, lp.x, lp.counts[COLUMNS])
    rows = np.zeros((2, len(lp.slack)), np.bool_)
    return box(Squares(np.zeros(len(lp.x)), start, rows[0], rows[1], in_proof, new_budget()))


@compiled
def weigh(lp: Program, squares: Squares, j: int, scale: float) -> None:
    """Count the square of a column, unless it is fixed."""
    if lp.lower[j] < lp.upper[j] and scale > 0:
        squares.scale[j] = scale
        lp.x[j] = min(max(0.0, lp.lower[j]), lp.upper[j])


@compiled
def choose_row(lp: Program, squares: Squares, i: int, chosen: bool) -> None:
    """Say whether to minimise over a row. Each that is newer than the start must be named."""
    entry, slack, activity = lp.matrix.entry, lp.slack[i], 0.0
    e = entry[lp.matrix.newest[i, ROW], NEXT + ROW]
    while e >= 0:
        activity += lp.matrix.value[e] * squares.start[entry[e, COLUMN]]
        e = entry[e, NEXT + ROW]
    squares.start[slack] = activity
    squares.chosen[i] = squares.due[i] = chosen


@allocating
def least_norm(lp: Program, squares: Squares) -> int:
    """Move `lp.x` to the answer. The program must have no costs."""
    for _ in range(_MOST_ROUNDS):
        if not solve_groups(lp, squares):
            break
        status = _complete(lp, squares)
        if status != INFEASIBLE:
            return status
    return GAVE_UP


@allocating
def solve_groups(lp: Program, squares: Squares) -> bool:
    """Minimise over the chosen rows alone. False on failure."""
    rows, columns = np.empty(lp.counts[ROWS], np.int64), np.empty(lp.counts[COLUMNS], np.int64)
    row_place, taken = np.zeros(len(rows), np.int64), np.zeros(len(columns), np.bool_)
    for i in range(len(rows)):
        if squares.due[i]:
            height, width = _find_group(lp, squares, i, rows, columns, row_place, taken)
            if lp.stop[0] or not _solve_group(lp, squares, height, columns[:width], row_place):
                return False
    return True


@compiled
def _find_group(
    lp: Program, squares: Squares, first: int, rows: Ints, columns: Ints, place: Ints, taken: Bools
) -> tuple[int, int]:
    """List the chosen rows that movable columns tie to the first. `place` counts them from 1."""
    entry, newest = lp.matrix.entry, lp.matrix.newest
    rows[0], place[first] = first, 1
    height, width, done = 1, 0, 0
    while done < height:
        squares.due[rows[done]] = False
        e = newest[rows[done], ROW]
        done += 1
        while e >= 0:
            j = entry[e, COLUMN]
            e = entry[e, NEXT + ROW]
            if taken[j] or lp.lower[j] == lp.upper[j]:
                continue
            taken[j], columns[width] = True, j
            width += 1
            below = newest[j, COLUMN]
            while below >= 0:
                i = entry[below, ROW]
                if squares.chosen[i] and not place[i]:
                    rows[height] = i
                    height += 1
                    place[i] = height
                below = entry[below, NEXT + COLUMN]
    return height, width


@allocating
def _solve_group(lp: Program, squares: Squares, height: int, columns: Ints, place: Ints) -> bool:
    weighted = False
    for j in columns:
        weighted |= squares.scale[j] > 0
    if not weighted:
        return True
    if height > _MOST_ROWS:
        return False
    entry, width = lp.matrix.entry, len(columns)
    rows, limits, x = np.zeros((height, width)), np.empty((4, width)), np.empty(width)
    for c, j in enumerate(columns):
        limits[0, c], limits[1, c] = lp.lower[j], lp.upper[j]
        limits[2, c] = min(max(squares.start[j], lp.lower[j]), lp.upper[j])
        limits[3, c] = squares.scale[j]
        e = lp.matrix.newest[j, COLUMN]
        while e >= 0:
            if squares.chosen[entry[e, ROW]]:
                rows[place[entry[e, ROW]] - 1, c] = lp.matrix.value[e]
            e = entry[e, NEXT + COLUMN]
    if not least_squares(rows, limits, limits[3], x, FEASIBLE / 10, squares.budget):
        return False
    for c, j in enumerate(columns):
        lp.x[j] = x[c]
    return True


@allocating
def _complete(lp: Program, squares: Squares) -> int:
    """Hold the weighted columns and move the others until all rows hold, or else add cuts."""
    count = lp.counts[COLUMNS]
    saved = np.empty((4, count))
    for j in range(count):
        saved[0, j], saved[1, j] = lp.lower[j], lp.upper[j]
        saved[2, j], saved[3, j] = lp.tolerance[j], lp.x[j]
        if squares.scale[j] > 0:
            lp.lower[j] = lp.upper[j] = lp.x[j]
    cuts = [np.empty((0, 2))][:0]
    status = restart(lp)
    while status == OPTIMAL:
        status = iterate(lp)
        if status != INFEASIBLE:
            break
        cut = _read_cut(lp, squares)
        if _is_more_than_rounding(lp, squares, cut):
            cuts.append(cut)
        leaving = lp.heap[0]
        lost = max(lp.lower[leaving] - lp.x[leaving], lp.x[leaving] - lp.upper[leaving])
        lp.tolerance[leaving] = np.inf  # look for further cuts as if this row held
        status = OPTIMAL if len(cuts) or lost < _MOST_ROUNDING else GAVE_UP
    clear(lp.terms)
    for j in range(count):
        lp.lower[j], lp.upper[j] = saved[0, j], saved[1, j]
        lp.tolerance[j] = saved[2, j]
        if squares.scale[j] > 0:
            lp.x[j] = saved[3, j]
    if status != OPTIMAL or not len(cuts):
        return status
    for cut in cuts:
        for k in range(1, len(cut)):
            add_term(lp, int(cut[k, 0]), cut[k, 1])
        i = close_row(lp, cut[0, 1], np.inf)
        if i < 0:
            return FULL
        choose_row(lp, squares, i, flag(True))
    return INFEASIBLE


@compiled
def _is_more_than_rounding(lp: Program, squares: Squares, cut: Floats) -> bool:
    """Whether the held point breaks a cut by more than the start does, which is feasible."""
    here, there = cut[0, 1], cut[0, 1]
    for k in range(1, len(cut)):
        here -= cut[k, 1] * lp.lower[int(cut[k, 0])]
        there -= cut[k, 1] * squares.start[int(cut[k, 0])]
    return len(cut) > 1 and here > max(there, 0.0) + TIGHT / 5


@allocating
def _read_cut(lp: Program, squares: Squares) -> Floats:
    """The row that cannot hold, as a lower bound and then pairs of a column and a coefficient."""
    terms, leaving = lp.terms, lp.heap[0]
    sign = -1.0 if lp.x[leaving] > lp.upper[leaving] else 1.0
    cut = np.empty((terms.length[0] + 1, 2))
    count, bound, largest = 1, 0.0, 0.0
    for j in listed(terms):
        coefficient = -sign * terms.value[j]
        if abs(coefficient) <= SMALLEST_PIVOT or (lp.basic[j] and j != leaving):
            continue
        squares.in_proof[j] = True
        if squares.scale[j] > 0:
            cut[count, 0], cut[count, 1] = j, coefficient
            largest = max(largest, abs(coefficient))
            count += 1
        else:
            bound -= coefficient * (lp.upper[j] if coefficient > 0 else lp.lower[j])
    cut[0, 1] = bound
    for k in range(count):
        cut[k, 1] /= largest
    return cut[: integer(count)]
