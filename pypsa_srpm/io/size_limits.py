"""Limits on the size of a network's files, checked before they are read into memory."""

import math
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import netCDF4

from pypsa_srpm.errors import InputError

# 8 GB as numbers: 100,000 hourly series of a year. A compressed file can be far smaller.
MAX_NETCDF_VALUES = 1_000_000_000
# Each label becomes a Python object, and each component a row of some fifty columns.
MAX_NETCDF_DIMENSION = 10_000_000
# Cells are checked as text, one file at a time, which takes several times the file's size.
MAX_CSV_FILE_BYTES = 2_000_000_000
MAX_CSV_FILE_CELLS = 150_000_000
MAX_CSV_FILE_ROWS = MAX_NETCDF_DIMENSION
MAX_CSV_FOLDER_BYTES = 8_000_000_000
MAX_TABLES = 1_000  # the files of a folder, or the sheets of a workbook
MAX_ATTRIBUTES = 1_000  # the columns of a table of components
MAX_PORTS = 50  # PyPSA's import slows down with each bus that a link can have
# openpyxl takes minutes for so much.
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_WORKBOOK_CELLS = 20_000_000
# For MATPOWER and pandapower. The largest public case, of 82,000 buses, takes a tenth of either.
MAX_GRID_FILE_BYTES = 200_000_000
MAX_GRID_TABLE_ROWS = 1_000_000
# For a whole MATPOWER case: its lines, rows or arrays, and the numbers that it holds or computes.
MAX_CASE_STEPS = 4_000_000
MAX_CASE_VALUES = 50_000_000
CHUNK_BYTES = 2**24
USE_NETCDF = "Save the network as netCDF, which takes less memory to read."
USE_LESS = "Use fewer snapshots, scenarios or components."


def check_netcdf_size(path: Path) -> None:
    """Raise an InputError if the file declares too much data. Reads only its header."""
    with netCDF4.Dataset(path.resolve()) as dataset:
        lengths = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
        values = sum(_size_in_numbers(variable) for variable in dataset.variables.values())
    for name, length in lengths.items():
        _require(path, length, MAX_NETCDF_DIMENSION, f"entries along {name!r}", USE_LESS)
    _require(path, values, MAX_NETCDF_VALUES, "values", USE_LESS)


def check_hdf5_size(path: Path, arrays: dict[str, Any]) -> None:
    """Raise an InputError if h5py's datasets declare more than a netCDF file may."""
    for name, array in arrays.items():
        _require(path, array.size, MAX_NETCDF_DIMENSION, f"rows in {name!r}", USE_LESS)
    size = sum(array.size * array.dtype.itemsize for array in arrays.values())
    _require(path, size // 8, MAX_NETCDF_VALUES, "values", USE_LESS)


def check_filled_size(path: Path, values: int) -> None:
    """Raise an InputError if PyPSA would fill in too many values that the file leaves out."""
    advice = "Leave out the results of an earlier solve."
    _require(path, values, MAX_NETCDF_VALUES, "values once PyPSA has filled its tables", advice)


def check_table_count(path: Path, tables: int) -> None:
    """Raise an InputError if a folder or a workbook has too many tables."""
    _require(path, tables, MAX_TABLES, "tables", "Keep only those of the network in it.")


def check_attribute_count(path: Path, columns: int) -> None:
    """Raise an InputError if a table of components has too many columns."""
    _require(path, columns, MAX_ATTRIBUTES, "columns in one table", "Leave out custom columns.")


def check_port_count(path: Path, columns: Iterable[str]) -> None:
    """Raise an InputError if a table has too many of the columns bus0, bus1 and so on."""
    ports = sum(column.startswith("bus") and column[3:].isdigit() for column in map(str, columns))
    _require(path, ports, MAX_PORTS, "columns of buses in one table", "Use more links.")


def check_compression(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse methods whose output Python does not hold to the size that a file declares."""
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is not compressed with Deflate, the usual way. Unpack it.")


def check_workbook_size(path: Path, *, unpacked: int = 0, cells: int = 0) -> None:
    """Raise an InputError if the workbook of a network has too many bytes or cells."""
    _require(path, unpacked, MAX_WORKBOOK_BYTES, "bytes once unpacked", USE_NETCDF)
    _require(path, cells, MAX_WORKBOOK_CELLS, "cells", USE_NETCDF)


def check_csv_size(folder: Path, files: Iterable[Path]) -> None:
    """Raise an InputError if the files are too large, one by one or together."""
    sizes = {path: path.stat().st_size for path in files if path.is_file()}
    check_csv_files(folder, sizes, lambda path: path.open("rb"))


def check_csv_files(
    folder: Path, sizes: dict[Path, int], open_file: Callable[[Path], IO[bytes]]
) -> None:
    """Do the same for files of these sizes, which may lie in an archive."""
    check_table_count(folder, len(sizes))
    _require(folder, sum(sizes.values()), MAX_CSV_FOLDER_BYTES, "bytes of CSV files", USE_NETCDF)
    for path, size in sizes.items():
        _require(path, size, MAX_CSV_FILE_BYTES, "bytes", USE_NETCDF)
    for path, size in sizes.items():
        if size > MAX_CSV_FILE_ROWS:
            with open_file(path) as file:
                rows, cells = _count_rows_and_cells(file)
            _require(path, rows, MAX_CSV_FILE_ROWS, "rows", USE_NETCDF)
            _require(path, cells, MAX_CSV_FILE_CELLS, "cells", USE_NETCDF)


def read_grid_file(path: Path) -> bytes:
    """Read a MATPOWER or pandapower file, unless it is too large."""
    try:
        size = path.stat().st_size
        if size > MAX_GRID_FILE_BYTES:
            raise InputError(f"it has {size:,} bytes, and the limit is {MAX_GRID_FILE_BYTES:,}")
        with path.open("rb") as file:
            return file.read(MAX_GRID_FILE_BYTES)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from error


def check_row_count(table: str, rows: int) -> None:
    """Raise an InputError if a table of a MATPOWER or pandapower grid has too many rows."""
    if rows > MAX_GRID_TABLE_ROWS:
        raise InputError(f"{table} has {rows:,} rows, and the limit is {MAX_GRID_TABLE_ROWS:,}")


def _size_in_numbers(variable: Any) -> int:
    """Count a variable's values. A text takes the memory of about eight numbers."""
    return int(math.prod(variable.shape)) * (8 if variable.dtype is str else 1)


def _count_rows_and_cells(file: IO[bytes]) -> tuple[int, int]:
    counts = dict.fromkeys([b"\n", b"\r", b",", b";", b"\t"], 0)
    while chunk := file.read(CHUNK_BYTES):
        counts = {mark: count + chunk.count(mark) for mark, count in counts.items()}
    rows = max(counts.pop(b"\n"), counts.pop(b"\r"))
    return rows, rows + max(counts.values())


def _require(path: Path, size: int, limit: int, unit: str, advice: str) -> None:
    if size > limit:
        raise InputError(f"{path} holds {size:,} {unit}, and the limit is {limit:,}. {advice}")
