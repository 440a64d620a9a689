"""Reads PyPSA's netCDF files, within the limits on size."""

from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import check_netcdf_size


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a network. Raise an InputError if the file is damaged or too large."""
    n = pypsa.Network()
    try:
        check_netcdf_size(path)
        n.import_from_netcdf(path.resolve())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # PyPSA lets through whatever its readers raise
        raise InputError(f"{path} is damaged, or is not a PyPSA network: {error}") from error
    return n
