"""Says which season each snapshot lies in."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing

Seasons: TypeAlias = Mapping[Any, Iterable[int]] | pd.Series

NORTHERN_SEASONS = {
    "winter": (12, 1, 2),
    "spring": (3, 4, 5),
    "summer": (6, 7, 8),
    "autumn": (9, 10, 11),
}


def read_seasons(snapshots: pd.Index, seasons: Seasons | None) -> pd.Categorical:
    """The season of each snapshot, or NaN for none. Its categories are in the order given."""
    if isinstance(seasons, pd.Series):
        return _by_snapshot(snapshots, seasons)
    if seasons is not None and not isinstance(seasons, Mapping):
        raise InputError(
            "seasons must give the months of each, as in {'summer': [6, 7, 8]}, or be a Series by "
            "snapshot."
        )
    times = snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            "The snapshots are not dates, so they have no months. Pass seasons as a Series that "
            "names the season of each snapshot."
        )
    named = NORTHERN_SEASONS if seasons is None else seasons
    codes = _by_month(named)[np.asarray(times.month.fillna(0), np.int64)]
    return pd.Categorical.from_codes(codes, pd.Index(list(named), tupleize_cols=False))


def _by_month(seasons: Mapping[Any, Iterable[int]]) -> np.ndarray[Any, Any]:
    """At the number of each month: the position of its season, or -1."""
    codes = np.full(13, -1)
    for code, (name, months) in enumerate(seasons.items()):
        for month in months if isinstance(months, Iterable) else [months]:
            if month not in range(1, 13):
                raise InputError(f"Season {name!r} has the month {month!r}: it must be 1 to 12.")
            if codes[int(month)] not in (-1, code):
                raise InputError(f"Month {month} is in more than one season.")
            codes[int(month)] = code
    return codes


def _by_snapshot(snapshots: pd.Index, seasons: pd.Series) -> pd.Categorical:
    """With investment periods, a Series by timestep alone holds for each of them."""
    labels = snapshots if seasons.index.nlevels > 1 else snapshots.get_level_values(-1)
    if seasons.index.has_duplicates:
        repeated = map(str, seasons.index[seasons.index.duplicated()])
        raise InputError(f"seasons lists snapshots more than once: {listing(repeated)}.")
    known = labels.nlevels == seasons.index.nlevels and seasons.index.isin(labels)
    if not np.all(known):
        unknown = map(str, seasons.index[np.broadcast_to(known, len(seasons)) == 0])
        raise InputError(f"seasons lists snapshots that the result lacks: {listing(unknown)}.")
    codes, names = pd.factorize(seasons.to_numpy(object))
    return pd.Categorical.from_codes(
        np.r_[codes, -1][seasons.index.get_indexer(labels)], list(names)
    )
