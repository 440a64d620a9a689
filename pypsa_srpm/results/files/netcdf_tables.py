"""Any DataFrame or Series as a netCDF group.

Labels are stored as data and never as the names of variables, which netCDF restricts. A table of
floats is one matrix, `values`; any other has a variable for each column.
"""

import json
from contextlib import suppress

import numpy as np
import pandas as pd

from pypsa_srpm.results.files.netcdf_arrays import (
    Group,
    read_array,
    read_values,
    write_array,
    write_values,
)


def write_table(group: Group, table: pd.DataFrame | pd.Series) -> None:
    """Store `table` in an empty group."""
    _write_axis(group, "index", table.index)
    if isinstance(table, pd.Series):
        group.series_name = json.dumps(table.name)
        write_array(group, "values", "index", table)
        return
    _write_axis(group, "columns", table.columns)
    if (table.dtypes == np.float64).all():
        write_values(group, "values", ("index", "columns"), table.to_numpy(dtype=np.float64))
    else:
        for position, (_, column) in enumerate(table.items()):
            write_array(group, f"values_{position}", "index", column)


def read_table(group: Group) -> pd.DataFrame | pd.Series:
    """Read what `write_table` stored."""
    index = _read_axis(group, "index")
    if "series_name" in group.ncattrs():
        return _read_series(group, "values").set_axis(index).rename(json.loads(group.series_name))
    columns = _read_axis(group, "columns")
    if "values" in group.variables:
        return pd.DataFrame(read_values(group, "values"), index=index, columns=columns, copy=False)
    table = pd.DataFrame({i: _read_series(group, f"values_{i}") for i in range(len(columns))})
    return table.set_axis(index).set_axis(columns, axis="columns")


def _read_series(group: Group, name: str) -> pd.Series:
    values = read_array(group, name)
    return pd.Series(values, dtype=values.dtype)


def _write_axis(group: Group, axis: str, labels: pd.Index) -> None:
    group.createDimension(axis, len(labels))
    group.setncattr(f"{axis}_names", json.dumps(list(labels.names)))
    if isinstance(labels, pd.MultiIndex):
        for i, (level, codes) in enumerate(zip(labels.levels, labels.codes, strict=True)):
            group.createDimension(f"{axis}_level_{i}", len(level))
            write_array(group, f"{axis}_level_{i}", f"{axis}_level_{i}", level)
            write_values(group, f"{axis}_codes_{i}", (axis,), np.asarray(codes))
        return
    write_array(group, axis, axis, labels)
    if isinstance(labels, pd.DatetimeIndex) and labels.freqstr:
        group.setncattr(f"{axis}_freq", labels.freqstr)


def _read_axis(group: Group, axis: str) -> pd.Index:
    names = json.loads(group.getncattr(f"{axis}_names"))
    if axis not in group.variables:
        return pd.MultiIndex(
            levels=[read_array(group, f"{axis}_level_{i}") for i in range(len(names))],
            codes=[read_values(group, f"{axis}_codes_{i}") for i in range(len(names))],
            names=names,
        )
    labels = read_array(group, axis).rename(names[0])
    if f"{axis}_freq" in group.ncattrs():
        # Not every frequency can be rebuilt from its name, and the labels are complete without it.
        with suppress(ValueError):
            return pd.DatetimeIndex(labels, freq=group.getncattr(f"{axis}_freq"))
    return labels
