"""Names and checks the columns of a MATPOWER case."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import COSTS, require
from pypsa_srpm.io.cost_curves import piecewise_costs
from pypsa_srpm.io.size_limits import check_row_count
from pypsa_srpm.notices import listing, notify

# The columns that are read, by their number in MATPOWER's manual.
_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7, "BASE_KV": 10},
    "gen": {"GEN_BUS": 1, "PG": 2, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {
        "F_BUS": 1,
        "T_BUS": 2,
        "BR_R": 3,
        "BR_X": 4,
        "RATE_A": 6,
        "TAP": 9,
        "SHIFT": 10,
        "BR_STATUS": 11,
        "ANGMIN": 12,
        "ANGMAX": 13,
    },
    "dcline": {
        "F_BUS": 1,
        "T_BUS": 2,
        "BR_STATUS": 3,
        "PF": 4,
        "PMIN": 10,
        "PMAX": 11,
        "LOSS0": 16,
        "LOSS1": 17,
    },
}
_MAY_BE_INFINITE = {"PMAX", "PMIN", "RATE_A", "ANGMIN", "ANGMAX"}
_OTHER_FIELDS = {"baseMVA", "gencost", "dclinecost", "genfuel"}
_DESCRIPTIVE = {"version", "areas", "bus_name", "gentype"}
_PIECEWISE_MODEL, _POLYNOMIAL_MODEL = 1, 2


@dataclass(frozen=True)
class Case:
    """Tables indexed by row, counted from 1. The costs of units have the network's names."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: pd.DataFrame
    dclinecost: pd.DataFrame


def read_case(fields: dict[str, Any]) -> Case:
    """Check the fields that a file holds, and turn its matrices into tables."""
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(f"it is not a whole MATPOWER case, as it has no {', '.join(missing)}")
    base = _matrix(fields, "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError("baseMVA must be one positive number")
    bus, gen, branch, dcline = (_table(fields, name) for name in _COLUMNS)
    if bus.empty:
        raise InputError("it has no buses")
    is_integer = bus["BUS_I"].between(0, 2**53) & (bus["BUS_I"] % 1 == 0)
    require(is_integer, "bus row", "BUS_I must be a whole number")
    require(~bus["BUS_I"].duplicated(), "bus row", "BUS_I is repeated")
    require(bus["BUS_TYPE"].isin([1, 2, 3, 4]), "bus row", "BUS_TYPE must be 1, 2, 3 or 4")
    require(bus["BASE_KV"] >= 0, "bus row", "BASE_KV is negative")
    for name, table in (("gen", gen), ("branch", branch), ("dcline", dcline)):
        for column in table.columns.intersection(["GEN_BUS", "F_BUS", "T_BUS"]):
            require(table[column].isin(bus["BUS_I"]), name, f"{column} is not a bus of the case")
    require(branch["RATE_A"] >= 0, "branch", "RATE_A is negative")
    require(branch["TAP"] >= 0, "branch", "TAP is negative")
    require(branch["BR_STATUS"].isin([0, 1]), "branch", "BR_STATUS must be 0 or 1")
    require(dcline["LOSS1"].between(0, 1, "left"), "dcline", "LOSS1 must be a share below 1")
    if unread := sorted(set(fields) - set(_COLUMNS) - _OTHER_FIELDS - _DESCRIPTIVE):
        notify(f"These fields of the case are not read: {listing(unread)}.")
    gen = gen.assign(carrier=_fuels(fields, len(gen)))
    costs = _costs(fields, "gencost", gen.index), _costs(fields, "dclinecost", dcline.index)
    return Case(base.item(), bus, gen, branch, dcline, *costs)


def _matrix(fields: dict[str, Any], name: str) -> Floats:
    matrix = fields.get(name, np.empty((0, 0)))
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
        raise InputError(f"{name} is not a matrix of real numbers")
    check_row_count(name, len(matrix))
    return matrix


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    """Name the columns of a matrix that are read."""
    matrix = _matrix(fields, name)
    columns = _COLUMNS[name]
    width = max(columns.values())
    if not matrix.size:
        matrix = np.empty((0, width))
    if name == "branch" and matrix.shape[1] == columns["BR_STATUS"]:
        matrix = np.pad(matrix, [(0, 0), (0, 2)])  # Version 1 has no angle limits.
    if matrix.shape[1] < width:
        raise InputError(f"{name} has {matrix.shape[1]} columns, and needs {width}")
    table = pd.DataFrame({column: matrix[:, at - 1] for column, at in columns.items()})
    table.index += 1
    for column, values in table.items():
        valid = values.notna() if column in _MAY_BE_INFINITE else np.isfinite(values)
        require(valid, f"{name} row", f"{column} is not a finite number")
    return table


def _fuels(fields: dict[str, Any], count: int) -> list[str]:
    fuels = fields.get("genfuel", [""] * count)
    if not isinstance(fuels, list) or [type(fuel) for fuel in fuels] != [str] * count:
        raise InputError("genfuel must hold one text for each generator")
    return fuels


def _costs(fields: dict[str, Any], name: str, units: pd.Index) -> pd.DataFrame:
    """Read `gencost` or `dclinecost`, under PyPSA's names."""
    matrix = _matrix(fields, name)
    columns = ["start_up_cost", "shut_down_cost", *COSTS]
    if not matrix.size:
        return pd.DataFrame(0.0, units, columns)
    # A second block of rows prices reactive power.
    if len(matrix) not in (len(units), 2 * len(units)) or matrix.shape[1] < 4:
        raise InputError(f"{name} needs a row of at least 4 values for each of {len(units)} units")
    matrix = matrix[: len(units)]
    curves, polynomials = {}, {}
    for at, row in enumerate(matrix, start=1):
        values = _cost_values(row, f"{name} {at}")
        if row[0] == _PIECEWISE_MODEL:
            curves[at] = values[::2], values[1::2]
        elif values[:-3].any():
            raise InputError(f"{name} {at}: a cost above the second degree is not supported")
        else:
            polynomials[at] = [*values[::-1], 0.0, 0.0, 0.0][:3]
    costs = piecewise_costs(curves, name).reindex(units)
    costs.loc[list(polynomials), COSTS] = np.reshape(list(polynomials.values()), (-1, 3))
    require(np.isfinite(costs[COSTS]).all(axis=1), name, "its slope is not a finite number")
    return costs.assign(start_up_cost=matrix[:, 1], shut_down_cost=matrix[:, 2])


def _cost_values(row: Floats, where: str) -> Floats:
    """Check a row of `gencost`, and return its points or its coefficients."""
    model = row[0]
    count = row[3]  # NCOST
    if model not in (_PIECEWISE_MODEL, _POLYNOMIAL_MODEL) or not np.isfinite(row).all():
        raise InputError(f"{where}: MODEL must be 1 or 2, and every value finite")
    length = 2 * count if model == _PIECEWISE_MODEL else count
    shortest = 1 if model == _PIECEWISE_MODEL else 0
    if count % 1 or not shortest <= length <= len(row) - 4:
        raise InputError(f"{where}: NCOST is {count:g}, which does not fit the row")
    return row[4 : 4 + int(length)]
