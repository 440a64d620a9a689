"""Reads `eue_max` and `lole_max`: a number, or numbers by zone, by period or by both."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing
from pypsa_srpm.system.standards import WHOLE_SYSTEM, Standards
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import non_negative

ALL = "all"  # names the whole system, unless a zone has that name
_EACH_PERIOD = -1


def read_standards(system: System, metric: str, given: Any) -> Standards:
    """Read the argument `<metric>_max`. Raises InputError if it does not fit the system.

    A key that names no period holds in each period, but for those that have their own.
    """
    name = f"{metric}_max"
    stated: dict[tuple[int, int], float] = {}
    for key, limit in checked_limits(name, given):
        place = _place(system, name, key)
        if place in stated:
            raise InputError(f"{name} gives {key!r} more than one standard.")
        stated[place] = limit
    horizon = system.horizon
    limits = {
        (zone, period): limit
        for (zone, named), limit in sorted(stated.items())
        for period in (range(len(horizon.discount)) if named == _EACH_PERIOD else [named])
    }
    places = sorted(limits)
    zone, period = np.array(places, np.int64).T
    of_load = system.zones.of_bus[system.loads.bus]
    loads = ((zone[:, None] == of_load) | (zone[:, None] == WHOLE_SYSTEM)) & system.loads.electric
    labels = pd.Index([ALL if z == WHOLE_SYSTEM else system.zones.names[z] for z in zone])
    if len(unloaded := labels[(zone != WHOLE_SYSTEM) & ~loads.any(axis=1)].unique()):
        raise InputError(f"{name} names zones that have no electric load: {listing(unloaded)}.")
    labels = labels.rename("zone")
    if len(horizon.periods):
        labels = pd.MultiIndex.from_arrays([labels, horizon.periods[period]])
    values = np.array([limits[place] for place in places])
    return Standards(metric, labels, values, zone, period, loads, horizon)


def checked_limits(name: str, given: Any) -> list[tuple[Any, float]]:
    """The argument `name` as pairs of a key and a limit. A plain number has the key None."""
    if isinstance(given, pd.DataFrame):
        pairs = [((row, column), v) for column in given for row, v in given[column].items()]
    elif isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
    else:
        return [(None, non_negative(name, given))]
    if not pairs:
        raise InputError(f"{name} is empty. Leave it out for no standard.")
    return [(key, non_negative(f"{name}[{key!r}]", limit)) for key, limit in pairs]


def _place(system: System, name: str, key: Any) -> tuple[int, int]:
    """The zone and the period that a key names, in either order."""
    zones = {str(zone): i for i, zone in enumerate(system.zones.names) if zone != ""}
    periods = {str(period): i for i, period in enumerate(system.horizon.periods)}
    in_zones, in_periods = [], []
    for part in key if isinstance(key, tuple) else [key]:
        text = str(part)
        # A label of both kinds is the zone's if it is text.
        if part is not None and text in zones and (isinstance(part, str) or text not in periods):
            in_zones.append(zones[text])
        elif text in periods:
            in_periods.append(periods[text])
        elif part is None or text == ALL:
            in_zones.append(WHOLE_SYSTEM)
        else:
            raise InputError(f"{name} names {part!r}, {_neither(list(zones), list(periods))}")
    if len(in_zones) > 1 or len(in_periods) > 1:
        raise InputError(f"{name} has the key {key!r}: it may name one zone and one period.")
    return [*in_zones, WHOLE_SYSTEM][0], [*in_periods, _EACH_PERIOD][0]


def _neither(zones: list[str], periods: list[str]) -> str:
    text = "which is no zone" + (" and no investment period. " if periods else ". ")
    if zones:
        text += f"The zones are {listing(zones, 10)}."
    else:
        text += "No bus has one: give n.buses a column zone or country, or pass zones."
    return text + (f" The periods are {', '.join(periods)}." if periods else "")
