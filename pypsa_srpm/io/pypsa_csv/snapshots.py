"""The snapshots of a CSV folder, and the time series' agreement with them."""

import re
from datetime import datetime

from pypsa_srpm.io.sheet import Sheet

LABELS = ("snapshot", "timestep", "period")
WEIGHTINGS = ("objective", "stores", "generators")
# 01/02/2030 has two readings, and pandas takes a spreadsheet's 47515.25 for a time in 1970.
UNCLEAR_DATE = re.compile(r"\d{1,2}[-./]\d{1,2}[-./]\d{2,4}\b|\d+[.,]\d+$")


def clean_snapshots(sheet: Sheet) -> Sheet:
    """Bring snapshots.csv into PyPSA's present layout: row keys, labels, then weightings."""
    sheet.header = [heading.lower() for heading in sheet.header]
    if not sheet.rows:
        raise sheet.error("there are no snapshots.")
    if sheet.header[0] in ("", "name") and not set(LABELS) & set(sheet.header):
        sheet.header[0] = "snapshot"
    if sheet.header[0]:  # older folders key their rows by the labels themselves
        sheet.header.insert(0, "")
        for key, row in enumerate(sheet.rows.values()):
            row.insert(0, str(key))
    sheet.refuse_repeats(sheet.header, "column")

    for position, heading in enumerate(sheet.header[1:], start=1):
        if heading in (*WEIGHTINGS, "weightings"):
            sheet.clean_numbers(position)
        elif heading in LABELS:
            _check_labels(sheet, position)
        else:
            expected = ", ".join(LABELS + WEIGHTINGS)
            raise sheet.error(f"the column {heading!r} is none of: {expected}.")
    if not set(LABELS) & set(sheet.header):
        raise sheet.error("no column is headed 'snapshot'.")
    if "snapshot" in sheet.header:
        sheet.refuse_repeats(sheet.column(sheet.header.index("snapshot")), "snapshot")
    if "weightings" not in sheet.header:  # the old single column, which stands for all three
        _fill_weightings(sheet)
    return sheet


def check_rows_match(series: Sheet, snapshots: Sheet | None) -> None:
    """Refuse a time series whose rows are not the snapshots, in their order."""
    if snapshots is None:
        if len(series.rows) != 1:
            raise series.error("a time series needs a snapshots.csv beside it.")
        return
    if len(series.rows) != len(snapshots.rows):
        raise series.error(
            f"there are {len(series.rows)} rows, but {len(snapshots.rows)} snapshots in "
            "snapshots.csv."
        )
    label = min(snapshots.header.index(name) for name in LABELS if name in snapshots.header)
    for (line, row), snapshot in zip(series.rows.items(), snapshots.rows.values(), strict=True):
        if row[0] != snapshot[0] and _parse_time(row[0]) != _parse_time(snapshot[label]):
            raise series.error(
                f"the row is for {row[0]!r}, but snapshots.csv has {snapshot[label]!r} (row "
                f"{snapshot[0]}) in its place. Both files must list the same snapshots in order.",
                line,
            )


def _check_labels(sheet: Sheet, position: int) -> None:
    for line, row in sheet.rows.items():
        if not row[position]:
            raise sheet.error(f"the {sheet.header[position]} is missing.", line)
        if UNCLEAR_DATE.match(row[position]):
            raise sheet.error(
                f"{row[position]!r} does not say which is the day and which the month. Write "
                "dates as 2030-01-31 18:00.",
                line,
            )


def _fill_weightings(sheet: Sheet) -> None:
    """Add the weightings that are left out, since PyPSA wants all of them or none."""
    absent = [name for name in WEIGHTINGS if name not in sheet.header]
    sheet.header += absent
    for row in sheet.rows.values():
        row.extend(["1.0"] * len(absent))


def _parse_time(label: str) -> datetime | str:
    """Parse a label if it is a time, so that two spellings of one time are equal."""
    try:
        return datetime.fromisoformat(label)
    except ValueError:
        return label
