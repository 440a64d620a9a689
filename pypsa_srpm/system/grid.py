"""The lossless DC grid: islands, PTDF and phase shift, for any set of branches in service."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, in_scenario
from pypsa_srpm.errors import InputError

# A branch is the only path between its ends if less than this share of a transfer avoids it.
BRIDGE = 1e-8


@dataclass(frozen=True)
class Grid:
    """Branches carry susceptance x (angle at bus0 - angle at bus1 - shift), in MW."""

    size: int  # buses
    bus0: Ints
    bus1: Ints
    susceptance: Floats  # scenarios x branches, MW per radian
    shift: Profile  # radians
    circuits: Floats  # scenarios x branches: at least 1. A contingency takes one of them

    @property
    def variants(self) -> int:
        """The number of scenarios, or 1 if they all have the same susceptances and circuits."""
        return max(len(self.susceptance), len(self.circuits))

    def find_islands(self, in_service: Bools | slice = slice(None)) -> tuple[int, Ints]:
        """The number of islands with some branches in service, and the island of each bus."""
        ends = self.bus0[in_service], self.bus1[in_service]
        adjacency = sparse.csr_array((np.ones(len(ends[0])), ends), (self.size, self.size))
        count, labels = connected_components(adjacency, directed=False)
        return count, labels.astype(np.int64)

    def splitting(self, lost: Ints) -> Bools:
        """Which of some contingencies would split the intact grid in every scenario."""
        scenarios = range(len(self.circuits))
        return np.asarray(np.all([PowerFlow(self, s).splits(lost) for s in scenarios], axis=0))


class PowerFlow:
    """The DC power flow of one scenario with the branches `in_service`, by sparse LU factors."""

    def __init__(self, grid: Grid, scenario: int, in_service: Bools | None = None) -> None:
        count = len(grid.bus0)
        live = np.ones(count, bool) if in_service is None else in_service
        self.susceptance = in_scenario(grid.susceptance, scenario) * live
        self.circuits = np.array(in_scenario(grid.circuits, scenario))
        ends = (np.tile(np.arange(count), 2), np.r_[grid.bus0, grid.bus1])
        self._incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), ends), shape=(count, grid.size)
        )
        self.islands, self.island = grid.find_islands(live)
        self._flow_per_angle = sparse.diags_array(self.susceptance) @ self._incidence

        # Each island has a slack bus, whose angle is zero. `free` is 1 at all other buses.
        self.free = np.ones(grid.size)
        self.free[np.unique(self.island, return_index=True)[1]] = 0
        keep = sparse.diags_array(self.free)
        laplacian = keep @ self._incidence.T @ self._flow_per_angle @ keep
        grounded = sparse.csc_array(laplacian + sparse.diags_array(1 - self.free))
        try:
            self.factors = splu(grounded, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError as error:
            raise InputError(
                "The grid has no power flow: the reactances (x) around a loop add up to zero."
            ) from error

    def flows(self, injection: Floats) -> Floats:
        """Branch flows (cases x branches) of balanced injections (cases x buses)."""
        return (self._flow_per_angle @ self.factors.solve((injection * self.free).T)).T  # type: ignore[no-any-return]

    def shift_flows(self, shift: Floats) -> Floats:
        """The flows that phase shifts (cases x branches) drive around the loops."""
        forced = shift * self.susceptance
        return self.flows(forced @ self._incidence) - forced

    def outage_factors(self, lost: Ints) -> Floats:
        """Line outage distribution factors (LODF), lost x branches.

        Each is the share of a branch's flow that another takes on when it loses one circuit. On
        the branch itself, it is the share by which the flow of each remaining circuit rises.
        It is NaN where no limit applies: on a branch that has lost its only circuit, and
        everywhere if that branch is out already, or if its loss would split the grid.
        """
        transfer = self.flows(self._incidence[lost].toarray())
        own = np.arange(len(lost)), lost
        elsewhere = self.circuits[lost] - transfer[own]
        transfer[own] = np.where(self.circuits[lost] > 1, transfer[own], np.nan)
        undefined = (np.abs(elsewhere) < BRIDGE) | (self.susceptance[lost] == 0)
        return transfer / np.where(undefined, np.nan, elsewhere)[:, None]

    def splits(self, lost: Ints) -> Bools:
        """Whether the loss of a circuit of each of some branches would split the grid."""
        across = self.flows(self._incidence[lost].toarray())[np.arange(len(lost)), lost]
        return np.asarray(np.abs(self.circuits[lost] - across) < BRIDGE)

    def ptdf(self, weights: sparse.csr_array) -> Floats:
        """The PTDF (Ψ of eq. 21), rows of `weights` x buses, for a withdrawal at the slack bus."""
        per_angle = (weights @ self._flow_per_angle).toarray() * self.free
        rows = self.factors.solve(per_angle.T).T
        return np.where(np.abs(rows) < 1e-12, 0.0, rows)
