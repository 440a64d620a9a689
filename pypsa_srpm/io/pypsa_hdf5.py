"""Reads the HDF5 files of `n.export_to_hdf5`, without unpickling anything.

pandas keeps its columns' names in pickles, and PyTables loads those as it opens a node, which can
run any code. So h5py reads the arrays, and the names are picked out of the pickles as literals.
"""

import pickletools
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra
from pypsa_srpm.io.pypsa_tables import SavedTables, blank_network, to_network
from pypsa_srpm.io.size_limits import check_hdf5_size
from pypsa_srpm.notices import listing, notify

SUFFIXES = (".h5", ".hdf5", ".hdf")
_LITERALS = {"UNICODE", "BINUNICODE", "SHORT_BINUNICODE", "STRING"}
_LITERALS |= {"INT", "LONG", "BININT", "BININT1", "BININT2"}
_CONVERT = "If you trust it, open it with pypsa.Network and save it with export_to_netcdf."


def is_pypsa_hdf5(path: Path) -> bool:
    """Tell PyPSA's HDF5 from netCDF, which begins with the same signature."""
    try:
        with netCDF4.Dataset(path.resolve()) as file:
            return any("pandas_type" in group.ncattrs() for group in file.groups.values())
    except Exception:  # the netCDF library does not take all of HDF5
        return path.suffix.lower() in SUFFIXES


def read_hdf5(path: Path) -> pypsa.Network:
    """Read a network. Raise an InputError if the file is damaged or too large."""
    h5py = import_extra("h5py", "Reading HDF5")
    try:
        with h5py.File(path, "r") as file:
            nodes: dict[str, Any] = {}
            file.visititems(nodes.__setitem__)  # follows no link to another file
            arrays = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
            if any(array.external or array.is_virtual for array in arrays.values()):
                raise ValueError("it keeps data in other files")
            check_hdf5_size(path, arrays)
            saved = _read_tables(path, arrays)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"is not an HDF5 file as PyPSA writes them, or it is damaged ({error})"
        raise InputError(f"{path} {cause}. {_CONVERT}") from error
    return to_network(saved, path)


def _read_tables(path: Path, arrays: dict[str, Any]) -> SavedTables:
    saved = SavedTables()
    for name in ("meta", "crs"):
        if f"{name}/values" in arrays:
            texts = _literals(arrays[f"{name}/values"][0].tobytes())
            saved.json[name] = next(text for text in texts if str(text).startswith("{"))
    tables = {
        name.removesuffix("/table"): _frame(array)
        for name, array in arrays.items()
        if name.endswith("/table")
    }
    if "buses" not in tables:
        raise ValueError("it has no table of buses")
    if (network := tables.pop("network", None)) is not None:
        saved.attributes = {"name": network.index[0], **network.to_dict("records")[0]}
    if (snapshots := tables.pop("snapshots", None)) is not None:
        saved.snapshots = snapshots.rename(columns={"name": "snapshot"})  # as before PyPSA 0.18
    saved.periods = tables.pop("investment_periods", None)
    blank = blank_network()
    for list_name in sorted(blank.components[c].list_name for c in blank.all_components):
        if list_name in tables:
            _take_component(list_name, tables, saved)
    if tables:
        notify(f"{path}: these tables are not part of a PyPSA network: {listing(tables)}.")
    return saved


def _take_component(list_name: str, tables: dict[str, pd.DataFrame], saved: SavedTables) -> None:
    """Move one component's table, time series and curves from `tables` to `saved`."""
    static = saved.static[list_name] = tables.pop(list_name).set_index("name")
    for name in list(tables):
        group, _, attribute = name.partition("/")
        if group == f"{list_name}_t":
            series = saved.series[list_name, attribute] = tables.pop(name)
            if series.columns.min() < 0:
                raise ValueError(f"{name} has a column that is none of the {list_name}")
            series.columns = static.index[series.columns]
        elif group == f"{list_name}_p":
            points = tables.pop(name).set_index(["breakpoint", "name", "attribute"])
            saved.piecewise[list_name, attribute] = points.iloc[:, 0]


def _frame(array: Any) -> pd.DataFrame:
    """Read pandas' format "table", in which each field of a row holds the columns of one type."""
    rows = array[()]
    columns: dict[str | int, Any] = {}
    for block in rows.dtype.names[1:]:
        if _text(array.attrs.get(f"{block}_meta", "")) == "category":
            raise ValueError(f"{array.name} has a categorical column")
        values = _typed(rows[block], _text(array.attrs[f"{block}_dtype"])).reshape(len(rows), -1)
        names = _literals(bytes(array.attrs[f"{block}_kind"]))
        columns.update(zip(names, values.T, strict=True))
    _, *order = _literals(bytes(array.parent.attrs["non_index_axes"]))
    in_order = {name: columns[name] for name in order if name in columns} | columns
    return pd.DataFrame(in_order, index=_typed(rows["index"], ""))


def _typed(values: np.ndarray[Any, Any], dtype: str) -> np.ndarray[Any, Any]:
    if values.dtype.kind == "S":
        texts = np.char.decode(values, "utf-8")
        return np.where(texts == "nan", "", texts).astype(object)  # as pandas writes a gap
    if dtype.startswith("datetime64"):
        return values.astype("datetime64[ns]" if dtype == "datetime64" else dtype)
    return values.astype(bool) if dtype == "bool" else values


def _literals(pickled: bytes) -> list[Any]:
    """List the texts and whole numbers in a pickle, by reading its opcodes and running none."""
    return [value for opcode, value, _ in pickletools.genops(pickled) if opcode.name in _LITERALS]


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
