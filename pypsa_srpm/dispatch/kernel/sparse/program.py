"""A sparse linear program that is built row by row, with the state of its solution."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE, FREE
from pypsa_srpm.dispatch.kernel.sparse.factors import Factors, new_factors
from pypsa_srpm.dispatch.kernel.sparse.matrix import (
    COLUMN,
    ROW,
    Indices,
    Matrix,
    Vector,
    add,
    append,
    clear,
    has_room,
    listed,
    new_matrix,
    new_vector,
)
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

# How a solve ends. FULL means that the program has outgrown the room that it was given.
OPTIMAL, INFEASIBLE, FULL, GAVE_UP = 0, 1, 2, 3
# The fields of `Program.counts`.
COLUMNS, ROWS, WORK = 0, 1, 2
_SMALLEST = 1e-11  # coefficient


class Program(NamedTuple):
    """Minimise cost x, with matrix x = 0 and x within its bounds.

    Each row has a slack column, which carries the row's bounds. Its reduced cost is the row's dual.
    """

    matrix: Matrix
    slack: Indices  # of each row
    lower: Floats
    upper: Floats
    cost: Floats
    x: Floats
    reduced: Floats
    basic: Bools
    basis: Indices  # the column that pivots on each row
    inertia: Floats  # of columns that cost the same, those with less of this move first
    shift: Floats  # what inertia has added to each cost so far
    tolerance: Floats  # by which each column may break a bound
    edge: Floats  # the dual steepest-edge weight of each basic column
    rounding: Floats  # one entry: the reduced cost that counts as none
    counts: Ints
    factors: Factors
    terms: Vector  # over the columns: the row being written, or the pivot row
    row: Vector  # these three are work space over the rows
    column: Vector
    spare: Vector
    violated: Vector  # lists the rows whose basic column may be out of bounds
    heap: Ints
    ratio: Floats
    stop: Bools  # one entry, which another thread sets to end the solve


@allocating
def new_program(most_columns: int, most_rows: int, most_entries: int, stop: Bools) -> Program:
    """An empty program. The limits leave out the slacks."""
    width, entries = most_columns + most_rows, most_entries + most_rows
    real, rounding = np.empty((10, width)), np.empty(1)
    rounding[0] = FREE
    return box(
        Program(
            new_matrix(width, entries),
            np.empty(most_rows, np.int32),
            real[0],
            real[1],
            real[2],
            real[3],
            real[4],
            np.empty(width, np.bool_),
            np.empty(most_rows, np.int32),
            real[5],
            real[6],
            real[7],
            real[8],
            rounding,
            np.zeros(3, np.int64),
            new_factors(most_rows, 2 * entries + 20_000),
            new_vector(width),
            new_vector(most_rows),
            new_vector(most_rows),
            new_vector(most_rows),
            new_vector(most_rows),
            np.empty(width, np.int64),
            real[9],
            stop,
        )
    )


@compiled
def add_column(
    lp: Program, lower: float, upper: float, cost: float, start: float, inertia: float
) -> int:
    """Append a column, and return its number. Without a cost it may start between its bounds."""
    j = integer(lp.counts[COLUMNS])
    lp.counts[COLUMNS] = j + 1
    lp.matrix.newest[j, COLUMN] = -1
    lp.lower[j], lp.upper[j] = lower, upper
    lp.cost[j] = cost
    lp.x[j] = min(max(start, lower), upper)
    # The golden ratio spreads the inertias, so that no two are equal.
    lp.inertia[j] = inertia * (1 + 0.25 * (j * 0.6180339887498949 % 1))
    lp.reduced[j] = lp.shift[j] = 0.0
    lp.tolerance[j] = FEASIBLE
    lp.edge[j] = 1.0
    lp.basic[j] = False
    return j


@compiled
def add_term(lp: Program, column: int, coefficient: float) -> None:
    """Add to the row that is being written."""
    add(lp.terms, column, coefficient)


@compiled
def close_row(lp: Program, lower: float, upper: float) -> int:
    """Append the terms as a row, with a basic slack. Returns its number, or -1 if full."""
    i, terms = integer(lp.counts[ROWS]), lp.terms
    if i == len(lp.slack) or not has_room(lp.matrix, terms.length[0] + 1):
        clear(terms)
        return -1
    lp.counts[ROWS] = i + 1
    lp.matrix.newest[i, ROW] = -1
    slack, activity = add_column(lp, lower, upper, 0.0, 0.0, 1.0), 0.0
    for j in listed(terms):
        if abs(terms.value[j]) > _SMALLEST:
            append(lp.matrix, i, integer(j), terms.value[j])
            activity += terms.value[j] * lp.x[j]
    clear(terms)
    append(lp.matrix, i, slack, -1.0)
    lp.slack[i] = slack
    lp.x[slack] = activity
    lp.basic[slack] = True
    return i


@allocating
def row_duals(lp: Program) -> Floats:
    """The change in cost per unit of each row's bound, with zeros for the rows still to come."""
    duals = np.zeros(len(lp.slack))
    for i in range(lp.counts[ROWS]):
        if abs(lp.reduced[lp.slack[i]]) > lp.rounding[0]:
            duals[i] = lp.reduced[lp.slack[i]]
    return duals


@allocating
def save_basis(lp: Program) -> Floats:
    """The point, the edge weights and which columns are basic, for `restore_basis`."""
    saved = np.empty((3, lp.counts[COLUMNS]))
    for j in range(lp.counts[COLUMNS]):
        saved[0, j], saved[1, j], saved[2, j] = lp.x[j], lp.edge[j], lp.basic[j]
    return saved


@compiled
def restore_basis(lp: Program, saved: Floats) -> None:
    """Go back to a saved basis, with the slacks of newer rows. The factors are not restored."""
    for j in range(lp.counts[COLUMNS]):
        lp.basic[j] = j >= saved.shape[1] or saved[2, j] > 0
        if j < saved.shape[1]:
            lp.x[j], lp.edge[j] = saved[0, j], saved[1, j]


@compiled
def hold(lp: Program, j: int) -> None:
    """Fix a column at its value."""
    lp.lower[j] = lp.upper[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])


@compiled
def keep_optimal(lp: Program) -> None:
    """Narrow a solved program to its optimal points, and leave it without costs."""
    for j in range(lp.counts[COLUMNS]):
        if abs(lp.reduced[j]) > lp.rounding[0]:
            hold(lp, j)
        lp.cost[j] = 0.0
