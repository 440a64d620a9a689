"""Benders optimality cuts, one set for each block (the multi-cut form of Birge and Louveaux, 1988).

A block is what must be dispatched together: one state, or with storage one sample. Its optimal
duals stay feasible at any capacities. So its cost there is at least its cost at the trial, less
what each offer earns per MW times the MW added. There are no feasibility cuts, since the subproblem
may break limits at a penalty. `master` says how the cuts enter the master problem.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.investment.subproblem import Trial
from pypsa_srpm.outages.sampling import Sampling

# MW at the highest VOLL by which a block's cost may exceed its cuts and count as met.
CUT_TOLERANCE = 2e-7


class Cuts:
    """The cuts made so far, in the order of their making. A block's first says that cost >= 0.

    A cut's value is `intercept + slope @ capacities`, in MW at the highest VOLL. Times the `unit`
    of its block, that is an expected cost.
    """

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        # By block:
        self.number: Ints = np.zeros(0, np.int64)  # as `Sampling.block_numbers` gives it
        self.unit: Floats = np.zeros(0)  # its weight x the highest VOLL
        # By cut:
        self.block: Ints = np.zeros(0, np.int64)
        self.trial: Ints = np.zeros(0, np.int64)  # which made it, or -1 for a block's first
        self.intercept: Floats = np.zeros(0)
        self.slope: Floats = np.zeros((0, len(sampling.system.offers.asset)))
        # By trial:
        self.capacities: list[Floats] = []
        self._states: list[Ints] = []  # the numbers of the states behind its cuts

    def __len__(self) -> int:
        """The number of cuts."""
        return len(self.block)

    def add(self, trial: Trial) -> float:
        """Make a cut for each block whose cost in a trial exceeds its cuts so far.

        Returns the expected cost by which these exceed them, which is 0 if no cut was made.
        """
        sampling = self.sampling
        unit = sampling.weight(sampling.states(trial.blocks)) * sampling.system.price_scale
        cost = trial.block_cost / unit
        slope = -trial.block_earnings / unit[:, None]

        block = self.find(trial.blocks)
        bound = np.append(self.highest(self.at(trial.chosen)), 0.0)[block]
        rounding = 1e-12 * (np.abs(slope) @ np.abs(trial.chosen))
        violated = cost > bound + CUT_TOLERANCE + rounding
        if not violated.any():
            return 0.0

        first = violated & (block < 0)
        block[first] = len(self.number) + np.arange(first.sum())
        self.number = np.r_[self.number, trial.blocks[first]]
        self.unit = np.r_[self.unit, unit[first]]
        self._append(block[first], -1, 0 * cost[first], 0 * slope[first])

        intercept = cost - slope @ trial.chosen
        self._append(block[violated], len(self.capacities), intercept[violated], slope[violated])
        self.capacities.append(trial.chosen)
        self._states.append(self._of_blocks(trial.states, trial.blocks[violated]))
        return float(unit[violated] @ (cost - bound)[violated])

    def rescale(self, sampling: Sampling) -> None:
        """Turn to the same samples with every VOLL, and the penalty, multiplied by one factor."""
        self.unit = self.unit * (sampling.system.price_scale / self.sampling.system.price_scale)
        self.sampling = sampling

    def find(self, numbers: Ints) -> Ints:
        """Where the blocks with these numbers stand here, or -1 for those without a cut."""
        order = np.append(np.argsort(self.number), -1)
        block = order[np.searchsorted(self.number, numbers, sorter=order[:-1])]
        return np.where(np.append(self.number, -1)[block] == numbers, block, -1)

    def at(self, chosen: Floats) -> Floats:
        """The value of each cut at some capacities."""
        return self.intercept + self.slope @ chosen

    def highest(self, values: Floats) -> Floats:
        """By block, the largest of its cuts' values."""
        highest = np.full(len(self.number), -np.inf)
        np.maximum.at(highest, self.block, values)
        return highest

    def highest_cut(self, values: Floats) -> Ints:
        """By block, the cut with the largest value. Of equals, it is the latest."""
        top = np.flatnonzero(values == self.highest(values)[self.block])
        best = np.zeros(len(self.number), np.int64)
        np.maximum.at(best, self.block[top], top)
        return best

    def expected_cost(self, chosen: Floats) -> float:
        """The lower bound that the cuts give on the expected cost of shortage."""
        return float(self.unit @ self.highest(self.at(chosen)))

    def shares_of_samples(self, chosen: Floats) -> Floats:
        """By sample, its share in that bound. These are all zero if the bound is."""
        cost = self.unit * self.highest(self.at(chosen))
        sample = self.sampling.states(self.number).sample
        return np.bincount(sample, cost, self.sampling.samples) / (cost.sum() or 1.0)

    def earnings(self, chosen: Floats) -> Floats:
        """By offer, what one more MW takes off that bound."""
        return np.asarray(-self.unit @ self.slope[self.highest_cut(self.at(chosen))])

    def kinked(self, chosen: Floats, offers: Bools) -> Ints:
        """The numbers of the blocks in which cuts meet whose slopes differ for some `offers`."""
        values = self.at(chosen)
        slope = self.slope[:, offers]
        difference = np.abs(slope - slope[self.highest_cut(values)[self.block]]).max(
            axis=1, initial=0
        )
        return np.unique(self.number[self.block[self._near_highest(values) & (difference > 1e-9)]])

    def states_behind(self, chosen: Floats, blocks: Ints) -> Ints:
        """The numbers of the states from which the highest cuts of some blocks were made."""
        number = self.number[self.block]
        wanted = self._near_highest(self.at(chosen)) & np.isin(number, blocks)
        found = [
            self._of_blocks(states, number[wanted & (self.trial == trial)])
            for trial, states in enumerate(self._states)
        ]
        return np.concatenate([np.zeros(0, np.int64), *found])

    def _append(self, block: Ints, trial: int, intercept: Floats, slope: Floats) -> None:
        self.block = np.r_[self.block, block]
        self.trial = np.r_[self.trial, np.full(len(block), trial)]
        self.intercept = np.r_[self.intercept, intercept]
        self.slope = np.vstack([self.slope, slope])

    def _of_blocks(self, states: Ints, blocks: Ints) -> Ints:
        own = np.isin(self.sampling.block_numbers(self.sampling.states(states)), blocks)
        return states.compress(own)

    def _near_highest(self, values: Floats) -> Bools:
        near = 1e-5 * np.abs(self.slope).max(axis=1, initial=1)
        return np.asarray(values >= self.highest(values)[self.block] - near)
