"""Turns a network into a System."""

from dataclasses import fields
from typing import Literal

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints, Profile, anywhere, compact, constant, side_by_side
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import ATTRIBUTES
from pypsa_srpm.system.branches import Branches, read_grid, read_lines, read_transformers
from pypsa_srpm.system.capacities import installed, is_optimised, read_offers
from pypsa_srpm.system.generators import generator_variables, stands_for_shedding
from pypsa_srpm.system.loads import load_variables, read_loads
from pypsa_srpm.system.notices import listing, notify, notify_ignored
from pypsa_srpm.system.system import UNLIMITED, Assets, Flowgates, Offers, Outages, System
from pypsa_srpm.system.table import Table, first_scenario

Capacity = Literal["auto", "p_nom", "offered"]
HOURS_A_YEAR = 8760


def read_system(n: pypsa.Network, voll: float, capacity: Capacity) -> System:
    """Read and check a network. Raises InputError, naming the first thing that is wrong.

    Extendable assets become offers (`capacity="offered"`), or count at their optimised
    capacity if there is one (`"auto"`), or at their nominal one (`"p_nom"`).
    """
    _refuse_unsupported(n)
    scenarios, probability = read_scenarios(n)
    hours, elapsed = _weighting(n, "objective"), _weighting(n, "stores")
    buses, load_table = Table(n, "Bus"), active(n, "Load")
    if not len(load_table):
        raise InputError("The network has no active Load, so there is nothing to price.")
    loads = read_loads(load_table, buses.names, probability, voll)

    generators = _real_generators(n)
    lines, transformers = active(n, "Line"), active(n, "Transformer")
    branches = [read_lines(lines, buses), read_transformers(transformers, buses)]
    tables = [generators, lines, transformers]
    for table in (buses, load_table, *tables):
        table.refuse_misplaced()
    positions = _positions(tables)
    optimised = capacity == "auto" and is_optimised(n, tables)
    nominal = [generators["p_nom"], *(kind.s_nom for kind in branches)]
    capacities = [
        installed(t, size, optimised=optimised) for t, size in zip(tables, nominal, strict=True)
    ]
    variables = generator_variables(generators, positions[0], buses.names)
    assets = Assets(
        names=asset_names(tables),
        bus=np.concatenate([variables[0].bus, *(kind.bus0 for kind in branches)]),
        capacity=side_by_side(capacities)[:, 0],
    )
    variables += load_variables(load_table, loads)
    offered = zip(tables, positions, strict=True) if capacity == "offered" else ()
    years = hours.sum() / HOURS_A_YEAR
    notify_ignored(n)
    return System(
        scenarios=scenarios,
        probability=probability,
        snapshots=n.snapshots,
        hours=hours,
        elapsed=elapsed,
        buses=buses.names,
        loads=loads,
        assets=assets,
        offers=_join([read_offers(t, asset, probability, years) for t, asset in offered]),
        variables=tuple(v for v in variables if len(v.names)),
        grid=read_grid(buses, branches),
        flowgates=_branch_limits(tables[1:], branches, np.concatenate(positions[1:])),
        outages=_read_outages(tables),
    )


def active(n: pypsa.Network, component: str) -> Table:
    """The components that are active in at least one scenario."""
    table = Table(n, component)
    return table.where(anywhere(table["active"]))


def asset_names(tables: list[Table]) -> pd.MultiIndex:
    """The (component, name) of each row of the tables."""
    components = [table.component for table in tables for _ in table.names]
    names = [name for table in tables for name in table.names]
    return pd.MultiIndex.from_arrays([components, names], names=["component", "name"])


def read_scenarios(n: pypsa.Network) -> tuple[pd.Index, Floats]:
    """The scenarios and their probabilities."""
    if not n.has_scenarios:
        return pd.Index(["base"], name="scenario"), np.ones(1)
    weights = n.scenario_weightings["weight"]
    probability = pd.to_numeric(weights, errors="coerce").to_numpy(dtype=float)
    for i in np.flatnonzero(~(probability > 0)):
        raise InputError(
            f"Scenario {weights.index[i]!r} has weight = {weights.iloc[i]}: it must be positive."
        )
    if abs(probability.sum() - 1) > 1e-5:
        raise InputError(f"The scenario weights add up to {probability.sum():.10g}, not to 1.")
    return weights.index.rename("scenario"), probability


def _weighting(n: pypsa.Network, column: str) -> Floats:
    given = n.snapshot_weightings[column]
    if given.empty:
        raise InputError("The network has no snapshots.")
    for snapshot in given.index[given.index.duplicated()]:
        raise InputError(f"Snapshot {snapshot} appears more than once.")
    weights = np.array(pd.to_numeric(given, errors="coerce"), dtype=float)
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights > 0))):
        raise InputError(
            f"Snapshot {given.index[i]} has snapshot_weightings.{column} = {given.iloc[i]}: "
            "it must be positive and finite."
        )
    return weights


def _refuse_unsupported(n: pypsa.Network) -> None:
    for component in ("StorageUnit", "Store", "Link", "Process"):
        static = n.components[component].static
        if len(static) and (used := static["active"].astype(bool)).any():
            names = listing(first_scenario(static[used]).index)
            raise InputError(f"{component} components are not supported: {names}.")
    if n.has_investment_periods:
        raise InputError(f"Investment periods are not supported: {listing(n.periods)}.")


def _real_generators(n: pypsa.Network) -> Table:
    table = active(n, "Generator")
    shedding = stands_for_shedding(table)
    if shedding.any():
        names = listing(table.names[shedding])
        notify(f"Load-shedding generators are left out, as loads shed at their voll: {names}.")
    return table.where(~shedding)


def _positions(tables: list[Table]) -> list[Ints]:
    ends = np.cumsum([len(table) for table in tables])
    return np.split(np.arange(ends[-1]), ends[:-1])


def _join(parts: list[Offers]) -> Offers:
    parts = [Offers(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0)), *parts]
    return Offers(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Offers)))


def _branch_limits(tables: list[Table], branches: list[Branches], asset: Ints) -> Flowgates:
    for table, kind in zip(tables, branches, strict=True):
        angle = np.abs(kind.impedance) * kind.s_nom.clip(max=UNLIMITED) * table["s_max_pu"]
        table.require(
            angle + np.abs(kind.shift) <= np.radians(table["v_ang_max"]),
            "an angle limit tighter than the rating is not supported",
            "v_ang_max",
        )
    rating = side_by_side([table["s_max_pu"] for table in tables]).clip(max=UNLIMITED)
    weights = sparse.eye_array(len(asset), format="csr")
    return Flowgates(asset_names(tables), weights, asset, -rating, rating)


def _read_outages(tables: list[Table]) -> Outages:
    def optional(table: Table, attribute: str) -> Profile:
        declared = attribute in ATTRIBUTES[table.component]
        return table[attribute] if declared else constant(np.ones(len(table)))

    def rate(table: Table) -> Profile:
        if "available" not in ATTRIBUTES[table.component]:
            return table["forced_outage_rate"]
        return np.where(table["available"] * table["active"], table["forced_outage_rate"], 1.0)

    rates = [rate(table) for table in tables]
    failing = [anywhere(r) for r in rates]

    def joined(profiles: list[Profile]) -> Profile:
        return side_by_side([compact(p[:, :, f]) for p, f in zip(profiles, failing, strict=True)])

    return Outages(
        asset=np.flatnonzero(np.concatenate(failing)),
        rate=joined(rates),
        mttr=joined([table["mttr"] for table in tables]),
        units=joined([optional(table, "num_units") for table in tables]),
    )
