"""Turns the master problem's duals into the LSRPs and earnings of each state.

Each cut was made from the duals of its block. Their sum, weighted by the cuts' duals in the master,
is a dual solution of the extensive form: the one program that holds every state.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.formulation.conflicts import broken_limits
from pypsa_srpm.formulation.outcome import Binding, Cleared, Outcome
from pypsa_srpm.investment.benders import Benders, Plan
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.investment.master import Duals
from pypsa_srpm.investment.subproblem import Dispatches, Subproblem
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import NEGLIGIBLE

# Some states with their prices, and the weight that each state's prices have.
Weighted = tuple[Outcome, Floats]


def price_by_cuts(benders: Benders, plan: Plan, first_stage_cost: float) -> Cleared:
    """Price the states of the last plan. Raises InfeasibleError if it breaks a hard limit."""
    subproblem = benders.subproblem
    cap = benders.evaluation.cap
    duals = benders.master.duals()
    sampling = subproblem.sampling
    parts = _behind_cuts(subproblem, benders.master.cuts, duals, plan.chosen)
    for trial, weight in cap.weights(duals) if cap else []:
        part = subproblem.short_states(trial.chosen, trial.adders)
        parts.append((part, np.full(len(part), weight)))

    outcome = _mix_dispatches(subproblem, plan.dispatches, parts)
    if not benders.penalty and (outcome.violation >= NEGLIGIBLE).any():
        raise broken_limits(sampling, outcome)
    if cap:
        cap.refuse_unmet(plan.dispatches)
    outcome = _mix_prices(sampling, outcome, parts)
    outcome = subproblem.engine.price_storage(outcome, plan.chosen, benders.penalty)

    objective = first_stage_cost + outcome.expected_cost(sampling)
    gap = max(objective - plan.bound, 0.0) / max(abs(plan.bound), sampling.system.price_scale)
    adders = cap.adders(duals) if cap else 0.0
    return Cleared(plan.chosen, outcome, objective, gap, adders, at_voll=False)


def _behind_cuts(
    subproblem: Subproblem, cuts: Cuts, duals: Duals, chosen: Floats
) -> list[Weighted]:
    """Dispatch again the blocks of the cuts that bind, at the capacities that those were made at.

    Most blocks pay the offers the same at the `chosen` capacities, and take their prices there.
    """
    sampling = subproblem.sampling
    last = subproblem.short_states(chosen)
    same = _pays_the_same(sampling, cuts, duals, last)
    # A block without a cut sheds no more than rounding. Its position of -1 finds the False.
    block = cuts.find(sampling.block_numbers(last.states))
    parts = [(last, duals.shortage * np.append(same, False)[block])]

    binds = (duals.cuts > 0) & (cuts.trial >= 0) & ~same[cuts.block]
    for trial in np.unique(cuts.trial[binds]):
        own = binds & (cuts.trial == trial)
        weight = np.zeros(len(cuts.unit) + 1)
        weight[cuts.block[own]] = duals.cuts[own]
        blocks = np.unique(cuts.number[cuts.block[own]])
        part = subproblem.short_states(cuts.capacities[trial], blocks=blocks)
        of_states = weight[cuts.find(sampling.block_numbers(part.states))]
        parts.append((part[of_states > 0], of_states[of_states > 0]))
    return parts


def _pays_the_same(sampling: Sampling, cuts: Cuts, duals: Duals, outcome: Outcome) -> Bools:
    """By block: whether an outcome pays the offers what the block's binding cuts do together."""
    system = sampling.system
    by_cuts = np.zeros((len(cuts.unit), len(system.offers.asset)))
    np.add.at(by_cuts, cuts.block, -duals.cuts[:, None] * cuts.slope)

    block = cuts.find(sampling.block_numbers(outcome.states))
    offered = system.priced_offers
    earned = sampling.weight(outcome.states)[:, None] * outcome.earnings[:, offered]
    by_outcome = np.zeros_like(by_cuts)
    np.add.at(by_outcome, block[block >= 0], earned[block >= 0])
    by_outcome *= duals.shortage / cuts.unit[:, None]
    return np.asarray(np.abs(by_cuts - by_outcome).max(axis=1, initial=0) <= 1e-9 * duals.shortage)


def _mix_dispatches(
    subproblem: Subproblem, dispatches: Dispatches, parts: list[Weighted]
) -> Outcome:
    """The states that are short or priced, with a mix of dispatches at the same capacities."""
    sampling = subproblem.sampling
    numbers = [trial.states for trial, _ in dispatches]
    numbers += [sampling.numbers(part.states) for part, _ in parts]
    states = sampling.states(np.unique(np.concatenate(numbers)))
    outcomes = [(subproblem.dispatch(trial, states), share) for trial, share in dispatches]
    mixed: dict[str, Any] = {
        name: sum(share * getattr(outcome, name) for outcome, share in outcomes)
        for name in ("x", "cost", "violation")
    }
    return replace(outcomes[0][0], **mixed)


def _mix_prices(sampling: Sampling, outcome: Outcome, parts: list[Weighted]) -> Outcome:
    """The outcome with the weighted sum of some parts' prices in place of its own."""
    numbers = sampling.numbers(outcome.states)
    flowgates = max(len(sampling.system.flowgates), 1)
    lsrp = np.zeros(outcome.lsrp.shape)
    earnings = np.zeros(outcome.earnings.shape)
    pairs, amounts = [], []  # of a state and a flowgate, and their price and rent
    for part, weight in parts:
        rows = np.searchsorted(numbers, sampling.numbers(part.states))
        lsrp[rows] += weight[:, None] * part.lsrp
        earnings[rows] += weight[:, None] * part.earnings
        binding = part.binding
        pairs.append(rows[binding.state] * flowgates + binding.flowgate)
        amounts.append(weight[binding.state] * np.array([binding.price, binding.rent]))
    pair, which = np.unique(np.concatenate(pairs), return_inverse=True)
    price, rent = (np.bincount(which, row).astype(float) for row in np.hstack(amounts))
    binding = Binding(pair // flowgates, pair % flowgates, price, rent)
    effort = parts[0][0].effort  # of the dispatch of all samples
    return replace(outcome, lsrp=lsrp, earnings=earnings, binding=binding, effort=effort)
