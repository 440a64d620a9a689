"""Two ways to state flows in linopy, which give the same dispatch and prices."""

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.sensitivities import Sensitivities
from pypsa_srpm.lp.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.outages.sampling import States
from pypsa_srpm.system.system import System

# Each flow's coefficients, their variables, and its constant part.
Flows = tuple[Floats, Ints, Floats]


class ByPtdf:
    """Eq. 20 and 21 as written. A limit is a dense row, so this suits small grids or few limits."""

    def __init__(self, model: linopy.Model, grid: Sensitivities) -> None:
        self._grid, self._injection = grid, model.variables["Bus-injection"].labels.to_numpy()
        island = grid.islands().ravel()
        islands = pd.RangeIndex(island.max() + 1, name="island")
        labels = pick(self._injection.ravel(), members(island, len(islands)))
        total = weighted_sum(model, np.ones(1), labels, [islands])
        model.add_constraints(total, "=", 0, name="SubNetwork-balance")

    def flows(self, state: Ints, flowgate: Ints) -> Flows:
        """PTDF x injections, plus the flow from phase shift."""
        return (
            self._grid.ptdf(state, flowgate),
            self._injection[state],
            self._grid.shifted[state, flowgate],
        )


class ByAngles:
    """Flows from voltage angles. Every row is sparse, so this suits large grids."""

    def __init__(
        self, model: linopy.Model, grid: Sensitivities, system: System, states: States
    ) -> None:
        self._grid, self._ends = grid, np.column_stack([system.grid.bus0, system.grid.bus1])
        injection = model.variables["Bus-injection"]
        coords = [injection.indexes["state"], injection.indexes["name"]]
        reach = np.full(injection.shape, np.inf)
        reach.flat[np.unique(grid.islands(), return_index=True)[1]] = 0
        angle = model.add_variables(
            labelled(-reach, coords), labelled(reach, coords), name="Bus-angle"
        )
        self._angle = angle.labels.to_numpy()

        susceptance = states.of(system.grid.susceptance[:, None]) * grid.in_service
        self._forced = -susceptance * states.of(system.grid.shift)
        # Angles are scaled so that a typical branch carries one MW per unit.
        self._per_angle = susceptance / np.median(np.abs(system.grid.susceptance))

        # A bus's injection leaves through the ends of its branches.
        ends = members(self._ends.ravel(), len(system.buses))
        sign = np.where(ends < 0, 0, 1 - 2 * (ends % 2))
        factors, labels, forced = self._terms(
            np.arange(len(states))[:, None, None], ends // 2, sign
        )
        factors = np.concatenate([factors, -np.ones((*injection.shape, 1))], axis=-1)
        labels = np.concatenate([labels, injection.labels.to_numpy()[..., None]], axis=-1)
        leaving = weighted_sum(model, factors, labels, coords)
        model.add_constraints(leaving, "=", labelled(-forced, coords), name="Bus-power_flow")

    def flows(self, state: Ints, flowgate: Ints) -> Flows:
        """The weighted sum of susceptance x (angle difference - phase shift)."""
        return self._terms(state[:, None], *self._grid.branch_terms(state, flowgate))

    def _terms(self, state: Ints, branch: Ints, weight: Floats) -> Flows:
        factor = weight * self._per_angle[state, branch]
        labels = [self._angle[state, self._ends[branch, end]] for end in (0, 1)]
        forced = (weight * self._forced[state, branch]).sum(axis=-1)
        return np.concatenate([factor, -factor], axis=-1), np.concatenate(labels, axis=-1), forced
