"""Where in the horizon a spell of maintenance may lie."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.system.horizon import HOURS_A_YEAR, Horizon

# A spell is rounded to whole snapshots if it lasts at least this many of the longest.
_SNAPSHOTS_TO_ROUND = 5
_ROUNDING = 1e-6  # of a spell's length, as in PyPSA


@dataclass(frozen=True)
class Windows:
    """The places that a spell may take. Each runs from a `first` to a `last` snapshot."""

    span: slice  # of the snapshots, from whose start `first` and `last` count
    first: Ints
    last: Ints
    part: Floats  # of the last snapshot that the spell takes
    hours: Floats


def years(horizon: Horizon) -> list[slice]:
    """Cut each period into equal parts of about a year. A shorter period stays whole."""
    opens = np.flatnonzero(horizon.opens_period)
    cuts = [len(horizon)]
    for start, stop in zip(opens, [*opens[1:], len(horizon)], strict=True):
        elapsed = horizon.elapsed[start:stop]
        hours = elapsed.sum()
        times = horizon.snapshots[start:stop].get_level_values(-1)
        if isinstance(times, pd.DatetimeIndex):  # one year's dates may be weighted as several
            hours = min(hours, (times.max() - times.min()) / pd.Timedelta(hours=1) + elapsed[-1])
        count = int(np.clip(round(hours / HOURS_A_YEAR), 1, len(elapsed)))
        middles = elapsed.cumsum() - elapsed / 2
        cuts.extend(start + np.searchsorted(middles, np.arange(count) * elapsed.sum() / count))
    edges = np.unique(cuts).tolist()
    found = map(slice, edges, edges[1:])
    return [year for year in found if horizon.counted[year].any()]


def windows_in_year(hours: Floats, year: slice, rate: float) -> Windows:
    """The windows that take a share `rate` of a year, whose snapshots stand for `hours`.

    They are whole snapshots, unless those are too long for that: the last then counts in part.
    """
    hours = hours[year]
    clock = np.r_[0, hours.cumsum()]
    length = rate * clock[-1]
    first, last = _reaching(clock, length)
    part = ((clock[first] + length - clock[last]) / hours[last]).round(6).clip(max=1)
    if length >= _SNAPSHOTS_TO_ROUND * hours.max():
        last = last - (part < 0.5)
        part = np.ones(len(first))
    return Windows(year, first, last, part, clock[last] - clock[first] + part * hours[last])


def windows_of_at_least(hours: Floats, length: float, present: Bools) -> Windows:
    """PyPSA's windows: the fewest snapshots that last `length` hours, where a unit is present."""
    clock = np.r_[0, hours.cumsum()]
    first, last = _reaching(clock, length)
    absences = np.r_[0, (~present).cumsum()]
    whole = absences[last + 1] == absences[first]
    first, last = first[whole], last[whole]
    span = slice(0, len(hours))
    return Windows(span, first, last, np.ones(len(first)), clock[last + 1] - clock[first])


def back_to_back(windows: Windows, count: int) -> list[int]:
    """The earliest `count` windows that do not overlap, or as many as there are."""
    found: list[int] = []
    window = 0
    while window < len(windows.first) and len(found) < count:
        found.append(window)
        window = int(np.searchsorted(windows.first, windows.last[window], "right"))
    return found


def _reaching(clock: Floats, length: float) -> tuple[Ints, Ints]:
    """The snapshots in which a spell can begin, and those in which it then reaches its length."""
    first = np.flatnonzero(np.diff(clock) > 0)
    last = np.maximum(np.searchsorted(clock, clock[first] + length * (1 - _ROUNDING)) - 1, first)
    fits = last < len(clock) - 1
    return first[fits], last[fits]
