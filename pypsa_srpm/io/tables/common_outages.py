"""Turns rows of events and their members into common outages."""

import json
import re
from collections import defaultdict

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.changes import Changes, Values, labels_of
from pypsa_srpm.io.tables.headings import compact
from pypsa_srpm.io.tables.index import Index
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.system.read.common_outages import MEMBERS, common_outages
from pypsa_srpm.system.read.table import Table

_KINDS = {spelling: kind for kind in MEMBERS for spelling in (kind.lower(), f"{kind.lower()}s")}


def add_common_outages(
    n: pypsa.Network,
    changes: Changes,
    index: Index,
    rows: list[Row],
    notices: Notices,
    problems: Problems,
) -> None:
    """Add each event to `changes`. It replaces a common outage of the same name."""
    events: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row.event:
            events[row.event].append(row)
        else:
            problems.add(row.error("the row needs the name of its event."))
    existing, taken = common_outages(n).names, Table(n, "GlobalConstraint").names
    for event, own in events.items():
        members: list[tuple[str, str]] = []
        values: Values = {}
        for row in own:
            for fault in row.faults:
                problems.add(row.error(fault))
            with problems.caught(row.error):
                members += _members(index, row)
            with problems.caught(row.error):
                _gather(values, row)
        if "forced_outage_rate" not in values and not any(row.faults for row in own):
            problems.add(own[0].error(f"the event {event!r} needs a forced_outage_rate."))
        if event in existing:
            notices.add("the table replaces the common outages", event)
        elif event in taken:
            problems.add(own[0].error(f"{event!r} names a global constraint of another kind."))
        else:
            changes.new_common_outages.append(event)
            notices.add("added as common outages", event)
        values = {"mttr": 0.0, **values, "members": json.dumps(list(dict.fromkeys(members)))}
        for attribute, value in values.items():
            changes.values["GlobalConstraint", attribute] |= dict.fromkeys(
                labels_of(n, event), value
            )


def _gather(values: Values, row: Row) -> None:
    """An event's values may stand in any of its rows, but must agree."""
    for quantity, value in () if row.faults else row.values.items():
        if values.setdefault(quantity, value) != value:
            raise InputError(
                f"{quantity} is {value:g}, but {values[quantity]:g} in an earlier row of "
                f"{row.event!r}."
            )


def _members(index: Index, row: Row) -> list[tuple[str, str]]:
    """The members in a cell, which is split no more than needed: a name may hold a comma."""
    kinds = list(MEMBERS)
    if component := row.component or row.implied_component:
        if compact(component) not in _KINDS:
            raise InputError(f"the component {component!r} is none of {', '.join(MEMBERS)}.")
        kinds = [_KINDS[compact(component)]]
    texts = [row.members]
    for separators in (r"[;|\n]", ","):
        texts = [
            part.strip()
            for text in texts
            for part in ([text] if _is_known(index, text, kinds) else re.split(separators, text))
            if part.strip()
        ]
    if not texts:
        raise InputError("the row needs a member.")
    return [_member(index, *_with_kind(index, text, kinds)) for text in texts]


def _is_known(index: Index, text: str, kinds: list[str]) -> bool:
    return bool(index.alike("name", *_with_kind(index, text, kinds)))


def _with_kind(index: Index, text: str, kinds: list[str]) -> tuple[str, list[str]]:
    """Split a member such as "Line: 7" into its name and its kind."""
    kind, colon, name = text.partition(":")
    if colon and compact(kind) in _KINDS and not index.alike("name", text, kinds):
        return name.strip(), [_KINDS[compact(kind)]]
    return text, kinds


def _member(index: Index, name: str, kinds: list[str]) -> tuple[str, str]:
    found = index.find("name", name, kinds)
    if not found:
        what = kinds[0] if len(kinds) == 1 else "bus, generator, storage, link or branch"
        hint = index.hint("name", name, kinds)
        raise InputError(f"the network has no {what} {name[:100]!r}.{hint}")
    if len(found) > 1:
        both = " and a ".join(c.kind for c in found)
        raise InputError(f"{name!r} names a {both}. Write it as '{found[0].kind}: {name}'.")
    return found[0].kind, found[0].name
