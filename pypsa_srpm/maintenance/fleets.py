"""Reads the components that can be maintained, and the reserve of each zone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Ints, Profile, anywhere, compact
from pypsa_srpm.maintenance.levelling import Reserve
from pypsa_srpm.maintenance.record import is_ours
from pypsa_srpm.notices import silenced
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.costless import maximum_capacity
from pypsa_srpm.system.read.electricity import electric_buses, positions
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.loads import read_loads
from pypsa_srpm.system.read.maintenance import MAINTAINED, needs_maintenance, solved_maintenance
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.outages import equivalent_rate, unit_counts, unit_sizes
from pypsa_srpm.system.read.table import Table, active
from pypsa_srpm.system.read.zones import read_zones
from pypsa_srpm.system.system import UNLIMITED, Loads

WHOLE_SYSTEM = -1  # in place of a zone
_RESERVE_MARGIN = 0.15  # of a zone's peak demand: what offers are taken to add beyond its deficit
_UNITS_OF_OFFER = 20  # the most in which an unbuilt offer with a `unit_size` takes turns
_NOT_BUILT = 1e-3  # MW, as solvers leave behind


@dataclass(frozen=True)
class Fleets:
    """The components of one kind, each a fleet of one or more equal units."""

    table: Table
    zone: Ints
    capacity: Profile  # in the unit of p_nom
    units: Ints
    output: Profile  # MW per unit of that which it can supply, or if it supplies none, can carry
    size: Profile  # those MW in all
    forced: Profile  # the share of that which is expected to be on forced outage
    known: Profile  # the share that is in maintenance by a schedule which is kept
    is_plant: Bools  # built, and adds to the reserve
    is_unbuilt: Bools  # an offer, whose `capacity` is assumed


class ZonalSystem:
    """A network as zones without a grid.

    Attributes:
        zones: Their names.
        fleets: The generators, the storage units and the links.
    """

    def __init__(self, n: pypsa.Network, zones: str | pd.Series | None, capacity: str) -> None:
        self.horizon = read_horizon(n)
        self.probability = read_scenarios(n)[1]
        self._buses = Table(n, "Bus")
        tables = {component: active(n, component) for component in ("Load", *NOMINAL)}
        generators = tables["Generator"]
        tables["Generator"] = generators.where(~stands_for_shedding(generators))
        for table in tables.values():
            table.refuse_misplaced()
        self._electric = electric_buses(self._buses, tables)
        self._optimised = capacity == "auto" and is_optimised(n, [tables[c] for c in NOMINAL])
        found = read_zones(self._buses, tables["Link"], self._electric, zones)
        self.zones = found.names

        with silenced():  # a VOLL has no bearing here
            loads = read_loads(
                tables["Load"], self._buses, self._electric, self.horizon, self.probability, 1.0
            )
        self._demand = self._by_zone(loads.demand * loads.electric, found.of_bus[loads.bus])
        self._peak = self._demand.max(axis=(0, 1))
        self._zone_of_bus = np.where(self._peak[found.of_bus] > 0, found.of_bus, WHOLE_SYSTEM)
        self.fleets = [self._read(tables[component]) for component in MAINTAINED]
        self._demand = self._demand + self._demand_of_links(loads, self.fleets[-1], found.of_bus)
        self.fleets = self._with_offers_sized()

    def reserve(self, zone: int) -> Reserve:
        """The supply and demand of a zone, or of the WHOLE_SYSTEM."""
        zero = np.zeros((len(self.probability), len(self.horizon)))
        supply, variance = zero.copy(), zero.copy()
        for fleets in self.fleets:
            own = fleets.is_plant & ((fleets.zone == zone) | (zone == WHOLE_SYSTEM))
            size, forced, known = (p[..., own] for p in (fleets.size, fleets.forced, fleets.known))
            supply += (size * (1 - forced) * (1 - known)).sum(axis=2)
            variance += (size**2 * forced * (1 - forced) / fleets.units[own]).sum(axis=2)
        return Reserve(zero + self._demand[..., zone], supply, variance)

    def _by_zone(self, values: Profile, zone: Ints) -> Profile:
        """The sum for each zone, and last that for the WHOLE_SYSTEM."""
        inside = zone[:, None] == np.arange(len(self.zones))
        return np.asarray(values @ np.c_[inside, np.ones(len(zone))])

    def _demand_of_links(self, loads: Loads, links: Fleets, zone_of_bus: Ints) -> Profile:
        """By zone: what links such as heat pumps draw to serve the other loads, as far as they can.

        Boilers and stores would lessen that, but it is the season of this demand that matters.
        """
        bus0, bus1 = (positions(links.table, end, self._buses.names) for end in ("bus0", "bus1"))
        forward = self._electric[bus0]
        source, sink = np.where(forward, bus0, bus1), np.where(forward, bus1, bus0)
        others = np.where(loads.electric, -1, loads.bus)
        serves = self._electric[source] & ~self._electric[sink] & np.isin(sink, others)
        table, forward, sink = links.table.where(serves), forward[serves], sink[serves]
        per_unit = np.where(forward, table["p_max_pu"], -table["p_min_pu"]).clip(min=0)
        flow = per_unit * table.present() * links.capacity[..., serves].clip(max=UNLIMITED)
        at_bus1 = flow * table["efficiency"].clip(min=0)
        drawn, delivered = np.where(forward, flow, at_bus1), np.where(forward, at_bus1, flow)
        sinks, place = np.unique(sink, return_inverse=True)
        wanted = loads.demand @ (others[:, None] == sinks)
        most = delivered @ (sink[:, None] == sinks)
        used = (wanted / most.clip(min=_NOT_BUILT)).clip(0, 1)
        return self._by_zone(drawn * used[..., place], zone_of_bus[source[serves]])

    def _read(self, table: Table) -> Fleets:
        zone, output, supplies = self._connection(table)
        with silenced():
            capacity = installed(table, table["p_nom"], optimised=self._optimised)
        is_unbuilt = anywhere(table["p_nom_extendable"]) & ~anywhere(capacity > _NOT_BUILT)
        known = table["planned_outage"] * ~is_ours(table)
        units = unit_counts(table, capacity).max(axis=(0, 1)).astype(np.int64)
        # A unit that could serve all demand alone is missed no more for being larger.
        largest = self._peak[WHOLE_SYSTEM] if self._peak[WHOLE_SYSTEM] > 0 else UNLIMITED
        output = compact(output * table.present())
        return Fleets(
            table=table,
            zone=zone,
            capacity=capacity,
            units=units,
            output=output,
            size=np.minimum(capacity.clip(max=UNLIMITED) * output, units * largest),
            forced=equivalent_rate(table),
            known=compact(np.maximum(known, solved_maintenance(table))),
            is_plant=supplies & ~is_unbuilt,
            is_unbuilt=is_unbuilt,
        )

    def _with_offers_sized(self) -> list[Fleets]:
        """Give the unbuilt offers a size: they share, within their limits, what their zone lacks.

        At their limits alone they would fill the year with maintenance, the peak included.
        """
        offered = [f.is_unbuilt & needs_maintenance(f.table) for f in self.fleets]
        zones = np.concatenate([f.zone[own] for f, own in zip(self.fleets, offered, strict=True)])
        need = np.zeros(len(self._peak))
        for zone in np.unique(zones):
            reserve = self.reserve(zone)
            deficit = (reserve.demand - reserve.supply).max()
            need[zone] = max(deficit, 0) + _RESERVE_MARGIN * max(self._peak[zone], 0)
        most = [np.minimum(maximum_capacity(f.table), need[f.zone]) for f in self.fleets]
        total = np.zeros(len(need))
        for fleets, own, limit in zip(self.fleets, offered, most, strict=True):
            np.add.at(total, fleets.zone[own], limit.max(axis=(0, 1))[own])
        share = (need / total.clip(min=_NOT_BUILT)).clip(max=1)
        sized = []
        for fleets, own, limit in zip(self.fleets, offered, most, strict=True):
            table, capacity = fleets.table, limit * share[fleets.zone]
            counted = unit_counts(table, np.fmin(limit, _UNITS_OF_OFFER * unit_sizes(table)))
            sized.append(
                replace(
                    fleets,
                    capacity=np.where(own, capacity, fleets.capacity),
                    units=np.where(own, counted.max(axis=(0, 1)).astype(np.int64), fleets.units),
                    size=np.where(own, capacity * fleets.output, fleets.size),
                )
            )
        return sized

    def _connection(self, table: Table) -> tuple[Ints, Profile, Bools]:
        """Each component's zone, its MW per unit of capacity, and whether it supplies electricity.

        The zone is that of its electric buses. With none, or several, it is the WHOLE_SYSTEM.
        """
        names = self._buses.names
        if table.component == "Link":
            ends = [table.lookup("bus0", names, "bus")]
            gains = [-np.ones((1, 1, len(table)))]
            for port in table.ports():
                ends.append(positions(table, f"bus{port}", names))
                gains.append(table["efficiency" if port == 1 else f"efficiency{port}"])
        else:
            ends, gains = [table.lookup("bus", names, "bus")], [table["sign"]]
        bus = np.array(ends)
        is_electric = (bus >= 0) & self._electric[bus]
        lowest = np.where(is_electric, self._zone_of_bus[bus], len(self.zones)).min(axis=0)
        highest = np.where(is_electric, self._zone_of_bus[bus], WHOLE_SYSTEM).max(axis=0)
        zone = np.where(lowest == highest, highest, WHOLE_SYSTEM)

        gain = sum(gain * electric for gain, electric in zip(gains, is_electric, strict=True))
        output = np.maximum(gain * table["p_max_pu"], gain * table["p_min_pu"]).clip(min=0)
        is_cable = is_electric[0] & is_electric[1:].any(axis=0)
        supplies = anywhere(output) & ~is_cable
        carried = np.maximum(table["p_max_pu"], -table["p_min_pu"]).clip(min=0)
        return zone, np.where(supplies, output, carried), supplies
