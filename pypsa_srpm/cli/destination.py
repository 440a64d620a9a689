"""Where `--out` writes: checked before the long run, written after it."""

import logging
import os
import tempfile
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.results.result import Result

logger = logging.getLogger(__name__)

# A folder with such a name is never what the user meant.
OTHER_FORMATS = {".csv", ".h5", ".html", ".json", ".parquet", ".txt", ".xls", ".xlsx"}
# Results and networks both have a buses.csv and a loads.csv. Only networks have these.
NETWORK_FILES = ("network.csv", "snapshots.csv", "generators.csv", "lines.csv")


def check_destination(out: str, source: Path | None) -> Path:
    """Return `out` as a path that can be written without harm to the network at `source`.

    Creates nothing. Raises `InputError` if the path will not do.
    """
    if not out.strip():
        raise InputError("--out is empty: give a .nc file or a folder.")
    path = Path(out).expanduser()
    if path.suffix.lower() in OTHER_FORMATS and not path.is_dir():
        raise InputError(f"--out {path}: give a .nc file, or a folder for the CSV files.")
    if path.exists():
        _check_replaceable(path, source)

    parents = path.absolute().parents
    folder = path if path.is_dir() else next(parent for parent in parents if parent.exists())
    try:
        # Only an attempt finds out: permission bits say nothing of read-only file systems.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {path}: cannot write in {folder}: {error.strerror}.") from error
    return path


def save(result: Result, path: Path) -> None:
    """Write `result` to a path from `check_destination`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if _is_netcdf(path):
        result.to_netcdf(path)
    else:
        result.to_csv(path)
    logger.info("The result is in %s.", path)


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


def _check_replaceable(path: Path, source: Path | None) -> None:
    if source is not None and source.exists() and path.samefile(source):
        raise InputError(f"--out {path} would overwrite the input. Choose another path.")
    if _is_netcdf(path) and path.is_dir():
        raise InputError(f"--out {path} is a folder, but its name asks for a netCDF file.")
    if not _is_netcdf(path) and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a folder, or a name that ends in .nc.")
    if any((path / name).exists() for name in NETWORK_FILES):
        raise InputError(
            f"--out {path} holds a PyPSA network, whose buses.csv and loads.csv the result would "
            "overwrite. Choose another folder."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"--out {path} is read-only.")
