"""Distributions on the multiples of a step, which convolution can add.

Convolutions are direct, as an FFT would drown the tails, where reserve prices live, in rounding.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Floats

# The probabilities beyond which the two tails are cut off. Shortage lies in the upper one.
LOWER_TAIL, UPPER_TAIL = 1e-10, 1e-40


@dataclass(frozen=True)
class Lattice:
    """The value (first + i) x step has probability mass[i]."""

    first: int
    mass: Floats

    @classmethod
    def of_points(cls, positions: Floats, weights: Floats) -> "Lattice":
        """Share each point, given in steps, between its two neighbours so as to keep the mean."""
        below = np.floor(positions)
        place, above = (below - below.min()).astype(np.int64), weights * (positions - below)
        mass = np.bincount(place, weights - above, place.max() + 2)
        return cls(int(below.min()), (mass + np.bincount(place + 1, above)).astype(float))

    @property
    def positions(self) -> Floats:
        """The values, in steps."""
        return np.arange(self.first, self.first + len(self.mass), dtype=float)

    @property
    def peaks_at_zero(self) -> bool:
        """Whether no change at all has a probability of its own."""
        near = np.abs(self.positions) <= 1
        return bool(self.mass[self.positions == 0].sum() > 0.7 * self.mass[near].sum())

    def __add__(self, other: "Lattice") -> "Lattice":
        """The distribution of the sum of two independent variables."""
        return Lattice(self.first + other.first, np.convolve(self.mass, other.mass)).trimmed()

    def trimmed(self) -> "Lattice":
        """With each far tail gathered on the point where it begins."""
        below, above = self.mass.cumsum(), self.mass[::-1].cumsum()[::-1]
        start, end = int((below < LOWER_TAIL).sum()), int((above >= UPPER_TAIL).sum())
        mass = self.mass[start:end].copy()
        mass[0] = below[start]
        mass[-1] += above[end] if end < len(above) else 0
        return Lattice(self.first + start, mass)

    def exceeds(self, positions: Floats) -> Floats:
        """The probability of lying above each position, linear between the points."""
        above = np.r_[self.mass[::-1].cumsum()[::-1], 0.0]
        return np.interp(positions, np.arange(len(above)) + self.first - 1.0, above)


@dataclass(frozen=True)
class Slopes:
    """The rise of a cost from position first + i to the next, per MW. The two ends go on."""

    first: int
    values: Floats

    def at(self, first: int, count: int) -> Floats:
        """At so many positions in a row."""
        return self.values.take(np.arange(count) + first - self.first, mode="clip")

    def before_adding(self, other: Lattice, own: Lattice) -> "Slopes":
        """The expected slopes around `own`, given that `other` is still to be added to it."""
        first, count = own.first - 1, len(own.mass) + 1
        reach = self.at(first + other.first, count + len(other.mass) - 1)
        return Slopes(first, np.correlate(reach, other.mass, "valid"))
