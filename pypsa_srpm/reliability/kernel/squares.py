"""The point of least weighted squares in a small polyhedron, which settles every kind of tie.

Newton's method on the dual: given the multipliers, each variable is a clipped linear function
of them. Variables without a square get a weak one around their last value, which is moved
until it no longer pulls (the proximal point method).
"""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.reliability.kernel.dense import (
    add_multiple,
    assign,
    backward,
    cholesky,
    dot,
    forward,
)


@compiled
def _step_length(box: Floats, wanted: Floats, softness: Floats, pull: Floats) -> float:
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
        curvature, kink = 0.0, np.inf
        for j in range(len(pull)):
            speed = softness[j] * pull[j]
            if speed != 0:
                a, b = (lower[j] - wanted[j]) / speed, (upper[j] - wanted[j]) / speed
                if min(a, b) > length:
                    kink = min(kink, a, b)
                elif max(a, b) > length:
                    kink = min(kink, max(a, b))
                    curvature += speed * pull[j]
        if curvature > 0 and slope <= curvature * (kink - length):
            return length + slope / curvature
        if kink == np.inf:
            break
        slope -= curvature * (kink - length)
        length = kink
        if slope <= 1e-12 * first:
            break
    return length


@allocating
def _meet_rows(
    rows: Floats, box: Floats, wanted: Floats, softness: Floats, x: Floats, tolerance: float
) -> bool:
    """Change the multipliers, and with them `wanted`, until the clipped point meets the rows."""
    count, size = rows.shape
    hessian, small, wide = np.empty((count, count)), np.empty((2, count)), np.empty((2, size))
    direction, floor, pull, scaled = small[0], small[1], wide[0], wide[1]
    for _ in range(100 + 10 * count):
        for j in range(size):
            x[j] = min(max(wanted[j], box[0, j]), box[1, j])
            pull[j] = box[2, j] - x[j]
        worst = 0.0
        for i in range(count):
            direction[i] = dot(rows[i], pull, size)
            worst = max(worst, abs(direction[i]))
        if worst <= tolerance:
            return True
        for i in range(count):
            total = 1e-20
            for j in range(size):
                total += rows[i, j] ** 2 * softness[j]
                scaled[j] = rows[i, j] * softness[j] if x[j] == wanted[j] else 0.0
            for r in range(i + 1):
                hessian[i, r] = dot(scaled, rows[r], size)
            floor[i] = 1e-14 * total
            hessian[i, i] += floor[i]
        cholesky(hessian, floor)
        forward(hessian, direction)
        backward(hessian, direction)
        for j in range(size):
            pull[j] = 0.0
        for i in range(count):
            add_multiple(pull, direction[i], rows[i], size)
        length = _step_length(box, wanted, softness, pull)
        for j in range(size):
            wanted[j] += length * softness[j] * pull[j]
    return False


@allocating
def least_squares(rows: Floats, box: Floats, scale: Floats, x: Floats, tolerance: float) -> bool:
    """Minimise the sum of x² / scale over the variables whose scale is not zero.

    `box` holds the lower bounds, the upper bounds and a feasible start. The product of `rows`
    and x keeps the value that it has at the start. Returns whether `x` holds the answer.
    """
    size, total = len(x), 0.0
    for j in range(size):
        total += scale[j]
    work = np.empty((3, size))
    wanted, softness, anchor = work[0], work[1], work[2]
    assign(anchor, box[2], size)
    weakness = 1e4
    for j in range(size):
        wanted[j] = 0.0 if scale[j] else anchor[j]
        softness[j] = scale[j] if scale[j] else weakness * total
    for _ in range(200):
        if not _meet_rows(rows, box, wanted, softness, x, tolerance):
            return False
        growth, moved = (10.0 if weakness < 1e8 else 1.0), 0.0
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
