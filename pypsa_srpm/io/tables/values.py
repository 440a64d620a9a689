"""Parses a cell as people write it: "0,05", "1 200", "$45" or "2 days". It refuses to guess."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import AMBIGUOUS_NUMBER, Sheet
from pypsa_srpm.io.tables.headings import QUANTITIES, Heading, narrowed
from pypsa_srpm.io.tables.units import Unit, parse_unit
from pypsa_srpm.system.attributes import TRUTH_WORDS

LONGEST_NUMBER = 100
NO_VALUE = ("-", ".", "\u2013", "\u2014", "n/a", "na", "nan", "null", "none")
# Where cells or a title speak of per cent, a bare rate above this may as well be a percentage.
HIGHEST_LIKELY_RATE = Decimal("0.2")
_PERCENT = re.compile(r"%|per ?cent", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<before>[$€£¥₹]|[a-z]{3}(?= ))? ?"
    r"(?P<digits>[+-]?[.,]?\d(?:[\d.,']| (?=\d))*(?:e[+-]?\d{1,3})?) ?(?P<after>.*)",
    re.ASCII | re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u202f": " ", "\u2009": " "})
# By decimal mark. The other mark, a space or an apostrophe may group the thousands.
_DIGITS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number, so that its point is decimal."""

    unit = ""  # as its number format shows it


class CellParser:
    """Parses the cells of one column, each in the light of the others."""

    def __init__(self, heading: Heading, cells: list[str], sheet: Sheet, marks: set[str]) -> None:
        """`marks` are the decimal marks that are in use anywhere in the sheet."""
        self.heading = heading
        self.units = {heading.unit or Unit()}  # all that the heading and the cells have named
        self._dimension, self._rule, _ = QUANTITIES[heading.quantity]
        title = [cell for row in sheet.title.values() for cell in row]
        self._has_percent = any(_PERCENT.search(narrowed(cell)) for cell in (*title, *cells))
        self._column_marks = decimal_marks(cells)
        self._may_assume_point = sheet.separator == "," and "," not in marks
        self._sheet_has_point = "." in marks

    def parse(self, cell: str, stored_unit: str | None) -> float | bool | str:
        """Parse a cell. `stored_unit` is that of a `StoredNumber`, and None for typed text.

        The message of an InputError is written to follow the cell's text.
        """
        if self._dimension == "text":
            return str(cell)
        cell = narrowed(cell)
        if self._dimension == "flag":
            if cell.casefold() not in TRUTH_WORDS:
                raise InputError("is neither yes nor no")
            return TRUTH_WORDS[cell.casefold()]
        unlimited = cell.casefold() in ("inf", "infinity", "unlimited")
        number = np.inf if unlimited else float(self._parse_number(cell, stored_unit))
        if not self._rule.holds(np.array(number)):
            raise InputError(f"is {number:g}, but it must be {self._rule.wording}")
        return number

    def _parse_number(self, cell: str, stored_unit: str | None) -> Decimal:
        digits, written_unit, marks = _split(cell)
        if not marks:
            raise InputError("is not a number")
        if re.fullmatch(r"0\d+", digits):
            raise InputError("looks like the end of a number that was split at its comma")
        size = self._unit_size(written_unit or stored_unit)
        is_ambiguous = stored_unit is None and AMBIGUOUS_NUMBER.fullmatch(digits)
        mark = self._decimal_mark(digits) if is_ambiguous else marks[0]
        number = Decimal(re.sub(rf"[^\deE+\-{mark}]", "", digits).replace(",", "."))
        if size is None and self._dimension.endswith("share") and self._may_be_percent(number):
            advice = "Add % to the cell, or (%) or (pu) to the heading, here or with columns="
            raise InputError(f"has no unit, so it may or may not be a percentage. {advice}")
        if size is None and self.heading.quantity == "duration":
            raise InputError("has no unit. Add h, days or weeks, to the cell or to the heading")
        return number * (size or 1)

    def _unit_size(self, written: str | None) -> Decimal | None:
        """Return the size of the cell's unit, or else of the heading's."""
        headed = self.heading.unit or Unit()
        unit = parse_unit(written, self._dimension) if written else headed
        if unit is None:
            raise InputError("is not a number in a unit that this column can have")
        if unit.size and headed.size and unit._replace(currency=headed.currency) != headed:
            raise InputError("has another unit than its heading")
        self.units.add(unit)
        return unit.size or headed.size

    def _decimal_mark(self, digits: str) -> str:
        """Find the decimal mark by which to read digits such as "1,250", or refuse them."""
        own = "," if "," in digits else "."
        if self._dimension == "share":  # no share runs into thousands
            return own
        is_round = digits.endswith("0")
        mark = None
        if len(self._column_marks) == 1:
            (mark,) = self._column_marks
        elif own == "." and self._may_assume_point and (self._sheet_has_point or not is_round):
            mark = "."
        # Whatever stands near it, a price of "10.000" may be ten thousand to whoever typed it.
        if not mark or (mark == own and is_round and self._dimension.endswith("price")):
            readings = f"{digits.replace(own, '')} or {float(digits.replace(',', '.')):g}"
            raise InputError(f"could be {readings}. Write it without the separator")
        return mark

    def _may_be_percent(self, number: Decimal) -> bool:
        """Tell whether a share without a unit may be meant as a percentage."""
        if self.heading.quantity == "s_emergency_pu":
            return number > 10
        if number == 1 and self.heading.text != self.heading.quantity:
            return True
        return number > (HIGHEST_LIKELY_RATE if self._has_percent else 1)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Find the decimal marks that typed cells prove to be in use, as "0,5" and "1.000.000" do."""
    typed = {cell for cell in cells if not isinstance(cell, StoredNumber)}
    return {marks for *_, marks in map(_split, typed) if len(marks) == 1}


def _split(cell: str) -> tuple[str, str, str]:
    """Split a cell into its digits, its unit, and the decimal marks with which it is a number."""
    text = narrowed(cell[: LONGEST_NUMBER + 1]).translate(_TYPOGRAPHY)
    if len(text) > LONGEST_NUMBER or not (found := _NUMBER.fullmatch(text)):
        return "", "", ""
    marks = "".join(mark for mark, digits in _DIGITS.items() if digits.fullmatch(found["digits"]))
    return found["digits"], (found["before"] or "") + found["after"], marks
