"""Finds the header among a sheet's cells, and decides what each column gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pypsa_srpm.io.sheet import Cells, Sheet
from pypsa_srpm.io.tables.headings import (
    AMOUNTS_OUT,
    DISPENSABLE,
    MAINTENANCE,
    OF_SPELLS,
    QUANTITIES,
    Heading,
    compact,
    parse_heading,
    quantity_of,
)
from pypsa_srpm.io.tables.index import Index
from pypsa_srpm.io.tables.layouts import Layout, read_headings
from pypsa_srpm.io.tables.limits import MAX_CELLS, MAX_COLUMNS, require_at_most
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.other_columns import (
    NUMERIC,
    has_other_data,
    objections,
    vague_columns,
)
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.renaming import MENTIONS_UNIT, Renaming
from pypsa_srpm.io.tables.values import NO_VALUE
from pypsa_srpm.system.attributes import TRUTH_WORDS

MAX_TITLE_ROWS = 50
NO_HEADER = (
    "no header was found. One row must have a column 'name' or 'carrier', beside one such as "
    "'forced_outage_rate', 'voll' or 'capital_cost', with commas, semicolons or tabs between. "
    "Other headings, or the columns' numbers, can be given as in columns={1: 'carrier', 2: 'FOR'}."
)
_FREQUENCIES = ["failures", "outages", "failurerate", "failurefrequency", "outagefrequency"]
_NEEDS_UNIT = dict.fromkeys(_FREQUENCIES, "(1/yr)")
_NEEDS_UNIT |= dict.fromkeys(["offer", "bid"], "(MW) or (EUR/MW)")
_NEEDS_UNIT |= dict.fromkeys(map(compact, MAINTENANCE), "(%), (weeks) or (days)")


class Header(NamedTuple):
    """The heading of each column that is read, by position.

    A *published* table has columns of numbers that are not ours: it was made for another use.
    """

    headings: dict[int, Heading]
    is_published: bool
    layout: Layout


@dataclass
class Doubtful:
    """The DISPENSABLE columns that may be meant for another use, and whether to read them."""

    are_read: bool
    headings: list[str] = field(default_factory=list)


def find_sheet(path: Path, cells: Cells, renaming: Renaming, **fields: str) -> Sheet | None:
    """Divide the cells at the first row with a name or carrier beside another heading.

    A row whose other heading is known is preferred. With `renaming`, there may be no header at all.
    """
    top = dict(islice(cells.items(), MAX_TITLE_ROWS + 1))
    scores = {}
    for number, row in top.items():
        filled = [(i, cell) for i, cell in enumerate(row[:MAX_COLUMNS]) if cell][:500]
        known = {quantity_of(renaming.by_heading(cell) or cell) for _, cell in filled} - {None}
        numbered = {quantity_of(ours) for i, ours in renaming.by_position.items() if i < len(row)}
        keys = known | numbered
        if len(filled) > 1 and (keys & {"name", "carrier"} or {"event", "members"} <= keys):
            scores[number] = 0 if _is_data(row, renaming) else min(len(known), 2)
    if not scores:
        return None
    number = max(scores, key=scores.__getitem__)
    sheet = Sheet.from_cells(path, cells, number, row_word="row", **fields)
    if _is_data(sheet.header, renaming):
        sheet.rows = {number: sheet.header, **sheet.rows}
        sheet.header = [""] * len(sheet.header)
    return sheet


def _is_data(row: list[str], renaming: Renaming) -> bool:
    """Tell whether a row has a value, and so no heading, in a column that is given by number."""
    return any(
        NUMERIC.match(row[i]) or row[i].casefold() in (*NO_VALUE, *TRUTH_WORDS)
        for i, ours in renaming.by_position.items()
        if i < len(row) and quantity_of(ours) in QUANTITIES
    )


def read_header(
    sheet: Sheet,
    renaming: Renaming,
    index: Index,
    notices: Notices,
    problems: Problems,
    doubtful: Doubtful,
) -> Header | None:
    """Choose the columns to read, and drop rows of remarks and units. None if they are unclear."""
    sheet.rows = {i: row for i, row in sheet.rows.items() if not _is_blank(row)}
    width = max(map(len, (sheet.header, *sheet.rows.values())))
    require_at_most(sheet.path, width, MAX_COLUMNS, "columns")
    used = {i for row in (sheet.header, *sheet.rows.values()) for i, cell in enumerate(row) if cell}
    require_at_most(sheet.path, len(used) * len(sheet.rows), MAX_CELLS, "cells")
    if renaming.by_position and any(sheet.header):
        notices.add("this row is read as the header", sheet.header_row)
    given = renaming.apply(sheet, problems)
    if sheet.separator:
        headed = max((i + 1 for i, text in enumerate(sheet.header) if text), default=0)
        uneven = sheet.separator == "," and len(set(map(len, sheet.rows.values()))) > 1
        advice = "Quote a cell that holds a comma, and begin a remark with #."
        sheet.check_row_lengths(headed, len(sheet.header) if uneven else math.inf, advice)
    _take_units_from_row(sheet, sheet.title, sheet.header_row - 1, notices)
    _take_units_from_row(sheet, sheet.rows, sheet.header_row + 1, notices)
    if renaming.by_position and sheet.title:
        notices.add("these rows are read as a title", *sheet.title)
    title = " ".join(cell for row in sheet.title.values() for cell in row if cell)
    if MENTIONS_UNIT.search(title):
        notices.add("units are read from headings, not from the title", title[:100])

    texts = {i: sheet.header[i] if i < len(sheet.header) else "" for i in sorted(used)}
    layout, known, is_published = _known_columns(sheet, texts, given, doubtful)
    vague = vague_columns(known, given) if is_published and layout is Layout.VALUES else set()
    chosen = {known[i].quantity for i in given & known.keys()}
    headings = {
        i: heading
        for i, heading in known.items()
        if i in given or (i not in vague and heading.quantity not in chosen)
    }
    for key in ("name", "carrier"):
        _choose_key(sheet, headings, key, index, given)

    unclear = list(_unclear_headings(headings))
    if (
        layout is Layout.SPELLS
        and is_published
        and not {h.quantity for h in headings.values()} & {*AMOUNTS_OUT}
    ):
        unclear.append(
            "a spell takes all of a component, but other columns of numbers may say otherwise. "
            "With columns=, say which gives units_out, mw_out or share_out, or leave them out."
        )
    for cause in unclear:
        problems.add(sheet.error(cause, sheet.header_row))
    unread = {i: text for i, text in texts.items() if i not in headings}
    for error in objections(sheet, unread, headings, index):
        problems.add(error)
    for position, text in unread.items():
        if position in vague:
            notices.add("these columns may mean something else here, so need columns=", text)
        else:
            notices.add("these columns are not read", text or f"column {position + 1}")
    return None if unclear else Header(headings, is_published, layout)


def _known_columns(
    sheet: Sheet, texts: dict[int, str], given: set[int], doubtful: Doubtful
) -> tuple[Layout, dict[int, Heading], bool]:
    """The layout, the headings that are known, and whether other columns hold data too."""
    layout, known = read_headings(texts)

    def has_unknown_data() -> bool:
        return has_other_data(sheet, {i: text for i, text in texts.items() if i not in known})

    for position in sorted(_doubtful_columns(known, is_published=has_unknown_data()) - given):
        doubtful.headings.append(texts[position])
        if not doubtful.are_read:
            del known[position]
    return layout, known, has_unknown_data()


def _doubtful_columns(known: dict[int, Heading], *, is_published: bool) -> set[int]:
    """Our own spelling leaves no doubt. Nor does a unit, in a table that was made for us."""
    return {
        i
        for i, heading in known.items()
        if heading.quantity in DISPENSABLE
        and heading.text != heading.quantity
        and (is_published or not heading.unit)
    }


def _is_blank(row: list[str]) -> bool:
    """Tell whether a row is one remark, or only dashes, as a rule or a row without units is."""
    is_remark = row[0].startswith("#") and not any(row[1:])
    return is_remark or not any(cell.strip("-\u2013\u2014") for cell in row)


def _choose_key(
    sheet: Sheet, headings: dict[int, Heading], key: str, index: Index, given: set[int]
) -> None:
    """Of several columns of names or of carriers, keep those that the network knows."""
    rivals = [i for i, heading in headings.items() if heading.quantity == key and i not in given]
    if len(rivals) < 2:
        return
    fitting = [i for i in rivals if any(c and index.alike(key, c) for c in set(sheet.column(i)))]
    # Beside a fuel or a carrier that fits, "tech" only describes the plant.
    kept = [i for i in fitting or rivals if headings[i].alias != "tech"] or fitting or rivals
    positions = {heading.quantity: i for i, heading in headings.items()}
    is_named = "name" in positions and all(sheet.column(positions["name"]))
    if key == "carrier" and is_named and "new" not in positions:  # no row goes by its carrier
        kept = kept[:1]
    for position in set(rivals).difference(kept):
        del headings[position]


def _take_units_from_row(sheet: Sheet, rows: Cells, number: int, notices: Notices) -> None:
    """Move a row into the headings, if all that it has in their columns are units for them."""
    joined = {}
    for position, (text, unit) in enumerate(zip(sheet.header, rows.get(number, []), strict=False)):
        if compact(unit) not in ("", "unit", "units") and (own := parse_heading(text)):
            with_unit = text if own.unit and unit in text else f"{text} ({unit})"
            heading = parse_heading(with_unit)
            if heading and heading.unit and not compact(unit).isdigit():  # 0.1 is not "0-1"
                joined[position] = with_unit
            elif own.quantity in Layout.VALUES.value - DISPENSABLE:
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
            yield f"{both} Say which to read with columns=, or put # before the other."
        if heading.quantity not in OF_SPELLS and (
            example := _NEEDS_UNIT.get(compact(heading.text))
        ):
            yield f"the column {heading.text!r} needs a unit, such as {example}."
    words = {quantity: compact(heading.text) for quantity, heading in first.items()}
    if "duration" in words.get("mttr", "") and words.get("forced_outage_rate") == "outagerate":
        yield "the outage rate may be a share of the time or a count. Add (%), (pu) or (1/yr)."
    elif words.get("mttr", "").startswith("duration") and "failures_per_year" not in words:
        yield "'duration' may be of an outage or of storage. Write 'MTTR' or 'max_hours'."
