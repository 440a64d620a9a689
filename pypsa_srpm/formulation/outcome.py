"""The dispatch and prices of some states, whichever method found them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import UNSERVED, Kind


@dataclass(frozen=True)
class Binding:
    """Flowgates at a limit. A price is positive at the upper limit; rent is per hour."""

    state: Ints
    flowgate: Ints
    price: Floats
    rent: Floats


class Effort(NamedTuple):
    """Counts of the samples that were hard to dispatch. A selection of states keeps them."""

    slow: int = 0  # storage tied all their snapshots into one program
    unshared: int = 0  # a tie was left as the solver found it


@dataclass(frozen=True)
class Outcome:
    """One row for each state. Money is per hour of that state."""

    states: States
    tied: Bools  # other optimal prices would pay an offer differently
    cost: Floats
    violation: Floats  # MW
    earnings: Floats  # states x valued assets, per MW of capacity
    lsrp: Floats
    x: Floats  # states x columns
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
        """Of unserved energy and penalties."""
        return float(sampling.weight(self.states) @ self.cost)

    def of_loads(self, system: System, *kinds: Kind) -> Floats:
        """States x loads: the sum of each load's variables of some kinds."""
        total = np.zeros((len(self), len(system.loads.names)))
        for variable, columns in system.columns():
            if variable.kind in kinds:
                total[:, variable.owner] += self.x[:, columns]
        return total

    def unserved(self, system: System) -> Floats:
        """The MW of electricity that each state sheds."""
        return self.of_loads(system, *UNSERVED) @ system.loads.electric

    def in_order(self, sampling: Sampling) -> "Outcome":
        """Sorted by scenario, sample and snapshot."""
        return self[np.argsort(sampling.numbers(self.states), kind="stable")]


@dataclass(frozen=True)
class Cleared:
    """The chosen capacities and the priced states. `gap` is relative to a proven lower bound."""

    chosen: Floats
    outcome: Outcome
    objective: float
    gap: float
    adder: float = 0.0  # the dual of a cap on EUE
    at_voll: bool = True  # whether a MWh that is shed is priced at its VOLL
    operating_cost: float | None = None
    energy_margins: Floats | None = None  # periods x assets


_ARRAYS = [f.name for f in fields(Outcome) if f.name not in ("states", "binding", "effort")]


def concatenate(parts: Sequence[Outcome]) -> Outcome:
    """The states of all parts, one part after another."""

    def joined(holders: Sequence[Any], name: str) -> Any:
        return np.concatenate([getattr(holder, name) for holder in holders])

    offsets = np.cumsum([0, *map(len, parts)])
    bindings, states = [p.binding for p in parts], [p.states for p in parts]
    return Outcome(
        states=States(*(joined(states, f.name) for f in fields(States))),
        binding=Binding(
            np.concatenate([b.state + o for b, o in zip(bindings, offsets, strict=False)]),
            *(joined(bindings, name) for name in ("flowgate", "price", "rent")),
        ),
        effort=Effort(*map(sum, zip(*(part.effort for part in parts), strict=True))),
        **{name: joined(parts, name) for name in _ARRAYS},
    )
