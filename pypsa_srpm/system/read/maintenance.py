"""Reads when units are in maintenance: our `planned_outage`, and the schedule that PyPSA solves."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Profile, anywhere, compact, constant
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.attributes import AMOUNT, ATTRIBUTES, FINITE, SHARE, Attribute
from pypsa_srpm.system.horizon import NEARLY_A_YEAR
from pypsa_srpm.system.read.table import Table

MAINTAINED = ("Generator", "StorageUnit", "Link")
# PyPSA's own, from version 1.4. They bear only on what is `maintainable`.
_OF_PYPSA = {
    "maintenance": Attribute(0, FINITE, varying=True),
    "maintenance_duration": Attribute(0, AMOUNT),
    "maintenance_events": Attribute(1, AMOUNT),
    "maintenance_pu": Attribute(1, SHARE),
}


def planned_outage(table: Table) -> Profile:
    """The share of each component's capacity that is in maintenance, by either schedule."""
    solved = solved_maintenance(table)
    return np.maximum(table["planned_outage"], solved) if solved.any() else table["planned_outage"]


def solved_maintenance(table: Table) -> Profile:
    """The share that is in maintenance by PyPSA's last optimisation."""
    # A solver leaves the status a little beside 0 or 1.
    status = pypsa_attribute(table, "maintenance").round(5).clip(0, 1)
    return compact(status * pypsa_attribute(table, "maintenance_pu"))


def is_maintainable(table: Table) -> Bools:
    """Which components PyPSA's optimiser gives maintenance."""
    if "maintainable" not in ATTRIBUTES[table.component]:
        return np.zeros(len(table), bool)
    return anywhere(table["maintainable"])


def pypsa_attribute(table: Table, attribute: str) -> Profile:
    """One of PyPSA's attributes of maintenance, or 0 for a component that is not `maintainable`."""
    maintainable = is_maintainable(table)
    if not maintainable.any():
        return constant(np.zeros(len(table)))
    own = table.where(maintainable).read(attribute, _OF_PYPSA[attribute])
    values = np.zeros((*own.shape[:2], len(table)))
    values[..., maintainable] = own
    return values


def needs_maintenance(table: Table) -> Bools:
    """Which components have a `planned_outage_rate`, or lose capacity to PyPSA's maintenance."""
    by_pypsa = anywhere(pypsa_attribute(table, "maintenance_pu"))
    return np.where(is_maintainable(table), by_pypsa, anywhere(table["planned_outage_rate"]))


def caution_unscheduled(tables: list[Table]) -> None:
    """Name the components that need maintenance and have no schedule, and those that have two."""
    rated: list[str] = []
    unsolved: list[str] = []
    twice: list[str] = []
    for table in (table for table in tables if table.component in MAINTAINED):
        own, solved = anywhere(table["planned_outage"]), anywhere(solved_maintenance(table))
        missing = needs_maintenance(table) & ~own & ~solved & ~_has_spell_outside(table)
        rated.extend(table.names[missing & ~is_maintainable(table)])
        unsolved.extend(table.names[missing & is_maintainable(table)])
        twice.extend(table.names[own & solved])
    if rated:
        caution(
            "These have a planned_outage_rate but no schedule, so they are never in maintenance, "
            f"which understates the risk: {listing(rated)}. Make one with "
            "n.srpm.schedule_maintenance()."
        )
    if unsolved:
        caution(
            "These are maintainable but have no schedule, so they are never in maintenance, which "
            f"understates the risk: {listing(unsolved)}. Make one with "
            "n.srpm.schedule_maintenance(), or from PyPSA 1.4 with n.optimize()."
        )
    if twice:
        caution(
            "These have both a planned_outage and maintenance that PyPSA has solved, and are out "
            f"in both: {listing(twice)}. Drop one if they stand for the same work."
        )


def _has_spell_outside(table: Table) -> Bools:
    """Which components have a column of `planned_outage`, in a horizon that is part of a year."""
    series = table.dynamic.get("planned_outage")
    if series is None or table.n.snapshot_weightings["objective"].sum() >= NEARLY_A_YEAR:
        return np.zeros(len(table), bool)
    return np.asarray(table.names.isin(pd.DataFrame(series).columns.get_level_values(-1)))
