"""Two ways to state the DC power flow (eq. 1). Both give the same dispatch and prices."""

from typing import NamedTuple

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.parameters import Parameters
from pypsa_srpm.lp.expressions import labelled, labels_of, members, weighted_sum


class Flows(NamedTuple):
    """Each flow is the sum of coefficient x variable over the last axis, plus a constant."""

    coefficients: Floats
    labels: Ints
    constant: Floats  # from phase shift


class PtdfFlows:
    """Flows as in the paper. Each is a dense row, so this suits small grids or few limits."""

    def __init__(self, model: linopy.Model, parameters: Parameters) -> None:
        self._grid = parameters.grid
        self._injection = labels_of(model, "Bus-injection")

    def flows(self, state: Ints, flowgate: Ints) -> Flows:
        """Eq. 1, for pairs of a state and a flowgate: Ψ (p + u - L) + the flow from phase shift."""
        return Flows(
            self._grid.ptdf(state, flowgate),
            self._injection[state],
            self._grid.shift_flows[state, flowgate],
        )


class AngleFlows:
    """Flows from voltage angles, which it adds to the model. Sparse, so it suits large grids."""

    def __init__(self, model: linopy.Model, parameters: Parameters) -> None:
        states, grid = parameters.states, parameters.system.grid
        self._grid = parameters.grid
        self._ends = np.column_stack([grid.bus0, grid.bus1])
        susceptance = states.of(grid.susceptance[:, None]) * self._grid.in_service
        self._from_shift = -susceptance * states.of(grid.shift)
        # Angles are scaled so that a typical branch carries one MW per unit.
        self._per_angle = susceptance / np.median(np.abs(grid.susceptance))

        # The first bus of each island is its slack bus.
        coords = parameters.coords(parameters.system.buses)
        island = self._grid.islands()
        bound = np.full(island.shape, np.inf)
        bound.flat[np.unique(island, return_index=True)[1]] = 0
        model.add_variables(labelled(-bound, coords), labelled(bound, coords), name="Bus-angle")
        self._angle = labels_of(model, "Bus-angle")

        # Kirchhoff's current law: a bus's injection leaves through the ends of its branches.
        ends = members(self._ends.ravel(), grid.size)
        sign = np.where(ends < 0, 0, 1 - 2 * (ends % 2))
        leaving = self._sum_of_branches(np.arange(len(states))[:, None, None], ends // 2, sign)
        coefficients = np.dstack([leaving.coefficients, -np.ones(island.shape)])
        labels = np.dstack([leaving.labels, labels_of(model, "Bus-injection")])
        lhs = weighted_sum(model, coefficients, labels, coords)
        model.add_constraints(lhs, "=", labelled(-leaving.constant, coords), name="Bus-power_flow")

    def flows(self, state: Ints, flowgate: Ints) -> Flows:
        """The flows of pairs of a state and a flowgate."""
        return self._sum_of_branches(state[:, None], *self._grid.branch_terms(state, flowgate))

    def _sum_of_branches(self, state: Ints, branch: Ints, weight: Floats) -> Flows:
        """Sum weight x susceptance x (angle difference - phase shift) over the last axis."""
        per_angle = weight * self._per_angle[state, branch]
        angles = [self._angle[state, self._ends[branch, end]] for end in (0, 1)]
        return Flows(
            np.concatenate([per_angle, -per_angle], axis=-1),
            np.concatenate(angles, axis=-1),
            (weight * self._from_shift[state, branch]).sum(axis=-1),
        )
