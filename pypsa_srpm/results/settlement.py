"""Capacity prices and their settlement: RCP, LCP and congestion rent (eq. 41 to 62)."""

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
from pypsa_srpm.system.system import NEGLIGIBLE, Offers
from pypsa_srpm.system.variables import UNSERVED, Kind

# Times the highest VOLL. A limit with a smaller price does not count as binding.
PRICE_TOLERANCE = 1e-9


class Settlement:
    """What loads pay and what resources receive, in the states of an outcome.

    It covers the investment periods `periods`, and discounts none. `chosen` has the MW accepted
    of each offer, or is None where no capacity was chosen.
    """

    def __init__(
        self,
        sampling: Sampling,
        outcome: Outcome,
        chosen: Floats | None,
        penalty: float | None,
        periods: slice = slice(None),
    ) -> None:
        self.sampling = sampling
        self.system = sampling.system
        self.outcome = outcome
        self.estimate = Estimator(sampling, outcome.states)
        self.weight = self.estimate.weight  # by state: probability x hours
        self.shed = outcome.of_loads(self.system, *UNSERVED)  # states x loads, MW
        self._chosen = chosen
        self._penalty = penalty or 0.0
        self._periods = periods

    def of_period(self, period: int) -> "Settlement":
        """The settlement of one investment period."""
        within = self.system.horizon.period[self.outcome.states.snapshot] == period
        periods = slice(period, period + 1)
        return Settlement(self.sampling, self.outcome[within], self._chosen, self._penalty, periods)

    def totals(self) -> pd.Series:
        """Eq. 62: load payments = resource receipts + congestion rent + any penalties."""
        totals = {
            "load_payments": self.loads["payments"].sum(),
            "resource_receipts": self.resources["receipts"].sum(),
            "congestion_rent": self.flowgates["rent"].sum(),
        }
        penalties = self._penalties.sum()
        if penalties > NEGLIGIBLE * self.weight.sum() * self._penalty:
            totals["penalties"] = penalties
        return pd.Series(totals, dtype=float, name="settlement")

    @cached_property
    def resources(self) -> pd.DataFrame:
        """Eq. 41 and 48: the RCP and the receipts of each resource, as `Result.resources`.

        Resources are generators and storage, and the links and branches that are on offer.
        """
        system = self.system
        assets = system.assets
        offers = system.offers
        resources = np.union1d(np.arange(assets.first_link), offers.asset)
        sizes = assets.capacity[:, resources]
        capacity = sizes[0].copy() if len(sizes) == 1 else system.probability @ sizes
        offer = np.full(len(resources), np.nan)
        status = np.full(len(resources), "existing", dtype=object)
        if self._chosen is not None:
            offered = np.searchsorted(resources, offers.asset)
            capacity[offered] = self._chosen
            offer[offered] = offers.period_price[self._periods].sum(axis=0)
            status[offered] = _offer_status(offers, self._chosen)
        present = assets.present[self._periods, resources].any(axis=0)
        rcp, stderr = self.estimate(self.outcome.earnings)
        column = np.searchsorted(system.priced_assets, resources)
        table = {
            "bus": system.buses[assets.bus[resources]],
            "capacity": np.where(present, capacity, 0),
            "offer": offer,
            "status": status,
            "rcp": rcp[column],
            "rcp_stderr": stderr[column],
            "receipts": self._receipts[column],
            "energy_receipts": self._energy_receipts[column],
            **capacity_credits(system, self.outcome, self.estimate, resources, self._periods),
        }
        return pd.DataFrame(table, assets.names[resources].remove_unused_levels())

    @cached_property
    def loads(self) -> pd.DataFrame:
        """Eq. 50 and 54: the payments and the LCP of each load, as `Result.loads`.

        A load pays its bus's LSRP on the demand that is served.
        """
        loads = self.system.loads
        curtailed = self.outcome.of_loads(self.system, Kind.CURTAIL)
        served = self.sampling.demand(self.outcome.states) - self.shed + curtailed
        payments, stderr = self.estimate(self.outcome.lsrp[:, loads.bus] * served)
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
        """Eq. 60: the value and the congestion rent of each limit, as `Result.flowgates`.

        The grid's limits come first, those after a contingency only if they bind. Links follow.
        """
        system = self.system
        binding = self.outcome.binding
        tolerance = PRICE_TOLERANCE * system.price_scale

        def expected(values: Any) -> Floats:
            weighted = self.weight[binding.state] * values
            return np.bincount(binding.flowgate, weighted, len(system.flowgates)).astype(float)

        hours = expected(np.abs(binding.price) > tolerance)
        listed = np.flatnonzero((system.flowgates.outage < 0) | (hours > 0))
        links = np.arange(system.assets.first_link, system.assets.first_branch)
        earnings = self.outcome.earnings[:, links]
        # What an offered link earns counts among the resources' receipts instead.
        link_rent = np.where(np.isin(links, system.offers.asset), 0, self._receipts[links])
        table = {
            "binding_hours": np.r_[hours[listed], self.weight @ (np.abs(earnings) > tolerance)],
            "value": np.r_[expected(np.abs(binding.price))[listed], self.weight @ earnings],
            "value_stderr": np.r_[self._flowgate_stderr()[listed], self.estimate(earnings)[1]],
            "rent": np.r_[expected(binding.rent)[listed], link_rent],
        }
        names = [*system.flowgate_names(listed), *system.assets.names[links]]
        return pd.DataFrame(table, pd.MultiIndex.from_tuples(names, names=["component", "name"]))

    def _flowgate_stderr(self) -> Floats:
        """By flowgate: the standard error of its value."""
        binding = self.outcome.binding
        flowgates, column = np.unique(binding.flowgate, return_inverse=True)
        # One more column, which is empty, stands for the flowgates that never bind.
        shape = len(self.weight), len(flowgates) + 1
        prices = sparse.csr_array((np.abs(binding.price), (binding.state, column)), shape)
        totals: Any = self.estimate.totals(prices)
        by_column = self.estimate.stderr(totals.toarray())
        stderr = np.full(len(self.system.flowgates), by_column[-1])
        stderr[flowgates] = by_column[:-1]
        return stderr

    @cached_property
    def _receipts(self) -> Floats:
        """By priced asset: all that it receives."""
        return self._capacity_receipts + self._energy_receipts

    @cached_property
    def _capacity_receipts(self) -> Floats:
        """Eq. 48, by priced asset: capacity x RCP."""
        capacity = self.system.capacity(self._chosen)[:, self.system.priced_assets]
        if len(capacity) > 1:
            capacity = capacity[self.outcome.states.scenario]
        return self.weight @ (self.outcome.earnings * capacity)

    @cached_property
    def _energy_receipts(self) -> Floats:
        """By priced asset: what its output is worth at the LSRP beyond capacity x RCP.

        By eq. 57 that is zero, unless the asset has energy that does not grow with its capacity.
        """
        system = self.system
        outcome = self.outcome
        ports = system.ports
        has_energy = system.has_fixed_energy.copy()
        # Energy that is carried from one period to the next takes its value along.
        has_energy[system.reservoirs.asset] |= len(system.horizon.periods) > 1
        of_asset = system.kind[ports.of] < Kind.SHED
        paid = np.flatnonzero(of_asset & has_energy[system.owner[ports.of] * of_asset])
        injected = outcome.x[:, ports.of[paid]] * outcome.states.of(ports.gain[..., paid])
        by_port = self.weight @ (injected * outcome.lsrp[:, ports.bus[paid]])
        worth = self._sum_by_asset(ports.of[paid], by_port) - self._flowgate_charges()
        beyond = worth - self._penalties - self._capacity_receipts
        return np.where(has_energy[system.priced_assets], beyond, 0)

    def _flowgate_charges(self) -> Floats:
        """By priced asset: what a link pays for its flow through named flowgates that bind."""
        binding = self.outcome.binding
        weights = self.system.flowgates_on_columns[binding.flowgate].tocoo()
        state = binding.state[weights.row]
        price = self.weight[state] * binding.price[weights.row] * weights.data
        return self._sum_by_asset(weights.col, price * self.outcome.x[state, weights.col])

    @cached_property
    def _penalties(self) -> Floats:
        """By priced asset: what it pays for violating its limits."""
        columns = np.flatnonzero(self.system.violation & (self.system.kind < Kind.SHED))
        violated = self.weight @ self.outcome.x[:, columns]
        return self._sum_by_asset(columns, violated * self._penalty)

    def _sum_by_asset(self, columns: Ints, amounts: Floats) -> Floats:
        owner = self.system.owner[columns]
        return np.bincount(owner, amounts, len(self.system.priced_assets)).astype(float)


def _offer_status(offers: Offers, chosen: Floats) -> np.ndarray[Any, Any]:
    """Eq. 33 to 35: whether each offer is accepted in full, rejected or marginal."""
    at_maximum = (chosen >= offers.maximum - NEGLIGIBLE) & (offers.maximum > 0)
    at_minimum = chosen <= offers.minimum + NEGLIGIBLE
    return np.select(
        [at_maximum, at_minimum & (offers.minimum > NEGLIGIBLE), at_minimum],
        ["accepted", "at minimum", "rejected"],
        "marginal",
    )
