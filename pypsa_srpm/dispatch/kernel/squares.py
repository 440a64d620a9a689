"""The point of least weighted squares in a small polyhedron, which settles every kind of tie.

Newton's method on the dual: given the multipliers, each variable is a clipped linear function
of them. Variables without a square get a weak one around their last value, which is moved
until it no longer pulls (the proximal point method).
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense import (
    assign,
    backward,
    cholesky,
    fill,
    forward,
)
from pypsa_srpm.jit.decorators import allocating, compiled

# Updates let rounding pile up, so a small Hessian is always written afresh, and a large one often.
_FEW_ROWS, _REFRESH = 32, 50
# Very weak squares need few rounds, but rounding can then keep dependent rows from being met.
_WEAKNESSES = (1e4, 1e1, 1e-1)
_PATIENCE = 100  # steps close to the answer, after which rounding is in the way
_MOST_WORK = 4_000_000_000  # multiplications: some seconds


@allocating
def new_budget() -> Ints:
    """The work that breaking one tie may take. `least_squares` counts it down."""
    budget = np.empty(1, np.int64)
    budget[0] = _MOST_WORK
    return budget


@compiled
def _step_length(
    box: Floats, wanted: Floats, softness: Floats, pull: Floats, budget: Ints
) -> float:
    """How far to go along a direction: to where the dual stops rising, kink by kink."""
    lower, upper, start = box[0], box[1], box[2]
    first = full = 0.0
    for j in range(len(pull)):
        first += pull[j] * (start[j] - min(max(wanted[j], lower[j]), upper[j]))
        moved = wanted[j] + softness[j] * pull[j]
        full += pull[j] * (start[j] - min(max(moved, lower[j]), upper[j]))
    if -1e-9 * first <= full <= 0.5 * first:
        return 1.0
    length, slope = 0.0, first
    for _ in range(2 * len(pull) + 1):
        quadratic_cost, kink = 0.0, np.inf
        budget[0] -= 4 * len(pull)
        for j in range(len(pull)):
            speed = softness[j] * pull[j]
            if speed != 0:
                a, b = (lower[j] - wanted[j]) / speed, (upper[j] - wanted[j]) / speed
                if min(a, b) > length:
                    kink = min(kink, a, b)
                elif max(a, b) > length:
                    kink = min(kink, max(a, b))
                    quadratic_cost += speed * pull[j]
        if quadratic_cost > 0 and slope <= quadratic_cost * (kink - length):
            return length + slope / quadratic_cost
        if kink == np.inf:
            break
        slope -= quadratic_cost * (kink - length)
        length = kink
        if slope <= 1e-12 * first:
            break
    return length


@allocating
def _by_column(rows: Floats) -> tuple[Ints, Ints, Floats]:
    """Where each column's entries start, and their rows and values."""
    count, size = rows.shape
    start = np.zeros(size + 2, np.int64)
    for i in range(count):
        for j in range(size):
            start[j + 2] += rows[i, j] != 0
    for j in range(size):
        start[j + 2] += start[j + 1]
    row, value = np.empty(start[-1], np.int64), np.empty(start[-1])
    for i in range(count):
        for j in range(size):
            if rows[i, j] != 0:
                row[start[j + 1]], value[start[j + 1]] = i, rows[i, j]
                start[j + 1] += 1
    return start, row, value


@compiled
def _write_floor(columns: tuple[Ints, Ints, Floats], softness: Floats, floor: Floats) -> None:
    """What keeps the Hessian regular."""
    start, row, value = columns
    fill(floor, 1e-34)
    for j in range(len(softness)):
        for e in range(start[j], start[j + 1]):
            floor[row[e]] += 1e-14 * value[e] ** 2 * softness[j]


@compiled
def _update_hessian(
    columns: tuple[Ints, Ints, Floats], x: Floats, work: Floats, hessian: Floats, afresh: bool
) -> None:
    """The lower triangle, from the unclipped variables. Few of those change in one step."""
    (start, row, value), wanted, softness, included = columns, work[0], work[1], work[4]
    if afresh:
        fill(included, 0.0)
        for i in range(len(hessian)):
            fill(hessian[i], 0.0)
    for j in range(len(x)):
        change = softness[j] * (x[j] == wanted[j]) - included[j]
        included[j] += change
        for e in range(start[j], start[j + 1] if change else 0):
            for f in range(start[j], e + 1):
                hessian[row[e], row[f]] += value[e] * value[f] * change


@compiled
def _meet_rows(
    columns: tuple[Ints, Ints, Floats],
    box: Floats,
    work: Floats,
    newton: Floats,
    x: Floats,
    tolerance: float,
    hasty: bool,
    budget: Ints,
) -> bool:
    """Change the multipliers, and with them what is wanted, until its clip meets the rows."""
    (start, row, value), count = columns, newton.shape[1]
    wanted, softness, pull = work[0], work[1], work[3]
    hessian, factor, direction, floor = newton[:count], newton[count:-2], newton[-2], newton[-1]
    _write_floor(columns, softness, floor)
    close = 0
    for step in range(100 + 10 * count):
        fill(direction, 0.0)
        for j in range(len(x)):
            x[j] = min(max(wanted[j], box[0, j]), box[1, j])
            for e in range(start[j], start[j + 1]):
                direction[row[e]] += value[e] * (box[2, j] - x[j])
        worst = 0.0
        for i in range(count):
            worst = max(worst, abs(direction[i]))
        if worst <= tolerance:
            return True
        close += worst < 1e5 * tolerance
        budget[0] -= count**3 // 6 + 4 * len(value)
        if (hasty and close > _PATIENCE) or budget[0] < 0:
            break
        _update_hessian(columns, x, work, hessian, count <= _FEW_ROWS or step % _REFRESH == 0)
        for i in range(count):
            assign(factor[i], hessian[i], i + 1)
            factor[i, i] += floor[i]
        cholesky(factor, floor)
        forward(factor, direction)
        backward(factor, direction)
        for j in range(len(x)):
            pull[j] = 0.0
            for e in range(start[j], start[j + 1]):
                pull[j] += value[e] * direction[row[e]]
        length = _step_length(box, wanted, softness, pull, budget)
        for j in range(len(x)):
            wanted[j] += length * softness[j] * pull[j]
    return False


@allocating
def least_squares(
    rows: Floats, box: Floats, scale: Floats, x: Floats, tolerance: float, budget: Ints
) -> bool:
    """Minimise the sum of x² / scale over the variables whose scale is not zero.

    `box` holds the lower bounds, the upper bounds and a feasible start. The product of `rows`
    and x keeps the value that it has at the start. Returns whether `x` holds the answer.
    """
    columns = _by_column(rows)
    for weakness in _WEAKNESSES:
        if _proximal_point(columns, len(rows), box, scale, x, tolerance, weakness, budget):
            return True
    return False


@allocating
def _proximal_point(
    columns: tuple[Ints, Ints, Floats],
    count: int,
    box: Floats,
    scale: Floats,
    x: Floats,
    tolerance: float,
    weakness: float,
    budget: Ints,
) -> bool:
    size, total, weakest = len(x), 0.0, weakness**2
    hasty = count > _FEW_ROWS and weakness == _WEAKNESSES[0]
    for j in range(size):
        total += scale[j]
    work, newton = np.empty((5, size)), np.empty((2 * count + 2, count))
    wanted, softness, anchor = work[0], work[1], work[2]
    assign(anchor, box[2], size)
    for j in range(size):
        wanted[j] = 0.0 if scale[j] else anchor[j]
        softness[j] = scale[j] if scale[j] else weakness * total
    for _ in range(200):
        if not _meet_rows(columns, box, work, newton, x, tolerance, hasty, budget):
            return False
        growth, moved = (10.0 if weakness < weakest else 1.0), 0.0
        for j in range(size):
            if not scale[j]:
                moved = max(moved, abs(x[j] - anchor[j]))
                wanted[j] = x[j] + growth * (wanted[j] - anchor[j])
                anchor[j] = x[j]
                softness[j] *= growth
        if moved <= 10 * tolerance * weakness:
            return True
        weakness *= growth
    return False
