"""Capacity prices and their settlement: RCP, LCP and congestion rent (eq. 41 to 62)."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.accreditation.resources import capacity_credits
from pypsa_srpm.results.estimates import Estimate, Estimator, as_table
from pypsa_srpm.results.unseen import unseen_shortage
from pypsa_srpm.system.system import NEGLIGIBLE, Offers
from pypsa_srpm.system.variables import UNSERVED, Kind

# Times the highest VOLL. A limit with a smaller price does not count as binding.
PRICE_TOLERANCE = 1e-7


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
        self.periods = periods
        self.unseen = unseen_shortage(self.system, chosen, periods)
        self.unseen_price = self.system.price_scale * self.unseen.hours  # per MW
        self._chosen = chosen
        self._penalty = penalty or 0.0

    def of_period(self, period: int) -> "Settlement":
        """The settlement of one investment period."""
        within = self.system.horizon.period[self.outcome.states.snapshot] == period
        periods = slice(period, period + 1)
        return Settlement(self.sampling, self.outcome[within], self._chosen, self._penalty, periods)

    def totals(self) -> pd.DataFrame:
        """Eq. 62, with errors: load payments = resource receipts + congestion rent + penalties."""
        system = self.system
        binding = self.outcome.binding
        on_grid = np.bincount(binding.state, binding.rent, len(self.weight)).astype(float)
        rent = self.estimate.totals(on_grid) + self._link_rent.sum(axis=1)
        has_limits = len(system.flowgates) > 0 or len(self._links) > 0
        unseen_rent = self.unseen_price * self.unseen.depth * has_limits
        unseen_payments = self.unseen_price * self._peak.clip(min=0).sum()
        receipts = self._receipts[:, np.searchsorted(system.priced_assets, self._resources)]
        mean = self.estimate.mean
        totals = {
            "load_payments": mean(self.payments.sum(axis=1), unseen_payments),
            "resource_receipts": mean(receipts.sum(axis=1), unseen_payments),
            "congestion_rent": mean(rent, unseen_rent),
        }
        penalties = mean(self._penalties.sum(axis=1), self._penalty * self.unseen.energy)
        if penalties.value > NEGLIGIBLE * self.weight.sum() * self._penalty:
            totals["penalties"] = penalties
        return as_table(totals)

    def unserved(self, shed: Floats, peak: Floats) -> Estimate:
        """Estimate the EUE of loads or buses, from what they `shed` by state and their `peak`."""
        return self.estimate(shed, peak.clip(0, self.unseen.depth) * self.unseen.hours)

    @cached_property
    def resources(self) -> pd.DataFrame:
        """Eq. 41 and 48: the RCP and the receipts of each resource, as `Result.resources`.

        Resources are generators and storage, and the links and branches that are on offer.
        """
        system = self.system
        assets = system.assets
        offers = system.offers
        resources = self._resources
        sizes = assets.capacity[:, resources]
        capacity = sizes[0].copy() if len(sizes) == 1 else system.probability @ sizes
        offer = np.full(len(resources), np.nan)
        status = np.full(len(resources), "existing", dtype=object)
        if self._chosen is not None:
            offered = np.searchsorted(resources, offers.asset)
            capacity[offered] = self._chosen
            offer[offered] = offers.period_price[self.periods].sum(axis=0)
            status[offered] = _offer_status(offers, self._chosen)
        present = assets.present[self.periods, resources].any(axis=0)
        column = np.searchsorted(system.priced_assets, resources)
        rcp = self.estimate.mean(self._earnings[:, column], np.where(present, self.unseen_price, 0))
        table = {
            "bus": system.buses[assets.bus[resources]],
            "capacity": np.where(present, capacity, 0),
            "offer": offer,
            "status": status,
            **rcp.columns("rcp"),
            "receipts": self.estimate.expected(self._receipts)[column],
            "energy_receipts": self.estimate.expected(self._energy_receipts)[column],
            **capacity_credits(system, self.outcome, self.estimate, resources, self.periods),
        }
        return pd.DataFrame(table, assets.names[resources].remove_unused_levels())

    @cached_property
    def loads(self) -> pd.DataFrame:
        """Eq. 50 and 54: the payments and the LCP of each load, as `Result.loads`."""
        loads = self.system.loads
        peak = self._peak
        payments = self.estimate.mean(self.payments, self.unseen_price * np.abs(peak))
        per_peak = np.divide(1, peak, out=np.where(payments.value == 0, 0, np.nan), where=peak != 0)
        table = {
            "bus": self.system.buses[loads.bus],
            "electric": loads.electric,
            "peak": peak,
            **self.unserved(self.shed, peak).columns("eue"),
            **payments.times(per_peak).columns("lcp"),
            "payments": payments.value,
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
        links = self._links
        binds = np.abs(self.outcome.earnings[:, links]) > tolerance
        table = {
            "binding_hours": np.r_[hours[listed], self.weight @ binds],
            **self._values(listed).columns("value"),
            "rent": np.r_[expected(binding.rent)[listed], self.estimate.expected(self._link_rent)],
        }
        names = [*system.flowgate_names(listed), *system.assets.names[links]]
        return pd.DataFrame(table, pd.MultiIndex.from_tuples(names, names=["component", "name"]))

    def _values(self, listed: Ints) -> Estimate:
        """The value of a MW of the `listed` flowgates, and then of each link."""
        binding = self.outcome.binding
        flowgates, column = np.unique(binding.flowgate, return_inverse=True)
        # One more column, which is empty, stands for the flowgates that never bind.
        shape = len(self.weight), len(flowgates) + 1
        prices = sparse.csr_array((np.abs(binding.price), (binding.state, column)), shape)
        totals = np.hstack([self._dense_totals(prices), self._earnings[:, self._links]])
        position = np.full(len(self.system.flowgates), len(flowgates))
        position[flowgates] = np.arange(len(flowgates))
        of_links = len(flowgates) + 1 + np.arange(len(self._links))
        return self.estimate.mean(totals, self.unseen_price)[np.r_[position[listed], of_links]]

    @cached_property
    def _resources(self) -> Ints:
        return np.union1d(np.arange(self.system.assets.first_link), self.system.offers.asset)

    @cached_property
    def _links(self) -> Ints:
        return np.arange(self.system.assets.first_link, self.system.assets.first_branch)

    @cached_property
    def _peak(self) -> Floats:
        return self.system.loads.peak[self.periods].max(axis=0)  # type: ignore[no-any-return]

    @cached_property
    def payments(self) -> Floats:
        """Samples x loads: each pays its bus's LSRP on the demand that is served."""
        paid = self.sampling.demand(self.outcome.states)
        paid -= self.shed
        if Kind.CURTAIL in self.system.kind:
            paid += self.outcome.of_loads(self.system, Kind.CURTAIL)
        paid *= self.outcome.lsrp.take(self.system.loads.bus, axis=1)
        return self.estimate.totals(paid)

    @cached_property
    def _earnings(self) -> Floats:
        """Samples x priced assets: what a MW earns."""
        return self.estimate.totals(self.outcome.earnings)

    @cached_property
    def _link_rent(self) -> Floats:
        """Samples x links. What an offered link earns counts among the resources' receipts."""
        offered = np.isin(self._links, self.system.offers.asset)
        return np.where(offered, 0, self._receipts[:, self._links])

    @cached_property
    def _receipts(self) -> Floats:
        """Samples x priced assets: all that each receives."""
        return self._capacity_receipts + self._energy_receipts

    @cached_property
    def _capacity_receipts(self) -> Floats:
        """Eq. 48, samples x priced assets: capacity x RCP."""
        capacity = self.system.capacity(self._chosen)[:, self.system.priced_assets]
        if len(capacity) == 1:
            return self._earnings * capacity
        return self.estimate.totals(self.outcome.earnings * capacity[self.outcome.states.scenario])

    @cached_property
    def _energy_receipts(self) -> Floats:
        """Samples x priced assets: what the output is worth at the LSRP beyond capacity x RCP.

        By eq. 57 that is zero, unless the asset has energy that does not grow with its capacity.
        """
        system = self.system
        outcome = self.outcome
        ports = system.ports
        has_energy = system.has_fixed_energy.copy()
        # Energy that is carried from one period to the next takes its value along.
        has_energy[system.reservoirs.asset] |= len(system.horizon.periods) > 1
        of_assets = np.flatnonzero(system.kind[ports.of] < Kind.SHED)
        paid = of_assets[has_energy[system.owner[ports.of[of_assets]]]]
        injected = outcome.x[:, ports.of[paid]] * outcome.states.of(ports.gain[..., paid])
        by_port = self.estimate.totals(injected * outcome.lsrp[:, ports.bus[paid]])
        worth = self._sum_by_asset(ports.of[paid], by_port) - self._flowgate_charges()
        beyond = worth - self._penalties - self._capacity_receipts
        return np.where(has_energy[system.priced_assets], beyond, 0)

    def _flowgate_charges(self) -> Floats:
        """Samples x priced assets: what a link pays for its flow through named flowgates."""
        binding = self.outcome.binding
        weights = self.system.flowgates_on_columns[binding.flowgate].tocoo()
        state = binding.state[weights.row]
        charges = binding.price[weights.row] * weights.data * self.outcome.x[state, weights.col]
        shape = len(self.weight), len(self.system.priced_assets)
        owner = self.system.owner[weights.col]
        return self._dense_totals(sparse.csr_array((charges, (state, owner)), shape))

    @cached_property
    def _penalties(self) -> Floats:
        """Samples x priced assets: what each pays for violating its limits."""
        columns = np.flatnonzero(self.system.violation & (self.system.kind < Kind.SHED))
        violated = self.estimate.totals(self.outcome.x[:, columns])
        return self._sum_by_asset(columns, violated * self._penalty)

    def _sum_by_asset(self, columns: Ints, amounts: Floats) -> Floats:
        """Add up `amounts`, samples x `columns`, by the asset that owns each column."""
        assets = sparse.eye_array(len(self.system.priced_assets), format="csr")
        return amounts @ assets[self.system.owner[columns]]  # type: ignore[no-any-return]

    def _dense_totals(self, values: sparse.csr_array) -> Floats:
        totals: Any = self.estimate.totals(values)
        return totals.toarray()  # type: ignore[no-any-return]


def _offer_status(offers: Offers, chosen: Floats) -> np.ndarray[Any, Any]:
    """Eq. 33 to 35: whether each offer is accepted in full, rejected or marginal.

    An offer in whole modules does not set the price, so it is never marginal.
    """
    at_maximum = (chosen >= offers.maximum - NEGLIGIBLE) & (offers.maximum > 0)
    at_minimum = chosen <= offers.minimum + NEGLIGIBLE
    accepted = at_maximum | ((offers.module > 0) & ~at_minimum)
    return np.select(
        [accepted, at_minimum & (offers.minimum > NEGLIGIBLE), at_minimum],
        ["accepted", "at minimum", "rejected"],
        "marginal",
    )
