"""Reads a workbook's sheets as the text that their cells stand for."""

import io
import re
import shutil
import warnings
import zipfile
from datetime import timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.csv_text import plain
from pypsa_srpm.io.tables import limits
from pypsa_srpm.io.tables.headings import QUANTITIES, quantity_of
from pypsa_srpm.io.tables.numbers import Stored
from pypsa_srpm.io.tables.sheet import MAX_TITLE_ROWS, NO_HEADER, Grid, Sheet, find_sheet

UNCALCULATED = "=(a formula that was never calculated)"
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")
_LITERAL = re.compile(r'"[^"]*"|\\.|_.')


def xlsx_sheets(path: Path, data: bytes, notices: list[str]) -> list[Sheet]:
    """Every visible sheet that holds a table. The others are named in `notices`."""
    try:
        import defusedxml  # noqa: F401  # with it, openpyxl refuses XML that expands without end
        import openpyxl  # noqa: F401
    except ImportError as error:
        raise ImportError("Reading xlsx needs an extra: pip install 'pypsa-srpm[xlsx]'") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            grids = _grids(path, _unpacked(path, data), notices)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything in openpyxl
        raise InputError(f"{path} is not an xlsx workbook, or it is damaged.") from error

    sheets = []
    for title, grid in grids.items():
        place = f"{path}, sheet {title!r}"
        top = islice(grid.values(), MAX_TITLE_ROWS)
        if sheet := find_sheet(place, grid):
            sheets.append(sheet)
        elif any(quantity_of(cell) in QUANTITIES for row in top for cell in row[1:] if cell):
            raise InputError(f"{place}: {NO_HEADER} Hide the sheet to leave it out.")
        elif grid:
            notices.append(f"sheet {title!r} has no column 'name' or 'carrier', and is not read.")
    return sheets


def _unpacked(path: Path, data: bytes) -> io.BytesIO:
    """An uncompressed copy, made in small steps so that no part outgrows its stated size."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(copy, "w") as unpacked:
        size = sum(part.file_size for part in packed.infolist())
        limits.require_at_most(path, size, limits.MAX_UNPACKED_BYTES, "bytes once unpacked")
        for part in packed.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("Workbooks use no other compression.")
            with packed.open(part) as source, unpacked.open(part.filename, "w") as target:
                shutil.copyfileobj(source, target)
    return copy


def _grids(path: Path, archive: io.BytesIO, notices: list[str]) -> dict[str, Grid]:
    from openpyxl import load_workbook

    # openpyxl gives either a formula or its value, and a missing value looks like an empty cell.
    values, formulas = (
        load_workbook(archive, read_only=True, data_only=data_only, keep_links=False)
        for data_only in (True, False)
    )
    grids, cells, rows = {}, 0, 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            notices.append(f"sheet {sheet.title!r} is hidden, and is not read.")
            continue
        with sheet._get_source() as source:  # the read-only mode does not report merged cells
            xml = source.read()
        limits.require_at_most(path, rows + xml.count(b"</v></c></row>"), limits.MAX_ROWS, "rows")
        limits.require_at_most(path, cells + xml.count(b"<c"), limits.MAX_CELLS, "cells")
        written = formulas[sheet.title]
        sheet.reset_dimensions()  # some programs state too small a size
        written.reset_dimensions()
        grid: Grid = {}
        for number, (row, raw) in enumerate(zip(sheet.rows, written.values, strict=True), start=1):
            cells += len(row) or 1
            limits.require_at_most(path, cells, limits.MAX_CELLS, "cells")
            if any(texts := list(map(_text, row, raw))):
                grid[number] = texts
                limits.require_at_most(path, rows + len(grid), limits.MAX_ROWS, "rows")
        rows += len(grid)
        _fill_merged(path, grid, xml)
        grids[sheet.title] = grid
    return grids


def _fill_merged(path: Path, grid: Grid, xml: bytes) -> None:
    """A cell that is merged down several rows holds for each of them."""
    from openpyxl.utils import column_index_from_string

    work = 0
    for letters, first, last in _MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        below = range(int(first) + 1, int(last) + 1)
        work += len(below) * (column + 1)
        limits.require_at_most(path, work, limits.MAX_CELLS, "cells")
        top = grid.get(int(first), [])[column : column + 1]
        for number in below:
            if top and (row := grid.get(number)):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = top[0]


def _text(cell: Any, written: Any) -> str:
    value = cell.value
    if value is None:
        return UNCALCULATED if written is not None and cell.data_type == "n" else ""
    if isinstance(value, timedelta):
        return Stored(f"{value / timedelta(hours=1)!r} h")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain(str(value)).strip()
    number = Decimal(repr(value))
    if "%" in _LITERAL.sub("", cell.number_format):  # shown a hundred times larger than it is
        return Stored(f"{number.scaleb(2):f}%")
    text = Stored(f"{number.normalize():f}" + "%" * ("%" in cell.number_format))
    literals = _LITERAL.findall(cell.number_format.split(";")[0])
    shown = "".join(part.strip('"\\') for part in literals if part[0] != "_").strip()
    if any(letter.isalpha() for letter in shown):
        text.unit = shown
    return text
