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
    """The metrics, given what each load sheds in the sorted states that shed anything."""
    system, estimate = sampling.system, Estimator(sampling, states)
    electric = system.loads.electric
    unserved = shed @ electric
    short = unserved >= NEGLIGIBLE
    elapsed = np.where(system.horizon.counted, system.horizon.elapsed, np.inf)[states.snapshot]
    demand = system.loads.demand.clip(min=0) @ electric * system.horizon.hours
    energy = (system.probability * demand.sum(axis=1)).sum()
    rows: dict[str, tuple[Any, Any, str]] = {
        "lole": (*estimate(short.astype(float)), "h"),
        "lole_days": (*estimate(_opens_day(sampling, states, short) / elapsed.clip(max=24)), "d"),
        "lolf": (*estimate(_opens_event(sampling, states, short) / elapsed), "events"),
        "eue": (*estimate(unserved), "MWh"),
        "neue": (*estimate(unserved * (1e6 / energy if energy else 0)), "ppm"),
        "vue": (*estimate((shed * states.of(system.loads.voll)) @ electric), "currency"),
        "eue_cvar": (*_tail_mean(sampling, states, unserved, estimate), "MWh"),
    }
    return pd.DataFrame(
        [(float(value), float(stderr), unit) for value, stderr, unit in rows.values()],
        index=pd.Index(list(rows), name="metric"),
        columns=["value", "stderr", "unit"],
    )


def _opens_event(sampling: Sampling, states: States, short: Bools) -> Floats:
    """One for each short state that does not follow another. Snapshots of no length part none."""
    horizon, snapshot = sampling.system.horizon, states.snapshot[short]
    steps = np.cumsum(horizon.elapsed > 0) + horizon.period
    sample = sampling.numbers(states)[short] - snapshot
    opens = np.zeros(len(states))
    opens[short] = (np.diff(sample, prepend=-1) > 0) | (np.diff(steps[snapshot], prepend=0) > 1)
    return opens


def _opens_day(sampling: Sampling, states: States, short: Bools) -> Floats:
    """One for the first short state of each day."""
    horizon = sampling.shape[2]
    day = sampling.numbers(states) // horizon * horizon + _days(sampling.system)[states.snapshot]
    opens = np.zeros(len(states))
    opens[np.flatnonzero(short)[np.unique(day[short], return_index=True)[1]]] = 1
    return opens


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


def _tail_mean(
    sampling: Sampling, states: States, unserved: Floats, estimate: Estimator
) -> tuple[float, float]:
    """The mean unserved energy of the worst 5 % of horizons (Rockafellar and Uryasev's form)."""
    system = sampling.system
    runs, run = np.unique(states.scenario * sampling.samples + states.sample, return_inverse=True)
    total = np.bincount(run, unserved * system.horizon.hours[states.snapshot], minlength=len(runs))
    probability = system.probability[runs // sampling.samples]
    worst_first = np.argsort(-total)
    beyond = np.cumsum(probability[worst_first]) / sampling.samples > CVAR_TAIL + 1e-12
    threshold = total[worst_first][beyond.argmax()] if beyond.any() else 0.0
    excess = probability * (total - threshold).clip(min=0) / CVAR_TAIL
    by_sample = np.bincount(np.unique(runs % sampling.samples, return_inverse=True)[1], excess)
    stderr = float(estimate.stderr(by_sample.astype(float)))
    # With no sample beyond the threshold, the tail has not been seen, and its error is unknown.
    unseen = system.random and threshold > 0 and not excess.any()
    return threshold + excess.sum() / sampling.samples, np.nan if unseen else stderr
