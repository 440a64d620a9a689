"""The adequacy metrics of the whole system. They count electricity alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.days import Calendar
from pypsa_srpm.results.estimates import Estimate, Estimator, as_table
from pypsa_srpm.results.events import opens_event
from pypsa_srpm.results.tails import Tail
from pypsa_srpm.results.unseen import UnseenShortage
from pypsa_srpm.system.system import NEGLIGIBLE, System

# Each metric also needs a label in `formatting.METRICS`.
_UNITS = {
    "lole": "h",
    "lole_days": "d",
    "lolf": "events",
    "eue": "MWh",
    "neue": "ppm",
    "vue": "currency",
    "eue_cvar": "MWh",
    "lole_p95": "h",
    "eue_p95": "MWh",
}


def adequacy_metrics(
    sampling: Sampling,
    states: States,
    shed: Floats,
    unseen: UnseenShortage,
    periods: slice = slice(None),
) -> pd.DataFrame:
    """Estimate LOLE, LOLD, LOLF, EUE (eq. 15), NEUE, VUE (eq. 18), the CVaR and the percentiles.

    `states` are sorted, and include all that shed in the investment periods `periods`. `shed` is
    states x loads, in MW.
    """
    shortages = _Shortages(sampling, states, shed, unseen, periods)
    table = as_table(shortages.metrics(sampling, slice(None)))
    return table.assign(unit=table.index.map(_UNITS)).rename_axis("metric")


def scenario_metrics(
    sampling: Sampling, states: States, shed: Floats, unseen: UnseenShortage
) -> pd.DataFrame:
    """Estimate the metrics as if each scenario were certain, as `Result.scenarios`."""
    system = sampling.system
    shortages = _Shortages(sampling, states, shed, unseen, slice(None))
    count = len(system.scenarios)
    ends = np.searchsorted(states.scenario, np.arange(count + 1)).tolist()
    rows = []
    for scenario in range(count):
        certain = replace(system, probability=(np.arange(count) == scenario).astype(float))
        own = slice(ends[scenario], ends[scenario + 1])
        row = {"probability": system.probability[scenario]}
        for name, estimate in shortages.metrics(replace(sampling, system=certain), own).items():
            row |= {column: float(figure) for column, figure in estimate.columns(name).items()}
        rows.append(row)
    return pd.DataFrame(rows, system.scenarios)


def demanded_energy(system: System, periods: slice) -> Floats:
    """Scenarios x loads: the MWh of demand in the investment periods `periods`."""
    horizon = system.horizon
    hours = horizon.counted_hours * horizon.in_periods(periods)
    demand = system.loads.demand.clip(min=0)
    energy = hours @ demand if demand.shape[1] > 1 else hours.sum() * demand[:, 0]
    return np.broadcast_to(energy, (len(system.scenarios), energy.shape[1]))


def normalised(eue: Estimate, demand: Floats) -> Estimate:
    """NEUE: the EUE per million MWh of `demand`, or 0 where there is none."""
    return eue.times(1e6 / np.where(demand > 0, demand, np.inf))


class _Shortages:
    """What each state adds to the metrics, per hour that it stands for."""

    def __init__(
        self,
        sampling: Sampling,
        states: States,
        shed: Floats,
        unseen: UnseenShortage,
        periods: slice,
    ) -> None:
        system = sampling.system
        horizon = system.horizon
        electric = system.loads.electric
        self._states = states
        self._unseen = unseen
        self._unserved = shed @ electric
        self._lost_value = (shed * states.of(system.loads.voll)) @ electric
        self._highest_voll = system.loads.voll[..., electric].max(initial=0)
        self._demand = demanded_energy(system, periods) @ electric
        is_short = self._unserved >= NEGLIGIBLE
        short = states[is_short]
        self._short = is_short.astype(float)

        # The estimator weights a state by its hours, so a count is divided by the hours it is in.
        duration = np.where(horizon.counted, horizon.elapsed, np.inf)[short.snapshot]
        self._events = np.zeros(len(states))
        self._events[is_short] = opens_event(sampling, short) / duration
        calendar = Calendar(horizon)
        days = calendar.new_days(sampling.numbers(short) // len(horizon), short.snapshot)
        self._days = np.zeros(len(states))
        self._days[is_short] = days / horizon.hours[short.snapshot]

        within = np.flatnonzero(horizon.in_periods(periods) & horizon.counted)
        self._all_hours = horizon.hours[within].sum()
        self._all_days = calendar.new_days(np.zeros(len(within), int), within).sum()

    def metrics(self, sampling: Sampling, rows: slice) -> dict[str, Estimate]:
        """Estimate each metric from some of the states, at the probabilities of `sampling`."""
        states = self._states[rows]
        unseen = self._unseen
        estimate = Estimator(sampling, states)
        demand = sampling.system.probability @ self._demand
        eue = estimate(self._unserved[rows], unseen.energy)
        hours = Tail(sampling, states, self._short[rows], unseen.hours)
        energy = Tail(sampling, states, self._unserved[rows], unseen.energy)
        unseen_days = unseen.events + unseen.hours / 24
        return {
            "lole": estimate(self._short[rows], unseen.hours, self._all_hours),
            "lole_days": estimate(self._days[rows], unseen_days, self._all_days),
            "lolf": estimate(self._events[rows], unseen.events),
            "eue": eue,
            "neue": normalised(eue, demand),
            "vue": estimate(self._lost_value[rows], self._highest_voll * unseen.energy),
            "eue_cvar": energy.cvar(),
            "lole_p95": hours.percentile(self._all_hours),
            "eue_p95": energy.percentile(),
        }
