"""The system constraints that call for reserve."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.mixed import Terms
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.islands import Area
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import LargestUnits, LoadShare, Reserve, Rule, Variability
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.ordc.demand_curve import DemandCurve


class Requirement:
    """One `Reserve` in one island: reserve held + shortage >= what its rule asks for.

    Demand enters as the load less what is shed, so the coefficient of shedding prices the load.
    What a demand bid takes is demand too.

    Attributes:
        area: Its buses, and its share of a requirement in MW or of a demand curve.
        is_fixed: Whether the requirement is given in MW.
        shortage: States x steps: the columns for the steps of a demand curve, and for a penalty.
        rows: By state: the requirement's row in the program that `define` was last given.
    """

    def __init__(
        self,
        energy: EnergyMarket,
        program: MarketProgram,
        offers: ReserveOffers,
        reserve: Reserve,
        name: str,
        area: Area,
    ) -> None:
        view = energy.view
        self.name = name
        self.reserve = reserve
        self._energy = energy
        self._rule = reserve.requirement
        self.is_fixed = not isinstance(self._rule, Rule)
        self.area = area
        self._loads_in_area = area.buses[:, view.bus_of(view.loads)]
        self._generators_in_area = area.buses[:, view.bus_of(view.generators)]
        providers_in_area = area.buses[:, offers.bus]

        widths, prices = np.zeros(0), np.zeros(0)
        if isinstance(self._rule, DemandCurve):
            widths, prices = np.diff(self._rule.quantities, prepend=0), np.array(self._rule.prices)
        widths = widths * area.share[:, None]
        if reserve.penalty:
            widths = np.c_[widths, np.full(len(view), np.inf)]
            prices = np.r_[prices, reserve.penalty]
        self.shortage = program.add_columns(0, widths, prices * view.cost_weight[:, None])

        self._products = [offers.columns[p] for p in offers.counted_toward(reserve.name)]
        held = np.hstack([np.where(providers_in_area, columns, -1) for columns in self._products])
        self._terms: Terms = [(1, held), (1, self.shortage)]
        if isinstance(self._rule, LargestUnits):
            self._terms += self._largest_units(program, self._rule.count, providers_in_area)
        self._variance = self._variance_at(None)
        self.rows = np.zeros(0, np.int64)

    def define(self, program: MarketProgram) -> None:
        """Add the rows. The square root in `Variability` is replaced by its tangent."""
        rule, energy, view = self._rule, self._energy, self._energy.view
        terms = list(self._terms)
        required = np.zeros(len(view))
        per_mw: Any = 0.0  # of demand
        if isinstance(rule, LoadShare):
            per_mw = rule.share
        elif isinstance(rule, Variability):
            slope = (rule.deviations / 2 / np.sqrt(self._variance))[:, None]
            required += rule.deviations / 2 * np.sqrt(self._variance) * (self.area.share > 0)
            per_mw = slope * rule.load
            terms.append((-slope * self._variance_per_mw(rule), energy.output))
        elif isinstance(rule, DemandCurve):
            required += rule.quantities[-1] * self.area.share
        elif self.is_fixed:
            required += self.fixed_mw() * self.area.share
        per_mw_served = per_mw * self._loads_in_area * (view.demand >= 0)
        terms += [(per_mw_served, energy.shed), (-per_mw * self._taken_by_bids(), energy.output)]
        required += (per_mw_served * view.demand).sum(axis=1)
        self.rows = program.add_rows(
            self.name, Role.REQUIREMENT, terms, lower=required, weight=view.weight
        )

    def relinearise(self, x: Floats) -> bool:
        """Move the tangent of `Variability` to a solution, and say whether it had to move."""
        before = self._variance
        self._variance = self._variance_at(x)
        return not np.allclose(before, self._variance, rtol=1e-7, atol=1e-9)

    def fixed_mw(self) -> Floats:
        """By state: a requirement that is given in MW, over all islands."""
        view = self._energy.view
        if not isinstance(self._rule, pd.Series):
            return np.full(len(view), self._rule, dtype=float)
        snapshots = view.n.snapshots
        values = pd.to_numeric(self._rule, errors="coerce").reindex(snapshots).to_numpy(dtype=float)
        for t in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
            raise InputError(
                f"Reserve {self.name!r} requires {values[t]} MW at snapshot {snapshots[t]}: "
                "it must be finite and not negative."
            )
        return values[view.snapshot]  # type: ignore[no-any-return]

    def _largest_units(self, program: MarketProgram, count: int, in_area: Bools) -> Terms:
        """Return terms for minus the sum of the `count` largest units, and add what defines them.

        That sum is the minimum, over a threshold, of count x threshold + each unit's excess over
        it (Ogryczak and Tamir, 2003). A unit's size is its output plus its own reserve.
        """
        energy, view = self._energy, self._energy.view
        tables = view.generators, view.storage_units
        units = np.hstack([view.unit_counts(table) for table in tables])
        sign = np.hstack([view.of(table["sign"]) for table in tables])
        output = np.hstack([energy.output, energy.columns(view.storage_units, "p_dispatch")])
        charging = np.hstack([energy.columns(table, "p_store") for table in tables])  # or -1
        threshold = program.add_columns(0, np.inf, np.zeros(len(view)))
        excess = program.add_columns(0, np.inf, np.zeros(units.shape))

        minus_size = [(-sign / units, output), (sign / units, charging)]
        minus_size += [(-1 / units, columns) for columns in self._products]
        at_risk = in_area & (output >= 0)
        state = np.nonzero(at_risk)[0]
        terms: Terms = [(1, threshold[state]), (1, excess[at_risk])]
        terms += [(coefficient[at_risk], columns[at_risk]) for coefficient, columns in minus_size]
        program.add_rows(self.name, Role.REQUIREMENT, terms, lower=0, weight=view.weight[state])
        return [(-count, threshold), (-units, excess)]

    def _taken_by_bids(self) -> Floats:
        """States x generators: the MW of demand in the area, per unit of `p`."""
        view = self._energy.view
        return -view.of(view.generators["sign"]) * view.is_bid * self._generators_in_area

    def _variance_per_mw(self, rule: Variability) -> Floats:
        """States x generators: Baldick's beta, the variance that a MW of output adds."""
        view = self._energy.view
        names, carriers = view.generators.names, view.generators.text("carrier")
        for key in set(rule.generators).difference(names, carriers):
            raise InputError(f"Variability lists {key!r}, which is no generator and no carrier.")
        betas = [
            rule.generators.get(name, rule.generators.get(carrier, 0.0))
            for name, carrier in zip(names, carriers, strict=True)
        ]
        return view.of(view.generators["sign"]) * betas * self._generators_in_area

    def _variance_at(self, x: Floats | None) -> Floats:
        """By state: the variance of net load. Without `x`, all is served and all units run."""
        energy, rule = self._energy, self._rule
        if not isinstance(rule, Variability):
            return np.ones(1)
        served = energy.view.demand.clip(min=0) - (0 if x is None else x[energy.shed])
        output = energy.available_capacity() if x is None else values_at(x, energy.output)
        of_loads = rule.load * (served * self._loads_in_area).sum(axis=1)
        per_mw = self._variance_per_mw(rule) + rule.load * self._taken_by_bids()
        of_generators = (per_mw * output).sum(axis=1)
        return (of_loads + of_generators).clip(min=1e-8)  # type: ignore[no-any-return]
