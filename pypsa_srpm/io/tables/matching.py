"""Matches a table's rows to the network's components, by name or by carrier."""

from collections import defaultdict

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.headings import DISPENSABLE, compact, fold
from pypsa_srpm.io.tables.index import KINDS, Component, Index
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.other_rows import rows_for_network
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL

_OUTAGE_DATA = {"forced_outage_rate", "mttr", "num_units", "unit_size", *DISPENSABLE}


def match_rows(
    index: Index, rows: list[Row], notices: Notices, problems: Problems
) -> dict[Component, list[Row]]:
    """Find the rows that apply to each component: those of its carrier, then those of its name."""
    not_added = set()
    for row in rows:
        # Other models list storage among their generators.
        if not row.is_published or index.alike("name", row.name, [row.implied_component]):
            row.component = row.component or row.implied_component
        if row.is_new:
            not_added.add(row.place)
            with problems.caught(row.error):
                index.add(_new_generator(index, row))
                not_added.remove(row.place)

    matches: dict[Component, list[Row]] = defaultdict(list)
    for row in sorted(rows_for_network(index, rows, notices), key=lambda row: bool(row.name)):
        for fault in row.faults:
            problems.add(row.error(fault))
        if row.is_new and row.place in not_added:
            continue
        with problems.caught(row.error):
            for component in (by_name if row.name else _by_carrier)(index, row, notices):
                _refuse_repeat(row, matches[component])
                matches[component].append(row)
    return {c: found for c, found in matches.items() if not any(row.faults for row in found)}


def attribute_of(quantity: str, kind: str) -> str:
    """Name the attribute that a quantity is about: on a line, `p_nom_max` is `s_nom_max`."""
    attribute = "p_nom" if quantity == "capacity" else quantity
    return attribute.replace("p_nom", NOMINAL.get(kind, "p_nom"))


def _refuse_repeat(row: Row, earlier: list[Row]) -> None:
    for other in earlier:
        overlaps = other.sheet is row.sheet or other.values.keys() & row.values.keys()
        if overlaps and bool(other.name) == bool(row.name):
            place = f"row {other.number}" if other.sheet is row.sheet else other.place
            raise InputError(f"{row.name or row.carrier!r} is repeated from {place}.")


def by_name(index: Index, row: Row, notices: Notices) -> list[Component]:
    """Find the one component that has the row's name and can take its values."""
    kinds = _kinds_for(row)
    found = index.find("name", row.name, kinds)
    if not found:
        what = kinds[0] if len(kinds) == 1 else "component"
        hint = index.hint("name", row.name, kinds)
        if row.bus and "Generator" in kinds:
            hint += " To add a candidate, write yes in a column 'new'."
        raise InputError(f"the network has no {what} {row.name[:100]!r}.{hint}")
    component, *others = [c for c in found if c.is_new] or found
    if others:
        both = " and a ".join(c.kind for c in found)
        raise InputError(f"{row.name!r} names a {both}. Say which in a column 'component'.")
    if row.bus and component.bus not in [b.name for b in index.find("name", row.bus, ["Bus"])]:
        actual = f"is at bus {component.bus!r}" if component.bus else "joins two buses"
        raise InputError(
            f"{component.kind} {row.name!r} {actual}, but the row has bus {row.bus!r}."
        )
    if row.carrier and fold(row.carrier) != fold(component.carrier):
        notices.add("these keep the network's carrier, which is not the table's", component.name)
    return [component]


def _by_carrier(index: Index, row: Row, notices: Notices) -> list[Component]:
    """Find all components that have the row's carrier and can take its values."""
    if not row.carrier:
        raise InputError("the row has neither a name nor a carrier.")
    if not index.alike("carrier", row.carrier):
        hint = index.hint("carrier", row.carrier, KINDS)
        raise InputError(f"the network has no carrier {row.carrier[:100]!r}.{hint}")
    if row.bus:
        raise InputError("a row for a carrier holds at every bus. Give a name, or no bus.")
    kinds = _kinds_for(row)
    found = [c for c in index.find("carrier", row.carrier, KINDS) if c.kind in kinds]
    if not found:
        raise InputError(f"no {' or '.join(kinds)} has the carrier {row.carrier!r}.")
    if len(covered := sorted({c.kind for c in found})) > 1:
        both = f"the carrier {row.carrier!r} covers {' and '.join(covered)}"
        if row.values.keys() - _OUTAGE_DATA:
            raise InputError(f"{both}. Say which is meant in a column 'component'.")
        notices.add(f"{both}. A column 'component' would narrow it to one")
    return found


def _new_generator(index: Index, row: Row) -> Component:
    if "Generator" not in _kinds_for(row):
        raise InputError("only a Generator can be new. Add other components to the network first.")
    if not (row.name and row.bus and {"capital_cost", "p_nom_max"} <= row.values.keys()):
        raise InputError("a new candidate needs a name, a bus, an offer price and a p_nom_max.")
    if index.find("name", row.name, ["Generator"]):
        raise InputError(f"{row.name!r} is marked as new, but there is such a Generator already.")
    if not (buses := index.find("name", row.bus, ["Bus"])):
        hint = index.hint("name", row.bus, ["Bus"])
        raise InputError(f"the network has no bus {row.bus[:100]!r}.{hint}")
    alike = index.find("carrier", row.carrier, [*KINDS, "Carrier"])
    carrier = alike[0].carrier if alike else row.carrier
    return Component("Generator", row.name, buses[0].name, carrier, is_new=True)


def _kinds_for(row: Row) -> list[str]:
    """List the kinds of component that the row allows, and that have all of its attributes."""
    word = compact(row.component).removesuffix("s")
    kinds = [kind for kind in KINDS if not row.component or word == kind.lower()]
    if not kinds:
        raise InputError(f"the component {row.component!r} is none of {', '.join(KINDS)}.")
    for quantity in row.values:
        declared = "voll" if quantity == "demand_group" else quantity  # text is not declared
        fitting = [kind for kind in kinds if attribute_of(declared, kind) in ATTRIBUTES[kind]]
        if not fitting:
            cause = f"{quantity} does not apply to a {' or '.join(kinds)}"
            raise InputError(f"{cause}, which the rest of the row is for. Leave the cell empty.")
        kinds = fitting
    return kinds
