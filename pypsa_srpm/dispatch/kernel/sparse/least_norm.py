"""The point of least weighted norm in the feasible region of a large sparse program.

Few columns are in the norm, and few rows bear on them. So this is a Benders decomposition. The
master problem minimises the norm over some of the rows alone. These fall into small groups that
share no column, and the dense solver takes each. The subproblem fixes the columns of the norm, and
looks for values of the others by the simplex method. If there are none, its Farkas certificates
become feasibility cuts in the master problem.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import least_norm as dense
from pypsa_srpm.dispatch.kernel.sparse.matrix import COLUMN, NEXT, ROW, clear, nonzeros
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    OUT_OF_ROOM,
    ROWS,
    Program,
    add_term,
    close_row,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import iterate, restart
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, PIVOT_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, flag, integer

_MOST_ROUNDS = 90
_ROUNDS_WITH_DROPPING = 30  # of loose cuts. Keeping them afterwards makes sure of an end
_MOST_ROUNDING_ERROR = 1e-4  # by which a row that gives no cut may be violated
_FEW_ROWS = 32  # in a group, whose order then hardly matters
_MOST_ROWS = 700  # in one group


class Norm(NamedTuple):
    """The sum of x² / scale over the columns whose scale is not zero, with its master problem."""

    scale: Floats
    start: Floats  # a feasible point
    in_master: Bools  # by row
    is_cut: Bools
    unsolved: Bools  # the master's rows whose group has yet to be solved
    in_certificate: Bools  # the columns whose bounds a cut rests on
    budget: Ints  # one entry: the arithmetic that may still be spent on the groups


class _Cut(NamedTuple):
    """The sum of coefficient x column is at least `bound`."""

    column: Ints
    coefficient: Floats
    bound: float


@allocating
def new_norm(lp: Program, in_certificate: Bools) -> Norm:
    """A norm without columns or rows. The program's point, which must be feasible, is its start."""
    start = np.empty(len(lp.x))
    assign(start, lp.x, lp.counts[COLUMNS])
    return box(
        Norm(
            scale=np.zeros(len(lp.x)),
            start=start,
            in_master=np.zeros(len(lp.slack), np.bool_),
            is_cut=np.zeros(len(lp.slack), np.bool_),
            unsolved=np.zeros(len(lp.slack), np.bool_),
            in_certificate=in_certificate,
            budget=dense.new_budget(),
        )
    )


@compiled
def add_to_norm(lp: Program, norm: Norm, j: int, scale: float) -> None:
    """Add x² / `scale` for a column, unless it is fixed, and start it as near zero as it may be."""
    if lp.lower[j] < lp.upper[j] and scale > 0:
        norm.scale[j] = scale
        lp.x[j] = min(max(0.0, lp.lower[j]), lp.upper[j])


@compiled
def set_master_row(lp: Program, norm: Norm, i: int, in_master: bool) -> None:
    """Say whether a row is in the master problem. Call this for every row newer than the norm."""
    entry = lp.matrix.entry
    activity = 0.0
    e = lp.matrix.head[i, ROW]
    while e >= 0:
        if entry[e, COLUMN] != lp.slack[i]:
            activity += lp.matrix.value[e] * norm.start[entry[e, COLUMN]]
        e = entry[e, NEXT + ROW]
    norm.start[lp.slack[i]] = activity
    norm.in_master[i] = norm.unsolved[i] = in_master


@allocating
def least_norm(lp: Program, norm: Norm) -> int:
    """Move `lp.x` to the point of least norm, and return the status. There must be no costs."""
    for rounds in range(_MOST_ROUNDS):
        if not solve_master(lp, norm):
            break
        if rounds < _ROUNDS_WITH_DROPPING:
            _drop_loose_cuts(lp, norm)
        status = _solve_subproblem(lp, norm)
        if status != INFEASIBLE:
            return status
    return GAVE_UP


@compiled
def _drop_loose_cuts(lp: Program, norm: Norm) -> None:
    """Take the cuts that do not bind out of the solved master, whose work grows with their cube."""
    for i in range(lp.counts[ROWS]):
        if norm.is_cut[i] and lp.x[lp.slack[i]] > lp.lower[lp.slack[i]] + BINDING_TOL:
            norm.in_master[i] = False


@allocating
def solve_master(lp: Program, norm: Norm) -> bool:
    """Minimise the norm over the master's rows alone, group by group. False on failure."""
    rows = np.empty(lp.counts[ROWS], np.int64)
    columns = np.empty(lp.counts[COLUMNS], np.int64)
    place = np.zeros(len(rows), np.int64)
    grouped = np.zeros(len(columns), np.bool_)
    for i in range(len(rows)):
        if norm.unsolved[i]:
            height, width = _find_group(lp, norm, i, rows, columns, place, grouped)
            if height > _FEW_ROWS:
                _put_in_order(lp, rows[:height], place)
            if lp.stop[0] or not _solve_group(lp, norm, height, columns[:width], place):
                return False
    return True


@compiled
def _find_group(
    lp: Program, norm: Norm, first: int, rows: Ints, columns: Ints, place: Ints, grouped: Bools
) -> tuple[int, int]:
    """List the master's `rows` that movable `columns` connect to the first, and count both.

    This is a breadth-first search. It writes each row's `place` in the list, counting from 1.
    """
    entry, head = lp.matrix.entry, lp.matrix.head
    rows[0] = first
    place[first] = 1
    height, width = 1, 0
    done = 0
    while done < height:
        norm.unsolved[rows[done]] = False
        e = head[rows[done], ROW]
        done += 1
        while e >= 0:
            j = entry[e, COLUMN]
            e = entry[e, NEXT + ROW]
            if grouped[j] or lp.lower[j] == lp.upper[j]:
                continue
            grouped[j] = True
            columns[width] = j
            width += 1
            other = head[j, COLUMN]
            while other >= 0:
                i = entry[other, ROW]
                if norm.in_master[i] and not place[i]:
                    rows[height] = i
                    height += 1
                    place[i] = height
                other = entry[other, NEXT + COLUMN]
    return height, width


@compiled
def _put_in_order(lp: Program, rows: Ints, place: Ints) -> None:
    """Give a group's rows their `place` by age. Cuts come last, which keeps the factor sparse."""
    for i in rows:
        place[i] = -1
    count = 0
    for i in range(lp.counts[ROWS]):
        if place[i] < 0:
            count += 1
            place[i] = count


@allocating
def _solve_group(lp: Program, norm: Norm, height: int, columns: Ints, place: Ints) -> bool:
    """Minimise the norm over one group, with the dense solver. False on failure."""
    in_norm = False
    for j in columns:
        in_norm |= norm.scale[j] > 0
    if not in_norm:
        return True
    if height > _MOST_ROWS:
        return False
    entry = lp.matrix.entry
    rows = np.zeros((height, len(columns)))
    variables = np.empty((4, len(columns)))
    for c, j in enumerate(columns):
        variables[dense.LOWER, c], variables[dense.UPPER, c] = lp.lower[j], lp.upper[j]
        variables[dense.START, c] = min(max(norm.start[j], lp.lower[j]), lp.upper[j])
        variables[dense.SCALE, c] = norm.scale[j]
        e = lp.matrix.head[j, COLUMN]
        while e >= 0:
            if norm.in_master[entry[e, ROW]]:
                rows[place[entry[e, ROW]] - 1, c] = lp.matrix.value[e]
            e = entry[e, NEXT + COLUMN]
    x = np.empty(len(columns))
    if not dense.least_norm(rows, variables, x, PRIMAL_TOL / 10, norm.budget):
        return False
    for c, j in enumerate(columns):
        lp.x[j] = x[c]
    return True


@allocating
def _solve_subproblem(lp: Program, norm: Norm) -> int:
    """Fix the columns of the norm, and move the others until all rows hold.

    If they cannot, add feasibility cuts to the master problem and return INFEASIBLE.
    """
    count = lp.counts[COLUMNS]
    lower, upper = np.empty(count), np.empty(count)
    primal_tol = np.empty(count)
    x = np.empty(count)
    for j in range(count):
        lower[j], upper[j] = lp.lower[j], lp.upper[j]
        primal_tol[j] = lp.primal_tol[j]
        x[j] = lp.x[j]
        if norm.scale[j] > 0:
            lp.lower[j] = lp.upper[j] = lp.x[j]
    status, cuts = _find_cuts(lp, norm)
    for j in range(count):
        lp.lower[j], lp.upper[j] = lower[j], upper[j]
        lp.primal_tol[j] = primal_tol[j]
        if norm.scale[j] > 0:
            lp.x[j] = x[j]
    if status != OPTIMAL or not len(cuts):
        return status
    for cut in cuts:
        for k in range(len(cut.column)):
            add_term(lp, cut.column[k], cut.coefficient[k])
        i = close_row(lp, cut.bound, np.inf)
        if i < 0:
            return OUT_OF_ROOM
        set_master_row(lp, norm, i, flag(True))
        norm.is_cut[i] = True
    return INFEASIBLE


@allocating
def _find_cuts(lp: Program, norm: Norm) -> tuple[int, list[_Cut]]:
    """Run the simplex method past each row that cannot hold. Returns its status, and the cuts."""
    cuts = [_Cut(np.empty(0, np.int64), np.empty(0), 0.0)][:0]
    status = restart(lp)
    while status == OPTIMAL:
        status = iterate(lp)
        if status != INFEASIBLE:
            break
        cut = _read_cut(lp, norm)
        if _cuts_off_point(lp, norm, cut):
            cuts.append(cut)
        leaving = lp.heap[0]
        violation = max(lp.lower[leaving] - lp.x[leaving], lp.x[leaving] - lp.upper[leaving])
        lp.primal_tol[leaving] = np.inf  # look for further cuts as if this row held
        status = OPTIMAL if len(cuts) or violation < _MOST_ROUNDING_ERROR else GAVE_UP
    clear(lp.terms)
    return status, cuts


@allocating
def _read_cut(lp: Program, norm: Norm) -> _Cut:
    """The certificate in `lp.terms` as a cut on the columns of the norm."""
    terms = lp.terms
    leaving = lp.heap[0]
    sign = -1.0 if lp.x[leaving] > lp.upper[leaving] else 1.0
    columns, coefficients = np.empty(terms.length[0], np.int64), np.empty(terms.length[0])
    count = 0
    bound = 0.0
    largest = 0.0
    for j in nonzeros(terms):
        coefficient = -sign * terms.value[j]
        if abs(coefficient) <= PIVOT_TOL or (lp.basic[j] and j != leaving):
            continue
        norm.in_certificate[j] = True
        if norm.scale[j] > 0:
            columns[count], coefficients[count] = j, coefficient
            largest = max(largest, abs(coefficient))
            count += 1
        else:
            bound -= coefficient * (lp.upper[j] if coefficient > 0 else lp.lower[j])
    for k in range(count):
        coefficients[k] /= largest
    return _Cut(columns[: integer(count)], coefficients[: integer(count)], bound / largest)


@compiled
def _cuts_off_point(lp: Program, norm: Norm, cut: _Cut) -> bool:
    """Whether the master's point violates a cut by more than rounding: more than the start does."""
    at_point = at_start = cut.bound
    for k, j in enumerate(cut.column):
        at_point -= cut.coefficient[k] * lp.lower[j]
        at_start -= cut.coefficient[k] * norm.start[j]
    return len(cut.column) > 0 and at_point > max(at_start, 0.0) + BINDING_TOL / 5
