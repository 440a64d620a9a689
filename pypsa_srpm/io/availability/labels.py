"""The labels that a network has, and how those of a table are matched with them."""

from contextlib import suppress
from datetime import datetime
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.decoding import normalise
from pypsa_srpm.io.pypsa_csv.dates import is_serial, label_readings, parse_time
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.table import Table, active

Column = tuple[str, str]  # (component, name). As it is given, the component may be empty

SCENARIO, SAMPLE, PERIOD, SNAPSHOT = OF_ROWS = "scenario", "sample", "period", "snapshot"
COMPONENT, NAME = "component", "name"
_LEVELS = {
    **{word: level for level in (*OF_ROWS, COMPONENT, NAME) for word in (level, f"{level}s")},
    **dict.fromkeys(["history", "year", "draw"], SAMPLE),
    **dict.fromkeys(["timestep", "time", "timestamp", "datetime", "date"], SNAPSHOT),
}


def level_of(heading: Any) -> str:
    """The level that a heading or a dimension stands for, or "" if none."""
    return _LEVELS.get(heading.strip().lower(), "") if isinstance(heading, str) else ""


def as_text(label: Any) -> str:
    """A label as text. Whole numbers may arrive as floats, and netCDF's text as bytes."""
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return str(label).removesuffix(".0") if isinstance(label, float | np.floating) else str(label)


class Labels:
    """A network's scenarios, snapshots and components. Errors begin with the `place` that is read.

    Attributes:
        active: The (component, name) that a run counts, in its order, with the loads last.
    """

    def __init__(self, n: pypsa.Network, place: str) -> None:
        self.place = place
        self.scenarios = read_scenarios(n)[0]
        self.snapshots = read_horizon(n).snapshots
        kinds = [*NOMINAL, "Load"]
        self.active = [(kind, name) for kind in kinds for name in active(n, kind).names]
        self._kinds = {
            word: kind
            for kind in kinds
            for word in (kind.lower(), n.components[kind].list_name.replace("_", ""))
        }
        self._by_name: dict[str, list[Column]] = {}
        for kind in kinds:
            for name in Table(n, kind).names:
                self._by_name.setdefault(_plain(name), []).append((kind, name))

    def error(self, cause: str) -> InputError:
        """Make the error for what is being read."""
        return InputError(f"{self.place}: {cause}")

    def component(self, word: Any) -> str:
        """The kind of component that a word such as `generators` names, or "" if none."""
        return self._kinds.get(as_text(word).lower().replace("_", "").replace(" ", ""), "")

    def candidates(self, column: Column) -> list[Column]:
        """The components, active or not, that a column could be for."""
        word, name = column
        found = self._by_name.get(_plain(name), [])
        if word:
            found = [own for own in found if own[0] == self.component(word)]
        elif not found and " " in name:
            word, _, name = name.partition(" ")
            return self.candidates((word, name)) if word else []
        return [own for own in found if own[1] == name] or found

    def match_columns(self, columns: list[Column]) -> list[Column]:
        """The component of each column. Each must have one, and one of its own."""
        found = [self.candidates(column) for column in columns]
        if unknown := [column for column, own in zip(columns, found, strict=True) if not own]:
            known = {name.casefold(): own[0] for name, own in self._by_name.items()}
            close = get_close_matches(unknown[0][1].casefold(), known, n=1)
            hint = f" It has {describe(known[close[0]])}." if close else ""
            names = listing(column if column[0] else column[1] for column in unknown)
            raise self.error(
                f"the network has no generator, storage, link, branch or load {names}.{hint}"
            )
        seen = set()
        for (_, name), (own, *others) in zip(columns, found, strict=True):
            if others:
                raise self.error(
                    f"{name!r} could be {describe(own)} or {describe(others[0])}. Give the "
                    f"component too, as in {' '.join(own)!r}."
                )
            if own in seen:
                raise self.error(f"{describe(own)} has more than one column.")
            seen.add(own)
        return [own[0] for own in found]

    def refuse_periods_as_samples(self, samples: list[str]) -> None:
        """For histories without periods: a level `year` may have been meant for those."""
        periods = self.snapshots.get_level_values(0).unique() if self.snapshots.nlevels > 1 else []
        if samples and set(samples) == set(map(as_text, periods)):
            raise self.error(
                f"the samples {listing(samples)} are named like the investment periods. If they "
                "are those, name the level 'period'; if not, add such a level."
            )

    def positions(self, level: str, given: pd.Index, known: pd.Index) -> Ints:
        """Where some distinct labels are among the network's. Each must be there."""
        if isinstance(known, pd.DatetimeIndex):
            found = self._time_positions(given, known)
        else:
            position = {_plain(as_text(label)): i for i, label in enumerate(known)}
            texts = [_plain(as_text(label)) for label in given]
            found = np.array(
                [position.get(t, position.get(t.removesuffix(".0"), -1)) for t in texts]
            )
        if (found < 0).any():
            hint = " Without that level, histories hold in every scenario." * (level == SCENARIO)
            raise self.error(
                f"the network has no {level} {listing(map(as_text, given[found < 0]), 3)}. It has "
                f"{listing(map(as_text, known), 3)}.{hint}"
            )
        return found

    def _time_positions(self, given: pd.Index, known: pd.DatetimeIndex) -> Ints:
        """Of the ways to read the labels as times, take the one that fits the network."""
        readings = [given] if isinstance(given, pd.DatetimeIndex) else _readings(given)
        if any(time.tzinfo for time in readings[0][:1]) and known.tz is None:
            notify(f"{self.place}: the times are converted to UTC, as PyPSA has no time zones.")
        known = _in_utc(known)
        found = [known.get_indexer(_in_utc(times)) for times in readings]
        if len(found) > 1 and all((own >= 0).all() for own in found):
            label = given[found[0] != found[1]][0]
            raise self.error(
                f"{label!r} does not say which is the day and which the month. Write it as in "
                "2030-01-31 18:00."
            )
        return np.asarray(max(found, key=lambda own: (own >= 0).sum()))


def describe(column: Column) -> str:
    """Name a component, for a message."""
    return f"{column[0]} {column[1]!r}".lstrip()


def _plain(name: str) -> str:
    return normalise(name).strip()


def _readings(given: pd.Index) -> list[Any]:
    """The ways to read all labels as times. Failing any, one with NaT for those that are none."""
    texts = [as_text(label).strip() for label in given]
    if found := [times for times in label_readings(texts) if isinstance(times[0], datetime)]:
        return found
    times = [pd.NaT] * len(texts)
    for i, text in enumerate(texts):
        with suppress(ValueError, OverflowError):
            if is_serial(text) or not text.isdigit():
                times[i] = parse_time(text, day_first=True)
    return [times]


def _in_utc(times: Any) -> pd.DatetimeIndex:
    """Without a zone, and to the millisecond: times that were stored as floats are a little off."""
    return pd.to_datetime(times, utc=True, errors="coerce").tz_localize(None).round("ms")
