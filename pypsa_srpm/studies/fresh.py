"""Tries the capacities that were fitted to some samples on others."""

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
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED


@dataclass(frozen=True)
class Fresh:
    """The metrics and the expected cost of shortage on the draws of the next seed."""

    metrics: pd.DataFrame
    cost: float


def on_fresh_draws(
    engine: Engine, chosen: Floats, penalty: float | None, samples: int
) -> Fresh | None:
    """None, with a notice, if a fresh state has no dispatch at all."""
    sampling = replace(engine.sampling, samples=samples, seed=engine.sampling.seed + 1)
    system = sampling.system
    softness = penalty or STEEP * system.price_scale
    try:
        outcome = Engine.start(sampling, engine.workers, engine.progress).short_blocks(
            Request(samples, softness, chosen), lambda part: priced_only(sampling, part)
        )
    except InfeasibleError as error:
        notify(f"The capacities chosen could not be tried on fresh draws. {error}")
        return None
    if not penalty:
        if broken := int((outcome.violation >= NEGLIGIBLE).sum()):
            notify(
                f"On fresh draws the capacities chosen break a hard limit in {broken:,} states. "
                "The fresh figures count the load that is shed there, and no penalty."
            )
        outcome = replace(outcome, cost=outcome.cost - softness * outcome.violation)
    shed = outcome.of_loads(system, *UNSERVED)
    return Fresh(adequacy_metrics(sampling, outcome.states, shed), outcome.expected_cost(sampling))
