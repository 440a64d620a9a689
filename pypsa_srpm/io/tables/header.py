"""Decides what each of a sheet's columns is. None is left out without a word."""

import re

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.columns import TRUTH
from pypsa_srpm.io.tables.headings import QUANTITIES, Heading, parse_heading, squeeze
from pypsa_srpm.io.tables.sheet import Sheet
from pypsa_srpm.notices import listing

_REMARK = re.compile(r"#.*|(note|comment|remark|source|reference|description|owner)s?", re.DOTALL)
# Even as text, these change what a row means.
_QUALIFIER = re.compile(
    r"scenario|period|season|month|year|snapshot|status|currency|uom|measure|units?$"
)
_SPLIT = re.compile(r"[+-]?\d+,\d+(\.\d+)? ?%?")
_NUMERIC = re.compile(r"[\W_]*\d")
_PER_YEAR_UNSAID = ("failures", "outages", "failurerate", "failurefrequency", "outagefrequency")


def read_header(sheet: Sheet, notices: list[str]) -> dict[str, tuple[int, Heading]]:
    """The position and heading of each quantity and key."""
    where = sheet.where(sheet.header_row)
    found: dict[str, tuple[int, Heading]] = {}
    left_out: dict[int, str] = {}
    filled = {i for row in sheet.rows.values() for i, cell in enumerate(row) if cell}
    for position in sorted(filled | {i for i, text in enumerate(sheet.header) if text}):
        text = sheet.header[position] if position < len(sheet.header) else ""
        if heading := parse_heading(text):
            if heading.quantity in found:
                raise InputError(
                    f"{where}: the columns {found[heading.quantity][1].text!r} and {text!r} both "
                    f"give {heading.quantity}. Put # before the heading of one to leave it out."
                )
            found[heading.quantity] = position, heading
        elif _may_be_left_out(text, position, cells_of(sheet, position)):
            left_out[position] = text or f"column {position + 1}"
        elif not text:
            raise InputError(f"{where}: column {position + 1} has values, but no heading.")
        else:
            raise InputError(
                f"{where}: the column {text!r} is unknown, or its unit is. Known headings include "
                "'FOR (%)', 'MTTR (h)', 'MTTF (h)', 'unit size (MW)', 'VOLL (EUR/MWh)', 'offer "
                "price (EUR/MW)' and 'p_nom_max'. Put # before a heading to leave its column out."
            )
    _refuse_unclear({quantity: heading for quantity, (_, heading) in found.items()}, where)
    for position, text in left_out.items():
        if not text.startswith("#"):
            _refuse_if_it_matters(sheet, position, text, found)
    if left_out:
        notices.append(f"these columns are not read: {listing(left_out.values(), most=50)}.")
    return found


def _refuse_if_it_matters(
    sheet: Sheet, position: int, text: str, found: dict[str, tuple[int, Heading]]
) -> None:
    """A column that is left out may hold the end of a number, or narrow a carrier's row."""
    follows_value = any(at == position - 1 and q in QUANTITIES for q, (at, _) in found.items())
    names = cells_of(sheet, found["name"][0]) if "name" in found else [""] * len(sheet.rows)
    cells = zip(sheet.rows.items(), cells_of(sheet, position), names, strict=True)
    for (number, row), cell, name in cells:
        joined = f"{row[position - 1]},{cell}" if cell and follows_value else ""
        if sheet.separator == "," and _SPLIT.fullmatch(joined):
            cause = f"{joined!r} may be one number that was split at its comma"
        elif cell and not name and text in sheet.header and not _REMARK.fullmatch(squeeze(text)):
            cause = f"the row holds for a whole carrier, but {cell!r} seems to narrow it"
        else:
            continue
        raise InputError(
            f"{sheet.where(number)}: {cause}. If {text!r} is only a remark, put # before it."
        )


def cells_of(sheet: Sheet, position: int) -> list[str]:
    """One column's cells."""
    return [row[position] if position < len(row) else "" for row in sheet.rows.values()]


def _may_be_left_out(text: str, position: int, cells: list[str]) -> bool:
    """Remarks may. Numbers and flags under an unknown heading may be a misspelt input."""
    if not text:  # pandas writes its row numbers first, without a heading
        return position == 0 and all(cell.isdigit() for cell in cells)
    if _REMARK.fullmatch(squeeze(text)):
        return True
    holds_values = any(_NUMERIC.match(cell) or cell.casefold() in TRUTH for cell in cells)
    return not holds_values and not _QUALIFIER.search(squeeze(text))


def _refuse_unclear(headings: dict[str, Heading], where: str) -> None:
    words = {heading.words: heading.text for heading in headings.values()}
    for word in words.keys() & _PER_YEAR_UNSAID:
        raise InputError(f"{where}: the column {words[word]!r} needs a unit, such as (1/yr).")
    for word in words.keys() & {"offer", "bid"}:
        raise InputError(f"{where}: the column {words[word]!r} needs a unit: (MW) or (EUR/MW).")
    repair = headings.get("mttr")
    if repair and "duration" in repair.words and "outagerate" in words:
        raise InputError(
            f"{where}: beside a duration, {words['outagerate']!r} may be a share of the time or "
            "a count. Put (%), (pu) or (1/yr) in the heading."
        )
    if repair and repair.words.startswith("duration") and "failures_per_year" not in headings:
        raise InputError(
            f"{where}: {repair.text!r} does not say of what. Write 'MTTR' for that of an outage, "
            "or 'max_hours' for that of storage."
        )
