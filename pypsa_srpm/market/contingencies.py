"""Contingencies, each as the change that it makes to the flows of one state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.offers import Offers
from pypsa_srpm.market.products import Deliverability
from pypsa_srpm.market.requirements import within
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.read.table import asset_names


@dataclass(frozen=True)
class Change:
    """Event e adds factors[e] @ x[columns[e]] to the flows. NaN factors mean no limit."""

    factors: Floats  # events x branches x terms
    columns: Ints  # events x terms


class Events(Protocol):
    """Some contingencies of one kind."""

    names: list[str]

    def change(self, state: int, flow: PowerFlow, online: Floats) -> Change:
        """What they do in a state, given its grid and the capacity that is on."""


class BranchLosses:
    """A lost branch's flow spreads by the outage distribution factors."""

    def __init__(self, base: Base, given: Sequence[Any]) -> None:
        self._base, tables = base, base.view.branch_tables
        known = asset_names(tables)
        marked = np.concatenate([table.shared("contingency") for table in tables]) == 1
        for key in given:
            same = (
                known.get_level_values("name") == key if isinstance(key, str) else known.isin([key])
            )
            if same.sum() != 1:
                raise InputError(
                    f"branch_contingencies lists {key!r}, which names {same.sum()} active "
                    "lines and transformers. Give one, if need be as (component, name)."
                )
            marked |= same
        self._lost = np.flatnonzero(marked)
        self.names = [" ".join(label) for label in known[self._lost]]
        self._last: tuple[PowerFlow, Floats] | None = None
        if len(self._lost):
            splitting = np.isnan(PowerFlow(base.view.grid, 0).outage_factors(self._lost)[:, 0])
            if splitting.any():
                names = listing(np.array(self.names, dtype=object)[splitting])
                notify(f"These contingencies would split the grid, so they set no limits: {names}.")

    def change(self, state: int, flow: PowerFlow, online: Floats) -> Change:
        """See `Events`."""
        if self._last is None or self._last[0] is not flow:
            factors = flow.outage_factors(self._lost)
            factors[np.arange(len(self._lost)), self._lost] = np.nan
            self._last = flow, factors[..., None]
        return Change(self._last[1], self._base.flow[state, self._lost, None])


class ZonalDeployments:
    """Each zone's reserve, spread as it is offered, replaces one zone's largest unit."""

    def __init__(
        self, base: Base, offers: Offers, rule: Deliverability, needed: Floats | None
    ) -> None:
        if rule.product not in offers.products:
            raise InputError(f"Deliverability is for {rule.product!r}, which is not in reserves.")
        if needed is None and rule.deployment is None:
            raise InputError(
                f"{rule.product!r} has no system-wide requirement in MW, so Deliverability needs "
                "a deployment."
            )
        self._base, self._rule = base, rule
        self._needed = np.ones(len(base.view)) if needed is None else needed.clip(min=1e-9)
        self.names = [f"the largest unit of {zone}" for zone in rule.zones]
        view = base.view
        self._zones = np.array([within(view, b, f"Zone {z!r}") for z, b in rule.zones.items()])
        products = offers.counted(rule.product)
        most = np.hstack([offers.most[product] for product in products])
        offering = most.any(axis=0)
        self._most, self._bus = most[:, offering], np.tile(offers.bus, len(products))[offering]
        self._columns = np.hstack([offers.columns[product] for product in products])[:, offering]
        for bus in self._bus[self._zones.sum(axis=0)[self._bus] != 1]:
            raise InputError(f"Bus {view.buses.names[bus]!r} offers reserve, so it needs one zone.")
        view.generators.require(
            view.generators["p_nom_extendable"] == 0,
            "Deliverability needs to know the largest unit, so no generator may be extendable",
            "p_nom_extendable",
        )
        self._sizes = base.online(None) / view.units(view.generators)
        self._unit_bus = view.bus_of(view.generators)

    def change(self, state: int, flow: PowerFlow, online: Floats) -> Change:
        """See `Events`. Units that tie for the largest are lost in equal parts."""
        at_bus = sparse.eye_array(len(flow.island), format="csr")
        sizes = self._sizes[state] * self._zones[:, self._unit_bus]
        largest = sizes.max(axis=1, initial=0)
        lost = _shares(sizes >= largest[:, None]) @ at_bus[self._unit_bus]
        offered = _shares(self._most[state] * self._zones[:, self._bus]) @ at_bus[self._bus]
        deployed = self._rule.deployment or (largest / self._needed[state]).clip(max=1)
        zone = self._zones[:, self._bus].argmax(axis=0)
        factors = flow.flows(offered)[zone].T - flow.flows(lost)[..., None]
        # Reserve in another island cannot be deployed.
        in_island = sparse.eye_array(flow.islands, format="csr")[flow.island]
        factors *= ((lost @ in_island) @ (offered @ in_island)[zone].T > 1 - 1e-9)[:, None]
        factors *= (deployed * (largest > 0))[:, None, None]
        return Change(factors, np.broadcast_to(self._columns[state], (len(largest), len(zone))))


def _shares(weights: Any) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True).clip(min=1e-12)  # type: ignore[no-any-return]
