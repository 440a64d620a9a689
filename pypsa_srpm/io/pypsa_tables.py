"""Makes a network of the tables that PyPSA saves, whichever format they came from.

PyPSA's importers of CSV and xlsx guess types, so that bus 2.10 becomes bus 2.1, and that of HDF5
unpickles. So we read those files ourselves, and hand PyPSA what a netCDF file would have held.
"""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_netcdf import import_dataset
from pypsa_srpm.io.size_limits import check_filled_size, check_port_count

# The network's properties that PyPSA saves. Any other would replace a table, or cannot be set.
_SAVED_PROPERTIES = ("name", "pypsa_version", "srid", "objective", "objective_constant")


@dataclass
class SavedTables:
    """The content of a saved network.

    Attributes:
        attributes: The network's own, such as `name` and `pypsa_version`.
        json: The texts of `meta` and `crs`.
        snapshots: Their labels and weightings, as columns.
        static: By list name, such as "generators".
        series: By list name and attribute. The rows are the snapshots, in order.
        piecewise: The same, with values by breakpoint, name and attribute.
    """

    attributes: dict[str, Any] = field(default_factory=dict)
    json: dict[str, str] = field(default_factory=dict)
    snapshots: pd.DataFrame | None = None
    periods: pd.DataFrame | None = None
    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    piecewise: dict[tuple[str, str], pd.Series] = field(default_factory=dict)


@cache
def blank_network() -> pypsa.Network:
    """An empty network, only for looking up PyPSA's components and their attributes."""
    return pypsa.Network()


def to_network(saved: SavedTables, path: Path) -> pypsa.Network:
    """Have PyPSA import the tables. Raises InputError, naming `path`, if it cannot."""
    blank = blank_network()
    if saved.piecewise and not hasattr(blank.components["Generator"], "piecewise"):
        raise InputError(f"{path} has piecewise curves, which need a newer PyPSA.")
    for table in saved.static.values():
        check_port_count(path, table.columns)
    check_filled_size(path, _filled_values(saved, blank))
    n = import_dataset(lambda: _dataset(saved, blank), path)
    for list_name, table in saved.static.items():
        for column in filter(_is_reserved, table.columns):
            n.components[list_name].static[column] = table[column]
    return n


def _filled_values(saved: SavedTables, blank: pypsa.Network) -> int:
    """Count the values of results such as `p`, which PyPSA fills in for every component."""
    results = 0
    for list_name, table in saved.static.items():
        given = {*table.columns, *(name for owner, name in saved.series if owner == list_name)}
        is_static = blank.components[list_name].defaults["static"]
        results += len(table) * len(given.intersection(is_static.index[~is_static]))
    return results * (1 if saved.snapshots is None else len(saved.snapshots))


def _dataset(saved: SavedTables, blank: pypsa.Network) -> xr.Dataset:
    """Lay the tables out as `n.export_to_netcdf` does."""
    variables: dict[str, Any] = {}
    axes = {f"{name}_i": (name, table) for name, table in saved.static.items()}
    for name, table in (("snapshots", saved.snapshots), ("investment_periods", saved.periods)):
        if table is not None:
            axes[name] = (name, table)
    for axis, (name, table) in axes.items():
        variables[axis] = (axis, table.index.to_numpy())
        for column in table.columns:
            if not _is_reserved(column):
                variables[f"{name}_{column}"] = (axis, table[column].to_numpy())
    for (list_name, attribute), table in saved.series.items():
        name = f"{list_name}_t_{attribute}"
        variables[f"{name}_i"] = (f"{name}_i", table.columns.to_numpy(dtype=object))
        variables[name] = (("snapshots", f"{name}_i"), table.to_numpy())
    curves = {}
    for (list_name, attribute), points in saved.piecewise.items():
        name = f"{list_name}_pw_{attribute}"
        curves[name] = points.rename_axis(["breakpoint", f"{name}_i", f"{name}_attr_i"]).to_xarray()
    attributes = {
        f"network_{name}": value
        for name, value in saved.attributes.items()
        if name in _SAVED_PROPERTIES or _is_plain_attribute(name, blank)
    }
    return xr.Dataset(variables | curves, attrs=attributes | saved.json)


def _is_reserved(column: str) -> bool:
    """Whether the layout of netCDF would take a custom column for an index or a time series."""
    return column == "i" or column.startswith(("t_", "pw_"))


def _is_plain_attribute(name: str, blank: pypsa.Network) -> bool:
    return not hasattr(type(blank), name) and isinstance(
        vars(blank).get(name), int | float | str | None
    )
