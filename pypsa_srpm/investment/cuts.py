"""Lower bounds on each block's cost that are linear in the capacities chosen.

A block's optimal duals stay feasible at any capacities. So its cost there is at least its cost
here, less what each offer earns per MW times the MW added.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling

# MW at the highest VOLL by which a block's cost may exceed its bounds and count as met.
EXACT = 2e-7


class Cuts:
    """The bounds found so far, sorted by block. Each block starts with the bound of zero.

    A bound is in MW at the highest VOLL; times its block's `unit` it is an expected cost.
    """

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._number: Ints = np.zeros(0, np.int64)  # of the first state of each cut's block
        self._round: Ints = np.zeros(0, np.int64)  # in which each cut was learnt
        self._dispatched: list[Ints] = []  # in each round: the states behind its cuts
        self.intercept: Floats = np.zeros(0)
        self.slope: Floats = np.zeros((0, len(sampling.system.offers.asset)))
        self._index()

    def _index(self) -> None:
        self._known, self.start, self.block = np.unique(
            self._number, return_index=True, return_inverse=True
        )
        self.unit = self._unit(self._known)

    def _unit(self, numbers: Ints) -> Floats:
        sampling = self._sampling
        return sampling.weight(sampling.states(numbers)) * sampling.system.price_scale

    def at(self, chosen: Floats) -> Floats:
        """The value of each cut."""
        return self.intercept + self.slope @ chosen

    def highest(self, values: Floats) -> Floats:
        """The largest of each block's values."""
        return np.maximum.reduceat(values, self.start) if len(values) else values

    def best(self, values: Floats) -> Ints:
        """The cut with each block's largest value."""
        top = np.flatnonzero(values == self.highest(values)[self.block])
        return top[np.searchsorted(self.block[top], np.arange(len(self.start)))]

    def learn(self, outcome: Outcome, chosen: Floats) -> int:
        """Add cuts for the sorted blocks that cost more than their bounds; return how many."""
        if not len(outcome):
            return 0
        weight = self._sampling.weight(outcome.states)
        blocks = self._sampling.block_numbers(outcome.states)
        numbers, start, block = np.unique(blocks, return_index=True, return_inverse=True)
        unit = self._unit(numbers)
        cost = np.add.reduceat(weight * outcome.cost, start) / unit
        slope = -np.add.reduceat(weight[:, None] * outcome.earnings, start) / unit[:, None]

        known, bound = np.isin(numbers, self._known), np.zeros(len(numbers))
        bound[known] = self.highest(self.at(chosen))[np.searchsorted(self._known, numbers[known])]
        rounding = 1e-12 * (np.abs(slope) @ np.abs(chosen))
        new = cost > bound + EXACT + rounding
        zero = new & ~known
        number = np.r_[self._number, numbers[zero], numbers[new]]
        order = np.argsort(number, kind="stable")
        rounds = np.r_[
            self._round, np.full(zero.sum(), -1), np.full(new.sum(), len(self._dispatched))
        ]
        self._number, self._round = number[order], rounds[order]
        self._dispatched.append(self._sampling.numbers(outcome.states[new[block]]))
        intercept = cost[new] - slope[new] @ chosen
        self.intercept = np.r_[self.intercept, np.zeros(zero.sum()), intercept][order]
        self.slope = np.vstack([self.slope, np.zeros_like(slope[zero]), slope[new]])[order]
        self._index()
        return int(new.sum())

    def kinked(self, chosen: Floats, offers: Bools) -> Ints:
        """The blocks in which bounds meet, or nearly, whose slopes differ for some `offers`."""
        values = self.at(chosen)
        best = self.best(values)[self.block]
        differs = np.abs(self.slope[:, offers] - self.slope[best][:, offers]).max(axis=1, initial=0)
        return np.unique(self._number[self._near_highest(values) & (differs > 1e-9)])

    def states_behind(self, chosen: Floats, blocks: Ints) -> Ints:
        """The states from which the highest cuts of some blocks were learnt."""
        sampling, found = self._sampling, [np.zeros(0, np.int64)]
        wanted = self._near_highest(self.at(chosen)) & np.isin(self._number, blocks)
        for learnt, numbers in enumerate(self._dispatched):
            own = self._number[wanted & (self._round == learnt)]
            found.append(numbers[np.isin(sampling.block_numbers(sampling.states(numbers)), own)])
        return np.concatenate(found)

    def _near_highest(self, values: Floats) -> Bools:
        near = 1e-5 * np.abs(self.slope).max(axis=1, initial=1)
        return values >= self.highest(values)[self.block] - near  # type: ignore[no-any-return]
