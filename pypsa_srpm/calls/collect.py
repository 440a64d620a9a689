"""The end of a sampled run: collects what the engine found into a Result."""

from dataclasses import replace

from pypsa_srpm.calls.arguments import InvestmentOptions, RunOptions
from pypsa_srpm.dispatch.assess import marginal_unserved_energy
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared, Effort
from pypsa_srpm.investment.moved_shedding import notify_moved_shedding
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.build import build_result
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.shortfall import with_shortfall
from pypsa_srpm.results.standards import standards_table
from pypsa_srpm.studies.out_of_sample import evaluate_out_of_sample, fresh_sampling
from pypsa_srpm.system.standards import Standards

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
    standards = investment.standards(sampling.system)
    if standards is not None:
        result = _with_standards(result, sampling, standards, cleared)
        notify_moved_shedding(engine, standards, cleared, options.penalty)
    has_premium = standards is not None and standards.metric == "lole" and standards.is_zonal.any()
    if has_premium or sampling.system.offers.module.any():
        result = replace(result, resources=with_shortfall(result))
    if not sampling.system.random or not len(cleared.chosen):
        return result
    fresh = fresh_sampling(sampling, investment.fresh_samples, options.availability)
    return result if fresh is None else _with_fresh_draws(result, engine, cleared, fresh, standards)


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


def _with_standards(
    result: Result, sampling: Sampling, standards: Standards, cleared: Cleared
) -> Result:
    """Add the table of standards. A single one for the whole system goes into `run` too."""
    if standards.metric == "eue" and not standards.limit.all():
        notify("At eue_max = 0 the dual is not unique. Take the implied VOLL from a small cap.")
    table = standards_table(sampling, standards, cleared)
    facts = {}
    if len(standards) == 1 and not standards.is_zonal.any():
        facts[f"{standards.metric}_max"] = float(standards.limit[0])
        if standards.metric == "eue":
            facts["eue_dual"] = float(table["adder"].item())
    # Of several, the highest says how far VOLL had to rise.
    facts["implied_voll"] = float(table["implied_voll"].max())
    return replace(result, standards=table, run={**result.run, **facts})


def _with_fresh_draws(
    result: Result,
    engine: Engine,
    cleared: Cleared,
    sampling: Sampling,
    standards: Standards | None,
) -> Result:
    """Add the metrics and the objective of the chosen capacities out of sample."""
    fresh = evaluate_out_of_sample(engine, sampling, cleared.chosen, result.run["penalty"])
    if fresh is None:
        return result
    if standards is not None:
        reached = fresh.outcome.reached(sampling, standards)
        result = replace(result, standards=result.standards.assign(fresh=reached))
    errors = fresh.metrics[["stderr", "low", "high"]].add_prefix("fresh_")
    change = fresh.cost - cleared.outcome.expected_cost(engine.sampling)
    facts = {"fresh_samples": sampling.samples, "fresh_objective": result.objective + change}
    return replace(
        result,
        metrics=result.metrics.assign(fresh=fresh.metrics["value"]).join(errors),
        zones=result.zones.join(fresh.zones),
        run={**result.run, **facts},
    )
