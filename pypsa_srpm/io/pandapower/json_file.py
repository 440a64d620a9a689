"""Reads pandapower's JSON as data.

`pandapower.from_json` imports and calls what a file names, so it is never used here.
"""

import json
import re
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import notify_rows, require
from pypsa_srpm.io.pandapower.generators import Capacity
from pypsa_srpm.io.pandapower.net import (
    CONTROLLERS,
    TABLES,
    UNSUPPORTED,
    load_pandapower,
    numbers,
)
from pypsa_srpm.io.pandapower.network import from_pandapower
from pypsa_srpm.io.size_limits import check_row_count, read_grid_file

_READ = [*TABLES, *UNSUPPORTED, "poly_cost", "pwl_cost"]
_READ += ["trafo_characteristic_table", "shunt_characteristic_table"]
_SETTINGS = ["name", "version", "format_version", "sn_mva", "sn_kva", "f_hz"]
_DATA_PACKAGES = {"pandapower", "pandas", "numpy"}
_CONTAINERS = ("tuple", "set", "frozenset", "complex")
_PLAIN_DTYPE = re.compile(r"(u?int|U?Int|[Ff]loat)(8|16|32|64)|bool|boolean")


def read_pandapower_json(
    path: str | PathLike[str], ext_grid_capacity: Capacity = None
) -> pypsa.Network:
    """Read a file of `pandapower.to_json`, and convert it as `from_pandapower` does.

    Raises `InputError` if the file is damaged or too large, or names anything but data.
    """
    pandapower = load_pandapower()
    path = Path(path)
    try:
        return from_pandapower(_read_net(pandapower, read_grid_file(path)), ext_grid_capacity)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_net(pandapower: Any, content: bytes) -> Any:
    try:
        document = _parse(content)
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise InputError("it is not a grid saved by pandapower.to_json, version 2 or later")
        fields = document["_object"]
        if missing := [name for name in ("version", "bus", "line", "load") if name not in fields]:
            raise InputError(f"it has no {missing[0]}")
        net = pandapower.create_empty_network()
        net.update({name: _read_setting(fields[name]) for name in _SETTINGS if name in fields})
        net.update({name: _read_table(name, fields[name]) for name in _READ if name in fields})
        for name in ("trafo", "trafo3w"):
            fixed = numbers(net[name], "tap_dependent_impedance") != 1
            require(fixed, name, "its impedance is a stored object; use from_pandapower")
        if "controller" in fields:
            running = numbers(_read_table("controller", fields["controller"]), "in_service") == 1
            notify_rows(running, "controller", CONTROLLERS)
        pandapower.convert_format(net)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"it cannot be read as a pandapower grid ({error})") from error
    return net


def _parse(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_check_object)


def _check_object(item: dict[str, Any]) -> Any:
    """Refuse foreign classes, at any depth: objects nest as JSON inside JSON strings."""
    if "_module" not in item:
        return item
    module, name = str(item["_module"]), item.get("_class")
    inner = item.get("_object")
    container = module == "builtins" and name in _CONTAINERS
    if not container and (module.split(".")[0] not in _DATA_PACKAGES or name == "function"):
        raise InputError(f"it names {module}.{name}, which is not plain pandapower data")
    if isinstance(inner, str) and inner.lstrip().startswith("{"):
        item["_object"] = _parse(inner)
    return item


def _read_setting(value: Any) -> Any:
    """Unwrap a NumPy number, which is saved as an object."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        return float(value["_object"])
    return value


def _read_table(name: str, saved: dict[str, Any]) -> pd.DataFrame:
    body = saved["_object"]
    if saved["_class"] != "DataFrame" or not isinstance(body, dict):
        raise InputError(f"{name} is not a table")
    if saved.get("orient") == "columns":
        check_row_count(name, max(map(len, body.values()), default=0))
        table = pd.DataFrame(body, dtype=object)
    else:
        check_row_count(name, len(body["index"]))
        if [len(row) for row in body["data"]] != [len(body["columns"])] * len(body["index"]):
            raise InputError(f"the rows of {name} do not fit its columns and index")
        table = pd.DataFrame(body["data"], body["index"], body["columns"], dtype=object)
    table.index = table.index.astype("int64")
    for column, dtype in saved.get("dtype", {}).items():
        if column in table and _PLAIN_DTYPE.fullmatch(dtype):
            table[column] = _cast(table[column], dtype)
    return table


def _cast(values: pd.Series, dtype: str) -> pd.Series:
    """Cast a column, unless that would change a value. The net's checks then refuse it."""
    if dtype.startswith("float"):
        return values.astype(float)
    try:
        typed = values.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return values
    given = values.notna()
    same = typed.notna().equals(given) and (typed[given] == values[given]).all()
    return typed if same else values
