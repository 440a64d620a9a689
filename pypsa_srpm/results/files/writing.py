"""Saves a result as netCDF, as CSV files or as an xlsx workbook.

A result file is netCDF-4 with one group for each table. Its attributes give the format and its
version, the objective, and the run as JSON.
"""

import json
from os import PathLike
from pathlib import Path

import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.results.accreditation.classes import class_credits
from pypsa_srpm.results.files import csv_tables, netcdf_tables, xlsx_tables
from pypsa_srpm.results.files.atomic import atomic_file, atomic_folder
from pypsa_srpm.results.files.netcdf_arrays import open_netcdf
from pypsa_srpm.results.tables import ResultTables, state_tables

FORMAT = "pypsa_srpm result"
# Raise it with each new table, which an older reader would take for damage.
# Version 2 added settlement_errors, zones, scenarios, events, standards, accreditation_* and
# states_availability.
FORMAT_VERSION = 2


def write_netcdf(result: ResultTables, path: str | PathLike[str]) -> None:
    """Save all of `result`, replacing `path` only once the new file is complete."""
    with atomic_file(path) as draft, open_netcdf(draft, "w") as file:
        file.setncatts(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "objective": float(result.objective),
                "run": json.dumps(dict(result.run)),
            }
        )
        kept = {f"accreditation_{name}": t for name, t in vars(result.accreditation).items()}
        for name, table in {**_named_tables(result), **kept}.items():
            netcdf_tables.write_table(file.createGroup(name), table)


def write_csv(result: ResultTables, folder: str | PathLike[str]) -> None:
    """Write each table to `<name>.csv`, and the objective and the run to `run.csv`."""
    with atomic_folder(folder) as draft:
        for name, table in {**_tables_to_read(result), "run": _run_table(result)}.items():
            csv_tables.write_table(draft / f"{name}.csv", table)


def write_excel(result: ResultTables, path: str | PathLike[str]) -> None:
    """Write each table to a sheet, and the objective and the run to the sheet `run`."""
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the name must end in .xlsx, or Excel will not open the file.")
    tables = _tables_to_read(result)
    left_out = xlsx_tables.too_large(tables)
    sheets = {name: table for name, table in tables.items() if name not in left_out}
    notes = {"left_out": ", ".join(left_out)} if left_out else {}
    with atomic_file(path) as draft:
        xlsx_tables.write_sheets(draft, {**sheets, "run": _run_table(result, **notes)})
    if left_out:
        notify(
            f"{path} leaves out what is too large for a sheet: {', '.join(left_out)}. "
            "to_csv and to_netcdf write every table."
        )


def _run_table(result: ResultTables, **notes: str) -> pd.Series:
    facts = {"objective": result.objective, **result.run, **notes}
    return pd.Series(facts, dtype=object).rename_axis("name")


def _tables_to_read(result: ResultTables) -> dict[str, pd.DataFrame | pd.Series]:
    """The tables for people: with the credits by carrier, in place of what those are made from."""
    tables = _named_tables(result)
    if not result.accreditation.parts.empty:
        tables["credits"] = class_credits(result, "carrier")
    return tables


def _named_tables(result: ResultTables) -> dict[str, pd.DataFrame | pd.Series]:
    """Every table by its name in a file. Those of `states` get the prefix `states_`."""
    states = {f"states_{name}": table for name, table in state_tables(result.states).items()}
    return {
        name: value
        for name, value in {**vars(result), **states}.items()
        if isinstance(value, pd.DataFrame | pd.Series)
    }
