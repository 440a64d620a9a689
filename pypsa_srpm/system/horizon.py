"""The snapshots and investment periods, with their weightings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints

HOURS_A_YEAR = 8760
YEAR = (8736, 8784)  # hours, from 52 weeks to a leap year
NEARLY_A_YEAR = 0.95 * YEAR[0]  # hours: a shorter horizon is a part of a year


@dataclass(frozen=True)
class Horizon:
    """The snapshots. A network without investment periods has one period, with no label.

    A snapshot with an objective weighting of 0 is not `counted`. It is read without demand, so it
    has no cost, and its `hours` are a positive stand-in by which duals can be divided.
    """

    snapshots: pd.Index
    hours: Floats  # that each snapshot stands for: snapshot_weightings.objective
    elapsed: Floats  # hours that each snapshot lasts, which are 0 only if it is not counted
    storage_hours: Floats  # snapshot_weightings.stores, which may be 0
    counted: Bools
    periods: pd.Index
    period: Ints  # of each snapshot
    discount: Floats  # each period's weight in the objective

    def __len__(self) -> int:
        """The number of snapshots."""
        return len(self.snapshots)

    def in_periods(self, periods: slice) -> Bools:
        """By snapshot: whether it lies in one of the periods."""
        return np.isin(self.period, np.arange(len(self.discount))[periods])

    @property
    def opens_period(self) -> Bools:
        """By snapshot: whether it is the first of its period."""
        return np.diff(self.period, prepend=-1).astype(bool)

    @property
    def counted_hours(self) -> Floats:
        """The objective weightings as they are given."""
        return self.hours * self.counted

    @property
    def weight(self) -> Floats:
        """Each snapshot's weight in the objective."""
        return self.hours * self.discount[self.period]
