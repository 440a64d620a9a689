"""The entry to reading: turns a network into a System."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, constant, side_by_side
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import caution, gathered_cautions, listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.availability import Availability, still_drawn, with_availability
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.large_units import large_units_warning
from pypsa_srpm.system.read.approximations import caution_approximations
from pypsa_srpm.system.read.branches import read_grid, read_lines, read_transformers
from pypsa_srpm.system.read.capacities import (
    caution_not_optimised,
    installed,
    join_offers,
    read_offers,
)
from pypsa_srpm.system.read.capacity_limits import read_capacity_limits
from pypsa_srpm.system.read.costless import caution_free_dischargers, is_costless, notify_costless
from pypsa_srpm.system.read.electricity import electric_buses, electric_by_carrier
from pypsa_srpm.system.read.flowgates import read_flowgates
from pypsa_srpm.system.read.generators import (
    generator_variables,
    link_variables,
    stands_for_shedding,
)
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios, snapshot_weights
from pypsa_srpm.system.read.ignored import (
    caution_without_circuits,
    notify_ignored,
    notify_weightings,
)
from pypsa_srpm.system.read.loads import caution_other_carriers, load_variables, read_loads
from pypsa_srpm.system.read.old_files import caution_old_file
from pypsa_srpm.system.read.outages import caution_circuits_fail_together, read_outages
from pypsa_srpm.system.read.storage import (
    join_reservoirs,
    read_energy_limits,
    read_storage_units,
    read_stores,
    unlimited_store_scale,
)
from pypsa_srpm.system.read.table import Table, active, asset_names, first_scenario, named_flowgates
from pypsa_srpm.system.read.two_way_links import notify_two_way_links
from pypsa_srpm.system.read.typical import caution_typical
from pypsa_srpm.system.read.unlimited import caution_huge_demand, with_unlimited_bounds
from pypsa_srpm.system.read.zones import caution_without_zone, read_zones, zones_if_any
from pypsa_srpm.system.system import (
    UNLIMITED,
    Assets,
    CapacityLimit,
    Geography,
    Offers,
    Reservoirs,
    System,
)
from pypsa_srpm.system.variables import Variable

Capacity = Literal["auto", "p_nom", "offered"]

# A key of `n.meta`. It tells an auction that accepted nothing from a network never optimised.
AUCTIONED = "srpm_auctioned"


def read_system(
    n: pypsa.Network,
    voll: float,
    capacity: Capacity,
    availability: Availability | None = None,
    zones: str | pd.Series | None = None,
    needs_zones: bool = False,
) -> System:
    """Read and check a network. Raises InputError, naming the first thing that is wrong.

    Extendable assets become offers (`capacity="offered"`), or count at their optimised
    capacity if there is one (`"auto"`), or at their nominal one (`"p_nom"`). Costless ones
    always count at the most that they may have. Histories of `availability` replace draws.
    Flaws in the default zones are pointed out only to a run that `needs_zones`.
    """
    needs_zones |= zones is not None
    with_history = [] if availability is None else list(availability.assets)
    with gathered_cautions() as cautions:
        system = with_unlimited_bounds(_read(n, voll, capacity, with_history, zones, needs_zones))
        if availability is not None:
            system = with_availability(system, availability)
            if drawn := still_drawn(system):
                caution(
                    "These have no history in availability, so they keep their own draws and "
                    f"maintenance: {listing(drawn)}."
                )
        caution_huge_demand(system)
        caution_without_zone(system.zones, system.loads)
        caution_typical(n, with_history)
        if warning := large_units_warning(system):
            caution(warning)
        caution_without_circuits(n)
        caution_old_file(n)
        caution_approximations(n)
        notify_weightings(system.horizon, has_storage=bool(system.reservoirs))
        notify_ignored(n)
    return replace(system, cautions=tuple(cautions))


def is_optimised(n: pypsa.Network, tables: Iterable[Table]) -> bool:
    """Whether PyPSA or an auction has set the optimal capacities."""
    return bool(
        n.is_solved
        or n.meta.get(AUCTIONED)
        or any(table[f"{NOMINAL[table.component]}_opt"].any() for table in tables)
    )


def _read(
    n: pypsa.Network,
    voll: float,
    capacity: Capacity,
    with_history: Collection[tuple[str, str]],
    zones: str | pd.Series | None,
    needs_zones: bool,
) -> System:
    _refuse_processes(n)
    scenarios, probability = read_scenarios(n)
    horizon = read_horizon(n)

    # One table for each kind of component. Assets are numbered through these, in their order.
    buses = Table(n, "Bus")
    load_table = active(n, "Load")
    if not len(load_table):
        raise InputError("The network has no active Load, so there is nothing to price.")
    tables = [_generators(n), *(active(n, c) for c in NOMINAL if c != "Generator")]
    generators, _, stores, links, lines, transformers = tables
    for table in (buses, load_table, *tables):
        table.refuse_misplaced()
    by_component = {table.component: table for table in (load_table, *tables)}
    ends = dict(zip(tables, np.cumsum([len(table) for table in tables]).tolist(), strict=True))
    asset = {table: np.arange(end - len(table), end) for table, end in ends.items()}

    branches = {
        lines: read_lines(lines, buses),
        transformers: read_transformers(transformers, buses),
    }
    grid = read_grid(buses, list(branches.values()))

    # Capacities: installed, or on offer.
    nominal = {t: branches[t].s_nom if t in branches else t[NOMINAL[t.component]] for t in tables}
    optimised = capacity == "auto" and is_optimised(n, tables)
    electric = electric_buses(buses, by_component)
    costless = {t: is_costless(t, buses.names, electric) for t in tables}
    size = {t: installed(t, nominal[t], optimised=optimised, costless=costless[t]) for t in tables}
    offers = join_offers([])
    if capacity == "offered":
        offers = _offers(asset, costless, probability, horizon)
    minimum = np.full(ends[transformers], np.nan)  # by asset, and NaN unless it is on offer
    minimum[offers.asset] = offers.minimum
    exists = {t: np.isnan(minimum[asset[t]]) for t in tables}
    known_size = {t: np.where(exists[t], size[t].clip(max=UNLIMITED), np.nan) for t in tables}
    least_size = {t: np.where(exists[t], size[t], minimum[asset[t]]) for t in tables}

    loads = read_loads(load_table, buses, electric, horizon, probability, voll)
    store_scale = unlimited_store_scale(stores, least_size[stores], loads.demand, horizon)
    generator_hours = horizon.storage_hours
    if np.isfinite(generators["e_sum_max"]).any():
        generator_hours = snapshot_weights(n, "generators")
    variables, reservoirs = _asset_variables(
        asset, known_size, buses.names, horizon, generator_hours, store_scale
    )
    variables += load_variables(load_table, loads)

    named = named_flowgates(n)
    labels = [*asset_names(tables), *(("Flowgate", name) for name in named.names)]
    bus = [t.lookup("bus0" if "bus0" in t.static else "bus", buses.names, "bus") for t in tables]
    assets = Assets(
        names=pd.MultiIndex.from_tuples(labels, names=["component", "name"]),
        bus=np.concatenate(bus),
        carrier=pd.Index([carrier for table in tables for carrier in _carriers(table)]),
        capacity=side_by_side([*size.values(), constant(np.ones(len(named)))])[:, 0],
        present=np.hstack([table.present_by_period(horizon) for table in tables]),
        first_link=ends[stores],
        first_branch=ends[links],
    )

    notify_costless(costless)
    if capacity == "auto" and not optimised:
        caution_not_optimised([table.where(~costless[table]) for table in tables])
    caution_other_carriers(load_table, loads, electric_by_carrier(buses, by_component))
    notify_two_way_links(links)
    caution_circuits_fail_together([t.where(~t.among(with_history)) for t in branches])
    limits: tuple[CapacityLimit, ...] = ()
    if capacity == "offered":
        caution_free_dischargers(links, stores, buses.names, electric)
        limits = read_capacity_limits(buses, tables, assets, offers.asset)
    return System(
        scenarios=scenarios,
        probability=probability,
        horizon=horizon,
        buses=buses.names,
        electric=electric,
        loads=loads,
        assets=assets,
        offers=offers,
        variables=tuple(sorted((v for v in variables if len(v.names)), key=lambda v: v.kind)),
        reservoirs=reservoirs,
        grid=grid,
        flowgates=read_flowgates(branches, grid, links, named, assets.first_branch),
        outages=read_outages(tables, list(least_size.values()), with_history),
        geography=_geography(buses, [lines, transformers, links]),
        zones=(
            read_zones(buses, links, electric, zones)
            if needs_zones
            else zones_if_any(buses, links, electric)
        ),
        capacity_limits=limits,
        at_p_nom=capacity == "p_nom",
    )


def _refuse_processes(n: pypsa.Network) -> None:
    static = n.components["Process"].static
    if len(static) and (used := static["active"].astype(bool)).any():
        names = listing(first_scenario(static[used]).index)
        raise InputError(f"Process components are not supported; model them as links: {names}.")


def _generators(n: pypsa.Network) -> Table:
    """The active generators, without those that stand for load shedding."""
    table = active(n, "Generator")
    shedding = stands_for_shedding(table)
    if shedding.any():
        names = listing(table.names[shedding])
        notify(f"Load-shedding generators are left out, as loads shed at their voll: {names}.")
    return table.where(~shedding)


def _offers(
    asset: dict[Table, Ints], costless: dict[Table, Bools], probability: Floats, horizon: Horizon
) -> Offers:
    """The extendable assets of all tables, but for the costless ones."""
    parts = []
    for table, numbers in asset.items():
        priced = ~costless[table]
        parts.append(read_offers(table.where(priced), numbers[priced], probability, horizon))
    return join_offers(parts)


def _asset_variables(
    asset: dict[Table, Ints],
    size: dict[Table, Profile],
    buses: pd.Index,
    horizon: Horizon,
    generator_hours: Floats,
    store_scale: Profile,
) -> tuple[list[Variable], Reservoirs]:
    """The variables of generators, links and storage. `size` is NaN for an offer."""
    generators, units, stores, links, *_ = asset
    storage = [
        read_energy_limits(generators, asset[generators], horizon),
        read_storage_units(units, asset[units], buses, size[units], horizon),
        read_stores(stores, asset[stores], buses, size[stores], horizon, store_scale),
    ]
    variables = [
        *generator_variables(
            generators, asset[generators], buses, size[generators], generator_hours, horizon.counted
        ),
        *link_variables(links, asset[links], buses, size[links], horizon.counted),
        *(variable for part in storage for variable in part.variables),
    ]
    return variables, join_reservoirs([part.reservoirs for part in storage])


def _carriers(table: Table) -> list[str]:
    """The carriers in the first scenario. They only name classes, so others may differ."""
    carriers = first_scenario(table.static).reindex(table.names, columns=["carrier"])["carrier"]
    return ["" if pd.isna(carrier) else str(carrier) for carrier in carriers]


def _geography(buses: Table, branches: list[Table]) -> Geography:
    ends = {end: [bus for table in branches for bus in table.text(end)] for end in ("bus0", "bus1")}
    places = first_scenario(buses.static)[["x", "y"]].apply(pd.to_numeric, errors="coerce")
    return Geography(places.astype(float), pd.DataFrame(ends, asset_names(branches), dtype=object))
