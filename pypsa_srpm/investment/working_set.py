"""Picks the blocks that a trial dispatches: those whose cost the cuts may underestimate.

This is a guess, which bears on speed alone. Cuts from some blocks are valid for the whole, and a
search ends only with a trial of all.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.investment.cuts import CUT_TOLERANCE, Cuts


class WorkingSet:
    """Remembers at which values trials have borne out each cut.

    A block is left out if its highest cut was exact at a higher value and at a lower one, or if it
    shed nothing where all its cuts were higher.
    """

    def __init__(self, cuts: Cuts) -> None:
        self._cuts = cuts
        # By cut:
        self._least_exact: Floats = np.zeros(0)
        self._most_exact: Floats = np.zeros(0)
        self._most_served: Floats = np.zeros(0)  # its highest value while the block shed nothing

    def record(self, chosen: Floats, blocks: Ints | None) -> None:
        """Note a trial of some blocks, or with None of all, once its cuts have been added."""
        cuts = self._cuts
        values, highest = self._values(chosen)
        unknown = np.full(len(cuts) - len(self._most_exact), np.inf)
        self._least_exact = np.r_[self._least_exact, unknown]
        self._most_exact = np.r_[self._most_exact, -unknown]
        self._most_served = np.r_[self._most_served, -unknown]

        tried = True if blocks is None else np.isin(cuts.number, blocks)[cuts.block]
        exact = tried & (values >= highest - CUT_TOLERANCE)
        served = tried & (highest <= CUT_TOLERANCE)
        np.minimum(self._least_exact, values, out=self._least_exact, where=exact)
        np.maximum(self._most_exact, values, out=self._most_exact, where=exact)
        np.maximum(self._most_served, values, out=self._most_served, where=served)

    def blocks(self, chosen: Floats) -> Ints:
        """The sorted numbers of the blocks to dispatch at some capacities."""
        values, highest = self._values(chosen)
        is_highest = (values >= highest - CUT_TOLERANCE) & (self._cuts.trial >= 0)
        borne_out = (values >= self._least_exact - CUT_TOLERANCE) & (
            values <= self._most_exact + CUT_TOLERANCE
        )
        exact = self._any(is_highest & borne_out)
        may_shed = self._any(values > self._most_served + CUT_TOLERANCE)
        return np.sort(self._cuts.number[may_shed & ~exact])

    def _values(self, chosen: Floats) -> tuple[Floats, Floats]:
        """By cut: its value, and that of its block's highest cut."""
        values = self._cuts.at(chosen)
        return values, self._cuts.highest(values)[self._cuts.block]

    def _any(self, of_cuts: Bools) -> Bools:
        """By block: whether any of its cuts is selected."""
        return np.bincount(self._cuts.block[of_cuts], minlength=len(self._cuts.number)) > 0
