"""Limits on flows that PyPSA lacks: named flowgates, and those after a contingency."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, side_by_side
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.contingencies import Contingencies, FlowChange
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.generator_contingencies import GeneratorContingencies
from pypsa_srpm.market.model import flowgate_weights
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.read.table import named_flowgates
from pypsa_srpm.system.system import NEGLIGIBLE, UNLIMITED

CONTINGENCY = "contingency"  # the name of the rows


def define_flowgates(energy: EnergyMarket, program: MarketProgram) -> None:
    """Add the limits of the network's named flowgates."""
    view = energy.view
    flowgates = named_flowgates(view.n)
    links = view.tables["Link"]
    flows = np.hstack([energy.flow, energy.columns(links, "p")])
    lower, upper = view.of(flowgates["flow_min"]), view.of(flowgates["flow_max"])
    for i, weights in enumerate(flowgate_weights(view)):
        program.add_rows(
            "flowgate",
            Role.SECURITY,
            [(weights[weights != 0], flows[:, weights != 0])],
            lower=lower[:, i],
            upper=upper[:, i],
            weight=view.weight,
        )


class _Limit(NamedTuple):
    """One side of a branch's emergency rating, after one contingency."""

    contingency: int
    branch: int
    direction: int  # 1 for flow from bus0, -1 for flow from bus1


class ContingencyLimits:
    """The limits on flows after contingencies, of which the program gets those that were broken.

    While `commitment_is_open`, the loss of a generator is stated for any commitment, in a form that
    gives no prices. After that it is stated by distribution factors, for the commitment found.
    """

    def __init__(
        self,
        energy: EnergyMarket,
        program: MarketProgram,
        generators: GeneratorContingencies,
        others: list[Contingencies],
    ) -> None:
        view = energy.view
        self._energy = energy
        self._generators = generators
        self._kinds = [kind for kind in [*others, generators] if kind.names]
        self._grids = list(view.power_flows()) if self._kinds else []
        self._limits: dict[tuple[Contingencies, int], set[_Limit]] = defaultdict(set)  # by state
        self.commitment_is_open = generators.depend_on_commitment

        # States x branches.
        tables = view.branch_tables
        emergency = side_by_side([table["s_emergency_pu"] for table in tables])
        normal = side_by_side([table["s_max_pu"] for table in tables])
        per_unit = np.where(np.isnan(emergency), normal, emergency)
        self._per_unit = view.of(per_unit.clip(max=UNLIMITED))
        self._extendable = np.hstack([energy.capacity(table)[1] for table in tables])
        s_nom = side_by_side([table["s_nom"] for table in tables]).clip(max=UNLIMITED)
        self._s_nom = view.of(s_nom) * (self._extendable < 0)
        is_monitored = np.concatenate([table.shared("monitored") for table in tables]) == 1
        self._is_monitored = view.in_service & is_monitored

        # States x generators.
        self._online = self._available = energy.available_capacity()
        if generators.names:
            for state, grid in self._grids:
                generators.require_responders(program, state, grid, self._available[state])

    def update_responders(self, x: Floats) -> bool:
        """Take over the capacity that a solution has online. Say whether any factor changes."""
        before = self._online
        self._online = self._energy.online_capacity(x)
        self._available = self._energy.available_capacity(x)
        for kind, state, grid, change in self._flow_changes():
            if not np.array_equal(before[state], self._online[state]):
                old = kind.flow_change(state, grid, before[state])
                if not np.allclose(old.factors, change.factors, atol=1e-7, equal_nan=True):
                    return True
        return False

    def add_broken(self, x: Floats, margin: float = NEGLIGIBLE) -> bool:
        """Take in each branch's worst limits, if broken by `margin`. Say whether any is new."""
        any_new = False
        for kind, state, _, change in self._flow_changes():
            # Contingencies x branches.
            added = np.einsum("cbt,ct->cb", change.factors, values_at(x, change.columns))
            flows = values_at(x, self._energy.flow[state]) + added
            s_nom = values_at(x, self._extendable[state], self._s_nom[state])
            applies = self._is_monitored[state] & ~np.isnan(flows)
            excess = np.where(applies, np.abs(flows) - self._per_unit[state] * s_nom, -np.inf)
            is_worst = excess >= excess.max(axis=0) - NEGLIGIBLE
            contingency, branch = np.nonzero((excess > margin) & is_worst)
            direction = np.where(flows[contingency, branch] < 0, -1, 1)
            broken = set(map(_Limit, contingency.tolist(), branch.tolist(), direction.tolist()))
            any_new |= not broken <= self._limits[kind, state]
            self._limits[kind, state] |= broken
        return any_new

    def define(self, program: MarketProgram) -> None:
        """Add a row for each limit taken in."""
        # Rows of one kind and with equally many terms are added together, which is much faster.
        batches: dict[tuple[Contingencies, int], list[tuple[Any, ...]]] = defaultdict(list)
        for kind, state, grid, change in self._flow_changes():
            limits = sorted(self._limits[kind, state])
            for contingency, own in groupby(limits, key=lambda limit: limit.contingency):
                _, branch, direction = np.array(list(own)).T
                factors, columns = change.factors[contingency], change.columns[contingency]
                if self.commitment_is_open and kind is self._generators:
                    factors, columns = self._generators.define_response(
                        program, state, grid, self._available[state], contingency
                    )
                states = np.full(len(branch), state)
                rows = (
                    states,
                    branch,
                    direction,
                    factors[branch],
                    np.tile(columns, (len(branch), 1)),
                )
                batches[kind, len(columns)].append(rows)

        for batch in batches.values():
            states, branch, direction, factors, columns = map(
                np.concatenate, zip(*batch, strict=True)
            )
            per_unit = self._per_unit[states, branch]
            terms = [
                (direction, self._energy.flow[states, branch]),
                (direction[:, None] * factors, columns),
                (-per_unit, self._extendable[states, branch]),
            ]
            rating = per_unit * self._s_nom[states, branch]
            weight = self._energy.view.weight[states]
            program.add_rows(CONTINGENCY, Role.SECURITY, terms, upper=rating, weight=weight)

    def _flow_changes(self) -> Iterator[tuple[Contingencies, int, PowerFlow, FlowChange]]:
        """Yield each kind of contingency in each state, with the state's grid and the change."""
        for kind in self._kinds:
            for state, grid in self._grids:
                yield kind, state, grid, kind.flow_change(state, grid, self._online[state])
