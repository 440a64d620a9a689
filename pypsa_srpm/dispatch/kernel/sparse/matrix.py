"""Sparse vectors, and a sparse matrix that can grow and be read by row or by column.

A *line* is a row or a column, as its `side` says. To go through the entries of one:

    e = matrix.head[line, side]
    while e >= 0:
        ...  # matrix.entry[e, ROW], matrix.entry[e, COLUMN], matrix.value[e]
        e = matrix.entry[e, NEXT + side]
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import allocating, compiled, inlined, integer

Indices = NDArray[np.int32]

# The fields of an entry. NEXT + ROW is the next entry of its row, NEXT + COLUMN of its column.
ROW, COLUMN, NEXT = 0, 1, 2


class Vector(NamedTuple):
    """A sparse accumulator: a dense array with a list of the positions that may be nonzero."""

    value: Floats
    listed: Bools
    position: Indices  # the list
    length: Ints  # one entry: the length of the list


class Matrix(NamedTuple):
    """Entries in linked lists, along their row and their column, from the newest to the oldest."""

    entry: Indices  # entries x fields
    value: Floats
    head: Indices  # lines x (ROW, COLUMN): the first entry of each list, or -1
    length: Ints  # one entry: the number of entries


@allocating
def new_vector(size: int) -> Vector:
    """A vector of zeros."""
    return Vector(
        value=np.zeros(size),
        listed=np.zeros(size, np.bool_),
        position=np.empty(size, np.int32),
        length=np.zeros(1, np.int64),
    )


@compiled
def add(vector: Vector, i: int, amount: float) -> None:
    """Add to one value, and list its position."""
    if not vector.listed[i]:
        vector.listed[i] = True
        vector.position[vector.length[0]] = i
        vector.length[0] += 1
    vector.value[i] += amount


@inlined
def nonzeros(vector: Vector) -> Indices:
    """The positions that may hold other than zero."""
    return vector.position[: vector.length[0]]


@compiled
def clear(vector: Vector) -> None:
    """Set all values to zero."""
    value, listed = vector.value, vector.listed
    for i in nonzeros(vector):
        value[i] = 0.0
        listed[i] = False
    vector.length[0] = 0


@compiled
def copy_vector(target: Vector, source: Vector) -> None:
    """Make `target` equal to `source`."""
    clear(target)
    for i in nonzeros(source):
        if source.value[i] != 0:
            add(target, integer(i), source.value[i])


@allocating
def new_matrix(size: int, most_entries: int) -> Matrix:
    """Room for `size` rows and as many columns. A line's `head` must be set to -1 before use."""
    return Matrix(
        entry=np.empty((most_entries, 4), np.int32),
        value=np.empty(most_entries),
        head=np.empty((size, 2), np.int32),
        length=np.zeros(1, np.int64),
    )


@compiled
def clear_matrix(matrix: Matrix, size: int) -> None:
    """Leave no entry in a square matrix of this size."""
    head = matrix.head
    for i in range(size):
        head[i, ROW] = head[i, COLUMN] = -1
    matrix.length[0] = 0


@compiled
def has_room(matrix: Matrix, entries: int) -> bool:
    """Whether so many more entries fit."""
    return bool(matrix.length[0] + entries <= len(matrix.value))


@compiled
def append(matrix: Matrix, row: int, column: int, value: float) -> None:
    """Add an entry, for which there must be room."""
    entry, head = matrix.entry, matrix.head
    e = matrix.length[0]
    entry[e, ROW], entry[e, COLUMN] = row, column
    entry[e, NEXT + ROW], entry[e, NEXT + COLUMN] = head[row, ROW], head[column, COLUMN]
    head[row, ROW] = head[column, COLUMN] = e
    matrix.value[e] = value
    matrix.length[0] = e + 1


@compiled
def add_line(vector: Vector, matrix: Matrix, side: int, line: int, factor: float) -> None:
    """Add a multiple of one row or column to a vector."""
    entry, coefficient = matrix.entry, matrix.value
    value, listed, position = vector.value, vector.listed, vector.position
    count = vector.length[0]
    e = matrix.head[line, side]
    while e >= 0:
        i = entry[e, 1 - side]
        if not listed[i]:
            listed[i] = True
            position[count] = i
            count += 1
        value[i] += factor * coefficient[e]
        e = entry[e, NEXT + side]
    vector.length[0] = count
