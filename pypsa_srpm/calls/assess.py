"""`n.srpm.assess`."""

from typing import Literal

import numpy as np
import pypsa

from pypsa_srpm.calls.arguments import RunOptions
from pypsa_srpm.calls.precision import sample_until
from pypsa_srpm.calls.running import collect_result, start_engine
from pypsa_srpm.calls.write_back import store_result
from pypsa_srpm.dispatch import assess as reliability
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared, Outcome, concatenate
from pypsa_srpm.results.result import Result
from pypsa_srpm.validation import one_of


def assess(n: pypsa.Network, options: RunOptions, capacity: Literal["auto", "p_nom"]) -> Result:
    """Price the capacity that is there."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    parts: list[Outcome] = []
    done = 0

    def run_on(engine: Engine) -> tuple[Outcome, Outcome]:
        nonlocal parts, done
        more = reliability.assess(engine, options.penalty, first_sample=done)
        parts = [concatenate([*parts, more]).in_order(engine.sampling) if parts else more]
        done = engine.sampling.samples
        return parts[0], parts[0]

    engine, outcome = sample_until(start_engine(n, options, capacity), options.tolerance, run_on)
    cleared = Cleared(np.zeros(0), outcome, outcome.expected_cost(engine.sampling), 0.0)
    result = collect_result(engine, options, cleared, "assess", "decomposed")
    store_result(n, result)
    return result
