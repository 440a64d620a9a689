"""The power system as frozen arrays: all that the engine knows about a network."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import (
    Bools,
    Floats,
    Ints,
    Profile,
    anywhere,
    side_by_side,
)
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.outages import Outages, count_units
from pypsa_srpm.system.variables import VIOLATED, Kind, Ports, Variable

# MW. Stands in for an infinite capacity, so that a per-unit bound of zero still gives zero.
UNLIMITED = 1e8
# MW. A state that sheds less than this sheds nothing.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Loads:
    """Demand in MW. In each sample it is scaled by 1 + std x its group's standard normal draw."""

    names: pd.Index
    bus: Ints
    demand: Profile
    voll: Profile  # currency/MWh
    peak: Floats  # periods x loads: the D of eq. 53, on which LCP is quoted
    electric: Bools  # whether the adequacy metrics count it
    std: Floats  # scenarios x loads
    group: list[str]


@dataclass(frozen=True)
class Assets:
    """Whatever has a capacity, in this order: generators, storage, links, branches, flowgates.

    Only named flowgates are assets. Their capacity is 1, so their per-unit limits are in MW.
    """

    names: pd.MultiIndex
    bus: Ints
    carrier: pd.Index
    capacity: Floats  # scenarios x assets
    present: Bools  # periods x assets: within its lifetime
    first_link: int
    first_branch: int  # the first line or transformer


@dataclass(frozen=True)
class Offers:
    """The assets whose capacity the auction chooses, at a price (eq. 19) within limits (eq. 24)."""

    asset: Ints
    price: Floats  # in the objective: over all periods, at their weights
    period_price: Floats  # periods x offers
    minimum: Floats
    maximum: Floats
    module: Floats  # whose whole multiples can be accepted, as the limits are; or 0 for any size


@dataclass(frozen=True)
class CapacityLimit:
    """Limits on sums of the accepted capacities: `weights` @ capacities `sign` `bound`."""

    attribute: str  # that sets them
    name: str  # in the linopy model, as in PyPSA's
    rows: pd.Index
    weights: sparse.csr_array  # rows x offers
    sign: str
    bound: Floats


@dataclass(frozen=True)
class Reservoirs:
    """The energy balances of storage units, stores, and generators with an `e_sum_max`.

    Level = `decay` x the level in the `previous` snapshot + `supply` + the sum of each of the
    asset's variables times its `level_gain`.
    """

    asset: Ints
    decay: Profile  # the share of the level that standing losses leave
    supply: Profile  # MWh of inflow, and of the initial level in a first snapshot
    previous: Ints  # snapshots x reservoirs, or -1 where the initial level applies

    def __len__(self) -> int:
        """The number of reservoirs."""
        return len(self.asset)


@dataclass(frozen=True)
class Flowgates:
    """Limits on weighted sums of flows (eq. 21), also after the loss of the branch `outage`.

    A flowgate's limits are the column `limit` of `lower` and `upper`, times the capacity of
    `asset`.
    """

    weights: sparse.csr_array  # flowgates x branches
    on_links: sparse.csr_array  # flowgates x links
    outage: Ints  # the contingency's branch, or -1 in the base case
    asset: Ints
    limit: Ints
    lower: Profile
    upper: Profile

    def __len__(self) -> int:
        """The number of flowgates."""
        return len(self.asset)


@dataclass(frozen=True)
class Zones:
    """The zones, sorted by name. The buses that have none make up a zone named ""."""

    names: pd.Index
    of_bus: Ints
    asked_for: bool  # by the call, and not merely found in the network

    def members(self, bus: Ints) -> sparse.csr_array:
        """A row for each of some buses, with a 1 in the column of its zone."""
        return sparse.eye_array(len(self.names), format="csr")[self.of_bus[bus]]


@dataclass(frozen=True)
class Geography:
    """For maps: `x` and `y` by bus, and `bus0` and `bus1` by (component, name)."""

    buses: pd.DataFrame
    branches: pd.DataFrame


@dataclass(frozen=True)
class System:
    """A network that has been read and checked.

    Its `variables`, one after another, are the *columns* of each state's dispatch problem.
    """

    scenarios: pd.Index
    probability: Floats  # by scenario
    horizon: Horizon
    buses: pd.Index
    electric: Bools  # by bus
    loads: Loads
    assets: Assets
    offers: Offers
    variables: tuple[Variable, ...]
    reservoirs: Reservoirs
    grid: Grid
    flowgates: Flowgates
    outages: Outages
    geography: Geography
    zones: Zones
    local_sharing: bool = False  # whether each zone serves its own load first
    capacity_limits: tuple[CapacityLimit, ...] = ()
    at_p_nom: bool = False  # whether the caller asked for capacity="p_nom"
    cautions: tuple[str, ...] = ()  # assumptions made in reading that may change a result much

    @cached_property
    def random(self) -> bool:
        """Whether there is anything to sample: an outage or an uncertain load."""
        return bool(self.outages.random or self.loads.std.any())

    @cached_property
    def electric_loads_by_zone(self) -> sparse.csr_array:
        """Loads x zones: 1 where a load that the metrics count lies in a zone."""
        return sparse.csr_array(self.zones.members(self.loads.bus) * self.loads.electric[:, None])

    @cached_property
    def branches(self) -> slice:
        """The lines and transformers among the assets."""
        return slice(self.assets.first_branch, self.assets.first_branch + len(self.grid.bus0))

    @cached_property
    def priced_assets(self) -> Ints:
        """The assets that get a capacity price: all but flowgates and branches not on offer."""
        return np.union1d(np.arange(self.assets.first_branch), self.offers.asset)

    @cached_property
    def priced_offers(self) -> Ints:
        """The position of each offer among the `priced_assets`."""
        return np.searchsorted(self.priced_assets, self.offers.asset)

    @cached_property
    def price_scale(self) -> float:
        """The highest VOLL, against which price tolerances are set."""
        return float(self.loads.voll.max())

    @cached_property
    def kind(self) -> Ints:
        """The kind of each column."""
        return np.concatenate([np.full(len(v.names), v.kind, np.int64) for v in self.variables])

    @cached_property
    def owner(self) -> Ints:
        """The asset or load of each column."""
        return np.concatenate([v.owner for v in self.variables])

    @cached_property
    def reservoir(self) -> Ints:
        """The reservoir of each column, or -1."""
        of_asset = np.full(max(len(self.assets.names), len(self.loads.names)), -1)
        of_asset[self.reservoirs.asset] = np.arange(len(self.reservoirs))
        return np.where(self.kind < Kind.SHED, of_asset[self.owner], -1)

    @cached_property
    def ports(self) -> Ports:
        """The ports of all columns."""
        return Ports(
            np.concatenate([columns.start + v.ports.of for v, columns in self.columns()]),
            np.concatenate([v.ports.bus for v in self.variables]),
            side_by_side([v.ports.gain for v in self.variables]),
        )

    @cached_property
    def flowgates_on_columns(self) -> sparse.csr_array:
        """Flowgates x columns: the weights of the flows on links, which are taken at bus0."""
        first, last = self.assets.first_link, self.assets.first_branch
        flow = sparse.lil_array((last - first, len(self.kind)))
        for v, columns in self.columns():
            if v.component == "Link":
                flow[v.owner - first, np.arange(columns.start, columns.stop)] = v.direction
        return sparse.csr_array(self.flowgates.on_links @ flow)

    @cached_property
    def violation(self) -> Bools:
        """By column: whether it is the slack of a limit, and so costs the penalty."""
        return np.isin(self.kind, list(VIOLATED))

    @cached_property
    def cost(self) -> Profile:
        """The cost of each column, before any penalty."""
        return side_by_side([v.cost for v in self.variables])

    @cached_property
    def has_fixed_energy(self) -> Bools:
        """By asset: whether it has energy that does not grow with its capacity.

        That is an inflow, an initial or a set level, an `e_sum_max` or a fixed output.
        """
        fixed = np.zeros(len(self.assets.names), bool)
        fixed[self.reservoirs.asset] = anywhere(self.reservoirs.supply)
        for v in self.variables:
            if v.kind < Kind.SHORTFALL:
                fixed[v.owner] |= anywhere((v.floor == v.ceiling) & (v.floor != 0))
        return fixed

    def columns(self) -> Iterator[tuple[Variable, slice]]:
        """Yield each variable with its columns."""
        start = 0
        for variable in self.variables:
            end = start + len(variable.names)
            yield variable, slice(start, end)
            start = end

    def capacity(self, chosen: Floats | None = None) -> Floats:
        """Finite capacities, scenarios x assets, with the offers at `chosen` if it is given."""
        capacity = np.where(np.isinf(self.assets.capacity), UNLIMITED, self.assets.capacity)
        if chosen is not None:
            capacity[:, self.offers.asset] = chosen
        # Round a solver's residual storage to zero: it would couple snapshots to no effect.
        storage = self.reservoirs.asset[~self.has_fixed_energy[self.reservoirs.asset]]
        capacity[:, storage] *= capacity[:, storage] > NEGLIGIBLE
        return capacity

    def with_units_at(self, chosen: Floats) -> "System":
        """The system with the offers' units counted at `chosen`; itself if no count changes.

        An offer whose capacity is NaN keeps its count.
        """
        outages = self.outages
        counted = np.isin(outages.asset, self.offers.asset[~np.isnan(chosen)])
        unit_size = np.where(counted, outages.unit_size, np.nan)
        capacity = self.capacity(np.nan_to_num(chosen))[:, None, outages.asset]
        units = count_units(capacity, unit_size, outages.units)
        if (units == outages.units).all():
            return self
        return replace(self, outages=replace(outages, units=units))

    def flowgate_names(self, flowgates: Ints) -> list[tuple[str, str]]:
        """The (component, name) of some flowgates."""
        names = self.assets.names
        outage = self.flowgates.outage[flowgates]
        lost = names[self.assets.first_branch + outage.clip(min=0)]
        has_several = np.append((self.grid.circuits > 1).any(axis=0), False)[outage]
        part = np.where(has_several, "one circuit of ", "")
        return [
            own
            if branch < 0
            else ("Contingency", f"{' '.join(own)} without {one}{' '.join(other)}")
            for own, other, branch, one in zip(
                names[self.flowgates.asset[flowgates]], lost, outage, part, strict=True
            )
        ]
