"""Turns the priced states into the tables of a Result (eq. 41 to 62)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.metrics import adequacy_metrics
from pypsa_srpm.results.result import Result, States, no_periods
from pypsa_srpm.results.settlement import Ledger
from pypsa_srpm.system.large_units import accepted_fleets
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import VIOLATED, Kind


def build_result(
    sampling: Sampling,
    cleared: Cleared,
    *,
    chosen: Floats | None,
    meue: Floats,
    run: dict[str, Any],
) -> Result:
    """Tabulate an outcome, whose states are sorted."""
    horizon, outcome = sampling.system.horizon, cleared.outcome
    whole = Ledger(sampling, outcome, chosen, run["penalty"])
    periods = no_periods()
    resources, loads = _resources(whole, cleared, 0), whole.loads
    if len(horizon.periods):
        ledgers = [whole.of_period(period) for period in range(len(horizon.periods))]
        resources = _by_period(
            [_resources(ledger, cleared, i) for i, ledger in enumerate(ledgers)], horizon.periods
        )
        loads = _by_period([ledger.loads for ledger in ledgers], horizon.periods)
        periods = pd.DataFrame([_summary(ledger) for ledger in ledgers], horizon.periods).fillna(
            {"penalties": 0.0}
        )
        periods.insert(0, "weight", horizon.discount)
    return Result(
        lsrp=_expected_lsrp(whole),
        objective=float(cleared.objective),
        costs=_costs(sampling, cleared),
        metrics=adequacy_metrics(sampling, outcome.states, whole.shed),
        resources=resources,
        loads=loads,
        buses=_buses(whole, meue).join(sampling.system.geography.buses),
        branches=sampling.system.geography.branches,
        flowgates=whole.flowgates,
        settlement=whole.settlement(),
        periods=periods,
        states=_states(whole),
        violations=_violations(whole),
        run=run
        | {"hours": float(horizon.counted_hours.sum())}
        | _assumptions(sampling.system, chosen),
    )


def _assumptions(system: System, chosen: Floats | None) -> dict[str, str]:
    """What `run` holds only where it applies. The cautions are one text, with a line for each."""
    cautions = list(system.cautions)
    if chosen is not None and (warning := accepted_fleets(system, chosen)):
        notify(warning)
        cautions.append(warning)
    facts = {"capacity": "p_nom" * system.at_p_nom, "cautions": "\n".join(cautions)}
    return {name: text for name, text in facts.items() if text}


def _resources(ledger: Ledger, cleared: Cleared, period: int) -> pd.DataFrame:
    if cleared.energy_margins is None:
        return ledger.resources
    margins = pd.Series(cleared.energy_margins[period], ledger.system.assets.names)
    return ledger.resources.assign(energy_margin=margins)


def _costs(sampling: Sampling, cleared: Cleared) -> pd.Series:
    """The objective in parts."""
    if cleared.operating_cost is None:
        shortage = cleared.outcome.expected_cost(sampling)
        costs = {"capacity": cleared.objective - shortage, "shortage": shortage}
    else:
        capacity = float(sampling.system.offers.price @ cleared.chosen)
        costs = {"capacity": capacity, "operation": cleared.operating_cost}
        costs["shortage"] = cleared.objective - sum(costs.values())
    return pd.Series(costs, dtype=float, name="costs")


def _by_period(tables: list[pd.DataFrame], periods: pd.Index) -> pd.DataFrame:
    """Each column once for each period, as in `n.statistics`."""
    columns = {
        (column, period): table[column]
        for column in tables[0]
        for period, table in zip(periods, tables, strict=True)
    }
    return pd.DataFrame(columns).rename_axis(columns=[None, "period"])


def _summary(ledger: Ledger) -> dict[str, float]:
    metrics = adequacy_metrics(ledger.sampling, ledger.outcome.states, ledger.shed)
    figures = {}
    for name in ("lole", "lole_days", "lolf", "eue", "vue"):
        figures[name], figures[f"{name}_stderr"] = metrics.loc[name, ["value", "stderr"]]
    return {**figures, **ledger.settlement()}


def _expected_lsrp(ledger: Ledger) -> pd.DataFrame:
    states, system = ledger.outcome.states, ledger.system
    expect = sparse.csr_array(
        (ledger.sampling.probability(states), (states.snapshot, np.arange(len(states)))),
        shape=(len(system.horizon), len(states)),
    )
    buses = system.buses.rename("name")
    return pd.DataFrame(expect @ ledger.outcome.lsrp, system.horizon.snapshots, buses, copy=False)


def _buses(ledger: Ledger, meue: Floats) -> pd.DataFrame:
    system, loads = ledger.system, ledger.loads
    at_bus = sparse.eye_array(len(system.buses), format="csr")[system.loads.bus]
    mean_lsrp, stderr = ledger.estimate(ledger.outcome.lsrp)
    peak, payments = loads["peak"].to_numpy() @ at_bus, loads["payments"].to_numpy() @ at_bus
    shed = ledger.shed @ at_bus
    (lole, lole_stderr), (eue, eue_stderr) = map(ledger.estimate, (shed >= NEGLIGIBLE, shed))
    table = {
        "mean_lsrp": mean_lsrp,
        "mean_lsrp_stderr": stderr,
        "meue": meue,
        "lole": lole,
        "lole_stderr": lole_stderr,
        "eue": eue,
        "eue_stderr": eue_stderr,
        "lcp": np.divide(payments, peak, out=np.full(len(peak), np.nan), where=peak != 0),
        "payments": payments,
        "electric": system.electric,
    }
    return pd.DataFrame(table, system.buses.rename("name"))


def _violations(ledger: Ledger) -> pd.DataFrame:
    rows = []
    for variable, columns in ledger.system.columns():
        if variable.kind in VIOLATED:
            for name, amount in zip(variable.names, ledger.outcome.x[:, columns].T, strict=True):
                if (broken := amount >= NEGLIGIBLE).any():
                    counts = broken.sum(), ledger.weight @ broken, ledger.weight @ amount
                    rows.append((variable.component, name, VIOLATED[variable.kind], *counts))
    names = ["component", "name", "limit", "states", "hours", "energy"]
    table = pd.DataFrame(rows, columns=names).set_index(["component", "name"])
    return table.astype({"states": int, "hours": float, "energy": float})


def _states(ledger: Ledger) -> States:
    system, outcome = ledger.system, ledger.outcome
    shown = outcome.lsrp.any(axis=1) | (outcome.violation + ledger.shed.sum(axis=1) >= NEGLIGIBLE)
    rows = slice(None) if shown.all() else shown
    index = ledger.sampling.index(outcome.states[rows])
    output = np.zeros((len(index), system.assets.first_branch))
    for variable, columns in system.columns():
        if variable.kind in (Kind.OUTPUT, Kind.FLOW, Kind.SHORTFALL):
            output[:, variable.owner] += variable.direction * outcome.x[rows, columns]
    resources = system.assets.names[: system.assets.first_branch].remove_unused_levels()
    return States(
        lsrp=pd.DataFrame(outcome.lsrp[rows], index, system.buses.rename("name"), copy=False),
        shed=pd.DataFrame(ledger.shed[rows], index, system.loads.names.rename("name"), copy=False),
        dispatch=pd.DataFrame(output, index, resources, copy=False),
        weight=pd.Series(ledger.weight[rows], index, name="weight"),
        flowgate_price=_flowgate_prices(ledger, shown).set_axis(index),
    )


def _flowgate_prices(ledger: Ledger, shown: Bools) -> pd.DataFrame:
    binding, system = ledger.outcome.binding, ledger.system
    priced = shown[binding.state] & (np.abs(binding.price) > 1e-9 * system.price_scale)
    flowgates, column = np.unique(binding.flowgate[priced], return_inverse=True)
    prices = np.zeros((shown.sum(), len(flowgates)))
    np.add.at(prices, (np.cumsum(shown)[binding.state[priced]] - 1, column), binding.price[priced])
    names = pd.MultiIndex.from_tuples(system.flowgate_names(flowgates), names=["component", "name"])
    return pd.DataFrame(prices, columns=names, copy=False)
