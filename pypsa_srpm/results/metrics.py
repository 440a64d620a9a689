"""The adequacy metrics of the whole system. They count electricity alone."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.system.system import NEGLIGIBLE, System

CVAR_TAIL = 0.05


def adequacy_metrics(sampling: Sampling, states: States, shed: Floats) -> pd.DataFrame:
    """Estimate LOLE, LOLD, LOLF, EUE (eq. 15), NEUE, VUE (eq. 18) and the CVaR of unserved energy.

    `states` are sorted, and include all that shed. `shed` is states x loads, in MW. Each row of the
    result needs a label in `formatting.METRICS`.
    """
    system = sampling.system
    estimate = Estimator(sampling, states)
    electric = system.loads.electric
    unserved = shed @ electric
    short = unserved >= NEGLIGIBLE
    duration = np.where(system.horizon.counted, system.horizon.elapsed, np.inf)[states.snapshot]
    demand = system.loads.demand.clip(min=0) @ electric * system.horizon.hours
    energy = (system.probability * demand.sum(axis=1)).sum()
    # The estimator weights a state by its hours, so a count is divided by the state's duration.
    days = _first_of_day(sampling, states, short) / duration.clip(max=24)
    events = _first_of_event(sampling, states, short) / duration
    rows: dict[str, tuple[Any, Any, str]] = {
        "lole": (*estimate(short.astype(float)), "h"),
        "lole_days": (*estimate(days), "d"),
        "lolf": (*estimate(events), "events"),
        "eue": (*estimate(unserved), "MWh"),
        "neue": (*estimate(unserved * (1e6 / energy if energy else 0)), "ppm"),
        "vue": (*estimate((shed * states.of(system.loads.voll)) @ electric), "currency"),
        "eue_cvar": (*_cvar(sampling, states, unserved, estimate), "MWh"),
    }
    return pd.DataFrame(
        [(float(value), float(stderr), unit) for value, stderr, unit in rows.values()],
        index=pd.Index(list(rows), name="metric"),
        columns=["value", "stderr", "unit"],
    )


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


def _first_of_day(sampling: Sampling, states: States, short: Bools) -> Floats:
    """By state: 1 for the first short state of each day, and 0 elsewhere."""
    snapshots = len(sampling.system.horizon)
    sample = sampling.numbers(states) // snapshots
    day = sample * snapshots + _days(sampling.system)[states.snapshot]
    first = np.zeros(len(states))
    first[np.flatnonzero(short)[np.unique(day[short], return_index=True)[1]]] = 1
    return first


def _days(system: System) -> Ints:
    """A number for each snapshot's day: its date, or else each 24 hours from the start."""
    horizon = system.horizon
    times = horizon.snapshots.get_level_values(-1)
    if isinstance(times, pd.DatetimeIndex):
        days = times.normalize()
    else:
        start = np.cumsum(horizon.elapsed) - horizon.elapsed
        days = (start - start[horizon.opens_period][horizon.period] + 1e-9) // 24
    return pd.factorize(pd.factorize(days)[0] + len(horizon) * horizon.period)[0]  # type: ignore[no-any-return]


def _cvar(
    sampling: Sampling, states: States, unserved: Floats, estimate: Estimator
) -> tuple[float, float]:
    """Return the mean unserved energy of the worst 5 % of horizons, and its standard error.

    Uses the form of Rockafellar and Uryasev (2000): value at risk + expected excess over it / 5 %.
    """
    system = sampling.system
    runs, run = np.unique(states.scenario * sampling.samples + states.sample, return_inverse=True)
    total = np.bincount(run, unserved * system.horizon.hours[states.snapshot], minlength=len(runs))
    probability = system.probability[runs // sampling.samples]
    worst_first = np.argsort(-total)
    beyond = np.cumsum(probability[worst_first]) / sampling.samples > CVAR_TAIL + 1e-12
    value_at_risk = total[worst_first][beyond.argmax()] if beyond.any() else 0.0
    excess = probability * (total - value_at_risk).clip(min=0) / CVAR_TAIL
    by_sample = np.bincount(np.unique(runs % sampling.samples, return_inverse=True)[1], excess)
    stderr = float(estimate.stderr(by_sample.astype(float)))
    # With no sample beyond the value at risk, the tail has not been seen, and its error is unknown.
    unseen = system.random and value_at_risk > 0 and not excess.any()
    return value_at_risk + excess.sum() / sampling.samples, np.nan if unseen else stderr
