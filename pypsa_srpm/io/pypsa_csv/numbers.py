"""Parses columns of numbers, with a decimal point or comma and with grouped thousands."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.tables.values import StoredNumber

LONGEST_NUMBER = 400  # the largest float, written out
_SPECIAL = re.compile(r"[+-]?(inf|infinity)|nan|", re.IGNORECASE | re.ASCII)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'"})
# By decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(cell: str) -> dict[str, float]:
    """The value of a cell by each decimal mark with which it is a number. A blank is NaN."""
    if len(cell) > LONGEST_NUMBER:
        return {}
    if isinstance(cell, StoredNumber) or _SPECIAL.fullmatch(cell):
        return dict.fromkeys(_NUMBER, float(cell or "nan"))
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return {
        mark: float(cell.translate(_TO_PLAIN[mark]))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, by either decimal mark."""
    return bool(cell and readings(cell))


class NumberParser:
    """Parses the numbers of one network.

    1,250 has two readings. The other numbers of its column choose between them, or else those of
    its file, or else those of the other files with the same separator, if that is not a comma.
    """

    def __init__(self) -> None:
        self._marks: dict[str, set[str]] = defaultdict(set)  # that are in use, by separator
        self._waiting: list[tuple[str, Floats, dict[str, Floats], InputError]] = []

    def parse(self, sheet: Sheet, positions: list[int]) -> Floats:
        """Return rows x `positions`. What depends on other files is filled in by `finish`."""
        values = np.empty((len(sheet.rows), len(positions)))
        has_points = sheet.separator in ("", ",")
        if has_points:
            with suppress(ValueError):  # nearly every file is as PyPSA wrote it
                for i, row in enumerate(sheet.rows.values()):
                    values[i] = [float(row[position] or "nan") for position in positions]
                return values
        columns = [_both_readings(sheet, position) for position in positions]
        in_file = set().union(*(marks for _, marks in columns))
        self._marks[sheet.separator] |= in_file
        for column, position, (read, marks) in zip(values.T, positions, columns, strict=True):
            unclear = (read["."] != read[","]) & ~np.isnan(read["."])
            column[:] = read["."]
            if len(known := marks or in_file) == 1:
                column[:] = read[next(iter(known))]
            elif unclear.any():
                error = _unclear(sheet, position, int(unclear.argmax()), read)
                # Between commas, 1.250 is a fraction unless something says otherwise.
                if known or (has_points and "," in "".join(sheet.column(position))):
                    raise error
                if not has_points:
                    self._waiting.append((sheet.separator, column, read, error))
        return values

    def finish(self) -> None:
        """Fill in the numbers that their own file left open, or refuse the first."""
        for separator, column, read, error in self._waiting:
            if len(marks := self._marks[separator]) != 1:
                raise error
            column[:] = read[next(iter(marks))]


def _both_readings(sheet: Sheet, position: int) -> tuple[dict[str, Floats], set[str]]:
    """Read a column by each mark, and find the marks that some cell proves to be in use."""
    marks: set[str] = set()

    def pairs() -> Iterator[tuple[float, float]]:
        for number, row in sheet.rows.items():
            read = readings(row[position])
            if not read:
                raise sheet.cell_error(number, position, "is not a number such as 1200 or 0.05")
            if len(read) == 1:
                marks.update(read)
            only = next(iter(read.values()))
            yield read.get(".", only), read.get(",", only)

    by_point, by_comma = np.array(list(pairs())).reshape(-1, 2).T
    return {".": by_point, ",": by_comma}, marks


def _unclear(sheet: Sheet, position: int, row: int, read: dict[str, Floats]) -> InputError:
    cause = (
        f"could be a fraction or thousands, {read['.'][row]:g} or {read[','][row]:g}. Save the "
        "file with commas between cells, decimal points and no separator of thousands"
    )
    return sheet.cell_error(list(sheet.rows)[row], position, cause)
