"""Finds the header among a sheet's cells, and decides what each column gives."""

import math
import re
from collections.abc import Iterator
from itertools import islice

from pypsa_srpm.io.sheet import Cells, Sheet
from pypsa_srpm.io.tables.headings import QUANTITIES, Heading, compact, parse_heading, quantity_of
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import TRUTH_WORDS

MAX_TITLE_ROWS = 50
NO_HEADER = (
    "no header was found. One row must have a column 'name' or 'carrier', beside one such as "
    "'forced_outage_rate', 'voll' or 'capital_cost', with commas, semicolons or tabs between."
)
_REMARK = re.compile(r"#.*|(note|comment|remark|source|reference|description|owner)s?", re.DOTALL)
# Even as text, these columns change what a row means.
_QUALIFIER = re.compile(
    r"scenario|period|season|month|year|snapshot|status|currency|uom|measure|units?$"
)
_NUMERIC = re.compile(r"[\W_]*\d")
_SPLIT_NUMBER = re.compile(r"[+-]?\d+,\d+(\.\d+)? ?%?")
_MENTIONS_UNIT = re.compile(r"%|\b(per ?cent|thousands?|millions?|days|[kg]wh?)\b", re.IGNORECASE)
_FREQUENCIES = ["failures", "outages", "failurerate", "failurefrequency", "outagefrequency"]
_NEEDS_UNIT = dict.fromkeys(_FREQUENCIES, "(1/yr)")
_NEEDS_UNIT |= dict.fromkeys(["offer", "bid"], "(MW) or (EUR/MW)")


def find_header(cells: Cells) -> int | None:
    """Return the number of the first row with a name or carrier beside another heading.

    A row whose other heading is known is preferred.
    """
    scores = {}
    for number, row in islice(cells.items(), MAX_TITLE_ROWS + 1):
        filled = [cell for cell in row if cell]
        known = set(map(quantity_of, filled[:500])) - {None}
        if len(filled) > 1 and known & {"name", "carrier"}:
            scores[number] = len(known) > 1
    return max(scores, key=scores.__getitem__, default=None)


def read_header(sheet: Sheet, notices: Notices) -> dict[int, Heading]:
    """Return the heading of each column that is read, by position. Drop rows of remarks and units.

    One InputError lists all that is wrong with the header.
    """
    sheet.rows = {i: row for i, row in sheet.rows.items() if row[0][:1] != "#" or any(row[1:])}
    if sheet.separator:
        headed = max(i for i, text in enumerate(sheet.header) if text) + 1
        uneven = sheet.separator == "," and len(set(map(len, sheet.rows.values()))) > 1
        advice = "Quote a cell that holds a comma, and begin a remark with #."
        sheet.check_row_lengths(headed, len(sheet.header) if uneven else math.inf, advice)
    _take_units_from_row(sheet, sheet.title, sheet.header_row - 1, notices)
    _take_units_from_row(sheet, sheet.rows, sheet.header_row + 1, notices)
    title = " ".join(cell for row in sheet.title.values() for cell in row if cell)
    if _MENTIONS_UNIT.search(title):
        notices.add("units are read from headings, not from the title", title[:100])

    used = {i for row in (sheet.header, *sheet.rows.values()) for i, cell in enumerate(row) if cell}
    texts = {i: sheet.header[i] if i < len(sheet.header) else "" for i in sorted(used)}
    headings = {i: heading for i, text in texts.items() if (heading := parse_heading(text))}
    if sum(heading.quantity == "carrier" for heading in headings.values()) > 1:
        # Beside a fuel or a carrier, "tech" only describes the plant.
        headings = {i: h for i, h in headings.items() if compact(h.text) != "tech"}
    others = {i: text for i, text in texts.items() if i not in headings}
    if causes := [*_unclear_headings(headings), *_unknown_headings(sheet, others)]:
        raise sheet.error(" Also, ".join(causes[:50]), sheet.header_row)
    for position, text in others.items():
        if text and not text.startswith("#"):
            _check_unread_cells(sheet, position, headings)
        notices.add("these columns are not read", text or f"column {position + 1}")
    return headings


def _take_units_from_row(sheet: Sheet, rows: Cells, number: int, notices: Notices) -> None:
    """Move a row into the headings, if all that it has in their columns are units for them."""
    joined = {}
    for position, (text, unit) in enumerate(zip(sheet.header, rows.get(number, []), strict=False)):
        if compact(unit) not in ("", "unit", "units") and (own := parse_heading(text)):
            joined[position] = text if own.unit and unit in text else f"{text} ({unit})"
            heading = parse_heading(joined[position])
            if not heading or not heading.unit or compact(unit).isdigit():  # 0.1 is not "0-1"
                return
    if joined:
        sheet.header = [joined.get(position, text) for position, text in enumerate(sheet.header)]
        del rows[number]
        notices.add(f"row {number} is read as the units of the columns")


def _unclear_headings(headings: dict[int, Heading]) -> Iterator[str]:
    """Describe each heading that repeats another, or has two meanings."""
    first: dict[str, Heading] = {}
    for heading in headings.values():
        if (other := first.setdefault(heading.quantity, heading)) is not heading:
            both = f"the columns {other.text!r} and {heading.text!r} both give {heading.quantity}."
            yield f"{both} Put # before the heading of one to leave it out."
        if example := _NEEDS_UNIT.get(compact(heading.text)):
            yield f"the column {heading.text!r} needs a unit, such as {example}."
    words = {quantity: compact(heading.text) for quantity, heading in first.items()}
    if "duration" in words.get("mttr", "") and words.get("forced_outage_rate") == "outagerate":
        yield "the outage rate may be a share of the time or a count. Add (%), (pu) or (1/yr)."
    elif words.get("mttr", "").startswith("duration") and "failures_per_year" not in words:
        yield "'duration' may be of an outage or of storage. Write 'MTTR' or 'max_hours'."


def _unknown_headings(sheet: Sheet, others: dict[int, str]) -> Iterator[str]:
    """Describe the columns that cannot be left out: they may be misspelt, or qualify the rows."""
    unknown = []
    for position, text in others.items():
        cells = sheet.column(position)
        # pandas writes its row numbers first, without a heading.
        if not text and (position > 0 or not all(map(str.isdigit, cells))):
            yield f"column {position + 1} has values, but no heading."
        has_values = any(_NUMERIC.match(cell) or cell.casefold() in TRUTH_WORDS for cell in cells)
        may_matter = has_values or _QUALIFIER.search(compact(text))
        if text and may_matter and not _REMARK.fullmatch(compact(text)):
            unknown.append(text)
    if unknown:
        what = f"the columns {listing(unknown, most=100)} are unknown, or their units are"
        if len(unknown) == 1:
            what = f"the column {unknown[0]!r} is unknown, or its unit is"
        yield (
            f"{what}. Known headings include 'FOR (%)', 'MTTR (h)', 'MTTF (h)', 'unit size (MW)', "
            "'VOLL (EUR/MWh)', 'offer price (EUR/MW)' and 'p_nom_max'. Put # before a heading to "
            "leave its column out."
        )


def _check_unread_cells(sheet: Sheet, position: int, headings: dict[int, Heading]) -> None:
    """Refuse a cell that may be the end of the number before it, or may narrow a carrier's row."""
    text = sheet.header[position]
    positions = {heading.quantity: i for i, heading in headings.items()}
    follows_value = position - 1 in (positions.get(quantity) for quantity in QUANTITIES)
    may_end_number = follows_value and sheet.separator == ","
    may_narrow = not _REMARK.fullmatch(compact(text))
    names = sheet.column(positions["name"]) if "name" in positions else [""] * len(sheet.rows)
    for number, cell, name in zip(sheet.rows, sheet.column(position), names, strict=True):
        joined = f"{sheet.rows[number][position - 1]},{cell}" if may_end_number else ""
        if _SPLIT_NUMBER.fullmatch(joined):
            cause = f"{joined!r} may be one number that was split at its comma"
        elif may_narrow and cell and not name:
            cause = f"the row holds for a whole carrier, but {cell!r} seems to narrow it"
        else:
            continue
        raise sheet.error(f"{cause}. If {text!r} is only a remark, put # before it.", number)
