"""The dispatch and prices of some states, whichever method found them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, as_slice
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import UNSERVED, Kind

_ROUNDING = 1e-8  # MW. The tie rules leave up to so much on a load that sheds nothing


@dataclass(frozen=True)
class Binding:
    """The flowgates at a limit: one entry for each pair of a state and such a flowgate."""

    state: Ints  # the row of the Outcome
    flowgate: Ints
    price: Floats  # μ of eq. 21, positive at the upper limit and negative at the lower
    rent: Floats  # eq. 59, per hour


class Effort(NamedTuple):
    """Counts of the samples that were hard to dispatch. A selection of states keeps them."""

    slow_samples: int = 0  # storage tied all their snapshots into one program
    unbroken_ties: int = 0  # a tie was left as the solver found it


@dataclass(frozen=True)
class Outcome:
    """The reliability dispatch (eq. 37) of some states, one row each. Money is per hour."""

    states: States
    tied: Bools  # other optimal prices would pay an offer differently
    cost: Floats  # of unserved energy and penalties
    violation: Floats  # MW by which soft limits are broken
    earnings: Floats  # states x priced assets, per MW of capacity: the integrand of eq. 41
    lsrp: Floats  # states x buses
    x: Floats  # states x the system's columns: the dispatch
    binding: Binding
    effort: Effort = field(default_factory=Effort)

    def __len__(self) -> int:
        """The number of states."""
        return len(self.states)

    def __getitem__(self, which: Bools | Ints) -> "Outcome":
        """A selection of the states."""
        rows = np.arange(len(self))[which]
        if len(rows) == len(self) and (np.diff(rows) > 0).all():
            return self
        moved_to = np.full(len(self), -1)
        moved_to[rows] = np.arange(len(rows))
        old = self.binding
        kept = moved_to[old.state] >= 0
        binding = Binding(
            moved_to[old.state[kept]], old.flowgate[kept], old.price[kept], old.rent[kept]
        )
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return replace(self, states=self.states[rows], binding=binding, **arrays)

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return self.earnings.size + self.lsrp.size + self.x.size + 6 * len(self)

    def expected_cost(self, sampling: Sampling) -> float:
        """The expected value of unserved energy (eq. 18), with any penalties."""
        return float(sampling.weight(self.states) @ self.cost)

    def of_loads(self, system: System, *kinds: Kind) -> Floats:
        """States x loads: the sum of each load's variables of some kinds."""
        total = np.zeros((len(self), len(system.loads.names)))
        for variable, columns in system.columns():
            if variable.kind in kinds:
                total[:, as_slice(variable.owner)] += self.x[:, columns]
        total[total < _ROUNDING] = 0
        return total

    def unserved(self, system: System) -> Floats:
        """The MW of electricity that each state sheds."""
        return self.of_loads(system, *UNSERVED) @ system.loads.electric

    def unserved_by_zone(self, system: System) -> Floats:
        """States x zones: the MW of electricity that are shed."""
        return np.asarray(self.of_loads(system, *UNSERVED) @ system.electric_loads_by_zone)

    def reached(self, sampling: Sampling, standards: Standards) -> Floats:
        """By standard: the EUE or the LOLE that it limits."""
        shed = self.of_loads(sampling.system, *UNSERVED)
        return standards.reached(self.states.snapshot, sampling.probability(self.states), shed)

    def block_totals(self, sampling: Sampling, values: Floats) -> Floats:
        """By state: the sum of some values over the states of its block."""
        block = np.unique(sampling.block_numbers(self.states), return_inverse=True)[1]
        return np.asarray(np.bincount(block, values)[block], float)

    def in_order(self, sampling: Sampling) -> "Outcome":
        """The same states, sorted by scenario, sample and snapshot."""
        return self[np.argsort(sampling.numbers(self.states), kind="stable")]


@dataclass(frozen=True)
class Cleared:
    """The chosen capacities and the priced states. `gap` is relative to a proven lower bound."""

    chosen: Floats
    outcome: Outcome
    objective: float
    gap: float
    adders: Floats | float = 0.0  # by cap on EUE: its dual
    at_voll: bool = True  # whether a MWh that is shed is priced at its VOLL
    operating_cost: float | None = None
    energy_margins: Floats | None = None  # periods x assets
    factors: Floats | float = 1.0  # by standard on LOLE: what it multiplies VOLL by
    all_factors: Floats | float = 1.0  # the same, with those of other standards that apply there
    stopped_early: bool = False  # whether the search among integers ended at a limit


_ARRAYS = [f.name for f in fields(Outcome) if f.name not in ("states", "binding", "effort")]


def concatenate(parts: Sequence[Outcome]) -> Outcome:
    """Join the states of all parts, one part after another."""

    def joined(holders: Sequence[Any], name: str) -> Any:
        return np.concatenate([getattr(holder, name) for holder in holders])

    offsets = np.cumsum([0, *map(len, parts)])
    bindings = [part.binding for part in parts]
    states = [part.states for part in parts]
    return Outcome(
        states=States(*(joined(states, f.name) for f in fields(States))),
        binding=Binding(
            np.concatenate([b.state + o for b, o in zip(bindings, offsets, strict=False)]),
            *(joined(bindings, name) for name in ("flowgate", "price", "rent")),
        ),
        effort=Effort(*map(sum, zip(*(part.effort for part in parts), strict=True))),
        **{name: joined(parts, name) for name in _ARRAYS},
    )
