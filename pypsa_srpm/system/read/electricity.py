"""Tells the buses of electricity from those of fuels, heat and stored energy."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.system.read.table import Table

ELECTRIC_CARRIERS = ("", "ac", "dc", "electricity", "low voltage")
# PyPSA gives a bus the carrier AC unless it is told another, so these two prove nothing.
_DEFAULT_CARRIERS = ("", "ac")
_OTHER_CARRIER = re.compile(
    r"\b(heat|heating|cooling|steam|hydrogen|h2|gas|methane|methanol|ammonia|nh3|oil|co2)\b"
)
# No line gains power, or loses this much of it. Heat pumps and power plants do.
_HEAT_PUMP_EFFICIENCY = 1.5
_PLANT_EFFICIENCY = 0.65


@dataclass(frozen=True)
class LinkEnds:
    """Output ports of links: `link` gives `bus` its flow times `efficiency`, on average."""

    link: Ints
    bus: Ints
    efficiency: Floats


def link_ends(links: Table, buses: pd.Index) -> LinkEnds:
    """Every port of the links but bus0."""
    parts = []
    for port in links.ports():
        bus = positions(links, f"bus{port}", buses)
        used = links.where(bus >= 0)
        efficiency = used["efficiency" if port == 1 else f"efficiency{port}"].mean(axis=(0, 1))
        parts.append((np.flatnonzero(bus >= 0), bus[bus >= 0], efficiency))
    return LinkEnds(*map(np.concatenate, zip(*parts, strict=True)))


def positions(table: Table, attribute: str, buses: pd.Index) -> Ints:
    """By component: the position among `buses` of the bus that `attribute` names, or -1."""
    return np.asarray(buses.get_indexer([str(name) for name in table.text(attribute)]), np.int64)


def buses_with(table: Table, buses: pd.Index, *attributes: str) -> Bools:
    """By bus: whether any of the components is attached to it, by default through `bus`."""
    named = [str(name) for attribute in attributes or ["bus"] for name in table.text(attribute)]
    return np.asarray(buses.isin(named))


def electric_by_carrier(buses: Table, tables: dict[str, Table]) -> Bools:
    """The buses that have a carrier of electricity, a line or a transformer."""
    return np.isin(_carriers(buses), ELECTRIC_CARRIERS) | _in_grid(buses, tables)


def electric_buses(buses: Table, tables: dict[str, Table]) -> Bools:
    """Which buses carry electricity. `tables` has the loads and the assets, by component.

    A bus goes by its carrier. One that has PyPSA's default, and that only links join to others,
    is not electric if its loads, stores or links show that it carries something else.
    """
    names = buses.names
    loads, links = tables["Load"], tables["Link"]
    electric = electric_by_carrier(buses, tables)
    in_grid = _in_grid(buses, tables)
    linked = buses_with(links, names, "bus0", *(f"bus{port}" for port in links.ports()))
    stated = buses_with(loads.where(anywhere(loads["electric"] == 1)), names)
    ambiguous = np.isin(_carriers(buses), _DEFAULT_CARRIERS) & linked & ~in_grid & ~stated
    if not ambiguous.any():
        return electric

    loaded = buses_with(loads, names)
    of_others = np.array([_names_other_carrier(carrier) for carrier in _carriers(loads)], bool)
    other_demand = loaded & ~buses_with(loads.where(~of_others), names)
    supplied = buses_with(tables["Generator"], names) | buses_with(tables["StorageUnit"], names)
    only_stores = buses_with(tables["Store"], names) & ~supplied & ~loaded
    heated, fuel = _heat_and_fuel_buses(links, names, electric & (loaded | in_grid) & ~other_demand)
    found = electric & ~(ambiguous & (other_demand | only_stores | heated | (fuel & ~loaded)))
    return found if (found & loaded).any() else electric


def _heat_and_fuel_buses(links: Table, buses: pd.Index, consuming: Bools) -> tuple[Bools, Bools]:
    """The buses that a heat pump feeds, and those that feed power plants and no line."""
    bus0, bus1 = positions(links, "bus0", buses), positions(links, "bus1", buses)
    efficiency = links["efficiency"].mean(axis=(0, 1))
    one_way = ~anywhere(links["p_min_pu"] < 0)
    heat_pump = one_way & (efficiency >= _HEAT_PUMP_EFFICIENCY) & consuming[bus0]
    plant = one_way & (efficiency > 0) & (efficiency <= _PLANT_EFFICIENCY) & consuming[bus1]
    line = ~plant & ((consuming[bus1] & ~consuming[bus0]) | (consuming[bus0] & ~one_way))
    every = np.arange(len(buses))
    wired = np.isin(every, np.r_[bus0[line], bus1[line]])
    return np.isin(every, bus1[heat_pump]), np.isin(every, bus0[plant]) & ~wired


def _in_grid(buses: Table, tables: dict[str, Table]) -> Bools:
    lines, transformers = (
        buses_with(tables[component], buses.names, "bus0", "bus1")
        for component in ("Line", "Transformer")
    )
    return lines | transformers


def _carriers(table: Table) -> list[str]:
    return [str(carrier).strip().lower() for carrier in table.text("carrier")]


def _names_other_carrier(carrier: str) -> bool:
    """Whether a load's carrier names heat or a fuel. Heat pumps and electric heating do not."""
    is_electric = "elec" in carrier or "pump" in carrier
    return bool(_OTHER_CARRIER.search(carrier.replace("_", " "))) and not is_electric
