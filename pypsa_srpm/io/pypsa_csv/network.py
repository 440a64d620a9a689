"""Reads all the tables of a CSV folder or a workbook, and makes a network of them.

PyPSA's own importer trusts its files. It skips a misnamed one, takes `P_nom` for a custom column
and bus 2.10 for bus 2.1, gives defaults to all that a semicolon hides, and matches time series to
snapshots by position. Each of those would give a plausible but wrong price.
"""

import difflib
import re
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_csv.components import ComponentReader
from pypsa_srpm.io.pypsa_csv.curves import read_curves
from pypsa_srpm.io.pypsa_csv.header import SourceTable
from pypsa_srpm.io.pypsa_csv.names import SIMILAR, Names, match_attribute
from pypsa_srpm.io.pypsa_csv.numbers import NumberParser, readings
from pypsa_srpm.io.pypsa_csv.snapshots import Snapshots, read_periods, read_snapshots
from pypsa_srpm.io.pypsa_tables import SavedTables, blank_network, to_network
from pypsa_srpm.io.size_limits import check_attribute_count
from pypsa_srpm.notices import notify

OTHER_TABLES = ("network", "snapshots", "investment_periods")
_TEXT_ATTRIBUTES = ("name", "pypsa_version")


def read_tables(path: Path, sources: list[SourceTable], json: dict[str, str]) -> pypsa.Network:
    """Make the network at `path` of its tables, and of the JSON texts of `meta` and `crs`."""
    tables: dict[str, SourceTable] = {}
    for table in sources:
        if (other := tables.setdefault(table.name.lower(), table)) is not table:
            raise InputError(f"{table.place}: {table.spell(other.name)} has the same name.")
    present = set(tables)
    saved = SavedTables(json=json)
    numbers = NumberParser()
    if "network" in tables:
        saved.attributes = _attributes(tables.pop("network"))
    snapshots = read_snapshots(tables.pop("snapshots"), numbers) if "snapshots" in tables else None
    periods = None
    if "investment_periods" in tables:
        periods = read_periods(tables.pop("investment_periods"), numbers)

    blank = blank_network()
    components = [blank.components[c] for c in ["Bus", *sorted(blank.all_components - {"Bus"})]]
    readers: list[ComponentReader] = []
    for component in components:
        if component.list_name in tables:
            reader = ComponentReader(component, numbers)
            buses = readers[0].names if readers else Names([])
            reader.read_static(tables.pop(reader.list_name), buses)
            _read_dynamic(reader, tables, snapshots, saved)
            readers.append(reader)
    for table in tables.values():
        _check_unused(table, [c.list_name for c in components], present)

    numbers.finish()
    if snapshots:
        saved.snapshots = pd.DataFrame(snapshots.columns)
    if periods:
        saved.periods = pd.DataFrame(periods[1], index=periods[0])
    for reader in readers:
        saved.static[reader.list_name] = reader.static()
        saved.series |= reader.series()
    return to_network(saved, path)


def _read_dynamic(
    reader: ComponentReader,
    tables: dict[str, SourceTable],
    snapshots: Snapshots | None,
    saved: SavedTables,
) -> None:
    """Read one component's time series and curves, and take them out of `tables`."""
    for name in [name for name in tables if name.startswith(f"{reader.list_name}-")]:
        table = tables.pop(name)
        attribute = table.name.partition("-")[2]
        if attribute.endswith("-pw"):
            saved.piecewise[reader.list_name, attribute.removesuffix("-pw")] = read_curves(table)
        else:
            attribute = match_attribute(attribute, reader.known, table.place)
            reader.read_series(table, attribute, snapshots)


def _attributes(table: SourceTable) -> dict[str, Any]:
    """Read the network's own attributes, from the one row under their header."""
    sheet = table.read(lambda row: sum(cell.lower() in _TEXT_ATTRIBUTES for cell in row))
    check_attribute_count(sheet.path, len(sheet.header))
    attributes: dict[str, Any] = {}
    for heading, cell in zip(sheet.header, next(iter(sheet.rows.values()), []), strict=False):
        if heading and cell:
            name = heading.lower()
            attributes[name] = cell if name in _TEXT_ATTRIBUTES else _value(cell)
    return attributes


def _value(cell: str) -> bool | float | str:
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    for number in readings(cell).values():
        return int(number) if cell.isdecimal() and number.is_integer() else number
    return cell


def _check_unused(table: SourceTable, list_names: list[str], present: set[str]) -> None:
    """Refuse a table that looks like part of the network, and mention any other."""
    name = table.name.lower()
    if name == "scenarios":
        raise InputError(f"{table.place}: PyPSA reads scenarios only from netCDF files.")
    for list_name in list_names:
        if name.startswith(f"{list_name}-"):
            raise InputError(f"{table.place}: there is no {table.spell(list_name)}.")
    skipped = f"{table.place}: PyPSA would skip this. Name it"
    for meant in difflib.get_close_matches(name, [*list_names, *OTHER_TABLES], 1, SIMILAR):
        if meant not in present:
            raise InputError(f"{skipped} {table.spell(meant)}.")
    if match := re.fullmatch(rf"({'|'.join(list_names)})(?:_t)?[-_.](\w+)", name):
        series = table.spell(f"{match[1]}-{match[2]}")
        raise InputError(f"{skipped} {series} if it is a time series, or else remove it.")
    notify(f"{table.place} is not part of a PyPSA network, and is not read.")
