"""Reads the scenarios, snapshots and investment periods, with their weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError

HOURS_A_YEAR = 8760
YEAR = (8736, 8784)  # hours, from 52 weeks to a leap year


@dataclass(frozen=True)
class Horizon:
    """The snapshots. A network without investment periods has one period, with no label."""

    snapshots: pd.Index
    hours: Floats  # that each snapshot stands for
    elapsed: Floats  # that each snapshot lasts
    periods: pd.Index
    period: Ints  # of each snapshot
    discount: Floats  # each period's weight in the objective

    def __len__(self) -> int:
        """The number of snapshots."""
        return len(self.snapshots)

    @property
    def opens_period(self) -> Bools:
        """The first snapshot of each period."""
        return np.diff(self.period, prepend=-1).astype(bool)

    @property
    def weight(self) -> Floats:
        """Each snapshot's weight in the objective."""
        return self.hours * self.discount[self.period]


def read_horizon(n: pypsa.Network) -> Horizon:
    """Read the snapshots, and the periods if there are any."""
    if not len(n.snapshots):
        raise InputError("The network has no snapshots.")
    for snapshot in n.snapshots[n.snapshots.duplicated()]:
        raise InputError(f"Snapshot {snapshot} appears more than once.")
    hours, elapsed = snapshot_weights(n, "objective"), snapshot_weights(n, "stores")
    if not n.has_investment_periods:
        single = np.zeros(len(hours), np.int64)
        return Horizon(n.snapshots, hours, elapsed, pd.Index([]), single, np.ones(1))
    period, periods = pd.factorize(n.snapshots.get_level_values(0))
    if (np.diff(period) < 0).any():
        raise InputError("The snapshots of each investment period must follow one another.")
    weights = n.investment_period_weightings["objective"].reindex(periods)
    discount = _positive(weights, "Period", "investment_period_weightings.objective")
    return Horizon(n.snapshots, hours, elapsed, periods.rename("period"), period, discount)


def snapshot_weights(n: pypsa.Network, column: str) -> Floats:
    """One of the snapshot weightings."""
    return _positive(n.snapshot_weightings[column], "Snapshot", f"snapshot_weightings.{column}")


def read_scenarios(n: pypsa.Network) -> tuple[pd.Index, Floats]:
    """The scenarios and their probabilities."""
    if not n.has_scenarios:
        return pd.Index(["base"], name="scenario"), np.ones(1)
    weights = n.scenario_weightings["weight"]
    probability = _positive(weights, "Scenario", "weight")
    if abs(probability.sum() - 1) > 1e-5:
        raise InputError(f"The scenario weights add up to {probability.sum():.10g}, not to 1.")
    return weights.index.rename("scenario"), probability


def _positive(given: pd.Series, what: str, attribute: str) -> Floats:
    weights = np.array(pd.to_numeric(given, errors="coerce"), dtype=float)
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights > 0))):
        label = given.index[i]
        raise InputError(
            f"{what} {repr(label) if isinstance(label, str) else label} has "
            f"{attribute} = {given.iloc[i]}: it must be positive and finite."
        )
    return weights
