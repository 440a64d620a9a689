"""Programs that may have integer columns and a quadratic cost, and that can grow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import Program

# Pairs of coefficients and their columns, where -1 is no column. The two of a pair broadcast to one
# entry for each row, or to rows x any number of entries.
Terms = list[tuple[Any, Ints]]


@dataclass
class MixedProgram:
    """Minimise cost x + quadratic_cost x² / 2, subject to the rows and bounds of `linear`.

    Growing replaces the arrays, so a shallow copy made by `replace` grows on its own.
    """

    linear: Program
    quadratic_cost: Floats
    is_integer: Bools

    def costs(self, x: Floats) -> Floats:
        """By column: the linear and the quadratic cost of a point."""
        return x * (self.linear.cost + self.quadratic_cost * x / 2)

    def objective(self, x: Floats) -> float:
        """The sum of those."""
        return float(self.costs(x).sum())

    def with_integers_fixed(self, x: Floats) -> Program:
        """The linear part, with the integer columns fixed at their values in `x`."""
        return self.linear.with_fixed(self.is_integer, x.round())

    def linearised(self, x: Floats) -> Program:
        """The linear program with the integers of `x`, and the objective's gradient there as cost.

        If `x` is optimal, its duals are those of the quadratic program at these integers.
        """
        gradient = self.linear.cost + self.quadratic_cost * x
        return replace(self.with_integers_fixed(x), cost=gradient)

    def add_columns(self, lower: Any, upper: Any, cost: Any) -> Ints:
        """Append columns, and return their positions in the shape of the arguments."""
        lower, upper, cost = np.broadcast_arrays(lower, upper, cost)
        old = self.linear
        count = cost.size
        shape = (old.matrix.shape[0], len(old.cost) + count)
        self.linear = replace(
            old,
            matrix=sparse.csr_array(
                (old.matrix.data, old.matrix.indices, old.matrix.indptr), shape
            ),
            cost=np.r_[old.cost, cost.ravel()],
            lower=np.r_[old.lower, lower.ravel()],
            upper=np.r_[old.upper, upper.ravel()],
        )
        self.quadratic_cost = np.r_[self.quadratic_cost, np.zeros(count)]
        self.is_integer = np.r_[self.is_integer, np.zeros(count, bool)]
        columns: Ints = len(old.cost) + np.arange(count, dtype=np.int64)
        return columns.reshape(tuple(cost.shape))

    def append_rows(self, terms: Terms, *, lower: Any = -np.inf, upper: Any = np.inf) -> Ints:
        """Append the rows lower <= sum of `terms` <= upper, and return their positions."""
        old = self.linear
        pairs = [np.broadcast_arrays(*term) for term in terms]
        count = len(pairs[0][0])
        coefficients, columns = (
            np.hstack([part.reshape(count, part.size // max(count, 1)) for part in side])
            for side in zip(*pairs, strict=True)
        )
        row, place = np.nonzero((columns >= 0) & (coefficients != 0))
        entries = coefficients[row, place].astype(float), (row, columns[row, place])
        added = sparse.csr_array(entries, shape=(count, len(old.cost)))
        self.linear = replace(
            old,
            matrix=sparse.vstack([old.matrix, added], format="csr"),
            row_lower=np.r_[old.row_lower, np.broadcast_to(lower, count)],
            row_upper=np.r_[old.row_upper, np.broadcast_to(upper, count)],
        )
        return len(old.row_lower) + np.arange(count)


def read_mixed(flat: Flattened) -> MixedProgram:
    """Read a linopy model's program with its quadratic cost and its integer columns."""
    model = flat.model
    quadratic_cost = np.zeros(len(flat.program.cost))
    if model.is_quadratic:
        hessian = sparse.csr_array(model.matrices.Q)
        quadratic_cost = hessian.diagonal()
        if (quadratic_cost < 0).any() or abs(hessian).sum() > quadratic_cost.sum() * (1 + 1e-12):
            raise InputError("A quadratic cost must be a positive multiple of one square.")
    return MixedProgram(flat.program, quadratic_cost, model.matrices.vtypes != "C")
