"""Who pays and who is paid, over the horizon or over one investment period."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.capacity_credit import capacity_credits
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED, Kind


class Ledger:
    """The accounts of the states in an outcome. No period is discounted."""

    def __init__(
        self,
        sampling: Sampling,
        outcome: Outcome,
        chosen: Floats | None,
        penalty: float | None,
        periods: slice = slice(None),
    ) -> None:
        self.sampling, self.system, self.outcome = sampling, sampling.system, outcome
        self._chosen, self._penalty, self._periods = chosen, penalty, periods
        self.estimate = Estimator(sampling, outcome.states)
        self.weight = self.estimate.weight
        self.shed = outcome.of_loads(self.system, *UNSERVED)

    def of_period(self, period: int) -> "Ledger":
        """The ledger of one period."""
        part = self.outcome[self.system.horizon.period[self.outcome.states.snapshot] == period]
        return Ledger(self.sampling, part, self._chosen, self._penalty, slice(period, period + 1))

    def settlement(self) -> pd.Series:
        """Eq. 62: load payments = resource receipts + congestion rent + any penalties."""
        totals = {
            "load_payments": self.loads["payments"].sum(),
            "resource_receipts": self.resources["receipts"].sum(),
            "congestion_rent": self.flowgates["rent"].sum(),
        }
        if (fines := self._fines.sum()) > NEGLIGIBLE * self.weight.sum() * (self._penalty or 0):
            totals["penalties"] = fines
        return pd.Series(totals, dtype=float, name="settlement")

    @cached_property
    def resources(self) -> pd.DataFrame:
        """Generators and storage, and the links and branches that are on offer."""
        system, offers = self.system, self.system.offers
        paid = np.union1d(np.arange(system.assets.first_link), offers.asset)
        at = np.searchsorted(system.priced_assets, paid)
        rcp, stderr = self.estimate(self.outcome.earnings)
        sizes = system.assets.capacity[:, paid]
        capacity = sizes[0].copy() if len(sizes) == 1 else system.probability @ sizes
        offer, status = np.full(len(paid), np.nan), np.full(len(paid), "existing", dtype=object)
        if self._chosen is not None:
            offered = np.searchsorted(paid, offers.asset)
            capacity[offered] = self._chosen
            offer[offered] = offers.period_price[self._periods].sum(axis=0)
            full = (self._chosen >= offers.maximum - NEGLIGIBLE) & (offers.maximum > 0)
            least = self._chosen <= offers.minimum + NEGLIGIBLE
            status[offered] = np.select(
                [full, least & (offers.minimum > NEGLIGIBLE), least],
                ["accepted", "at minimum", "rejected"],
                "marginal",
            )
        for_capacity, for_energy = self._receipts
        table = {
            "bus": system.buses[system.assets.bus[paid]],
            "capacity": np.where(
                system.assets.present[self._periods, paid].any(axis=0), capacity, 0
            ),
            "offer": offer,
            "status": status,
            "rcp": rcp[at],
            "rcp_stderr": stderr[at],
            "receipts": (for_capacity + for_energy)[at],
            "energy_receipts": for_energy[at],
            **capacity_credits(system, self.outcome, self.estimate, paid, self._periods),
        }
        return pd.DataFrame(table, system.assets.names[paid].remove_unused_levels())

    @cached_property
    def loads(self) -> pd.DataFrame:
        """Eq. 50 and 54: a load pays the LSRP on what it is served."""
        loads, outcome = self.system.loads, self.outcome
        curtailed = outcome.of_loads(self.system, Kind.CURTAIL)
        served = self.sampling.demand(outcome.states) - self.shed + curtailed
        payments, stderr = self.estimate(outcome.lsrp[:, loads.bus] * served)
        eue, eue_stderr = self.estimate(self.shed)
        peak = loads.peak[self._periods].max(axis=0)
        per_peak = np.divide(1, peak, out=np.where(payments == 0, 0, np.nan), where=peak != 0)
        table = {
            "bus": self.system.buses[loads.bus],
            "electric": loads.electric,
            "peak": peak,
            "eue": eue,
            "eue_stderr": eue_stderr,
            "lcp": payments * per_peak,
            "lcp_stderr": stderr * np.abs(per_peak),
            "payments": payments,
        }
        return pd.DataFrame(table, loads.names.rename("name"))

    @cached_property
    def flowgates(self) -> pd.DataFrame:
        """The grid's limits, those after a contingency only if they bind, and then the links."""
        system, binding = self.system, self.outcome.binding
        tiny = 1e-9 * system.price_scale

        def expected(values: Any) -> Floats:
            weighted = self.weight[binding.state] * values
            return np.bincount(binding.flowgate, weighted, len(system.flowgates)).astype(float)

        hours = expected(np.abs(binding.price) > tiny)
        flowgates = np.flatnonzero((system.flowgates.outage < 0) | (hours > 0))
        links = np.arange(system.assets.first_link, system.assets.first_branch)
        earnings = self.outcome.earnings[:, links]
        rent = np.where(np.isin(links, system.offers.asset), 0, np.add(*self._receipts)[links])
        table = {
            "binding_hours": np.r_[hours[flowgates], self.weight @ (np.abs(earnings) > tiny)],
            "value": np.r_[expected(np.abs(binding.price))[flowgates], self.weight @ earnings],
            "value_stderr": np.r_[self._value_errors()[flowgates], self.estimate(earnings)[1]],
            "rent": np.r_[expected(binding.rent)[flowgates], rent],
        }
        names = [*system.flowgate_names(flowgates), *system.assets.names[links]]
        return pd.DataFrame(table, pd.MultiIndex.from_tuples(names, names=["component", "name"]))

    def _value_errors(self) -> Floats:
        binding = self.outcome.binding
        flowgates, column = np.unique(binding.flowgate, return_inverse=True)
        # One more column, which is empty, stands for the flowgates that never bind.
        shape = len(self.weight), len(flowgates) + 1
        prices = sparse.csr_array((np.abs(binding.price), (binding.state, column)), shape)
        totals: Any = self.estimate.totals(prices)
        found = self.estimate.stderr(totals.toarray())
        errors = np.full(len(self.system.flowgates), found[-1])
        errors[flowgates] = found[:-1]
        return errors

    def _by_asset(self, columns: Ints, amounts: Floats) -> Floats:
        system = self.system
        return np.bincount(system.owner[columns], amounts, len(system.priced_assets)).astype(float)

    @cached_property
    def _fines(self) -> Floats:
        """The penalties that each valued asset pays."""
        columns = np.flatnonzero(self.system.violation & (self.system.kind < Kind.SHED))
        broken = self.weight @ self.outcome.x[:, columns]
        return self._by_asset(columns, broken * (self._penalty or 0))

    @cached_property
    def _receipts(self) -> tuple[Floats, Floats]:
        """By valued asset: capacity x RCP, and the rest of what its output is worth."""
        system, outcome, ports = self.system, self.outcome, self.system.ports
        sizes = system.capacity(self._chosen)[:, system.priced_assets]
        held = sizes[outcome.states.scenario.clip(max=len(sizes) - 1)] if len(sizes) > 1 else sizes
        for_capacity = self.weight @ (outcome.earnings * held)

        # Energy that is carried from one period to the next takes its value along.
        endowed = system.has_fixed_energy.copy()
        endowed[system.reservoirs.asset] |= len(system.horizon.periods) > 1
        of_asset = system.kind[ports.of] < Kind.SHED
        own = np.flatnonzero(of_asset & endowed[system.owner[ports.of] * of_asset])
        injected = outcome.x[:, ports.of[own]] * outcome.states.of(ports.gain[..., own])
        worth = self._by_asset(
            ports.of[own], self.weight @ (injected * outcome.lsrp[:, ports.bus[own]])
        )
        # A link pays the price of the named flowgates that it uses.
        binding, on_links = (
            outcome.binding,
            system.flowgates_on_columns[outcome.binding.flowgate].tocoo(),
        )
        state, column = binding.state[on_links.row], on_links.col
        toll = self.weight[state] * binding.price[on_links.row] * on_links.data
        worth -= self._by_asset(column, toll * outcome.x[state, column])
        return for_capacity, np.where(
            endowed[system.priced_assets], worth - self._fines - for_capacity, 0
        )
