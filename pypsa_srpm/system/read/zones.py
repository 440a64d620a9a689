"""Reads which zone each bus lies in."""

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import Zones

_DEFAULT_COLUMNS = ("zone", "country")


def read_zones(buses: Table, zones: str | pd.Series | None) -> Zones:
    """Read `zones`: a column of the buses, or a Series by bus.

    By default it is the column `zone`, or else `country`. One that is blank does not count.
    """
    if zones is None:
        columns = (_labels(buses.text(column)) for column in _DEFAULT_COLUMNS)
        labels = next((found for found in columns if any(found)), [""] * len(buses))
    elif isinstance(zones, pd.Series):
        labels = _labels(_by_bus(zones, buses.names))
    elif isinstance(zones, str) and zones in buses.static:
        labels = _labels(buses.text(zones))
    else:
        raise InputError(f"zones = {zones!r}: it must name a column of n.buses, or be a Series.")
    of_bus, names = pd.factorize(pd.Index(labels, dtype=object), sort=True)
    return Zones(names.rename("zone"), of_bus.astype(np.int64))


def _by_bus(zones: pd.Series, buses: pd.Index) -> pd.Series:
    """The zones in the order of the buses. A bus may be listed again, as for each scenario."""
    pairs = pd.DataFrame({"bus": zones.index.get_level_values(-1).map(str), "zone": zones.array})
    by_bus = pairs.drop_duplicates().set_index("bus")["zone"]
    if len(unknown := by_bus.index.difference(buses)):
        raise InputError(f"zones lists buses that the network does not have: {listing(unknown)}.")
    if len(repeated := by_bus.index[by_bus.index.duplicated()]):
        raise InputError(f"zones puts these buses in more than one zone: {listing(repeated)}.")
    return by_bus.reindex(buses)


def _labels(values: pd.Series | np.ndarray) -> list[str]:
    """Zones as text. Integers in a column with missing values arrive as floats."""
    return ["" if pd.isna(zone) else str(zone).strip().removesuffix(".0") for zone in values]
