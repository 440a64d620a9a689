"""From a file to the network, all or nothing."""

from os import PathLike
from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.csv_text import SAVE_AS_UTF_8, possible_texts
from pypsa_srpm.io.tables import limits
from pypsa_srpm.io.tables.apply import apply_plan
from pypsa_srpm.io.tables.catalogue import Catalogue
from pypsa_srpm.io.tables.plan import Plan, make_plan
from pypsa_srpm.io.tables.rows import Row, read_rows
from pypsa_srpm.io.tables.sheet import NO_HEADER, Sheet, csv_sheet
from pypsa_srpm.io.tables.xlsx import xlsx_sheets
from pypsa_srpm.notices import notify

_ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_table(n: pypsa.Network, path: str | PathLike[str]) -> None:
    """Set the network's inputs from a CSV or xlsx table.

    Raises:
        InputError: Something is unknown, repeated or ambiguous. The network is as it was.
        OSError: The file is missing or cannot be opened.
        ImportError: The file is a workbook, and the `xlsx` extra is not installed.
    """
    source = Path(path).expanduser()
    with source.open("rb") as file:
        data = file.read(limits.MAX_BYTES + 1)
    limits.require_at_most(source, len(data), limits.MAX_BYTES, "bytes")
    if data.startswith(_OLD_OR_ENCRYPTED_WORKBOOK):
        raise InputError(f"{source} is an xls file, or has a password. Save it as plain xlsx.")

    catalogue = Catalogue(n)
    if data.startswith(_ZIP):
        notices: list[str] = []
        plan = _plan(source, xlsx_sheets(source, data, notices), catalogue, notices)
    else:
        plan = _plan_from_csv(source, data, catalogue)
    apply_plan(n, plan)
    for notice in plan.notices:
        notify(f"{source}: {notice}")


def _plan(path: Path, sheets: list[Sheet], catalogue: Catalogue, notices: list[str]) -> Plan:
    if not sheets:
        raise InputError(f"{path}: {NO_HEADER}")
    rows: list[Row] = [row for sheet in sheets for row in read_rows(sheet, notices)]
    if not any(row.values for row in rows):
        raise InputError(f"{path}: there are no values under the header.")
    return make_plan(rows, catalogue, notices)


def _plan_from_csv(path: Path, data: bytes, catalogue: Catalogue) -> Plan:
    """A file does not say what its code page is, so the network's names have to."""
    texts = possible_texts(path, data)
    if len(texts) > 1:
        matches = [catalogue.count_accented_names(text) for text in texts]
        texts = [text for text, count in zip(texts, matches, strict=True) if count == max(matches)]
    plan, errors = None, []
    for text in texts:
        try:
            reading = _plan(path, [csv_sheet(path, text)], catalogue, [])
        except InputError as error:
            errors.append(str(error))
            continue
        plan = plan or reading
        if reading != plan:
            raise InputError(f"{path}: its names depend on the code page. {SAVE_AS_UTF_8}")
    if plan is None:
        raise InputError(errors[0])
    return plan
