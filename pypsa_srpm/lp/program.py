"""Linear programs as sparse arrays."""

from dataclasses import dataclass, field
from typing import Any

from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError


class NoSolutionError(SolverError):
    """The program is infeasible."""


@dataclass(frozen=True)
class Program:
    """Minimise cost x with row_lower <= matrix x <= row_upper and lower <= x <= upper."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Solution:
    """An optimal point, and the change in cost per unit of each row's bound."""

    x: Floats
    duals: Floats


@dataclass(frozen=True)
class Solver:
    """A solver that linopy knows, with its options."""

    name: str = "highs"
    options: dict[str, Any] = field(default_factory=dict)
