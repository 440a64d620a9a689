"""LOLD, counted by hand."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.results.days import Calendar
from pypsa_srpm.system.horizon import Horizon
from tests.networks import one_bus


def dates(start, count, hours=1, **options):
    return pd.date_range(start, periods=count, freq=f"{hours}h", **options)


def days(times, short, lasts, stands_for=None, period=0):
    """The days of one sample, whose snapshots at the positions `short` shed load."""
    zeros = np.zeros(len(times))
    elapsed = zeros + lasts
    hours = elapsed if stands_for is None else zeros + stands_for
    period = (zeros + period).astype(int)
    discount = np.ones(period.max() + 1)
    horizon = Horizon(times, hours, elapsed, elapsed, hours > 0, pd.Index([]), period, discount)
    return Calendar(horizon).new_days(np.zeros(len(short), int), np.array(short)).sum()


@pytest.mark.parametrize(
    ("start", "hours", "expected"), [("21:00", 6, 2), ("12:00", 24, 2), ("00:00", 60, 3)]
)
def test_a_snapshot_counts_for_each_day_that_it_touches(start, hours, expected):
    n = one_bus([70, 40], 50, hours=[hours, hours])
    demand = n.loads_t["p_set"]
    n.set_snapshots(dates(f"2030-01-07 {start}", 2, hours))
    n.snapshot_weightings.loc[:, :] = float(hours)
    n.loads_t["p_set"] = demand.set_axis(n.snapshots)

    assert n.srpm.assess().metrics.loc["lole_days", "value"] == pytest.approx(expected)


TWO_DAYS = dates("2030-07-01", 24).append(dates("2030-01-01", 24))
CASES = {
    "ends at midnight": (1, dates("2030-01-01", 8, 6), [3], 6),
    "shares a day with the next": (3, dates("2030-01-01 12:00", 3, 24), [0, 1], 24),
    "not dates": (3, pd.RangeIndex(3), [1], [20, 30, 5]),
    "a typical week, repeated": (52, dates("2030-01-01", 168), [22, 23], 1, 52),
    "the same with every weighting raised": (2 * 52, dates("2030-01-01", 168), [23, 167], 52),
    "a year stretched a little": (1.003, dates("2030-01-01", 48), [22, 23], 1.003),
    "typical days out of order": (365, TWO_DAYS, [23, 46, 47], np.repeat([165, 200], 24)),
    "blocks with nominal dates": (5, dates("2030-01-01", 3), [0, 1], [10, 100, 8650]),
    "one date in two periods": (2, dates("2030-01-01", 1).repeat(2), [0, 1], 1, 1, [0, 1]),
    "local midnight": (2, dates("2030-01-01 23:00", 2, tz="Asia/Tokyo"), [0, 1], 1),
    "a day of 23 hours": (2, dates("2030-03-31", 2, 24, tz="Europe/Berlin"), [0], 24),
    "a day of 25 hours": (1, dates("2030-10-27", 2, 25, tz="Europe/Berlin"), [0], 25),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_days_follow_the_calendar(case):
    expected, *horizon = case
    assert days(*horizon) == pytest.approx(expected)
