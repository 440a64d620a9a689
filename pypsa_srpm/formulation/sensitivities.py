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
    """The grid as each of some states finds it."""

    def __init__(self, system: System, states: States, availability: Floats) -> None:
        self._system, self._states = system, states
        self.in_service = availability[:, system.branches] > 0
        scenario = np.minimum(states.scenario, len(system.grid.susceptance) - 1)
        keys = np.column_stack([scenario, np.packbits(self.in_service, axis=1)])
        _, self._examples, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._topology = kinds.ravel()

    @cached_property
    def _flows(self) -> list[PowerFlow]:
        grid, scenario = self._system.grid, self._states.scenario
        return [PowerFlow(grid, scenario[i], self.in_service[i]) for i in self._examples]

    def _by_topology(self, state: Ints) -> Iterator[tuple[PowerFlow, Ints]]:
        order = np.argsort(self._topology[state], kind="stable")
        kinds, starts = np.unique(self._topology[state][order], return_index=True)
        for kind, rows in zip(kinds, np.split(order, starts[1:]), strict=False):
            yield self._flows[kind], rows

    def _weights(self, flow: PowerFlow, chosen: Ints) -> sparse.csr_array:
        """Chosen flowgates x branches. After a contingency each takes on part of the lost flow."""
        flowgates = self._system.flowgates
        weights, outage = flowgates.weights[chosen], flowgates.outage[chosen]
        after = np.flatnonzero(outage >= 0)
        if not len(after):
            return weights
        lost, which = np.unique(outage[after], return_inverse=True)
        factor = flow.outage_factors(lost)[which, weights.indices[weights.indptr[after]]]
        guarded = np.ones(len(chosen))
        guarded[after] = ~np.isnan(factor)
        taken = sparse.csr_array((np.nan_to_num(factor), (after, outage[after])), weights.shape)
        return sparse.csr_array(sparse.diags_array(guarded) @ weights + taken)

    @cached_property
    def shifted(self) -> Floats:
        """States x flowgates: the flows that phase shifts cause."""
        if self._system.grid.shift.any():
            return self.flows()
        return np.broadcast_to(0.0, (len(self._states), len(self._system.flowgates)))

    def islands(self) -> Ints:
        """States x buses: a running number for each island of each state."""
        counts = np.array([flow.islands for flow in self._flows])[self._topology]
        island = np.array([flow.island for flow in self._flows])[self._topology]
        return island + (np.cumsum(counts) - counts)[:, None]  # type: ignore[no-any-return]

    def ptdf(self, state: Ints, flowgate: Ints) -> Floats:
        """The PTDF of each pair of a state and a flowgate."""
        ptdf = np.empty((len(state), len(self._system.buses)))
        for flow, rows in self._by_topology(state):
            flowgates, which = np.unique(flowgate[rows], return_inverse=True)
            ptdf[rows] = flow.ptdf(self._weights(flow, flowgates))[which]
        return ptdf

    def branch_terms(self, state: Ints, flowgate: Ints) -> tuple[Ints, Floats]:
        """For each pair of a state and a flowgate, its branches and their weights, zero-padded."""
        most = np.diff(self._system.flowgates.weights.indptr)[flowgate].max() + 1
        branch, weight = np.zeros((len(flowgate), most), np.int64), np.zeros((len(flowgate), most))
        for flow, rows in self._by_topology(state):
            terms = self._weights(flow, flowgate[rows]).tocoo()
            place = np.arange(terms.nnz) - np.searchsorted(terms.row, terms.row)
            branch[rows[terms.row], place], weight[rows[terms.row], place] = terms.col, terms.data
        return branch, weight

    def flows(self, injection: Floats | None = None) -> Floats:
        """States x flowgates: the flows of the injections, if any, and of phase shifts."""
        system = self._system
        flows = np.empty((len(self._states), len(system.flowgates)))
        for flow, rows in self._by_topology(np.arange(len(self._states))):
            branch = flow.shift_flows(self._states[rows].of(system.grid.shift))
            if injection is not None:
                branch += flow.flows(injection[rows])
            flows[rows] = branch @ self._weights(flow, np.arange(flows.shape[1])).T
        return flows
