"""Why assets are out: forced outages, derated states, common causes and maintenance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere, compact, constant
from pypsa_srpm.system.attributes import MAX_UNITS

# The profiles of `Outages`, with the values of an asset that is never out.
NEVER_OUT = {
    "rate": 0.0,
    "mttr": 0.0,
    "units": 1.0,
    "unit_size": np.nan,
    "derated_rate": 0.0,
    "derated_pu": 1.0,
    "planned": 0.0,
}


def _no_positions() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class CommonOutages:
    """Events that take several assets out at once. Event `cause[i]` takes the asset `member[i]`."""

    names: pd.Index = field(default_factory=lambda: pd.Index([], dtype=object))
    rate: Profile = field(default_factory=lambda: constant([]))
    mttr: Profile = field(default_factory=lambda: constant([]))
    cause: Ints = field(default_factory=_no_positions)
    member: Ints = field(default_factory=_no_positions)

    def of_assets(self, assets: Ints) -> "CommonOutages":
        """The same events, with only some assets as their members."""
        kept = np.isin(self.member, assets)
        return replace(self, cause=self.cause[kept], member=self.member[kept])


class Steps(NamedTuple):
    """Step functions of time, for some rows x columns. Each is 1 until its first step.

    That of row r and column k has the steps from `start[r, k]` to `start[r, k + 1]`.
    """

    start: Ints
    snapshot: Ints
    share: Floats  # that is available from the snapshot on


def steps_of(shares: Floats) -> Steps:
    """Rows x snapshots x columns of shares, as the steps at which they change."""
    by_column = shares.transpose(0, 2, 1)
    rows, columns, snapshots = by_column.shape
    changes = np.empty_like(by_column, bool)
    changes[..., 0] = by_column[..., 0] != 1
    np.not_equal(by_column[..., 1:], by_column[..., :-1], out=changes[..., 1:])
    series, snapshot = np.divmod(np.flatnonzero(changes), snapshots)
    ends = np.searchsorted(series, np.arange(rows * columns + 1))
    start = ends[np.arange(rows)[:, None] * columns + np.arange(columns + 1)]
    row, column = np.divmod(series, max(columns, 1))
    return Steps(start, snapshot, by_column[row, column, snapshot].astype(float, copy=False))


@dataclass(frozen=True)
class Histories:
    """The user's own availabilities of some assets, and factors on some loads' demand.

    They stand for every cause of an outage. `system/availability.py` makes them.
    """

    asset: Ints  # sorted
    steps: tuple[Steps, ...]  # by scenario, or one for all: samples x assets
    mean: Profile  # of the share that is available, over the samples
    variance: Profile
    load: Ints
    demand_factors: Floats  # scenarios (or one) x samples x those loads


@dataclass(frozen=True)
class Outages:
    """The assets that can be out, in order. A branch's known outage is a rate of 1."""

    asset: Ints
    rate: Profile  # forced outage rate
    mttr: Profile  # hours, or 0 if each snapshot is drawn on its own
    units: Profile  # how many equal units fail independently
    unit_size: Profile  # NaN where the count of units does not follow the capacity
    derated_rate: Profile  # the probability that a unit is derated
    derated_pu: Profile  # the share that it then has
    planned: Profile  # the share of the capacity that is in maintenance
    common: CommonOutages = field(default_factory=CommonOutages)
    histories: Histories | None = None

    @cached_property
    def random(self) -> bool:
        """Whether samples can differ."""
        common = self.common.rate[..., self.common.cause]
        rates = self.rate, self.derated_rate, common
        return self.histories is not None or any(((r > 0) & (r < 1)).any() for r in rates)

    @property
    def given(self) -> Bools:
        """Which of the assets have the user's own histories."""
        return np.isin(self.asset, [] if self.histories is None else self.histories.asset)

    def of_assets(self, assets: Ints) -> "Outages":
        """The outages of some sorted assets. One that is not among `asset` is never out."""
        position = pd.Index(self.asset).get_indexer(assets)
        profiles = {}
        for name, never_out in NEVER_OUT.items():
            padded = np.pad(
                getattr(self, name), [(0, 0), (0, 0), (0, 1)], constant_values=never_out
            )
            profiles[name] = compact(padded[..., position])
        return Outages(
            assets, **profiles, common=self.common.of_assets(assets), histories=self.histories
        )

    def with_histories(self, histories: Histories, first_branch: int) -> "Outages":
        """The outages with some assets' histories in place of their draws and their maintenance.

        A branch stays out where it is known to be, as before it is built.
        """
        outages = replace(
            self.of_assets(np.union1d(self.asset, histories.asset)), histories=histories
        )
        given = outages.given
        return replace(
            outages,
            rate=compact(np.where(given, outages.known(first_branch).rate, outages.rate)),
            unit_size=np.where(given, np.nan, outages.unit_size),
            derated_rate=compact(outages.derated_rate * ~given),
            common=outages.common.of_assets(outages.asset[~given]),
        )

    def known(self, first_branch: int) -> "Outages":
        """What an operator knows ahead: maintenance, and the branches that are sure to be out."""
        return replace(
            self,
            rate=compact(np.floor(self.rate) * (self.asset >= first_branch)),
            derated_rate=constant(np.zeros(len(self.asset))),
            common=CommonOutages(),
            histories=None,
        )

    def forced_loss(self) -> tuple[Profile, Profile]:
        """The mean and the variance of the share of each asset that is out, maintenance aside.

        The mean is the equivalent forced outage rate. Histories count whole.
        """
        derated = 1 - self.derated_pu
        own = self.rate + self.derated_rate * derated
        own_variance = (self.rate + self.derated_rate * derated**2 - own**2).clip(
            min=0
        ) / self.units
        spared = np.ones((*self.common.rate.shape[:2], len(self.asset)))
        for cause, member in zip(self.common.cause, self.common.member, strict=True):
            spared[..., np.searchsorted(self.asset, member)] *= 1 - self.common.rate[..., cause]
        mean = own + (1 - spared) * (1 - own)
        variance = spared * (own_variance + (1 - spared) * (1 - own) ** 2)
        if self.histories is None or not len(self.histories.asset):
            return mean, variance
        column = np.searchsorted(self.histories.asset, self.asset).clip(
            max=len(self.histories.asset) - 1
        )
        return (
            np.where(self.given, 1 - (1 - mean) * self.histories.mean[..., column], mean),
            np.where(self.given, self.histories.variance[..., column], variance),
        )

    def can_be_out(self) -> Bools:
        """Which of the assets have any cause to be out."""
        own = anywhere(self.rate) | anywhere(self.derated_rate) | anywhere(self.planned)
        return own | np.isin(self.asset, self.common.member) | self.given


def count_units(capacity: Profile, unit_size: Profile, otherwise: Profile) -> Profile:
    """How many units make up a capacity, up to MAX_UNITS; `otherwise` where the size is NaN."""
    counts = np.round(np.where(np.isinf(capacity), 0, capacity) / unit_size).clip(1, MAX_UNITS)
    return compact(np.where(np.isnan(unit_size), otherwise, counts))
