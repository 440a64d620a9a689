"""Turns the duals of cuts into prices in states.

Each cut is the sum of its states' duals. So the cuts' weights in the optimum, applied to those,
give duals of the program that holds every state whole.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation.outcome import Binding, Outcome
from pypsa_srpm.investment.shortage import Cut, Shortage


def blend(
    shortage: Shortage, dispatches: list[tuple[Cut, float]], prices: list[tuple[Cut, Floats]]
) -> Outcome:
    """The states with a mix of dispatches at the same capacities, and a mix of cuts' prices.

    In `prices`, a cut has a weight for each group of samples.
    """
    sampling, flowgates = shortage.sampling, max(len(shortage.system.flowgates), 1)
    priced = [(*shortage.prices(cut, weights > 0), weights) for cut, weights in prices]
    short = [shortage.prices(cut)[0] for cut, _ in dispatches] + [part for part, *_ in priced]
    numbers = np.unique(np.concatenate([sampling.numbers(part.states) for part in short]))
    parts = [(shortage.dispatch(cut, sampling.states(numbers)), s) for cut, s in dispatches]
    first = parts[0][0]
    mixed: dict[str, Any] = {
        name: sum(share * getattr(part, name) for part, share in parts)
        for name in ("x", "cost", "violation")
    }

    lsrp, earnings = np.zeros(first.lsrp.shape), np.zeros(first.earnings.shape)
    pairs, amounts = [np.zeros(0, np.int64)], [np.zeros((2, 0))]
    for part, factor, weights in priced:
        rows, binding = np.searchsorted(numbers, sampling.numbers(part.states)), part.binding
        weight = factor * weights[shortage.group_of(part.states.sample)]
        lsrp[rows] += weight[:, None] * part.lsrp
        earnings[rows] += weight[:, None] * part.earnings
        pairs.append(rows[binding.state] * flowgates + binding.flowgate)
        amounts.append(weight[binding.state] * np.array([binding.price, binding.rent]))
    pair, which = np.unique(np.concatenate(pairs), return_inverse=True)
    price, rent = (np.bincount(which, row).astype(float) for row in np.hstack(amounts))
    binding = Binding(pair // flowgates, pair % flowgates, price, rent)
    outcome = replace(first, lsrp=lsrp, earnings=earnings, binding=binding, **mixed)
    return shortage.engine.price_unbuilt(outcome, dispatches[0][0].chosen)
