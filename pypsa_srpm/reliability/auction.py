"""The auction, as one linopy model or decomposed by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InfeasibleError, InputError, SolverError
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability import reference
from pypsa_srpm.reliability.assess import STEEP, assess
from pypsa_srpm.reliability.conflicts import broken_limits
from pypsa_srpm.reliability.engine import Engine, Request
from pypsa_srpm.reliability.formulation import Capacities, Formulation
from pypsa_srpm.reliability.outcome import Blocks, Outcome, concatenate
from pypsa_srpm.reliability.program import Flattened, NoSolutionError, Program, Solver
from pypsa_srpm.reliability.search import Found, search
from pypsa_srpm.system.system import NEGLIGIBLE

Extension = Callable[[linopy.Model], None]

# States x (buses + variables) in one linopy model: roughly 10 GB.
MAX_MODEL_SIZE = 10_000_000
_MAX_GAP = 1e-6


@dataclass(frozen=True)
class Cleared:
    """The chosen capacities and the priced states. `gap` is relative to a proven lower bound."""

    chosen: Floats
    outcome: Outcome
    objective: float
    gap: float


def formulate(sampling: Sampling, penalty: float | None) -> Formulation:
    """All states in one model, as yet without flow limits."""
    system = sampling.system
    size = sampling.size * (len(system.buses) + len(system.kind))
    if size > MAX_MODEL_SIZE:
        raise InputError(
            f"One model of {sampling.size:,} states would have {size:,} variables, and the limit "
            f"is {MAX_MODEL_SIZE:,}. Use fewer samples, or the decomposed auction."
        )
    blocks = Blocks(sampling.states(), np.ones(sampling.size, np.int64))
    return Formulation(Capacities(system), sampling, blocks, penalty)


def extensive(engine: Engine, penalty: float | None, extend: Extension, solver: Solver) -> Cleared:
    """Solve one model of all states."""
    formulation = formulate(engine.sampling, penalty)
    reference.define_first_limits(formulation)
    extend(formulation.model)
    try:
        solved = reference.solve(formulation, solver)
    except NoSolutionError:
        # If the network itself is to blame, this names the state.
        decomposed(engine, Capacities(engine.sampling.system), penalty, Solver())
        raise InfeasibleError(
            "The auction is feasible, but not with the constraints of extra_functionality."
        ) from None
    return Cleared(solved.chosen.clip(min=0), solved.outcome, solved.objective, 0.0)


def decomposed(
    engine: Engine, capacities: Capacities, penalty: float | None, solver: Solver
) -> Cleared:
    """Search for the capacities by cutting planes, then prove and price them."""
    sampling, system = engine.sampling, engine.sampling.system
    if not len(system.offers.asset):
        if len(capacities.model.variables):
            raise InputError("extra_functionality has no offers to constrain.")
        outcome = assess(engine, penalty)
        return Cleared(np.zeros(0), outcome, outcome.expected_cost(sampling), 0.0)
    flat = Flattened(capacities.model)
    offers = flat.columns(capacities.label[system.offers.asset])
    for softness in [penalty] if penalty else _steep_penalties(sampling):
        found = search(engine, flat.program, offers, softness)
        request = Request(sampling.samples, softness, found.x[offers].clip(min=0))
        if penalty or found.violation < NEGLIGIBLE:
            return _price(engine, capacities, flat.program, found, request, penalty, solver)

    def refuse(part: Outcome) -> Outcome:
        if (part.violation >= NEGLIGIBLE).any():
            raise broken_limits(sampling, part)
        return part

    engine.short_blocks(request, refuse)
    raise SolverError("The auction could not tell whether the hard limits can be met.")


def _steep_penalties(sampling: Sampling) -> list[float]:
    """Penalties so steep that any offer is the cheaper way to keep a limit."""
    system = sampling.system
    lightest = system.probability.min() * system.hours.min() / sampling.samples
    first = max(STEEP * system.price_scale, 10 * np.abs(system.offers.price).max() / lightest)
    return [first, 100 * first]


def _price(
    engine: Engine,
    capacities: Capacities,
    program: Program,
    found: Found,
    request: Request,
    penalty: float | None,
    solver: Solver,
) -> Cleared:
    """Find the auction's duals, and a lower bound on its cost over all states.

    Most short blocks pay the offers the same at all their optimal prices, and enter the model as
    that cut. Those at a kink enter whole. This model is a relaxation of the auction, so if its
    optimum equals the cost found, that is optimal, and its duals are the auction's.
    """
    sampling, system, chosen = engine.sampling, engine.sampling.system, request.chosen
    assert chosen is not None
    short = engine.short_blocks(request)
    kinks = _kinks(engine, found, request, short)
    plain = short[~np.isin(short.block_numbers(sampling), sampling.numbers(kinks.first))]
    kinked = engine.solve(request, kinks)
    upper = float(program.cost @ found.x) + short.expected_cost(sampling)

    offered = np.searchsorted(system.resources, system.offers.asset)
    earned = sampling.weight(plain.states) @ plain.earnings[:, offered]
    capacities.add_cost(-earned, capacities.label[system.offers.asset])
    lower = plain.expected_cost(sampling) + float(earned @ chosen)
    if len(kinks):
        formulation = Formulation(capacities, sampling, kinks, penalty)
        formulation.define_flow_limits(kinked.binding.state, kinked.binding.gate)
        solved = reference.solve_prices(formulation, solver)
        prices = solved.outcome
        kinked = replace(kinked, lsrp=prices.lsrp, earnings=prices.earnings, binding=prices.binding)
        lower += solved.objective
    else:
        flat = Flattened(capacities.model)
        lower += float(flat.program.cost @ flat.solve(solver).x)
    gap = abs(upper - lower) / max(abs(upper), system.price_scale)
    if gap > _MAX_GAP:
        raise SolverError(f"The auction's optimum could not be proven: the gap is {gap:.2g}.")
    return Cleared(chosen, concatenate([plain, kinked]).in_order(sampling), upper, gap)


def _kinks(engine: Engine, found: Found, request: Request, short: Outcome) -> Blocks:
    """The blocks whose cost has a kink at the chosen capacities, and perhaps a few more."""
    sampling, system, chosen = engine.sampling, engine.sampling.system, request.chosen
    assert chosen is not None
    parts = [short[short.tied].blocks(sampling), found.cuts.kinked(chosen)]
    # An exactly tight block sheds with a little less capacity, or a little more that must run.
    nudge = 1e-3 + 1e-6 * chosen
    for sign in (-1, 1) if system.violation.any() else (-1,):
        nearby = replace(request, chosen=(chosen + sign * nudge).clip(min=0), detailed=False)
        outcome = engine.short_blocks(replace(nearby, negligible=NEGLIGIBLE / 10))
        tight = ~np.isin(outcome.block_numbers(sampling), short.block_numbers(sampling))
        parts.append(outcome[tight].blocks(sampling))
    numbers = np.concatenate([sampling.numbers(part.first) for part in parts])
    numbers, first = np.unique(numbers, return_index=True)
    return Blocks(sampling.states(numbers), np.concatenate([p.steps for p in parts])[first])
