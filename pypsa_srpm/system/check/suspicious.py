"""Inputs that a run accepts, but that are more often a slip than meant."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.check.inventory import CAN_FAIL, Survey
from pypsa_srpm.system.horizon import YEAR
from pypsa_srpm.system.large_units import LARGEST_UNIT
from pypsa_srpm.system.read.electricity import link_ends, positions
from pypsa_srpm.system.read.outages import unit_sizes
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import NEGLIGIBLE, UNLIMITED

HIGHEST_RATE = 0.5


def _outages(survey: Survey) -> Iterator[str]:
    rates = {component: survey[component]["forced_outage_rate"] for component in CAN_FAIL}
    if not any((rate > 0).any() for rate in rates.values()):
        yield (
            "There is no outage data, so nothing ever fails and shortages are understated. "
            "Give forced_outage_rate and mttr, or use --typical-outages."
        )
    elif (
        _firm(survey["Generator"])[survey.at_electric("Generator")].any()
        and not rates["Generator"].any()
    ):
        yield "There is no outage data for any Generator. Give forced_outage_rate and mttr."
    for component, rate in rates.items():
        usual = rate.mean(axis=1, keepdims=True)
        yield from _named(
            survey[component],
            anywhere((usual >= HIGHEST_RATE) & (usual <= 1)),
            "out half of the time or more. forced_outage_rate is a share, so 1 % is 0.01",
        )


def _ratings(survey: Survey) -> Iterator[str]:
    for component in ("Line", "Transformer"):
        table = survey[component]
        unrated = anywhere(survey.capacity(component) == 0) & ~survey.offered(component)
        closed = (table["s_max_pu"] == 0).all(axis=(0, 1))
        yield from _named(
            table,
            (unrated | closed) & anywhere(table["monitored"] == 1),
            "a rating of zero, which also blocks every loop that the branch is in. For no limit, "
            "set monitored to False; for an outage, set active to False",
        )
    unrated = anywhere(survey.capacity("Link") == 0) & ~survey.offered("Link")
    yield from _named(survey["Link"], unrated, "a rating (p_nom) of zero, so nothing can flow")


def _unit_sizes(survey: Survey) -> Iterator[str]:
    no_data = not survey["Generator"]["forced_outage_rate"].any()
    for component in ("Generator", "StorageUnit", "Link"):
        table, capacity = survey[component], survey.capacity(component)
        output, unlimited = _electric_output(survey, component), anywhere(capacity >= UNLIMITED)
        at_risk = anywhere(table["forced_outage_rate"] > 0)
        if component != "Link":
            finding = "unlimited capacity, which hides every shortage nearby"
            yield from _named(table, unlimited & (output > 0), finding)
            at_risk |= no_data & _firm(table)  # these are still to be given their outages
        offer = np.where(survey.offered(component), table["p_nom_max"], 0)
        size = np.maximum(capacity.clip(max=UNLIMITED), np.where(np.isfinite(offer), offer, 0))
        large = (size * output > LARGEST_UNIT * table["num_units"]) & np.isnan(unit_sizes(table))
        yield from _named(
            table,
            anywhere(large) & at_risk & ~unlimited,
            f"a single unit of more than {LARGEST_UNIT:,} MW, which would fail all at once. If it "
            "stands for several, give unit_size or num_units",
        )


def _firm(table: Table) -> Bools:
    """Unlike wind and solar, which follow their series and need no outages."""
    return ~anywhere(table["p_max_pu"] != table["p_max_pu"][:, :1])


def _electric_output(survey: Survey, component: str) -> Floats:
    """The most MW of electricity that each component gives or takes, per unit of `p_nom`."""
    if component != "Link":
        return np.asarray(survey.at_electric(component) * np.abs(survey[component]["sign"][0, 0]))
    output = survey.at_electric("Link", "bus0").astype(float)
    ends = link_ends(survey["Link"], survey["Bus"].names)
    np.maximum.at(output, ends.link, np.abs(ends.efficiency) * survey.electric[ends.bus])
    return output


def _free_offers(survey: Survey) -> Iterator[str]:
    for component in NOMINAL:
        table = survey[component]
        cost = table["capital_cost"] + table["fom_cost"] + np.nan_to_num(table["overnight_cost"])
        free = survey.offered(component) & anywhere(cost == 0)
        yield from _named(table, free, "on offer with no capital_cost, so free in an auction")


def _horizon(survey: Survey) -> Iterator[str]:
    for hours in np.unique(survey.hours().round(3)):
        if not YEAR[0] <= hours <= YEAR[1]:
            yield (
                f"The horizon is {hours:,.10g} h, not a year. Metrics, prices and capital_cost are "
                "all for that time, which snapshot_weightings.objective sets."
            )


def _supply(survey: Survey) -> Iterator[str]:
    """Hold each island's demand against its supply, with no limits on flows."""
    buses, demand = survey["Bus"].names, survey.demand()
    if len(survey["Load"]) and not (demand > 0).any():
        yield "No load has any demand (p_set), so nothing can be short."
    island = np.append(_islands(survey), -1)  # the last is for buses that do not exist
    place = {
        component: island[_buses(survey, component, "bus")]
        for component in ("Load", "Generator", "StorageUnit", "Store")
    }
    units = survey["Generator"]
    size = survey.capacity("Generator").clip(max=UNLIMITED) * units["sign"] * units.present()
    most = np.nan_to_num(size * units["p_max_pu"]).clip(min=0)
    least = np.nan_to_num(size * units["p_min_pu"] * (units["committable"] == 0))
    linked = island[_buses(survey, "Link", "bus0")]

    def total(profile: Profile, component: str, number: int) -> Profile:
        return np.asarray(profile[:, :, place[component] == number].sum(axis=2))

    unsupplied = []
    for number in np.unique(place["Load"][place["Load"] >= 0]):
        need, supply = total(demand, "Load", number), total(most, "Generator", number)
        stores = number in place["StorageUnit"] or number in place["Store"]
        offers = survey.offered("Generator")[place["Generator"] == number].any()
        members = buses[island[:-1] == number]
        where = "the network" if len(members) == len(buses) else f"the island of {members[0]!r}"
        if need.max() > 0 and not supply.any() and not offers:
            unsupplied.append(members[0])
        elif (gap := (need - supply).max()) > NEGLIGIBLE and not stores:
            yield (
                f"With no outage at all, demand in {where} exceeds the installed generation, by "
                f"up to {gap:,.1f} MW."
            )
        surplus = (total(least, "Generator", number) - need).max()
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


def _islands(survey: Survey) -> Ints:
    """A number for each bus, shared by those that branches or links join."""
    ends = [("Line", 1), ("Transformer", 1), *(("Link", port) for port in survey["Link"].ports())]
    bus0 = np.concatenate([_buses(survey, component, "bus0") for component, _ in ends])
    bus1 = np.concatenate([_buses(survey, component, f"bus{port}") for component, port in ends])
    known, size = (bus0 >= 0) & (bus1 >= 0), len(survey["Bus"])
    ties = sparse.csr_array((np.ones(known.sum()), (bus0[known], bus1[known])), (size, size))
    return np.asarray(connected_components(ties, directed=False)[1], np.int64)


def _buses(survey: Survey, component: str, attribute: str) -> Ints:
    return positions(survey[component], attribute, survey["Bus"].names)


def _named(table: Table, which: Bools, finding: str) -> Iterator[str]:
    if which.any():
        yield f"{table.component} {listing(table.names[which])}: {finding}."


DOUBTS = (_outages, _ratings, _unit_sizes, _free_offers, _supply, _horizon)
