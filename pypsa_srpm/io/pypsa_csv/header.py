"""Finds the header of a table, and takes off the titles, units and totals around its rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_csv.numbers import is_number
from pypsa_srpm.io.sheet import Cells, Sheet
from pypsa_srpm.notices import listing, notify

MAX_TITLE_ROWS = 50
_TOTALS = ("total", "totals", "sum", "grand total", "summe", "gesamt")
_NO_UNIT = ("", "-")
_SAME_UNIT = {"pu": "per unit", "p.u.": "per unit", "h": "hours", "eur": "currency"}

Score = Callable[[list[str]], int]  # how many headings a row has that the table should have


@dataclass(frozen=True)
class SourceTable:
    """A file or a worksheet that is yet to be read.

    Attributes:
        name: Such as "loads-p_set".
        cells: Gives the cells and their separator, which is chosen by the score of the header.
    """

    name: str
    path: Path
    cells: Callable[[Score], tuple[Cells, str]]
    worksheet: str = ""

    @property
    def place(self) -> str:
        """Name the table, for a message."""
        return f"{self.path}, sheet {self.worksheet!r}" if self.worksheet else str(self.path)

    def spell(self, name: str) -> str:
        """Say what another table is called in the same folder or workbook."""
        return f"sheet {name!r}" if self.worksheet else f"{name}.csv"

    def read(self, score: Score) -> Sheet:
        """Take the first of the best rows for the header, and drop the empty columns."""
        cells, separator = self.cells(score)
        if not cells:
            raise InputError(f"{self.place} is empty.")
        header_row = max(islice(cells, MAX_TITLE_ROWS), key=lambda number: score(cells[number]))
        words = {"name": self.worksheet, "row_word": "row"} if self.worksheet else {}
        sheet = Sheet.from_cells(self.path, cells, header_row, separator=separator, **words)
        advice = "A cell that holds the separator must be quoted."
        sheet.check_row_lengths(len(sheet.header), math.inf, advice)
        if sheet.title:
            title = " ".join(cell for row in sheet.title.values() for cell in row if cell)
            notify(f"{self.place}: what is above the header is not read: {title[:100]!r}.")
        used = [i for i, text in enumerate(sheet.header) if text or any(sheet.column(i))]
        sheet.select(used if sheet.rows else sorted({0, *used}))
        sheet.refuse_repeats([text for text in sheet.header if text], "column")
        return sheet


def move_first(sheet: Sheet, position: int) -> None:
    """Make a column the first. Only that one may be without a heading, as pandas leaves it."""
    if position:
        sheet.select([position, *(i for i in range(len(sheet.header)) if i != position)])
    if "" in sheet.header[1:]:
        value = next(filter(None, sheet.column(sheet.header.index("", 1))), "")
        raise sheet.error(f"the column with {value!r} has no heading.")


def drop_columns(sheet: Sheet, positions: set[int]) -> None:
    """Leave out columns, and say so."""
    if positions:
        headings = listing(sheet.header[i] for i in sorted(positions))
        notify(f"{sheet.place()}: these columns are not read: {headings}.")
        sheet.select([i for i in range(len(sheet.header)) if i not in positions])


def drop_units(sheet: Sheet, units: dict[int, str]) -> None:
    """Drop a first row that only gives units. `units` are PyPSA's, by the columns of numbers."""
    number, row = next(iter(sheet.rows.items()), (0, []))
    if not row or row[0].strip("[]()").lower() not in (*_NO_UNIT, "unit", "units"):
        return
    if any(is_number(cell) for cell in row) or (units and not any(row[i] for i in units)):
        return
    if not units and any(cell not in _NO_UNIT for cell in row):  # it may be a component
        return
    for position, unit in units.items():
        written = row[position].strip("[]()").lower().replace("€", "eur").split("/")
        if "/".join(_SAME_UNIT.get(part, part) for part in written) not in (
            *_NO_UNIT,
            unit.lower(),
        ):
            own = f"is not PyPSA's unit, {unit}" if unit else "is a unit, and none is converted"
            cause = f"{own}. Give the values as PyPSA takes them, and remove this row"
            raise sheet.cell_error(number, position, cause)
    del sheet.rows[number]


def drop_total(sheet: Sheet, blank: list[int]) -> None:
    """Drop a last row of totals, if its cells at `blank` are empty, as no true row's are."""
    number, row = next(reversed(sheet.rows.items()), (0, []))
    labels = [i for i, cell in enumerate(row) if cell.rstrip(":").lower() in _TOTALS]
    if labels and not any(row[i] for i in blank if i != labels[0]):
        notify(f"{sheet.place(number)}: the row of totals is not read.")
        del sheet.rows[number]
