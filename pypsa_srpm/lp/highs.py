"""HiGHS, kept alive between solves so that it goes on from its last basis."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError, SolverError
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.program import NoSolutionError, Program, Solution

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


class Highs:
    """A program held by HiGHS, which solves again from its last basis after it grows."""

    def __init__(self, program: Program, options: dict[str, Any] | None = None) -> None:
        self._highs: Any = highspy.Highs()
        self.set_options({"output_flag": False, **(options or {})})
        self._large = program.matrix.nnz > 20_000
        self.add_columns(program.cost, program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_options(self, options: dict[str, Any]) -> None:
        """Set options by HiGHS's own names. Raises InputError for one that it refuses."""
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"HiGHS does not accept the option {name} = {value!r}.")

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Append columns that no row holds yet."""
        none = np.zeros(0, np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows."""
        self._highs.addRows(
            rows.shape[0], lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def truncate(self, rows: int, columns: int) -> None:
        """Delete all but the first so many rows and columns."""
        late_rows = np.arange(rows, self._highs.getNumRow(), dtype=np.int32)
        late_columns = np.arange(columns, self._highs.getNumCol(), dtype=np.int32)
        self._highs.deleteRows(len(late_rows), late_rows)
        self._highs.deleteCols(len(late_columns), late_columns)

    def require_integer(self, columns: Ints) -> None:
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
        """Solve. Raises NoSolutionError if infeasible, and SolverError on any other failure."""
        statuses = highspy.HighsModelStatus
        status = self._run()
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
