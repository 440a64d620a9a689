"""Prices a decomposed auction, with the same rule for ties as one extensive model has.

A block's cost is piecewise linear in the capacities. At a *kink* its duals are not unique, and only
some of them pay a marginal offer its price. So the blocks with a kink at the optimum go whole into
one linopy model with the offers, and each other short block as its one cut. This model is a
relaxation of the auction. If its optimum equals the cost found, the capacities are optimal, and its
duals are the auction's.
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.errors import SolverError
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Cleared, Outcome, concatenate
from pypsa_srpm.investment.benders import Benders
from pypsa_srpm.investment.kinks import kinked_states
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import NEGLIGIBLE

_MAX_GAP = 1e-6


def price_by_kinks(
    benders: Benders,
    capacities: Capacities,
    capacity_cost: float,
    solver: Solver,
) -> Cleared:
    """Find the auction's duals at the capacities of the last plan, and prove these optimal."""
    subproblem, chosen, penalty = benders.subproblem, benders.plan.chosen, benders.penalty
    engine = subproblem.engine
    sampling, system = engine.sampling, engine.sampling.system
    request = replace(subproblem.request(chosen, detailed=True), negligible=NEGLIGIBLE)
    short = subproblem.in_detail(chosen)
    kinks = kinked_states(subproblem, benders.master.cuts, chosen, short, benders.evaluation.nudged)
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
