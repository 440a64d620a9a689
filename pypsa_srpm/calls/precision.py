"""The stopping rule of the Monte Carlo run: how many samples it takes, and whether they suffice."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.notices import notify
from pypsa_srpm.results.estimates import FEWEST_SHORT_SAMPLES, Estimator, few_short_samples_warning
from pypsa_srpm.system.system import NEGLIGIBLE

Answer = TypeVar("Answer")

FIRST_SAMPLES = 100


def sample_until(
    engine: Engine,
    tolerance: float | None,
    run: Callable[[Engine], tuple[Answer, Outcome]],
    reweight: Callable[[Engine, Outcome], Engine] | None = None,
) -> tuple[Engine, Answer]:
    """Run on all of the engine's samples, or on as few as bring EUE within the tolerance.

    `run` returns its answer, and the outcome from which EUE is estimated. `reweight` gives the
    samples weights that reduce its error. Returns the engine for the samples taken, and the last
    answer.
    """
    most = engine.sampling.samples
    count = most if tolerance is None else min(most, FIRST_SAMPLES)
    while True:
        taken = engine.first(count)
        answer, outcome = run(taken)
        if not engine.sampling.system.random:
            return taken, answer
        if reweight is not None:
            taken = reweight(taken, outcome)
        error, short = _precision(taken, outcome)
        met = tolerance is None or (error <= tolerance and short >= FEWEST_SHORT_SAMPLES)
        if met or count == most:
            break
        assert tolerance is not None
        # The standard error falls with the square root of the number of samples.
        growth = max((error / tolerance) ** 2, FEWEST_SHORT_SAMPLES / max(short, 1))
        count = min(most, math.ceil(count * min(max(1.1 * growth, 1.25), 4)))
    if not notify_if_few_are_short(taken, outcome) and not met:
        notify(
            f"After {count:,} samples, the most allowed, the relative standard error of EUE is "
            f"{error:.3g}, above the tolerance of {tolerance:g}."
        )
    return taken, answer


def notify_if_few_are_short(engine: Engine, outcome: Outcome) -> bool:
    """Warn if too few samples shed load to trust the result, and return whether that is so."""
    warning = few_short_samples_warning(_precision(engine, outcome)[1], engine.sampling.samples)
    if few := bool(engine.sampling.system.random and warning):
        notify(warning)
    return few


def _precision(engine: Engine, outcome: Outcome) -> tuple[float, int]:
    """The relative standard error of EUE, and the number of samples that shed."""
    unserved = outcome.unserved(engine.sampling.system)
    estimate = Estimator(engine.sampling, outcome.states)
    totals = estimate.totals(unserved)
    eue, stderr = estimate.expected(totals), estimate.stderr(totals)
    short = len(np.unique(outcome.states.sample[unserved >= NEGLIGIBLE]))
    return (float(stderr / eue) if eue > 0 and stderr >= 0 else math.inf), short
