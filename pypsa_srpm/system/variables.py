"""The decision variables of a state, which the linopy model and the kernel both read."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Ints, Profile, anywhere, compact, constant


class Kind(IntEnum):
    """What a variable does. An asset owns those before SHED, and a load the rest."""

    OUTPUT = 0
    FLOW = 1  # on a link
    SPILL = 2
    LEVEL = 3  # of a reservoir, at the end of the snapshot
    START = 4  # the level before the snapshot, where the snapshot before is not in the program
    SHORTFALL = 5  # slack on a minimum output or a fixed one
    IMBALANCE = 6  # slack on the energy that a reservoir is given, or has taken from it
    DEFICIT = 7  # slack on a minimum level: the reservoir holds its LEVEL less this
    SHED = 8
    EXCESS = 9  # shedding beyond shed_max
    CURTAIL = 10  # curtailment of a negative load


# The kinds that only a penalty allows, and the limit that each one breaks.
VIOLATED = {
    Kind.SHORTFALL: "p_min_pu",
    Kind.IMBALANCE: "energy level",
    Kind.DEFICIT: "energy level",
    Kind.EXCESS: "shed_max",
    Kind.CURTAIL: "p_set",
}
UNSERVED = (Kind.SHED, Kind.EXCESS)
# The kinds whose bounds shrink with an outage. A store that is out keeps its energy.
FAILING = (Kind.OUTPUT, Kind.FLOW, Kind.SHORTFALL)


@dataclass(frozen=True)
class Ports:
    """Each MW of the variable at position `of` injects `gain` MW at `bus`."""

    of: Ints
    bus: Ints
    gain: Profile


@dataclass(frozen=True)
class Variable:
    """A decision for each of `names`.

    An asset's lies between lower x capacity + floor and upper x capacity + ceiling (eq. 22). A
    load's is bounded by its demand, with `ceiling` as its shedding limit (eq. 23). Each MW costs
    `cost`, and adds `level_gain` MWh to the owner's reservoir.
    """

    component: str
    attribute: str
    kind: Kind
    names: pd.Index
    owner: Ints  # the position of each name among the assets, or among the loads
    ports: Ports
    lower: Profile
    upper: Profile
    floor: Profile
    ceiling: Profile
    cost: Profile
    level_gain: Profile
    direction: int = 1  # -1 if it counts against the owner's output

    @property
    def name(self) -> str:
        """The name in the linopy model."""
        return f"{self.component}-{self.attribute}"

    def only(self, keep: Bools) -> "Variable":
        """The variable for some of the names."""
        kept = keep[self.ports.of]
        position = np.cumsum(keep) - 1
        ports = Ports(
            position[self.ports.of[kept]], self.ports.bus[kept], self.ports.gain[..., kept]
        )
        profiles: dict[str, Any] = {
            name: compact(getattr(self, name)[..., keep]) for name in _PROFILES
        }
        return replace(
            self, names=self.names[keep], owner=self.owner[keep], ports=ports, **profiles
        )


_PROFILES = ("lower", "upper", "floor", "ceiling", "cost", "level_gain")


def new_variable(
    name: str, kind: Kind, names: pd.Index, owner: Ints, ports: Ports | None, **given: Profile
) -> Variable:
    """Make a variable whose bounds, cost and level gain are zero unless given."""
    component, attribute = name.split("-")
    zero = constant(np.zeros(len(names)))
    none = np.zeros(0, np.int64)
    profiles = {key: compact(zero + given[key]) if key in given else zero for key in _PROFILES}
    ports = ports or Ports(none, none, constant([]))
    return Variable(component, attribute, kind, names, owner, ports, direction=1, **profiles)


def at_bus(bus: Ints, gain: Profile | float) -> Ports:
    """One port for each name."""
    return Ports(np.arange(len(bus)), bus, constant(np.ones(len(bus))) * gain)


def shortfalls(variable: Variable) -> list[Variable]:
    """The slack variables that offset a variable where its bounds keep it above or below zero."""
    slacks = []
    above = variable.only(anywhere(variable.lower > 0) | anywhere(variable.floor > 0))
    below = variable.only(anywhere(variable.upper < 0) | anywhere(variable.ceiling < 0))
    for attribute, sign, held, per_unit, fixed in (
        ("shortfall", 1, above, above.lower, above.floor),
        ("surplus", -1, below, below.upper, below.ceiling),
    ):
        slack = new_variable(
            f"{held.component}-{held.attribute}_{attribute}",
            Kind.SHORTFALL,
            held.names,
            held.owner,
            replace(held.ports, gain=-sign * held.ports.gain),
            upper=(sign * per_unit).clip(min=0),
            ceiling=(sign * fixed).clip(min=0),
            level_gain=-sign * held.level_gain,
        )
        slacks.append(replace(slack, direction=-sign * held.direction))
    return slacks
