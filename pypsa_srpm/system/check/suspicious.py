"""Warnings of inputs that a run accepts, but that are more often a mistake than meant."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.check.inventory import CAN_FAIL, Inventory
from pypsa_srpm.system.horizon import YEAR
from pypsa_srpm.system.large_units import LARGEST_UNIT
from pypsa_srpm.system.read.common_outages import members_of
from pypsa_srpm.system.read.electricity import link_ends, positions
from pypsa_srpm.system.read.maintenance import MAINTAINED, planned_outage
from pypsa_srpm.system.read.outages import unit_sizes
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import NEGLIGIBLE, UNLIMITED

HIGHEST_RATE = 0.5


def _outages(inventory: Inventory) -> Iterator[str]:
    if not any(inventory.can_fail(component).any() for component in NOMINAL):
        maintained = any(planned_outage(inventory[c]).any() for c in MAINTAINED)
        lack = "Maintenance is the only outage" if maintained else "There is no outage data"
        yield (
            f"{lack}, so nothing ever fails and shortages are understated. "
            "Give forced_outage_rate and mttr, or use --typical-outages."
        )
    elif (
        _has_no_profile(inventory["Generator"])[inventory.at_electric("Generator")].any()
        and not inventory.can_fail("Generator").any()
    ):
        yield "There is no outage data for any Generator. Give forced_outage_rate and mttr."
    for table in map(inventory.drawn, CAN_FAIL):
        yield from _named(
            table,
            _is_high(table["forced_outage_rate"]),
            "out half of the time or more. forced_outage_rate is a share, so 1 % is 0.01",
        )


def _derated_and_planned(inventory: Inventory) -> Iterator[str]:
    for table in map(inventory.drawn, MAINTAINED):
        for attribute, state in [
            ("derated_rate", "derated"),
            ("planned_outage_rate", "in maintenance"),
        ]:
            finding = f"{state} half of the time or more. {attribute} is a share, so 1 % is 0.01"
            yield from _named(table, _is_high(table[attribute]), finding)
        derated, share = anywhere(table["derated_rate"] > 0), table["derated_pu"]
        finding = "a derated_pu of 1, which loses nothing. It is the share that is left"
        yield from _named(table, derated & anywhere(share == 1), finding)
        if not derated.any():  # beside some rates, one derated_pu for all is only convenient
            yield from _named(table, anywhere(share < 1), "a derated_pu, but no derated_rate")


def _common_outages(inventory: Inventory) -> Iterator[str]:
    table = inventory.common_outages
    rate = table["forced_outage_rate"]
    findings = {
        "a forced_outage_rate of 0, so it never happens": ~anywhere(rate),
        "it holds half of the time or more. Its rate is a share, so 1 % is 0.01": _is_high(rate),
    }
    for finding, which in findings.items():
        if which.any():
            yield f"Common outage {listing(table.names[which])}: {finding}."
    alike: dict[frozenset[tuple[str, str]], list[str]] = {}
    for name, members in zip(table.names, members_of(table), strict=True):
        alike.setdefault(frozenset(members), []).append(name)
    for names in (names for names in alike.values() if len(names) > 1):
        yield f"Common outage {listing(names)}: the same members, so one event may count twice."


def _is_high(rate: Profile) -> Bools:
    mean = rate.mean(axis=1, keepdims=True)
    return anywhere((mean >= HIGHEST_RATE) & (mean <= 1))


def _ratings(inventory: Inventory) -> Iterator[str]:
    for component in ("Line", "Transformer"):
        table = inventory[component]
        unrated = anywhere(inventory.capacity(component) == 0) & ~inventory.offered(component)
        closed = (table["s_max_pu"] == 0).all(axis=(0, 1))
        yield from _named(
            table,
            (unrated | closed) & anywhere(table["monitored"] == 1),
            "a rating of zero, which also blocks every loop that the branch is in. For no limit, "
            "set monitored to False; for an outage, set active to False",
        )
    unrated = anywhere(inventory.capacity("Link") == 0) & ~inventory.offered("Link")
    yield from _named(inventory["Link"], unrated, "a rating (p_nom) of zero, so nothing can flow")


def _unit_sizes(inventory: Inventory) -> Iterator[str]:
    no_data = not inventory.can_fail("Generator").any()
    for component in ("Generator", "StorageUnit", "Link"):
        table = inventory[component]
        capacity = inventory.capacity(component)
        output = _electric_output(inventory, component)
        unlimited = anywhere(capacity >= UNLIMITED)
        at_risk = inventory.fails_alone(component)
        if component != "Link":
            finding = "unlimited capacity, which hides every shortage nearby"
            yield from _named(table, unlimited & (output > 0), finding)
            at_risk |= no_data & _has_no_profile(table)  # these are still to be given their outages
        offer = np.where(inventory.offered(component), table["p_nom_max"], 0)
        size = np.maximum(capacity.clip(max=UNLIMITED), np.where(np.isfinite(offer), offer, 0))
        large = (size * output > LARGEST_UNIT * table["num_units"]) & np.isnan(unit_sizes(table))
        yield from _named(
            table,
            anywhere(large) & at_risk & ~unlimited,
            f"a single unit of more than {LARGEST_UNIT:,} MW, which would fail all at once. If it "
            "stands for several, give unit_size or num_units",
        )


def _has_no_profile(table: Table) -> Bools:
    """Whether `p_max_pu` is constant. Wind and solar follow a series, and need no outage data."""
    return ~anywhere(table["p_max_pu"] != table["p_max_pu"][:, :1])


def _electric_output(inventory: Inventory, component: str) -> Floats:
    """The most MW of electricity that each component gives or takes, per unit of `p_nom`."""
    if component != "Link":
        return np.asarray(
            inventory.at_electric(component) * np.abs(inventory[component]["sign"][0, 0])
        )
    output = inventory.at_electric("Link", "bus0").astype(float)
    ends = link_ends(inventory["Link"], inventory["Bus"].names)
    np.maximum.at(output, ends.link, np.abs(ends.efficiency) * inventory.electric[ends.bus])
    return output


def _free_offers(inventory: Inventory) -> Iterator[str]:
    for component in NOMINAL:
        table = inventory[component]
        cost = table["capital_cost"] + table["fom_cost"] + np.nan_to_num(table["overnight_cost"])
        free = inventory.offered(component) & anywhere(cost == 0)
        yield from _named(table, free, "on offer with no capital_cost, so free in an auction")


def _horizon(inventory: Inventory) -> Iterator[str]:
    for hours in np.unique(inventory.hours().round(3)):
        if not YEAR[0] <= hours <= YEAR[1]:
            yield (
                f"The horizon is {hours:,.10g} h, not a year. Metrics, prices and capital_cost are "
                "all for that time, which snapshot_weightings.objective sets."
            )


def _supply(inventory: Inventory) -> Iterator[str]:
    """Compare each island's demand with its supply, with no limits on flows."""
    buses = inventory["Bus"].names
    demand = inventory.demand()
    if len(inventory["Load"]) and not (demand > 0).any():
        yield "No load has any demand (p_set), so nothing can be short."
    island = np.append(_islands(inventory), -1)  # the last is for buses that do not exist
    place = {
        component: island[_buses(inventory, component, "bus")]
        for component in ("Load", "Generator", "StorageUnit", "Store")
    }
    generators = inventory["Generator"]
    size = (
        inventory.capacity("Generator").clip(max=UNLIMITED)
        * generators["sign"]
        * generators.present()
    )
    maximum = np.nan_to_num(size * generators["p_max_pu"]).clip(min=0)
    minimum = np.nan_to_num(size * generators["p_min_pu"] * (generators["committable"] == 0))
    linked = island[_buses(inventory, "Link", "bus0")]

    def total(profile: Profile, component: str, number: int) -> Profile:
        return np.asarray(profile[:, :, place[component] == number].sum(axis=2))

    unsupplied = []
    for number in np.unique(place["Load"][place["Load"] >= 0]):
        load = total(demand, "Load", number)
        supply = total(maximum, "Generator", number)
        stores = number in place["StorageUnit"] or number in place["Store"]
        offers = inventory.offered("Generator")[place["Generator"] == number].any()
        members = buses[island[:-1] == number]
        where = "the network" if len(members) == len(buses) else f"the island of {members[0]!r}"
        if load.max() > 0 and not supply.any() and not offers:
            unsupplied.append(members[0])
        elif (deficit := (load - supply).max()) > NEGLIGIBLE and not stores:
            yield (
                f"With no outage at all, demand in {where} exceeds the installed generation, by "
                f"up to {deficit:,.1f} MW."
            )
        surplus = (total(minimum, "Generator", number) - load).max()
        if surplus > NEGLIGIBLE and not stores and number not in linked:
            yield (
                f"Minimum outputs in {where} exceed demand by up to {surplus:,.1f} MW, which no "
                "dispatch can meet. Make the units committable, or give a penalty."
            )
    if unsupplied:
        yield (
            f"Islands with demand and without supply: {len(unsupplied):,}, each named by one of "
            f"its buses: {listing(unsupplied)}."
        )


def _islands(inventory: Inventory) -> Ints:
    """A number for each bus, shared by those that branches or links join."""
    ends = [
        ("Line", 1),
        ("Transformer", 1),
        *(("Link", port) for port in inventory["Link"].ports()),
    ]
    bus0 = np.concatenate([_buses(inventory, component, "bus0") for component, _ in ends])
    bus1 = np.concatenate([_buses(inventory, component, f"bus{port}") for component, port in ends])
    known = (bus0 >= 0) & (bus1 >= 0)
    size = len(inventory["Bus"])
    adjacency = sparse.csr_array((np.ones(known.sum()), (bus0[known], bus1[known])), (size, size))
    return np.asarray(connected_components(adjacency, directed=False)[1], np.int64)


def _buses(inventory: Inventory, component: str, attribute: str) -> Ints:
    return positions(inventory[component], attribute, inventory["Bus"].names)


def _named(table: Table, which: Bools, finding: str) -> Iterator[str]:
    if which.any():
        yield f"{table.component} {listing(table.names[which])}: {finding}."


SUSPICIOUS_INPUT_CHECKS = (
    _outages,
    _derated_and_planned,
    _common_outages,
    _ratings,
    _unit_sizes,
    _free_offers,
    _supply,
    _horizon,
)
