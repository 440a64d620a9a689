"""Tells what a sheet's rows are: components' values, maintenance spells or common outages."""

from enum import Enum
from math import inf

from pypsa_srpm.io.tables.headings import (
    KEYS,
    OF_SPELLS,
    QUANTITIES,
    Heading,
    compact,
    parse_heading,
)

_WHICH = {"name", "carrier", "component", "bus"}
_RATE = {"forced_outage_rate", "mttr", "mttf", "failures_per_year"}


class Layout(Enum):
    """Each has the keys and quantities that its columns can give."""

    VALUES = frozenset({*_WHICH, *QUANTITIES} - OF_SPELLS)
    SPELLS = frozenset({*_WHICH, "start", "end", *OF_SPELLS})
    COMMON_OUTAGES = frozenset({"name", "component", "event", "members", *_RATE})


def read_headings(texts: dict[int, str]) -> tuple[Layout, dict[int, Heading]]:
    """Find a sheet's layout, and the headings that it knows, by position."""
    values, spells, common = (_known(texts, layout) for layout in Layout)

    def has_other_values(own: dict[int, Heading]) -> bool:
        """A plant list may have dates or events too, and a list of spells a plant's size."""
        others = {heading.quantity for i, heading in values.items() if i not in own}
        return bool(others - {*KEYS.values(), "capacity"})

    gives = {heading.quantity for heading in spells.values()}
    if {"name", "start"} <= gives and gives & {"end", "duration"} and not has_other_values(spells):
        return Layout.SPELLS, spells
    at = {heading.quantity: i for i, heading in common.items()}
    # After the names, a column of events is more likely a remark on each plant.
    has_members = "members" in at or at.get("event", inf) < at.get("name", -inf)
    has_events = at.keys() & {"name", "event"} and at.keys() & _RATE
    if has_members and has_events and not has_other_values(common):
        # A column of names holds whichever of the two has no column of its own.
        role = "members" if "event" in at else "event"
        return Layout.COMMON_OUTAGES, {
            i: heading._replace(quantity=role) if heading.quantity == "name" else heading
            for i, heading in common.items()
        }
    # Our `planned_outage` is a series, which one number cannot give.
    return Layout.VALUES, {i: h for i, h in values.items() if compact(h.text) != "plannedoutage"}


def _known(texts: dict[int, str], layout: Layout) -> dict[int, Heading]:
    return {i: h for i, text in texts.items() if (h := parse_heading(text, layout.value))}
