"""Limits on the size of a network's files, checked before they are read into memory."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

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
# For MATPOWER and pandapower. The largest public case, of 82,000 buses, takes a tenth of either.
MAX_GRID_FILE_BYTES = 200_000_000
MAX_GRID_TABLE_ROWS = 1_000_000
CHUNK_BYTES = 2**24


def check_netcdf_size(path: Path) -> None:
    """Raise an InputError if the file declares too much data. Reads only its header."""
    with netCDF4.Dataset(path.resolve()) as dataset:
        lengths = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
        values = sum(_size_in_numbers(variable) for variable in dataset.variables.values())
    advice = "Use fewer snapshots, scenarios or components."
    for name, length in lengths.items():
        _require(path, length, MAX_NETCDF_DIMENSION, f"entries along {name!r}", advice)
    _require(path, values, MAX_NETCDF_VALUES, "values", advice)


def check_csv_size(folder: Path, files: Iterable[Path]) -> None:
    """Raise an InputError if the files are too large, one by one or together."""
    sizes = {path: path.stat().st_size for path in files if path.is_file()}
    advice = "Save the network as netCDF, which takes less memory to read."
    _require(folder, sum(sizes.values()), MAX_CSV_FOLDER_BYTES, "bytes of CSV files", advice)
    for path, size in sizes.items():
        _require(path, size, MAX_CSV_FILE_BYTES, "bytes", advice)
    for path, size in sizes.items():
        if size > MAX_CSV_FILE_ROWS:
            rows, cells = _count_rows_and_cells(path)
            _require(path, rows, MAX_CSV_FILE_ROWS, "rows", advice)
            _require(path, cells, MAX_CSV_FILE_CELLS, "cells", advice)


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


def _count_rows_and_cells(path: Path) -> tuple[int, int]:
    counts = dict.fromkeys([b"\n", b"\r", b",", b";", b"\t"], 0)
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            counts = {mark: count + chunk.count(mark) for mark, count in counts.items()}
    rows = max(counts.pop(b"\n"), counts.pop(b"\r"))
    return rows, rows + max(counts.values())


def _require(path: Path, size: int, limit: int, unit: str, advice: str) -> None:
    if size > limit:
        raise InputError(f"{path} holds {size:,} {unit}, and the limit is {limit:,}. {advice}")
