"""The power system as frozen arrays: all that the engine knows about a network."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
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
    compact,
    constant,
    side_by_side,
)
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.horizon import Horizon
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
    voll: Profile
    peak: Floats  # periods x loads: what LCP is quoted on
    electric: Bools
    std: Floats  # scenarios x loads
    group: list[str]


@dataclass(frozen=True)
class Assets:
    """Whatever has a capacity: generators, storage, links, branches, and named flowgates at 1."""

    names: pd.MultiIndex
    bus: Ints
    capacity: Floats  # scenarios x assets
    present: Bools  # periods x assets
    first_link: int
    first_branch: int


@dataclass(frozen=True)
class Offers:
    """The assets whose capacity the auction chooses."""

    asset: Ints
    price: Floats  # in the objective: over all periods, at their weights
    period_price: Floats  # periods x offers
    minimum: Floats
    maximum: Floats


@dataclass(frozen=True)
class Reservoirs:
    """Level = decay x the level in the `previous` snapshot + supply + what variables draw."""

    asset: Ints
    decay: Profile
    supply: Profile  # MWh of inflow, and of the initial level where a chain of snapshots opens
    previous: Ints  # snapshots x reservoirs, or -1 where a chain opens

    def __len__(self) -> int:
        """The number of reservoirs."""
        return len(self.asset)


@dataclass(frozen=True)
class Flowgates:
    """Limits on weighted sums of flows, as they are or after the loss of the branch `outage`.

    Each one's limits are its column `limit` of `lower` and `upper`, times the capacity of `asset`.
    """

    weights: sparse.csr_array  # flowgates x branches
    on_links: sparse.csr_array  # flowgates x links
    outage: Ints  # or -1
    asset: Ints
    limit: Ints
    lower: Profile
    upper: Profile

    def __len__(self) -> int:
        """The number of flowgates."""
        return len(self.asset)


@dataclass(frozen=True)
class Outages:
    """The assets that can be out. A known outage is a rate of 1."""

    asset: Ints
    rate: Profile
    mttr: Profile
    units: Profile
    # NaN where the count of units does not follow the capacity.
    unit_size: Profile = field(default_factory=lambda: constant([np.nan]))


@dataclass(frozen=True)
class Geography:
    """`x` and `y` by bus, and `bus0` and `bus1` by (component, name)."""

    buses: pd.DataFrame
    branches: pd.DataFrame


def count_units(capacity: Profile, unit_size: Profile, otherwise: Profile) -> Profile:
    """How many units make up a capacity, up to MAX_UNITS; `otherwise` where the size is NaN."""
    counts = np.round(np.where(np.isinf(capacity), 0, capacity) / unit_size).clip(1, MAX_UNITS)
    return compact(np.where(np.isnan(unit_size), otherwise, counts))


@dataclass(frozen=True)
class System:
    """A checked network. Its variables, one after another, are the *columns* of a state."""

    scenarios: pd.Index
    probability: Floats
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
    at_p_nom: bool = False  # whether the caller chose to pass over optimised capacities
    cautions: tuple[str, ...] = ()  # what was assumed in reading it, and may matter much

    @cached_property
    def random(self) -> bool:
        """Whether anything is left to chance."""
        rate = self.outages.rate
        return bool(((rate > 0) & (rate < 1)).any() or self.loads.std.any())

    @cached_property
    def branches(self) -> slice:
        """The lines and transformers among the assets."""
        return slice(self.assets.first_branch, self.assets.first_branch + len(self.grid.bus0))

    @cached_property
    def priced_assets(self) -> Ints:
        """The assets whose earnings are recorded: all but the branches that are not on offer."""
        return np.union1d(np.arange(self.assets.first_branch), self.offers.asset)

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
        """The columns that break a limit, and so bear the penalty."""
        return np.isin(self.kind, list(VIOLATED))

    @cached_property
    def cost(self) -> Profile:
        """The cost of each column, before any penalty."""
        return side_by_side([v.cost for v in self.variables])

    @cached_property
    def has_fixed_energy(self) -> Bools:
        """The assets with energy or output that does not grow with their capacity."""
        endowed = np.zeros(len(self.assets.names), bool)
        endowed[self.reservoirs.asset] = anywhere(self.reservoirs.supply)
        for v in self.variables:
            if v.kind < Kind.SHORTFALL:
                endowed[v.owner] |= anywhere((v.floor == v.ceiling) & (v.floor != 0))
        return endowed

    def columns(self) -> Iterator[tuple[Variable, slice]]:
        """Each variable with its columns."""
        start = 0
        for variable in self.variables:
            yield variable, slice(start, start := start + len(variable.names))

    def capacity(self, chosen: Floats | None = None) -> Floats:
        """Finite capacities, scenarios x assets, with the offers at `chosen` if it is given."""
        capacity = np.where(np.isinf(self.assets.capacity), UNLIMITED, self.assets.capacity)
        if chosen is not None:
            capacity[:, self.offers.asset] = chosen
        # A solver's dust of storage would tie snapshots together, and hold next to nothing.
        storage = self.reservoirs.asset[~self.has_fixed_energy[self.reservoirs.asset]]
        capacity[:, storage] *= capacity[:, storage] > NEGLIGIBLE
        return capacity

    def with_units_at(self, chosen: Floats) -> "System":
        """The system with the offers' units counted at `chosen`; itself if no count changes."""
        outages = self.outages
        unit_size = np.where(np.isin(outages.asset, self.offers.asset), outages.unit_size, np.nan)
        capacity = self.capacity(chosen)[:, None, outages.asset]
        units = count_units(capacity, unit_size, outages.units)
        if (units == outages.units).all():
            return self
        return replace(self, outages=replace(outages, units=units))

    def flowgate_names(self, flowgates: Ints) -> list[tuple[str, str]]:
        """The (component, name) of some flowgates."""
        names, outage = self.assets.names, self.flowgates.outage[flowgates]
        lost = names[self.assets.first_branch + outage.clip(min=0)]
        return [
            own if branch < 0 else ("Contingency", f"{' '.join(own)} without {' '.join(other)}")
            for own, other, branch in zip(
                names[self.flowgates.asset[flowgates]], lost, outage, strict=True
            )
        ]
