"""Works out everything that a table's rows would change, without changing it."""

from dataclasses import dataclass, field
from typing import Any

from pypsa_srpm.io.tables.catalogue import Catalogue, Labels, Target, attribute_of, fold, kinds_for
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.io.tables.settle import Given, Remarks, require_year, settle
from pypsa_srpm.notices import listing


@dataclass
class Plan:
    """`values` are by (component, attribute), then name; a list has one for each scenario."""

    notices: list[str] = field(compare=False)
    candidates: dict[str, tuple[str, str]] = field(default_factory=dict)  # name: bus, carrier
    values: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)


def make_plan(rows: list[Row], catalogue: Catalogue, notices: list[str]) -> Plan:
    """Raises InputError for the first row that does not fit the network."""
    plan, remarks = Plan(notices), Remarks()
    if yearly := next((row for row in rows if row.yearly_price), None):
        require_year(catalogue.n, yearly)
    new_names = Labels()
    for row in rows:
        if row.new:
            _plan_candidate(row, catalogue, plan, new_names)

    by_name: dict[Target, Given] = {}
    by_carrier: dict[Target, Given] = {}
    seen: dict[tuple[str, bool, Target], Row] = {}
    members = _members(catalogue, plan)
    carriers = Labels(members)
    for row in rows:
        if not row.name:
            targets = _of_carrier(row, members[carriers.one(row.carrier, "carrier", row)], notices)
        elif new_names.find(row.name) and "Generator" in kinds_for(row):
            targets = [("Generator", new_names.one(row.name, "Generator", row))]
        else:
            targets = [_existing(row, catalogue, remarks)]
        for target in targets:
            first = seen.setdefault((row.sheet.place, bool(row.name), target), row)
            if first is not row:
                raise row.error(f"{row.name or row.carrier!r} is repeated from row {first.number}.")
            _gather(row, (by_name if row.name else by_carrier).setdefault(target, {}))

    for target in by_carrier | by_name:
        given = _overridden(by_carrier.get(target, {}), by_name.get(target, {}))
        is_new = target[0] == "Generator" and target[1] in plan.candidates
        for quantity, value in settle(target, given, catalogue, remarks, is_new=is_new).items():
            key = target[0], attribute_of(quantity, target[0])
            plan.values.setdefault(key, {})[target[1]] = value
    notices.extend(f"{remark}: {listing(names)}." for remark, names in remarks.items())
    return plan


def _plan_candidate(row: Row, catalogue: Catalogue, plan: Plan, new_names: Labels) -> None:
    if "Generator" not in kinds_for(row):
        raise row.error("only a Generator can be new. Add other components to the network first.")
    if not (row.name and row.bus and {"capital_cost", "p_nom_max"} <= row.values.keys()):
        raise row.error("a new candidate needs a name, a bus, an offer price and a p_nom_max.")
    if new_names.find(row.name):
        raise row.error(f"the new candidate {row.name!r} is repeated.")
    if catalogue.names["Generator"].find(row.name):
        raise row.error(f"{row.name!r} is marked as new, but the network has such a Generator.")
    known = catalogue.carriers.find(row.carrier)
    carrier = catalogue.carriers.one(row.carrier, "carrier", row) if known else row.carrier
    plan.candidates[row.name] = catalogue.buses.one(row.bus, "bus", row), carrier
    new_names.add(row.name)


def _members(catalogue: Catalogue, plan: Plan) -> dict[str, list[Target]]:
    """The components of each carrier, with the new candidates."""
    new = {("Generator", name): carrier for name, (_, carrier) in plan.candidates.items()}
    members: dict[str, list[Target]] = {}
    for target, carrier in (catalogue.carrier_of | new).items():
        members.setdefault(carrier, []).append(target)
    return members


def _of_carrier(row: Row, members: list[Target], notices: list[str]) -> list[Target]:
    if row.bus:
        raise row.error("a row for a carrier holds at every bus. Give a name, or no bus.")
    kinds = kinds_for(row)
    targets = [target for target in members if target[0] in kinds]
    if not targets:
        raise row.error(f"no {' or '.join(kinds)} has the carrier {row.carrier!r}.")
    if len(found := sorted({kind for kind, _ in targets})) > 1:
        both = f"the carrier {row.carrier!r} covers {' and '.join(found)}"
        if row.values.keys() - {"forced_outage_rate", "mttr", "num_units", "unit_size"}:
            raise row.error(f"{both}. Say which is meant in a column 'component'.")
        notices.append(f"{both}. A column 'component' would narrow it to one.")
    return targets


def _existing(row: Row, catalogue: Catalogue, remarks: Remarks) -> Target:
    target = catalogue.named(row)
    bus = catalogue.bus_of.get(target)
    if row.bus and bus not in catalogue.buses.find(row.bus):
        actual = f"is at bus {bus!r}" if bus else "joins two buses"
        raise row.error(f"{target[0]} {target[1]!r} {actual}, but the row has bus {row.bus!r}.")
    if row.carrier and fold(row.carrier) != fold(catalogue.carrier_of[target]):
        remarks.add("these keep the network's carrier, which is not the table's", target)
    return target


def _gather(row: Row, given: Given) -> None:
    for quantity in row.values:
        if earlier := given.get(quantity):
            raise row.error(f"{quantity} is repeated from {earlier.sheet.where(earlier.number)}.")
        given[quantity] = row


def _overridden(general: Given, special: Given) -> Given:
    """A name beats a carrier, also where one gives a count of units and the other their size."""
    split = {"num_units", "unit_size"}
    if split & special.keys():
        general = {quantity: row for quantity, row in general.items() if quantity not in split}
    return general | special
