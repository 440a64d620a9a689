"""The day-ahead time series that timeseries_pointers.csv lists."""

import os
from pathlib import Path

import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.rts_gmlc.sheets import Sheet, spelling
from pypsa_srpm.io.size_limits import check_csv_size

HOUR = pd.Timedelta(hours=1)


class TimeSeries:
    """Hands out each series once, so that one which nothing asked for can be refused."""

    def __init__(self, source: Path) -> None:
        self._pointers = pointers = Sheet(source / "timeseries_pointers.csv")
        simulation = pointers.text("Simulation").map(spelling)
        known = simulation.isin(["day ahead", "real time"])
        pointers.require(known, "Simulation", "it must be DAY_AHEAD or REAL_TIME")
        keys = pd.DataFrame(
            {h: pointers.text(h).map(spelling) for h in ("Category", "Object", "Parameter")}
        )
        keys = keys[(simulation == "day ahead") & (keys["Category"] != "reserve")]
        if keys.empty:
            raise self.missing("anything")
        pointers.require(~keys.duplicated(), "Object", "an earlier row gives the same series")
        self._unused = {tuple(key): line for line, *key in keys.itertuples()}
        self._scale = pointers.numbers("Scaling Factor", gaps=True)

        written = pointers.text("Data File")[keys.index]
        self._paths = written.map({text: _locate(source, text) for text in written.unique()})
        pointers.require(self._paths.notna(), "Data File", "there is no such file in RTS_Data")
        check_csv_size(source, self._paths.unique())
        self._sheets = {path: Sheet(path) for path in self._paths.unique()}
        self.snapshots = _common_hours(list(self._sheets.values()))

    def take(self, category: str, name: str, parameter: str, alias: str = "") -> Floats | None:
        """A series in MW, if one is listed. `alias` is another name that it may go by."""
        names = [name, alias] if alias else [name]
        keys = [(spelling(category), spelling(each), spelling(parameter)) for each in names]
        key = next((key for key in keys if key in self._unused), None)
        if key is None:
            return None
        line = self._unused.pop(key)
        sheet = self._sheets[self._paths[line]]
        heading = next((each for each in names if each in sheet), name)
        values: Floats = sheet.amounts(heading).to_numpy()
        # The files hold MW. Scaling Factor is only what a reader may divide them by.
        if 0 < values.max() <= 1 and self._scale[line] > 2 and _is_per_unit(sheet):
            raise sheet.table.error(
                f"no value exceeds 1, though {heading!r} has a Scaling Factor of "
                f"{self._scale[line]:g}. The series must be in MW, not per unit."
            )
        return values

    def missing(self, what: str) -> InputError:
        """The error for a series that is needed and not listed."""
        return self._pointers.table.error(f"no DAY_AHEAD series is listed for {what}.")

    def refuse_unused(self) -> None:
        """Raise an InputError if a listed series has not been taken."""
        unused = self._pointers.index.isin(list(self._unused.values()))
        self._pointers.require(
            pd.Series(~unused, self._pointers.index),
            "Object",
            "no such unit or loaded area exists, or this Parameter of it cannot vary in time",
        )


def _locate(source: Path, written: str) -> Path | None:
    """The file that a pointer names, in any letter case: the source writes HYDRO for Hydro."""
    source = source.resolve()
    target = Path(os.path.normpath(source / written.replace("\\", "/")))
    path = source.parent
    if not target.is_relative_to(path):
        return None
    for part in target.relative_to(path).parts:
        if path.is_dir() and not (path / part).exists():
            alike = [other.name for other in path.iterdir() if other.name.lower() == part.lower()]
            path /= alike[0] if len(alike) == 1 else part
        else:
            path /= part
    return path if path.is_file() else None


def _is_per_unit(sheet: Sheet) -> bool:
    calendar = ("year", "month", "day", "period")
    headings = [heading for heading in sheet.table.header if spelling(heading) not in calendar]
    return not any(sheet.numbers(heading, gaps=True).max() > 1 for heading in headings)


def _common_hours(sheets: list[Sheet]) -> pd.DatetimeIndex:
    first, *others = (_hours(sheet) for sheet in sheets)
    for sheet, hours in zip(sheets[1:], others, strict=True):
        if not hours.equals(first):
            raise sheet.table.error(
                f"it covers {hours[0]} to {hours[-1]}, but {sheets[0].table.path.name} covers "
                f"{first[0]} to {first[-1]}."
            )
    return first


def _hours(sheet: Sheet) -> pd.DatetimeIndex:
    """The start of each row's hour."""
    if sheet.index.empty:
        raise sheet.table.error("there are no rows.")
    period = sheet.numbers("Period")
    sheet.require(period.isin(range(1, 25)), "Period", "it must be an hour from 1 to 24")
    date = pd.DataFrame({heading: sheet.numbers(heading) for heading in ("Year", "Month", "Day")})
    days = pd.to_datetime(date, errors="coerce")
    sheet.require(days.notna(), "Day", "with this Year and Month, that is no date")
    hours = days + (period - 1) * HOUR
    sheet.require(hours.diff().iloc[1:] == HOUR, "Period", "the rows must be consecutive hours")
    return pd.DatetimeIndex(hours.to_numpy())
