"""Reads when units are in maintenance."""

from pypsa_srpm.arrays import Profile, anywhere
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.table import Table

MAINTAINED = ("Generator", "StorageUnit", "Link")


def planned_outage(table: Table) -> Profile:
    """The share of each component's capacity that is in maintenance."""
    return table["planned_outage"]


def caution_unscheduled(tables: list[Table]) -> None:
    """Name the components that have a `planned_outage_rate`, but no maintenance."""
    names = [
        name
        for table in tables
        if table.component in MAINTAINED
        for name in table.names[
            anywhere(table["planned_outage_rate"]) & ~anywhere(planned_outage(table))
        ]
    ]
    if names:
        caution(
            "These have a planned_outage_rate but no schedule, so they are never in maintenance, "
            f"which understates the risk: {listing(names)}. Make one with "
            "n.srpm.schedule_maintenance()."
        )
