"""Tests chosen capacities out of sample, on fresh draws to which they were not fitted."""

from dataclasses import dataclass, replace

import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.assess import priced_only
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import limit_penalty
from pypsa_srpm.dispatch.kernel.problem import Ties
from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.metrics import adequacy_metrics
from pypsa_srpm.results.tables import join_periods
from pypsa_srpm.results.unseen import unseen_shortage
from pypsa_srpm.results.zones import zone_metrics
from pypsa_srpm.system.availability import Availability, with_availability
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED


@dataclass(frozen=True)
class OutOfSample:
    """The metrics and the expected cost of shortage on fresh draws."""

    metrics: pd.DataFrame
    zones: pd.DataFrame
    cost: float
    outcome: Outcome


def fresh_sampling(
    fitted: Sampling, samples: int | None, availability: Availability | None
) -> Sampling | None:
    """The draws of the next seed, with the histories that `fitted` left over; or None for none.

    By default there are as many `samples` as it has, or as there are histories left.
    """
    if samples == 0:
        return None
    fresh = replace(fitted, samples=samples or fitted.samples, seed=fitted.seed + 1)
    if availability is None or fitted.system.outages.histories is None:
        return fresh
    left = availability.samples - fitted.samples
    if not left:
        notify(
            "The capacities were fitted to all of the histories, so there are no fresh draws to "
            "try them on. To keep some back, give fewer samples."
        )
        return None
    if samples is not None and samples > left:
        notify(f"fresh_samples = {samples:,}, but of the histories only {left:,} are left over.")
    rest = availability.part(fitted.samples, samples or left)
    return replace(fresh, system=with_availability(fitted.system, rest), samples=rest.samples)


def evaluate_out_of_sample(
    engine: Engine, sampling: Sampling, chosen: Floats, penalty: float | None
) -> OutOfSample | None:
    """Dispatch a fresh `sampling` at the capacities `chosen`, on the engine's workers.

    Returns None, with a notice, if one of those states has no feasible dispatch.
    """
    system = sampling.system
    per_mwh = limit_penalty(system, penalty)
    # Only what is shed is reported, so the other ties can stay.
    fresh = replace(Engine.start(sampling, engine.workers, engine.progress), ties=Ties.SHEDDING)
    try:
        outcome = fresh.short_blocks(
            Request(sampling.samples, per_mwh, chosen),
            lambda part: priced_only(sampling, part),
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
        outcome = replace(outcome, cost=outcome.cost - per_mwh * outcome.violation)
    shed = outcome.of_loads(system, *UNSERVED)
    metrics = adequacy_metrics(sampling, outcome.states, shed, unseen_shortage(system, chosen))
    return OutOfSample(
        metrics, _zones(sampling, outcome, chosen), outcome.expected_cost(sampling), outcome
    )


def _zones(sampling: Sampling, outcome: Outcome, chosen: Floats) -> pd.DataFrame:
    """The zones' metrics, in the columns of `Result.zones` with the prefix `fresh_`."""
    system = sampling.system
    horizon = system.horizon
    tables = []
    for period in range(len(horizon.discount)):
        part = outcome[horizon.period[outcome.states.snapshot] == period]
        periods = slice(period, period + 1)
        shed = part.of_loads(system, *UNSERVED)
        unseen = unseen_shortage(system, chosen, periods)
        metrics = zone_metrics(sampling, part.states, shed, unseen, periods)
        tables.append(metrics.add_prefix("fresh_"))
    return join_periods(tables, horizon.periods)
