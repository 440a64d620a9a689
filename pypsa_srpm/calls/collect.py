"""The end of a sampled run: collects what the engine found into a Result."""

from dataclasses import replace

from pypsa_srpm.calls.arguments import InvestmentOptions, RunOptions
from pypsa_srpm.dispatch.assess import marginal_unserved_energy
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared, Effort
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.build import build_result
from pypsa_srpm.results.result import Result
from pypsa_srpm.studies.out_of_sample import evaluate_out_of_sample, fresh_sampling
from pypsa_srpm.system.system import NEGLIGIBLE

_LONG_HORIZON = 200  # snapshots. With fewer, the slow path is not worth a notice.


def collect_result(
    engine: Engine,
    options: RunOptions,
    cleared: Cleared,
    call: str,
    method: str,
    investment: InvestmentOptions | None = None,
) -> Result:
    """Build the result of the method `call`. `investment` is given if capacities were chosen."""
    sampling = engine.sampling
    chosen = None if investment is None else cleared.chosen
    result = build_result(
        sampling,
        cleared,
        chosen=chosen,
        meue=marginal_unserved_energy(
            engine, cleared.outcome, chosen, options.penalty, cleared.at_voll
        ),
        run={
            "call": call,
            "method": method,
            "samples": sampling.samples,
            "seed": sampling.seed,
            "gap": cleared.gap,
            "penalty": options.penalty,
            "tolerance": options.tolerance,
        },
    )
    if sampling.system.outages.rate.shape[1] > 1:
        # Results of format 1 lack this, which tells `explain` to draw such rates as they did.
        result = replace(result, run={**result.run, "varying_rates": "drawn by event"})
    if options.availability is not None:
        result = replace(result, run={**result.run, "histories": options.availability.samples})
    if sampling.system.reservoirs:
        result = _with_effort(result, sampling, cleared.outcome.effort)
    if investment is None:
        return result
    if investment.eue_max is not None:
        result = _with_standard(
            result, investment.eue_max, cleared.adder, sampling.system.price_scale
        )
    if not sampling.system.random or not len(cleared.chosen):
        return result
    fresh = fresh_sampling(sampling, investment.fresh_samples, options.availability)
    return result if fresh is None else _with_fresh_draws(result, engine, cleared, fresh)


def _with_effort(result: Result, sampling: Sampling, effort: Effort) -> Result:
    """Record, and give notice of, the samples in which storage was hard to dispatch."""
    scenarios, samples, snapshots = sampling.shape
    if effort.slow_samples and snapshots > _LONG_HORIZON:
        notify(
            f"{effort.slow_samples:,} of {scenarios * samples:,} samples took the slow path: "
            "storage ties so many of their snapshots together that each was solved as one program."
        )
    if effort.unbroken_ties:
        notify(
            f"In {effort.unbroken_ties:,} of {scenarios * samples:,} samples a tie could not be "
            "shared out. The result is optimal, but which of the optima it shows may depend on the "
            "order of the components."
        )
    return replace(result, run={**result.run, "slow_samples": effort.slow_samples})


def _with_standard(result: Result, eue_max: float, eue_dual: float, highest_voll: float) -> Result:
    """Record the cap on EUE, its dual, and the VOLL that it implies."""
    if eue_max == 0:
        notify("At eue_max = 0 the dual is not unique. Take the implied VOLL from a small cap.")
    vue, eue = result.metrics.loc[["vue", "eue"], "value"]
    voll = vue / eue if eue > NEGLIGIBLE else highest_voll
    standard = {"eue_max": eue_max, "eue_dual": eue_dual, "implied_voll": float(voll + eue_dual)}
    return replace(result, run={**result.run, **standard})


def _with_fresh_draws(
    result: Result, engine: Engine, cleared: Cleared, sampling: Sampling
) -> Result:
    """Add the metrics and the objective of the chosen capacities out of sample."""
    fresh = evaluate_out_of_sample(engine, sampling, cleared.chosen, result.run["penalty"])
    if fresh is None:
        return result
    errors = fresh.metrics[["stderr", "low", "high"]].add_prefix("fresh_")
    change = fresh.cost - cleared.outcome.expected_cost(engine.sampling)
    facts = {"fresh_samples": sampling.samples, "fresh_objective": result.objective + change}
    return replace(
        result,
        metrics=result.metrics.assign(fresh=fresh.metrics["value"]).join(errors),
        zones=result.zones.join(fresh.zones),
        run={**result.run, **facts},
    )
