"""A program that is solved again and again, as rows and columns come and go."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import IntegerGap, NoSolutionError, Program, Solution, Solver
from pypsa_srpm.lp.solve import solve, solve_integers

# Devex pricing. HiGHS would otherwise work out its steepest-edge weights anew after every change.
_AFTER_FIRST_SOLVE = {"simplex_dual_edge_weight_strategy": 1}


class GrowingProgram:
    """Keeps a copy of a program, and HiGHS in step with it, so that solves start from a basis.

    Any other solver, and any program that is not linear, starts afresh each time. Integer columns
    are relaxed, but in `solve_integers`.
    """

    def __init__(self, program: MixedProgram, solver: Solver) -> None:
        linear = program.linear
        vectors = ("cost", "lower", "upper", "row_lower", "row_upper")
        copies = {name: getattr(linear, name).copy() for name in vectors}
        self.program = replace(program, linear=replace(linear, **copies))
        self._solver = solver
        self._highs: Highs | None = None
        self._duals: Floats | None = None
        if solver.name == "highs" and not program.quadratic_cost.any():
            self._highs = Highs(linear, solver.options)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.program.linear.row_lower), len(self.program.linear.cost)

    @property
    def starts_warm(self) -> bool:
        """Whether a solve goes on from the last basis."""
        return self._highs is not None

    def add_columns(self, lower: Any, upper: Any, cost: Floats) -> Ints:
        """Append columns that no row holds yet, and return their positions."""
        new = self.program.add_columns(lower, upper, cost)
        if self._highs:
            linear = self.program.linear
            self._highs.add_columns(linear.cost[new], linear.lower[new], linear.upper[new])
        return new

    def add_rows(self, terms: list[tuple[Any, Ints]], lower: Any, upper: Any = np.inf) -> Ints:
        """Append rows as `MixedProgram.append_rows` does, and return their positions."""
        new = self.program.append_rows(terms, lower=lower, upper=upper)
        if self._highs:
            linear = self.program.linear
            self._highs.add_rows(linear.matrix[new], linear.row_lower[new], linear.row_upper[new])
        return new

    def free_rows(self, rows: Ints) -> None:
        """Lift the bounds of some rows. Unlike deleting them, this keeps the positions."""
        self.program.linear.row_lower[rows] = -np.inf
        self.program.linear.row_upper[rows] = np.inf
        if self._highs:
            self._highs.free_rows(rows)

    def truncate(self, rows: int, columns: int) -> None:
        """Delete all but the first so many rows and columns."""
        mixed, linear = self.program, self.program.linear
        kept = Program(
            cost=linear.cost[:columns],
            matrix=linear.matrix[:rows, :columns],
            row_lower=linear.row_lower[:rows],
            row_upper=linear.row_upper[:rows],
            lower=linear.lower[:columns],
            upper=linear.upper[:columns],
        )
        self.program = MixedProgram(
            kept, mixed.quadratic_cost[:columns], mixed.is_integer[:columns]
        )
        if self._highs:
            self._highs.truncate(rows, columns)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        """Change the linear cost of some columns."""
        self.program.linear.cost[columns] = cost
        if self._highs:
            self._highs.set_cost(columns, cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some columns."""
        self.program.linear.lower[columns] = lower
        self.program.linear.upper[columns] = upper
        if self._highs:
            self._highs.set_bounds(columns, lower, upper)

    def solve(self) -> Floats:
        """Return an optimal point. Raises NoSolutionError if there is none."""
        if self._highs:
            solution = self._highs.solve()
            self._highs.set_options(_AFTER_FIRST_SOLVE | self._solver.options)
            self._duals = solution.duals
            return solution.x
        self._duals = None
        return solve(self._relaxed(), self._solver)

    def solve_integers(self, constant: float) -> tuple[Floats, IntegerGap]:
        """Solve with the integers, as `lp.solve.solve_integers` does. That gives no duals."""
        return solve_integers(self.program, self._solver, constant)

    def choose_duals(self, x: Floats, shift: Floats) -> None:
        """Of the optimal duals at `x`, keep those that hold after a small shift of the rows.

        They stay as they are if that shift is infeasible.
        """
        program = self._relaxed().linearised(x)
        lower, upper = program.row_lower + shift, program.row_upper + shift
        with suppress(NoSolutionError):
            self._duals = Highs(replace(program, row_lower=lower, row_upper=upper)).solve().duals

    def linearised(self, x: Floats) -> tuple[Program, Solution]:
        """The linear program of which the last solution `x` is an optimum, and its duals.

        After a solve that gave no duals, this solves that program to get them.
        """
        program = self._relaxed().linearised(x)
        if self._duals is None:
            self._duals = Highs(program).solve().duals
        return program, Solution(x, self._duals)

    def _relaxed(self) -> MixedProgram:
        return replace(self.program, is_integer=np.zeros_like(self.program.is_integer))
