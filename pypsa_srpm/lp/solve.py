"""Solves a `MixedProgram` by the method that suits it."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.other_solvers import solve_through_linopy
from pypsa_srpm.lp.program import IntegerGap, Solver
from pypsa_srpm.lp.quadratic import solve_quadratic

# Outer approximation stops at this relative gap between its bounds.
_GAP = 1e-4
_MAX_ITERATIONS = 50
# The effort of branch and bound. Unlike a limit of time, it gives the same answer on any machine.
_NODES_TIMES_COEFFICIENTS = 50_000_000
_LEAST_NODES, _MOST_NODES = 500, 100_000


def solve(mixed: MixedProgram, solver: Solver) -> Floats:
    """Return an optimal point. Raises NoSolutionError if the program is infeasible."""
    if solver.name != "highs":
        return solve_through_linopy(mixed, solver)
    has_integers = mixed.is_integer.any()
    if mixed.quadratic_cost.any():
        if has_integers:
            return _outer_approximation(mixed, solver)
        return solve_quadratic(mixed.linear, mixed.quadratic_cost)
    x = _solve_linear_part(mixed, solver)
    return _with_rounded_integers(mixed, x, solver) if has_integers else x


def solve_integers(
    mixed: MixedProgram, solver: Solver, constant: float = 0.0
) -> tuple[Floats, IntegerGap]:
    """As `solve`, but HiGHS may stop at a limit. `constant` is what the objective leaves out.

    The gap is given as 0 for another solver or a quadratic cost, where it is not known.
    """
    if solver.name != "highs" or mixed.quadratic_cost.any():
        return solve(mixed, solver), IntegerGap()
    options = solver.options
    if solver.limits_nodes:
        nodes = _NODES_TIMES_COEFFICIENTS // max(mixed.linear.matrix.nnz, 1)
        options = {"mip_max_nodes": min(max(nodes, _LEAST_NODES), _MOST_NODES), **options}
    highs = Highs(mixed.linear, options)
    highs.require_integer(np.flatnonzero(mixed.is_integer))
    x, gap = highs.solve_integers(constant)
    return _with_rounded_integers(mixed, x, solver), gap


def _with_rounded_integers(mixed: MixedProgram, x: Floats, solver: Solver) -> Floats:
    """HiGHS meets integrality only within a tolerance, so round, and solve for the rest."""
    return Highs(mixed.with_integers_fixed(x), solver.options).solve().x


def _solve_linear_part(mixed: MixedProgram, solver: Solver) -> Floats:
    """Solve with the integer columns, but without the quadratic cost."""
    highs = Highs(mixed.linear, solver.options)
    highs.require_integer(np.flatnonzero(mixed.is_integer))
    return highs.solve().x


def _outer_approximation(mixed: MixedProgram, solver: Solver) -> Floats:
    """Solve a mixed-integer quadratic program by outer approximation (Duran and Grossmann, 1986).

    The master problem has tangents in place of each square. It chooses the integers, and gives a
    lower bound. The quadratic program at those integers gives an upper bound, and more tangents.
    """
    squared = np.flatnonzero(mixed.quadratic_cost)
    master = replace(mixed)
    epigraph = master.add_columns(0, np.inf, np.ones(len(squared)))
    best = solve_quadratic(mixed.linear, mixed.quadratic_cost)
    tangent_points = [share * best[squared] for share in (0.5, 1, 1.5)]
    upper_bound = np.inf
    tried = set()
    for _ in range(_MAX_ITERATIONS):
        for point in tangent_points:
            slope = mixed.quadratic_cost[squared] * point
            master.append_rows([(1, epigraph), (-slope, squared)], lower=-slope * point / 2)
        trial = _solve_linear_part(master, solver)
        lower_bound = master.linear.cost @ trial
        trial = trial[: len(best)]
        x = solve_quadratic(mixed.with_integers_fixed(trial), mixed.quadratic_cost)
        if mixed.objective(x) < upper_bound:
            best = x
            upper_bound = mixed.objective(x)
        integers = tuple(trial[mixed.is_integer].round())
        if upper_bound - lower_bound <= _GAP * abs(upper_bound) or integers in tried:
            return best
        tried.add(integers)
        tangent_points = [x[squared], trial[squared]]
    raise SolverError(f"Outer approximation did not converge in {_MAX_ITERATIONS} iterations.")
