"""Distributions on the multiples of a step, as in a capacity outage probability table.

Convolutions are direct, as an FFT would drown the tails, which set reserve prices, in rounding.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Floats

# The probabilities beyond which the two tails are cut off. Shortage lies in the upper one.
LOWER_TAIL, UPPER_TAIL = 1e-10, 1e-40


@dataclass(frozen=True)
class ProbabilityTable:
    """The value first + i, in steps, has probability[i]."""

    first: int
    probability: Floats

    @classmethod
    def from_values(cls, values: Floats, probability: Floats) -> "ProbabilityTable":
        """Share each value, given in steps, between its two neighbours so as to keep the mean."""
        below = np.floor(values)
        index = (below - below.min()).astype(np.int64)
        moved_up = probability * (values - below)
        shared = np.bincount(index, probability - moved_up, index.max() + 2)
        return cls(int(below.min()), (shared + np.bincount(index + 1, moved_up)).astype(float))

    def __len__(self) -> int:
        """The number of values."""
        return len(self.probability)

    def __add__(self, other: "ProbabilityTable") -> "ProbabilityTable":
        """The distribution of the sum of two independent variables."""
        convolution = np.convolve(self.probability, other.probability)
        return ProbabilityTable(self.first + other.first, convolution).trimmed()

    @property
    def values(self) -> Floats:
        """The values, in steps."""
        return np.arange(self.first, self.first + len(self), dtype=float)

    @property
    def has_atom_at_zero(self) -> bool:
        """Whether zero has a probability of its own, far above that of its neighbours."""
        near_zero = self.probability[np.abs(self.values) <= 1].sum()
        return bool(self.probability[self.values == 0].sum() > 0.7 * near_zero)

    def trimmed(self) -> "ProbabilityTable":
        """Cut off the far tails, and give their probability to the two new ends."""
        at_most = self.probability.cumsum()
        at_least = self.probability[::-1].cumsum()[::-1]
        start, end = int((at_most < LOWER_TAIL).sum()), int((at_least >= UPPER_TAIL).sum())
        probability = self.probability[start:end].copy()
        probability[0] = at_most[start]
        probability[-1] += at_least[end] if end < len(self) else 0
        return ProbabilityTable(self.first + start, probability)

    def exceedance(self, values: Floats) -> Floats:
        """The probability of exceeding each of some values, interpolated linearly."""
        above = np.r_[self.probability[::-1].cumsum()[::-1], 0.0]
        return np.interp(values, np.arange(len(above)) + self.first - 1.0, above)
