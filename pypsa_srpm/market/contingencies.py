"""What a contingency does to the flows: the loss of a branch, and the deployment of reserve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import Deliverability
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.read.table import asset_names


@dataclass(frozen=True)
class FlowChange:
    """Contingency c adds factors[c] @ x[columns[c]] to the flows. NaN factors mean no limit."""

    factors: Floats  # contingencies x branches x terms
    columns: Ints  # contingencies x terms


class Contingencies(Protocol):
    """Some contingencies of one kind."""

    names: list[str]

    def flow_change(self, state: int, grid: PowerFlow, online: Floats) -> FlowChange:
        """Their distribution factors in a state, given its grid and each generator's MW online."""


class BranchContingencies:
    """The loss of one circuit of each branch that is `given`, or that has `contingency` set."""

    def __init__(self, energy: EnergyMarket, given: Sequence[Any]) -> None:
        self._energy = energy
        tables = energy.view.branch_tables
        branches = asset_names(tables)
        is_contingency = np.concatenate([table.shared("contingency") for table in tables]) == 1
        for key in given:
            if isinstance(key, str):
                matches = branches.get_level_values("name") == key
            else:
                matches = branches.isin([key])
            if matches.sum() != 1:
                raise InputError(
                    f"branch_contingencies lists {key!r}, which names {matches.sum()} active "
                    "lines and transformers. Give one, if need be as (component, name)."
                )
            is_contingency |= matches
        self._lost = np.flatnonzero(is_contingency)
        self.names = [" ".join(label) for label in branches[self._lost]]
        # States come sorted by topology, so the last one's factors are kept.
        self._cached: tuple[PowerFlow, Floats] | None = None
        if len(self._lost):
            splits = energy.view.grid.splitting(self._lost)
            if splits.any():
                names = listing(np.array(self.names, dtype=object)[splits])
                notify(f"These contingencies would split the grid, so they set no limits: {names}.")

    def flow_change(self, state: int, grid: PowerFlow, online: Floats) -> FlowChange:
        """The line outage distribution factors (LODF), on each lost branch's flow."""
        if self._cached is None or self._cached[0] is not grid:
            self._cached = grid, grid.outage_factors(self._lost)[..., None]
        return FlowChange(self._cached[1], self._energy.flow[state, self._lost, None])


class ReserveDeployments:
    """For each zone, the loss of its largest unit and the deployment of all zones' reserve.

    This is MISO's zonal model: a zone's reserve is spread over its buses as it is offered.
    `required` is the product's system-wide requirement in MW, by state, if it has one.
    """

    def __init__(
        self,
        energy: EnergyMarket,
        offers: ReserveOffers,
        rule: Deliverability,
        required: Floats | None,
    ) -> None:
        if rule.product not in offers.products:
            raise InputError(f"Deliverability is for {rule.product!r}, which is not in reserves.")
        if required is None and rule.deployment is None:
            raise InputError(
                f"{rule.product!r} has no system-wide requirement in MW, so Deliverability needs "
                "a deployment."
            )
        view = energy.view
        self.names = [f"the largest unit of {zone}" for zone in rule.zones]
        self._deployment = rule.deployment
        self._required = np.ones(len(view)) if required is None else required.clip(min=1e-9)
        self._in_zone = np.array(
            [view.select_buses(buses, f"Zone {zone!r}") for zone, buses in rule.zones.items()]
        )

        products = offers.counted_toward(rule.product)
        maximum = np.hstack([offers.maximum[product] for product in products])
        is_offer = maximum.any(axis=0)
        self._maximum = maximum[:, is_offer]
        self._offer_bus = np.tile(offers.bus, len(products))[is_offer]
        self._columns = np.hstack([offers.columns[product] for product in products])[:, is_offer]
        for bus in self._offer_bus[self._in_zone.sum(axis=0)[self._offer_bus] != 1]:
            raise InputError(f"Bus {view.buses.names[bus]!r} offers reserve, so it needs one zone.")

        view.generators.require(
            view.generators["p_nom_extendable"] == 0,
            "Deliverability needs to know the largest unit, so no generator may be extendable",
            "p_nom_extendable",
        )
        self._unit_size = energy.available_capacity() / view.unit_counts(view.generators)
        self._unit_bus = view.bus_of(view.generators)

    def flow_change(self, state: int, grid: PowerFlow, online: Floats) -> FlowChange:
        """The flows per MW of reserve held. Units that tie for the largest share the loss."""
        at_bus = sparse.eye_array(len(grid.island), format="csr")
        unit_size = self._unit_size[state] * self._in_zone[:, self._unit_bus]
        largest = unit_size.max(axis=1, initial=0)
        offer_in_zone = self._in_zone[:, self._offer_bus]
        zone = offer_in_zone.argmax(axis=0)
        # Zones x buses: where each zone's loss is, and where its reserve.
        lost = _shares(unit_size >= largest[:, None]) @ at_bus[self._unit_bus]
        offered = _shares(self._maximum[state] * offer_in_zone) @ at_bus[self._offer_bus]
        factors = grid.flows(offered)[zone].T - grid.flows(lost)[..., None]
        # Reserve in another island cannot be deployed.
        in_island = sparse.eye_array(grid.islands, format="csr")[grid.island]
        factors *= ((lost @ in_island) @ (offered @ in_island)[zone].T > 1 - 1e-9)[:, None]
        deployed = self._deployment or (largest / self._required[state]).clip(max=1)
        factors *= (deployed * (largest > 0))[:, None, None]
        return FlowChange(factors, np.broadcast_to(self._columns[state], (len(largest), len(zone))))


def _shares(weights: Any) -> Floats:
    """Scale each row to a sum of one. A row of zeros stays."""
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-12))
