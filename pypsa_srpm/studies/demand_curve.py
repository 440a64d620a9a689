"""The demand curve of a capacity market: firm MW against what one more of them is worth."""

import math

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.results.estimates import few_short_samples_warning
from pypsa_srpm.studies.firm_capacity import search_firm
from pypsa_srpm.studies.trials import Figure, Trials
from pypsa_srpm.system.horizon import HOURS_A_YEAR

# The default range begins where a MW earns the VOLL in so many hours a year, and ends where it
# earns this share of that.
_STEEP_HOURS = 8.0
_VANISHED = 0.01
_STEPS = 7  # that are aimed for
_STEPS_IN_SURPLUS = 4  # where all of them add load, which is slower to dispatch
_MOST_STEPS = 40
_PILOT_SHARE = 12  # one sample in so many finds the range
_FEWEST_SAMPLES = 10


def demand_curve(trials: Trials, mw: Floats | None) -> pd.DataFrame:
    """Return the RCP, LOLE and EUE at some sorted `mw`, or by default over a useful range."""
    points = _try_default_range(trials) if mw is None else _try_all(trials, mw.tolist())
    rows = [
        {
            name: float(value)
            for figure in (Figure.RCP, Figure.LOLE, Figure.EUE)
            for name, value in trials.estimate(at, figure).columns(figure.name.lower()).items()
        }
        for at in points
    ]
    sampling = trials.sampling
    priced = int(np.count_nonzero(trials.totals(points[0], Figure.RCP)))
    if sampling.system.random and (warning := few_short_samples_warning(priced, sampling.samples)):
        notify(f"On the demand curve{trials.scope.label}, even at {points[0]:,.6g} MW: {warning}")
    return pd.DataFrame(rows, pd.Index(points, dtype=float, name="mw"))


def _try_all(trials: Trials, points: list[float]) -> list[float]:
    """Try sorted MW in the order in which each rules out the most for the next."""
    up_to_zero = [at for at in points if at <= 0]
    for at in up_to_zero[-1:] + points:
        trials.totals(at, Figure.RCP)
    return points


def _try_default_range(trials: Trials) -> list[float]:
    """Try round steps from the steep part, or from 0, until the price has nearly vanished."""
    steep = _steep_price(trials)
    start, step = _start_and_step(trials, steep)
    points = {0.0}
    trials.totals(0.0, Figure.RCP)  # first, as it rules out much for the others
    for count in range(_MOST_STEPS):
        mw = (
            float(f"{start + count * step:.10g}") if abs(start + count * step) > step / 100 else 0.0
        )
        points.add(mw)
        if trials.totals(mw, Figure.RCP).mean() <= _VANISHED * steep and count >= 2:
            break
    return sorted(points)


def _steep_price(trials: Trials) -> float:
    """The RCP at which the default range begins."""
    loads = trials.sampling.system.loads
    peak = loads.peak.max(axis=0).clip(min=0) * loads.electric
    voll = np.average(loads.voll.mean(axis=(0, 1)), weights=peak)
    hours = _STEEP_HOURS * max(trials.hours / HOURS_A_YEAR, 1)
    return float(voll * min(hours, trials.hours / 4))


def _start_and_step(trials: Trials, steep: float) -> tuple[float, float]:
    """From a few samples: the MW at which the range begins, and its step. Both are round."""
    samples = trials.sampling.samples
    pilot = trials.first(max(samples // _PILOT_SHARE, min(samples, _FEWEST_SAMPLES)))
    search = search_firm(pilot, Figure.RCP, steep)
    first, _ = search.roughly()
    if first == -math.inf:
        raise InputError(
            f"Firm capacity{trials.scope.label} has little or no value even with "
            f"{-search.lowest:,.6g} MW more load. Look for a generator with an infinite p_nom, or "
            "give mw."
        )
    first = min(first, search.highest)
    vanished, _ = search_firm(pilot, Figure.RCP, _VANISHED * steep).roughly(first)
    last = min(vanished, search.highest)
    steps = _STEPS if last > 0 else _STEPS_IN_SURPLUS
    step = _round_up(max(last - min(first, 0), trials.scale / 2) / steps)
    if last - first < step:  # the price falls at once, which the curve must still show
        first -= 2 * step
    # The steps pass through 0, unless they end before it.
    multiple = step if last > 0 else step / 5
    return min(round(first / multiple), 0) * multiple, step


def _round_up(mw: float) -> float:
    """The next round number."""
    power = 10.0 ** math.floor(math.log10(mw))
    return next(size * power for size in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10) if size * power >= mw)
