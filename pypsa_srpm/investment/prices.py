"""Turns the master problem's duals into the LSRPs and earnings of each state.

Each cut was made from the duals of its block. Their sum, weighted by the cuts' duals in the master,
is a dual solution of the extensive form: the one program that holds every state.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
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
    subproblem, cap, duals = benders.subproblem, benders.cap, benders.master.duals()
    sampling = subproblem.sampling
    parts = _behind_cuts(subproblem, benders.master.cuts, duals, plan.chosen)
    for trial, weight in cap.weights(duals) if cap else []:
        part = subproblem.short_states(trial.chosen, trial.adder)
        parts.append((part, np.full(len(part), weight)))

    outcome = _mix_dispatches(subproblem, plan.dispatches, parts)
    if not benders.penalty and (outcome.violation >= NEGLIGIBLE).any():
        raise broken_limits(sampling, outcome)
    if cap:
        cap.refuse_unmet(plan.dispatches)
    outcome = subproblem.engine.price_unbuilt(_mix_prices(sampling, outcome, parts), plan.chosen)

    objective = first_stage_cost + outcome.expected_cost(sampling)
    gap = max(objective - plan.bound, 0.0) / max(abs(plan.bound), sampling.system.price_scale)
    adder = cap.adder(duals) if cap else 0.0
    return Cleared(plan.chosen, outcome, objective, gap, adder, at_voll=False)


def _behind_cuts(
    subproblem: Subproblem, cuts: Cuts, duals: Duals, chosen: Floats
) -> list[Weighted]:
    """Dispatch again the blocks of the cuts that bind, at the capacities that those were made at.

    Most blocks pay the offers the same at the `chosen` capacities, and take their prices there.
    """
    sampling = subproblem.sampling
    last = subproblem.short_states(chosen)
    slope = np.zeros((len(cuts.unit) + 1, len(chosen)))
    np.add.at(slope, cuts.block, duals.cuts[:, None] * cuts.slope)
    difference = slope * np.append(cuts.unit, 0)[:, None]
    block = cuts.find(sampling.block_numbers(last.states))
    offered = np.searchsorted(sampling.system.priced_assets, sampling.system.offers.asset)
    earned = sampling.weight(last.states)[:, None] * last.earnings[:, offered]
    np.add.at(difference, block, duals.shortage * earned)
    tiny = 1e-9 * duals.shortage * np.append(cuts.unit, 0)
    same = np.abs(difference).max(axis=1, initial=0) <= tiny
    same[-1] = False  # it sheds no more than rounding, and has no cut
    parts = [(last, duals.shortage * same[block])]

    binds = (duals.cuts > 0) & (cuts.trial >= 0) & ~same[cuts.block]
    for trial in np.unique(cuts.trial[binds]):
        own = binds & (cuts.trial == trial)
        weight = np.zeros(len(cuts.unit) + 1)
        weight[cuts.block[own]] = duals.cuts[own]
        samples = np.unique(sampling.states(cuts.number[cuts.block[own]]).sample)
        part = subproblem.short_states(cuts.capacities[trial], samples=samples)
        of_states = weight[cuts.find(sampling.block_numbers(part.states))]
        parts.append((part[of_states > 0], of_states[of_states > 0]))
    return parts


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
