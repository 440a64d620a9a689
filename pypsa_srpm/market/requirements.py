"""The system constraints that call for reserve."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.offers import Offers
from pypsa_srpm.market.products import LargestUnits, LoadShare, Reserve, Rule, Variability
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.ordc.steps import DemandCurve

Terms = list[tuple[Any, Ints]]


def within(view: NetworkView, buses: Any, subject: str) -> Bools:
    """Which buses are among some names; all of them for None."""
    if buses is None:
        return np.ones(len(view.buses), bool)
    for name in set(buses).difference(view.buses.names):
        raise InputError(f"{subject} lists {name!r}, but the network has no such bus.")
    return view.buses.names.isin(buses)  # type: ignore[no-any-return]


class Requirement:
    """Reserve held + shortage >= what the rule asks for, in every state.

    Demand enters as the load less what is shed, so a load's price is its coefficient's.
    """

    def __init__(
        self, base: Base, book: MarketProgram, offers: Offers, reserve: Reserve, name: str
    ) -> None:
        self.name, self._base, self._rule, view = name, base, reserve.requirement, base.view
        here = within(view, reserve.buses, f"Reserve {reserve.name!r}")
        self._loads = here[view.bus_of(view.loads)]
        self._generators = here[view.bus_of(view.generators)]
        self._products = [offers.columns[product] for product in offers.counted(reserve.name)]
        self.held = np.hstack([columns[:, here[offers.bus]] for columns in self._products])
        widths, prices = np.zeros(0), np.zeros(0)
        if isinstance(self._rule, DemandCurve):
            widths, prices = np.diff(self._rule.quantities, prepend=0), np.array(self._rule.prices)
        if reserve.penalty:
            widths, prices = np.r_[widths, np.inf], np.r_[prices, reserve.penalty]
        self.shortage = book.add_columns(0, widths, prices * view.cost_weight[:, None])
        self._terms: Terms = [(1, self.held), (1, self.shortage)]
        if isinstance(self._rule, LargestUnits):
            self._terms += self._cover_largest(book, self._rule.count, here[offers.bus])
        self._tangent_at = self._variance(None)
        self.rows = np.zeros(0, np.int64)
        self.is_fixed = not isinstance(self._rule, Rule)

    def define(self, book: MarketProgram) -> None:
        """Add the rows, with a rule that is not linear taken at its tangent."""
        rule, base, view = self._rule, self._base, self._base.view
        terms, needed = list(self._terms), np.zeros(len(view))
        per_load: Any = 0.0
        if isinstance(rule, LoadShare):
            per_load = rule.share * self._loads
        elif isinstance(rule, Variability):
            slope = (rule.deviations / 2 / np.sqrt(self._tangent_at))[:, None]
            needed += rule.deviations / 2 * np.sqrt(self._tangent_at)
            per_load = slope * rule.load * self._loads
            terms.append((-slope * self._betas(rule), base.output))
        elif isinstance(rule, DemandCurve):
            needed += rule.quantities[-1]
        elif self.is_fixed:
            needed += self.fixed()
        per_load = per_load * (view.demand >= 0)
        terms.append((per_load, base.shed))
        needed += (per_load * view.demand).sum(axis=1)
        self.rows = book.add_rows(
            self.name, Role.REQUIREMENT, terms, lower=needed, weight=view.weight
        )

    def follow(self, x: Floats) -> bool:
        """Move the tangent to a solution, and say whether it had to move."""
        before, self._tangent_at = self._tangent_at, self._variance(x)
        return not np.allclose(before, self._tangent_at, rtol=1e-7, atol=1e-9)

    def fixed(self) -> Floats:
        """A requirement given in MW, in each state."""
        rule, view = self._rule, self._base.view
        if not isinstance(rule, pd.Series):
            return np.full(len(view), rule, dtype=float)
        values = (
            pd.to_numeric(rule, errors="coerce").reindex(view.n.snapshots).to_numpy(dtype=float)
        )
        for t in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
            raise InputError(
                f"Reserve {self.name!r} requires {values[t]} MW at snapshot {view.n.snapshots[t]}: "
                "it must be finite and not negative."
            )
        return values[view.snapshot]  # type: ignore[no-any-return]

    def _cover_largest(self, book: MarketProgram, count: int, here: Bools) -> Terms:
        """The sum of the largest is the least of count x level + what each has above the level."""
        base, view = self._base, self._base.view
        tables = generators, storage = view.generators, view.tables["StorageUnit"]
        units = np.hstack([view.units(table) for table in tables])
        sign = np.hstack([view.of(table["sign"]) for table in tables])
        given = np.hstack([base.output, base.columns(storage, "p_dispatch")])
        taken = np.hstack(
            [np.full((len(view), len(generators)), -1), base.columns(storage, "p_store")]
        )
        level = book.add_columns(0, np.inf, np.zeros(len(view)))
        above = book.add_columns(0, np.inf, np.zeros(units.shape))
        at_risk = here & (given >= 0)
        state = np.nonzero(at_risk)[0]
        lost = [(-sign / units, given), (sign / units, taken)]
        lost += [(-1 / units, columns) for columns in self._products]
        terms = [
            (1, level[state]),
            (1, above[at_risk]),
            *((f[at_risk], c[at_risk]) for f, c in lost),
        ]
        book.add_rows(self.name, Role.REQUIREMENT, terms, lower=0, weight=view.weight[state])
        return [(-count, level), (-units, above)]

    def _betas(self, rule: Variability) -> Floats:
        table = self._base.view.generators
        carriers = table.text("carrier")
        for key in set(rule.generators).difference(table.names, carriers):
            raise InputError(f"Variability lists {key!r}, which is no generator and no carrier.")
        given = rule.generators
        betas = [
            given.get(n, given.get(c, 0.0)) for n, c in zip(table.names, carriers, strict=True)
        ]
        return self._base.view.of(table["sign"]) * betas * self._generators

    def _variance(self, x: Floats | None) -> Floats:
        base, rule = self._base, self._rule
        if not isinstance(rule, Variability):
            return np.ones(1)
        served = base.view.demand.clip(min=0) - (0 if x is None else x[base.shed])
        output = base.online(None) if x is None else values_at(x, base.output)
        variance = rule.load * served @ self._loads + (self._betas(rule) * output).sum(axis=1)
        return variance.clip(min=1e-8)  # type: ignore[no-any-return]
