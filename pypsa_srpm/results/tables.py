"""Turns the priced states into the tables of a Result (eq. 41 to 62)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability.outcome import Outcome
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.results.metrics import adequacy_metrics
from pypsa_srpm.results.result import Result, States
from pypsa_srpm.system.system import NEGLIGIBLE, VIOLATED, Kind


def build_result(
    sampling: Sampling,
    outcome: Outcome,
    *,
    chosen: Floats | None,
    objective: float,
    meue: Floats,
    run: dict[str, Any],
) -> Result:
    """Tabulate an outcome, whose states are sorted."""
    tables = _Tables(sampling, outcome, chosen)
    resources, loads, flowgates = tables.resources(), tables.loads(), tables.flowgates()
    settlement = {
        "load_payments": loads["payments"].sum(),
        "resource_receipts": resources["receipts"].sum(),
        "congestion_rent": flowgates["rent"].sum(),
    }
    if (shortfall := tables.shortfall()) > NEGLIGIBLE * tables.weight.sum():
        settlement["penalties"] = run["penalty"] * shortfall
    return Result(
        lsrp=tables.lsrp(),
        objective=float(objective),
        metrics=adequacy_metrics(sampling, tables.outcome.states, tables.shed),
        resources=resources,
        loads=loads,
        buses=tables.buses(loads, meue),
        flowgates=flowgates,
        settlement=pd.Series(settlement, dtype=float, name="settlement"),
        states=tables.states(),
        violations=tables.violations(),
        run=run,
    )


class _Tables:
    def __init__(self, sampling: Sampling, outcome: Outcome, chosen: Floats | None) -> None:
        system = sampling.system
        priced = outcome.lsrp.any(axis=1) | outcome.earnings.any(axis=1)
        priced |= outcome.x[:, system.kind >= Kind.SHORTFALL].sum(axis=1) >= NEGLIGIBLE
        self.sampling, self.system, self.chosen = sampling, system, chosen
        self.outcome = outcome if priced.all() else outcome[priced]
        self.estimate = Estimator(sampling, self.outcome.states)
        self.weight = self.estimate.weight
        self.shed = self._by_owner(len(system.loads.names), {Kind.SHED: 1, Kind.EXCESS: 1})
        self.bus_names = system.buses.rename("name")
        self.load_names = system.loads.names.rename("name")

    def _by_owner(self, owners: int, signs: dict[Kind, int]) -> Floats:
        """States x owners: the signed sum of each owner's variables of some kinds."""
        total = np.zeros((len(self.outcome), owners))
        for variable, columns in self.system.columns():
            if variable.kind in signs:
                total[:, variable.owner] += signs[variable.kind] * self.outcome.x[:, columns]
        return total

    def lsrp(self) -> pd.DataFrame:
        states, system = self.outcome.states, self.system
        probability = self.weight / system.hours[states.snapshot]
        expect = sparse.csr_array(
            (probability, (states.snapshot, np.arange(len(states)))),
            shape=(len(system.snapshots), len(states)),
        )
        return pd.DataFrame(expect @ self.outcome.lsrp, system.snapshots, self.bus_names)

    def resources(self) -> pd.DataFrame:
        system, offers = self.system, self.system.offers
        paid, outcome = system.resources, self.outcome
        sizes = system.capacity(self.chosen)[:, paid]
        stated = np.where(np.isinf(system.assets.capacity[:, paid]), np.inf, sizes)
        held = sizes[np.minimum(outcome.states.scenario, len(sizes) - 1)]
        rcp, stderr = self.estimate(outcome.earnings)
        offer, status = np.full(len(paid), np.nan), np.full(len(paid), "existing", dtype=object)
        capacity = stated[0] if len(stated) == 1 else system.probability @ stated
        if self.chosen is not None:
            at = np.searchsorted(paid, offers.asset)
            capacity[at], offer[at] = self.chosen, offers.price
            status[at] = np.select(
                [
                    (self.chosen >= offers.maximum - NEGLIGIBLE) & (offers.maximum > 0),
                    self.chosen <= offers.minimum + NEGLIGIBLE,
                ],
                ["accepted", "rejected"],
                "marginal",
            )
        table = {
            "bus": system.buses[system.assets.bus[paid]],
            "capacity": capacity,
            "offer": offer,
            "status": status,
            "rcp": rcp,
            "rcp_stderr": stderr,
            "receipts": self.weight @ (outcome.earnings * held),
        }
        return pd.DataFrame(table, system.assets.names[paid].remove_unused_levels())

    def loads(self) -> pd.DataFrame:
        loads, outcome = self.system.loads, self.outcome
        served = outcome.demand - self.shed + self._by_owner(len(loads.names), {Kind.CURTAIL: 1})
        payments, stderr = self.estimate(outcome.lsrp[:, loads.bus] * served)
        eue, eue_stderr = self.estimate(self.shed)
        per_peak = np.divide(1, loads.peak, out=np.zeros(len(loads.peak)), where=loads.peak != 0)
        undefined = np.where((loads.peak == 0) & (payments != 0), np.nan, 1)
        table = {
            "bus": self.system.buses[loads.bus],
            "peak": loads.peak,
            "eue": eue,
            "eue_stderr": eue_stderr,
            "lcp": payments * per_peak * undefined,
            "lcp_stderr": stderr * np.abs(per_peak) * undefined,
            "payments": payments,
        }
        return pd.DataFrame(table, self.load_names)

    def buses(self, loads: pd.DataFrame, meue: Floats) -> pd.DataFrame:
        bus, count = self.system.loads.bus, len(self.bus_names)
        at_bus = sparse.eye_array(count, format="csr")[bus]
        mean_lsrp, stderr = self.estimate(self.outcome.lsrp)
        peak, payments = loads["peak"].to_numpy() @ at_bus, loads["payments"].to_numpy() @ at_bus
        shed = self.shed @ at_bus
        table = {
            "mean_lsrp": mean_lsrp,
            "mean_lsrp_stderr": stderr,
            "meue": meue,
            "lole": self.weight @ (shed >= NEGLIGIBLE),
            "eue": self.weight @ shed,
            "lcp": np.divide(payments, peak, out=np.full(count, np.nan), where=peak != 0),
            "payments": payments,
        }
        return pd.DataFrame(table, self.bus_names)

    def flowgates(self) -> pd.DataFrame:
        binding, names = self.outcome.binding, self.system.flowgates.names

        def expected(values: Any) -> Floats:
            weighted = self.weight[binding.state] * values
            return np.bincount(binding.gate, weighted, len(names)).astype(float)

        table = {
            "binding_hours": expected(np.abs(binding.price) > 1e-9 * self.system.price_scale),
            "value": expected(np.abs(binding.price)),
            "rent": expected(binding.rent),
        }
        return pd.DataFrame(table, names)

    def shortfall(self) -> float:
        """Expected MWh below minimum outputs."""
        return float(
            self.weight @ self.outcome.x[:, self.system.kind == Kind.SHORTFALL].sum(axis=1)
        )

    def violations(self) -> pd.DataFrame:
        rows = [
            (variable.component, name, VIOLATED[variable.kind], broken.sum(), *self.weight @ both)
            for variable, columns in self.system.columns()
            if variable.kind in VIOLATED
            for name, amount in zip(variable.names, self.outcome.x[:, columns].T, strict=True)
            if (broken := amount >= NEGLIGIBLE).any()
            for both in [np.column_stack([broken, amount])]
        ]
        columns = ["component", "name", "limit", "states", "hours", "energy"]
        table = pd.DataFrame(rows, columns=columns).set_index(["component", "name"])
        return table.astype({"states": int, "hours": float, "energy": float})

    def states(self) -> States:
        system, index = self.system, self.sampling.index(self.outcome.states)
        output = self._by_owner(system.first_branch, {Kind.OUTPUT: 1, Kind.SHORTFALL: -1})
        resources = system.assets.names[: system.first_branch].remove_unused_levels()
        return States(
            lsrp=pd.DataFrame(self.outcome.lsrp, index, self.bus_names, copy=False),
            shed=pd.DataFrame(self.shed, index, self.load_names, copy=False),
            dispatch=pd.DataFrame(output, index, resources, copy=False),
            weight=pd.Series(self.weight, index, name="weight"),
        )
