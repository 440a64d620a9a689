"""xlsx workbooks in which names stay text and numbers stay numbers."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
# Not Excel's limit: a sheet of this size already takes about a minute to write.
MAX_CELLS = 10_000_000
FIRST_YEAR = 1901  # Excel has no dates before 1900, and miscounts that year's
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def too_large(tables: Mapping[str, pd.DataFrame | pd.Series]) -> list[str]:
    """The names of the tables that do not fit on a sheet."""
    return [name for name, table in tables.items() if not _fits(_frame(table))]


def write_sheets(path: Path, tables: Mapping[str, pd.DataFrame | pd.Series]) -> None:
    """Write each table to a sheet of its name, with every label in full and no merged cells."""
    openpyxl = import_extra("openpyxl", "Writing xlsx")
    book = openpyxl.Workbook(write_only=True)
    try:
        for name, table in tables.items():
            frame = _frame(table)
            sheet = book.create_sheet(name)
            corner = openpyxl.utils.get_column_letter(frame.index.nlevels + 1)
            sheet.freeze_panes = f"{corner}{frame.columns.nlevels + 1}"
            for row in _rows(frame):
                sheet.append([_cell(sheet, value, openpyxl.cell.WriteOnlyCell) for value in row])
    finally:
        # Saving is the only way to have openpyxl close and delete its temporary files.
        book.save(path)


def _frame(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table


def _fits(frame: pd.DataFrame) -> bool:
    rows: int = len(frame) + frame.columns.nlevels
    columns: int = len(frame.columns) + frame.index.nlevels
    return rows <= MAX_ROWS and columns <= MAX_COLUMNS and rows * columns <= MAX_CELLS


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    for level in range(frame.columns.nlevels):
        is_last = level == frame.columns.nlevels - 1
        corner = frame.index.names if is_last else [None] * frame.index.nlevels
        yield [*corner, *frame.columns.get_level_values(level)]
    for label, *values in frame.itertuples(name=None):
        yield [*(label if isinstance(frame.index, pd.MultiIndex) else [label]), *values]


def _cell(sheet: Any, value: Any, new_cell: Any) -> Any:
    """The value itself if Excel holds it exactly, and otherwise a cell of text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, int) and abs(value) < 10**15:  # Excel would round a longer seed
        return value
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime) and value.tzinfo is None and value.year >= FIRST_YEAR:
        return value
    text = str(value)
    if len(text) > MAX_CHARACTERS or _NOT_IN_XML.search(text):
        raise InputError(
            f"A workbook cannot hold the name {text[:50]!r}: it is too long, or has a control "
            "character. Rename it, or use to_netcdf."
        )
    cell = new_cell(sheet, text)
    cell.data_type = "s"  # openpyxl would take "=A1" for a formula and "#N/A" for an error
    cell.number_format = "@"  # and so would Excel, once the cell is edited
    return cell
