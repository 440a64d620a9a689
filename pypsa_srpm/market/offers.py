"""Offers of reserve, and the room that they take in each generator and storage unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats, Ints, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.products import Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import FINITE, LIMIT, Attribute
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import UNLIMITED

_MOST, _COST = Attribute(0, LIMIT, varying=True), Attribute(0, FINITE, varying=True)


class Offers:
    """Adds each product's columns to the book: states x (generators, then storage units)."""

    def __init__(self, base: Base, book: MarketProgram, reserves: Sequence[Reserve]) -> None:
        self._base, self._book, view = base, book, base.view
        self.products = _products(reserves)
        self._accepts = {
            n: {a for r in reserves if r.name == n for a in r.accepts} for n in self.products
        }
        self.tables = [view.generators, view.tables["StorageUnit"]]
        self.bus = np.concatenate([view.bus_of(table) for table in self.tables])
        self.most: dict[str, Floats] = {}
        self.columns: dict[str, Ints] = {}
        for name in self.products:
            for other in (view.tables["Store"], view.tables["Link"]):
                reason = "only generators and storage units can offer reserve"
                other.require(
                    other.read(f"{name}_max", _MOST) == 0, f"it has {name}_max, but {reason}"
                )
            most, cost = (
                self._read(f"{name}_{a}", rule) for a, rule in (("max", _MOST), ("cost", _COST))
            )
            self.most[name] = most.clip(max=UNLIMITED)
            self.columns[name] = book.add_columns(
                0, self.most[name], cost * view.cost_weight[:, None]
            )
            if not most.any():
                notify(f"No generator or storage unit offers {name!r}: set {name}_max.")
        if self.products:
            self._limit_generators()
            self._limit_storage()

    def counted(self, product: str) -> list[str]:
        """A product and all the better ones that it accepts."""
        found = [product]
        for name in found:
            found += sorted(self._accepts[name].difference(found))
        return found

    def _read(self, attribute: str, declared: Attribute) -> Floats:
        view = self._base.view
        return np.hstack([view.of(t.read(attribute, declared) * t.present()) for t in self.tables])

    def _taken(
        self, table: Table, direction: str, *, spinning_only: bool = False
    ) -> list[tuple[Reserve, Ints]]:
        """The products that take room in one direction, with the columns of their offers."""
        part = slice(0, len(table)) if table is self.tables[0] else slice(len(self.tables[0]), None)
        return [
            (product, np.where(self.most[name] > 0, self.columns[name], -1)[:, part])
            for name, product in self.products.items()
            if product.direction in (direction, "both") and (product.spinning or not spinning_only)
        ]

    def _limit(
        self, taken: list[tuple[Any, Ints]], others: list[tuple[Any, Ints]], room: Floats
    ) -> None:
        """Where any is offered: reserve + the other terms <= room."""
        offered = np.any([columns >= 0 for _, columns in taken], axis=0)
        if offered.any():
            terms = [
                (np.broadcast_to(f, c.shape)[offered], c[offered]) for f, c in [*taken, *others]
            ]
            self._book.add_rows("room for reserve", Role.PRIVATE, terms, upper=room[offered])

    def _limit_generators(self) -> None:
        base, view, table = self._base, self._base.view, self.tables[0]
        (size, chosen), status = base.capacity(table), base.columns(table, "status")
        offers = sum(self.most.values(), np.zeros(1))[:, : len(table)] > 0
        modular = (chosen >= 0) | (view.of(table["p_nom_mod"]) > 0)
        table.require(
            ~anywhere((offers & (status >= 0) & modular)[None]),
            "a committable unit that is extendable or modular cannot offer reserve",
        )
        sign = view.of(table["sign"])
        ends = np.array([view.of(table["p_min_pu"]) * sign, view.of(table["p_max_pu"]) * sign])
        lowest, highest = ends.min(axis=0), ends.max(axis=0)
        for direction, way, per_unit in (("up", 1, highest), ("down", -1, -lowest)):
            used = [(way * sign, base.output), (-per_unit, chosen)]
            taken = self._taken(table, direction, spinning_only=way > 0)
            on = (-per_unit * size, status)
            self._limit([(1, c) for _, c in taken], [*used, on], per_unit * size * (status < 0))
            if way > 0 and len(taken) < len(everything := self._taken(table, direction)):
                self._limit([(1, c) for _, c in everything], used, per_unit * size)

    def _limit_storage(self) -> None:
        base, view, table = self._base, self._base.view, self.tables[1]
        size, chosen = base.capacity(table)
        offers = sum(self.most.values(), np.zeros(1))[:, len(self.tables[0]) :].any(axis=0)
        table.require(~offers | (table["sign"] == 1), "reserve needs a sign of 1", "sign")
        given, stored, level = (
            base.columns(table, a) for a in ("p_dispatch", "p_store", "state_of_charge")
        )
        for direction, way, bound in (("up", 1, "p_max_pu"), ("down", -1, "p_min_pu")):
            taken, per_unit = self._taken(table, direction), way * view.of(table[bound])
            used = [(way, given), (-way, stored), (-per_unit, chosen)]
            self._limit([(1, c) for _, c in taken], used, per_unit * size)
            drawn = 1 / table["efficiency_dispatch"] if way > 0 else table["efficiency_store"]
            energy = [(product.duration * view.of(drawn), c) for product, c in taken]
            full = view.of(table["max_hours"]) * (way < 0)
            self._limit(energy, [(-way, level), (-full, chosen)], full * size)


def _products(reserves: Sequence[Reserve]) -> dict[str, Reserve]:
    """The first requirement of each product, after checking that the others agree with it."""
    products: dict[str, Reserve] = {}
    for reserve in reserves:
        if not isinstance(reserve, Reserve):
            raise InputError(f"reserves holds {reserve!r}, which is not a Reserve.")
        first = products.setdefault(reserve.name, reserve)
        for attribute in ("direction", "spinning", "duration"):
            if getattr(first, attribute) != getattr(reserve, attribute):
                raise InputError(f"The requirements for {reserve.name!r} differ in {attribute}.")
    for reserve in reserves:
        for name in reserve.accepts:
            if name not in products or products[name].direction not in (reserve.direction, "both"):
                raise InputError(
                    f"Reserve {reserve.name!r} accepts {name!r}, which is not among the reserves "
                    f"that can go {reserve.direction}."
                )
    return products
