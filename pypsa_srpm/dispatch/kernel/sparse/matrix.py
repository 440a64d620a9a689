"""Sparse vectors, and a sparse matrix that can grow and be read by row or by column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import allocating, compiled, inlined, integer

Indices = NDArray[np.int32]

# The fields of an entry. The one that links it on along its row is NEXT + ROW.
ROW, COLUMN, NEXT = 0, 1, 2


class Vector(NamedTuple):
    """All values, and a list of the positions that may hold other than zero."""

    value: Floats
    listed: Bools
    position: Indices
    length: Ints  # one entry: the length of the list


class Matrix(NamedTuple):
    """Entries that are linked along their row and their column, from the newest to the oldest."""

    entry: Indices  # entries x fields
    value: Floats
    newest: Indices  # positions x (ROW, COLUMN): where each list begins, or -1
    length: Ints  # one entry: the number of entries


@allocating
def new_vector(size: int) -> Vector:
    """All zero."""
    return Vector(
        np.zeros(size), np.zeros(size, np.bool_), np.empty(size, np.int32), np.zeros(1, np.int64)
    )


@compiled
def add(vector: Vector, i: int, amount: float) -> None:
    """Add to one value."""
    if not vector.listed[i]:
        vector.listed[i] = True
        vector.position[vector.length[0]] = i
        vector.length[0] += 1
    vector.value[i] += amount


@inlined
def listed(vector: Vector) -> Indices:
    """The positions that may hold other than zero."""
    return vector.position[: vector.length[0]]


@compiled
def clear(vector: Vector) -> None:
    """Set all values to zero."""
    value, is_listed = vector.value, vector.listed
    for i in listed(vector):
        value[i] = 0.0
        is_listed[i] = False
    vector.length[0] = 0


@compiled
def copy_vector(target: Vector, source: Vector) -> None:
    """Make `target` equal to `source`."""
    clear(target)
    for i in listed(source):
        if source.value[i] != 0:
            add(target, integer(i), source.value[i])


@allocating
def new_matrix(size: int, most_entries: int) -> Matrix:
    """Room for `size` rows and as many columns. Each must be emptied before it is used."""
    return Matrix(
        np.empty((most_entries, 4), np.int32),
        np.empty(most_entries),
        np.empty((size, 2), np.int32),
        np.zeros(1, np.int64),
    )


@compiled
def empty_out(matrix: Matrix, size: int) -> None:
    """Leave no entry in a square matrix of this size."""
    newest = matrix.newest
    for i in range(size):
        newest[i, ROW] = newest[i, COLUMN] = -1
    matrix.length[0] = 0


@compiled
def has_room(matrix: Matrix, entries: int) -> bool:
    """Whether so many more entries fit."""
    return bool(matrix.length[0] + entries <= len(matrix.value))


@compiled
def append(matrix: Matrix, row: int, column: int, value: float) -> None:
    """Add an entry, for which there must be room."""
    e, entry, newest = matrix.length[0], matrix.entry, matrix.newest
    entry[e, ROW], entry[e, COLUMN] = row, column
    entry[e, NEXT + ROW], entry[e, NEXT + COLUMN] = newest[row, ROW], newest[column, COLUMN]
    newest[row, ROW] = newest[column, COLUMN] = e
    matrix.value[e] = value
    matrix.length[0] = e + 1


@compiled
def add_line(vector: Vector, matrix: Matrix, side: int, line: int, factor: float) -> None:
    """Add a multiple of one row or column, as `side` says, to a vector."""
    entry, coefficient = matrix.entry, matrix.value
    value, is_listed, index, count = vector.value, vector.listed, vector.position, vector.length[0]
    e = matrix.newest[line, side]
    while e >= 0:
        i = entry[e, 1 - side]
        if not is_listed[i]:
            is_listed[i] = True
            index[count] = i
            count += 1
        value[i] += factor * coefficient[e]
        e = entry[e, NEXT + side]
    vector.length[0] = count
