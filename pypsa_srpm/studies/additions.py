"""Ways to change a system by some MW: capacity that never fails, or constant load."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, compact, constant, side_by_side
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind, at_bus, new_variable


def peak_shares(system: System, counted: Bools, periods: slice = slice(None)) -> Floats:
    """By load: its share of the peaks of the `counted` ones. All zero if those have no demand."""
    peak: Floats = system.loads.peak[periods].max(axis=0).clip(min=0) * counted
    return peak / (peak.sum() or 1)


@dataclass(frozen=True)
class FirmCapacity:
    """Generators that never fail, in the investment periods `periods`.

    Negative MW are a constant load, shared among the loads by `load_shares`.
    """

    is_supply: ClassVar[bool] = True  # positive MW only add to what can be dispatched

    system: System
    generators: Ints  # by bus: the asset that stands ready there at 0 MW, or -1
    shares: Floats  # by bus
    load_shares: Floats
    periods: slice

    def at(self, mw: float) -> System:
        """The system with so many MW added."""
        if mw < 0:
            return _with_constant_loads(self.system, -mw * self.load_shares, self._within)
        system = self._in_periods
        capacity = system.assets.capacity.copy()
        capacity[:, self.generators[self.shares > 0]] = mw * self.shares[self.shares > 0]
        return replace(system, assets=replace(system.assets, capacity=capacity))

    @cached_property
    def _within(self) -> Profile:
        """1 in the snapshots of the periods, and else 0."""
        return compact(self.system.horizon.in_periods(self.periods)[None, :, None].astype(float))

    @cached_property
    def _in_periods(self) -> System:
        """The system in which the generators run only in the periods."""
        variables = tuple(
            replace(v, upper=v.upper * np.where(np.isin(v.owner, self.generators), self._within, 1))
            if v.kind == Kind.OUTPUT
            else v
            for v in self.system.variables
        )
        return replace(self.system, variables=variables)


@dataclass(frozen=True)
class LessLoad:
    """The same MW less demand in every snapshot, shared among the loads by their peaks."""

    is_supply: ClassVar[bool] = False

    system: System

    @property
    def shares(self) -> Floats:
        """By bus."""
        loads = self.system.loads
        shares = peak_shares(self.system, loads.electric)
        return np.bincount(loads.bus, shares, len(self.system.buses)).astype(float)

    def at(self, mw: float) -> System:
        """The system with so many MW taken off its loads, or with negative MW added to them."""
        system = self.system
        loads = system.loads
        less = mw * peak_shares(system, loads.electric) * system.horizon.counted[None, :, None]
        demand = np.maximum(loads.demand - less, loads.demand.clip(max=0))
        return replace(system, loads=replace(loads, demand=demand))


Addition = FirmCapacity | LessLoad


def _with_constant_loads(system: System, mw: Floats, within: Profile) -> System:
    """Put a load of so many `mw` beside each load, with its VOLL, in the snapshots `within`.

    As loads of their own they are as certain as firm capacity, whatever the others' `demand_std`,
    and no `shed_max` applies to them.
    """
    loads = system.loads
    beside = np.flatnonzero(mw)
    names = pd.Index([f"surplus beside {name}" for name in loads.names[beside]])
    demand = compact(mw[beside] * within * system.horizon.counted[None, :, None])
    joined = replace(
        loads,
        names=loads.names.append(names).rename(loads.names.name),
        bus=np.r_[loads.bus, loads.bus[beside]],
        demand=side_by_side([loads.demand, demand]),
        voll=side_by_side([loads.voll, loads.voll[..., beside]]),
        peak=np.hstack([loads.peak, np.tile(mw[beside], (len(loads.peak), 1))]),
        electric=np.r_[loads.electric, loads.electric[beside]],
        std=np.pad(loads.std, ((0, 0), (0, len(beside)))),
        group=[*loads.group, *(loads.group[load] for load in beside)],
    )
    shed = next(v for v in system.variables if v.kind == Kind.SHED)
    more_shed = new_variable(
        shed.name,
        Kind.SHED,
        joined.names,
        np.arange(len(joined.names)),
        at_bus(joined.bus, 1),
        ceiling=side_by_side([shed.ceiling, constant(np.full(len(beside), np.inf))]),
        cost=joined.voll,
    )
    variables = tuple(more_shed if v is shed else v for v in system.variables)
    return replace(system, loads=joined, variables=variables)
