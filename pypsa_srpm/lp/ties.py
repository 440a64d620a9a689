"""Tools for breaking ties: the set of optimal points, and the least of the optimal duals."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.least_norm import least_norm_point, notify_unbroken_tie, shift_origin
from pypsa_srpm.lp.program import Program, Solution

# A bound counts as active within this distance.
_ACTIVE = 5e-7


def optimal_face(program: Program, solution: Solution, cost_scale: float) -> Program:
    """Restrict a program to its optimal points.

    By complementary slackness, those are the feasible points that keep each column with a reduced
    cost, and each row with a dual, where `solution` has it. Reduced costs and duals under a
    billionth of `cost_scale` count as zero.
    """
    x, duals = solution.x, solution.duals
    reduced_cost = program.cost - program.matrix.T @ duals
    rounding = 1e-11 * (abs(program.matrix).T @ np.abs(duals))
    fixed_columns = np.abs(reduced_cost) > 1e-9 * cost_scale + rounding
    fixed_rows = np.abs(duals) > 1e-9 * cost_scale
    activity = program.matrix @ x
    return replace(
        program.with_fixed(fixed_columns, x),
        row_lower=np.where(fixed_rows, activity, program.row_lower),
        row_upper=np.where(fixed_rows, activity, program.row_upper),
    )


class Vertices:
    """Minimises one cost after another over an optimal face, which holds the point `start`.

    A face is thin, and rounding can make it look empty. So it is stated in steps from `start`,
    which makes a step of zero feasible exactly.
    """

    def __init__(self, face: Program, start: Floats) -> None:
        self._start = start.clip(face.lower, face.upper)
        self._highs = Highs(shift_origin(face, self._start))

    def best(self, cost: Floats) -> Solution | None:
        """The vertex of least cost, or None, with a notice, if HiGHS finds none."""
        self._highs.set_cost(np.arange(len(cost)), cost)
        try:
            step = self._highs.solve()
        except SolverError:
            notify_unbroken_tie("HiGHS failed on the optimal face")
            return None
        return replace(step, x=self._start + step.x)


def least_norm_duals(program: Program, solution: Solution, weight: Floats, scale: float) -> Floats:
    """Return the optimal duals with the least sum of dual² / weight.

    Rows of weight zero do not count in the sum. For the others, `scale` is the order of magnitude
    of dual / weight.
    """
    x = solution.x
    activity = program.matrix @ x
    equality = program.row_lower == program.row_upper
    at_row_lower = equality | (activity - program.row_lower <= _ACTIVE)
    at_row_upper = equality | (program.row_upper - activity <= _ACTIVE)

    # The optimal duals are those that are dual feasible, and complementary to x. The columns of
    # this program are the duals, each in a unit that makes it of the order of one.
    unit = scale * np.where(weight > 0, weight, weight[weight > 0].mean())
    start = solution.duals / unit
    cost = program.cost / unit.mean()
    optimal_duals = Program(
        cost=np.zeros(len(unit)),
        matrix=sparse.csr_array(program.matrix.T @ sparse.diags_array(unit / unit.mean())),
        row_lower=np.where(x - program.lower <= _ACTIVE, -np.inf, cost),
        row_upper=np.where(program.upper - x <= _ACTIVE, np.inf, cost),
        lower=np.where(at_row_upper, -np.inf, start.clip(max=0)),
        upper=np.where(at_row_lower, np.inf, start.clip(min=0)),
    )
    least = least_norm_point(optimal_duals, weight, start)
    return np.where(np.abs(least) < 1e-9, 0, least) * unit
