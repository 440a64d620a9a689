"""Limits on flows that PyPSA lacks: named flowgates, and those after a contingency."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats, Ints, side_by_side
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.contingencies import Change, Events
from pypsa_srpm.market.generator_losses import GeneratorLosses
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.read.flowgates import flowgate_terms
from pypsa_srpm.system.read.table import asset_names, named_flowgates
from pypsa_srpm.system.system import NEGLIGIBLE, UNLIMITED

CONTINGENCY = "contingency"


def define_flowgates(base: Base, book: MarketProgram) -> None:
    """Add the network's named flowgates."""
    view, named = base.view, named_flowgates(base.view.n)
    links = view.tables["Link"]
    weights = np.hstack(
        [w.toarray() for w in flowgate_terms(named, asset_names(view.branch_tables), links)]
    )
    flows = np.hstack([base.flow, base.columns(links, "p")])
    lower, upper = view.of(named["flow_min"]), view.of(named["flow_max"])
    for g, terms in enumerate(weights):
        limits = {"lower": lower[:, g], "upper": upper[:, g], "weight": view.weight}
        book.add_rows(
            "flowgate", Role.SECURITY, [(terms[terms != 0], flows[:, terms != 0])], **limits
        )


def power_flows(base: Base) -> Iterator[tuple[int, PowerFlow]]:
    """Each state with its grid, those of one topology after another."""
    view = base.view
    keys = np.column_stack(
        [view.scenario.clip(max=len(view.grid.susceptance) - 1), view.in_service]
    )
    topology = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    for kind in range(topology.max() + 1):
        states = np.flatnonzero(topology == kind)
        flow = PowerFlow(view.grid, view.scenario[states[0]], view.in_service[states[0]])
        yield from ((int(state), flow) for state in states)


class Security:
    """The emergency limits that have proved to matter, for each kind of contingency.

    While `committing`, a generator's loss is stated for whatever commitment, which has no prices.
    After that it is stated by distribution factors, for the commitment that was found.
    """

    def __init__(
        self, base: Base, book: MarketProgram, losses: GeneratorLosses, others: list[Events]
    ) -> None:
        view, tables, kinds = base.view, base.view.branch_tables, [*others, losses]
        self._base, self._kinds = base, [kind for kind in kinds if kind.names]
        self._flows = list(power_flows(base)) if self._kinds else []
        emergency, normal = (
            side_by_side([t[a] for t in tables]) for a in ("s_emergency_pu", "s_max_pu")
        )
        self._per_unit = view.of(
            np.where(np.isnan(emergency), normal, emergency).clip(max=UNLIMITED)
        )
        self._chosen = np.hstack([base.capacity(table)[1] for table in tables])
        rating = side_by_side([table["s_nom"] for table in tables]).clip(max=UNLIMITED)
        self._rating = view.of(rating) * (self._chosen < 0)
        self._watched = view.in_service & (
            np.concatenate([t.shared("monitored") for t in tables]) == 1
        )
        # By kind and state: the (event, branch, direction) of each limit.
        self._limits: list[dict[int, set[tuple[int, int, int]]]] = [{} for _ in self._kinds]
        self._online = self._there = base.there(None)
        self._losses, self.committing = losses, losses.depend_on_commitment
        for state, flow in self._flows if losses.names else ():
            losses.require_responders(book, state, flow, self._there[state])

    def follow(self, x: Floats) -> bool:
        """Take up the capacity that a solution has on, and say whether that changes a limit."""
        before, self._online, self._there = self._online, self._base.online(x), self._base.there(x)
        return any(
            not np.allclose(
                kind.change(s, flow, before[s]).factors, change.factors, atol=1e-7, equal_nan=True
            )
            for kind, _, s, flow, change in self._changes()
            if not np.array_equal(before[s], self._online[s])
        )

    def watch(self, x: Floats, margin: float = NEGLIGIBLE) -> bool:
        """Note each branch's worst limits if they are broken by `margin`; say if any is new."""
        added = False
        for _, limits, s, _, change in self._changes():
            flows = values_at(x, self._base.flow[s])
            after = flows + np.einsum("ekt,et->ek", change.factors, values_at(x, change.columns))
            limit = self._per_unit[s] * values_at(x, self._chosen[s], self._rating[s])
            excess = np.where(self._watched[s] & ~np.isnan(after), np.abs(after) - limit, -np.inf)
            event, branch = np.nonzero(
                (excess > margin) & (excess >= excess.max(axis=0) - NEGLIGIBLE)
            )
            way = np.where(after[event, branch] < 0, -1, 1)
            found = set(zip(event.tolist(), branch.tolist(), way.tolist(), strict=True))
            added |= not found <= limits.setdefault(s, set())
            limits[s] |= found
        return added

    def define(self, book: MarketProgram) -> None:
        """Add a row for each limit noted."""
        parts: dict[tuple[int, int], list[tuple[Any, ...]]] = {}
        for kind, limits, s, flow, change in self._changes():
            for event, noted in groupby(sorted(limits.get(s, ())), key=lambda limit: limit[0]):
                _, branch, way = np.array(list(noted)).T
                factors, columns = change.factors[event], change.columns[event]
                if self.committing and kind is self._losses:
                    there = self._there[s]
                    factors, columns = self._losses.at_any_commitment(book, s, flow, there, event)
                states, repeated = np.full(len(way), s), np.tile(columns, (len(way), 1))
                row = states, branch, way, factors[branch], repeated
                parts.setdefault((id(kind), len(columns)), []).append(row)
        for rows in parts.values():
            state, branch, way, factors, columns = map(np.concatenate, zip(*rows, strict=True))
            at: tuple[Ints, Ints] = state, branch
            terms = [
                (way, self._base.flow[at]),
                (way[:, None] * factors, columns),
                (-self._per_unit[at], self._chosen[at]),
            ]
            limit, weight = self._per_unit[at] * self._rating[at], self._base.view.weight[state]
            book.add_rows(CONTINGENCY, Role.SECURITY, terms, upper=limit, weight=weight)

    def _changes(self) -> Iterator[tuple[Events, dict[int, Any], int, PowerFlow, Change]]:
        for kind, limits in zip(self._kinds, self._limits, strict=True):
            for state, flow in self._flows:
                yield kind, limits, state, flow, kind.change(state, flow, self._online[state])
