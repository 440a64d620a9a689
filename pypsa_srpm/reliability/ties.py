"""The sets of optimal points and of optimal duals of a solved program."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.reliability.program import Highs, Program, Solution
from pypsa_srpm.reliability.squares import least_squares
from pypsa_srpm.system.system import NEGLIGIBLE, System

_TIGHT = 5e-7  # MW within which a bound counts as binding


def optimal_face(program: Program, solution: Solution, unit: float) -> Program:
    """Narrow a program to its optimal points. `unit` is a cost per MW that surely matters."""
    x, duals = solution.x, solution.duals
    reduced = program.cost - program.matrix.T @ duals
    rounding = 1e-11 * (abs(program.matrix).T @ np.abs(duals))
    stays, binds = np.abs(reduced) > 1e-9 * unit + rounding, np.abs(duals) > 1e-9 * unit
    activity = program.matrix @ x
    return replace(
        hold(program, stays, x),
        row_lower=np.where(binds, activity, program.row_lower),
        row_upper=np.where(binds, activity, program.row_upper),
    )


def hold(program: Program, columns: Bools | Ints, x: Floats) -> Program:
    """Fix some columns at their values in `x`."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = x[columns]
    return replace(program, lower=lower, upper=upper)


def share_offers(system: System, face: Program, columns: Ints, x: Floats) -> Floats:
    """The optimal point with the least sum of X²/Y, so that tied offers share pro rata.

    Wolfe's method: mix the vertices found so far, then look for one that would improve the mix.
    """
    maximum, peak = system.offers.maximum, np.abs(system.loads.peak).sum(axis=1).max()
    largest = maximum[np.isfinite(maximum)].max(initial=peak)
    root = maximum.clip(NEGLIGIBLE, max(largest, 1)) ** -0.5
    if (face.lower[columns] == face.upper[columns]).all():
        return x
    highs, vertices = Highs(replace(face, cost=np.zeros(len(x)))), [x]
    while (slope := root**2 * x[columns]).any():
        highs.set_cost(columns, slope / slope.max())
        vertex = highs.solve().x
        gain = slope @ (x - vertex)[columns] / slope.max()
        known = any(np.abs(vertex - v)[columns].max() < NEGLIGIBLE for v in vertices)
        if gain < NEGLIGIBLE or known:
            break
        vertices.append(vertex)
        points = np.array([v[columns] * root for v in vertices]).T
        equations = np.vstack([points / np.abs(points).max(), np.ones(len(vertices))])
        mix = nnls(equations, np.eye(len(equations))[-1])[0]
        x = mix @ np.array(vertices) / mix.sum()
    return x


def tidy(system: System, chosen: Floats) -> Floats:
    """Capacities without a solver's rounding at the offers' limits."""
    offers = system.offers
    chosen = np.where(chosen < offers.minimum + 1e-9, offers.minimum, chosen)
    return np.where(chosen > offers.maximum - 1e-9, offers.maximum, chosen)


def least_duals(program: Program, solution: Solution, weight: Floats, scale: float) -> Floats:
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
    least = least_squares(region, weight, start)
    return np.where(np.abs(least) < 1e-9, 0, least) * unit
