"""Linear programs as sparse arrays."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import SolverError


class NoSolutionError(SolverError):
    """The program is infeasible."""


class UnboundedError(SolverError):
    """The program's cost can fall without end."""

    def __init__(self, message: str = "The program is unbounded.") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Program:
    """Minimise cost x with row_lower <= matrix x <= row_upper and lower <= x <= upper."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def with_fixed(self, columns: Bools | Ints, x: Floats) -> "Program":
        """A copy in which some columns are fixed at their values in `x`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = x[columns]
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class Solution:
    """An optimal point, and each row's dual: the change in cost per unit of its bound."""

    x: Floats
    duals: Floats


@dataclass(frozen=True)
class Solver:
    """A solver that linopy knows, with its options."""

    name: str = "highs"
    options: dict[str, Any] = field(default_factory=dict)
    limits_nodes: bool = False  # by the size of each program, in `solve_integers`

    def exact(self) -> "Solver":
        """For integers, HiGHS with a relative gap of 1e-6 and a limit of nodes, unless it has them.

        A full proof can take hours where many plans cost nearly the same.
        """
        if self.name != "highs":
            return self
        return replace(self, options={"mip_rel_gap": 1e-6, **self.options}, limits_nodes=True)


@dataclass(frozen=True)
class IntegerGap:
    """How much cheaper than a solution other integers could be, for all that is proven."""

    cost: float = 0.0
    stopped_early: bool = False  # at a limit, before the gap that was asked for


def values_at(values: Floats, positions: Ints, otherwise: Any = 0.0) -> Floats:
    """Take the values of some columns or rows, and `otherwise` for a position of -1."""
    return np.where(positions < 0, otherwise, values[positions])
