"""The snapshots and periods of a CSV folder, and the time series' agreement with them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.io.pypsa_csv.dates import LIKE_A_TIME, is_serial, label_readings, parse_time
from pypsa_srpm.io.pypsa_csv.header import (
    SourceTable,
    drop_columns,
    drop_total,
    drop_units,
    move_first,
)
from pypsa_srpm.io.pypsa_csv.numbers import NumberParser, is_number, readings
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.size_limits import check_attribute_count
from pypsa_srpm.notices import notify

LABELS = ("snapshot", "timestep", "period")
KEY_HEADINGS = ("", "name", "snapshots", *LABELS)
WEIGHTINGS = ("objective", "stores", "generators")
OLD_WEIGHTING = "weightings"  # the single column that stood for all three
PERIOD_WEIGHTINGS = ("objective", "years")
_WRITE_ISO = "Write dates as 2030-01-31 18:00."


@dataclass
class Snapshots:
    """The rows of snapshots.csv.

    Attributes:
        keys: What the time series may call each row, beside its label: by default its number.
        texts: The label of each row, without its period, as it is written.
        labels: The same as times, whole numbers or text.
        columns: All labels and weightings, by heading.
    """

    keys: list[str]
    texts: list[str]
    labels: list[Any]
    columns: dict[str, Any]


def read_snapshots(table: SourceTable, numbers: NumberParser) -> Snapshots:
    """Read the snapshots, in PyPSA's present layout or an older one."""
    sheet = _read(table, (*LABELS, *WEIGHTINGS, OLD_WEIGHTING))
    if not set(LABELS) & set(sheet.header):
        if sheet.header[0] not in ("", "name"):
            raise sheet.error("no column is headed 'snapshot'.")
        sheet.header[0] = "snapshot"
    _drop_surroundings(sheet, LABELS, (*WEIGHTINGS, OLD_WEIGHTING))
    if not sheet.rows:
        raise sheet.error("there are no snapshots.")
    columns = {name: _labels(sheet, name) for name in LABELS if name in sheet.header}
    if sorted(columns) not in (
        ["snapshot"],
        ["timestep"],
        ["period", "timestep"],
        ["period", "snapshot"],
    ):
        raise sheet.error("the labels must be headed 'snapshot', or 'period' and 'timestep'.")
    sheet.refuse_repeats(
        [", ".join(map(str, row)) for row in zip(*columns.values(), strict=True)], "snapshot"
    )
    label = next(iter(columns))
    texts = sheet.column(sheet.header.index(label))
    keys = list(map(str, range(len(texts)))) if sheet.header[0] else sheet.column(0)
    labels = columns.pop(label)
    columns["timestep" if columns else "snapshot"] = labels
    weights = _weightings(sheet, (*WEIGHTINGS, OLD_WEIGHTING), numbers)
    default = weights.get(OLD_WEIGHTING, np.ones(len(texts)))
    return Snapshots(
        keys, texts, labels, columns | {w: weights.get(w, default) for w in WEIGHTINGS}
    )


def read_periods(table: SourceTable, numbers: NumberParser) -> tuple[list[Any], dict[str, Floats]]:
    """Read the investment periods, and their weightings."""
    sheet = _read(table, ("period", *PERIOD_WEIGHTINGS))
    if "period" not in sheet.header:
        sheet.header[0] = "period"
    _drop_surroundings(sheet, ("period",), PERIOD_WEIGHTINGS)
    periods = _labels(sheet, "period") if sheet.rows else []
    weights = _weightings(sheet, PERIOD_WEIGHTINGS, numbers)
    return periods, {name: weights.get(name, np.ones(len(periods))) for name in PERIOD_WEIGHTINGS}


def check_rows_match(series: Sheet, snapshots: Snapshots | None, source: str) -> None:
    """Refuse a time series whose rows are not the snapshots, in their order.

    PyPSA would match them by position. `source` names the table of snapshots.
    """
    if snapshots is None:
        if len(series.rows) != 1:
            raise series.error(f"a time series needs a {source} beside it.")
        return
    if len(series.rows) != len(snapshots.keys):
        raise series.error(
            f"there are {len(series.rows)} rows, but {len(snapshots.keys)} snapshots in {source}."
        )
    expected = zip(snapshots.keys, snapshots.texts, snapshots.labels, strict=True)
    for (line, row), (key, text, label) in zip(series.rows.items(), expected, strict=True):
        if row[0] not in (key, text) and not _stands_for(row[0], key, label):
            raise series.error(
                f"the row is for {row[0]!r}, but {source} has {text!r} (row {key}) in its place. "
                "Both files must list the same snapshots in order.",
                line,
            )


def _stands_for(text: str, key: str, label: Any) -> bool:
    """Whether `text` is another spelling of a row's number or of its label."""
    if is_number(text) and set(readings(text).values()) & {*readings(key).values(), label}:
        return True
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            if _in_utc(parse_time(text, day_first=day_first)) == label:
                return True
    return False


def _read(table: SourceTable, known: tuple[str, ...]) -> Sheet:
    def score(row: list[str]) -> int:
        return len({cell.lower() for cell in row}.intersection([*known, "name"]))

    sheet = table.read(score)
    check_attribute_count(sheet.path, len(sheet.header))
    sheet.header = [heading.lower() for heading in sheet.header]
    sheet.refuse_repeats(sheet.header, "column")
    move_first(
        sheet, next((sheet.header.index(key) for key in ("", "name") if key in sheet.header), 0)
    )
    return sheet


def _drop_surroundings(sheet: Sheet, labels: tuple[str, ...], weightings: tuple[str, ...]) -> None:
    """Drop units, totals and other columns. Refuse one that may be meant as the weighting."""
    known = ("", *labels, *weightings)
    drop_units(sheet, {i: "hours" for i, text in enumerate(sheet.header) if text in weightings})
    drop_total(sheet, [i for i, text in enumerate(sheet.header) if text in labels])
    others = [i for i, text in enumerate(sheet.header) if text not in known]
    has_all = set(weightings) - {OLD_WEIGHTING} <= set(sheet.header)
    for position in others:
        if not has_all and any(map(is_number, sheet.column(position))):
            expected = ", ".join(known[1:])
            raise sheet.error(f"the column {sheet.header[position]!r} is none of: {expected}.")
    drop_columns(sheet, set(others))


def _weightings(sheet: Sheet, known: tuple[str, ...], numbers: NumberParser) -> dict[str, Floats]:
    positions = [i for i, text in enumerate(sheet.header) if text in known]
    for position in positions:
        _require_filled(sheet, position)
    parsed = numbers.parse(sheet, positions).T
    return {sheet.header[i]: column for i, column in zip(positions, parsed, strict=True)}


def _require_filled(sheet: Sheet, position: int) -> None:
    for line, row in sheet.rows.items():
        if not row[position]:
            raise sheet.error(f"the {sheet.header[position]} is missing.", line)


def _labels(sheet: Sheet, heading: str) -> list[Any]:
    """Read a column as whole numbers, as times or as text. Refuse it if it has two readings."""
    position = sheet.header.index(heading)
    _require_filled(sheet, position)
    texts = sheet.column(position)
    lines = list(sheet.rows)
    found: list[Any] = label_readings(texts)
    if len(found) > 1:
        row = next(i for i, (a, b) in enumerate(zip(*found, strict=True)) if a != b)
        cause = f"{texts[row]!r} does not say which is the day and which the month."
        raise sheet.error(f"{cause} {_WRITE_ISO}", lines[row])
    if not found:
        if any(map(LIKE_A_TIME.match, texts)):
            row = next((i for i, text in enumerate(texts) if not _is_time(text)), 0)
            cause = f"{texts[row]!r} is no date, or is not written like the others."
            raise sheet.error(f"{cause} {_WRITE_ISO}", lines[row])
        return texts
    (labels,) = found
    if isinstance(labels[0], int):
        return list(labels)
    if is_serial(texts[0]):
        notify(f"{sheet.place()}: {texts[0]} is read as a spreadsheet's date, {labels[0]}.")
    if any(time.tzinfo for time in labels):
        if not all(time.tzinfo and 1 < time.year < 9999 for time in labels):
            raise sheet.error(f"only some of the times have a valid time zone. {_WRITE_ISO}")
        notify(f"{sheet.place()}: the times are converted to UTC, as PyPSA has no time zones.")
    return list(map(_in_utc, labels))


def _is_time(text: str) -> bool:
    return any(isinstance(labels[0], datetime) for labels in label_readings([text]))


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
