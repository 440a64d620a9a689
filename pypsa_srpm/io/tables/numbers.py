"""Numbers as people write them. One that has two readings is refused."""

import re
from collections.abc import Iterable
from decimal import Decimal

from pypsa_srpm.errors import InputError

_NUMBER = re.compile(
    r"(?P<before>[$€£¥₹]|[a-z]{3}(?= ))? ?"
    r"(?P<digits>[+-]?[.,]?\d(?:[\d.,']| (?=\d))*(?:e[+-]?\d{1,3})?) ?(?P<after>.*)",
    re.ASCII | re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u202f": " ", "\u2009": " "})
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL_MARK = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
LONGEST_NUMBER = 100


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its point is decimal."""

    unit = ""  # as its format shows it


def split_number(cell: str) -> tuple[str, str] | None:
    """A cell's digits, and the unit written beside them. None if it holds no number."""
    if len(cell) > LONGEST_NUMBER or not (found := _NUMBER.fullmatch(cell.translate(_TYPOGRAPHY))):
        return None
    return found["digits"], (found["before"] or "") + found["after"]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use, as "0,5" and "1.000.000" do."""
    typed = (split_number(cell) for cell in cells if not isinstance(cell, Stored))
    readings = (_possible_marks(number[0]) for number in typed if number)
    return {marks[0] for marks in readings if len(marks) == 1}


def to_decimal(digits: str, decimal_mark: str | None) -> Decimal:
    """Read `digits`. `decimal_mark` settles those such as "1,250", if it is known."""
    marks = _possible_marks(digits)
    if not marks:
        raise InputError("is not a number")
    if _TWO_READINGS.fullmatch(digits):
        if decimal_mark is None:
            whole, fraction = re.sub("[.,]", "", digits), float(digits.replace(",", "."))
            raise InputError(f"could be {whole} or {fraction:g}. Write it without the separator")
        marks = [decimal_mark]
    return Decimal(re.sub(rf"[^\deE+\-{marks[0]}]", "", digits).replace(",", "."))


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _WITH_DECIMAL_MARK.items() if pattern.fullmatch(digits)]
