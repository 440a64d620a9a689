"""The components that were merged into each new one, and sums and means over them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints

# A column of each component's position. PyPSA joins its values, and so tells what it has merged.
MEMBERS = "srpm_members"


@dataclass(frozen=True)
class Groups:
    """One kind of component, before and after clustering.

    Values have the components on their last axis, and any snapshots on their first.
    """

    old: Any  # PyPSA's `Components`
    new: Any
    member: Ints  # the old components that are left, group by group
    group: Ints  # the new component that each is part of
    reserved: Collection[str]  # the attributes for which the user has given a strategy

    @classmethod
    def take(cls, old: Any, new: Any, reserved: Collection[str]) -> "Groups":
        """Read the groups from the column MEMBERS of `new`, and remove that column."""
        lists = [text.split() for text in new.static.pop(MEMBERS)] if MEMBERS in new.static else []
        member = np.array([int(i) for members in lists for i in members], np.int64)
        group = np.repeat(np.arange(len(lists)), np.array([len(m) for m in lists], np.int64))
        return cls(old, new, member, group, reserved)

    def __len__(self) -> int:
        """The number of new components."""
        return len(self.new.static)

    @property
    def merged(self) -> Bools:
        """The groups of more than one member."""
        return np.bincount(self.group, minlength=len(self)) > 1

    @property
    def first(self) -> Ints:
        """Each group's first member."""
        return self.member[np.searchsorted(self.group, np.arange(len(self)))]

    def renamed(self) -> dict[str, str]:
        """The new name of each old component that is left."""
        old, new = self.old.static.index[self.member], self.new.static.index[self.group]
        return dict(zip(old, new, strict=True))

    def spread(self, values: Any) -> Floats:
        """Give each old component its group's value, or NaN if it is gone."""
        spread = np.full(len(self.old.static), np.nan)
        spread[self.member] = np.asarray(values)[self.group]
        return spread

    def sum(self, values: Any) -> Floats:
        """Add up the members' values."""
        ones = np.ones(len(self.member)), (self.group, self.member)
        matrix = sparse.csr_array(ones, shape=(len(self), len(self.old.static)))
        return np.asarray(matrix @ np.asarray(values, float).T).T

    def any(self, holds: Any) -> Bools:
        """The groups in which something holds for any member."""
        return self.sum(holds) > 0

    def shares(self, weights: Floats) -> Floats:
        """Each member's share of its group's weight. Infinite weights, or zeros, share equally."""
        weights = np.where(self.spread(self.any(np.isinf(weights))), np.isinf(weights), weights)
        weights = np.where(self.spread(self.any(weights)), weights, 1.0)
        return np.asarray(weights / self.spread(self.sum(weights)))

    def mean(self, values: Any, weights: Floats) -> Floats:
        """The weighted mean of the members' values. A member without weight has no say."""
        shares = self.shares(weights)
        return self.sum(np.where(shares > 0, values, 0) * shares)

    def values(self, attribute: str) -> Floats:
        """An old numeric attribute, in one row or a row for each snapshot. NaN where not given."""
        static, series = self.old.static, self.old.dynamic.get(attribute)
        given = static.get(attribute, pd.Series(np.nan, static.index))
        values = pd.to_numeric(given, errors="coerce").to_numpy(float)[None]
        if series is None or series.empty:
            return np.asarray(values)
        varying = series.reindex(columns=static.index).to_numpy(float)
        return np.asarray(np.where(np.isnan(varying), values, varying))

    def write(self, attribute: str, values: Floats, where: Bools) -> None:
        """Set an attribute of some new components, unless the user has a strategy for it."""
        if attribute in self.reserved or not where.any():
            return
        values = np.atleast_2d(values)
        static, dynamic = self.new.static, self.new.dynamic
        varies = where & (values != values[0]).any(axis=0) & ~np.isnan(values).all(axis=0)
        before = pd.to_numeric(static.get(attribute, np.nan), errors="coerce")
        static[attribute] = np.where(
            varies, values.mean(axis=0), np.where(where, values[0], before)
        )
        snapshots = self.new.n.snapshots
        if len(values) > 1 and len(values) == len(snapshots):
            kept = dynamic.get(attribute, pd.DataFrame(index=snapshots))
            kept = kept.drop(columns=static.index[where], errors="ignore")
            added = pd.DataFrame(values[:, varies], snapshots, static.index[varies])
            dynamic[attribute] = pd.concat([kept, added], axis=1).rename_axis(columns="name")

    def copy_first(self, attribute: str, *, with_time: bool) -> None:
        """Give each new component its first member's value, and its time series."""
        names = self.new.static.index
        if attribute in self.old.static:
            self.new.static[attribute] = self.old.static[attribute].iloc[self.first].set_axis(names)
        series = self.old.dynamic.get(attribute)
        if with_time and series is not None and not series.empty:
            column = series.columns.get_indexer(self.old.static.index[self.first])
            listed = column >= 0
            self.new.dynamic[attribute] = series.iloc[:, column[listed]].set_axis(
                names[listed], axis=1
            )
