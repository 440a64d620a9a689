"""The loss of a generator, and who makes it up."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.contingencies import Change
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.system.grid import PowerFlow


class GeneratorLosses:
    """The frequency-responsive units of the island make up a lost output, pro rata to capacity."""

    def __init__(self, base: Base, given: Sequence[str]) -> None:
        self._base, view, table = base, base.view, base.view.generators
        self.names = list(dict.fromkeys(given))
        self._lost = table.names.get_indexer(self.names)
        for name in np.array(self.names, dtype=object)[self._lost < 0]:
            raise InputError(
                f"generator_contingencies lists {name!r}, which is no active Generator."
            )
        self._bus = view.bus_of(table)
        self._responsive, self._sign = (view.of(table[a]) for a in ("frequency_responsive", "sign"))
        self._status = base.columns(table, "status")
        self._switched = (self._status >= 0) & (view.of(table["p_nom_mod"]) == 0)
        # More than a lost unit can be making.
        size, chosen = base.capacity(table)
        per_unit = np.maximum(*(np.abs(view.of(table[a])) for a in ("p_min_pu", "p_max_pu")))
        size = np.where(chosen < 0, size * per_unit * np.abs(self._sign), np.inf)
        self._most = np.minimum(2 * size, 100 * max(np.abs(view.demand).sum(axis=1).max(), 1e3))

    @property
    def depend_on_commitment(self) -> bool:
        """Whether who responds is up to the market."""
        return bool(self.names and (self._switched * self._responsive).any())

    def require_responders(
        self, book: MarketProgram, state: int, flow: PowerFlow, there: Floats
    ) -> None:
        """A unit may run only while one that could make up its loss is on."""
        for event, sizes in enumerate(self._responders(state, flow, there)):
            lost, switched = self._lost[event], self._switched[state] & (sizes > 0)
            if not sizes.any() and there[lost] > 0:
                view = self._base.view
                raise InputError(
                    f"At snapshot {view.n.snapshots[view.snapshot[state]]}, no "
                    "frequency_responsive generator is there to make up the loss of "
                    f"{self.names[event]!r}."
                )
            if switched.any() and not sizes[~switched].any():
                terms = [
                    (self._sign[state, lost], self._base.output[[state], lost]),
                    (-self._most[state, lost], self._status[state, switched][None]),
                ]
                book.add_rows("responder", Role.PRIVATE, terms, upper=0)

    def change(self, state: int, flow: PowerFlow, online: Floats) -> Change:
        """See `Events`. The factors are CAISO's generation loss distribution factors."""
        shares = self._responders(state, flow, online)
        injection = shares @ self._at_bus(flow)
        injection[np.arange(len(self._lost)), self._bus[self._lost]] -= shares.sum(axis=1)
        per_mw = self._sign[state, self._lost] / shares.sum(axis=1).clip(min=1e-12)
        factors = flow.flows(injection * per_mw[:, None])
        return Change(factors[..., None], self._base.output[state, self._lost, None])

    def at_any_commitment(
        self, book: MarketProgram, state: int, flow: PowerFlow, there: Floats, event: int
    ) -> tuple[Floats, Ints]:
        """One event's change in flows, as branches x terms and the terms' columns.

        Each unit that is on gives the same share of its capacity. That product of a status and a
        share is exact in four rows.
        """
        sizes, lost = self._responders(state, flow, there)[event], self._lost[event]
        switched: Bools = self._switched[state] & (sizes > 0)
        steady = sizes * ~switched
        most = self._most[state, lost] / (steady.sum() or sizes[switched].min(initial=np.inf))
        share = book.add_columns(-most, most, [0.0])
        given = book.add_columns(-most, most, np.zeros(switched.sum()))
        status, way = np.tile(self._status[state, switched], 2), np.repeat([1, -1], len(given))
        both, every = np.tile(given, 2), np.repeat(share, len(way))
        book.add_rows("response", Role.PRIVATE, [(way, both), (-most, status)], upper=0)
        terms = [(way, both), (-way, every), (most, status)]
        book.add_rows("response", Role.PRIVATE, terms, upper=most)

        at_bus = self._at_bus(flow)
        injection = np.vstack(
            [
                steady @ at_bus,
                sizes[switched, None] * at_bus[np.flatnonzero(switched)].toarray(),
                -self._sign[state, lost] * at_bus[[lost]].toarray(),
            ]
        )
        columns = np.r_[share, given, self._base.output[state, lost]]
        made_up = [(injection.sum(axis=1), columns[None])]
        book.add_rows("response", Role.PRIVATE, made_up, lower=0, upper=0)
        return flow.flows(injection).T, columns

    def _responders(self, state: int, flow: PowerFlow, capacity: Floats) -> Floats:
        """Events x generators: the capacity that responds."""
        island = flow.island[self._bus]
        sizes: Floats = capacity * self._responsive[state] * (island == island[self._lost, None])
        sizes[np.arange(len(self._lost)), self._lost] = 0
        return sizes

    def _at_bus(self, flow: PowerFlow) -> sparse.csr_array:
        return sparse.eye_array(len(flow.island), format="csr")[self._bus]
