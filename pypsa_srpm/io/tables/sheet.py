"""Finds the header in a grid of text, and the rows under it."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.csv_text import SEPARATORS, plain, split_rows
from pypsa_srpm.io.tables import limits
from pypsa_srpm.io.tables.headings import quantity_of

MAX_TITLE_ROWS = 50
NO_HEADER = (
    "no header was found. One row must have a column 'name' or 'carrier', beside one such as "
    "'forced_outage_rate', 'voll' or 'capital_cost', with commas, semicolons or tabs between."
)
Grid = dict[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """Trimmed cells, by row number in the file. A workbook's `separator` is empty."""

    place: str
    separator: str
    title: str
    header_row: int
    header: list[str]
    rows: Grid

    def where(self, row: int) -> str:
        return f"{self.place}, row {row}"


def find_sheet(place: str, grid: Grid, separator: str = "") -> Sheet | None:
    """The table in `grid`, or None if no row looks like a header."""
    top = dict(islice(grid.items(), MAX_TITLE_ROWS + 1))
    likeness = {number: _likeness_to_header(row) for number, row in top.items()}
    best = max(likeness, key=likeness.__getitem__, default=0)
    if not likeness.get(best):
        return None
    title = " ".join(cell for number, row in top.items() if number < best for cell in row if cell)
    rows = {number: row for number, row in grid.items() if number > best and not _is_remark(row)}
    return Sheet(place, separator, title, best, grid[best], rows)


def csv_sheet(path: Path, text: str) -> Sheet:
    """Split the text by the separator that gives it a header."""
    lines = max(text.count("\n"), text.count("\r"))
    limits.require_at_most(path, lines, limits.MAX_CELLS, "lines")
    limits.require_at_most(path, max(map(text.count, SEPARATORS)), limits.MAX_CELLS, "cells")
    filled = islice(re.finditer(r"[^\s,;][^\r\n]*", text), limits.MAX_ROWS + 1)
    limits.require_at_most(path, sum(1 for _ in filled), limits.MAX_ROWS, "rows")

    text, errors = plain(text), []
    for separator in sorted(SEPARATORS, key=text.count, reverse=True):
        try:
            sheet = find_sheet(str(path), split_rows(path, text, separator), separator)
        except InputError as error:
            errors.append(error)
            continue
        if sheet:
            _check_lengths(sheet)
            return sheet
    raise errors[0] if errors else InputError(f"{path}: {NO_HEADER}")


def _likeness_to_header(row: list[str]) -> int:
    """2 for a key with something else that is known, 1 for a key with anything else, or 0."""
    filled = [cell for cell in row if cell]
    known = {quantity_of(cell) for cell in filled[:500]} - {None}
    if len(filled) < 2 or not known & {"name", "carrier"}:
        return 0
    return min(len(known), 2)


def _is_remark(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(row[1:])


def _check_lengths(sheet: Sheet) -> None:
    """A row that was cut short, or split at a decimal comma, has its values in other columns."""
    headed = max(i for i, heading in enumerate(sheet.header) if heading) + 1
    lengths = {len(row) for row in sheet.rows.values()}
    for number, row in sheet.rows.items():
        longer = len(row) > len(sheet.header)
        uneven = sheet.separator == "," and len(lengths) > 1
        if len(row) < headed or (longer and (uneven or any(row[len(sheet.header) :]))):
            raise InputError(
                f"{sheet.where(number)}: the row has {len(row)} cells, but the header has "
                f"{len(sheet.header)}. Quote a cell that holds a comma, and begin a remark with #."
            )
