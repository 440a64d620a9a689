"""Reads a table into a network. Only the last step touches the network.

1. Read the cells: `io/sheet.py` for CSV, and `xlsx.py`.
2. Find the header, and what each column gives: `header.py`, with `headings.py` and `units.py`.
   `layouts.py` tells what its rows are, `renaming.py` applies `columns=`, and `other_columns.py`
   judges what is left over.
3. Parse the cells into values: `rows.py`, with `values.py`.
4. Match the rows to components: `matching.py`, with `index.py`. `other_rows.py` leaves some out.
5. Work out the attributes that change: `changes.py`, and then `spells.py` and
   `common_outages.py`, which match their own rows.
6. Write them: `apply.py`.

Steps 2 to 5 gather what is wrong in `problems.py`, so that one error lists it all.
"""

import re
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.decoding import SAVE_AS_UTF_8, normalise, possible_texts
from pypsa_srpm.io.sheet import SEPARATORS, Sheet, split_cells
from pypsa_srpm.io.tables import limits
from pypsa_srpm.io.tables.apply import apply_changes
from pypsa_srpm.io.tables.changes import Changes, list_changes
from pypsa_srpm.io.tables.common_outages import add_common_outages
from pypsa_srpm.io.tables.header import NO_HEADER, Doubtful, find_sheet, read_header
from pypsa_srpm.io.tables.index import Index
from pypsa_srpm.io.tables.layouts import Layout
from pypsa_srpm.io.tables.matching import match_rows
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.renaming import Columns, Renaming
from pypsa_srpm.io.tables.rows import parse_rows
from pypsa_srpm.io.tables.spells import add_spells
from pypsa_srpm.io.tables.xlsx import read_workbook
from pypsa_srpm.notices import listing

_WORD = re.compile(r'[^\s,;"]+')
_ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_table(n: pypsa.Network, path: str | PathLike[str], columns: Columns | None = None) -> None:
    """Set the network's inputs from a CSV or xlsx table.

    Raises:
        InputError: Something is unknown, repeated or ambiguous. The network is as it was.
        OSError: The file is missing or cannot be opened.
        ImportError: The file is a workbook, and the `xlsx` extra is not installed.
    """
    renaming = Renaming({} if columns is None else columns)
    path = Path(path).expanduser()
    with path.open("rb") as file:
        data = file.read(limits.MAX_BYTES + 1)
    limits.require_at_most(path, len(data), limits.MAX_BYTES, "bytes")
    if data.startswith(_OLD_OR_ENCRYPTED_WORKBOOK):
        raise InputError(f"{path} is an xls file, or has a password. Save it as plain xlsx.")

    if data.startswith(_ZIP):
        notices = Notices()
        sheets = read_workbook(path, data, renaming, notices)
        changes, notices = _interpret(n, path, sheets, renaming, notices)
    else:
        changes, notices = _interpret_csv(n, path, data, renaming)
    apply_changes(n, changes, notices)
    notices.give(path)


def _interpret(
    n: pypsa.Network, path: Path, sheets: list[Sheet], renaming: Renaming, notices: Notices
) -> tuple[Changes, Notices]:
    """Read the sheets with their doubtful columns or, if only those are at fault, without them."""

    def attempt(doubtful: Doubtful) -> tuple[Changes, Notices]:
        fresh = [replace(s, header=list(s.header), title=dict(s.title)) for s in sheets]
        own = notices.copy()
        return _list_all_changes(n, path, fresh, renaming, own, doubtful), own

    doubtful = Doubtful(are_read=True)
    try:
        return attempt(doubtful)
    except InputError as error:
        if doubtful.headings:
            with suppress(InputError):
                changes, notices = attempt(Doubtful(are_read=False))
                cause = str(error).splitlines()[0].removeprefix(str(path)).strip(" ,:.")
                notices.add(f"{listing(doubtful.headings)} could not be read ({cause})")
                return changes, notices
        raise


def _list_all_changes(
    n: pypsa.Network,
    path: Path,
    sheets: list[Sheet],
    renaming: Renaming,
    notices: Notices,
    doubtful: Doubtful,
) -> Changes:
    """Work out what the sheets of one file change: steps 2 to 5."""
    if not sheets:
        raise InputError(f"{path}: {NO_HEADER}")
    index = Index(n)
    problems = Problems(path)
    for cause in renaming.absent_from(sheets):
        problems.add(InputError(f"{path}: {cause}"))
    rows = []
    for sheet in sheets:
        with problems.caught():
            if header := read_header(sheet, renaming, index, notices, problems, doubtful):
                rows += parse_rows(sheet, header, notices, problems)
    values, spells, events = ([row for row in rows if row.layout is kind] for kind in Layout)
    if not (spells or events or any(row.values or row.faults for row in values)):
        problems.raise_any()
        raise InputError(
            " ".join([f"{path}: there are no values under a known heading.", *notices.sentences()])
            + " Say what a column gives as in columns={'hours': 'MTTR'}."
        )
    changes = list_changes(n, match_rows(index, values, notices, problems), notices, problems)
    if spells:
        add_spells(n, changes, index, spells, notices, problems)
    if events:
        add_common_outages(n, changes, index, events, notices, problems)
    problems.raise_any()
    return changes


def _interpret_csv(
    n: pypsa.Network, path: Path, data: bytes, renaming: Renaming
) -> tuple[Changes, Notices]:
    """Interpret a CSV file in each likely code page. All that can be read must agree."""
    first = None
    errors = []
    for text in _likeliest_texts(n, possible_texts(path, data)):
        try:
            sheets = _split_csv(path, text, renaming)
            changes, notices = _interpret(n, path, sheets, renaming, Notices())
        except InputError as error:
            errors.append(str(error))
            continue
        first = first or (changes, notices)
        if changes != first[0]:
            raise InputError(f"{path}: its names depend on the code page. {SAVE_AS_UTF_8}")
    if first is None:
        raise InputError(errors[0])
    return first


def _likeliest_texts(n: pypsa.Network, texts: list[str]) -> list[str]:
    """Keep the texts that share the most non-ASCII words with the network's names and carriers."""
    if len(texts) == 1:
        return texts
    labels = " ".join(label for _, label in Index(n).entries)
    known = {word for word in _WORD.findall(labels) if not word.isascii()}
    counts = [len(known.intersection(_WORD.findall(normalise(text).casefold()))) for text in texts]
    return [text for text, count in zip(texts, counts, strict=True) if count == max(counts)]


def _split_csv(path: Path, text: str, renaming: Renaming) -> list[Sheet]:
    """Split the text by the separator that gives it a header. The list is empty if none does."""
    limits.check_csv_text(path, text)
    errors = []
    for separator in sorted(SEPARATORS, key=text.count, reverse=True):
        try:
            cells = split_cells(path, text, separator)
        except InputError as error:
            errors.append(error)
            continue
        if sheet := find_sheet(path, cells, renaming, separator=separator):
            return [sheet]
    if errors:
        raise errors[0]
    return []
