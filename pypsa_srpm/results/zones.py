"""Adequacy and prices by zone."""

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.results.metrics import demanded_energy, normalised
from pypsa_srpm.results.settlement import Settlement
from pypsa_srpm.results.unseen import UnseenShortage
from pypsa_srpm.system.system import NEGLIGIBLE, System


def zone_metrics(
    sampling: Sampling,
    states: States,
    shed: Floats,
    unseen: UnseenShortage,
    periods: slice = slice(None),
) -> pd.DataFrame:
    """Estimate each zone's LOLE, EUE and NEUE. The arguments are those of `adequacy_metrics`."""
    system = sampling.system
    horizon = system.horizon
    estimate = Estimator(sampling, states)
    of_loads = system.electric_loads_by_zone
    unserved = shed @ of_loads
    peak = _peak(system, periods) @ of_loads
    energy = system.probability @ demanded_energy(system, periods) @ of_loads
    hours = float(horizon.counted_hours @ horizon.in_periods(periods))
    lole = estimate(unserved >= NEGLIGIBLE, unseen.hours * (peak > 0), hours)
    eue = estimate(unserved, peak.clip(max=unseen.depth) * unseen.hours)
    neue = normalised(eue, energy)
    table = {**lole.columns("lole"), **eue.columns("eue"), **neue.columns("neue")}
    return pd.DataFrame(table, system.zones.names)[_listed(system)]


def zone_table(settlement: Settlement) -> pd.DataFrame:
    """The metrics, the mean LSRP and the payments of each zone, as `Result.zones`."""
    system = settlement.system
    estimate = settlement.estimate
    outcome = settlement.outcome
    periods = settlement.periods
    peak = _peak(system, periods)
    at_buses = estimate.totals(outcome.lsrp)
    mean_lsrp = estimate.mean(at_buses @ _bus_weights(system, peak), settlement.unseen_price)
    of_loads = system.zones.members(system.loads.bus)
    unseen_payments = settlement.unseen_price * (peak @ of_loads)
    payments = estimate.mean(settlement.payments @ of_loads, unseen_payments)
    prices = {
        **mean_lsrp.columns("mean_lsrp"),
        **payments.columns("payments"),
        "peak": peak @ system.electric_loads_by_zone,
    }
    metrics = zone_metrics(
        settlement.sampling, outcome.states, settlement.shed, settlement.unseen, periods
    )
    return metrics.join(pd.DataFrame(prices, system.zones.names))


def _listed(system: System) -> Bools:
    """By zone: whether it gets a row.

    The buses without a zone get one only for their electric load, and buses of fuel alone none.
    """
    zones = system.zones
    named = np.asarray(zones.names != "")
    has_load = system.electric_loads_by_zone.sum(axis=0) > 0
    has_electricity = np.bincount(zones.of_bus, system.electric) > 0
    return np.asarray(named.any() & (has_load | (named & has_electricity)))


def _peak(system: System, periods: slice) -> Floats:
    """By load: its peak in the periods, or 0 if it only injects."""
    return np.asarray(system.loads.peak[periods].max(axis=0).clip(min=0))


def _bus_weights(system: System, peak: Floats) -> sparse.csr_array:
    """Buses x zones: shares like the electric loads' peaks, or equal ones in a zone without any."""
    zone = system.zones.of_bus
    weight = np.bincount(system.loads.bus, peak * system.loads.electric, len(zone))
    weight = np.where(np.bincount(zone, weight)[zone] > 0, weight, system.electric)
    total = np.bincount(zone, weight)[zone]
    share = weight / np.where(total > 0, total, 1)
    return sparse.csr_array(system.zones.members(np.arange(len(zone))) * share[:, None])
