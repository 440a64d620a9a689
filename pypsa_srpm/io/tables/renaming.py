"""Applies `columns=`, which says what a table's columns give, by giving them our headings."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.tables.headings import QUANTITIES, fold, parse_heading, splits
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.notices import listing

Columns = Mapping[Any, str | None]

MENTIONS_UNIT = re.compile(r"%|\b(per ?cent|thousands?|millions?|days|[kg]wh?)\b", re.IGNORECASE)
_POSITION = re.compile(r"[1-9][0-9]{0,2}")  # a larger number is a heading, such as a year
_LEFT_OUT = "#"


class Renaming:
    """Our headings for a table's columns, of which some are named and some numbered."""

    def __init__(self, columns: Columns) -> None:
        if not isinstance(columns, Mapping):
            raise InputError(
                "columns must be a dict such as {'Plant': 'name', 'WEFOR': 'FOR (%)'}."
            )
        given = [ours for ours in columns.values() if ours is not None]
        if bad := [ours for ours in given if not (isinstance(ours, str) and parse_heading(ours))]:
            raise InputError(
                f"columns= gives {listing(bad, most=50)}, which is unknown, or its unit is. "
                "It goes from the table's headings to name, carrier, component, bus, "
                f"{', '.join(QUANTITIES)}, start, end, event, members or None."
            )
        ours = {fold(str(key)): value or _LEFT_OUT for key, value in columns.items()}
        if len(ours) < len(columns):
            raise InputError("columns= names one column twice.")
        self.by_position = {int(key) - 1: ours[key] for key in ours if _POSITION.fullmatch(key)}
        self._by_heading = {key: ours[key] for key in ours if not _POSITION.fullmatch(key)}
        self._keys = [str(key) for key in columns]

    def by_heading(self, text: str) -> str | None:
        """Return our heading for one of the table's, if it is given."""
        return self._by_heading.get(fold(text)) if self._by_heading else None

    def absent_from(self, sheets: list[Sheet]) -> Iterator[str]:
        """Describe the columns that are given, and that no sheet has."""
        headings = [text for sheet in sheets for text in sheet.header if text]
        width = max(len(sheet.header) for sheet in sheets)
        present = {*map(fold, headings), *map(str, range(1, min(width, 999) + 1))}
        if absent := [key for key in self._keys if fold(key) not in present]:
            yield (
                f"columns= names {listing(absent, most=50)}, but the table has {width} columns, "
                f"counted from 1 and headed {listing(headings, most=100) or 'by nothing'}."
            )

    def apply(self, sheet: Sheet, problems: Problems) -> set[int]:
        """Rewrite the sheet's header, and return the positions that are given."""
        given = set()
        for position, text in enumerate(sheet.header):
            if ours := self.by_position.get(position) or self.by_heading(text):
                given.add(position)
                sheet.header[position] = f"{_LEFT_OUT} {text or position + 1}"
                if ours != _LEFT_OUT:
                    with problems.caught(lambda cause: sheet.error(cause, sheet.header_row)):
                        sheet.header[position] = _with_unit(ours, text)
        return given


def _with_unit(ours: str, theirs: str) -> str:
    """Add the unit of the table's heading to ours, unless that states one."""
    heading = parse_heading(ours)
    if not heading or heading.unit or heading.quantity not in QUANTITIES:
        return ours
    if QUANTITIES[heading.quantity].dimension in ("count", "flag", "text"):
        return ours
    for _, rest in splits(theirs):
        # The A of "class A" is not a year, nor the 01 of "FOR 01" a range.
        is_label = re.fullmatch(r"_?(\d+|[^h%])", rest) and not theirs.endswith((")", "]"))
        joined = parse_heading(f"{ours} ({rest.lstrip('_')})")
        if joined and joined.unit and not is_label:
            return joined.text
    if MENTIONS_UNIT.search(theirs.replace("_", " ")) or re.search(r"[(\[/]", theirs):
        raise InputError(
            f"the column {theirs!r} seems to state a unit that {ours!r} cannot have. Give its unit "
            "in columns=, as in 'FOR (pu)', 'MTTR (h)' or 'VOLL (EUR/MWh)'."
        )
    return ours
