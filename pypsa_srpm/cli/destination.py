"""Where `--out` and `--report` write: checked before the long run, written after it."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from uuid import uuid4

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra
from pypsa_srpm.results.files.atomic import check_not_open
from pypsa_srpm.results.result import Result

logger = logging.getLogger(__name__)

# A folder with such a name is never what the user meant.
OTHER_FORMATS = {".csv", ".h5", ".html", ".json", ".parquet", ".txt", ".xls"}
OTHER_FORMATS |= {".m", ".mat", ".ods", ".p", ".pkl", ".xlsm"}
FILE_FORMATS = {".nc": "a netCDF file", ".xlsx": "a workbook"}
# Results and networks both have a buses.csv and a loads.csv. Only networks have these.
NETWORK_FILES = ("network.csv", "snapshots.csv", "generators.csv", "lines.csv")


def check_destination(out: str, sources: Sequence[Path], tables: Sequence[Path] = ()) -> Path:
    """Return `out` as a path that can be written without harm to `sources` or `tables`.

    Creates nothing. Raises `InputError` if the path will not do.
    """
    if not out.strip():
        raise InputError("--out is empty: give a .nc file, an .xlsx file or a folder.")
    path = Path(out).expanduser()
    if path.suffix.lower() in OTHER_FORMATS and not path.is_dir():
        raise InputError(
            f"--out {path}: give a .nc file, an .xlsx file, or a folder for CSV files."
        )
    if path.exists():
        _check_spares_tables(path, tables)
        _check_replaceable(path, sources)
    if path.suffix.lower() == ".xlsx":
        import_extra("openpyxl", f"--out {path}")
    _check_writable("--out", path)
    return path


def check_report(report: str, sources: Sequence[Path], tables: Sequence[Path]) -> Path:
    """Return `report` as a path that can be written, or raise `InputError`."""
    return check_file("--report", report, [".html", ".htm"], [*sources, *tables])


def check_file(option: str, name: str, suffixes: Sequence[str], inputs: Sequence[Path]) -> Path:
    """Return an option's file as a path that can be written, or raise `InputError`."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in suffixes or path.is_dir():
        endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"{option} {name}: give a file whose name ends in {endings}.")
    if path.exists() and any(path.samefile(read) for read in inputs if read.exists()):
        raise InputError(f"{option} {path} would overwrite an input. Choose another path.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{option} {path} is read-only.")
    if path.suffix.lower() == ".xlsx":
        import_extra("openpyxl", f"{option} {path}")
    _check_writable(option, path)
    return path


def save_report(result: Result, path: Path, title: str) -> None:
    """Write the report to a path from `check_report`."""
    result.to_html(path, title)
    logger.info("The report is in %s.", path)


def _check_writable(option: str, path: Path) -> None:
    parents = path.absolute().parents
    folder = path if path.is_dir() else next(parent for parent in parents if parent.exists())
    check_not_open(path)
    # Only an attempt finds out: permission bits say nothing of read-only file systems. It is not
    # left to tempfile, which on Windows takes a refusal for a name in use, and tries on and on.
    probe = folder / f".srpm-{uuid4().hex[:12]}"
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"{option} {path}: cannot write in {folder}: {error.strerror}.") from error


def save(result: Result, path: Path) -> None:
    """Write `result` to a path from `check_destination`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".nc":
        result.to_netcdf(path)
    elif path.suffix.lower() == ".xlsx":
        result.to_excel(path)
    else:
        result.to_csv(path)
    logger.info("The result is in %s.", path)


def _check_spares_tables(path: Path, tables: Sequence[Path]) -> None:
    # A result's CSV files have names, such as loads.csv, that a user's table may have too.
    at_risk = list(path.glob("*.[cC][sS][vV]")) if path.is_dir() else [path]
    for table in tables:
        if any(file.exists() and file.samefile(table) for file in at_risk):
            raise InputError(
                f"--out {path} could overwrite the table {table}. Choose another path."
            )


def _check_replaceable(path: Path, sources: Sequence[Path]) -> None:
    if any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"--out {path} would overwrite the input. Choose another path.")
    file_format = FILE_FORMATS.get(path.suffix.lower())
    if file_format and path.is_dir():
        raise InputError(f"--out {path} is a folder, but its name asks for {file_format}.")
    if not file_format and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a folder, or a .nc or .xlsx file.")
    if any((path / name).exists() for name in NETWORK_FILES):
        raise InputError(
            f"--out {path} holds a PyPSA network, whose buses.csv and loads.csv the result would "
            "overwrite. Choose another folder."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"--out {path} is read-only.")
