"""Turns a sheet into rows of values, in the network's units. It knows nothing of the network."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.tables.header import Header
from pypsa_srpm.io.tables.headings import QUANTITIES
from pypsa_srpm.io.tables.layouts import Layout
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.values import NO_VALUE, CellParser, decimal_marks
from pypsa_srpm.notices import listing
from pypsa_srpm.system.horizon import HOURS_A_YEAR

_RATE_FIGURES = ["mttf", "failures_per_year"]


@dataclass
class Row:
    """Which components a row is for, and its values by quantity. An empty cell gives no value.

    Attributes:
        implied_component: The kind that a heading such as "Generator ID" names.
        is_published: Whether its table was made for another use, and may list other plants.
        faults: What is wrong with its cells. That matters only if the row is for this network.
    """

    sheet: Sheet
    number: int
    layout: Layout
    name: str = ""
    carrier: str = ""
    component: str = ""
    implied_component: str = ""
    bus: str = ""
    start: str = ""
    end: str = ""
    event: str = ""
    members: str = ""
    is_new: bool = False
    has_yearly_price: bool = False
    is_published: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        """The file and the row, for a message."""
        return self.sheet.place(self.number)

    def error(self, cause: str) -> InputError:
        """Make an error that names the file and the row."""
        return self.sheet.error(cause, self.number)


def parse_rows(sheet: Sheet, header: Header, notices: Notices, problems: Problems) -> list[Row]:
    """Parse every cell. One that is invalid or ambiguous becomes a fault of its row."""
    headings = header.headings
    rows = [
        Row(sheet, number, header.layout, is_published=header.is_published) for number in sheet.rows
    ]
    positions = [i for i, heading in headings.items() if heading.quantity in QUANTITIES]
    marks = decimal_marks(cell for position in positions for cell in sheet.column(position))
    currencies: set[str] = set()
    for position, heading in headings.items():
        cells = sheet.column(position)
        if heading.quantity in QUANTITIES:
            parser = CellParser(heading, cells, sheet, marks)
            _fill(rows, cells, parser, notices)
            currencies |= {unit.currency for unit in parser.units if unit.currency}
        else:
            for row, cell in zip(rows, cells, strict=True):
                setattr(row, heading.quantity, str(cell))
    if len(currencies) > 1:
        cause = f"the table mixes the currencies {listing(sorted(currencies))}."
        problems.add(sheet.error(f"{cause} Convert its prices to one.", sheet.header_row))

    implied = "".join(heading.component for heading in headings.values())
    for row in rows:
        row.implied_component = implied
        row.is_new = row.values.pop("new", False) is True
        given = {q: row.values.pop(q) for q in _RATE_FIGURES if q in row.values}
        row.faults = row.faults or _derive_outage_rate(row, given)
    return rows


def _fill(rows: list[Row], cells: list[str], parser: CellParser, notices: Notices) -> None:
    """Give each row its value from one column."""
    text, quantity, *_ = parser.heading

    @cache
    def parse(cell: str, stored_unit: str | None) -> tuple[Any, str]:
        try:
            return parser.parse(cell, stored_unit), ""
        except InputError as error:
            return math.nan, f"{cell[:100]!r} in column {text!r} {error}."

    for row, cell in zip(rows, cells, strict=True):
        if cell.casefold() in NO_VALUE:
            notices.add(f"{text!r} is left as it was for rows", row.number)
        elif cell:
            value, fault = parse(cell, getattr(cell, "unit", None))
            row.values[quantity] = value  # even a faulty one tells what the row is for
            row.faults += [fault] if fault else []
            row.has_yearly_price |= any(unit.is_yearly for unit in parser.units)
    if quantity == "forced_outage_rate" and "%" in text:
        highest = max((row.values.get(quantity, 0) for row in rows), default=0)
        if 0 < highest < 0.005:
            notices.add(
                f"{text!r} is read as percentages, so its highest rate is {highest:.3%}. "
                "If it holds fractions, take the % out of the heading"
            )


def _derive_outage_rate(row: Row, figures: dict[str, float]) -> list[str]:
    """Set the outage rate from an MTTF or failures a year. Return what does not agree."""
    for quantity, given in figures.items():
        if (mttr := row.values.get("mttr")) is None:
            return [f"{quantity} gives an outage rate only with an MTTR in the same row."]
        # Published tables write zeros throughout for a unit that never fails.
        if (given == 0 and quantity == "mttf" and mttr > 0) or (given > 0 and mttr == 0):
            return [f"{quantity} is {given:g} and the MTTR is {mttr:g}: neither may be 0."]
        if quantity == "failures_per_year":
            rate = given * mttr / (HOURS_A_YEAR + given * mttr)
        else:
            rate = mttr / (given + mttr) if given else 0.0
        stated = row.values.setdefault("forced_outage_rate", rate)
        if not math.isclose(stated, rate, rel_tol=0.05, abs_tol=5e-5):  # allow for rounding
            return [
                f"the outage rate is {stated:.4g}, but {quantity} and the MTTR give {rate:.4g}. "
                "Correct one, or leave its column out with columns=."
            ]
    return []
