"""A sparse linear program that is built row by row, with the state of its solution.

Call `new_program` and `add_column`, and for each row `add_term` and then `close_row`. Columns and
rows may be added after a solve, and the next one goes on from its basis.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.sparse.lu import Factors, new_factors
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
    new_matrix,
    new_vector,
    nonzeros,
)
from pypsa_srpm.dispatch.kernel.tolerances import DUAL_TOL, PRIMAL_TOL
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer

# How a solve ends. OUT_OF_ROOM means that the program has outgrown its arrays.
OPTIMAL, INFEASIBLE, OUT_OF_ROOM, GAVE_UP = 0, 1, 2, 3
# The fields of `Program.counts`. WORK is the number of entries visited so far.
COLUMNS, ROWS, WORK = 0, 1, 2
_SMALLEST_COEFFICIENT = 1e-11


class Program(NamedTuple):
    """Minimise cost x, with matrix x = 0 and x within its bounds.

    Each row has a slack column, which carries the row's bounds. Its reduced cost is the row's dual.
    """

    matrix: Matrix
    counts: Ints
    # By row:
    slack: Indices
    basis: Indices  # the column that pivots on it
    # By column:
    lower: Floats
    upper: Floats
    cost: Floats
    x: Floats
    reduced: Floats  # cost
    basic: Bools
    perturbation: Floats  # of columns that cost the same, those with less of this move first
    cost_shift: Floats  # what perturbation has added to its cost so far
    primal_tol: Floats  # by which it may violate a bound
    edge_weight: Floats  # of dual steepest-edge pricing, while it is basic
    dual_tol: Floats  # one entry: the reduced cost that counts as zero
    factors: Factors
    stop: Bools  # one entry, which another thread sets to end the solve
    # Work space:
    terms: Vector  # over the columns: the row being written, or the pivot row of the tableau
    row: Vector  # these four are over the rows
    column: Vector
    work: Vector
    violated: Vector  # lists the rows whose basic column may be out of bounds
    heap: Ints  # the candidates of the ratio test
    ratio: Floats


@allocating
def new_program(most_columns: int, most_rows: int, most_entries: int, stop: Bools) -> Program:
    """An empty program with room for so many columns, rows and entries, besides the slacks'."""
    width = most_columns + most_rows
    entries = most_entries + most_rows
    by_column = np.empty((10, width))
    dual_tol = np.empty(1)
    dual_tol[0] = DUAL_TOL
    return box(
        Program(
            matrix=new_matrix(width, entries),
            counts=np.zeros(3, np.int64),
            slack=np.empty(most_rows, np.int32),
            basis=np.empty(most_rows, np.int32),
            lower=by_column[0],
            upper=by_column[1],
            cost=by_column[2],
            x=by_column[3],
            reduced=by_column[4],
            basic=np.empty(width, np.bool_),
            perturbation=by_column[5],
            cost_shift=by_column[6],
            primal_tol=by_column[7],
            edge_weight=by_column[8],
            dual_tol=dual_tol,
            factors=new_factors(most_rows, 2 * entries + 20_000),
            stop=stop,
            terms=new_vector(width),
            row=new_vector(most_rows),
            column=new_vector(most_rows),
            work=new_vector(most_rows),
            violated=new_vector(most_rows),
            heap=np.empty(width, np.int64),
            ratio=by_column[9],
        )
    )


@compiled
def add_column(
    lp: Program, lower: float, upper: float, cost: float, start: float, perturbation: float
) -> int:
    """Append a column, and return its number. Without a cost it may start between its bounds."""
    j = integer(lp.counts[COLUMNS])
    lp.counts[COLUMNS] = j + 1
    lp.matrix.head[j, COLUMN] = -1
    lp.lower[j], lp.upper[j] = lower, upper
    lp.cost[j] = cost
    lp.x[j] = min(max(start, lower), upper)
    # The golden ratio spreads the perturbations, so that no two are equal.
    lp.perturbation[j] = perturbation * (1 + 0.25 * (j * 0.6180339887498949 % 1))
    lp.reduced[j] = lp.cost_shift[j] = 0.0
    lp.primal_tol[j] = PRIMAL_TOL
    lp.edge_weight[j] = 1.0
    lp.basic[j] = False
    return j


@compiled
def add_term(lp: Program, column: int, coefficient: float) -> None:
    """Add to the row that is being written."""
    add(lp.terms, column, coefficient)


@compiled
def close_row(lp: Program, lower: float, upper: float) -> int:
    """Append the terms as a row, with a basic slack. Returns its number, or -1 if out of room."""
    i = integer(lp.counts[ROWS])
    terms = lp.terms
    if i == len(lp.slack) or not has_room(lp.matrix, terms.length[0] + 1):
        clear(terms)
        return -1
    lp.counts[ROWS] = i + 1
    lp.matrix.head[i, ROW] = -1
    slack = add_column(lp, lower, upper, 0.0, 0.0, 1.0)
    activity = 0.0
    for j in nonzeros(terms):
        if abs(terms.value[j]) > _SMALLEST_COEFFICIENT:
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
        if abs(lp.reduced[lp.slack[i]]) > lp.dual_tol[0]:
            duals[i] = lp.reduced[lp.slack[i]]
    return duals


@allocating
def save_basis(lp: Program) -> Floats:
    """The point, the edge weights and which columns are basic, for `restore_basis`."""
    saved = np.empty((3, lp.counts[COLUMNS]))
    for j in range(lp.counts[COLUMNS]):
        saved[0, j] = lp.x[j]
        saved[1, j] = lp.edge_weight[j]
        saved[2, j] = lp.basic[j]
    return saved


@compiled
def restore_basis(lp: Program, saved: Floats) -> None:
    """Go back to a saved basis, for another program to copy. Newer columns no longer count."""
    lp.counts[COLUMNS] = saved.shape[1]
    for j in range(lp.counts[COLUMNS]):
        lp.x[j] = saved[0, j]
        lp.edge_weight[j] = saved[1, j]
        lp.basic[j] = saved[2, j] > 0


@compiled
def fix_column(lp: Program, j: int) -> None:
    """Set both bounds of a column to its value."""
    lp.lower[j] = lp.upper[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])


@compiled
def restrict_to_optima(lp: Program) -> None:
    """Fix every column of a solved program that has a reduced cost, and drop the costs."""
    for j in range(lp.counts[COLUMNS]):
        if abs(lp.reduced[j]) > lp.dual_tol[0]:
            fix_column(lp, j)
        lp.cost[j] = 0.0
