"""Prices a decomposed auction, with the same rule for ties as one extensive model has.

A block's cost is piecewise linear in the capacities. At a *kink* its duals are not unique, and only
some of them pay a marginal offer its price. So the blocks with a kink at the optimum go whole into
one linopy model with the offers, and each other short block as its one cut. This model is a
relaxation of the auction. If its optimum equals the cost found, the capacities are optimal, and its
duals are the auction's.
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.storage_prices import unbuilt_storage
from pypsa_srpm.errors import SolverError
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Cleared, Outcome, concatenate
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind

_MAX_GAP = 1e-6
_GOLDEN_RATIO = 1.618033988749895


def price_by_kinks(
    engine: Engine,
    capacities: Capacities,
    cuts: Cuts,
    request: Request,
    capacity_cost: float,
    penalty: float | None,
    solver: Solver,
) -> Cleared:
    """Find the auction's duals at the capacities of a `request`, and prove these optimal."""
    sampling, system = engine.sampling, engine.sampling.system
    chosen = request.chosen
    assert chosen is not None
    short = engine.short_blocks(request)
    kinks = _kinked_states(engine, cuts, request, short)
    smooth = short[~np.isin(sampling.block_numbers(short.states), sampling.block_numbers(kinks))]
    kinked = engine.solve(request, kinks)
    upper = capacity_cost + short.expected_cost(sampling)
    scale = max(abs(upper), system.price_scale)

    offered = system.priced_offers
    earned = sampling.weight(smooth.states) @ smooth.earnings[:, offered]
    capacities.add_cost(-earned, capacities.label[system.offers.asset])
    lower = smooth.expected_cost(sampling) + float(earned @ chosen)
    if len(kinks):
        formulation = Formulation(capacities, sampling, kinked.states, penalty)
        formulation.define_flow_limits(kinked.binding.state, kinked.binding.flowgate)
        solved = reference.solve_prices(formulation, solver, upper - lower - _MAX_GAP * scale)
        prices = engine.price_storage(solved.outcome, chosen, penalty)
        if system.reservoirs:
            # Now that tight states have a price, their dispatch is shared out too.
            shared = engine.solve(request, kinked.states, np.abs(prices.lsrp).max(axis=1) > 0)
            kinked = shared[
                np.isin(sampling.numbers(shared.states), sampling.numbers(kinked.states))
            ]
        kinked = replace(kinked, lsrp=prices.lsrp, earnings=prices.earnings, binding=prices.binding)
        lower += solved.objective
    else:
        flat = Flattened(capacities.model)
        lower += float(flat.program.cost @ flat.solve(solver).x)
    outcome = replace(concatenate([smooth, kinked]), effort=short.effort)
    gap = abs(upper - lower) / scale
    if gap > _MAX_GAP + _worth_of_tolerance(sampling, outcome) / scale:
        raise SolverError(f"The auction's optimum could not be proven: the gap is {gap:.2g}.")
    return Cleared(chosen, outcome.in_order(sampling), upper, gap)


def _worth_of_tolerance(sampling: Sampling, outcome: Outcome) -> float:
    """What a solver gains by passing each flow limit by its tolerance, and by dust of the offers.

    That is much where a line in a loop has dust for a rating, and so a very high price.
    """
    binding = outcome.binding
    weight = sampling.weight(outcome.states)[binding.state]
    of_offers = np.abs(sampling.system.offers.price).sum()
    return float(weight @ np.abs(binding.price) / 10 + of_offers) * NEGLIGIBLE


def _kinked_states(engine: Engine, cuts: Cuts, request: Request, short: Outcome) -> States:
    """Find the blocks whose cost may have a kink at the capacities, and return their states.

    Those are the blocks in which prices are tied, cuts meet, or a small step changes the slope.
    """
    sampling, system = engine.sampling, engine.sampling.system
    chosen = request.chosen
    assert chosen is not None
    built = ~np.isin(system.offers.asset, unbuilt_storage(system, chosen))
    dispatched = [sampling.numbers(short.states)]
    blocks = [sampling.block_numbers(short.states[short.tied]), cuts.kinked(chosen, built)]
    # An exactly tight state sheds with a little less capacity, or a little more that must run. With
    # storage, any kink shows in a change of slope. The steps are uneven so that none runs along it.
    nudge = (1e-3 + 1e-6 * chosen) * (1 + np.arange(len(chosen)) * _GOLDEN_RATIO % 1)
    offered = system.priced_offers
    upwards = system.reservoirs or (system.kind == Kind.SHORTFALL).any()
    for step in (-nudge * built, nudge) if upwards else (-nudge * built,):
        nearby = replace(request, chosen=(chosen + step).clip(min=0), detailed=False)
        nudged = engine.short_blocks(replace(nearby, negligible=NEGLIGIBLE / 10))
        dispatched.append(sampling.numbers(nudged.states))
        if system.reservoirs:
            moved = nearby.chosen != chosen
            here = short.states, short.earnings[:, offered[moved]]
            blocks.append(
                _paying_differently(sampling, *here, nudged.states, nudged.earnings[:, moved])
            )
        else:
            new = nudged.states[~np.isin(dispatched[-1], dispatched[0])]
            blocks.append(sampling.block_numbers(new))
    kinked = np.unique(np.concatenate(blocks))
    dispatched.append(cuts.states_behind(chosen, kinked))
    states = sampling.states(np.unique(np.concatenate(dispatched)))
    return states[np.isin(sampling.block_numbers(states), kinked)]


def _paying_differently(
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
