"""Puts labelled rows in order, and refuses those that are missing or repeated."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Ints
from pypsa_srpm.io.availability.labels import (
    PERIOD,
    SAMPLE,
    SCENARIO,
    SNAPSHOT,
    Column,
    Labels,
    as_text,
    describe,
)

_NO_SAMPLES = " Several histories need labels, named 'sample', to tell them apart."


class Rows(NamedTuple):
    """Where each state is among some rows. An axis without labels has length one."""

    samples: list[str]  # their labels, sorted; none if there is no such level
    row: Ints  # scenarios x samples x times x columns
    time: Ints  # by snapshot. Without a level for the period, several may have the same


class _Axis(NamedTuple):
    position: Any  # by row, or 0 for all
    size: int
    name: Callable[[int], str]  # of a position, for a message


_UNLABELLED = _Axis(0, 1, lambda _: "")


def order_rows(
    labels: Labels,
    levels: dict[str, Any],
    *,
    columns: tuple[Ints, list[Column]] | None = None,
    crossed: bool = False,
) -> Rows:
    """Find the one row of each state. `levels` has each row's labels, by level.

    In a long table, `columns` has each row's column as a number, and their labels. If `crossed`,
    the rows pair every period with every timestep, and pairs that the network lacks are spare.
    """
    scenario = sample = time = column = _UNLABELLED
    samples: list[str] = []
    time_of_snapshot = np.zeros(len(labels.snapshots), np.int64)
    if SCENARIO in levels:
        known = labels.scenarios
        position = _positions(labels, SCENARIO, levels, known)
        scenario = _Axis(position, len(known), lambda i: f"scenario {known[i]!r}")
    if SAMPLE in levels:
        position, samples = _number_samples(labels, levels)
        sample = _Axis(position, len(samples), lambda i: f"sample {samples[i]}")
    if SNAPSHOT in levels:
        labels.refuse_periods_as_samples([] if PERIOD in levels else samples)
        time, time_of_snapshot = _times(labels, levels, crossed)
    if columns is not None:
        column = _Axis(columns[0], len(columns[1]), lambda i: describe(columns[1][i]))
    axes = scenario, sample, time, column
    shape = tuple(axis.size for axis in axes)

    def name(number: int) -> str:
        at = np.unravel_index(number, shape)
        return ", ".join(filter(None, (a.name(int(i)) for a, i in zip(axes, at, strict=True))))

    number = np.zeros(1, np.int64)
    for axis in axes:
        number = number * axis.size + axis.position
    spare = np.broadcast_to(time.position < 0, number.shape)
    row = np.argsort(np.where(spare, -1, number), kind="stable")[spare.sum() :]
    number = number[row]
    if len(repeated := np.flatnonzero(np.diff(number) == 0)):
        hint = _NO_SAMPLES if SNAPSHOT in levels and not samples and len(repeated) > 1 else ""
        raise labels.error(f"{name(number[repeated[0]])} is given more than once.{hint}")
    if missing := int(np.prod(shape)) - len(row):
        first = int((number == np.arange(len(row))).sum())
        more = f", nor for {missing - 1:,} more" if missing > 1 else ""
        raise labels.error(f"there is nothing for {name(first)}{more}. Histories have no gaps.")
    return Rows(samples, row.reshape(shape), time_of_snapshot)


def _distinct(labels: Labels, level: str, levels: dict[str, Any]) -> tuple[Ints, pd.Index]:
    """Each row's label as a number, and the labels."""
    codes, distinct = pd.factorize(levels[level])
    if (codes < 0).any():
        raise labels.error(f"row {int(codes.argmin()) + 1} of the values has no {level}.")
    if isinstance(distinct, pd.Categorical):
        distinct = distinct.categories[distinct.codes]
    return codes, pd.Index(distinct)


def _positions(labels: Labels, level: str, levels: dict[str, Any], known: pd.Index) -> Ints:
    codes, distinct = _distinct(labels, level, levels)
    return labels.positions(level, distinct, known)[codes]


def _number_samples(labels: Labels, levels: dict[str, Any]) -> tuple[Ints, list[str]]:
    """Number the samples in the order of their labels, whatever the order of the rows."""
    codes, distinct = _distinct(labels, SAMPLE, levels)
    texts = [re.sub(r"^(\d+)\.0$", r"\1", as_text(label)) for label in distinct]
    samples = sorted(set(texts), key=_natural)
    return pd.Index(samples).get_indexer(texts)[codes], samples


def _natural(text: str) -> tuple[str, str]:
    """A key that sorts 2 before 10, also within a name."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text


def _times(labels: Labels, levels: dict[str, Any], crossed: bool) -> tuple[_Axis, Ints]:
    """The axis of time, and each snapshot's position on it."""
    snapshots = labels.snapshots
    own, timesteps = pd.factorize(snapshots.get_level_values(-1))
    given = _positions(labels, SNAPSHOT, levels, timesteps)
    periods = None
    if PERIOD in levels:
        if snapshots.nlevels == 1:
            raise labels.error("it has periods, but the network has no investment periods.")
        period, periods = pd.factorize(snapshots.get_level_values(0))
        own = own + period * len(timesteps)
        given = given + _positions(labels, PERIOD, levels, periods) * len(timesteps)

    def name(key: int) -> str:
        period, timestep = divmod(key, len(timesteps))
        within = "" if periods is None else f" of period {periods[period]}"
        return f"snapshot {timesteps[timestep]}{within}"

    time_of_snapshot, keys = pd.factorize(own)
    position = pd.Index(keys).get_indexer(given)
    if (position < 0).any() and not crossed:
        raise labels.error(f"the network has no {name(given[position < 0][0])}.")
    return _Axis(position, len(keys), lambda i: name(keys[i])), time_of_snapshot
