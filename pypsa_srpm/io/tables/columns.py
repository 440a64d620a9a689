"""Reads one column's cells as values in the network's units."""

import re
from decimal import Decimal

import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.headings import QUANTITIES, Heading
from pypsa_srpm.io.tables.numbers import Stored, decimal_marks, split_number, to_decimal
from pypsa_srpm.io.tables.units import Kind, Unit, parse_unit

TRUTH = dict.fromkeys(["true", "yes", "y", "1", "1.0", "wahr", "vrai"], True)
TRUTH |= dict.fromkeys(["false", "no", "n", "0", "0.0", "falsch", "faux"], False)
# Beside cells with a per cent sign, a bare rate above this is as likely to have lost its sign.
HIGHEST_LIKELY_RATE = Decimal("0.2")
Value = float | bool | str


class Column:
    """A column, and what its cells say together about how each is to be read."""

    def __init__(
        self, heading: Heading, cells: list[str], separator: str, table_marks: set[str]
    ) -> None:
        """`table_marks` are the decimal marks that are in use anywhere in the table."""
        self.heading = heading
        self.currencies = {heading.unit.currency} if heading.unit else set()
        self.yearly = bool(heading.unit and heading.unit.yearly)
        self._quantity = QUANTITIES[heading.quantity]
        self._marks = decimal_marks(cells)
        self._decimal_points = separator == "," and "," not in table_marks
        self._points_seen = "." in table_marks
        self._has_percent = any("%" in cell for cell in cells)
        self._read: dict[tuple[str | None, str], Value] = {}

    def value(self, cell: str) -> Value:
        """Raises InputError with a cause that follows the cell's text."""
        key = getattr(cell, "unit", None), cell
        if key not in self._read:
            self._read[key] = self._value(cell)
        return self._read[key]

    def _value(self, cell: str) -> Value:
        kind, rule = self._quantity.kind, self._quantity.rule
        if kind == "text":
            return str(cell)
        if kind == "flag":
            if cell.casefold() not in TRUTH:
                raise InputError("is neither yes nor no")
            return TRUTH[cell.casefold()]
        unlimited = cell.casefold() in ("inf", "infinity", "unlimited")
        number = np.inf if unlimited else float(self._number(cell, kind))
        if not rule.holds(np.array(number)):
            raise InputError(f"is {number:g}, but it must be {rule.wording}")
        return number

    def _number(self, cell: str, kind: Kind) -> Decimal:
        if not (parts := split_number(cell)):
            raise InputError("is not a number")
        digits, written = parts
        if re.fullmatch(r"0\d+", digits):
            raise InputError("looks like the end of a number that was split at its comma")
        size = self._size(written or getattr(cell, "unit", ""), kind)
        number = to_decimal(digits, self._decimal_mark(cell, digits, kind))
        if size is None and kind == "share":
            self._check_bare_share(number)
        return number * (size or 1)

    def _size(self, written: str, kind: Kind) -> Decimal | None:
        headed = self.heading.unit or Unit(None)
        if not written:
            return headed.size
        unit = parse_unit(written, kind)
        if unit is None:
            raise InputError("is not a number in a unit that this column can have")
        if unit.size and headed.size and (unit.size, unit.yearly) != (headed.size, headed.yearly):
            raise InputError("has another unit than its heading")
        self.currencies.add(unit.currency)
        self.yearly |= unit.yearly
        return unit.size or headed.size

    def _decimal_mark(self, cell: str, digits: str, kind: Kind) -> str | None:
        """How to read a number such as "1,250", if anything settles it."""
        own = "," if "," in digits else "."
        if isinstance(cell, Stored) or kind == "share":  # no share runs into thousands
            return own
        proven = next(iter(self._marks)) if len(self._marks) == 1 else None
        padded = digits.endswith("0")
        if not proven and own == "." and self._decimal_points and (self._points_seen or not padded):
            proven = "."
        # Whatever stands near it, a price of "10.000" may be ten thousand to whoever typed it.
        looks_grouped = kind.endswith("price") and padded
        return None if proven == own and looks_grouped else proven

    def _check_bare_share(self, number: Decimal) -> None:
        if self.heading.quantity == "s_emergency_pu":
            doubtful = number > 10
        else:
            whole = number == 1 and self.heading.text != self.heading.quantity
            doubtful = number > 1 or whole or (self._has_percent and number > HIGHEST_LIKELY_RATE)
        if doubtful:
            raise InputError(
                f"has no unit, so it may or may not be a percentage. Write '{number} %', or put "
                "(%) or (pu) in the heading"
            )
