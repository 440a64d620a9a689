"""Parses the labels of snapshots, as PyPSA writes them and as spreadsheets rewrite them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

import pandas as pd

SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d{1,20})?", re.ASCII)  # 1927 to 2119
_WHOLE = re.compile(r"(-?\d{1,18})(\.0)?", re.ASCII)
_TIME = r"(?:[ T,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([AP]M)?)?"
_YEAR_LAST = re.compile(rf"(\d\d?)[-./](\d\d?)[-./](\d{{4}}|\d\d){_TIME}", re.ASCII | re.IGNORECASE)
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-./](\d\d?)[-./](\d\d?){_TIME}", re.ASCII | re.IGNORECASE)
_MONTH_NAME = re.compile(
    r"(\d\d?[ .-]+[a-z]{3,9}\.?[ -]|[a-z]{3,9}\.? \d\d?,? )\d{4}" + _TIME, re.ASCII | re.IGNORECASE
)
_MONTH = re.compile(r"\d{4}-\d\d", re.ASCII)
# What begins so is meant as a time, and is never kept as text.
LIKE_A_TIME = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}\b|\d+[.,]\d+$")


def label_readings(labels: list[str]) -> list[list[int]] | list[list[datetime]]:
    """List the ways in which all the labels can be read as whole numbers or as times."""
    if all(whole := [_WHOLE.fullmatch(label) for label in labels]):
        return [[int(match[1]) for match in whole if match]]
    # No country writes the month first between dots.
    orders = [True] if re.match(r"\d\d?\.", labels[0]) else [True, False]
    readings: list[list[datetime]] = []
    for day_first in orders:
        with suppress(ValueError, OverflowError):
            times = [parse_time(label, day_first=day_first) for label in labels]
            if times not in readings:
                readings.append(times)
    return [times for times in readings if _runs_through_midnight(times)] or readings


def is_serial(label: str) -> bool:
    """Whether a label could be a spreadsheet's count of days."""
    return bool(_SERIAL.fullmatch(label))


def parse_time(label: str, *, day_first: bool) -> datetime:
    """Parse a date, with or without a time of day. Raises ValueError if it is none."""
    if is_serial(label):
        days = float(label.replace(",", "."))
        return SERIAL_ZERO + timedelta(seconds=round(days * 86_400))
    with suppress(ValueError):
        return datetime.fromisoformat(f"{label}-01" if _MONTH.fullmatch(label) else label)
    if _MONTH_NAME.fullmatch(label):
        return pd.Timestamp(label).to_pydatetime()  # type: ignore[no-any-return]
    if found := _YEAR_FIRST.fullmatch(label):
        year, month, day = map(int, found.groups()[:3])
    elif found := _YEAR_LAST.fullmatch(label):
        day, month, year = map(int, found.groups()[:3])
        if not day_first:
            day, month = month, day
        if year < 100:
            year += 2000 if year < 69 else 1900  # as in POSIX
    else:
        raise ValueError(label)
    hour, minute, second = (int(part or 0) for part in found.groups()[3:6])
    if half := found[7]:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    return datetime(year, month, day, hour, minute, second)


def _runs_through_midnight(times: list[datetime]) -> bool:
    """Whether times step evenly, by less than a day, into another day. A misreading jumps there."""
    pairs = list(pairwise(times))
    steps = {b.replace(tzinfo=None) - a.replace(tzinfo=None) for a, b in pairs}
    is_even = len(steps) == 1 and timedelta(0) < min(steps) < timedelta(days=1)
    return is_even and any(a.date() != b.date() for a, b in pairs)
