"""Works out what each generator, storage unit and link is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Bools, anywhere
from pypsa_srpm.io.typical import carriers, figures
from pypsa_srpm.io.typical.figures import Technology
from pypsa_srpm.system.read.electricity import link_ends, positions
from pypsa_srpm.system.read.table import Table

NO_ELECTRICITY = "it supplies no electricity"
IN_P_MAX_PU = "its p_max_pu is taken to hold its outages already"


@dataclass(frozen=True)
class Plant:
    """A component with typical figures. `unit_size` is in the unit of its `p_nom`."""

    technology: Technology
    unit_size: float


def identify(table: Table, buses: Table, electric: Bools) -> Iterator[Plant | str | None]:
    """For each component: its figures, or why it gets none, or None if its carrier is not known."""
    kinds = _links if table.component == "Link" else _one_ports
    stores = table.component == "StorageUnit"
    available = table["p_max_pu"]
    mean, varies = available.mean(axis=(0, 1)), anywhere(available != available[:, :1])
    rated = anywhere(table["forced_outage_rate"])  # the user has said that these fail
    for i, (kind, output) in enumerate(kinds(table, buses, electric)):
        if not isinstance(kind, Technology):
            yield kind
        elif not rated[i] and kind is figures.HYDRO and varies[i] and not stores:
            yield carriers.WEATHER
        elif not rated[i] and _holds_outages(kind, mean[i], varies[i]):
            yield IN_P_MAX_PU
        elif (module := table["p_nom_mod"][0, 0, i]) > 0:
            yield Plant(kind, module)
        elif kind is figures.HVDC and (rating := table["p_nom"][0, 0, i]) >= 1:
            yield Plant(kind, min(rating / 2, kind.unit_size))
        else:
            yield Plant(kind, kind.unit_size / output)


def _holds_outages(kind: Technology, mean: float, varies: bool) -> bool:
    """Whether a plant's p_max_pu is an availability factor, as for PyPSA-Eur's nuclear.

    A series is more often a seasonal rating, as in PyPSA-USA. That of a reactor records its
    outages, if it is low enough to.
    """
    if varies:
        return kind is figures.NUCLEAR and mean <= 1 - kind.forced_outage_rate
    return kind.thermal and mean < 1


Kinds = Iterator[tuple[Technology | str | None, float]]  # with the MW of output per unit of p_nom


def _one_ports(table: Table, buses: Table, electric: Bools) -> Kinds:
    sign = table["sign"].mean(axis=(0, 1))
    at_electric = electric[table.lookup("bus", buses.names, "bus")]
    supplies = at_electric & anywhere(table["p_max_pu"] * table["sign"] > 0) & (sign > 0)
    for carrier, does, output in zip(table.text("carrier"), supplies, sign, strict=True):
        yield carriers.of_plant(str(carrier)) if does else NO_ELECTRICITY, output


def _links(table: Table, buses: Table, electric: Bools) -> Kinds:
    bus0, ends = table.lookup("bus0", buses.names, "bus"), link_ends(table, buses.names)
    bus1, fuels = positions(table, "bus1", buses.names), buses.text("carrier")
    forward, backward = anywhere(table["p_max_pu"] > 0), anywhere(table["p_min_pu"] < 0)
    delivered = ends.efficiency.clip(min=0) * electric[ends.bus]
    output = np.bincount(ends.link, delivered, len(table))
    for i, carrier in enumerate(map(str, table.text("carrier"))):
        if electric[bus0[i]] and output[i] > 0:
            kind = carriers.of_connection(carrier)
            yield kind, 1.0 if kind is figures.HVDC else output[i]
        elif forward[i] and output[i] > 0:
            yield carriers.of_converter(carrier, str(fuels[bus0[i]])), output[i]
        elif backward[i] and electric[bus0[i]]:
            yield carriers.of_converter(carrier, str(fuels[bus1[i]])), 1.0
        else:
            yield NO_ELECTRICITY, 1.0
