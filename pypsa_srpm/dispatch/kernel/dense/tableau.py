"""A program with many bounded columns and few dense rows, and the inverse of its basis.

Each row gets a slack column that carries its bounds, and the slack's reduced cost is the row's
dual. The tableau is the inverse times [-rows, identity]: its row i times x is zero, and has a one
at basis[i]. It is not stored, as few of the rows bind. A row or a column of it is worked out when
it is needed (the revised simplex method).
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, dot, fill
from pypsa_srpm.jit.decorators import allocating, compiled

# The fields of `Tableau.counts`: the rows added, the entries visited so far, the length of
# `Tableau.priced`, and how many of those are the first columns, with none left out. Then whether
# the costs are perturbed, and the pivots since they last were.
ROWS, WORK, PRICED, LEADING, PERTURBED, PIVOTS = 0, 1, 2, 3, 4, 5


class Tableau(NamedTuple):
    """Minimise cost x within bounds."""

    rows: Floats  # the constraint matrix, as given
    inverse: Floats  # of the basis, transposed: line r is the tableau's column of row r's slack
    counts: Ints
    # By column, and then by the rows' slacks:
    lower: Floats
    upper: Floats
    cost: Floats
    perturbation: Floats  # of the cost
    x: Floats
    reduced: Floats  # costs
    basic: Bools
    row: Floats  # of the tableau, from `find_row`
    ratio: Floats  # work space of the ratio test: the key by which a column is sorted
    reach: Floats  # how far it can move the leaving column
    candidates: Ints  # and the columns that could enter
    priced: Ints  # the columns, in order, for which `find_row` writes an entry, beside the slacks
    # By row:
    basis: Ints  # the basic column
    column: Floats  # of the tableau, from `find_column`
    moved: Floats  # what `move` has added to the row, and the basic columns have yet to follow
    norm: Floats  # squared, of the inverse's row; zero where it is not known


@allocating
def new_tableau(rows: Floats) -> Tableau:
    """An empty program, whose matrix goes into `rows`, as far as they reach.

    Write bounds, costs and a start, then `add_row`, `reprice`, `optimise`.
    """
    most_rows, columns = rows.shape
    by_column = np.zeros((9, columns + most_rows))
    by_row = np.zeros((3, most_rows))
    return Tableau(
        rows=rows,
        inverse=np.empty((most_rows, most_rows)),
        counts=np.zeros(6, np.int64),
        lower=by_column[0],
        upper=by_column[1],
        cost=by_column[2],
        perturbation=by_column[3],
        x=by_column[4],
        reduced=by_column[5],
        basic=np.zeros(columns + most_rows, np.bool_),
        row=by_column[6],
        ratio=by_column[7],
        reach=by_column[8],
        candidates=np.empty(columns + most_rows, np.int64),
        priced=np.empty(columns, np.int64),
        basis=np.empty(most_rows, np.int64),
        column=by_row[0],
        moved=by_row[1],
        norm=by_row[2],
    )


@compiled
def add_row(lp: Tableau, lower: float, upper: float) -> None:
    """Add the row that the caller wrote into the next line of `lp.rows`, with a basic slack."""
    i = lp.counts[ROWS]
    columns = lp.rows.shape[1]
    slack = columns + i
    on_basis = lp.column
    for r in range(i):
        on_basis[r] = lp.rows[i, lp.basis[r]] if lp.basis[r] < columns else 0.0
    for r in range(i):
        lp.inverse[r, i] = 0.0 if lp.basic[columns + r] else dot(on_basis, lp.inverse[r], i)
        lp.inverse[i, r] = 0.0
    lp.inverse[i, i] = 1.0
    lp.lower[slack], lp.upper[slack] = lower, upper
    lp.x[slack] = dot(lp.rows[i], lp.x, columns)
    lp.basis[i] = slack
    lp.basic[slack] = True
    lp.counts[ROWS] += 1


@compiled
def find_row(lp: Tableau, i: int) -> None:
    """Write the tableau's row i into `lp.row`."""
    columns = lp.rows.shape[1]
    row = lp.row
    leading = lp.counts[LEADING]
    others = lp.priced[leading : lp.counts[PRICED]]
    fill(row[:leading], 0.0)
    for j in others:
        row[j] = 0.0
    for r in range(lp.counts[ROWS]):
        factor = row[columns + r] = lp.inverse[r, i]
        if factor != 0:
            given = lp.rows[r]
            add_multiple(row, -factor, given, leading)
            for j in others:
                row[j] -= factor * given[j]
            lp.counts[WORK] += lp.counts[PRICED]
    for r in range(lp.counts[ROWS]):
        row[lp.basis[r]] = r == i


@compiled
def find_column(lp: Tableau, j: int) -> None:
    """Write the tableau's column j into `lp.column`."""
    columns = lp.rows.shape[1]
    height = lp.counts[ROWS]
    fill(lp.column[:height], 0.0)
    for r in range(height):
        entry = -lp.rows[r, j] if j < columns else 1.0 * (j == columns + r)
        if entry != 0:
            add_multiple(lp.column, entry, lp.inverse[r], height)


@compiled
def exchange(lp: Tableau, i: int, entering: int) -> None:
    """Make a column basic in row i, after `find_column`. No value or reduced cost changes."""
    height = lp.counts[ROWS]
    column = lp.column
    for r in range(height):
        line = lp.inverse[r]
        if line[i] != 0:
            factor = line[i] / column[i]
            add_multiple(line, -factor, column, height)
            line[i] = factor
        if column[r] != 0:
            lp.norm[r] = 0.0
    lp.basic[lp.basis[i]], lp.basic[entering] = False, True
    lp.basis[i] = entering


@compiled
def move(lp: Tableau, j: int, value: float) -> None:
    """Set a nonbasic column to `value`. After some moves, call `follow_moves`."""
    rows, moved = lp.rows, lp.moved
    step = value - lp.x[j]
    lp.x[j] = value
    if j >= rows.shape[1]:
        moved[j - rows.shape[1]] -= step
    else:
        for r in range(lp.counts[ROWS]):
            moved[r] += rows[r, j] * step
        lp.counts[WORK] += 10 * lp.counts[ROWS]


@compiled
def follow_moves(lp: Tableau) -> None:
    """Let the basic columns make up for the moves of the others."""
    height = lp.counts[ROWS]
    change = lp.column
    fill(change[:height], 0.0)
    for r in range(height):
        if lp.moved[r] != 0:
            add_multiple(change, lp.moved[r], lp.inverse[r], height)
            lp.moved[r] = 0.0
    for i in range(height):
        lp.x[lp.basis[i]] += change[i]
