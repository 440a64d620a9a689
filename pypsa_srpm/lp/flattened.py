"""A linopy model as sparse arrays."""

from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.model_parts import refuse_unreadable
from pypsa_srpm.lp.program import Program, Solution, Solver
from pypsa_srpm.lp.termination import solve_model


class Flattened:
    """A linopy model as a `Program`, with the columns and rows at which its labels stand.

    With `linear=False` the model may have integers and a quadratic cost, which `read_mixed` reads.
    """

    def __init__(self, model: linopy.Model, *, linear: bool = True) -> None:
        refuse_unreadable(model, linear=linear)
        self.model = model
        arrays = model.matrices
        self._columns = _positions(arrays.vlabels)
        self._rows = _positions(arrays.clabels)
        width = len(arrays.vlabels)
        self.program = Program(
            cost=np.array(arrays.c, dtype=float),
            matrix=sparse.csr_array((0, width) if arrays.A is None else arrays.A),
            row_lower=np.where(arrays.sense == "<", -np.inf, arrays.b),
            row_upper=np.where(arrays.sense == ">", np.inf, arrays.b),
            lower=np.array(arrays.lb, dtype=float),
            upper=np.array(arrays.ub, dtype=float),
        )

    def columns(self, labels: Ints) -> Ints:
        """The columns of the variables with these labels. A label of -1 gives -1."""
        return self._columns[labels]

    def rows(self, constraint: str) -> Ints:
        """The rows of a constraint, in its shape, with -1 for entries that are absent."""
        labels = self.model.constraints[constraint].labels.to_numpy()
        return self._rows[np.minimum(labels, len(self._rows) - 1)]  # type: ignore[no-any-return]

    def assign(self, x: Floats, duals: Floats, objective: float) -> None:
        """Hand the model an optimal solution, as if it had been solved."""

        def by_label(values: Floats, positions: Ints, parts: Any) -> Floats:
            labels = np.arange(max(part.range[1] for _, part in parts.items()))
            return np.append(values, np.nan).take(positions.take(labels, mode="clip"))

        solution = linopy.constants.Solution(
            by_label(x, self._columns, self.model.variables),
            by_label(duals, self._rows, self.model.constraints),
            objective,
        )
        status = linopy.constants.Status.process("ok", "optimal")
        self.model.assign_result(linopy.constants.Result(status, solution))

    def solve(self, solver: Solver) -> Solution:
        """Solve. Raises NoSolutionError if infeasible, and SolverError on any other failure."""
        if solver.name == "highs":
            return Highs(self.program, solver.options).solve()
        solve_model(self.model, solver, sanitize_zeros=False, sanitize_infinities=False)
        arrays = self.model.matrices
        return Solution(np.asarray(arrays.sol), np.asarray(arrays.dual))


def _positions(labels: Ints) -> Ints:
    """The position of each label. The last entry is -1, so that a label of -1 gives -1."""
    positions = np.full(labels.max(initial=-1) + 2, -1)
    positions[labels] = np.arange(len(labels))
    return positions
