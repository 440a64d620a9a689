"""Reads which zone each bus lies in."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.electricity import positions
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import Loads, Zones

_DEFAULT_COLUMNS = ("zone", "country")
_EACH_BUS = ("bus", "name")  # the second is the name of PyPSA's index
_NONE = -1


def read_zones(buses: Table, links: Table, electric: Bools, zones: str | pd.Series | None) -> Zones:
    """Read `zones`: a column of the buses, "bus" for a zone at each, or a Series by bus.

    By default it is the column `zone`, or else `country`. A bus whose entry is blank lies in the
    zone of its `location`. If it is not `electric`, it may also follow the buses that it is linked
    to, as do those of batteries, hydrogen and heat.
    """
    labels = pd.Series(given_zones(buses, zones), dtype=object)
    if _is_each_bus(buses, zones):
        labels[~electric] = ""
    zone, names = pd.factorize(labels.where(labels != ""), sort=True)
    if len(names) and (zone == _NONE).any():
        location = positions(buses, "location", buses.names)
        zone = np.where((zone == _NONE) & (location >= 0), zone[location], zone)
        zone = _along_links(zone, _neighbours(links, buses.names), electric)
    of_bus, used = pd.factorize(np.append(names.to_numpy(object), "")[zone], sort=True)
    return Zones(pd.Index(list(used), name="zone"), of_bus.astype(np.int64), asked_for=True)


def zones_if_any(buses: Table, links: Table, electric: Bools) -> Zones:
    """Read the default zones for a run that has not asked for any.

    A column `zone` or `country` may then be there for another purpose, so one that does not give
    each bus one zone is no error. The run has no zones.
    """
    try:
        return replace(read_zones(buses, links, electric, None), asked_for=False)
    except InputError:
        return Zones(pd.Index([""], name="zone"), np.zeros(len(buses), np.int64), asked_for=False)


def caution_without_zone(zones: Zones, loads: Loads) -> None:
    """Name the electric loads that have no zone, if zones are asked for and others have one."""
    outside = loads.electric & (zones.names[zones.of_bus[loads.bus]] == "")
    if zones.asked_for and any(zones.names) and outside.any():
        caution(
            "The buses of these loads have no zone, so together they count as one more, with a "
            f"blank name: {listing(loads.names[outside])}."
        )


def given_zones(buses: Table, zones: str | pd.Series | None) -> list[str]:
    """By bus: the zone that the user has given it, or "". Raises InputError if `zones` is bad."""
    if zones is None:
        columns = (_column(buses, name) for name in _DEFAULT_COLUMNS if name in buses.static)
        return next((found for found in columns if any(found)), [""] * len(buses))
    if _is_each_bus(buses, zones):
        return [str(name) for name in buses.names]
    if isinstance(zones, pd.Series):
        subject, labels = "zones", _by_bus(zones, buses.names, "zones")
    elif isinstance(zones, str) and zones in buses.static:
        subject, labels = f"zones = {zones!r}", _column(buses, zones)
    else:
        given = f"= {zones!r}" if isinstance(zones, str) else f"is a {type(zones).__name__}"
        raise InputError(
            f"zones {given}: it must name a column of n.buses, or be a Series by bus, or be 'bus' "
            "for a zone at each bus."
        )
    if not any(labels):
        raise InputError(f"{subject} is blank for every bus. 'bus' makes each bus a zone.")
    return labels


def zone_name(zone: object) -> str:
    """A zone as text. A column with gaps turns integers into floats, and may spell them "nan"."""
    if isinstance(zone, str):
        return "" if zone == "nan" else zone.strip()
    return "" if pd.isna(zone) is True else str(zone).removesuffix(".0")


def _is_each_bus(buses: Table, zones: str | pd.Series | None) -> bool:
    return isinstance(zones, str) and zones in _EACH_BUS and zones not in buses.static


def _column(buses: Table, name: str) -> list[str]:
    return _by_bus(buses.static[name], buses.names, f"The column {name!r} of n.buses")


def _by_bus(zones: pd.Series, buses: pd.Index, subject: str) -> list[str]:
    """The zones in the order of the buses. A bus may be listed again, as for each scenario."""
    listed = zones.index.get_level_values(-1).map(str)
    if len(unknown := listed.difference(buses)):
        raise InputError(
            f"{subject} lists buses that the network does not have: {listing(unknown)}."
        )
    pairs = pd.DataFrame({"bus": listed, "zone": [zone_name(zone) for zone in zones]})
    is_one = np.array([pd.api.types.is_hashable(zone) for zone in zones], bool)
    by_bus = pairs.drop_duplicates().set_index("bus")["zone"]
    if len(several := listed[~is_one].union(by_bus.index[by_bus.index.duplicated()]).unique()):
        raise InputError(
            f"{subject} puts these buses in more than one zone: {listing(several)}. Give each bus "
            "one zone, which is the same in every scenario."
        )
    return list(by_bus.reindex(buses, fill_value=""))


def _neighbours(links: Table, buses: pd.Index) -> sparse.coo_array:
    """Buses x buses: which are ports of one link."""
    ports = np.array([positions(links, f"bus{port}", buses) for port in (0, *links.ports())])
    link = np.nonzero(ports >= 0)[1]
    shape = len(links), len(buses)
    touches = sparse.csr_array((np.ones(len(link)), (link, ports[ports >= 0])), shape)
    return sparse.coo_array(touches.T @ touches)


def _along_links(zone: Ints, neighbours: sparse.coo_array, electric: Bools) -> Ints:
    """Give each blank bus of another carrier the zone of its nearest neighbours, if they agree.

    Electric neighbours come first, so that a pipeline does not decide. A bus that serves several
    zones, such as that of a continent's gas, keeps none.
    """
    zone = zone.copy()
    undecided = (zone == _NONE) & ~electric
    deciding = electric
    for _ in range(len(zone)):
        used = undecided[neighbours.row] & deciding[neighbours.col]
        bus, offered = neighbours.row[used], zone[neighbours.col[used]]
        lowest, highest = np.full(len(zone), len(zone)), np.full(len(zone), _NONE)
        np.minimum.at(lowest, bus, offered)
        np.maximum.at(highest, bus, offered)
        zone[bus] = np.where(lowest == highest, highest, _NONE)[bus]
        undecided[bus] = False
        if np.array_equal(deciding, with_zone := zone != _NONE):
            break
        deciding = with_zone
    return zone
