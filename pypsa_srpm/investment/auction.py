"""The auction, as one linopy model or decomposed by block."""

from collections.abc import Callable
from dataclasses import replace

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import STEEP
from pypsa_srpm.dispatch.unbuilt import unbuilt_storage
from pypsa_srpm.errors import InfeasibleError, InputError, SolverError
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.conflicts import broken_limits
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.offers import tidy
from pypsa_srpm.formulation.outcome import Cleared, Outcome, concatenate
from pypsa_srpm.investment.search import Found, search
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind

Extension = Callable[[linopy.Model], None]

# States x (buses + variables) in one linopy model: roughly 10 GB.
MAX_MODEL_SIZE = 10_000_000
_MAX_GAP = 1e-6
_GOLDEN_RATIO = 1.618033988749895


def all_states(sampling: Sampling) -> States:
    """Every state, if one model can hold them. Raises InputError otherwise."""
    system = sampling.system
    size = sampling.size * (len(system.buses) + len(system.kind))
    if size > MAX_MODEL_SIZE:
        raise InputError(
            f"One model of {sampling.size:,} states would have {size:,} variables, and the limit "
            f"is {MAX_MODEL_SIZE:,}. Use fewer samples, or the decomposed auction."
        )
    return sampling.states()


def extensive(
    engine: Engine, penalty: float | None, eue_max: float | None, extend: Extension, solver: Solver
) -> Cleared:
    """Solve one model of all states."""
    capacities, states = Capacities(engine.sampling.system), all_states(engine.sampling)
    formulation = reference.formulate(capacities, engine.sampling, states, penalty)
    if eue_max is not None:
        formulation.define_eue_limit(eue_max)
    extend(formulation.model)
    try:
        solved = reference.solve(formulation, solver)
    except NoSolutionError:
        # If the network itself is to blame, this names the state.
        decomposed(engine, Capacities(engine.sampling.system), penalty, Solver())
        cap = "" if eue_max is None else f"eue_max = {eue_max:,.6g} and "
        raise InfeasibleError(
            f"The auction is feasible, but not with {cap}any constraints of extra_functionality."
        ) from None
    chosen = tidy(engine.sampling.system, solved.chosen)
    outcome = engine.price_unbuilt(solved.outcome, chosen)
    return Cleared(chosen, outcome, solved.objective, 0.0, solved.adder, at_voll=not solved.adder)


def decomposed(
    engine: Engine, capacities: Capacities, penalty: float | None, solver: Solver
) -> tuple[Engine, Cleared]:
    """Search for the capacities by cutting planes, then prove and price them.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    sampling, system = engine.sampling, engine.sampling.system
    if not len(system.offers.asset):
        if len(capacities.model.variables):
            raise InputError("extra_functionality has no offers to constrain.")
        outcome = assess(engine, penalty)
        return engine, Cleared(np.zeros(0), outcome, outcome.expected_cost(sampling), 0.0)
    flat = Flattened(capacities.model)
    offers = flat.columns(capacities.label[system.offers.asset])
    for softness in [penalty] if penalty else steep_penalties(sampling):
        engine, found = search(engine, flat.program, offers, softness)
        request = Request(sampling.samples, softness, tidy(system, found.x[offers]))
        if penalty or found.violation < NEGLIGIBLE:
            return engine, _price(engine, capacities, flat.program, found, request, penalty, solver)

    def refuse(part: Outcome) -> Outcome:
        if (part.violation >= NEGLIGIBLE).any():
            raise broken_limits(sampling, part)
        return part

    engine.short_blocks(request, refuse)
    raise SolverError("The auction could not tell whether the hard limits can be met.")


def steep_penalties(sampling: Sampling) -> list[float]:
    """Penalties so steep that any offer is the cheaper way to keep a limit."""
    system = sampling.system
    lightest = system.probability.min() * system.horizon.weight.min() / sampling.samples
    first = max(
        STEEP * system.price_scale, 10 * np.abs(system.offers.price).max(initial=0) / lightest
    )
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
    plain = short[~np.isin(sampling.block_numbers(short.states), sampling.block_numbers(kinks))]
    kinked = engine.solve(request, kinks)
    upper = float(program.cost @ found.x) + short.expected_cost(sampling)

    offered = np.searchsorted(system.priced_assets, system.offers.asset)
    earned = sampling.weight(plain.states) @ plain.earnings[:, offered]
    capacities.add_cost(-earned, capacities.label[system.offers.asset])
    lower = plain.expected_cost(sampling) + float(earned @ chosen)
    if len(kinks):
        formulation = Formulation(capacities, sampling, kinked.states, penalty)
        formulation.define_flow_limits(kinked.binding.state, kinked.binding.flowgate)
        solved = reference.solve_prices(formulation, solver)
        prices = engine.price_unbuilt(solved.outcome, chosen)
        if system.reservoirs:
            # Now that tight states have a price, their dispatch is shared out too.
            fair = engine.solve(request, kinked.states, np.abs(prices.lsrp).max(axis=1) > 0)
            kinked = fair[np.isin(sampling.numbers(fair.states), sampling.numbers(kinked.states))]
        kinked = replace(kinked, lsrp=prices.lsrp, earnings=prices.earnings, binding=prices.binding)
        lower += solved.objective
    else:
        flat = Flattened(capacities.model)
        lower += float(flat.program.cost @ flat.solve(solver).x)
    gap = abs(upper - lower) / max(abs(upper), system.price_scale)
    if gap > _MAX_GAP:
        raise SolverError(f"The auction's optimum could not be proven: the gap is {gap:.2g}.")
    outcome = replace(concatenate([plain, kinked]), effort=short.effort)
    return Cleared(chosen, outcome.in_order(sampling), upper, gap)


def _kinks(engine: Engine, found: Found, request: Request, short: Outcome) -> States:
    """The states of the blocks whose cost has a kink at the chosen capacities, and a few more."""
    sampling, system, chosen = engine.sampling, engine.sampling.system, request.chosen
    assert chosen is not None
    built = ~np.isin(system.offers.asset, unbuilt_storage(system, chosen))
    dispatched = [sampling.numbers(short.states)]
    blocks = [sampling.block_numbers(short.states[short.tied]), found.cuts.kinked(chosen, built)]
    # An exactly tight state sheds with a little less capacity, or a little more that must run. With
    # storage, any kink shows in a change of slope. The steps are uneven so that none runs along it.
    nudge = (1e-3 + 1e-6 * chosen) * (1 + np.arange(len(chosen)) * _GOLDEN_RATIO % 1)
    offered = np.searchsorted(system.priced_assets, system.offers.asset)
    upwards = system.reservoirs or (system.kind == Kind.SHORTFALL).any()
    for step in (-nudge * built, nudge) if upwards else (-nudge * built,):
        nearby = replace(request, chosen=(chosen + step).clip(min=0), detailed=False)
        nudged = engine.short_blocks(replace(nearby, negligible=NEGLIGIBLE / 10))
        dispatched.append(sampling.numbers(nudged.states))
        new = nudged.states[~np.isin(dispatched[-1], dispatched[0])]
        if system.reservoirs:
            moved = nearby.chosen != chosen
            here = short.states, short.earnings[:, offered[moved]]
            blocks.append(_differ(sampling, *here, nudged.states, nudged.earnings[:, moved]))
        else:
            blocks.append(sampling.block_numbers(new))
    kinked = np.unique(np.concatenate(blocks))
    dispatched.append(found.cuts.states_behind(chosen, kinked))
    states = sampling.states(np.unique(np.concatenate(dispatched)))
    return states[np.isin(sampling.block_numbers(states), kinked)]


def _differ(
    sampling: Sampling, states: States, earnings: Floats, others: States, theirs: Floats
) -> Ints:
    """The blocks in which two dispatches pay some offer differently."""
    numbers = np.r_[sampling.block_numbers(states), sampling.block_numbers(others)]
    hours = sampling.system.horizon.weight
    blocks, block = np.unique(numbers, return_inverse=True)
    difference = np.zeros((len(blocks), earnings.shape[1]))
    signed = np.r_[hours[states.snapshot], -hours[others.snapshot]]
    np.add.at(difference, block, signed[:, None] * np.vstack([earnings, theirs]))
    tiny = 1e-7 * sampling.system.price_scale * hours.min()
    return blocks.compress((np.abs(difference) > tiny).any(axis=1))
