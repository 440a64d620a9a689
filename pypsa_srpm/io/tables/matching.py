"""Matches a table's rows to the network's components, by name or by carrier."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import pypsa

from pypsa_srpm.io.decoding import normalise
from pypsa_srpm.io.tables.headings import compact
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.read.table import first_scenario

KINDS = ("Generator", "StorageUnit", "Link", "Line", "Transformer", "Load")
_OUTAGE_DATA = {"forced_outage_rate", "mttr", "num_units", "unit_size"}


class Component(NamedTuple):
    """A component of the network, or a generator that the table adds."""

    kind: str
    name: str
    bus: str
    carrier: str
    is_new: bool = False


def match_rows(n: pypsa.Network, rows: list[Row], notices: Notices) -> dict[Component, list[Row]]:
    """Find the rows that apply to each component: those of its carrier, then those of its name."""
    index = Index(n)
    for row in rows:
        if row.is_new:
            index.add(_new_generator(index, row))
    absent = _absent_carriers(index, [row for row in rows if not row.name], notices)

    matches: dict[Component, list[Row]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: bool(row.name)):
        if not row.name and row.carrier in absent:
            continue
        for component in (_by_name if row.name else _by_carrier)(index, row, notices):
            for other in matches[component]:
                overlaps = other.sheet is row.sheet or other.values.keys() & row.values.keys()
                if overlaps and bool(other.name) == bool(row.name):
                    place = f"row {other.number}" if other.sheet is row.sheet else other.place
                    raise row.error(f"{row.name or row.carrier!r} is repeated from {place}.")
            matches[component].append(row)
    return matches


def attribute_of(quantity: str, kind: str) -> str:
    """Name the attribute that a quantity is about: on a line, `p_nom_max` is `s_nom_max`."""
    attribute = "p_nom" if quantity == "capacity" else quantity
    return attribute.replace("p_nom", NOMINAL.get(kind, "p_nom"))


class Index:
    """Finds components by `name` or `carrier`: exactly, or else whatever the case and spacing."""

    def __init__(self, n: pypsa.Network) -> None:
        self.entries: dict[tuple[str, str], list[Component]] = defaultdict(list)
        for kind in (*KINDS, "Bus", "Carrier"):
            static = first_scenario(n.components[kind].static)
            buses, carriers = (static.get(key, [""] * len(static)) for key in ("bus", "carrier"))
            for name, bus, carrier in zip(static.index, buses, carriers, strict=True):
                carrier_text = carrier if isinstance(carrier, str) else ""
                self.add(Component(kind, name, bus, name if kind == "Carrier" else carrier_text))

    def add(self, component: Component) -> None:
        """Enter a component under its name and its carrier."""
        self.entries["name", _fold(component.name)].append(component)
        self.entries["carrier", _fold(component.carrier)].append(component)

    def find(self, row: Row, key: str, text: str, kinds: Collection[str]) -> list[Component]:
        """Find the components of some kinds whose `key` is `text`. Refuse two spellings of it."""
        # Our own CSV files write the name 007 as '007, and pandas may write bus 6 as 6.0.
        for spelling in (text, re.sub(r"^'|(?<=\d)\.0$", "", text)):
            alike = [c for c in self.entries.get((key, _fold(spelling)), []) if c.kind in kinds]
            if found := [c for c in alike if getattr(c, key) == text] or alike:
                break
        if len(labels := {getattr(c, key) for c in found}) > 1:
            raise row.error(f"{text!r} could be any of {listing(sorted(labels))}.")
        return found

    def labels(self, key: str, kinds: Collection[str]) -> set[str]:
        """List the names or carriers that components of some kinds have."""
        components = (c for alike in self.entries.values() for c in alike)
        return {getattr(c, key) for c in components if c.kind in kinds}


def _by_name(index: Index, row: Row, notices: Notices) -> list[Component]:
    """Find the one component that has the row's name and can take its values."""
    kinds = _kinds_for(row)
    found = index.find(row, "name", row.name, kinds)
    if not found:
        what = kinds[0] if len(kinds) == 1 else "component"
        hint = _did_you_mean(row.name, index.labels("name", kinds))
        if row.bus and "Generator" in kinds:
            hint += " To add a candidate, write yes in a column 'new'."
        raise row.error(f"the network has no {what} {row.name[:100]!r}.{hint}")
    component, *others = [c for c in found if c.is_new] or found
    if others:
        both = " and a ".join(c.kind for c in found)
        raise row.error(f"{row.name!r} names a {both}. Say which in a column 'component'.")
    if row.bus and component.bus not in [b.name for b in index.find(row, "name", row.bus, ["Bus"])]:
        actual = f"is at bus {component.bus!r}" if component.bus else "joins two buses"
        raise row.error(f"{component.kind} {row.name!r} {actual}, but the row has bus {row.bus!r}.")
    if row.carrier and _fold(row.carrier) != _fold(component.carrier):
        notices.add("these keep the network's carrier, which is not the table's", component.name)
    return [component]


def _by_carrier(index: Index, row: Row, notices: Notices) -> list[Component]:
    """Find all components that have the row's carrier and can take its values."""
    if row.bus:
        raise row.error("a row for a carrier holds at every bus. Give a name, or no bus.")
    kinds = _kinds_for(row)
    found = [c for c in index.find(row, "carrier", row.carrier, KINDS) if c.kind in kinds]
    if not found:
        raise row.error(f"no {' or '.join(kinds)} has the carrier {row.carrier!r}.")
    if len(covered := sorted({c.kind for c in found})) > 1:
        both = f"the carrier {row.carrier!r} covers {' and '.join(covered)}"
        if row.values.keys() - _OUTAGE_DATA:
            raise row.error(f"{both}. Say which is meant in a column 'component'.")
        notices.add(f"{both}. A column 'component' would narrow it to one")
    return found


def _new_generator(index: Index, row: Row) -> Component:
    if "Generator" not in _kinds_for(row):
        raise row.error("only a Generator can be new. Add other components to the network first.")
    if not (row.name and row.bus and {"capital_cost", "p_nom_max"} <= row.values.keys()):
        raise row.error("a new candidate needs a name, a bus, an offer price and a p_nom_max.")
    if index.find(row, "name", row.name, ["Generator"]):
        raise row.error(f"{row.name!r} is marked as new, but there is such a Generator already.")
    if not (buses := index.find(row, "name", row.bus, ["Bus"])):
        hint = _did_you_mean(row.bus, index.labels("name", ["Bus"]))
        raise row.error(f"the network has no bus {row.bus[:100]!r}.{hint}")
    alike = index.find(row, "carrier", row.carrier, [*KINDS, "Carrier"])
    carrier = alike[0].carrier if alike else row.carrier
    return Component("Generator", row.name, buses[0].name, carrier, is_new=True)


def _absent_carriers(index: Index, rows: list[Row], notices: Notices) -> set[str]:
    """Find the carriers of these rows that the network lacks, as it may for a general table.

    They are refused if all are absent, or if one resembles a carrier that has no row.
    """
    row_of = {row.carrier: row for row in rows}
    found = {text: index.find(row, "carrier", text, KINDS) for text, row in row_of.items()}
    absent = [text for text in found if not found[text]]
    without_row = index.labels("carrier", KINDS) - {cs[0].carrier for cs in found.values() if cs}
    for text in absent:
        if (hint := _did_you_mean(text, without_row)) or len(absent) == len(found):
            raise row_of[text].error(f"the network has no carrier {text[:100]!r}.{hint}")
        notices.add("the network lacks these carriers, so their rows are not read", text)
    if absent and (others := sorted(without_row - {""})):
        notices.add("these carriers of the network have no row", *others)
    return set(absent)


def _kinds_for(row: Row) -> list[str]:
    """List the kinds of component that the row allows, and that have all of its attributes."""
    word = compact(row.component).removesuffix("s")
    kinds = [kind for kind in KINDS if not row.component or word == kind.lower()]
    if not kinds:
        raise row.error(f"the component {row.component!r} is none of {', '.join(KINDS)}.")
    for quantity in row.values:
        declared = "voll" if quantity == "demand_group" else quantity  # text is not declared
        fitting = [kind for kind in kinds if attribute_of(declared, kind) in ATTRIBUTES[kind]]
        if not fitting:
            cause = f"{quantity} does not apply to a {' or '.join(kinds)}"
            raise row.error(f"{cause}, which the rest of the row is for. Leave the cell empty.")
        kinds = fitting
    return kinds


def _did_you_mean(text: str, labels: set[str]) -> str:
    by_folded = {_fold(label): label for label in sorted(labels)}
    close = difflib.get_close_matches(_fold(text[:100]), by_folded, n=1, cutoff=0.75)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def _fold(label: str) -> str:
    """Strip a label of its case and its extra spaces."""
    return " ".join(normalise(label).replace("\u200b", "").casefold().split())
