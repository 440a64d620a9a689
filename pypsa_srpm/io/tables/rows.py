"""Turns a sheet into rows of checked values. It knows nothing of the network."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.columns import Column
from pypsa_srpm.io.tables.header import cells_of, read_header
from pypsa_srpm.io.tables.headings import NAMES_OF, QUANTITIES, Heading
from pypsa_srpm.io.tables.numbers import decimal_marks
from pypsa_srpm.io.tables.sheet import Sheet
from pypsa_srpm.notices import listing
from pypsa_srpm.system.horizon import HOURS_A_YEAR

NO_VALUE = ("-", "\u2013", "\u2014", "n/a", "na", "nan", "null", "none")
_MENTIONS_UNIT = re.compile(r"%|\b(per ?cent|thousands?|millions?|days|[kg]wh?)\b", re.IGNORECASE)


@dataclass
class Row:
    """Whom a row is for, and its values by quantity. An empty cell gives no value."""

    sheet: Sheet
    number: int
    name: str = ""
    carrier: str = ""
    component: str = ""
    bus: str = ""
    new: bool = False
    yearly_price: bool = False
    values: dict[str, Any] = field(default_factory=dict)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.sheet.where(self.number)}: {cause}")


def read_rows(sheet: Sheet, notices: list[str]) -> list[Row]:
    """Raises InputError for the first cell that is invalid or has two readings."""
    header = read_header(sheet, notices)
    if _MENTIONS_UNIT.search(sheet.title):
        notices.append(f"units are read from headings, not from the title {sheet.title[:100]!r}.")
    rows = [Row(sheet, number) for number in sheet.rows]
    cells = {quantity: cells_of(sheet, position) for quantity, (position, _) in header.items()}
    values = [quantity for quantity in header if quantity in QUANTITIES]
    marks = decimal_marks({cell for quantity in values for cell in cells[quantity]})

    currencies: set[str] = set()
    for quantity, (_, heading) in header.items():
        if quantity in QUANTITIES:
            column = Column(heading, cells[quantity], sheet.separator, marks)
            _fill(rows, column, cells[quantity], notices)
            currencies |= column.currencies - {""}
        else:
            for row, cell in zip(rows, cells[quantity], strict=True):
                setattr(row, quantity, str(cell))
    if len(currencies) > 1:
        raise InputError(
            f"{sheet.where(sheet.header_row)}: the table mixes the currencies "
            f"{listing(sorted(currencies))}. Convert its prices to one."
        )

    implied = _implied_component(header["name"][1]) if "name" in header else ""
    for row in rows:
        if not row.name and not row.carrier:
            raise row.error("the row has neither a name nor a carrier.")
        row.component = row.component or implied
        row.new = row.values.pop("new", False)
        _derive_outage_rate(row)
    return rows


def _fill(rows: list[Row], column: Column, cells: list[str], notices: list[str]) -> None:
    heading, skipped = column.heading, []
    for row, cell in zip(rows, cells, strict=True):
        if cell.casefold() in NO_VALUE:
            skipped.append(row.number)
        elif cell:
            try:
                row.values[heading.quantity] = column.value(cell)
            except InputError as error:
                raise row.error(f"{cell[:100]!r} in column {heading.text!r} {error}.") from None
            row.yearly_price |= column.yearly
    if skipped:
        notices.append(f"{heading.text!r} is left as it was for rows {listing(skipped)}.")
    if heading.quantity == "forced_outage_rate" and "%" in heading.text:
        highest = max((row.values.get(heading.quantity, 0) for row in rows), default=0)
        if 0 < highest < 0.005:
            notices.append(
                f"{heading.text!r} is read as percentages, so its highest rate is {highest:.3%}. "
                "If it holds fractions, take the % out of the heading."
            )


def _implied_component(heading: Heading) -> str:
    return NAMES_OF.get(re.sub("(name|u?id)$", "", heading.words), "")


def _derive_outage_rate(row: Row) -> None:
    """Replace MTTF and failures a year by the outage rate, which all that is given must fit."""
    values = row.values
    for quantity in ("mttf", "failures_per_year"):
        if (given := values.pop(quantity, None)) is None:
            continue
        if (mttr := values.get("mttr")) is None:
            raise row.error(f"{quantity} gives an outage rate only with an MTTR in the same row.")
        if quantity == "failures_per_year":
            rate = given * mttr / (HOURS_A_YEAR + given * mttr)
        else:
            rate = mttr / (given + mttr) if given else 0.0
        # Published tables write zeros throughout for a unit that never fails.
        if (given == 0 and quantity == "mttf" and mttr > 0) or (given > 0 and mttr == 0):
            raise row.error(f"{quantity} is {given:g} and the MTTR is {mttr:g}: neither may be 0.")
        stated = values.setdefault("forced_outage_rate", rate)
        if not math.isclose(stated, rate, rel_tol=0.05, abs_tol=5e-5):  # allow for rounding
            raise row.error(
                f"the outage rate is {stated:.4g}, but {quantity} and the MTTR give {rate:.4g}. "
                "Correct one, or put # before a heading to leave its column out."
            )
