"""Saving and reading results.

A result file is netCDF-4 with one group for each table. Its attributes give the format and its
version, the objective, and the run as JSON.
"""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.results import netcdf_tables, spreadsheet, workbook
from pypsa_srpm.results.atomic import atomic_file, atomic_folder
from pypsa_srpm.results.netcdf_arrays import Group
from pypsa_srpm.results.result import Result, States, no_periods
from pypsa_srpm.system.notices import notify

FORMAT = "pypsa_srpm result"
FORMAT_VERSION = 1


def write_netcdf(result: Result, path: str | PathLike[str]) -> None:
    """Save all of `result`, replacing `path` only once the new file is complete."""
    with atomic_file(path) as draft, _open(draft, "w") as file:
        file.setncatts(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "objective": float(result.objective),
                "run": json.dumps(dict(result.run)),
            }
        )
        for name, table in _tables(result).items():
            netcdf_tables.write_table(file.createGroup(name), table)


def read_result(path: str | PathLike[str]) -> Result:
    """Read a result that `Result.to_netcdf` saved.

    Raises:
        OSError: The file is missing or cannot be opened.
        InputError: It is not a result, is damaged, or is in a newer format.
    """
    source = Path(path).expanduser().resolve()
    source.open("rb").close()  # so that a missing file is not reported as a damaged one
    try:
        with _open(source, "r") as file:
            _check_format(file, path)
            return _read(file)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a pypsa_srpm result, or it is damaged.") from error


def write_csv(result: Result, folder: str | PathLike[str]) -> None:
    """Write each table to `<name>.csv`, and the objective and the run to `run.csv`."""
    with atomic_folder(folder) as draft:
        for name, table in {**_tables(result), "run": _run(result)}.items():
            spreadsheet.write_table(draft / f"{name}.csv", table)


def write_excel(result: Result, path: str | PathLike[str]) -> None:
    """Write each table to a sheet, and the objective and the run to the sheet `run`."""
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the name must end in .xlsx, or Excel will not open the file.")
    tables = _tables(result)
    left_out = workbook.too_large(tables)
    sheets = {name: table for name, table in tables.items() if name not in left_out}
    notes = {"left_out": ", ".join(left_out)} if left_out else {}
    with atomic_file(path) as draft:
        workbook.write_sheets(draft, {**sheets, "run": _run(result, **notes)})
    if left_out:
        notify(
            f"{path} leaves out what is too large for a sheet: {', '.join(left_out)}. "
            "to_csv and to_netcdf write every table."
        )


def _run(result: Result, **notes: str) -> pd.Series:
    facts = {"objective": result.objective, **result.run, **notes}
    return pd.Series(facts, dtype=object).rename_axis("name")


def _open(path: Path, mode: Any) -> Group:
    import netCDF4  # slow to import, and most runs never touch a file

    return netCDF4.Dataset(path, mode)


def _tables(result: Result) -> dict[str, pd.DataFrame | pd.Series]:
    states = {f"states_{name}": table for name, table in vars(result.states).items()}
    return {
        name: value
        for name, value in {**vars(result), **states}.items()
        if isinstance(value, pd.DataFrame | pd.Series)
    }


def _check_format(file: Group, path: str | PathLike[str]) -> None:
    attributes = {name: file.getncattr(name) for name in file.ncattrs()}
    if attributes.get("format") != FORMAT:
        is_network = "network_pypsa_version" in attributes
        hint = " It is a PyPSA network: open it with pypsa.Network." if is_network else ""
        raise InputError(f"{path} is not a pypsa_srpm result.{hint}")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has result format version {attributes['format_version']}, but this "
            f"pypsa_srpm reads up to version {FORMAT_VERSION}. Upgrade pypsa_srpm to read it."
        )


def _read(file: Group) -> Result:
    tables: dict[str, Any] = {
        name: netcdf_tables.read_table(group) for name, group in file.groups.items()
    }
    tables.setdefault("periods", no_periods())
    states = States(**{field.name: tables.pop(f"states_{field.name}") for field in fields(States)})
    return Result(
        **tables,
        states=states,
        objective=float(file.getncattr("objective")),
        run=json.loads(file.getncattr("run")),
    )
