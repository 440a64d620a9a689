"""One-dimensional pandas arrays as netCDF variables, with their types.

A variable's `pandas_dtype` attribute names the type, and `stored_as` says how its values are held:
as numbers, as ticks of a clock, as codes of categories, as text, or as one JSON text each.
"""

import json
from datetime import UTC, date, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Group = Any  # a netCDF4 group or dataset


def write_array(group: Group, name: str, dimension: str, array: pd.Index | pd.Series) -> None:
    """Store the values of `array` along an existing dimension."""
    labels = pd.Index(array, dtype=array.dtype, tupleize_cols=False)
    values: NDArray[Any]
    if isinstance(labels, pd.CategoricalIndex):
        group.createDimension(f"{name}_category", len(labels.categories))
        write_array(group, f"{name}_categories", f"{name}_category", labels.categories)
        stored_as = "ranks" if labels.ordered else "codes"
        values = labels.codes
    elif isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        labels = _with_named_zone(labels)
        stored_as, values = "ticks", np.asarray(labels.array.view("int64"))
    elif isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biuf":
        stored_as, values = "numbers", labels.to_numpy()
    elif all(isinstance(label, str) and label.isprintable() for label in labels):
        stored_as, values = "text", labels.to_numpy(dtype=object)
    else:
        stored_as = "json"
        values = np.array([json.dumps(_to_json(label)) for label in labels], dtype=object)
    variable = write_values(group, name, (dimension,), values)
    variable.setncatts({"stored_as": stored_as, "pandas_dtype": str(labels.dtype)})


def read_array(group: Group, name: str) -> pd.Index:
    """Read what `write_array` stored."""
    variable = group.variables[name]
    stored_as = variable.stored_as
    values = read_values(group, name)
    if stored_as in ("codes", "ranks"):
        categories = pd.CategoricalDtype(
            read_array(group, f"{name}_categories"), ordered=stored_as == "ranks"
        )
        return pd.CategoricalIndex(pd.Categorical.from_codes(values, dtype=categories))
    dtype = pandas_dtype(variable.pandas_dtype)
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=dtype))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values.view(f"M8[{dtype.unit}]"), tz="UTC").tz_convert(dtype.tz)
    if stored_as == "ticks":
        values = values.view(dtype)
    elif stored_as == "json":
        values = np.fromiter((_from_json(json.loads(text)) for text in values), dtype=object)
    return pd.Index(values, dtype=dtype, tupleize_cols=False)


def write_values(group: Group, name: str, dimensions: tuple[str, ...], values: NDArray[Any]) -> Any:
    """Store a NumPy array of numbers or of text, and return its variable."""
    if values.dtype == object:
        variable = group.createVariable(name, str, dimensions)
    else:
        values = values.view(np.uint8) if values.dtype == bool else values
        # Compression has an overhead of kilobytes, and the checksum catches a damaged file.
        large = values.size > 1000
        variable = group.createVariable(
            name, values.dtype, dimensions, zlib=large, complevel=1, fletcher32=large
        )
    if values.size:
        variable[...] = values
    return variable


def read_values(group: Group, name: str) -> NDArray[Any]:
    """Read what `write_values` stored."""
    variable = group.variables[name]
    variable.set_auto_maskandscale(False)  # no value stands for "missing"
    return np.asarray(variable[...])


def pandas_dtype(name: str) -> Any:
    """Return the type of that name. The `str` of pandas 3 is `object` on pandas 2."""
    return pd.Index([""]).dtype if name == "str" else pd.api.types.pandas_dtype(name)


def _with_named_zone(labels: pd.Index) -> pd.Index:
    """Keep the instants, in a time zone that can be found again from its name."""
    if not isinstance(labels, pd.DatetimeIndex) or labels.tz is None:
        return labels
    try:
        pandas_dtype(str(labels.dtype))
    except TypeError:
        offset = labels.tz.utcoffset(None)
        return labels.tz_convert(UTC if offset is None else timezone(offset))
    return labels


def _to_json(label: Any) -> Any:
    if label is pd.NA or label is pd.NaT:
        return {"missing": str(label)}
    if isinstance(label, tuple):
        return [_to_json(part) for part in label]
    if isinstance(label, date):
        return {"date" if type(label) is date else "timestamp": label.isoformat()}
    return label.item() if isinstance(label, np.generic) else label


def _from_json(value: Any) -> Any:
    match value:
        case list():
            return tuple(_from_json(part) for part in value)
        case {"missing": text}:
            return pd.NaT if text == "NaT" else pd.NA
        case {"date": text}:
            return date.fromisoformat(text)
        case {"timestamp": text}:
            return pd.Timestamp(text)
    return value


def open_netcdf(path: Path, mode: Any) -> Group:
    """Open a netCDF file for reading (`"r"`) or writing (`"w"`)."""
    import netCDF4  # slow to import, and most runs never touch a file

    return netCDF4.Dataset(path, mode)
