"""Builds a Result from the priced states."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, as_slice
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.outages.sampling import States as Positions
from pypsa_srpm.results.accreditation.earnings import build_accreditation
from pypsa_srpm.results.events import event_table
from pypsa_srpm.results.metrics import adequacy_metrics, scenario_metrics
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.settlement import PRICE_TOLERANCE, Settlement
from pypsa_srpm.results.tables import States, join_periods, no_periods
from pypsa_srpm.results.zones import zone_table
from pypsa_srpm.system.large_units import large_offers_warning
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
    """Build the result of a run, whose states are sorted.

    `chosen` has the MW accepted of each offer, or is None where no capacity was chosen. `meue` is
    by bus, and `run` has the entries of `Result.run` that the caller knows.
    """
    system = sampling.system
    horizon = system.horizon
    states = cleared.outcome.states
    settlement = Settlement(sampling, cleared.outcome, chosen, run["penalty"])
    if len(horizon.periods):
        parts = [settlement.of_period(period) for period in range(len(horizon.periods))]
        by_period = [_resources(part, cleared, period) for period, part in enumerate(parts)]
        resources = join_periods(by_period, horizon.periods)
        loads = join_periods([part.loads for part in parts], horizon.periods)
        zones = join_periods([zone_table(part) for part in parts], horizon.periods)
        periods = pd.DataFrame([_period_row(part) for part in parts], horizon.periods)
        periods = periods.fillna({name: 0.0 for name in periods if name.startswith("penalties")})
        periods.insert(0, "weight", horizon.discount)
    else:
        resources = _resources(settlement, cleared, 0)
        loads = settlement.loads
        zones = zone_table(settlement)
        periods = no_periods()
    totals = settlement.totals()
    facts = {
        "sharing": "local" if system.local_sharing else "pro_rata",
        "hours": float(horizon.counted_hours.sum()),
        **_assumptions(system, cleared, chosen),
    }
    if system.random:
        facts |= {
            "unseen_hours": settlement.unseen.hours,
            "unseen_energy": settlement.unseen.energy,
        }
    return Result(
        lsrp=_expected_lsrp(settlement),
        objective=float(cleared.objective),
        costs=_costs(sampling, cleared),
        metrics=_metrics(settlement),
        resources=resources,
        loads=loads,
        buses=_buses(settlement, meue).join(system.geography.buses),
        zones=zones,
        branches=system.geography.branches,
        flowgates=settlement.flowgates,
        settlement=totals["value"].rename("settlement"),
        settlement_errors=totals.drop(columns="value"),
        periods=periods,
        scenarios=scenario_metrics(sampling, states, settlement.shed, settlement.unseen),
        events=event_table(sampling, states, settlement.shed),
        accreditation=build_accreditation(settlement, chosen),
        states=_states(settlement),
        violations=_violations(settlement),
        run=run | facts,
    )


def _assumptions(system: System, cleared: Cleared, chosen: Floats | None) -> dict[str, str]:
    """The entries `capacity` and `cautions` of `Result.run`, where they apply."""
    cautions = list(system.cautions)
    if chosen is not None and (warning := large_offers_warning(system, chosen)):
        notify(warning)
        cautions.append(warning)
    if cleared.stopped_early:
        warning = (
            "The search among whole modules or commitments stopped at a limit, so another plan may "
            f"be up to {100 * cleared.gap:.3g} % cheaper. To search on, raise mip_max_nodes, or "
            "any time_limit, in solver_options."
        )
        notify(warning)
        cautions.append(warning)
    entries = {}
    if system.at_p_nom:
        entries["capacity"] = "p_nom"
    if cautions:
        entries["cautions"] = "\n".join(cautions)
    return entries


def _resources(settlement: Settlement, cleared: Cleared, period: int) -> pd.DataFrame:
    if cleared.energy_margins is None:
        return settlement.resources
    margins = pd.Series(cleared.energy_margins[period], settlement.system.assets.names)
    return settlement.resources.assign(energy_margin=margins)


def _costs(sampling: Sampling, cleared: Cleared) -> pd.Series:
    """Eq. 17: the objective as the cost of capacity plus that of shortage, and of any operation."""
    if cleared.operating_cost is None:
        shortage = cleared.outcome.expected_cost(sampling)
        costs = {"capacity": cleared.objective - shortage, "shortage": shortage}
    else:
        capacity = float(sampling.system.offers.price @ cleared.chosen)
        costs = {"capacity": capacity, "operation": cleared.operating_cost}
        costs["shortage"] = cleared.objective - sum(costs.values())
    return pd.Series(costs, dtype=float, name="costs")


def _metrics(settlement: Settlement) -> pd.DataFrame:
    states = settlement.outcome.states
    return adequacy_metrics(
        settlement.sampling, states, settlement.shed, settlement.unseen, settlement.periods
    )


def _period_row(settlement: Settlement) -> dict[str, float]:
    """Every metric and each part of the settlement, with their errors."""
    table = pd.concat([_metrics(settlement).drop(columns="unit"), settlement.totals()])
    return {
        name if column == "value" else f"{name}_{column}": figure
        for name, row in table.iterrows()
        for column, figure in row.items()
    }


def _expected_lsrp(settlement: Settlement) -> pd.DataFrame:
    """Snapshots x buses: the LSRP of eq. 38, averaged over scenarios and samples."""
    system = settlement.system
    states = settlement.outcome.states
    probability = sparse.csr_array(
        (settlement.sampling.probability(states), (states.snapshot, np.arange(len(states)))),
        shape=(len(system.horizon), len(states)),
    )
    buses = system.buses.rename("name")
    expected = probability @ settlement.outcome.lsrp
    return pd.DataFrame(expected, system.horizon.snapshots, buses, copy=False)


def _buses(settlement: Settlement, meue: Floats) -> pd.DataFrame:
    system = settlement.system
    at_bus = sparse.eye_array(len(system.buses), format="csr")[system.loads.bus]
    mean_lsrp = settlement.estimate(settlement.outcome.lsrp, settlement.unseen_price)
    peak = settlement.loads["peak"].to_numpy() @ at_bus
    payments = settlement.loads["payments"].to_numpy() @ at_bus
    shed = settlement.shed @ at_bus
    has_load = np.ones(len(system.loads.bus)) @ at_bus > 0
    hours = system.horizon.counted_hours.sum()
    lole = settlement.estimate(shed >= NEGLIGIBLE, settlement.unseen.hours * has_load, hours)
    table = {
        **mean_lsrp.columns("mean_lsrp"),
        "meue": meue,
        **lole.columns("lole"),
        **settlement.unserved(shed, peak).columns("eue"),
        "lcp": np.divide(payments, peak, out=np.full(len(peak), np.nan), where=peak != 0),
        "payments": payments,
    }
    # Where it can, the table holds numbers alone, so that it takes `mean()` and subtraction.
    if not system.electric.all():
        table["electric"] = system.electric
    if system.zones.asked_for:
        table["zone"] = system.zones.names[system.zones.of_bus]
    return pd.DataFrame(table, system.buses.rename("name"))


def _violations(settlement: Settlement) -> pd.DataFrame:
    weight = settlement.weight
    rows = []
    for variable, columns in settlement.system.columns():
        if variable.kind not in VIOLATED:
            continue
        for name, mw in zip(variable.names, settlement.outcome.x[:, columns].T, strict=True):
            if (violated := mw >= NEGLIGIBLE).any():
                figures = violated.sum(), weight @ violated, weight @ mw
                rows.append((variable.component, name, VIOLATED[variable.kind], *figures))
    names = ["component", "name", "limit", "states", "hours", "energy"]
    table = pd.DataFrame(rows, columns=names).set_index(["component", "name"])
    return table.astype({"states": int, "hours": float, "energy": float})


def _states(settlement: Settlement) -> States:
    """The tables of the states that have a price, shedding or a violation."""
    system = settlement.system
    outcome = settlement.outcome
    short = outcome.violation + settlement.shed.sum(axis=1) >= NEGLIGIBLE
    shown = outcome.lsrp.any(axis=1) | short
    rows = slice(None) if shown.all() else shown  # a slice copies nothing
    index = settlement.sampling.index(outcome.states[rows])
    output = np.zeros((len(index), system.assets.first_branch))
    for variable, columns in system.columns():
        if variable.kind in (Kind.OUTPUT, Kind.FLOW, Kind.SHORTFALL):
            output[:, as_slice(variable.owner)] += variable.direction * outcome.x[rows, columns]
    resources = system.assets.names[: system.assets.first_branch].remove_unused_levels()
    loads = system.loads.names.rename("name")
    return States(
        lsrp=pd.DataFrame(outcome.lsrp[rows], index, system.buses.rename("name"), copy=False),
        shed=pd.DataFrame(settlement.shed[rows], index, loads, copy=False),
        dispatch=pd.DataFrame(output, index, resources, copy=False),
        weight=pd.Series(settlement.weight[rows], index, name="weight"),
        flowgate_price=_flowgate_prices(settlement, shown).set_axis(index),
        availability=_given_availability(settlement.sampling, outcome.states[rows]),
    )


def _given_availability(sampling: Sampling, states: Positions) -> pd.DataFrame:
    """What the user's histories give in some states. `explain` cannot draw that again."""
    system = sampling.system
    if (histories := system.outages.histories) is None:
        return pd.DataFrame()
    shares = sampling.with_outages_of(histories.asset).draws(states)
    factors = sampling.demand_factors(states.scenario, states.sample)[:, histories.load]
    loads = [("Load", name) for name in system.loads.names[histories.load]]
    labels = [*system.assets.names[histories.asset], *loads]
    columns = pd.MultiIndex.from_tuples(labels, names=["component", "name"])
    return pd.DataFrame(np.hstack([shares, factors]), sampling.index(states), columns, copy=False)


def _flowgate_prices(settlement: Settlement, shown: Bools) -> pd.DataFrame:
    """The `shown` states x the flowgates that have a price in any of them."""
    system = settlement.system
    binding = settlement.outcome.binding
    priced = shown[binding.state] & (np.abs(binding.price) > PRICE_TOLERANCE * system.price_scale)
    flowgates, column = np.unique(binding.flowgate[priced], return_inverse=True)
    prices = np.zeros((shown.sum(), len(flowgates)))
    np.add.at(prices, (np.cumsum(shown)[binding.state[priced]] - 1, column), binding.price[priced])
    names = pd.MultiIndex.from_tuples(system.flowgate_names(flowgates), names=["component", "name"])
    return pd.DataFrame(prices, columns=names, copy=False)
