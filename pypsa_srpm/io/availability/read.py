"""The entry to reading histories: tells the forms of `availability=` apart."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.availability.collect import collect
from pypsa_srpm.io.availability.datasets import from_xarray
from pypsa_srpm.io.availability.frames import from_pandas
from pypsa_srpm.io.availability.labels import Labels
from pypsa_srpm.io.availability.netcdf import open_netcdf
from pypsa_srpm.io.availability.sheets import read_csv, read_xlsx
from pypsa_srpm.system.availability import Availability

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZIP_MARK = b"PK\x03\x04"


def read_availability(n: pypsa.Network, given: Any) -> Availability:
    """Read a pandas or xarray object, or a CSV, xlsx or netCDF file, and check it against `n`.

    Raises InputError, which names the first label or value that is wrong.
    """
    if isinstance(given, str | PathLike):
        return _read_file(n, Path(given).expanduser())
    labels = Labels(n, "availability")
    if isinstance(given, pd.DataFrame | pd.Series):
        return collect(labels, from_pandas(labels, given))
    if isinstance(given, xr.Dataset | xr.DataArray):
        return collect(labels, from_xarray(labels, given))
    raise InputError(
        "availability must be a DataFrame as n.srpm.draw returns it, an xarray Dataset or "
        f"DataArray, or the path of a CSV, xlsx or netCDF file, and not {type(given).__name__}."
    )


def _read_file(n: pypsa.Network, path: Path) -> Availability:
    labels = Labels(n, str(path))
    with path.open("rb") as file:
        mark = file.read(4)
    if mark in _NETCDF_MARKS:
        with open_netcdf(path) as dataset:
            return collect(labels, from_xarray(labels, dataset))
    table = read_xlsx(labels, path) if mark == _ZIP_MARK else read_csv(labels, path)
    return collect(labels, from_pandas(labels, table))
