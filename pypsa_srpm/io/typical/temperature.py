"""Checks air temperatures, and lines them up with a network's scenarios, snapshots and buses."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Profile
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.table import Table

Temperature: TypeAlias = float | Sequence[float] | pd.Series | pd.DataFrame

COLDEST, HOTTEST = -90, 60  # °C: beyond the records for air
_KELVIN = 180  # no air is colder in kelvin, or as hot in Fahrenheit


def temperature_at(n: pypsa.Network, temperature: Temperature, buses: list[str]) -> Profile:
    """The °C at some buses, in every snapshot. Only the values that are used are checked."""
    table = _by_snapshot(n, temperature)
    for label in table.columns[table.columns.duplicated()]:
        raise InputError(f"temperature has more than one column {label!r}.")
    is_table = isinstance(temperature, pd.DataFrame)
    columns = _columns(n, table.columns, buses) if is_table else np.zeros((1, len(buses)), int)
    celsius = np.zeros(table.shape)
    for column in np.unique(columns):
        where = f" in the column {table.columns[column]!r}" if is_table else ""
        celsius[:, column] = _checked(table.iloc[:, column], where)
    return celsius[:, columns].transpose(1, 0, 2)


def _by_snapshot(n: pypsa.Network, temperature: Temperature) -> pd.DataFrame:
    """The rows of the snapshots. Rows without a period hold in every investment period."""
    if not isinstance(temperature, pd.Series | pd.DataFrame):
        values = np.asarray(temperature, object)
        if values.shape not in ((), (len(n.snapshots),)) or isinstance(temperature, str | dict):
            raise InputError(
                "temperature must be a Series or a table of snapshots x buses, or a list of one "
                f"value for each of the {len(n.snapshots):,} snapshots."
            )
        return pd.DataFrame(np.broadcast_to(values, len(n.snapshots)), n.snapshots)
    table = pd.DataFrame(temperature)
    for label in table.index[table.index.duplicated()]:
        raise InputError(f"temperature has more than one row for {label}.")
    wanted = n.snapshots if table.index.nlevels > 1 else n.snapshots.get_level_values(-1)
    rows = np.full(len(wanted), -1)
    if table.index.nlevels == wanted.nlevels:
        rows = table.index.get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(
            f"temperature has no row for {(rows < 0).sum():,} of the snapshots: "
            f"{listing(map(str, wanted[rows < 0]), 3)}. Its rows begin with "
            f"{listing(table.index[:2]) or 'nothing'}. Index it by n.snapshots."
        )
    if unused := len(table) - len(np.unique(rows)):
        notify(f"temperature has {unused:,} rows that are no snapshots. They are not used.")
    return table.iloc[rows].set_axis(n.snapshots)


def _columns(n: pypsa.Network, labels: pd.Index, buses: list[str]) -> np.ndarray:
    """Scenarios (or one) x buses: the position of the column that holds for each."""
    known = {"bus": Table(n, "Bus").names, "scenario": pd.Index(n.scenarios)}
    levels = [labels.get_level_values(i).astype(str) for i in range(labels.nlevels)]
    if len(levels) > 1 + n.has_scenarios:
        raise InputError(
            f"temperature has {len(levels)} levels of columns. They must be buses or, if the "
            "network has scenarios, (scenario, bus)."
        )
    kinds = ["scenario", "bus"][-len(levels) :]
    if kinds == ["bus"] and not levels[0].isin(known["bus"]).all():
        kinds = ["scenario"] if levels[0].isin(known["scenario"]).any() else kinds
    for kind, level in zip(kinds, levels, strict=True):
        if len(wrong := level.difference(known[kind])):
            raise InputError(
                f"temperature has columns for {listing(wrong)}, but the network has no such "
                f"{kind}. For one temperature everywhere, give a Series."
            )
    position = {label: i for i, label in enumerate(zip(*levels, strict=True))}
    scenarios = list(n.scenarios) if "scenario" in kinds else [""]
    places = [{"scenario": scenario, "bus": bus} for scenario in scenarios for bus in buses]
    wanted = [tuple(place[kind] for kind in kinds) for place in places]
    if absent := [key if len(key) > 1 else key[0] for key in wanted if key not in position]:
        raise InputError(
            f"temperature has no column for the {' and '.join(kinds)} "
            f"{listing(dict.fromkeys(absent))}, where a plant needs one."
        )
    return np.array([position[key] for key in wanted], int).reshape(len(scenarios), len(buses))


def _checked(column: pd.Series, where: str) -> np.ndarray:
    celsius = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for t in np.flatnonzero(~((celsius >= COLDEST) & (celsius <= HOTTEST))):
        subject = f"temperature is {column.iloc[t]} at snapshot {column.index[t]}{where}"
        if np.isnan(celsius[t]):
            raise InputError(f"{subject}: it must be a number. Fill the gaps first.")
        hint = " If it is in Fahrenheit, convert it." if celsius[t] > 0 else ""
        if celsius[t] > _KELVIN:
            hint = " If it is in kelvin, subtract 273.15."
        raise InputError(f"{subject}: it must be in °C, from {COLDEST} to {HOTTEST}.{hint}")
    return np.asarray(celsius)
