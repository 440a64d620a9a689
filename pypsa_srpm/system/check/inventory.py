"""What a network holds and leaves to defaults, read past any bad values."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Profile, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, silenced
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.read.branches import standard_types
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.common_outages import common_outages, read_common_outages
from pypsa_srpm.system.read.costless import is_costless
from pypsa_srpm.system.read.electricity import electric_buses, positions
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import snapshot_weights
from pypsa_srpm.system.read.maintenance import MAINTAINED, needs_maintenance, planned_outage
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

    def __init__(
        self, n: pypsa.Network, voll: float, with_history: Collection[tuple[str, str]] = ()
    ) -> None:
        self.n = n
        self.voll = voll
        self.with_history = with_history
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

    @cached_property
    def common_outages(self) -> Table:
        """The table of the common outages."""
        return _LenientTable(self.n, "GlobalConstraint", common_outages(self.n).names)

    @cached_property
    def in_common_outage(self) -> dict[str, Bools]:
        """By kind of asset, which ones a common outage takes. None, if those cannot be read."""
        tables = [self[component] for component in NOMINAL]
        is_member = np.zeros(sum(map(len, tables)), bool)
        with suppress(InputError):
            is_member[read_common_outages(self.n, tables).member] = True
        parts = np.split(is_member, np.cumsum([len(table) for table in tables])[:-1])
        return dict(zip(NOMINAL, parts, strict=True))

    def drawn(self, component: str) -> Table:
        """The components whose own outage data count, since they have no history."""
        return self[component].where(~self[component].among(self.with_history))

    def fails_alone(self, component: str) -> Bools:
        """Which components have forced outages or derated states drawn for them."""
        table = self[component]
        has_rate = anywhere(table["forced_outage_rate"] > 0) | anywhere(table["derated_rate"] > 0)
        return has_rate & ~table.among(self.with_history)

    def can_fail(self, component: str) -> Bools:
        """Which components can fail: alone, with others, or in the user's histories."""
        has_history = self[component].among(self.with_history)
        return self.fails_alone(component) | self.in_common_outage[component] | has_history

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
    if len(common := inventory.common_outages):
        varying = _varies(common["forced_outage_rate"]).sum()
        with_series = f", {varying:,} with a rate that varies" if varying else ""
        yield f"Common outages: {len(common):,}{with_series} ({listing(common.names, 3)})"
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
        unset = ~_given(table, "forced_outage_rate") & ~inventory.can_fail(table.component)
        yield from taken(table, unset, "no forced_outage_rate, so it never fails")
        fails = inventory.fails_alone(table.component)
        unset = fails & anywhere(table["mttr"] == 0)
        yield from taken(table, unset, "no mttr, so each snapshot is drawn on its own")
        if "num_units" in ATTRIBUTES[table.component]:
            unset = fails & ~_given(table, "num_units") & ~_given(table, "unit_size")
            yield from taken(table, unset, "no unit_size or num_units, so it fails as a whole")
    common = inventory.common_outages
    if (unset := anywhere(common["mttr"] == 0)).any():
        names = listing(common.names[unset], 3)
        yield f"Common outages: no mttr, so each snapshot is drawn on its own ({names})."


def _totals(inventory: Inventory, component: str) -> Iterator[str]:
    table = inventory[component]
    capacity = inventory.capacity(component)
    yield f"{len(table):,}"
    if component not in ("Line", "Transformer"):
        total = np.where(np.isfinite(capacity), capacity, 0).sum(axis=2).max()
        yield f"of {total:,.1f} {'MWh' if component == 'Store' else 'MW'}"
    counts = {"unlimited": anywhere(np.isinf(capacity)), "on offer": inventory.offered(component)}
    counts["can fail"] = inventory.can_fail(component)
    counts["with a history"] = has_history = table.among(inventory.with_history)
    table = inventory.drawn(component)
    counts["with a rate that varies"] = _varies(table["forced_outage_rate"]) | _varies(
        table["derated_rate"]
    )
    counts["with a derated state"] = anywhere(table["derated_rate"] > 0)
    counts["in a common outage"] = inventory.in_common_outage[component] & ~has_history
    if component in MAINTAINED:
        with suppress(InputError):  # it is among the errors
            scheduled = anywhere(planned_outage(table) > 0)
            counts["with scheduled maintenance"] = scheduled
            counts["with maintenance still to be scheduled"] = needs_maintenance(table) & ~scheduled
    yield from (f"{which.sum():,} {what}" for what, which in counts.items() if which.any())
    if left_out := len(_LenientTable(inventory.n, component)) - len(inventory[component]):
        yield f"and {left_out:,} more left out"


def _varies(profile: Profile) -> Bools:
    return anywhere(profile != profile[:, :1])


def _given(table: Table, attribute: str) -> Bools:
    """Which components have a value or a time series of their own."""
    given = np.zeros(len(table), bool)
    if attribute in table.static:
        column = table.static[attribute]
        given |= table.names.isin(column.index[column.notna()].get_level_values(-1))
    if attribute in table.dynamic:
        given |= table.names.isin(table.dynamic[attribute].columns.get_level_values(-1))
    return given
