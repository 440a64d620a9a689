"""Counts the days with loss of load, whatever the length and the spacing of the snapshots."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.system.horizon import Horizon

_MARGIN = 1e-6  # hours. A snapshot that ends at midnight does not touch the next day.


class Calendar:
    """The days that each snapshot touches. No day lies in two investment periods."""

    def __init__(self, horizon: Horizon) -> None:
        self._first = np.zeros(len(horizon))
        self._last = np.zeros(len(horizon))
        self._repeats = np.zeros(len(horizon))  # how many days each of those stands for
        self._days = 0.0
        times = horizon.snapshots.get_level_values(-1)
        for period in range(len(horizon.discount)):
            rows = np.flatnonzero((horizon.period == period) & (horizon.elapsed > 0))
            if not len(rows):
                continue
            start, end, length = _spans(times[rows], horizon.elapsed[rows])
            first = (start + _MARGIN) // 24
            last = np.maximum((end - _MARGIN) // 24, first)
            self._first[rows] = self._days + first
            self._last[rows] = self._days + last
            self._repeats[rows] = horizon.counted_hours[rows] / length
            self._days += last.max() + 1

    def new_days(self, history: Ints, snapshot: Ints) -> Floats:
        """For each of some snapshots: its days that no earlier one of the same `history` has."""
        first = self._first[snapshot] + history * self._days
        last = self._last[snapshot] + history * self._days
        order = np.lexsort((last, first))
        counted_to = np.maximum.accumulate(np.r_[-1, last[order]])[:-1]
        days = np.empty(len(snapshot))
        days[order] = (last[order] - np.maximum(counted_to, first[order] - 1)).clip(min=0)
        return days * self._repeats[snapshot]


def _spans(times: pd.Index, elapsed: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each snapshot's start and end on the clock, from the first midnight, and its length.

    All are in hours. Snapshots follow one another if they are not dates, or if their dates are
    within a day, and so cannot stand for whole days.
    """
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        end = np.cumsum(elapsed)
        return end - elapsed, end, elapsed
    hour = pd.Timedelta(hours=1)
    order = times.argsort()
    gaps = np.diff((times[order] - times.min()) / hour)
    length = np.empty(len(times))
    length[order] = elapsed[order] / _overlap(elapsed[order], gaps)
    midnight = times.min().tz_localize(None).normalize()
    start = np.array((times.tz_localize(None) - midnight) / hour)
    if (length < elapsed).any() and gaps.sum() + gaps[-1] < 24 - _MARGIN:
        end = start.min() + np.cumsum(elapsed)
        return end - elapsed, end, elapsed
    if times.tz is None:
        return start, start + length, length
    # The clock may change within a snapshot.
    ends = (times + pd.to_timedelta(length, "h")).tz_localize(None)
    return start, np.array((ends - midnight) / hour), length


def _overlap(elapsed: Floats, gaps: Floats) -> Floats:
    """By snapshot, in order of time: how often the time up to the next date fits into it, or 1.

    A typical week that is weighted up to a year gives 52. Where the dates jump, or end, a snapshot
    is taken to be like the one before.
    """
    if not len(gaps):
        return np.ones(1)
    ratio = elapsed[:-1] / gaps
    ratio = np.r_[ratio, ratio[-1]]
    same_length = np.r_[False, elapsed[1:] == elapsed[:-1]]
    ratio = np.maximum(ratio, np.roll(ratio, 1) * same_length)
    return np.where(ratio > 1 + 1e-9, ratio, 1.0)
