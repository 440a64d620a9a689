"""The power system as frozen arrays: all that the engine knows about a network."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, side_by_side
from pypsa_srpm.system.grid import Grid

# MW. Stands in for an infinite capacity, so that a per-unit bound of zero still gives zero.
UNLIMITED = 1e8
# MW. A state that sheds less than this sheds nothing.
NEGLIGIBLE = 1e-6


class Kind(IntEnum):
    """What a variable does. Up to SHORTFALL an asset owns it, from SHED on a load does."""

    OUTPUT = 0
    SHORTFALL = 1  # output below the minimum
    SHED = 2
    EXCESS = 3  # shedding beyond shed_max
    CURTAIL = 4  # injection of a negative load that is turned away


# The kinds that only a penalty allows, and the input that each one breaks.
VIOLATED = {Kind.SHORTFALL: "p_min_pu", Kind.EXCESS: "shed_max", Kind.CURTAIL: "p_set"}


@dataclass(frozen=True)
class Variable:
    """A decision taken in every state, one for each of `names`.

    An asset's bounds are per unit of its available capacity. A load's `upper` is its
    shedding limit in MW, and its demand sets the bounds. Each MW injects `gain` at `bus`.
    """

    component: str
    attribute: str
    kind: Kind
    names: pd.Index
    owner: Ints
    lower: Profile
    upper: Profile
    cost: Profile
    bus: Ints
    gain: Profile

    @property
    def name(self) -> str:
        """The name in the linopy model."""
        return f"{self.component}-{self.attribute}"


@dataclass(frozen=True)
class Loads:
    """Demand in MW, with the peak that LCP is quoted on."""

    names: pd.Index
    bus: Ints
    demand: Profile
    voll: Profile
    peak: Floats


@dataclass(frozen=True)
class Assets:
    """Whatever has a capacity: the resources, then the grid's branches."""

    names: pd.MultiIndex
    bus: Ints
    capacity: Floats  # scenarios x assets


@dataclass(frozen=True)
class Offers:
    """The assets whose capacity the auction chooses."""

    asset: Ints
    price: Floats
    minimum: Floats
    maximum: Floats


@dataclass(frozen=True)
class Flowgates:
    """Limits on weighted sums of branch flows, per unit of the capacity of `asset`."""

    names: pd.MultiIndex
    weights: sparse.csr_array
    asset: Ints
    lower: Profile
    upper: Profile


@dataclass(frozen=True)
class Outages:
    """The assets that can be out. A known outage is a rate of 1."""

    asset: Ints
    rate: Profile
    mttr: Profile
    units: Profile

    @property
    def random(self) -> bool:
        """Whether anything is left to chance."""
        return bool(((self.rate > 0) & (self.rate < 1)).any())


@dataclass(frozen=True)
class System:
    """A checked network. `hours` weights each snapshot, and `elapsed` is how long it lasts."""

    scenarios: pd.Index
    probability: Floats
    snapshots: pd.Index
    hours: Floats
    elapsed: Floats
    buses: pd.Index
    loads: Loads
    assets: Assets
    offers: Offers
    variables: tuple[Variable, ...]
    grid: Grid
    flowgates: Flowgates
    outages: Outages

    @property
    def first_branch(self) -> int:
        """Where the branches start among the assets."""
        return len(self.assets.names) - len(self.grid.bus0)

    @cached_property
    def resources(self) -> Ints:
        """The assets that are paid an RCP: all but the branches that are not on offer."""
        return np.union1d(np.arange(self.first_branch), self.offers.asset)

    @cached_property
    def price_scale(self) -> float:
        """The highest VOLL, against which price tolerances are set."""
        return float(self.loads.voll.max())

    @cached_property
    def kind(self) -> Ints:
        """The kind of each column: a state's variables, one after another."""
        return np.concatenate([np.full(len(v.names), v.kind, np.int64) for v in self.variables])

    @cached_property
    def owner(self) -> Ints:
        """The asset or load of each column."""
        return np.concatenate([v.owner for v in self.variables])

    @cached_property
    def violation(self) -> Bools:
        """The columns that break a limit, and so bear the penalty."""
        return np.isin(self.kind, list(VIOLATED))

    @cached_property
    def cost(self) -> Profile:
        """The cost of each column, before any penalty."""
        return side_by_side([v.cost for v in self.variables])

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
        return capacity
