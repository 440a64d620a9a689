"""Reads PyPSA's netCDF files, within the limits on size."""

from collections.abc import Callable
from pathlib import Path

import netCDF4
import pypsa
import xarray as xr

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_versions import keep_meaning
from pypsa_srpm.io.size_limits import check_netcdf_size


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a network. Raise an InputError if the file is damaged or too large."""

    def checked() -> Path:
        check_netcdf_size(path)
        return path.resolve()

    return import_dataset(checked, path)


def import_dataset(source: Callable[[], Path | xr.Dataset], path: Path) -> pypsa.Network:
    """Have PyPSA import the file or dataset that `source` gives. Messages name `path`."""
    n = pypsa.Network()
    try:
        data = source()
        n.import_from_netcdf(data)
        keep_meaning(n, path, *_version_and_variables(data))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # PyPSA lets through whatever its readers raise
        raise InputError(f"{path} is damaged, or is not a PyPSA network: {error}") from error
    return n


def _version_and_variables(data: Path | xr.Dataset) -> tuple[str, set[str]]:
    """Which PyPSA saved the data, and which variables it saved. A network remembers neither."""
    if not isinstance(data, Path):
        return str(data.attrs.get("network_pypsa_version", "")), set(data.variables)
    with netCDF4.Dataset(data) as file:
        return str(getattr(file, "network_pypsa_version", "")), set(file.variables)
