"""Reads the costs of real power."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import COSTS, notify_rows, require
from pypsa_srpm.io.cost_curves import Curve, as_curves, mirrored, piecewise_costs

_COEFFICIENTS = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]
_WITH_COSTS = ["ext_grid", "gen", "sgen", "dcline", "storage"]


def read_costs(net: Any, name: str) -> pd.DataFrame:
    """Return the `COSTS` of each row of a table, and the columns of any cost curves."""
    poly, pwl = net.poly_cost, net.pwl_cost
    poly = poly[poly["et"] == name]
    pwl = pwl[(pwl["et"] == name) & (pwl["power_type"] == "p")]
    elements = pd.Index([*poly["element"], *pwl["element"]], dtype="int64")
    require(~elements.to_series().duplicated(), name, "it has more than one cost")
    curves = {
        element: _curve(points, index)
        for element, (index, points) in zip(
            elements[len(poly) :], pwl["points"].items(), strict=True
        )
    }
    costs = piecewise_costs(curves, name).reindex(elements)
    costs.loc[elements[: len(poly)], COSTS] = poly[_COEFFICIENTS].to_numpy(float)
    require(np.isfinite(costs[COSTS]).all(axis=1), name, "its cost is not a finite number")
    return costs.reindex(net[name].index).fillna(dict.fromkeys(COSTS, 0.0))


def read_storage_costs(net: Any) -> pd.DataFrame:
    """Return the cost curves of storage. pandapower prices what it takes, and we what it gives."""
    costs = read_costs(net, "storage")
    notify_rows(costs["marginal_cost_quadratic"] != 0, "storage", "A quadratic cost is left out")
    notify_rows(
        costs["marginal_cost"] != 0,
        "storage",
        "n.srpm counts the cost of storage, but n.optimize() does so only if given "
        "extra_functionality=pypsa_srpm.add_piecewise_costs",
    )
    return as_curves(mirrored(costs))


def notify_unread_costs(net: Any) -> None:
    """Give a notice about the costs of loads."""
    for name in ("poly_cost", "pwl_cost"):
        notify_rows(~net[name]["et"].isin(_WITH_COSTS), name, "Costs of loads are left out")


def _curve(points: Any, index: int) -> Curve:
    """Turn rows of (from MW, to MW, slope) into points. The first slope also holds from 0 MW."""
    try:
        start, end, slope = np.array(points, dtype=float).reshape(len(points), 3).T
        first = start[0] * slope[0]
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"pwl_cost {index}: points must be rows of three numbers") from error
    cost = first + np.r_[0, np.cumsum((end - start) * slope)]
    # Between segments that do not meet, the power is unknown.
    joints = np.where(np.isclose(end[:-1], start[1:], rtol=1e-9), end[:-1], np.nan)
    return np.r_[start[0], joints, end[-1]], cost
