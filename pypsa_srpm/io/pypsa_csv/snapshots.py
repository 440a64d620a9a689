"""The snapshots of a CSV folder, and the time series' agreement with them."""

import re
from datetime import datetime

from pypsa_srpm.io.pypsa_csv.table import Table, refuse_repeats

LABELS = ("snapshot", "timestep", "period")
WEIGHTINGS = ("objective", "stores", "generators")
# 01/02/2030 has two readings, and pandas takes a spreadsheet's 47515.25 for a time in 1970.
UNCLEAR_DATE = re.compile(r"\d{1,2}[-./]\d{1,2}[-./]\d{2,4}\b|\d+[.,]\d+$")


def clean_snapshots(table: Table) -> Table:
    """Bring snapshots.csv into PyPSA's present layout: row keys, labels, then weightings."""
    table.header = [heading.lower() for heading in table.header]
    if not table.rows:
        raise table.error("there are no snapshots.")
    if table.header[0] in ("", "name") and not set(LABELS) & set(table.header):
        table.header[0] = "snapshot"
    if table.header[0]:  # older folders key their rows by the labels themselves
        table.header.insert(0, "")
        for key, row in enumerate(table.rows.values()):
            row.insert(0, str(key))
    refuse_repeats(table, table.header, "column")

    for position, heading in enumerate(table.header[1:], start=1):
        if heading in (*WEIGHTINGS, "weightings"):
            table.clean_numbers(position)
        elif heading in LABELS:
            _check_labels(table, position)
        else:
            expected = ", ".join(LABELS + WEIGHTINGS)
            raise table.error(f"the column {heading!r} is none of: {expected}.")
    if not set(LABELS) & set(table.header):
        raise table.error("no column is headed 'snapshot'.")
    if "snapshot" in table.header:
        refuse_repeats(table, table.column(table.header.index("snapshot")), "snapshot")
    if "weightings" not in table.header:  # the old single column, which stands for all three
        _fill_weightings(table)
    return table


def check_rows_match(series: Table, snapshots: Table | None) -> None:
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
        if row[0] != snapshot[0] and _moment(row[0]) != _moment(snapshot[label]):
            raise series.error(
                f"the row is for {row[0]!r}, but snapshots.csv has {snapshot[label]!r} (row "
                f"{snapshot[0]}) in its place. Both files must list the same snapshots in order.",
                line,
            )


def _check_labels(table: Table, position: int) -> None:
    for line, row in table.rows.items():
        if not row[position]:
            raise table.error(f"the {table.header[position]} is missing.", line)
        if UNCLEAR_DATE.match(row[position]):
            raise table.error(
                f"{row[position]!r} does not say which is the day and which the month. Write "
                "dates as 2030-01-31 18:00.",
                line,
            )


def _fill_weightings(table: Table) -> None:
    """PyPSA wants all its weightings or none, so give those left out their default."""
    absent = [name for name in WEIGHTINGS if name not in table.header]
    table.header += absent
    for row in table.rows.values():
        row.extend(["1.0"] * len(absent))


def _moment(label: str) -> datetime | str:
    """A label in a form that compares equal across spellings of one time."""
    try:
        return datetime.fromisoformat(label)
    except ValueError:
        return label
