"""Works out what each generator, storage unit and link is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Bools, anywhere
from pypsa_srpm.io.typical import carriers, technologies
from pypsa_srpm.io.typical.technologies import Technology
from pypsa_srpm.system.read.electricity import link_ends, positions
from pypsa_srpm.system.read.table import Table

NO_ELECTRICITY = "it supplies no electricity"
IN_P_MAX_PU = "its p_max_pu is taken to hold its outages already"


@dataclass(frozen=True)
class Plant:
    """A component with typical outage data. `unit_size` is in the unit of its `p_nom`."""

    technology: Technology
    unit_size: float
    planned_outage_rate: float
    bus: str  # the one that it supplies with electricity


def identify(table: Table, buses: Table, electric: Bools) -> Iterator[Plant | str | None]:
    """Yield each component's typical data, or why it gets none, or None if it is unknown."""
    classify = _classify_links if table.component == "Link" else _classify_one_ports
    is_storage = table.component == "StorageUnit"
    available = table["p_max_pu"]
    mean = available.mean(axis=(0, 1))
    varies = anywhere(available != available[:, :1])
    has_rate = anywhere(table["forced_outage_rate"])  # the user has said that these fail
    supplied = _supplied_buses(table, buses, electric)
    for i, (technology, output) in enumerate(classify(table, buses, electric)):
        if not isinstance(technology, Technology):
            yield technology
            continue
        is_derated = _is_derated(technology, mean[i], varies[i])
        if not has_rate[i] and technology is technologies.HYDRO and varies[i] and not is_storage:
            yield carriers.WEATHER
        elif not has_rate[i] and is_derated:
            yield IN_P_MAX_PU
        else:
            planned = np.nan if is_derated else technology.planned_outage_rate  # p_max_pu has it
            yield Plant(technology, _unit_size(table, i, technology, output), planned, supplied[i])


def _unit_size(table: Table, i: int, technology: Technology, output: float) -> float:
    if (module := table["p_nom_mod"][0, 0, i]) > 0:
        return float(module)
    if technology is technologies.HVDC and (rating := table["p_nom"][0, 0, i]) >= 1:
        return float(min(rating / 2, technology.unit_size))
    return technology.unit_size / output


def _supplied_buses(table: Table, buses: Table, electric: Bools) -> list[str]:
    """For a link, the electric bus to which it delivers most, or else its bus0."""
    if table.component != "Link":
        return list(buses.names[table.lookup("bus", buses.names, "bus")])
    bus = table.lookup("bus0", buses.names, "bus")
    ends = link_ends(table, buses.names)
    delivered = ends.efficiency * electric[ends.bus]
    for end in np.argsort(delivered, kind="stable"):
        if delivered[end] > 0:
            bus[ends.link[end]] = ends.bus[end]
    return list(buses.names[bus])


def _is_derated(technology: Technology, mean: float, varies: bool) -> bool:
    """Tell whether a plant's p_max_pu is an availability factor, as for PyPSA-Eur's nuclear.

    A series is more often a seasonal rating, as in PyPSA-USA. That of a reactor records its
    outages, if it is low enough to.
    """
    if varies:
        return technology is technologies.NUCLEAR and mean <= 1 - technology.forced_outage_rate
    return technology.thermal and mean < 1


# For each component: what `carriers.of_plant` returns, and the MW of output per unit of p_nom.
Classified = Iterator[tuple[Technology | str | None, float]]


def _classify_one_ports(table: Table, buses: Table, electric: Bools) -> Classified:
    sign = table["sign"].mean(axis=(0, 1))
    at_electric = electric[table.lookup("bus", buses.names, "bus")]
    supplies = at_electric & anywhere(table["p_max_pu"] * table["sign"] > 0) & (sign > 0)
    for carrier, is_supplier, output in zip(table.text("carrier"), supplies, sign, strict=True):
        yield carriers.of_plant(str(carrier)) if is_supplier else NO_ELECTRICITY, output


def _classify_links(table: Table, buses: Table, electric: Bools) -> Classified:
    bus0 = table.lookup("bus0", buses.names, "bus")
    bus1 = positions(table, "bus1", buses.names)
    ends = link_ends(table, buses.names)
    fuels = buses.text("carrier")
    forward, backward = anywhere(table["p_max_pu"] > 0), anywhere(table["p_min_pu"] < 0)
    delivered = ends.efficiency.clip(min=0) * electric[ends.bus]
    output = np.bincount(ends.link, delivered, len(table))
    for i, carrier in enumerate(map(str, table.text("carrier"))):
        if electric[bus0[i]] and output[i] > 0:
            technology = carriers.of_connection(carrier)
            yield technology, 1.0 if technology is technologies.HVDC else output[i]
        elif forward[i] and output[i] > 0:
            yield carriers.of_converter(carrier, str(fuels[bus0[i]])), output[i]
        elif backward[i] and electric[bus0[i]]:
            yield carriers.of_converter(carrier, str(fuels[bus1[i]])), 1.0
        else:
            yield NO_ELECTRICITY, 1.0
