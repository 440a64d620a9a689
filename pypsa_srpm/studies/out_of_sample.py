"""Tests chosen capacities out of sample, on fresh draws to which they were not fitted."""

from dataclasses import dataclass, replace

import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.assess import priced_only
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import STEEP
from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.notices import notify
from pypsa_srpm.results.metrics import adequacy_metrics
from pypsa_srpm.results.unseen import unseen_shortage
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED


@dataclass(frozen=True)
class OutOfSample:
    """The metrics and the expected cost of shortage on the draws of the next seed."""

    metrics: pd.DataFrame
    cost: float


def evaluate_out_of_sample(
    engine: Engine, chosen: Floats, penalty: float | None, samples: int
) -> OutOfSample | None:
    """Dispatch `samples` draws of the next seed at the capacities `chosen`.

    Returns None, with a notice, if one of those states has no feasible dispatch.
    """
    sampling = replace(engine.sampling, samples=samples, seed=engine.sampling.seed + 1)
    system = sampling.system
    limit_penalty = penalty or STEEP * system.price_scale
    try:
        outcome = Engine.start(sampling, engine.workers, engine.progress).short_blocks(
            Request(samples, limit_penalty, chosen), lambda part: priced_only(sampling, part)
        )
    except InfeasibleError as error:
        notify(f"The capacities chosen could not be tried on fresh draws. {error}")
        return None
    if not penalty:
        if violated := int((outcome.violation >= NEGLIGIBLE).sum()):
            notify(
                f"On fresh draws the capacities chosen break a hard limit in {violated:,} states. "
                "The fresh figures count the load that is shed there, and no penalty."
            )
        outcome = replace(outcome, cost=outcome.cost - limit_penalty * outcome.violation)
    shed = outcome.of_loads(system, *UNSERVED)
    metrics = adequacy_metrics(sampling, outcome.states, shed, unseen_shortage(system, chosen))
    return OutOfSample(metrics, outcome.expected_cost(sampling))
