"""Judges the columns that are not read. Most are unrelated, but some must not be left out."""

import difflib
import re
from collections.abc import Iterator

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.tables.headings import (
    DISPENSABLE,
    LONGEST_HEADING,
    MEANINGS,
    OF_SPELLS,
    QUANTITIES,
    Heading,
    compact,
    parse_heading,
    splits,
)
from pypsa_srpm.io.tables.index import KINDS, Index
from pypsa_srpm.io.tables.units import Unit, parse_unit
from pypsa_srpm.system.attributes import TRUTH_WORDS

NUMERIC = re.compile(r"[\W_]{0,10}\d")
_REMARK = re.compile(r"#.*|(note|comment|remark|source|reference|description|owner)s?", re.DOTALL)
_SPLIT_NUMBER = re.compile(r"[+-]?\d+,\d+(\.\d+)? ?%?")
# These headings limit any row to a part of the horizon, and those a carrier's row to some plants.
_TIME = re.compile("scenario|period|season|month|snapshot")
_PLANTS = re.compile(r".*(zone|region|country|area|site|plant|station|project|name|status)|year")
_UNIT_OF_MEASURE = re.compile(r".*(uom|measure|units?)")
# Other models use these words for other things: a fuel's price, or the installed capacity.
_OFFER_WORDS = {"price", "offer", "bid", "quantity", "offered", "newbuild"}
_OFFER_WORDS |= {"maxcapacity", "maximumcapacity", "mincapacity", "minimumcapacity"}
_VAGUE = {"units", "available", "electric", "monitored", "contingency", "new"}
_VAGUE |= {alias for alias, names in MEANINGS.items() if names == ["capacity"]}
# The headings whose misspelling is looked for, with what they give.
_GUARDED = {
    alias: names[0]
    for alias, names in MEANINGS.items()
    if alias not in _OFFER_WORDS | _VAGUE | {"pnom", "duration"}
    and names[0] not in DISPENSABLE | OF_SPELLS
}
_WAY_OUT = (
    "Say what it gives with columns=, or leave it out with None there or # before its heading."
)


def has_other_data(sheet: Sheet, unknown: dict[int, str]) -> bool:
    """Tell whether a column of numbers or flags is neither ours, nor marked as a remark."""
    return any(
        text and not _REMARK.fullmatch(compact(text)) and _has_values(sheet.column(position))
        for position, text in unknown.items()
    )


def vague_columns(known: dict[int, Heading], given: set[int]) -> set[int]:
    """Find the headings that are ours in a table of ours, and may not be in a published one."""
    quantities = {heading.quantity for heading in known.values()}
    is_offer = any(
        heading.quantity == "capital_cost" and (i in given or _is_offer_price(heading))
        for i, heading in known.items()
    )
    vague = _VAGUE - {"new"} if is_offer else _VAGUE | _OFFER_WORDS | {"capitalcost"}
    if "failures_per_year" not in quantities:
        vague = vague | {"duration"}
    return {i for i, heading in known.items() if heading.alias in vague} - given


def _is_offer_price(heading: Heading) -> bool:
    unit = heading.unit or Unit()
    if heading.alias == "capitalcost":  # outside PyPSA, it is mostly the whole investment
        return heading.text == "capital_cost" or unit.is_yearly
    return heading.alias in ("offerprice", "bidprice") or bool(unit.size)


def objections(
    sheet: Sheet, unread: dict[int, str], headings: dict[int, Heading], index: Index
) -> Iterator[InputError]:
    """Yield an error for each column that may be misspelt, or may change what the rows mean."""
    positions = {heading.quantity: i for i, heading in headings.items()}
    names = sheet.column(positions["name"]) if "name" in positions else [""] * len(sheet.rows)
    for position, text in unread.items():
        cells = sheet.column(position)
        if text.startswith("#") or not any(cells):
            continue
        if not text:
            # pandas writes its row numbers first, without a heading.
            if position > 0 or not all(map(str.isdigit, cells)):
                cause = f"column {position + 1} has values, but no heading. {_WAY_OUT}"
                yield sheet.error(cause, sheet.header_row)
            continue
        if cause := _misspelt(text, cells, positions) or _qualifies(text, cells, positions):
            yield sheet.error(f"the column {text!r} {cause}. {_WAY_OUT}", sheet.header_row)
            continue
        if position - 1 in headings and headings[position - 1].quantity in QUANTITIES:
            yield from _split_numbers(sheet, position)
        if not _REMARK.fullmatch(compact(text)) and "members" not in positions:
            unnamed = {
                n: c for n, c, name in zip(sheet.rows, cells, names, strict=True) if not name
            }
            yield from _narrowed_carriers(sheet, text, unnamed, index)


def _has_values(cells: list[str]) -> bool:
    return any(NUMERIC.match(cell) or cell.casefold() in TRUTH_WORDS for cell in cells)


def _misspelt(text: str, cells: list[str], positions: dict[str, int]) -> str:
    """Say how a heading is close to one of ours, unless another column gives that input."""
    if parse_heading(text):
        return ""
    guarded = {"name": "name", **(_GUARDED if _has_values(cells) else {})}
    if "_" in text and _has_values(cells):  # only our own spelling of these
        guarded |= {compact(name): name for name in DISPENSABLE if _is_slip(text, name)}
    wanted = {alias: name for alias, name in guarded.items() if name not in positions}
    starts = [start for start, _ in splits(text) if start]
    for start in starts:
        if wanted.get(start) in QUANTITIES:
            return f"is unknown, or its unit is, but it begins like {wanted[start]!r}"
    # What stands before a unit, or else all of it.
    word = compact(re.split(r"[(\[%]", text[:LONGEST_HEADING])[0])
    for alias in (alias for alias in wanted if _is_slip(word, alias)):
        return f"is unknown, but it looks like {wanted[alias]!r}"
    return ""


def _is_slip(word: str, alias: str) -> bool:
    """Tell whether a word differs from another as by a slip of the fingers."""
    if word == alias or abs(len(word) - len(alias)) > 3:
        return False
    if len(word) == len(alias):
        wrong = sum(a != b for a, b in zip(word, alias, strict=True))
        # Among words of three letters, POR and FOM are as common as FOR.
        if (wrong == 1 and len(word) > 3) or (wrong == 2 and sorted(word) == sorted(alias)):
            return True
    if word[:1] != alias[0]:  # "dispatchable" is a word of its own
        return False
    matcher = difflib.SequenceMatcher(None, word, alias)
    return len(alias) > 3 and matcher.quick_ratio() >= 0.85 and matcher.ratio() >= 0.85


def _qualifies(text: str, cells: list[str], positions: dict[str, int]) -> str:
    """Say how a column changes what the values beside it mean, if it does."""
    word = compact(text[:LONGEST_HEADING])
    if _TIME.fullmatch(word):
        return "is unknown, and a value holds at all times and in all scenarios"
    dimensions = {QUANTITIES[name].dimension for name in positions if name in QUANTITIES}
    names_units = _UNIT_OF_MEASURE.fullmatch(word) and any(
        parse_unit(cell[:LONGEST_HEADING], dimension)
        for cell in set(cells)
        for dimension in dimensions
        if not cell.isdigit()
    )
    if names_units or (word == "currency" and any(d.endswith("price") for d in dimensions)):
        return "is unknown, and seems to hold units, which are read only from headings and cells"
    return ""


def _split_numbers(sheet: Sheet, position: int) -> Iterator[InputError]:
    """Find cells that may be the end of the number before them, and no number of their own."""
    text = sheet.header[position]
    filled = [cell for cell in sheet.column(position) if cell]
    is_text = 2 * sum(bool(NUMERIC.match(cell)) for cell in filled) <= len(filled)
    is_text |= bool(_REMARK.fullmatch(compact(text)))
    is_last = not any(sheet.header[position + 1 :])
    for number, row in sheet.rows.items() if sheet.separator == "," else ():
        joined = ",".join(row[position - 1 : position + 1])
        if _SPLIT_NUMBER.fullmatch(joined) and (
            is_text or (is_last and re.match(r"0\d", row[position]))
        ):
            cause = f"{joined!r} may be one number that was split at its comma"
            yield sheet.error(f"{cause}. If {text!r} is only a remark, put # before it.", number)


def _narrowed_carriers(
    sheet: Sheet, text: str, cells: dict[int, str], index: Index
) -> Iterator[InputError]:
    """Find the first of the carriers' rows in which a column names a place or a plant."""
    is_of_plants = _PLANTS.fullmatch(compact(text[:LONGEST_HEADING]))
    for number, cell in cells.items():
        is_name = (
            cell
            and not NUMERIC.match(cell)
            and index.alike("name", cell, [*KINDS, "Bus"])
            and not index.alike("carrier", cell)
        )
        if cell and (is_of_plants or is_name):
            cause = f"the row holds for a whole carrier, but {cell[:100]!r} seems to narrow it"
            yield sheet.error(f"{cause}, in the column {text!r}. {_WAY_OUT}", number)
            return
