"""Reads forced outage rates, repair times and numbers of units."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Profile, anywhere, compact, constant, side_by_side
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.attributes import ATTRIBUTES, MAX_UNITS
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import Outages, count_units


def read_outages(tables: list[Table], capacities: list[Profile]) -> Outages:
    """Read the outages of the tables' components, counting their units in `capacities`."""
    rates = [_rate(table, size) for table, size in zip(tables, capacities, strict=True)]
    failing = [anywhere(rate) for rate in rates]
    for table, capacity, fails in zip(tables, capacities, failing, strict=True):
        many = anywhere(np.isfinite(capacity) & (capacity > (MAX_UNITS + 0.5) * unit_sizes(table)))
        if (many & fails).any():
            notify(
                f"{table.component} {listing(table.names[many & fails])}: unit_size would give "
                f"more than {MAX_UNITS:,} units, so the capacity fails in {MAX_UNITS:,} larger "
                "ones. unit_size is in the unit of p_nom."
            )

    def joined(profiles: list[Profile]) -> Profile:
        return side_by_side([compact(p[:, :, f]) for p, f in zip(profiles, failing, strict=True)])

    return Outages(
        asset=np.flatnonzero(np.concatenate(failing)),
        rate=joined(rates),
        mttr=joined([_optional(table, "mttr", 0) for table in tables]),
        units=joined([unit_counts(t, size) for t, size in zip(tables, capacities, strict=True)]),
        unit_size=joined([unit_sizes(table) for table in tables]),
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
