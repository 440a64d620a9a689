"""The market's program: PyPSA's model as arrays, and the columns and rows that the market adds."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.reliability.program import Flattened, Program


class Role(IntEnum):
    """What a row is. All but private rows are system constraints, and so set prices."""

    PRIVATE = 0  # of one participant, or of the grid
    BALANCE = 1
    SECURITY = 2  # a limit on flows, whose surplus is congestion rent
    REQUIREMENT = 3  # any other, whose deficit is uplift


@dataclass(frozen=True)
class Rows:
    """What is known of some rows besides their coefficients."""

    positions: Ints
    role: Role
    name: str
    weight: Floats | float = 0.0  # of each row's state, where its dual is a price


@dataclass
class Book:
    """Minimise cost x + curvature x² / 2."""

    program: Program
    curvature: Floats
    whole: Bools
    rows: tuple[Rows, ...]

    def add_columns(self, lower: Any, upper: Any, cost: Any) -> Ints:
        """Append columns, and return their positions in the shape of the arguments."""
        lower, upper, cost = np.broadcast_arrays(lower, upper, cost)
        old, count = self.program, cost.size
        shape = (old.matrix.shape[0], len(old.cost) + count)
        self.program = replace(
            old,
            matrix=sparse.csr_array(
                (old.matrix.data, old.matrix.indices, old.matrix.indptr), shape
            ),
            cost=np.r_[old.cost, cost.ravel()],
            lower=np.r_[old.lower, lower.ravel()],
            upper=np.r_[old.upper, upper.ravel()],
        )
        self.curvature = np.r_[self.curvature, np.zeros(count)]
        self.whole = np.r_[self.whole, np.zeros(count, bool)]
        return np.arange(len(old.cost), len(old.cost) + count, dtype=np.int64).reshape(
            tuple(cost.shape)
        )

    def add_rows(
        self,
        name: str,
        role: Role,
        terms: list[tuple[Any, Ints]],
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        weight: Any = 0.0,
    ) -> Ints:
        """Append rows. Each term is factors and columns, as rows x any number; -1 is no column."""
        old = self.program
        pairs = [np.broadcast_arrays(*term) for term in terms]
        count = len(pairs[0][0])
        factors, columns = (
            np.hstack([part.reshape(count, part.size // max(count, 1)) for part in side])
            for side in zip(*pairs, strict=True)
        )
        row, place = np.nonzero((columns >= 0) & (factors != 0))
        entries = factors[row, place].astype(float), (row, columns[row, place])
        added = sparse.csr_array(entries, shape=(count, len(old.cost)))
        self.program = replace(
            old,
            matrix=sparse.vstack([old.matrix, added], format="csr"),
            row_lower=np.r_[old.row_lower, np.broadcast_to(lower, count)],
            row_upper=np.r_[old.row_upper, np.broadcast_to(upper, count)],
        )
        positions = len(old.row_lower) + np.arange(count)
        self.rows = (*self.rows, Rows(positions, role, name, weight))
        return positions

    def having(self, *roles: Role) -> Bools:
        """Which rows have one of some roles."""
        found = np.zeros(len(self.program.row_lower), bool)
        for rows in self.rows:
            found[rows.positions] = rows.role in roles
        return found


def read_book(flat: Flattened, rows: tuple[Rows, ...] = ()) -> Book:
    """A linopy model's program, with its squares and whole numbers."""
    model, curvature = flat.model, np.zeros(len(flat.program.cost))
    if model.is_quadratic:
        squares = sparse.csr_array(model.matrices.Q)
        curvature = squares.diagonal()
        if (curvature < 0).any() or abs(squares).sum() > curvature.sum() * (1 + 1e-12):
            raise InputError("A quadratic cost must be a positive multiple of one square.")
    return Book(flat.program, curvature, model.matrices.vtypes != "C", rows)


def values_at(x: Floats, columns: Ints, otherwise: Any = 0.0) -> Floats:
    """The values of some columns, and `otherwise` where there is none."""
    return np.where(columns < 0, otherwise, x[columns])
