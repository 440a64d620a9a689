"""Lines the years' snapshots up by position, since scenarios share one list of snapshots."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.weather_years.year import Year
from pypsa_srpm.notices import listing, notify

_SHARED = "Scenarios share their snapshots and weightings"


def common_snapshots(years: list[Year]) -> list[Bools]:
    """Which snapshots of each year are kept: all, but for a 29 February that others lack."""
    fewest = min(len(year.weightings) for year in years)
    kept = [_without_leap_day(year.weightings.index, fewest) for year in years]
    first = years[0].weightings[kept[0]]
    for year, own in zip(years, kept, strict=True):
        _require_same_periods(years[0], year)
        _require_same_weightings(years[0], first, year, year.weightings[own])

    if shortened := [year.label for year, own in zip(years, kept, strict=True) if not own.all()]:
        notify(f"29 February is left out of {listing(shortened)}, as other years have none.")
    moved = [
        year.label
        for year, own in zip(years, kept, strict=True)
        if not _same_time_of_year(first.index, year.weightings.index[own])
    ]
    if moved:
        notify(
            f"The snapshots of {listing(moved)} lie at other times of the year than those of "
            f"{years[0].label!r}. They are matched by position, and take its dates, which days, "
            "seasons and maintenance go by."
        )
    return kept


def _without_leap_day(snapshots: pd.Index, fewest: int) -> Bools:
    times = snapshots.get_level_values(-1)
    if len(times) == fewest or not isinstance(times, pd.DatetimeIndex):
        return np.ones(len(times), bool)
    return np.asarray((times.month != 2) | (times.day != 29))


def _require_same_periods(first: Year, year: Year) -> None:
    ours, theirs = first.period_weightings, year.period_weightings
    if list(ours.index) != list(theirs.index):
        raise InputError(
            f"{first.label!r} has the investment periods {ours.index.tolist()}, and "
            f"{year.label!r} has {theirs.index.tolist()}. Scenarios share their periods."
        )
    if len(ours) and not np.allclose(ours, theirs.reindex(columns=ours.columns), 1e-6, 0):
        raise InputError(
            f"{first.label!r} and {year.label!r} have different investment_period_weightings, "
            "which scenarios share. Give them the same."
        )


def _require_same_weightings(
    first: Year, ours: pd.DataFrame, year: Year, theirs: pd.DataFrame
) -> None:
    if _lengths(ours.index) != _lengths(theirs.index):
        counts = [" + ".join(f"{k:,}" for k in _lengths(y.weightings.index)) for y in (first, year)]
        raise InputError(
            f"{first.label!r} has {counts[0]} snapshots, and {year.label!r} has {counts[1]}. "
            f"{_SHARED}, so cut or resample them to the same number. Only a 29 February is left "
            "out for you, where the snapshots are dates."
        )
    theirs = theirs.reindex(columns=ours.columns)
    same = np.isclose(ours.astype(float), theirs.astype(float), 1e-6, 0, equal_nan=True)
    for row, column in np.argwhere(~same):
        raise InputError(
            f"Snapshot {ours.index[row]} of {first.label!r} has snapshot_weightings."
            f"{ours.columns[column]} = {ours.iat[row, column]:g}, and {theirs.index[row]} of "
            f"{year.label!r} has {theirs.iat[row, column]:g}. {_SHARED}, so give them the same, "
            "or assess each network alone."
        )


def _lengths(snapshots: pd.Index) -> list[int]:
    """The number of snapshots in each investment period, or in all."""
    if snapshots.nlevels == 1:
        return [len(snapshots)]
    return list(np.bincount(pd.factorize(snapshots.get_level_values(0))[0]))


def _same_time_of_year(ours: pd.Index, theirs: pd.Index) -> bool:
    """Whether two lists of dates have the same times of day, and days within a leap day."""
    ours, theirs = ours.get_level_values(-1), theirs.get_level_values(-1)
    if not (isinstance(ours, pd.DatetimeIndex) and isinstance(theirs, pd.DatetimeIndex)):
        return True
    days = np.abs(ours.day_of_year - theirs.day_of_year)
    same_day = np.minimum(days, 365 - days) <= 1
    return bool((same_day & (ours.hour == theirs.hour) & (ours.minute == theirs.minute)).all())
