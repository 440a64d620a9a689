"""The adequacy metrics of the whole system. They count electricity alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.days import Calendar
from pypsa_srpm.results.estimates import Estimate, Estimator, as_table
from pypsa_srpm.results.unseen import UnseenShortage
from pypsa_srpm.system.system import NEGLIGIBLE, System

CVAR_TAIL = 0.05
_CVAR_THRESHOLDS = 16


def adequacy_metrics(
    sampling: Sampling,
    states: States,
    shed: Floats,
    unseen: UnseenShortage,
    periods: slice = slice(None),
) -> pd.DataFrame:
    """Estimate LOLE, LOLD, LOLF, EUE (eq. 15), NEUE, VUE (eq. 18) and the CVaR of unserved energy.

    `states` are sorted, and include all that shed in the investment periods `periods`. `shed` is
    states x loads, in MW. Each row of the result needs a label in `formatting.METRICS`.
    """
    system = sampling.system
    estimate = Estimator(sampling, states)
    electric = system.loads.electric
    unserved = shed @ electric
    short = unserved >= NEGLIGIBLE
    horizon = system.horizon
    within = horizon.in_periods(periods) & horizon.counted
    energy = system.probability @ demanded_energy(system, periods) @ electric
    # The estimator weights a state by its hours, so a count is divided by the hours it is made in.
    duration = np.where(horizon.counted, horizon.elapsed, np.inf)[states.snapshot]
    events = _first_of_event(sampling, states, short) / duration
    calendar = Calendar(horizon)
    history = sampling.numbers(states) // len(horizon)
    days = np.zeros(len(states))
    days[short] = calendar.new_days(history[short], states.snapshot[short])
    days /= horizon.hours[states.snapshot]
    all_days = calendar.new_days(np.zeros(within.sum(), int), np.flatnonzero(within)).sum()
    lost_value = (shed * states.of(system.loads.voll)) @ electric
    highest_voll = system.loads.voll[..., electric].max(initial=0)
    eue = estimate(unserved, unseen.energy)
    rows = {
        "lole": (estimate(short.astype(float), unseen.hours, horizon.hours[within].sum()), "h"),
        "lole_days": (estimate(days, unseen.events + unseen.hours / 24, all_days), "d"),
        "lolf": (estimate(events, unseen.events), "events"),
        "eue": (eue, "MWh"),
        "neue": (eue.times(1e6 / energy if energy else 0), "ppm"),
        "vue": (estimate(lost_value, highest_voll * unseen.energy), "currency"),
        "eue_cvar": (_cvar(sampling, states, unserved, estimate, unseen.energy), "MWh"),
    }
    table = as_table({name: figures for name, (figures, _) in rows.items()})
    return table.assign(unit=[unit for _, unit in rows.values()]).rename_axis("metric")


def demanded_energy(system: System, periods: slice) -> Floats:
    """Scenarios x loads: the MWh of demand in the investment periods `periods`."""
    horizon = system.horizon
    hours = horizon.counted_hours * horizon.in_periods(periods)
    demand = system.loads.demand.clip(min=0)
    energy = hours @ demand if demand.shape[1] > 1 else hours.sum() * demand[:, 0]
    return np.broadcast_to(energy, (len(system.scenarios), energy.shape[1]))


def _first_of_event(sampling: Sampling, states: States, short: Bools) -> Floats:
    """By state: 1 where a run of consecutive short states begins, and 0 elsewhere.

    A new investment period ends a run. A snapshot of zero duration does not.
    """
    horizon = sampling.system.horizon
    snapshot = states.snapshot[short]
    steps = np.cumsum(horizon.elapsed > 0) + horizon.period
    sample = sampling.numbers(states)[short] - snapshot
    new_sample = np.diff(sample, prepend=-1) > 0
    after_break = np.diff(steps[snapshot], prepend=0) > 1
    first = np.zeros(len(states))
    first[short] = new_sample | after_break
    return first


def _cvar(
    sampling: Sampling, states: States, unserved: Floats, estimate: Estimator, unseen: float
) -> Estimate:
    """Estimate the mean unserved energy of the worst 5 % of horizons.

    Uses the form of Rockafellar and Uryasev (2000): value at risk + expected excess over it / 5 %.
    The value at risk is the threshold at which that is least. It is uncertain too, so the lower
    limit is the least of those at the thresholds that it could be.
    """
    system = sampling.system
    runs, run = np.unique(states.scenario * sampling.samples + states.sample, return_inverse=True)
    total = np.bincount(run, unserved * system.horizon.hours[states.snapshot], minlength=len(runs))
    probability = system.probability[runs // sampling.samples]
    worst_first = np.argsort(-total)
    share_beyond = np.cumsum(probability[worst_first]) / sampling.samples
    spread = 3 * np.sqrt(CVAR_TAIL / sampling.samples) + 4 / sampling.samples
    tails = CVAR_TAIL + 1e-12 + np.linspace(0, spread, _CVAR_THRESHOLDS)
    thresholds = np.r_[total[worst_first], 0][np.searchsorted(share_beyond, tails, "right")]
    seen, sample = np.unique(runs % sampling.samples, return_inverse=True)
    excess = np.zeros((len(seen), len(thresholds)))
    for column, threshold in enumerate(thresholds):
        by_run = probability * (total - threshold).clip(min=0) / CVAR_TAIL
        excess[:, column] = np.bincount(sample, by_run, len(seen))
    found = estimate.mean(excess, unseen / CVAR_TAIL).plus(thresholds)
    cvar = replace(found[0], low=found.low.min())
    # With no sample beyond the value at risk, the tail has not been seen, and its error is unknown.
    if system.random and thresholds[0] > 0 and not excess[:, 0].any():
        return replace(cvar, stderr=np.array(np.nan))
    return cvar
