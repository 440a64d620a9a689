"""The given quantities of equations 19 to 23, for some states."""

from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.sensitivities import Sensitivities
from pypsa_srpm.formulation.skipped_snapshots import find_predecessors
from pypsa_srpm.lp.expressions import labels_of
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.variables import FAILING, VIOLATED, Kind, Variable


class Bounds(NamedTuple):
    """States x names: lower x capacity + floor <= variable <= upper x capacity + ceiling."""

    lower: Floats
    upper: Floats
    floor: Floats
    ceiling: Floats


class Parameters:
    """The data of some sorted states. `capacity` is `Capacities.fixed`.

    Attributes:
        weight: By state: probability x hours.
        demand: States x loads, in MW.
        availability: States x assets: the share of each that is in service.
        capacity: States x assets, with zero where the capacity is a variable.
        grid: The islands and PTDFs.
        levels: By storage component: the variable for its state of charge.
        predecessors: By storage component: what its state of charge follows on.
        variables: Those of the system's variables that these states need.
    """

    def __init__(
        self, sampling: Sampling, states: States, capacity: Floats, penalty: float | None
    ) -> None:
        self.sampling = sampling
        self.system = system = sampling.system
        self.states = states
        self.penalty = penalty
        self.index = pd.Index(sampling.numbers(states), name="state")
        self.weight = sampling.weight(states)
        self.demand = sampling.demand(states)
        self.availability = sampling.availability(states)
        self.capacity = capacity[states.scenario.clip(max=len(capacity) - 1)]
        self.grid = Sensitivities(system, states, self.availability)
        self.levels = {v.component: v for v in system.variables if v.kind == Kind.LEVEL}
        self.predecessors = {
            component: find_predecessors(sampling, states, self.reservoirs(level))
            for component, level in self.levels.items()
        }
        self.variables = [v for v in system.variables if self._is_needed(v)]

    def cost(self, variable: Variable) -> Floats:
        """V of eq. 19, with any penalty: states x names, per MWh."""
        penalty = self.penalty if variable.kind in VIOLATED else None
        return self.states.of(variable.cost) + (penalty or 0.0)

    def flow_bounds(self) -> tuple[Floats, Floats]:
        """F_min and F_max of eq. 21, per unit of capacity: states x flowgates."""
        flowgates = self.system.flowgates
        lower = self.states.of(flowgates.lower)[:, flowgates.limit]
        upper = self.states.of(flowgates.upper)[:, flowgates.limit]
        return lower, upper

    def bounds(self, variable: Variable) -> Bounds:
        """S_min and S_max of eq. 22, and the parts of the bounds that do not grow with X."""
        if variable.kind == Kind.START:
            return self._start_bounds(variable.component)
        share = self.availability[:, variable.owner] if variable.kind in FAILING else 1.0
        profiles = variable.lower, variable.upper, variable.floor, variable.ceiling
        return Bounds(*(self.states.of(profile) * share for profile in profiles))

    def shedding_limit(self, variable: Variable) -> Floats:
        """l of eq. 23, or the upper bound of another of a load's variables: states x names."""
        demand = self.demand[:, variable.owner]
        shed_max = self.states.of(variable.ceiling)
        if variable.kind == Kind.SHED:
            return demand.clip(min=0).clip(max=shed_max)  # eq. 11
        if variable.kind == Kind.EXCESS:
            return (demand - shed_max).clip(min=0)
        return (-demand).clip(min=0)

    def coords(self, names: pd.Index) -> list[pd.Index]:
        """The axes state x name."""
        return [self.index, names.rename("name")]

    def reservoirs(self, level: Variable) -> Ints:
        """The positions of a storage component's members among the system's reservoirs."""
        return np.searchsorted(self.system.reservoirs.asset, level.owner)

    def column_labels(self, model: linopy.Model) -> Ints:
        """States x the system's columns: their labels in a model, or -1 if they are not needed."""
        return np.hstack(
            [
                labels_of(model, variable.name)
                if self._is_needed(variable)
                else np.full((len(self.states), len(variable.names)), -1)
                for variable in self.system.variables
            ]
        )

    def _is_needed(self, variable: Variable) -> bool:
        if variable.kind == Kind.START:
            return bool(self.predecessors[variable.component].is_skipped.any())
        return bool(self.penalty) or variable.kind not in VIOLATED

    def _start_bounds(self, component: str) -> Bounds:
        """The bounds of the level in the snapshot before, where that is skipped; elsewhere zero."""
        level = self.levels[component]
        before = self.predecessors[component]

        def in_snapshot_before(profile: Floats) -> Floats:
            scenario = self.states.scenario[:, None].clip(max=len(profile) - 1)
            snapshot = before.snapshot.clip(0, profile.shape[1] - 1)
            values: Floats = profile[scenario, snapshot, np.arange(len(level.names))]
            return values * before.is_skipped

        profiles = level.lower, level.upper, level.floor, level.ceiling
        return Bounds(*map(in_snapshot_before, profiles))
