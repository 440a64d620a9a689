"""Types the columns that are not known to hold numbers: flags, buses and custom ones."""

import re
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.io.pypsa_csv.names import Names, notify_respelt
from pypsa_srpm.io.pypsa_csv.numbers import readings
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.system.attributes import TRUTH_WORDS

Column = np.ndarray[Any, Any]
_LABEL = re.compile(r"[+-]?0\d|\d{16,}$")  # 007, or more digits than a float keeps
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)


def flag_column(cells: list[str]) -> Floats:
    """Flags as 1 and 0, and NaN for a blank."""
    return np.array([TRUTH_WORDS.get(cell.casefold(), np.nan) for cell in cells], dtype=float)


def has_numbers(sheet: Sheet, position: int) -> bool:
    """Whether a custom column holds numbers, and no labels that would be lost as numbers."""
    cells = set(sheet.column(position))
    read = [readings(cell) for cell in cells]
    if not all(read) or any(map(_LABEL.match, cells)):
        return False
    if sheet.separator in ("", ",") and "," in "".join(cells):  # as in a list, "1,2"
        return False
    fractions = [r["."] for r in read if "." in r and r["."] % 1 > 0]
    return len(set(fractions)) == len(fractions)  # unlike zones 2.1 and 2.10


def whole_numbers(cells: list[str]) -> list[int]:
    """The cells of a custom column as integers, if all are written so, or else nothing."""
    return list(map(int, cells)) if all(map(_WHOLE.fullmatch, cells)) else []


def custom_column(cells: list[str]) -> Column:
    """A custom column that holds no numbers: flags if all are True or False, or else text."""
    if {cell.casefold() for cell in cells} <= {"true", "false", ""}:
        return flag_column(cells).astype(bool if all(cells) else float)
    return np.array(cells, dtype=object)


def bus_column(sheet: Sheet, position: int, buses: Names) -> Column:
    """A column of buses, spelt as their own table has them. An unknown one is refused later."""
    cells = sheet.column(position)
    found = {cell: buses.find(cell) for cell in dict.fromkeys(cells) if cell}
    names = {cell: name for cell, name in found.items() if name}
    notify_respelt(f"{sheet.place()}, {sheet.header[position]}", names)
    return np.array(
        [names.get(cell, "" if cell == "nan" else cell) for cell in cells], dtype=object
    )
