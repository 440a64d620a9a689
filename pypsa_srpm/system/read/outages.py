"""Reads forced outage rates, derated states, repair times and numbers of units."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Bools, Profile, anywhere, constant, side_by_side
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.attributes import ATTRIBUTES, MAX_UNITS
from pypsa_srpm.system.outages import NEVER_OUT, Outages, count_units
from pypsa_srpm.system.read.common_outages import common_outages, read_common_outages
from pypsa_srpm.system.read.maintenance import MAINTAINED, caution_unscheduled, planned_outage
from pypsa_srpm.system.read.table import Table


def read_outages(
    tables: list[Table], capacities: list[Profile], with_history: Collection[tuple[str, str]] = ()
) -> Outages:
    """Read the outages of the tables' components, counting their units in `capacities`.

    No notice names those `with_history`, whose outages will not be drawn.
    """
    common = read_common_outages(tables[0].n, tables)
    _caution_gaps(common_outages(tables[0].n))
    parts = []
    first = 0
    drawn = [~table.among(with_history) for table in tables]
    for table, capacity, is_drawn in zip(tables, capacities, drawn, strict=True):
        assets = first + np.arange(len(table))
        own = common.of_assets(assets)
        every = Outages(assets, **_profiles(table, capacity), common=own, histories=None)
        out = every.can_be_out()
        _notify_many_units(table, capacity, out & is_drawn)
        _caution_gaps(table.where(is_drawn))
        parts.append(every.of_assets(assets[out]))
        first += len(table)
    caution_unscheduled(list(map(Table.where, tables, drawn)))
    profiles = {name: side_by_side([getattr(part, name) for part in parts]) for name in NEVER_OUT}
    asset = np.concatenate([part.asset for part in parts])
    return Outages(asset, **profiles, common=common, histories=None)


def _profiles(table: Table, capacity: Profile) -> dict[str, Profile]:
    """The profiles of `Outages`, by field."""
    profiles = {name: constant(np.full(len(table), value)) for name, value in NEVER_OUT.items()}
    profiles["rate"] = _rate(table, capacity)
    profiles["mttr"] = _optional(table, "mttr", 0)
    if table.component in MAINTAINED:
        profiles["units"] = unit_counts(table, capacity)
        profiles["unit_size"] = unit_sizes(table)
        profiles["derated_rate"], profiles["derated_pu"] = derated_states(table)
        profiles["planned"] = planned_outage(table)
    return profiles


def equivalent_rate(table: Table) -> Profile:
    """The equivalent forced outage rate: the share of a unit that outages and deratings take."""
    derated_rate, derated_pu = derated_states(table)
    return table["forced_outage_rate"] + derated_rate * (1 - derated_pu)


def derated_states(table: Table) -> tuple[Profile, Profile]:
    """The probability that a unit is derated, and the share that it then has."""
    rate, share = table["derated_rate"], table["derated_pu"]
    if rate.any():
        reason = "give derated_pu, the share that a derated unit has"
        table.require((rate == 0) | ~np.isnan(share), reason, "derated_rate")
        table.require(
            rate + table["forced_outage_rate"] <= 1 + 1e-12,
            "together they may not exceed 1",
            "forced_outage_rate",
            "derated_rate",
        )
    return rate, np.nan_to_num(share, nan=1.0)


def _caution_gaps(table: Table) -> None:
    """Name the series of rates that have gaps, and no static value to fill them."""
    for attribute in ("forced_outage_rate", "derated_rate"):
        if attribute not in ATTRIBUTES[table.component] or table[attribute].shape[1] == 1:
            continue
        given = table.read(attribute, replace(table.declared(attribute), default=np.nan))
        has_gaps = np.isnan(given).any(axis=1) & ((given > 0) & (given < 1)).any(axis=1)
        if has_gaps.any():
            caution(
                f"The series of {attribute} has gaps, in which these never fail: "
                f"{listing(table.names[has_gaps.any(axis=0)])}. Fill it, or give a static value."
            )


def _notify_many_units(table: Table, capacity: Profile, can_be_out: Bools) -> None:
    many = anywhere(np.isfinite(capacity) & (capacity > (MAX_UNITS + 0.5) * unit_sizes(table)))
    if (many & can_be_out).any():
        notify(
            f"{table.component} {listing(table.names[many & can_be_out])}: unit_size would give "
            f"more than {MAX_UNITS:,} units, so the capacity fails in {MAX_UNITS:,} larger "
            "ones. unit_size is in the unit of p_nom."
        )


def caution_circuits_fail_together(branches: list[Table]) -> None:
    """Name the branches of several circuits that have forced outages."""
    for table in branches:
        rate = table["forced_outage_rate"]
        if (several := anywhere((table["num_parallel"] > 1) & (rate > 0) & (rate < 1))).any():
            caution(
                f"{table.component} {listing(table.names[several])}: a forced outage takes all "
                "circuits (num_parallel) at once. For them to fail one by one, give each its own "
                f"{table.component}."
            )


def unit_sizes(table: Table) -> Profile:
    """`unit_size` where it sets the count of units, and NaN where `num_units` or nothing does."""
    sizes = _optional(table, "unit_size", np.nan)
    if np.isnan(sizes).all():
        return sizes
    stated = table.read("num_units", replace(table.declared("num_units"), default=np.nan))
    return np.where(np.isnan(stated), sizes, np.nan)


def unit_counts(table: Table, capacity: Profile) -> Profile:
    """The number of equal units in which each component's capacity fails."""
    return count_units(capacity, unit_sizes(table), _optional(table, "num_units", 1))


def _rate(table: Table, capacity: Profile) -> Profile:
    """The forced outage rate, which is 1 for a branch that is absent or not `available`."""
    rate = _optional(table, "forced_outage_rate", 0)
    if "available" in ATTRIBUTES[table.component]:
        return np.where(table["available"] * table.present(), rate, 1.0)
    # An infinite capacity has infinitely many units, so it is out only at a rate of 1.
    infinite = np.isinf(capacity) & ~np.isnan(unit_sizes(table))
    return np.where(infinite, np.floor(rate), rate) if infinite.any() else rate


def _optional(table: Table, attribute: str, default: float) -> Profile:
    """An attribute that only some kinds of component have."""
    if attribute in ATTRIBUTES[table.component]:
        return table[attribute]
    return constant(np.full(len(table), default))
