"""Reads the day-ahead time series that timeseries_pointers.csv lists."""

import os
from pathlib import Path

import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.rts_gmlc.source_file import SourceFile, fold
from pypsa_srpm.io.size_limits import check_csv_size

HOUR = pd.Timedelta(hours=1)


class TimeSeries:
    """Hands out each series once, so that one which nothing asked for can be refused."""

    def __init__(self, source: Path) -> None:
        self._pointers = pointers = SourceFile(source / "timeseries_pointers.csv")
        simulation = pointers.text("Simulation").map(fold)
        known = simulation.isin(["day ahead", "real time"])
        pointers.require(known, "Simulation", "it must be DAY_AHEAD or REAL_TIME")
        keys = pd.DataFrame(
            {h: pointers.text(h).map(fold) for h in ("Category", "Object", "Parameter")}
        )
        keys = keys[(simulation == "day ahead") & (keys["Category"] != "reserve")]
        if keys.empty:
            raise self.missing("anything")
        pointers.require(~keys.duplicated(), "Object", "an earlier row gives the same series")
        self._unused = {tuple(key): line for line, *key in keys.itertuples()}
        self._scale = pointers.numbers("Scaling Factor", optional=True)

        written = pointers.text("Data File")[keys.index]
        self._paths = written.map({text: _locate(source, text) for text in written.unique()})
        pointers.require(self._paths.notna(), "Data File", "there is no such file in RTS_Data")
        check_csv_size(source, self._paths.unique())
        self._files = {path: SourceFile(path) for path in self._paths.unique()}
        self.snapshots = _common_hours(list(self._files.values()))

    def take(self, category: str, name: str, parameter: str, alias: str = "") -> Floats | None:
        """Return a series in MW, if one is listed. `alias` is another name that it may go by."""
        names = [name, alias] if alias else [name]
        keys = [(fold(category), fold(each), fold(parameter)) for each in names]
        key = next((key for key in keys if key in self._unused), None)
        if key is None:
            return None
        line = self._unused.pop(key)
        file = self._files[self._paths[line]]
        heading = next((each for each in names if each in file), name)
        values: Floats = file.amounts(heading).to_numpy()
        # The files hold MW. Scaling Factor is only what a reader may divide them by.
        if 0 < values.max() <= 1 and self._scale[line] > 2 and _is_per_unit(file):
            raise file.sheet.error(
                f"no value exceeds 1, though {heading!r} has a Scaling Factor of "
                f"{self._scale[line]:g}. The series must be in MW, not per unit."
            )
        return values

    def missing(self, what: str) -> InputError:
        """Make the error for a series that is needed and not listed."""
        return self._pointers.sheet.error(f"no DAY_AHEAD series is listed for {what}.")

    def refuse_unused(self) -> None:
        """Raise an InputError if a listed series has not been taken."""
        unused = self._pointers.index.isin(list(self._unused.values()))
        self._pointers.require(
            pd.Series(~unused, self._pointers.index),
            "Object",
            "no such unit or loaded area exists, or this Parameter of it cannot vary in time",
        )


def _locate(source: Path, written: str) -> Path | None:
    """Find the file that a pointer names, in any letter case: the source writes HYDRO for Hydro."""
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


def _is_per_unit(file: SourceFile) -> bool:
    calendar = ("year", "month", "day", "period")
    headings = [heading for heading in file.sheet.header if fold(heading) not in calendar]
    return not any(file.numbers(heading, optional=True).max() > 1 for heading in headings)


def _common_hours(files: list[SourceFile]) -> pd.DatetimeIndex:
    first, *others = (_hours(file) for file in files)
    for file, hours in zip(files[1:], others, strict=True):
        if not hours.equals(first):
            raise file.sheet.error(
                f"it covers {hours[0]} to {hours[-1]}, but {files[0].sheet.path.name} covers "
                f"{first[0]} to {first[-1]}."
            )
    return first


def _hours(file: SourceFile) -> pd.DatetimeIndex:
    """Return the start of each row's hour."""
    if file.index.empty:
        raise file.sheet.error("there are no rows.")
    period = file.numbers("Period")
    file.require(period.isin(range(1, 25)), "Period", "it must be an hour from 1 to 24")
    date = pd.DataFrame({heading: file.numbers(heading) for heading in ("Year", "Month", "Day")})
    days = pd.to_datetime(date, errors="coerce")
    file.require(days.notna(), "Day", "with this Year and Month, that is no date")
    hours = days + (period - 1) * HOUR
    file.require(hours.diff().iloc[1:] == HOUR, "Period", "the rows must be consecutive hours")
    return pd.DatetimeIndex(hours.to_numpy())
