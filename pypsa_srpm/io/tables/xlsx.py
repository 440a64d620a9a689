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
from pypsa_srpm.extras import import_extra
from pypsa_srpm.io.decoding import normalise
from pypsa_srpm.io.sheet import Cells, Sheet
from pypsa_srpm.io.tables.header import MAX_TITLE_ROWS, NO_HEADER, find_sheet
from pypsa_srpm.io.tables.headings import DISPENSABLE, OF_SPELLS, QUANTITIES, quantity_of
from pypsa_srpm.io.tables.limits import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, require_at_most
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.renaming import Renaming
from pypsa_srpm.io.tables.values import StoredNumber

UNCALCULATED = "=(a formula that was never calculated)"
_NEVER_LEFT_OUT = QUANTITIES.keys() - DISPENSABLE - OF_SPELLS
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")
_LITERAL = re.compile(r'"[^"]*"|\\.|_.')  # text in a number format, as in 0 "days"


def read_workbook(path: Path, data: bytes, renaming: Renaming, notices: Notices) -> list[Sheet]:
    """Read each visible sheet that has a header. Name the other sheets in `notices`."""
    # With defusedxml, openpyxl refuses XML that expands without end.
    import_extra("defusedxml", "Reading xlsx")
    import_extra("openpyxl", "Reading xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            worksheets = _read_cells(path, _unpack(path, data), notices)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything in openpyxl
        raise InputError(f"{path} is not an xlsx workbook, or it is damaged.") from error

    sheets = []
    for name, cells in worksheets.items():
        top = islice(cells.values(), MAX_TITLE_ROWS)
        if sheet := find_sheet(path, cells, renaming, name=name):
            sheets.append(sheet)
        elif any(quantity_of(cell) in _NEVER_LEFT_OUT for row in top for cell in row[1:] if cell):
            raise InputError(f"{path}, sheet {name!r}: {NO_HEADER} Hide the sheet to leave it out.")
        elif cells:
            notices.add(f"sheet {name!r} has no column 'name' or 'carrier', and is not read")
    return sheets


def _unpack(path: Path, data: bytes) -> io.BytesIO:
    """Copy the archive uncompressed, in small steps, so that no part outgrows its stated size."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(copy, "w") as unpacked:
        size = sum(part.file_size for part in packed.infolist())
        require_at_most(path, size, MAX_UNPACKED_BYTES, "bytes once unpacked")
        for part in packed.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("Workbooks use no other compression.")
            with packed.open(part) as source, unpacked.open(part.filename, "w") as target:
                shutil.copyfileobj(source, target)
    return copy


def _read_cells(path: Path, archive: io.BytesIO, notices: Notices) -> dict[str, Cells]:
    """Read the cells of each visible sheet, by its name."""
    from openpyxl import load_workbook

    # openpyxl gives either a formula or its value, and a missing value looks like an empty cell.
    values = load_workbook(archive, read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(archive, read_only=True, data_only=False, keep_links=False)
    sheets: dict[str, Cells] = {}
    cell_count = row_count = 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            notices.add(f"sheet {sheet.title!r} is hidden, and is not read")
            continue
        with sheet._get_source() as source:  # the read-only mode does not report merged cells
            xml = source.read()
        require_at_most(path, row_count + xml.count(b"</v></c></row>"), MAX_ROWS, "rows")
        require_at_most(path, cell_count + xml.count(b"<c"), MAX_CELLS, "cells")
        written = formulas[sheet.title]
        sheet.reset_dimensions()  # some programs state too small a size
        written.reset_dimensions()
        cells = sheets[sheet.title] = {}
        for number, (row, raw) in enumerate(zip(sheet.rows, written.values, strict=True), start=1):
            cell_count += len(row) or 1
            require_at_most(path, cell_count, MAX_CELLS, "cells")
            if any(texts := list(map(_cell_text, row, raw))):
                cells[number] = texts
                row_count += 1
                require_at_most(path, row_count, MAX_ROWS, "rows")
        _fill_merged(path, cells, xml)
    return sheets


def _fill_merged(path: Path, cells: Cells, xml: bytes) -> None:
    """Copy a cell that is merged down several rows into each of them."""
    from openpyxl.utils import column_index_from_string

    work = 0
    for letters, first, last in _MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        below = range(int(first) + 1, int(last) + 1)
        work += len(below) * (column + 1)
        require_at_most(path, work, MAX_CELLS, "cells")
        top = cells.get(int(first), [])[column : column + 1]
        for number in below:
            if top and (row := cells.get(number)):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = top[0]


def _cell_text(cell: Any, written: Any) -> str:
    """Write a cell's value as text. `written` is its formula, if it has one."""
    value = cell.value
    if value is None:
        return UNCALCULATED if written is not None and cell.data_type == "n" else ""
    if isinstance(value, timedelta):
        return StoredNumber(f"{value / timedelta(hours=1)!r} h")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return normalise(str(value)).strip()
    number = Decimal(repr(value))
    if "%" in _LITERAL.sub("", cell.number_format):  # shown a hundred times larger than it is
        return StoredNumber(f"{number.scaleb(2):f}%")
    text = StoredNumber(f"{number.normalize():f}" + "%" * ("%" in cell.number_format))
    literals = _LITERAL.findall(cell.number_format.split(";")[0])
    shown = "".join(part.strip('"\\') for part in literals if part[0] != "_").strip()
    if any(letter.isalpha() for letter in shown):
        text.unit = shown
    return text
