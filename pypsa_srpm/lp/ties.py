"""The sets of optimal points and of optimal duals of a solved program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import Program, Solution

_TIGHT = 5e-7  # MW within which a bound counts as binding


def optimal_face(program: Program, solution: Solution, unit: float) -> Program:
    """Narrow a program to its optimal points. `unit` is a cost per MW that surely matters."""
    x, duals = solution.x, solution.duals
    reduced = program.cost - program.matrix.T @ duals
    rounding = 1e-11 * (abs(program.matrix).T @ np.abs(duals))
    stays, binds = np.abs(reduced) > 1e-9 * unit + rounding, np.abs(duals) > 1e-9 * unit
    activity = program.matrix @ x
    return replace(
        program.with_fixed(stays, x),
        row_lower=np.where(binds, activity, program.row_lower),
        row_upper=np.where(binds, activity, program.row_upper),
    )


def least_norm_duals(program: Program, solution: Solution, weight: Floats, scale: float) -> Floats:
    """The optimal duals with the least sum of dual² / weight over the rows that have a weight.

    Such a row's dual is its weight times a price of the order of `scale`.
    """
    x, activity = solution.x, program.matrix @ solution.x
    unit = scale * np.where(weight > 0, weight, weight[weight > 0].mean())
    start = solution.duals / unit
    equal = program.row_lower == program.row_upper
    region = Program(
        cost=np.zeros(len(unit)),
        matrix=sparse.csr_array(program.matrix.T @ sparse.diags_array(unit / unit.mean())),
        row_lower=np.where(x - program.lower <= _TIGHT, -np.inf, program.cost / unit.mean()),
        row_upper=np.where(program.upper - x <= _TIGHT, np.inf, program.cost / unit.mean()),
        lower=np.where(
            equal | (program.row_upper - activity <= _TIGHT), -np.inf, start.clip(max=0)
        ),
        upper=np.where(equal | (activity - program.row_lower <= _TIGHT), np.inf, start.clip(min=0)),
    )
    least = least_norm_point(region, weight, start)
    return np.where(np.abs(least) < 1e-9, 0, least) * unit
