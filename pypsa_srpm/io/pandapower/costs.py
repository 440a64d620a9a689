"""Reads the costs of real power."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import COSTS, PIECEWISE, linear_cost, notify_rows, require

_COEFFICIENTS = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]
_WITH_COSTS = ["ext_grid", "gen", "sgen", "dcline"]


def read_costs(net: Any, name: str) -> pd.DataFrame:
    """Return the `COSTS` of each row of a table."""
    poly, pwl = net.poly_cost, net.pwl_cost
    poly = poly[poly["et"] == name]
    pwl = pwl[(pwl["et"] == name) & (pwl["power_type"] == "p")]
    rows = poly[_COEFFICIENTS].to_numpy(float).tolist()
    rows += [_linearise(points, index) for index, points in pwl["points"].items()]
    elements = pd.Index([*poly["element"], *pwl["element"]], dtype="int64")
    costs = pd.DataFrame(rows, elements, COSTS, dtype=float)
    require(~elements.to_series().duplicated(), name, "it has more than one cost")
    require(np.isfinite(costs).all(axis=1), name, "its cost is not a finite number")
    notify_rows(net[name].index.to_series().isin(pwl["element"]), name, PIECEWISE)
    return costs.reindex(net[name].index, fill_value=0.0)


def notify_unread_costs(net: Any) -> None:
    """Give a notice about the costs of loads and storage."""
    for name in ("poly_cost", "pwl_cost"):
        notify_rows(
            ~net[name]["et"].isin(_WITH_COSTS), name, "Costs of loads and storage are left out"
        )


def _linearise(points: Any, index: int) -> list[float]:
    """Replace a piecewise cost by the straight line through its ends.

    Its points are (from MW, to MW, slope), and the first slope also holds from 0 MW.
    """
    try:
        start, end, slope = np.array(points, dtype=float).reshape(len(points), 3).T
        first = start[0] * slope[0]
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"pwl_cost {index}: points must be rows of three numbers") from error
    return linear_cost((start[0], first), (end[-1], first + (end - start) @ slope))
