"""Turns rows of maintenance spells into series of `planned_outage`."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.changes import Changes, Values, labels_of, present_values
from pypsa_srpm.io.tables.headings import AMOUNTS_OUT
from pypsa_srpm.io.tables.index import Component, Index
from pypsa_srpm.io.tables.matching import by_name
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.other_rows import rows_for_network
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.system.read.horizon import read_horizon

PLANNED = "planned_outage"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].{2,30})?")
_ROUNDING = 1e-3  # of MW that are copied from a list


def add_spells(
    n: pypsa.Network,
    changes: Changes,
    index: Index,
    rows: list[Row],
    notices: Notices,
    problems: Problems,
) -> None:
    """Add each component's schedule to `changes`, whose capacities and units it counts in."""
    clock = _Clock(n)
    present: dict[str, dict[Hashable, Values]] = {}
    planned: dict[tuple[str, Hashable], Floats] = defaultdict(lambda: np.zeros(len(n.snapshots)))
    seen: dict[tuple[object, ...], int] = {}
    for row in rows_for_network(index, rows, notices):
        for fault in row.faults:
            problems.add(row.error(fault))
        with problems.caught(row.error):
            kind, name, *_ = _component(index, row, notices)
            if row.faults:
                continue
            during = clock.during(row)
            if not during.any():
                notices.add("these spells hold no snapshot, and change nothing: rows", row.number)
                continue
            if kind not in present:
                present[kind] = present_values(n, kind)
            for label in labels_of(n, name):
                share = _share(row, changes.after(kind, label, present[kind]))
                planned[kind, label] += during * share
                if (most := planned[kind, label].max()) > 1 + _ROUNDING:
                    raise InputError(
                        f"with any spells that it overlaps, {most:.0%} of {name!r} would be out."
                    )
            spell = (kind, name, row.start, row.end, *row.values.items())
            if seen.setdefault(spell, id(row)) != id(row):
                notices.add("these rows repeat a spell, and add to it", row.number)
    if not planned and not problems:
        first, last = clock.times[[0, -1]]
        cause = f"no spell holds a snapshot. Those run from {first} to {last}."
        problems.add(rows[0].sheet.error(cause))
    for (kind, label), shares in planned.items():
        changes.values[kind, PLANNED][label] = 0.0
        changes.series[kind, PLANNED][label] = shares.clip(max=1).tobytes()


def _component(index: Index, row: Row, notices: Notices) -> Component:
    if not row.name:
        raise InputError("a spell needs the name of a generator, storage unit or link.")
    component = row.component or row.implied_component
    return by_name(index, replace(row, component=component, values={PLANNED: 1}), notices)[0]


def _share(row: Row, inputs: Values) -> float:
    """The share of a component that a spell takes: all of it, unless the row says less."""
    capacity, units = inputs["p_nom"], inputs["num_units"]
    given = {quantity: row.values[quantity] for quantity in AMOUNTS_OUT if quantity in row.values}
    by_size = pd.isna(units) and pd.notna(inputs["unit_size"])
    needs_capacity = "mw_out" in given or ("units_out" in given and by_size)
    if needs_capacity and (inputs["p_nom_extendable"] or not 0 < capacity < np.inf):
        raise InputError(f"{row.name!r} has no fixed capacity, so give the share that is out.")
    if pd.isna(units):
        units = max(1, round(capacity / inputs["unit_size"])) if by_size and needs_capacity else 1
    whole = {"units_out": units, "mw_out": capacity, "share_out": 1}
    shares = [amount / whole[quantity] for quantity, amount in given.items()] or [1.0]
    for quantity, amount in given.items():
        if amount > whole[quantity] * (1 + _ROUNDING):
            raise InputError(f"{quantity} is {amount:g}, but {row.name!r} has {whole[quantity]:g}.")
    if max(shares) - min(shares) > 0.01:
        raise InputError(f"{' and '.join(given)} do not agree. Give one of them.")
    return float(shares[0])


class _Clock:
    """Places spells among the snapshots. With periods, a spell holds in each that has its times."""

    def __init__(self, n: pypsa.Network) -> None:
        self.times = n.snapshots.get_level_values(-1)
        self._has_dates = isinstance(self.times, pd.DatetimeIndex)
        horizon = read_horizon(n)
        elapsed = pd.Series(horizon.elapsed)
        self._hours = (elapsed.groupby(horizon.period).cumsum() - elapsed).to_numpy()

    def during(self, row: Row) -> Bools:
        """The snapshots from a spell's start up to its end, which is when the unit is back."""
        duration = row.values.get("duration")
        if not row.start or (not row.end and duration is None):
            raise InputError("a spell needs a start, and an end or a duration.")
        start = self._place(row.start)
        since = self._hours_since(start)
        length = duration or 0.0
        if row.end:
            length = self._hours_between(start, self._place(row.end))
            if length <= 0:
                raise InputError(
                    "the end, which is when the unit is back, must be after the start."
                )
            if duration is not None and abs(length - duration) > 1e-3:
                raise InputError(
                    f"the duration is {duration:g} h, but the end is {length:g} h after the start. "
                    "The end is when the unit is back. Leave one of the two out."
                )
        return np.asarray((since >= 0) & (since < length - 1e-9))

    def _place(self, cell: str) -> Any:
        """A time or, if the snapshots are no dates, the hours from the first to one of them."""
        if not self._has_dates:
            for position in np.flatnonzero(self.times.astype(str) == cell):
                return self._hours[position]
            raise InputError(f"{cell[:100]!r} is no snapshot, as {str(self.times[0])!r} is.")
        time = pd.NaT
        if _ISO_DATE.fullmatch(cell):
            time = pd.to_datetime(cell, format="ISO8601", errors="coerce")
        if pd.notna(time) and time.tz is None:
            time = time.tz_localize(self.times.tz, ambiguous="NaT", nonexistent="NaT")
        if pd.isna(time):
            raise InputError(f"{cell[:100]!r} is no date such as 2030-03-31 or 2030-03-31 06:00.")
        if time.tz is not None and self.times.tz is None:
            raise InputError(f"{cell!r} has a time zone, but the snapshots have none.")
        return time

    def _hours_since(self, start: Any) -> Floats:
        return np.asarray(
            self._hours_between(start, self.times if self._has_dates else self._hours)
        )

    def _hours_between(self, start: Any, end: Any) -> Any:
        return (end - start) / pd.Timedelta(hours=1) if self._has_dates else end - start
