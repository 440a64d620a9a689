"""Reads a saved result."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.results.files import netcdf_tables
from pypsa_srpm.results.files.netcdf_arrays import Group, open_netcdf
from pypsa_srpm.results.files.writing import FORMAT, FORMAT_VERSION
from pypsa_srpm.results.tables import Accreditation, ResultTables, States


def read_netcdf(path: str | PathLike[str]) -> ResultTables:
    """Read what `write_netcdf` saved. Raises InputError if the file is anything else."""
    source = Path(path).expanduser().resolve()
    source.open("rb").close()  # so that a missing file is not reported as a damaged one
    try:
        with open_netcdf(source, "r") as file:
            _check_format(file, path)
            return _read_tables(file)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a pypsa_srpm result, or it is damaged.") from error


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


def _read_tables(file: Group) -> ResultTables:
    tables: dict[str, Any] = {
        name: netcdf_tables.read_table(group) for name, group in file.groups.items()
    }
    for field, holder in {"states": States, "accreditation": Accreditation}.items():
        names = [name for name in tables if name.startswith(f"{field}_")]
        tables[field] = holder(**{name.partition("_")[2]: tables.pop(name) for name in names})
    return ResultTables(
        **tables,
        objective=float(file.getncattr("objective")),
        run=json.loads(file.getncattr("run")),
    )
