"""What assets can do in some states, whatever the grid: eq. 22, and each reservoir's balance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.energy_balance import Gaps, find_gaps
from pypsa_srpm.lp.expressions import labelled, weighted_sum
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.variables import FAILING, Kind, Variable


class Operation:
    """Adds assets' variables in some sorted states to a model of capacities."""

    def __init__(
        self,
        capacities: Capacities,
        sampling: Sampling,
        states: States,
        variables: Sequence[Variable],
    ) -> None:
        self.capacities, self.model, self.states = capacities, capacities.model, states
        self.system = sampling.system
        self.index = pd.Index(sampling.numbers(states), name="state")
        self.availability = sampling.availability(states)
        self.capacity = capacities.fixed[states.scenario.clip(max=len(capacities.fixed) - 1)]
        self._levels = {v.component: v for v in variables if v.kind == Kind.LEVEL}
        self.gaps: dict[str, Gaps] = {
            component: find_gaps(sampling, states, self._reservoirs(level))
            for component, level in self._levels.items()
        }
        self.variables = [
            v for v in variables if v.kind != Kind.START or self.gaps[v.component].gap.any()
        ]
        # The constraints on energy, and the component that each is about.
        self.balances: dict[str, str] = {}
        self.gap_limits: dict[str, str] = {}
        for variable in self.variables:
            self._define_bounds(variable)
        for level in self._levels.values():
            self._define_energy_balance(level)

    def labels(self, name: str) -> Ints:
        """linopy's numbers for a variable."""
        return self.model.variables[name].labels.to_numpy()  # type: ignore[no-any-return]

    def level(self, component: str) -> Variable:
        """The variable for a component's energy."""
        return self._levels[component]

    def bounds(self, variable: Variable) -> list[Floats]:
        """Lower and upper bound per unit of capacity, then floor and ceiling: states x names."""
        if variable.kind == Kind.START:
            level, gaps = self._levels[variable.component], self.gaps[variable.component]
            scenario, own = self.states.scenario[:, None], np.arange(len(level.names))
            return [
                p[scenario.clip(max=len(p) - 1), gaps.previous.clip(0, p.shape[1] - 1), own]
                * gaps.gap
                for p in (level.lower, level.upper, level.floor, level.ceiling)
            ]
        share = self.availability[:, variable.owner] if variable.kind in FAILING else 1.0
        profiles = variable.lower, variable.upper, variable.floor, variable.ceiling
        return [self.states.of(profile) * share for profile in profiles]

    def _reservoirs(self, level: Variable) -> Ints:
        return np.searchsorted(self.system.reservoirs.asset, level.owner)

    def _coords(self, variable: Variable) -> list[pd.Index]:
        return [self.index, variable.names.rename("name")]

    def _define_bounds(self, variable: Variable) -> None:
        """Eq. 22: between the lower and the upper availability, times capacity."""
        lower, upper, floor, ceiling = self.bounds(variable)
        capacity, offer = self.capacity[:, variable.owner], self.capacities.label[variable.owner]
        offered, coords = offer >= 0, self._coords(variable)
        self.model.add_variables(
            labelled(np.where(offered & (lower != 0), -np.inf, lower * capacity + floor), coords),
            labelled(np.where(offered & (upper != 0), np.inf, upper * capacity + ceiling), coords),
            name=variable.name,
        )
        labels = np.stack(np.broadcast_arrays(self.labels(variable.name), offer), axis=-1)
        sides = ("lower", ">=", lower, floor), ("upper", "<=", upper, ceiling)
        for side, sign, per_unit, fixed in sides:
            if (applies := offered & (per_unit != 0)).any():
                factors = np.stack([np.ones_like(per_unit), -per_unit], axis=-1)
                self.model.add_constraints(
                    weighted_sum(self.model, factors, labels, coords),
                    sign,
                    labelled(fixed, coords),
                    name=f"{variable.component}-ext-{variable.attribute}-{side}",
                    mask=labelled(applies, coords),
                )

    def _define_energy_balance(self, level: Variable) -> None:
        """Level = decay x the level before + supply + what the component's variables draw."""
        component, coords, reservoirs = level.component, self._coords(level), self.system.reservoirs
        gaps, own, now = self.gaps[component], self._reservoirs(level), self.labels(level.name)
        origin = np.where(gaps.origin < 0, -1, np.take_along_axis(now, gaps.origin, axis=0))
        before = origin
        terms = [(np.ones(now.shape), now)]
        for variable in self.variables:
            if variable.component == component and variable.kind == Kind.START:
                self._define_gap_limit(level, self.labels(variable.name), origin)
                before = np.where(gaps.gap, self.labels(variable.name), origin)
            elif variable.component == component and variable.level_gain.any():
                at = pd.Index(variable.owner).get_indexer(level.owner)
                labels = np.where(at < 0, -1, self.labels(variable.name)[:, at])
                terms.append((-self.states.of(variable.level_gain)[:, at], labels))
        terms.append((-self.states.of(reservoirs.decay)[:, own], before))
        factors, labels = (np.stack(parts, axis=-1) for parts in zip(*terms, strict=True))
        name = f"{component}-energy_balance"
        supply = labelled(self.states.of(reservoirs.supply)[:, own], coords)
        self.model.add_constraints(
            weighted_sum(self.model, factors, labels, coords), "=", supply, name=name
        )
        self.balances[name] = component

    def _define_gap_limit(self, level: Variable, start: Ints, origin: Ints) -> None:
        gaps, coords = self.gaps[level.component], self._coords(level)
        factors = np.stack([np.ones(start.shape), -gaps.decay, -gaps.per_unit], axis=-1)
        offer = self.capacities.label[level.owner]
        labels = np.stack(np.broadcast_arrays(start, origin, offer), axis=-1)
        name = f"{level.component}-gap"
        self.model.add_constraints(
            weighted_sum(self.model, factors, labels, coords),
            "<=",
            labelled(gaps.fixed + gaps.per_unit * self.capacity[:, level.owner], coords),
            name=name,
            mask=labelled(gaps.gap, coords),
        )
        self.gap_limits[name] = level.component
