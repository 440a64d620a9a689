"""What a network holds and leaves to defaults, read past any bad values."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Profile, anywhere
from pypsa_srpm.notices import listing, silenced
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.read.branches import standard_types
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.costless import is_costless
from pypsa_srpm.system.read.electricity import electric_buses, positions
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import snapshot_weights
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.table import Table

CAN_FAIL = [component for component in NOMINAL if "forced_outage_rate" in ATTRIBUTES[component]]


class _LenientTable(Table):
    """A table that raises no error for a bad value."""

    def _refuse(self, bad: Bools, reason: str, shown: dict[str, Any]) -> None:
        """Let bad values through, so that one does not hide the other findings."""

    def where(self, keep: Bools) -> Table:
        return _LenientTable(self.n, self.component, self.names[keep])


class Inventory:
    """The tables of the components that a run would count."""

    def __init__(self, n: pypsa.Network, voll: float) -> None:
        self.n = n
        self.voll = voll
        self._tables: dict[str, Table] = {}

    def __getitem__(self, component: str) -> Table:
        """The table of one kind of component."""
        if component not in self._tables:
            table = _LenientTable(self.n, component)
            if component != "Bus":
                table = _LenientTable(self.n, component, table.names[_is_counted(table)])
            self._tables[component] = table
        return self._tables[component]

    @cached_property
    def electric(self) -> Bools:
        """Which buses carry electricity."""
        return electric_buses(self["Bus"], {kind: self[kind] for kind in ("Load", *NOMINAL)})

    def at_electric(self, component: str, attribute: str = "bus") -> Bools:
        """Which components have an electric bus as their `attribute`."""
        bus = positions(self[component], attribute, self["Bus"].names)
        return np.asarray(np.append(self.electric, False)[bus])

    def costless(self, component: str) -> Bools:
        """Which components are extendable at no cost, away from electricity."""
        return is_costless(self[component], self["Bus"].names, self.electric)

    def capacity(self, component: str) -> Profile:
        """The capacity that `assess` counts."""
        table = self[component]
        nominal = table[NOMINAL[component]]
        if component == "Transformer":
            typed, standard = standard_types(table)
            nominal = np.where(typed, standard["s_nom"], nominal)
        optimised = is_optimised(self.n, (self[kind] for kind in NOMINAL))
        with silenced():
            return installed(table, nominal, optimised=optimised, costless=self.costless(component))

    def offered(self, component: str) -> Bools:
        """Which components are offers."""
        extendable = anywhere(self[component][f"{NOMINAL[component]}_extendable"] == 1)
        return extendable & ~self.costless(component)

    def demand(self) -> Profile:
        """Each load's demand in MW."""
        loads = self["Load"]
        return np.nan_to_num(loads["p_set"] * -loads["sign"] * loads["active"])

    def hours(self) -> Floats:
        """The hours that each investment period, or else the whole horizon, stands for."""
        hours = snapshot_weights(self.n, "objective")
        if not self.n.has_investment_periods:
            return np.array([hours.sum()])
        _, period = np.unique(self.n.snapshots.get_level_values(0), return_inverse=True)
        return np.bincount(period, hours).astype(float)


def _is_counted(table: Table) -> Bools:
    """Which components a run counts: the active ones that do not stand for shedding."""
    present = anywhere(table.present())
    return present & ~stands_for_shedding(table) if table.component == "Generator" else present


def contents(inventory: Inventory) -> Iterator[str]:
    """Yield the counts and totals that a user can compare with the source of the data."""
    n = inventory.n
    yield f"Bus: {len(inventory['Bus']):,}"
    stated = inventory["Load"]["electric"]
    electric = anywhere(np.where(np.isnan(stated), inventory.at_electric("Load"), stated))
    peak = inventory.demand()[..., electric].sum(axis=2).max(initial=0)
    others = "" if electric.all() else f", and {(~electric).sum():,} more of other carriers"
    yield f"Load: {electric.sum():,}, with a joint peak of {peak:,.1f} MW{others}"
    for component in NOMINAL:
        if len(n.components[component].static):
            yield f"{component}: {', '.join(_totals(inventory, component))}"
    if n.has_scenarios:
        yield f"Scenarios: {len(n.scenarios):,}"
    if n.has_investment_periods:
        yield f"Investment periods: {listing(map(int, n.investment_periods))}"
    yield f"Snapshots: {len(n.snapshots):,}, for {inventory.hours().sum():,.10g} h"


def defaults(inventory: Inventory) -> Iterator[str]:
    """Yield the inputs that were not given, and what is assumed in their place."""

    def taken(table: Table, unset: Bools, assumption: str) -> Iterator[str]:
        if unset.any():
            share = f"{unset.sum():,} of {len(table):,}"
            yield f"{table.component}, {share}: {assumption} ({listing(table.names[unset], 3)})."

    loads = inventory["Load"]
    assumption = f"no voll, so {inventory.voll:,.10g} per MWh"
    yield from taken(loads, anywhere(np.isnan(loads["voll"])), assumption)
    yield from taken(loads, ~_given(loads, "shed_max"), "no shed_max, so all of it may be shed")
    assumption = "no peak_demand, so LCP is quoted on the peak of p_set"
    yield from taken(loads, ~_given(loads, "peak_demand"), assumption)
    for table in (inventory[component] for component in CAN_FAIL):
        unset = ~_given(table, "forced_outage_rate")
        yield from taken(table, unset, "no forced_outage_rate, so it never fails")
        fails = anywhere(table["forced_outage_rate"] > 0)
        unset = fails & anywhere(table["mttr"] == 0)
        yield from taken(table, unset, "no mttr, so each snapshot is drawn on its own")
        if "num_units" in ATTRIBUTES[table.component]:
            unset = fails & ~_given(table, "num_units") & ~_given(table, "unit_size")
            yield from taken(table, unset, "no unit_size or num_units, so it fails as a whole")


def _totals(inventory: Inventory, component: str) -> Iterator[str]:
    table = inventory[component]
    capacity = inventory.capacity(component)
    yield f"{len(table):,}"
    if component not in ("Line", "Transformer"):
        total = np.where(np.isfinite(capacity), capacity, 0).sum(axis=2).max()
        yield f"of {total:,.1f} {'MWh' if component == 'Store' else 'MW'}"
    counts = {"unlimited": anywhere(np.isinf(capacity)), "on offer": inventory.offered(component)}
    if component in CAN_FAIL:
        counts["can fail"] = anywhere(table["forced_outage_rate"] > 0)
    yield from (f"{which.sum():,} {what}" for what, which in counts.items() if which.any())
    if left_out := len(_LenientTable(inventory.n, component)) - len(table):
        yield f"and {left_out:,} more left out"


def _given(table: Table, attribute: str) -> Bools:
    """Which components have a value or a time series of their own."""
    given = np.zeros(len(table), bool)
    if attribute in table.static:
        column = table.static[attribute]
        given |= table.names.isin(column.index[column.notna()].get_level_values(-1))
    if attribute in table.dynamic:
        given |= table.names.isin(table.dynamic[attribute].columns.get_level_values(-1))
    return given
