"""Solves a linopy model, and turns the way in which its solver ended into our errors."""

from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.highs import REFUSED_ROWS, Highs, own_threads
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver, UnboundedError


def solve_model(
    model: linopy.Model, solver: Solver, *, optimal: bool = True, **arguments: Any
) -> tuple[str, str]:
    """Solve, and return linopy's status and termination condition.

    Unless it must be `optimal`, a solution at which the solver met a limit will do. Raises
    NoSolutionError if the model is infeasible, and SolverError on any other failure.
    """
    status, condition = _run(model, solver, arguments)
    if condition == "infeasible_or_unbounded":
        condition = "unbounded" if _is_feasible(model, solver, arguments) else "infeasible"
    if condition == "infeasible":
        raise NoSolutionError("The program is infeasible.")
    if condition == "unbounded":
        raise UnboundedError
    if status != "ok" or (optimal and condition != "optimal"):
        raise SolverError(f"{solver.name} stopped: {condition}.")
    if solver.name == "highs" and model.is_quadratic:
        _raise_if_unbounded(model)
    return status, condition


def _run(model: linopy.Model, solver: Solver, arguments: dict[str, Any]) -> tuple[str, str]:
    is_highs = solver.name == "highs"
    with own_threads(solver.options if is_highs else {}):
        status, condition = model.solve(solver.name, **(arguments | solver.options))
    # linopy does not look whether HiGHS took the constraints.
    if is_highs and model.ncons and not model.solver_model.getNumRow():
        raise SolverError(f"HiGHS refused {REFUSED_ROWS}.")
    return status, condition


def _is_feasible(model: linopy.Model, solver: Solver, arguments: dict[str, Any]) -> bool:
    """Solve without costs."""
    objective = model.objective.expression
    model.objective.expression = 0 * objective
    try:
        return _run(model, solver, arguments)[0] == "ok"
    finally:
        model.objective.expression = objective


def _raise_if_unbounded(model: linopy.Model) -> None:
    """Look for a ray along which a quadratic program's cost falls, and its squares stay the same.

    HiGHS adds a tiny square of each variable to the cost, and so calls such a program optimal.
    """
    arrays = model.matrices
    squares = sparse.csr_array(arrays.Q)
    unchanged = np.zeros(squares.shape[0])
    rays = Program(
        cost=arrays.c if model.objective.sense == "min" else -arrays.c,
        lower=np.where(np.isfinite(arrays.lb), 0, -np.inf),
        upper=np.where(np.isfinite(arrays.ub), 0, np.inf),
        matrix=sparse.csr_array(sparse.vstack([arrays.A, squares])),
        row_lower=np.r_[np.where(arrays.sense == "<", -np.inf, 0), unchanged],
        row_upper=np.r_[np.where(arrays.sense == ">", np.inf, 0), unchanged],
    )
    Highs(rays).solve()
