"""The loss of a generator, and the response of the others (Singhal and Hedman)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.contingencies import FlowChange
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.system.grid import PowerFlow


class GeneratorContingencies:
    """The loss of each generator that is `given`.

    The frequency-responsive units that are on in its island make up its output, pro rata to their
    capacity.
    """

    def __init__(self, energy: EnergyMarket, given: Sequence[str]) -> None:
        self._energy = energy
        view = energy.view
        table = view.generators
        self.names = list(dict.fromkeys(given))
        self._lost = table.names.get_indexer(self.names)
        for name in np.array(self.names, dtype=object)[self._lost < 0]:
            raise InputError(
                f"generator_contingencies lists {name!r}, which is no active Generator."
            )
        if self.names:
            table.require(
                view.optimises_maintenance(table) * table["frequency_responsive"] == 0,
                "a unit whose maintenance is optimised cannot make up the loss of another; give it "
                "a schedule with n.srpm.schedule_maintenance()",
                "maintainable",
                "frequency_responsive",
            )
        self._bus = view.bus_of(table)
        self._is_responsive = view.of(table["frequency_responsive"])
        self._sign = view.of(table["sign"])
        self._status = energy.columns(table, "status")
        self._is_committable = (self._status >= 0) & (view.of(table["p_nom_mod"]) == 0)

        # The big M: more than a unit can be making when it is lost.
        capacity, extendable = energy.capacity(table)
        per_unit = np.maximum(*(np.abs(view.of(table[a])) for a in ("p_min_pu", "p_max_pu")))
        largest_output = np.where(extendable < 0, capacity * per_unit * np.abs(self._sign), np.inf)
        peak = np.abs(view.demand).sum(axis=1).max()
        self._big_m = np.minimum(2 * largest_output, 100 * max(peak, 1e3))

    @property
    def depend_on_commitment(self) -> bool:
        """Whether the commitment decides who responds."""
        return bool(self.names and (self._is_committable * self._is_responsive).any())

    def require_responders(
        self, program: MarketProgram, state: int, grid: PowerFlow, available: Floats
    ) -> None:
        """Add rows that let a unit run only while one that could make up its loss is on."""
        responding = self._responding_capacity(state, grid, available)
        for name, lost, capacity in zip(self.names, self._lost, responding, strict=True):
            if not capacity.any() and available[lost] > 0:
                view = self._energy.view
                raise InputError(
                    f"At snapshot {view.n.snapshots[view.snapshot[state]]}, no "
                    f"frequency_responsive generator is there to make up the loss of {name!r}."
                )
            committable = self._is_committable[state] & (capacity > 0)
            if committable.any() and not capacity[~committable].any():
                terms = [
                    (self._sign[state, lost], self._energy.output[[state], lost]),
                    (-self._big_m[state, lost], self._status[state, committable][None]),
                ]
                program.add_rows("responder", Role.PRIVATE, terms, upper=0)

    def flow_change(self, state: int, grid: PowerFlow, online: Floats) -> FlowChange:
        """CAISO's generation loss distribution factors, on each lost generator's output."""
        responding = self._responding_capacity(state, grid, online)
        total = responding.sum(axis=1)
        injection = responding @ self._at_bus(grid)
        injection[np.arange(len(self._lost)), self._bus[self._lost]] -= total
        per_mw = self._sign[state, self._lost] / total.clip(min=1e-12)
        factors = grid.flows(injection * per_mw[:, None])
        return FlowChange(factors[..., None], self._energy.output[state, self._lost, None])

    def define_response(
        self,
        program: MarketProgram,
        state: int,
        grid: PowerFlow,
        available: Floats,
        contingency: int,
    ) -> tuple[Floats, Ints]:
        """Add the response to one contingency, in a form that holds for any commitment.

        Each unit that is on gives the same share of its capacity. For a committable unit, the
        product of that share and its status is linearised exactly by four big-M rows.

        Returns the change in flows as branches x terms, and the terms' columns.
        """
        lost = self._lost[contingency]
        capacity = self._responding_capacity(state, grid, available)[contingency]
        committable = self._is_committable[state] & (capacity > 0)
        always_on = capacity * ~committable
        least_online = always_on.sum() or capacity[committable].min(initial=np.inf)
        big_m = self._big_m[state, lost] / least_online
        share = program.add_columns(-big_m, big_m, [0.0])
        unit_share = program.add_columns(-big_m, big_m, np.zeros(committable.sum()))

        # |unit_share| <= M status, and |unit_share - share| <= M (1 - status).
        sign = np.repeat([1, -1], len(unit_share))
        status = np.tile(self._status[state, committable], 2)
        own = (sign, np.tile(unit_share, 2))
        common = (-sign, np.repeat(share, len(sign)))
        program.add_rows("response", Role.PRIVATE, [own, (-big_m, status)], upper=0)
        program.add_rows("response", Role.PRIVATE, [own, common, (big_m, status)], upper=big_m)

        # Terms x buses: the response of the units that are always on, of the others, and the loss.
        at_bus = self._at_bus(grid)
        injection = np.vstack(
            [
                always_on @ at_bus,
                capacity[committable, None] * at_bus[np.flatnonzero(committable)].toarray(),
                -self._sign[state, lost] * at_bus[[lost]].toarray(),
            ]
        )
        columns = np.r_[share, unit_share, self._energy.output[state, lost]]
        balance = [(injection.sum(axis=1), columns[None])]
        program.add_rows("response", Role.PRIVATE, balance, lower=0, upper=0)
        return grid.flows(injection).T, columns

    def _responding_capacity(self, state: int, grid: PowerFlow, capacity: Floats) -> Floats:
        """Contingencies x generators: the part of `capacity` that responds."""
        island = grid.island[self._bus]
        in_same_island = island == island[self._lost, None]
        responding: Floats = capacity * self._is_responsive[state] * in_same_island
        responding[np.arange(len(self._lost)), self._lost] = 0
        return responding

    def _at_bus(self, grid: PowerFlow) -> sparse.csr_array:
        """Generators x buses: 1 at each one's bus."""
        return sparse.eye_array(len(grid.island), format="csr")[self._bus]
