"""Islands, PTDFs and flows of many states, worked out once for each topology among them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.outages.sampling import States
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import System


class Sensitivities:
    """The grid in each of some states, with the branches that `availability` leaves in service."""

    def __init__(self, system: System, states: States, availability: Floats) -> None:
        self._system = system
        self._states = states
        self.in_service = availability[:, system.branches] > 0
        scenario = np.minimum(states.scenario, system.grid.variants - 1)
        keys = np.column_stack([scenario, np.packbits(self.in_service, axis=1)])
        _, first, topology = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._first_state = first  # of each topology
        self._topology = topology.ravel()  # of each state

    @cached_property
    def shift_flows(self) -> Floats:
        """States x flowgates: the flows that phase shifts cause."""
        if self._system.grid.shift.any():
            return self.flows()
        return np.broadcast_to(0.0, (len(self._states), len(self._system.flowgates)))

    def islands(self) -> Ints:
        """States x buses: a running number for each island of each state."""
        counts = np.array([grid.islands for grid in self._grids])[self._topology]
        island = np.array([grid.island for grid in self._grids])[self._topology]
        return island + (np.cumsum(counts) - counts)[:, None]  # type: ignore[no-any-return]

    def ptdf(self, state: Ints, flowgate: Ints) -> Floats:
        """Ψ of eq. 1: a row over the buses for each pair of a state and a flowgate."""
        ptdf = np.empty((len(state), len(self._system.buses)))
        for grid, rows in self._by_topology(state):
            flowgates, which = np.unique(flowgate[rows], return_inverse=True)
            ptdf[rows] = grid.ptdf(self._branch_weights(grid, flowgates))[which]
        return ptdf

    def branch_terms(self, state: Ints, flowgate: Ints) -> tuple[Ints, Floats]:
        """For each pair of a state and a flowgate, its branches and their weights, zero-padded."""
        width = np.diff(self._system.flowgates.weights.indptr)[flowgate].max() + 1
        branch = np.zeros((len(flowgate), width), np.int64)
        weight = np.zeros((len(flowgate), width))
        for grid, rows in self._by_topology(state):
            terms = self._branch_weights(grid, flowgate[rows]).tocoo()
            place = np.arange(terms.nnz) - np.searchsorted(terms.row, terms.row)
            branch[rows[terms.row], place] = terms.col
            weight[rows[terms.row], place] = terms.data
        return branch, weight

    def flows(self, injection: Floats | None = None) -> Floats:
        """States x flowgates: the flows of the injections, if any, and of phase shifts."""
        system = self._system
        flows = np.empty((len(self._states), len(system.flowgates)))
        for grid, rows in self._by_topology(np.arange(len(self._states))):
            on_branches = grid.shift_flows(self._states[rows].of(system.grid.shift))
            if injection is not None:
                on_branches += grid.flows(injection[rows])
            flows[rows] = on_branches @ self._branch_weights(grid, np.arange(flows.shape[1])).T
        return flows

    @cached_property
    def _grids(self) -> list[PowerFlow]:
        """The factorised grid of each topology."""
        grid, scenario = self._system.grid, self._states.scenario
        return [PowerFlow(grid, scenario[i], self.in_service[i]) for i in self._first_state]

    def _by_topology(self, state: Ints) -> Iterator[tuple[PowerFlow, Ints]]:
        """Yield each topology among some states, with the positions in `state` that have it."""
        order = np.argsort(self._topology[state], kind="stable")
        topologies, starts = np.unique(self._topology[state][order], return_index=True)
        for topology, rows in zip(topologies, np.split(order, starts[1:]), strict=False):
            yield self._grids[topology], rows

    def _branch_weights(self, grid: PowerFlow, flowgate: Ints) -> sparse.csr_array:
        """Some flowgates x branches. After a contingency, the lost branch weighs in by its LODF.

        A contingency that would split the grid sets no limit, so its row is zero.
        """
        weights = self._system.flowgates.weights[flowgate]
        outage = self._system.flowgates.outage[flowgate]
        after = np.flatnonzero(outage >= 0)
        if not len(after):
            return weights
        lost, which = np.unique(outage[after], return_inverse=True)
        lodf = grid.outage_factors(lost)[which, weights.indices[weights.indptr[after]]]
        applies = np.ones(len(flowgate))
        applies[after] = ~np.isnan(lodf)
        on_lost = sparse.csr_array((np.nan_to_num(lodf), (after, outage[after])), weights.shape)
        return sparse.csr_array(sparse.diags_array(applies) @ weights + on_lost)
