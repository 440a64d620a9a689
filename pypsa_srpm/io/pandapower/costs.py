"""Costs of real power."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower.model import COSTS, PIECEWISE, chord, mention, require

_COEFFICIENTS = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]
_COSTED = ["ext_grid", "gen", "sgen", "dcline"]


def read_costs(net: Any, name: str) -> pd.DataFrame:
    """The `COSTS` of each row of a table."""
    poly, pwl = net.poly_cost, net.pwl_cost
    poly = poly[poly["et"] == name]
    pwl = pwl[(pwl["et"] == name) & (pwl["power_type"] == "p")]
    rows = poly[_COEFFICIENTS].to_numpy(float).tolist()
    rows += [_straightened(points, index) for index, points in pwl["points"].items()]
    elements = pd.Index([*poly["element"], *pwl["element"]], dtype="int64")
    costs = pd.DataFrame(rows, elements, COSTS, dtype=float)
    require(~elements.to_series().duplicated(), name, "it has more than one cost")
    require(np.isfinite(costs).all(axis=1), name, "its cost is not a finite number")
    mention(net[name].index.to_series().isin(pwl["element"]), name, PIECEWISE)
    return costs.reindex(net[name].index, fill_value=0.0)


def mention_unread_costs(net: Any) -> None:
    for name in ("poly_cost", "pwl_cost"):
        mention(~net[name]["et"].isin(_COSTED), name, "Costs of loads and storage are left out")


def _straightened(points: Any, index: int) -> list[float]:
    """Points are (from MW, to MW, slope), and the first slope also holds from 0 MW."""
    try:
        start, end, slope = np.array(points, dtype=float).reshape(len(points), 3).T
        first = start[0] * slope[0]
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"pwl_cost {index}: points must be rows of three numbers") from error
    return chord((start[0], first), (end[-1], first + (end - start) @ slope))
