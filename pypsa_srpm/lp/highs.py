"""HiGHS, kept alive between solves so that it goes on from its last basis."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError, SolverError
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.program import IntegerGap, NoSolutionError, Program, Solution, UnboundedError

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_Status = highspy.HighsModelStatus
_AT_A_LIMIT = (_Status.kSolutionLimit, _Status.kTimeLimit)  # the first is also that of nodes
REFUSED_ROWS = (
    "some constraints, as it does if a coefficient is 1e15 or more, or if a bound shuts out all "
    "finite values"
)


class Highs:
    """A program held by HiGHS, which solves again from its last basis after it grows.

    HiGHS reports a change that it refuses only in a return value, and goes on without it. So each
    method here raises SolverError in that case.
    """

    def __init__(self, program: Program, options: dict[str, Any] | None = None) -> None:
        self._highs: Any = highspy.Highs()
        self._options: dict[str, Any] = {}
        self.set_options({"output_flag": False, **(options or {})})
        self._has_integers = False
        self._large = program.matrix.nnz > 20_000
        self.add_columns(program.cost, program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_options(self, options: dict[str, Any]) -> None:
        """Set options by HiGHS's own names. Raises InputError for one that it refuses."""
        for name, value in options.items():
            try:
                status = self._highs.setOptionValue(name, value)
            except TypeError:
                status = highspy.HighsStatus.kError
            if status == highspy.HighsStatus.kError:
                raise InputError(f"HiGHS does not accept the option {name} = {value!r}.")
        self._options |= options

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Append columns that no row holds yet."""
        _refuse_nan(cost, lower, upper)
        none = np.zeros(0, np.int32)
        status = self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))
        _check(status, "some variables, as it does if a bound shuts out all finite values")

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows."""
        _refuse_nan(rows.data, lower, upper)
        status = self._highs.addRows(
            rows.shape[0], lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        _check(status, REFUSED_ROWS)

    def truncate(self, rows: int, columns: int) -> None:
        """Delete all but the first so many rows and columns."""
        late_rows = np.arange(rows, self._highs.getNumRow(), dtype=np.int32)
        late_columns = np.arange(columns, self._highs.getNumCol(), dtype=np.int32)
        _check(self._highs.deleteRows(len(late_rows), late_rows), "to delete constraints")
        _check(self._highs.deleteCols(len(late_columns), late_columns), "to delete variables")

    def require_integer(self, columns: Ints) -> None:
        """Make some columns integer."""
        if len(columns):
            self._large = self._has_integers = True
            integer = np.full(len(columns), highspy.HighsVarType.kInteger)
            which = columns.astype(np.int32)
            _check(self._highs.changeColsIntegrality(len(which), which, integer), "some integers")

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        """Change the cost of some columns."""
        _refuse_nan(cost)
        status = self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)
        _check(status, "a change of costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some columns."""
        _refuse_nan(lower, upper)
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        _check(status, "a change of bounds")

    def free_rows(self, rows: Ints) -> None:
        """Lift the bounds of some rows. Unlike deleting them, this keeps the basis."""
        for row in rows.tolist():
            _check(self._highs.changeRowBounds(row, -np.inf, np.inf), "to lift a constraint")

    def solve(self) -> Solution:
        """Solve. Raises NoSolutionError if infeasible, and SolverError on any other failure."""
        return self._solution(self._run_until_known())

    def solve_integers(self, constant: float) -> tuple[Floats, IntegerGap]:
        """As `solve`, but at a limit of nodes or time, take the best solution so far.

        The relative gap is of the objective with a `constant` added.
        """
        _check(self._highs.changeObjectiveOffset(constant), "a constant in the objective")
        status = self._run_until_known()
        info = self._highs.getInfo()
        has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
        stopped_early = bool(status in _AT_A_LIMIT and has_solution)
        gap = max(info.objective_function_value - info.mip_dual_bound, 0.0)
        x = self._solution(_Status.kOptimal if stopped_early else status).x
        return x, IntegerGap(gap, stopped_early)

    def _solution(self, status: Any) -> Solution:
        """The solution of a run that ended with `status`. Raises as `solve` does."""
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            status = self._check_without_presolve(status)
        if status == _Status.kUnboundedOrInfeasible:
            status = self._tell_unbounded_from_infeasible()
        if status == _Status.kInfeasible:
            raise NoSolutionError("The program is infeasible.")
        if status == _Status.kUnbounded:
            raise UnboundedError
        if status not in (_Status.kOptimal, _Status.kModelEmpty):
            raise SolverError(f"HiGHS stopped: {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _run_until_known(self) -> Any:
        """Run, and start afresh if rounding defeats the simplex method, as from an old basis."""
        status = self._run()
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            if status in (_Status.kNotset, _Status.kSolveError, _Status.kUnknown):
                _check(self._highs.clearSolver(), "to start afresh")
                usual = self._options.get("simplex_strategy", _DUAL_SIMPLEX)
                self.set_options({"simplex_strategy": strategy})
                status = self._run()
                self.set_options({"simplex_strategy": usual})
        return status

    def _check_without_presolve(self, status: Any) -> Any:
        """Presolve can call a linear program infeasible if some bounds are a solver's dust."""
        usual = self._options.get("presolve", "choose")
        if usual == "off" or self._has_integers:
            return status
        _check(self._highs.clearSolver(), "to start afresh")
        self.set_options({"presolve": "off"})
        checked = self._run_until_known()
        self.set_options({"presolve": usual})
        return checked if checked == _Status.kOptimal else status

    def _tell_unbounded_from_infeasible(self) -> Any:
        """Solve without costs: a program that is one of the two is unbounded if it is feasible."""
        cost = np.array(self._highs.getLp().col_cost_)
        columns = np.arange(len(cost))
        self.set_cost(columns, np.zeros(len(cost)))
        status = self._run_until_known()
        self.set_cost(columns, cost)
        if status == _Status.kUnboundedOrInfeasible:
            return _Status.kInfeasible
        return _Status.kUnbounded if status == _Status.kOptimal else status

    def _run(self) -> Any:
        """Run once, and return the model's status."""

        def run() -> Any:
            with own_threads(self._options):
                return self._highs.run()

        if self._large:
            self._highs.HandleUserInterrupt = True
            ran = interruptibly(run, self._highs.cancelSolve)
        else:
            ran = run()
        status = self._highs.getModelStatus()
        # After a run that failed, an optimal status would be that of the run before.
        failed = ran == highspy.HighsStatus.kError and status == _Status.kOptimal
        return _Status.kSolveError if failed else status


@contextmanager
def own_threads(options: dict[str, Any]) -> Iterator[None]:
    """Let HiGHS run with the `threads` of some options, and later runs with any others.

    It keeps the pool of threads of its first run, and fails if it is asked for another size.
    """
    if not options.get("threads"):
        yield
        return
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _check(status: Any, what: str) -> None:
    """Raise on an error. A warning is of bounds that cross, or of a coefficient under 1e-9."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}.")


def _refuse_nan(*arrays: Floats) -> None:
    """HiGHS takes some NaNs without a word."""
    if any(np.isnan(values).any() for values in arrays):
        raise SolverError("The program has a NaN among its costs, bounds or coefficients.")
