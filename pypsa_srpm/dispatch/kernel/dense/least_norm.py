"""The point of least weighted norm in a small polyhedron. Every tie is broken with it.

Uses a semismooth Newton method on the dual (Qi and Sun, 1993), with an exact line search: given
the rows' multipliers, each variable is a linear function of them, clipped to its bounds.

A variable that is not in the norm gets a weak quadratic term around its last value. That centre is
moved until the term has no effect: the proximal point method (Rockafellar, 1976).
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense.linalg import back_substitute, cholesky, forward_substitute
from pypsa_srpm.dispatch.kernel.tolerances import DUAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, assign, dot, fill
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled

# The lines of the table that describes the variables.
LOWER, UPPER, START, SCALE = 0, 1, 2, 3

# Updates let rounding pile up, so a small Hessian is always written afresh, and a large one often.
_FEW_ROWS = 32
_FEW_ENTRIES = 5000
_LONG_COLUMN = 12
_REFRESH = 50  # Newton steps
# A long proximal step needs few rounds, but rounding can then keep dependent rows from being met.
_PROXIMAL_STEPS = (1e4, 1e1, 1e-1)
_MOST_STALLED = 100  # Newton steps close to the answer, after which rounding is in the way
_MOST_WORK = 4_000_000_000  # multiplications: some seconds


class _Matrix(NamedTuple):
    """Compressed sparse columns: column j has the entries from start[j] up to start[j + 1].

    A long column that is more than half full has its zeros too, which spares it the indices.
    """

    start: Ints
    row: Ints
    value: Floats


class _Newton(NamedTuple):
    """The problem, and the state of Newton's method on its dual."""

    matrix: _Matrix
    variables: Floats
    budget: Ints
    # By variable:
    x: Floats
    unclipped: Floats  # what the multipliers would make it without its bounds
    scale: Floats  # of its quadratic term, be that the norm's or the proximal one
    centre: Floats  # of its proximal term
    change: Floats  # in its price, along the Newton direction
    in_hessian: Floats  # the scale with which the Hessian counts it
    # By row:
    hessian: Floats
    factor: Floats  # Cholesky
    direction: Floats
    regularisation: Floats


@allocating
def new_budget() -> Ints:
    """The work that breaking one tie may take, as one entry, which `least_norm` counts down."""
    budget = np.empty(1, np.int64)
    budget[0] = _MOST_WORK
    return budget


@allocating
def least_norm(rows: Floats, variables: Floats, x: Floats, tolerance: float, budget: Ints) -> bool:
    """Minimise the sum of x² / SCALE over the variables whose SCALE is not zero.

    `variables` is 4 x variables. x stays between LOWER and UPPER, and the product of `rows` and x
    keeps, within `tolerance`, the value that it has at START, a feasible point. Returns whether `x`
    holds the answer.
    """
    count, size = rows.shape
    by_variable = np.empty((5, size))
    by_row = np.empty((2 * count + 2, count))
    newton = box(
        _Newton(
            matrix=_compress(rows),
            variables=variables,
            budget=budget,
            x=x,
            unclipped=by_variable[0],
            scale=by_variable[1],
            centre=by_variable[2],
            change=by_variable[3],
            in_hessian=by_variable[4],
            hessian=by_row[:count],
            factor=by_row[count:-2],
            direction=by_row[-2],
            regularisation=by_row[-1],
        )
    )
    for proximal_step in _PROXIMAL_STEPS:
        if _proximal_point(newton, tolerance, proximal_step):
            return True
    return False


@allocating
def _compress(rows: Floats) -> _Matrix:
    count, size = rows.shape
    start = np.zeros(size + 2, np.int64)
    for i in range(count):
        for j in range(size):
            start[j + 2] += rows[i, j] != 0
    is_full = np.empty(size, np.bool_)
    for j in range(size):
        is_full[j] = start[j + 2] > max(count // 2, _LONG_COLUMN)
        start[j + 2] = start[j + 1] + (count if is_full[j] else start[j + 2])
    row, value = np.empty(start[-1], np.int64), np.empty(start[-1])
    for i in range(count):
        for j in range(size):
            if is_full[j] or rows[i, j] != 0:
                row[start[j + 1]], value[start[j + 1]] = i, rows[i, j]
                start[j + 1] += 1
    return _Matrix(start, row, value)


@compiled
def _add_entries(matrix: _Matrix, first: int, end: int, factor: float, target: Floats) -> None:
    """Add a multiple of the first few entries of a column to a vector by row."""
    row, value = matrix.row, matrix.value
    if end - first > _LONG_COLUMN and row[end - 1] == end - 1 - first:
        add_multiple(target, factor, value[first:end], end - first)
    else:
        for e in range(first, end):
            target[row[e]] += factor * value[e]


@compiled
def _proximal_point(newton: _Newton, tolerance: float, step: float) -> bool:
    """Solve, and centre the proximal terms on the solution, until it no longer moves."""
    x, unclipped, centre = newton.x, newton.unclipped, newton.centre
    norm_scale, scale = newton.variables[SCALE], newton.scale
    longest_step = step**2
    may_give_up = len(newton.direction) > _FEW_ROWS and step == _PROXIMAL_STEPS[0]
    total = 0.0
    for j in range(len(x)):
        total += norm_scale[j]
    _clear_hessian(newton)
    assign(centre, newton.variables[START], len(x))
    for j in range(len(x)):
        unclipped[j] = 0.0 if norm_scale[j] else centre[j]
        scale[j] = norm_scale[j] if norm_scale[j] else step * total
    last_price = np.inf
    for _ in range(200):
        if not _solve_dual(newton, tolerance, may_give_up):
            return False
        growth = 10.0 if step < longest_step else 1.0
        moved = 0.0
        for j in range(len(x)):
            if not norm_scale[j]:
                moved = max(moved, abs(x[j] - centre[j]))
                unclipped[j] = x[j] + growth * (unclipped[j] - centre[j])
                centre[j] = x[j]
                scale[j] *= growth
        # A price that is within the duals' tolerance, and stays, would move its variable for ever.
        price = moved / (step * total)
        if moved <= 10 * tolerance * step or last_price / 2 < price <= 2 * DUAL_TOL:
            return True
        last_price = price
        step *= growth
    return False


@compiled
def _solve_dual(newton: _Newton, tolerance: float, may_give_up: bool) -> bool:
    """Take Newton steps on the multipliers until the clipped variables meet the rows."""
    unclipped, scale, change = newton.unclipped, newton.scale, newton.change
    count = len(newton.direction)
    is_small = count <= _FEW_ROWS and len(newton.matrix.value) <= _FEW_ENTRIES
    _regularise(newton)
    stalled = 0
    for iteration in range(100 + 10 * count):
        worst = _find_residual(newton)
        if worst <= tolerance:
            return True
        stalled += worst < 1e5 * tolerance
        newton.budget[0] -= count**3 // 6 + 4 * len(newton.matrix.value)
        if (may_give_up and stalled > _MOST_STALLED) or newton.budget[0] < 0:
            break
        _update_hessian(newton, is_small or (iteration + 1) % _REFRESH == 0)
        _find_direction(newton)
        length = _line_search(newton)
        for j in range(len(unclipped)):
            unclipped[j] += length * scale[j] * change[j]
    return False


@compiled
def _regularise(newton: _Newton) -> None:
    """Write what is added to the Hessian's diagonal, so that dependent rows leave it regular."""
    start, row, value = newton.matrix.start, newton.matrix.row, newton.matrix.value
    scale, regularisation = newton.scale, newton.regularisation
    fill(regularisation, 1e-34)
    for j in range(len(scale)):
        for e in range(start[j], start[j + 1]):
            regularisation[row[e]] += 1e-14 * value[e] ** 2 * scale[j]


@compiled
def _find_residual(newton: _Newton) -> float:
    """Clip the variables, write the rows' residuals into `direction`, and return the largest."""
    start = newton.matrix.start
    x, unclipped, variables = newton.x, newton.unclipped, newton.variables
    residual = newton.direction
    fill(residual, 0.0)
    for j in range(len(x)):
        x[j] = min(max(unclipped[j], variables[LOWER, j]), variables[UPPER, j])
        _add_entries(newton.matrix, start[j], start[j + 1], variables[START, j] - x[j], residual)
    worst = 0.0
    for i in range(len(residual)):
        worst = max(worst, abs(residual[i]))
    return worst


@compiled
def _clear_hessian(newton: _Newton) -> None:
    fill(newton.in_hessian, 0.0)
    for i in range(len(newton.hessian)):
        fill(newton.hessian[i], 0.0)


@compiled
def _update_hessian(newton: _Newton, afresh: bool) -> None:
    """Write the lower triangle, from the variables that are not clipped. Few change in one step."""
    start, row, value = newton.matrix.start, newton.matrix.row, newton.matrix.value
    x, unclipped, scale = newton.x, newton.unclipped, newton.scale
    hessian, in_hessian = newton.hessian, newton.in_hessian
    if afresh:
        _clear_hessian(newton)
    for j in range(len(x)):
        change = scale[j] * (x[j] == unclipped[j]) - in_hessian[j]
        if change:
            in_hessian[j] += change
            for e in range(start[j], start[j + 1]):
                _add_entries(newton.matrix, start[j], e + 1, value[e] * change, hessian[row[e]])


@compiled
def _find_direction(newton: _Newton) -> None:
    """Turn the residuals in `direction` into the Newton direction, and write its `change`."""
    start, row, value = newton.matrix.start, newton.matrix.row, newton.matrix.value
    factor, direction, change = newton.factor, newton.direction, newton.change
    for i in range(len(direction)):
        assign(factor[i], newton.hessian[i], i + 1)
        factor[i, i] += newton.regularisation[i]
    cholesky(factor, newton.regularisation)
    forward_substitute(factor, direction)
    back_substitute(factor, direction)
    for j in range(len(change)):
        total = 0.0
        if start[j + 1] - start[j] == len(direction):
            total = dot(value[start[j] :], direction, len(direction))
        else:
            for e in range(start[j], start[j + 1]):
                total += value[e] * direction[row[e]]
        change[j] = total


@compiled
def _line_search(newton: _Newton) -> float:
    """The step length: 1 if that will do, or else where the piecewise quadratic dual is highest.

    It goes from kink to kink, and tries to jump ahead from each: by Newton's method, or bisection.
    """
    slope_at_0, slope_at_1 = _slope(newton, 0.0), _slope(newton, 1.0)
    if -1e-9 * slope_at_0 <= slope_at_1 <= 0.5 * slope_at_0:
        return 1.0
    length, slope = 0.0, slope_at_0
    too_long = 1.0 if slope_at_1 < 0 else np.inf
    for _ in range(2 * len(newton.change) + 1):
        newton.budget[0] -= 8 * len(newton.change)
        curvature, kink = _next_piece(newton, length)
        highest = length + slope / curvature if curvature > 0 else np.inf
        if curvature > 0 and highest <= kink:
            return highest
        if kink == np.inf:
            break
        slope -= curvature * (kink - length)
        length = kink
        if slope <= 1e-12 * slope_at_0:
            break
        ahead = min(highest, (length + too_long) / 2)
        if length < ahead < np.inf:
            slope_ahead = _slope(newton, ahead)
            if slope_ahead > 1e-9 * slope_at_0:
                length, slope = ahead, slope_ahead
            else:
                too_long = ahead
    return length


@compiled
def _slope(newton: _Newton, length: float) -> float:
    """The dual's slope along the Newton direction, after a step of some length."""
    lower, upper, start = newton.variables[LOWER], newton.variables[UPPER], newton.variables[START]
    unclipped, scale, change = newton.unclipped, newton.scale, newton.change
    slope = 0.0
    for j in range(len(change)):
        moved = unclipped[j] + length * scale[j] * change[j]
        slope += change[j] * (start[j] - min(max(moved, lower[j]), upper[j]))
    return slope


@compiled
def _next_piece(newton: _Newton, length: float) -> tuple[float, float]:
    """The dual's curvature just past a step of some length, and the length at its next kink."""
    lower, upper = newton.variables[LOWER], newton.variables[UPPER]
    unclipped, scale, change = newton.unclipped, newton.scale, newton.change
    curvature = 0.0
    kink = np.inf
    for j in range(len(change)):
        speed = scale[j] * change[j]
        if speed != 0:
            a, b = (lower[j] - unclipped[j]) / speed, (upper[j] - unclipped[j]) / speed
            if min(a, b) > length:
                kink = min(kink, a, b)
            elif max(a, b) > length:
                kink = min(kink, max(a, b))
                curvature += speed * change[j]
    return curvature, kink
