"""Joins the years' time series, each straight into its place in one table."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import MAX_NETCDF_VALUES, USE_LESS
from pypsa_srpm.io.weather_years.year import Year
from pypsa_srpm.memory import available_bytes


def check_size(values: int, unread: int = 0) -> None:
    """Refuse joined series of too many values. The `unread` ones will be held a second time."""
    if values > MAX_NETCDF_VALUES:
        raise InputError(
            f"The weather years have {values:,} values in their series, and the limit is "
            f"{MAX_NETCDF_VALUES:,}. {USE_LESS}"
        )
    if (needed := 8 * (values + unread)) > (free := available_bytes()):
        raise InputError(
            f"The weather years need {needed / 1e9:.1f} GB more memory, and {free / 1e9:.1f} are "
            f"free. {USE_LESS}"
        )


def join_series(n: pypsa.Network, years: list[Year], kept: list[Bools]) -> None:
    """Move the `kept` snapshots of the years' series into `n`, which has their static tables."""
    varying: dict[tuple[str, str], pd.Index] = {}
    for component, attribute in dict.fromkeys(key for year in years for key in year.series):
        given = [year.series.get((component, attribute), pd.DataFrame()).columns for year in years]
        names = n.c[component].static.index.unique(-1)
        varying[component, attribute] = names[names.isin(given[0].append(given[1:]))]
    check_size(sum(map(len, varying.values())) * len(years) * len(n.snapshots))

    for (component, attribute), names in varying.items():
        values = np.empty((len(years), len(names), len(n.snapshots)))
        static = _static_values(n.c[component], attribute)
        for own, scenario, year, rows in zip(values, n.scenarios, years, kept, strict=True):
            own[:] = static[scenario].loc[names].to_numpy()[:, None]
            if (series := year.series.pop((component, attribute), None)) is not None:
                own[names.get_indexer(series.columns)] = series.to_numpy()[rows].T
        columns = pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
        table = pd.DataFrame(values.reshape(len(columns), -1).T, n.snapshots, columns, copy=False)
        n.c[component].dynamic[attribute] = table


def _static_values(component: Any, attribute: str) -> pd.Series:
    """By scenario and name: what stands for a series in the years that have none."""
    default = pd.Series(component.defaults["default"].get(attribute), component.static.index)
    return pd.to_numeric(component.static.get(attribute, default), errors="coerce").astype(float)
