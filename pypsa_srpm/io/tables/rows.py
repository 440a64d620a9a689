"""Turns a sheet into rows of values, in the network's units. It knows nothing of the network."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.tables.headings import QUANTITIES, Heading
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.values import CellParser, decimal_marks
from pypsa_srpm.notices import listing
from pypsa_srpm.system.horizon import HOURS_A_YEAR

NO_VALUE = ("-", "\u2013", "\u2014", "n/a", "na", "nan", "null", "none")


@dataclass
class Row:
    """Which components a row is for, and its values by quantity. An empty cell gives no value."""

    sheet: Sheet
    number: int
    name: str = ""
    carrier: str = ""
    component: str = ""
    bus: str = ""
    is_new: bool = False
    has_yearly_price: bool = False
    values: dict[str, Any] = field(default_factory=dict)

    @property
    def place(self) -> str:
        """The file and the row, for a message."""
        return self.sheet.place(self.number)

    def error(self, cause: str) -> InputError:
        """Make an error that names the file and the row."""
        return self.sheet.error(cause, self.number)


def parse_rows(sheet: Sheet, headings: dict[int, Heading], notices: Notices) -> list[Row]:
    """Parse every cell. Raise an InputError for the first that is invalid or ambiguous."""
    rows = [Row(sheet, number) for number in sheet.rows]
    positions = [i for i, heading in headings.items() if heading.quantity in QUANTITIES]
    marks = decimal_marks(cell for position in positions for cell in sheet.column(position))
    currencies: set[str] = set()
    for position, heading in headings.items():
        cells = sheet.column(position)
        if heading.quantity in QUANTITIES:
            parser = CellParser(heading, cells, sheet.separator, marks)
            _fill(rows, cells, parser, notices)
            currencies |= {unit.currency for unit in parser.units if unit.currency}
        else:
            for row, cell in zip(rows, cells, strict=True):
                setattr(row, heading.quantity, str(cell))
    if len(currencies) > 1:
        cause = f"the table mixes the currencies {listing(sorted(currencies))}."
        raise sheet.error(f"{cause} Convert its prices to one.", sheet.header_row)

    implied = "".join(heading.component for heading in headings.values())
    for row in rows:
        if not row.name and not row.carrier:
            raise row.error("the row has neither a name nor a carrier.")
        row.component = row.component or implied
        row.is_new = row.values.pop("new", False)
        _derive_outage_rate(row)
    return rows


def _fill(rows: list[Row], cells: list[str], parser: CellParser, notices: Notices) -> None:
    """Give each row its value from one column."""
    text, quantity, _ = parser.heading
    parse = cache(parser.parse)
    for row, cell in zip(rows, cells, strict=True):
        if cell.casefold() in NO_VALUE:
            notices.add(f"{text!r} is left as it was for rows", row.number)
        elif cell:
            try:
                row.values[quantity] = parse(cell, getattr(cell, "unit", None))
            except InputError as error:
                raise row.error(f"{cell[:100]!r} in column {text!r} {error}.") from None
            row.has_yearly_price |= any(unit.is_yearly for unit in parser.units)
    if quantity == "forced_outage_rate" and "%" in text:
        highest = max((row.values.get(quantity, 0) for row in rows), default=0)
        if 0 < highest < 0.005:
            notices.add(
                f"{text!r} is read as percentages, so its highest rate is {highest:.3%}. "
                "If it holds fractions, take the % out of the heading"
            )


def _derive_outage_rate(row: Row) -> None:
    """Replace MTTF and failures a year by the outage rate. All that the row gives must agree."""
    for quantity in ("mttf", "failures_per_year"):
        if (given := row.values.pop(quantity, None)) is None:
            continue
        if (mttr := row.values.get("mttr")) is None:
            raise row.error(f"{quantity} gives an outage rate only with an MTTR in the same row.")
        # Published tables write zeros throughout for a unit that never fails.
        if (given == 0 and quantity == "mttf" and mttr > 0) or (given > 0 and mttr == 0):
            raise row.error(f"{quantity} is {given:g} and the MTTR is {mttr:g}: neither may be 0.")
        if quantity == "failures_per_year":
            rate = given * mttr / (HOURS_A_YEAR + given * mttr)
        else:
            rate = mttr / (given + mttr) if given else 0.0
        stated = row.values.setdefault("forced_outage_rate", rate)
        if not math.isclose(stated, rate, rel_tol=0.05, abs_tol=5e-5):  # allow for rounding
            raise row.error(
                f"the outage rate is {stated:.4g}, but {quantity} and the MTTR give {rate:.4g}. "
                "Correct one, or put # before a heading to leave its column out."
            )
