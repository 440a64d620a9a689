"""Histories in a CSV file or a workbook: finds the header, and makes a pandas table of the text."""

from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.availability import limits
from pypsa_srpm.io.availability.frames import are_remarks
from pypsa_srpm.io.availability.labels import (
    COMPONENT,
    NAME,
    PERIOD,
    SAMPLE,
    SCENARIO,
    SNAPSHOT,
    Labels,
    level_of,
)
from pypsa_srpm.io.decoding import possible_texts
from pypsa_srpm.io.pypsa_csv.header import MAX_TITLE_ROWS, drop_total
from pypsa_srpm.io.pypsa_csv.workbook import read_worksheets
from pypsa_srpm.io.sheet import SEPARATORS, Cells, Sheet, split_cells
from pypsa_srpm.notices import listing, notify

_TOP_CHARACTERS = 1_000_000  # in which the header is looked for
_NO_HEADER = (
    "no header was found. It needs a column 'snapshot', and one for each component, as "
    "n.srpm.draw().to_csv() writes them."
)


def read_csv(labels: Labels, path: Path) -> pd.DataFrame:
    """Read a CSV file, in the encoding and with the separator that give the most known headings."""
    advice = limits.USE_NETCDF
    limits.require_at_most(path, path.stat().st_size, limits.MAX_CSV_BYTES, "bytes", advice)
    data = path.read_bytes()
    rows = max(data.count(b"\n"), data.count(b"\r"))
    limits.require_at_most(path, rows, limits.MAX_CSV_ROWS, "rows", advice)
    count = rows + max(data.count(separator.encode()) for separator in SEPARATORS)
    limits.require_at_most(path, count, limits.MAX_CSV_CELLS, "cells", advice)

    def known_headings(choice: tuple[str, str]) -> int:
        text, separator = choice
        score = 0
        for line in text[:_TOP_CHARACTERS].splitlines()[:MAX_TITLE_ROWS]:
            with suppress(InputError):
                score += sum(_score(labels, r) for r in split_cells(path, line, separator).values())
        return score

    choices = [(text, s) for text in possible_texts(path, data) for s in SEPARATORS]
    text, separator = max(choices, key=known_headings)
    cells = split_cells(path, text, separator)
    if not (header_row := _find_header(labels, cells)):
        raise labels.error(_NO_HEADER)
    return _table(labels, Sheet.from_cells(path, cells, header_row, separator=separator))


def read_xlsx(labels: Labels, path: Path) -> pd.DataFrame:
    """Read the one worksheet that has a header."""
    sheets = read_worksheets(path)
    found = {name: row for name, cells in sheets.items() if (row := _find_header(labels, cells))}
    if not found:
        raise labels.error(_NO_HEADER)
    if len(found) > 1:
        raise labels.error(f"the sheets {listing(found)} all hold histories. Put them on one.")
    ((name, header_row),) = found.items()
    if others := [other for other in sheets if other != name and sheets[other]]:
        notify(f"{path}: these sheets have no histories, and are not read: {listing(others)}.")
    sheet = Sheet.from_cells(path, sheets[name], header_row, name=name, row_word="row")
    return _table(labels, sheet)


def _score(labels: Labels, row: list[str]) -> int:
    return sum(bool(level_of(cell) or labels.candidates(("", cell))) for cell in row if cell)


def _find_header(labels: Labels, cells: Cells) -> int:
    """The number of the row that heads the snapshots, or 0 if there is none."""
    top = dict(islice(cells.items(), MAX_TITLE_ROWS))
    if found := [number for number, row in top.items() if SNAPSHOT in map(level_of, row)]:
        return max(found, key=lambda number: _score(labels, top[number]))
    # Above an index without a name, pandas writes nothing, or the name of the columns' level.
    for number, row in top.items():
        if row[0] in ("", NAME) and any(labels.candidates(("", cell)) for cell in row[1:] if cell):
            return number
    return 0


def _table(labels: Labels, sheet: Sheet) -> pd.DataFrame:
    """The rows, under (component, name). Columns of labels have no component."""
    if SNAPSHOT not in map(level_of, sheet.header):
        sheet.header[0] = SNAPSHOT
    below = next(iter(sheet.rows.values()), [""])
    if (sheet.header[0], below[0]) == (COMPONENT, NAME):  # they head rows, and not this column
        sheet.header[0] = below[0] = ""
    is_label = [bool(level_of(h)) and not labels.candidates(("", h)) for h in sheet.header]
    components, names = _headings(labels, sheet, is_label)
    if sheet.title:
        title = " ".join(cell for row in sheet.title.values() for cell in row if cell)
        notify(f"{sheet.place()}: what is above the header is not read: {title[:100]!r}.")
    sheet.header = names
    drop_total(sheet, [i for i, name in enumerate(names) if is_label[i] and i])
    cells = len(sheet.rows) * len(names)
    limits.require_at_most(sheet.place(), cells, limits.MAX_CSV_CELLS, "cells", limits.USE_NETCDF)
    shortest = max(i for i, name in enumerate(names) if name) + 1
    sheet.check_row_lengths(shortest, np.inf, "A cell that holds the separator must be quoted.")

    columns = {}
    for i, (component, name) in enumerate(zip(components, names, strict=True)):
        column = pd.Series(sheet.column(i), dtype=object)
        if is_label[i]:
            column = column.where(column != "")
            # A spreadsheet merges the cells of a label that is repeated.
            if level_of(name) in (SCENARIO, SAMPLE, PERIOD):
                column = column.astype("category").ffill()
            if column.isna().any():
                raise sheet.error(f"it has no {name}.", list(sheet.rows)[column.isna().argmax()])
            columns[i] = ("", name), column
        elif name:
            columns[i] = (component, name), column
        elif are_remarks(column):
            columns[i] = ("", f"column {i + 1}"), column
        elif column.any() and list(column) != list(map(str, range(len(column)))):  # pandas' index
            raise sheet.error(f"column {i + 1} has no heading.")
    table = pd.DataFrame({i: column for i, (_, column) in columns.items()})
    return table.set_axis(pd.MultiIndex.from_tuples([own for own, _ in columns.values()]), axis=1)


def _headings(labels: Labels, sheet: Sheet, is_label: list[bool]) -> tuple[list[str], list[str]]:
    """Each column's component and name. The rows that give these are taken from the sheet.

    pandas writes the names above the heading `snapshot`, or after `reset_index` below it.
    """
    header = sheet.header
    last_label = max((i for i, label in enumerate(is_label) if label), default=0)

    def of_values(row: list[str]) -> list[str]:
        padded = row + [""] * (len(header) - len(row))
        return ["" if i < len(is_label) and is_label[i] else cell for i, cell in enumerate(padded)]

    def are_components(row: list[str]) -> bool:
        return any(row) and all(labels.component(cell) for cell in row if cell)

    names = of_values(header)
    components = [""] * len(names)
    below = next(iter(sheet.rows.values()), [])
    if are_components(names) and below and not any(below[last_label : last_label + 1]):
        components, names = names, of_values(sheet.rows.pop(min(sheet.rows)))
    else:
        if not any(names) and sheet.title:
            names = of_values(sheet.title.pop(max(sheet.title)))
        if sheet.title and are_components(of_values(sheet.title[max(sheet.title)])):
            components = of_values(sheet.title.pop(max(sheet.title)))
    is_label += [False] * (len(names) - len(is_label))
    components += [""] * (len(names) - len(components))
    for i in range(1, len(components)):  # a merged cell has its text in the first column
        components[i] = components[i] or components[i - 1]
    return components, [header[i] if is_label[i] else name for i, name in enumerate(names)]
