"""Linear programs as sparse arrays, and their solution."""

from dataclasses import dataclass, field
from typing import Any

import highspy
import linopy
import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError, SolverError
from pypsa_srpm.reliability.waiting import interruptibly

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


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


class Highs:
    """A program held by HiGHS, which solves again from its last basis after it grows."""

    def __init__(self, program: Program, options: dict[str, Any] | None = None) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in {"output_flag": False, **(options or {})}.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"HiGHS does not accept the option {name} = {value!r}.")
        self._large = program.matrix.nnz > 20_000
        self.add_columns(program.cost, program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Append columns that no row holds yet."""
        none = np.zeros(0, np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows."""
        self._highs.addRows(
            rows.shape[0], lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def require_whole(self, columns: Ints) -> None:
        """Make some columns integer."""
        if len(columns):
            self._large = True
            integer = np.full(len(columns), highspy.HighsVarType.kInteger)
            self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), integer)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        """Change the cost of some columns."""
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some columns."""
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def free_rows(self, rows: Ints) -> None:
        """Lift the bounds of some rows. Unlike deleting them, this keeps the basis."""
        for row in rows.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)

    def solve(self) -> Solution:
        """Raises NoSolutionError if the program is infeasible, SolverError on any other failure."""
        statuses, status = highspy.HighsModelStatus, self._run()
        # Rounding can defeat the dual simplex method, most often from an old basis.
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            if status in (statuses.kNotset, statuses.kSolveError, statuses.kUnknown):
                self._highs.clearSolver()
                self._highs.setOptionValue("simplex_strategy", strategy)
                status = self._run()
                self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            raise NoSolutionError("The program is infeasible.")
        if status not in (statuses.kOptimal, statuses.kModelEmpty):
            raise SolverError(f"HiGHS stopped: {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _run(self) -> Any:
        if self._large:
            self._highs.HandleUserInterrupt = True
            interruptibly(self._highs.run, self._highs.cancelSolve)
        else:
            self._highs.run()
        return self._highs.getModelStatus()


class Flattened:
    """A linopy model as a Program, with the way back to its labels."""

    def __init__(self, model: linopy.Model, *, linear: bool = True) -> None:
        if (linear and model.type != "LP") or model.objective.sense != "min":
            raise InputError(
                "extra_functionality must leave a linear program that minimises, since prices "
                f"are its duals; it left a {model.type} with sense {model.objective.sense!r}."
            )
        self.model = model
        arrays = model.matrices
        self._columns, self._rows = _positions(arrays.vlabels), _positions(arrays.clabels)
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
        """Where the variables with these labels stand in the program."""
        return self._columns[labels]

    def rows(self, constraint: str) -> Ints:
        """Where a constraint's entries stand in the program, or -1 for those that are absent."""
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
        """Raises NoSolutionError if the program is infeasible, SolverError on any other failure."""
        if solver.name == "highs":
            return Highs(self.program, solver.options).solve()
        _, condition = self.model.solve(
            solver.name, sanitize_zeros=False, sanitize_infinities=False, **solver.options
        )
        if "infeasible" in condition:
            raise NoSolutionError("The program is infeasible.")
        if condition != "optimal":
            raise SolverError(f"{solver.name} stopped: {condition}.")
        arrays = self.model.matrices
        return Solution(np.asarray(arrays.sol), np.asarray(arrays.dual))


def _positions(labels: Ints) -> Ints:
    """The inverse of `labels`. Its last entry is -1, which is where a label of -1 lands."""
    positions = np.full(labels.max(initial=-1) + 2, -1)
    positions[labels] = np.arange(len(labels))
    return positions
