"""`n.srpm.assess`."""

from typing import Literal

import numpy as np
import pypsa

from pypsa_srpm.calls.arguments import RunOptions
from pypsa_srpm.calls.blas import one_blas_thread
from pypsa_srpm.calls.collect import collect_result
from pypsa_srpm.calls.precision import sample_until
from pypsa_srpm.calls.start import start_engine
from pypsa_srpm.calls.variance_reduction import control_variates, with_gain
from pypsa_srpm.calls.write_back import store_result
from pypsa_srpm.dispatch import assess as reliability
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.outcome import Cleared, Outcome, concatenate
from pypsa_srpm.notices import each_notice_once
from pypsa_srpm.results.result import Result
from pypsa_srpm.validation import one_of


@each_notice_once()
@one_blas_thread()
def assess(
    n: pypsa.Network,
    options: RunOptions,
    capacity: Literal["auto", "p_nom"],
    variance_reduction: bool = False,
) -> Result:
    """Read the network, dispatch its samples at the installed capacity, and store the prices."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    if not isinstance(variance_reduction, bool | np.bool_):
        raise InputError(f"variance_reduction = {variance_reduction!r}: it must be True or False.")
    engine = start_engine(n, options, capacity)
    reweight = control_variates(engine.sampling, options.threads) if variance_reduction else None
    so_far: Outcome | None = None
    samples_done = 0

    def dispatch_new_samples(engine: Engine) -> tuple[Outcome, Outcome]:
        nonlocal so_far, samples_done
        new = reliability.assess(engine, options.penalty, first_sample=samples_done)
        so_far = new if so_far is None else concatenate([so_far, new]).in_order(engine.sampling)
        samples_done = engine.sampling.samples
        return so_far, so_far

    engine, outcome = sample_until(engine, options.tolerance, dispatch_new_samples, reweight)
    cleared = Cleared(np.zeros(0), outcome, outcome.expected_cost(engine.sampling), 0.0)
    result = collect_result(engine, options, cleared, "assess", "decomposed")
    if reweight is not None:
        result = with_gain(result, engine.sampling, outcome)
    store_result(n, result, zones=options.zones)
    return result
