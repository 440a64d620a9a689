"""Turns a network into a System."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Profile, constant, side_by_side
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import caution, gathered_cautions, listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.large_units import large_units_warning
from pypsa_srpm.system.read.branches import (
    caution_without_circuits,
    read_grid,
    read_lines,
    read_transformers,
)
from pypsa_srpm.system.read.capacities import (
    caution_not_optimised,
    installed,
    is_optimised,
    join_offers,
    read_offers,
)
from pypsa_srpm.system.read.costless import caution_free_dischargers, is_costless, notify_costless
from pypsa_srpm.system.read.electricity import by_carrier, electric_buses
from pypsa_srpm.system.read.flowgates import named_flowgates, read_flowgates
from pypsa_srpm.system.read.generators import (
    generator_variables,
    link_variables,
    stands_for_shedding,
)
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios, snapshot_weights
from pypsa_srpm.system.read.ignored import notify_ignored, notify_weightings
from pypsa_srpm.system.read.loads import caution_other_carriers, load_variables, read_loads
from pypsa_srpm.system.read.outages import read_outages
from pypsa_srpm.system.read.storage import (
    join_reservoirs,
    read_energy_limits,
    read_storage_units,
    read_stores,
    unlimited_room,
)
from pypsa_srpm.system.read.table import Table, active, asset_names, first_scenario
from pypsa_srpm.system.read.typical import caution_typical
from pypsa_srpm.system.system import UNLIMITED, Assets, Geography, System

Capacity = Literal["auto", "p_nom", "offered"]


def read_system(n: pypsa.Network, voll: float, capacity: Capacity) -> System:
    """Read and check a network. Raises InputError, naming the first thing that is wrong.

    Extendable assets become offers (`capacity="offered"`), or count at their optimised
    capacity if there is one (`"auto"`), or at their nominal one (`"p_nom"`). Costless ones
    always count at the most that they may have.
    """
    with gathered_cautions() as cautions:
        system = _read(n, voll, capacity)
        caution_typical(n)
        if warning := large_units_warning(system):
            caution(warning)
        caution_without_circuits(n)
        notify_weightings(system.horizon, has_storage=bool(system.reservoirs))
        notify_ignored(n)
    return replace(system, cautions=tuple(cautions))


def _read(n: pypsa.Network, voll: float, capacity: Capacity) -> System:
    _refuse_processes(n)
    (scenarios, probability), horizon = read_scenarios(n), read_horizon(n)
    buses, load_table = Table(n, "Bus"), active(n, "Load")
    if not len(load_table):
        raise InputError("The network has no active Load, so there is nothing to price.")
    tables = [_real_generators(n), *(active(n, c) for c in NOMINAL if c != "Generator")]
    generators, units, stores, links, lines, transformers = tables
    for table in (buses, load_table, *tables):
        table.refuse_misplaced()
    ends = np.cumsum([len(table) for table in tables])
    owner = dict(zip(tables, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    first_branch = int(ends[3])

    branches = [read_lines(lines, buses), read_transformers(transformers, buses)]
    grid = read_grid(buses, branches)
    nominal = [*(t[NOMINAL[t.component]] for t in tables[:4]), *(kind.s_nom for kind in branches)]
    optimised = capacity == "auto" and is_optimised(n, tables)
    by_component = {table.component: table for table in (load_table, *tables)}
    electric = electric_buses(buses, by_component)
    costless = {t: is_costless(t, buses.names, electric) for t in tables}
    size = {
        t: installed(t, s, optimised=optimised, costless=costless[t])
        for t, s in zip(tables, nominal, strict=True)
    }
    offers = join_offers(
        [
            read_offers(t.where(~costless[t]), owner[t][~costless[t]], probability, horizon)
            for t in (tables if capacity == "offered" else [])
        ]
    )
    least = np.full(ends[-1], np.nan)  # of the offers alone
    least[offers.asset] = offers.minimum

    def known_size(table: Table) -> Profile:
        return np.where(np.isnan(least[owner[table]]), size[table].clip(max=UNLIMITED), np.nan)

    def starting_size(table: Table) -> Profile:
        return np.where(np.isnan(least[owner[table]]), size[table], least[owner[table]])

    loads = read_loads(load_table, buses, electric, horizon, probability, voll)
    room = unlimited_room(stores, starting_size(stores), loads.demand, horizon)
    storage = [
        read_energy_limits(generators, owner[generators], horizon),
        read_storage_units(units, owner[units], buses.names, known_size(units), horizon),
        read_stores(stores, owner[stores], buses.names, known_size(stores), horizon, room),
    ]
    hours = snapshot_weights(n, "generators") if storage[0].reservoirs else horizon.storage_hours
    variables = [
        *generator_variables(
            generators,
            owner[generators],
            buses.names,
            known_size(generators),
            hours,
            horizon.counted,
        ),
        *link_variables(links, owner[links], buses.names, known_size(links), horizon.counted),
        *(variable for part in storage for variable in part.variables),
        *load_variables(load_table, loads),
    ]
    named = named_flowgates(n).names
    labels = [*asset_names(tables), *(("Flowgate", name) for name in named)]
    bus = [t.lookup("bus0" if "bus0" in t.static else "bus", buses.names, "bus") for t in tables]
    notify_costless(costless)
    if capacity == "auto" and not optimised:
        caution_not_optimised([table.where(~costless[table]) for table in tables])
    caution_other_carriers(load_table, loads, by_carrier(buses, by_component))
    if capacity == "offered":
        caution_free_dischargers(links, stores, buses.names, electric)
    return System(
        scenarios=scenarios,
        probability=probability,
        horizon=horizon,
        buses=buses.names,
        electric=electric,
        loads=loads,
        assets=Assets(
            names=pd.MultiIndex.from_tuples(labels, names=["component", "name"]),
            bus=np.concatenate(bus),
            capacity=side_by_side([*size.values(), constant(np.ones(len(named)))])[:, 0],
            present=np.hstack([table.present_by_period(horizon) for table in tables]),
            first_link=int(ends[2]),
            first_branch=first_branch,
        ),
        offers=offers,
        variables=tuple(sorted((v for v in variables if len(v.names)), key=lambda v: v.kind)),
        reservoirs=join_reservoirs([part.reservoirs for part in storage]),
        grid=grid,
        flowgates=read_flowgates([lines, transformers], branches, grid, links, first_branch),
        outages=read_outages(tables, [starting_size(table) for table in tables]),
        geography=_geography(n),
        at_p_nom=capacity == "p_nom",
    )


def _geography(n: pypsa.Network) -> Geography:
    """Of the active lines, transformers and links."""
    tables = [active(n, component) for component in ("Line", "Transformer", "Link")]
    ends = {end: [bus for table in tables for bus in table.text(end)] for end in ("bus0", "bus1")}
    places = first_scenario(n.buses)[["x", "y"]].apply(pd.to_numeric, errors="coerce")
    return Geography(places.astype(float), pd.DataFrame(ends, asset_names(tables), dtype=object))


def _refuse_processes(n: pypsa.Network) -> None:
    static = n.components["Process"].static
    if len(static) and (used := static["active"].astype(bool)).any():
        names = listing(first_scenario(static[used]).index)
        raise InputError(f"Process components are not supported; model them as links: {names}.")


def _real_generators(n: pypsa.Network) -> Table:
    table = active(n, "Generator")
    shedding = stands_for_shedding(table)
    if shedding.any():
        names = listing(table.names[shedding])
        notify(f"Load-shedding generators are left out, as loads shed at their voll: {names}.")
    return table.where(~shedding)
