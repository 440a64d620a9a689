"""Opens the workbooks of `n.export_to_excel`, whose sheets are the files of a CSV folder."""

import ast
import json
import re
import warnings
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra
from pypsa_srpm.io.decoding import normalise
from pypsa_srpm.io.pypsa_csv.header import Score, SourceTable
from pypsa_srpm.io.pypsa_csv.network import read_tables
from pypsa_srpm.io.sheet import AMBIGUOUS_NUMBER, Cells
from pypsa_srpm.io.size_limits import (
    CHUNK_BYTES,
    check_compression,
    check_table_count,
    check_workbook_size,
)
from pypsa_srpm.io.tables.values import StoredNumber

# PyPSA shortens these, since the name of a sheet has at most 31 characters.
_FULL_NAMES = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}
_JSON_SHEETS = ["meta", "crs"]
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_EMPTY_TEXT = re.compile(rb"t=\"str\"><f[^<>]*>[^<>]*</f>")  # a formula whose value is text
_LAST_ROW = 2**20
_LONGEST_CELL = 2**15


def read_workbook(path: Path) -> pypsa.Network:
    """Read a network. Raise an InputError, with sheet and cause, for what could be misread."""
    sheets = read_worksheets(path)
    if "buses" not in map(str.lower, sheets):
        raise InputError(
            f"{path} is not a PyPSA network: it has no sheet 'buses'. A table of outage data goes "
            "after --table."
        )
    texts = {name: _json(sheets.pop(name)) for name in _JSON_SHEETS if name in sheets}
    tables = [
        SourceTable(_FULL_NAMES.get(name, name), path, partial(_given, cells), worksheet=name)
        for name, cells in sheets.items()
    ]
    return read_tables(path, tables, texts)


def read_worksheets(path: Path) -> dict[str, Cells]:
    """Read the text of each sheet's cells, by its name, within the limits on size."""
    import_extra("defusedxml", "Reading xlsx")  # with it, openpyxl refuses XML without end
    openpyxl = import_extra("openpyxl", "Reading xlsx")
    try:
        _check_archive(path)
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return _read_sheets(path, book)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise nearly anything in openpyxl
        raise InputError(f"{path} is not an xlsx workbook, or it is damaged.") from error


def _check_archive(path: Path) -> None:
    """Refuse a workbook that is too large, or whose formulas would look like empty cells."""
    with zipfile.ZipFile(path) as archive:
        check_compression(path, archive)
        check_workbook_size(path, unpacked=sum(part.file_size for part in archive.infolist()))
        cells = 0
        for part in archive.infolist():
            with archive.open(part) as file:
                while xml := file.read(CHUNK_BYTES):
                    cells += xml.count(b"<c ") + xml.count(b"<c>") + xml.count(b"<c/")
                    check_workbook_size(path, cells=cells)
                    if b"</f>" in xml and _UNCALCULATED.search(_EMPTY_TEXT.sub(b"", xml)):
                        raise InputError(
                            f"{path} has formulas that were never calculated. Open it in a "
                            "spreadsheet program, and save it again."
                        )


def _read_sheets(path: Path, book: Any) -> dict[str, Cells]:
    check_table_count(path, len(book.worksheets))
    sheets: dict[str, Cells] = {}
    count = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too small a size
        cells = sheets[sheet.title] = {}
        for number, row in enumerate(sheet.values, start=1):
            count += len(row) or 1
            check_workbook_size(path, cells=count)
            if number > _LAST_ROW:
                raise ValueError("No worksheet is as long.")
            if any(texts := list(map(_cell_text, row))):
                cells[number] = texts
        width = max(map(len, cells.values()), default=0)
        count += sum(width - len(row) for row in cells.values())
        check_workbook_size(path, cells=count)
        for row in cells.values():
            row.extend([""] * (width - len(row)))
    return sheets


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return normalise(value).strip()
    text = "" if value is None else str(value)
    return StoredNumber(text) if AMBIGUOUS_NUMBER.fullmatch(text) else text


def _given(cells: Cells, _: Score) -> tuple[Cells, str]:
    return cells, ""


def _json(cells: Cells) -> str:
    """Turn a sheet of keys and values into the JSON text that the other formats hold."""
    content: dict[str, Any] = {}
    for key, *values in list(cells.values())[1:]:
        text = content[key] = values[0] if values else ""
        if len(text) > _LONGEST_CELL:
            continue
        with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            # PyPSA writes dictionaries as JSON, and lists and flags as Python prints them.
            parse = json.loads if text.startswith("{") else ast.literal_eval
            content[key] = json.loads(json.dumps(parse(text)))
    return json.dumps(content)
