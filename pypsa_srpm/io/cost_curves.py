"""Keeps the piecewise linear costs of MATPOWER and pandapower in columns of a component's table.

PyPSA's own costs get the straight line through a curve's ends. The columns hold the curve's points,
each with what it costs beyond that line, and `market/cost_curves.py` adds them to a model. PyPSA's
piecewise attributes are not used: they need version 1.4, and rule out scenarios and offers.
"""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.io.components import COSTS, notify_rows
from pypsa_srpm.system.attributes import CURVE_COST, CURVE_POWER, MAX_CURVE_POINTS

Curve = tuple[Floats, Floats]  # MW, and cost an hour


def piecewise_costs(curves: dict[int, Curve], table: str) -> pd.DataFrame:
    """Return the `COSTS` and the columns of the curves, by their rows in the source's `table`."""
    with np.errstate(all="ignore"):  # the callers refuse a cost that overflows
        lines = {row: _straight_line(*curve) for row, curve in curves.items()}
        usable = {row: curve for row in curves if (curve := _distinct_points(*curves[row]))}
        beyond = {row: _beyond_line(*usable[row], *lines[row][:2]) for row in usable}
    costs = pd.DataFrame(list(lines.values()), list(lines), COSTS, dtype=float)
    points = {row: _columns(usable[row][0], cost) for row, cost in beyond.items() if cost.any()}
    rows = costs.index.to_series()
    notify_rows(
        ~rows.isin(list(usable)),
        table,
        f"A piecewise cost with a jump, a gap, falling MW or more than {MAX_CURVE_POINTS} points "
        "is replaced by the straight line through its ends",
    )
    notify_rows(
        rows.isin(list(points)),
        table,
        "n.srpm keeps the slopes of a piecewise cost, but n.optimize() sees the straight line "
        "through its ends unless given extra_functionality=pypsa_srpm.add_piecewise_costs",
    )
    return costs.join(pd.DataFrame(list(points.values()), list(points), dtype=float))


def mirrored(costs: pd.DataFrame) -> pd.DataFrame:
    """Restate costs for a power that is counted the other way round."""
    changed = ["marginal_cost", *costs.columns.intersection(_names(CURVE_POWER))]
    return costs.assign(**{column: -costs[column] for column in changed})


def as_curves(costs: pd.DataFrame) -> pd.DataFrame:
    """Move `marginal_cost` into the curves. PyPSA's applies to storage only as it discharges."""
    priced = costs["marginal_cost"] != 0
    curves = costs.drop(columns=COSTS)
    if priced.any():
        for column, value in _columns(np.array([0.0, 1.0]), np.zeros(2)).items():
            given = curves.get(column, pd.Series(np.nan, curves.index))
            curves[column] = given.mask(priced & given.isna(), value)
    for power, cost in zip(_names(CURVE_POWER), _names(CURVE_COST), strict=True):
        if power in curves:
            curves[cost] += costs["marginal_cost"] * curves[power]
    return curves


def _names(pattern: str) -> list[str]:
    return [pattern.format(point + 1) for point in range(MAX_CURVE_POINTS)]


def _straight_line(power: Floats, cost: Floats) -> list[float]:
    """Return the `COSTS` of the line through the first point and the last."""
    width = power[-1] - power[0]
    slope = (cost[-1] - cost[0]) / width if width else 0.0
    return [cost[0] - slope * power[0], slope, 0.0]


def _distinct_points(power: Floats, cost: Floats) -> Curve | None:
    """Drop the points that repeat the one before. None if the rest are not a curve."""
    is_new = np.r_[True, (np.diff(power) != 0) | (np.diff(cost) != 0)]
    power, cost = power[is_new], cost[is_new]
    is_curve = len(power) <= MAX_CURVE_POINTS and (np.diff(power) > 0).all()
    return (power, cost) if is_curve else None


def _beyond_line(power: Floats, cost: Floats, constant: float, slope: float) -> Floats:
    beyond: Floats = cost - constant - slope * power
    beyond[np.abs(beyond) <= 1e-12 * np.abs(cost).max()] = 0  # rounding
    return beyond


def _columns(power: Floats, cost: Floats) -> dict[str, float]:
    return {
        pattern.format(point + 1): values[point]
        for point in range(len(power))
        for pattern, values in ((CURVE_POWER, power), (CURVE_COST, cost))
    }
