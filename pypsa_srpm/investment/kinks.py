"""Finds the blocks whose cost may have a kink at the optimum, so that their duals are not unique.

Those are the blocks in which prices are tied, cuts meet, or a small step changes the slope.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.storage_prices import unbuilt_storage
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.investment.subproblem import Subproblem, Trial
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.variables import Kind

_GOLDEN_RATIO = 1.618033988749895


def nudge(chosen: Floats) -> Floats:
    """A small step in every offer. It is uneven, so that it runs along no kink."""
    return (1e-3 + 1e-6 * chosen) * (1 + np.arange(len(chosen)) * _GOLDEN_RATIO % 1)


def kinked_states(
    subproblem: Subproblem, cuts: Cuts, chosen: Floats, short: Outcome, nudged: Trial | None
) -> States:
    """The states of those blocks. `short` is the detailed dispatch at the capacities `chosen`.

    `nudged` is any trial of all blocks, a `nudge` above some capacities. It can save a dispatch.
    """
    sampling, system = subproblem.sampling, subproblem.sampling.system
    built = ~np.isin(system.offers.asset, unbuilt_storage(system, chosen))
    here = subproblem.add_up(short, chosen, None, detailed=True)
    suspects = None if nudged is None else _bent_on_line(subproblem, here, nudged)
    dispatched = [here.states]
    blocks = [sampling.block_numbers(short.states[short.tied]), cuts.kinked(chosen, built)]
    # An exactly tight state sheds with a little less capacity, or a little more that must run. With
    # storage, any kink shows in a change of slope.
    upwards = system.reservoirs or (system.kind == Kind.SHORTFALL).any()
    for step in (-nudge(chosen) * built, nudge(chosen))[: 2 if upwards else 1]:
        nearby = subproblem.solve((chosen + step).clip(min=0), blocks=suspects)
        dispatched.append(nearby.states)
        if system.reservoirs:
            differing = _paying_differently(sampling, here, nearby)
            blocks.append(differing if suspects is None else np.intersect1d(differing, suspects))
        else:
            blocks.append(np.setdiff1d(nearby.blocks, here.blocks))
    kinked = np.unique(np.concatenate(blocks))
    dispatched.append(cuts.states_behind(chosen, kinked))
    states = sampling.states(np.unique(np.concatenate(dispatched)))
    return states[np.isin(sampling.block_numbers(states), kinked)]


def _bent_on_line(subproblem: Subproblem, here: Trial, nudged: Trial) -> Ints | None:
    """The blocks whose slope changes between a `nudged` trial and its mirror image in `here`.

    That line runs along no kink either, so the other blocks have none. Returns None if the image
    lies further below zero than a nudge would, or if the blocks are so many that nothing is saved.
    """
    sampling = subproblem.sampling
    image = 2 * here.chosen - nudged.chosen
    bent = _paying_differently(sampling, here, nudged)
    if (image < -2 * nudge(here.chosen)).any() or len(bent) > len(here.blocks) / 4:
        return None
    mirrored = subproblem.solve(image.clip(min=0))
    return np.union1d(bent, _paying_differently(sampling, here, mirrored))


def _paying_differently(sampling: Sampling, one: Trial, other: Trial) -> Ints:
    """The blocks in which two trials pay differently for some offer whose capacity differs."""
    system = sampling.system
    moved = one.chosen != other.chosen
    blocks, block = np.unique(np.r_[one.blocks, other.blocks], return_inverse=True)
    difference = np.zeros((len(blocks), moved.sum()))
    np.add.at(difference, block, np.vstack([one.block_earnings, -other.block_earnings])[:, moved])
    lightest = sampling.probability(sampling.states(blocks)) * system.horizon.weight.min()
    tiny = 1e-7 * system.price_scale * lightest
    return blocks.compress((np.abs(difference) > tiny[:, None]).any(axis=1))
