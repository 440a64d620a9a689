"""Keeps Benders trials near the best one so far. Left alone, they zigzag between extremes.

This is the box of Linderoth and Wright (2003), with a radius for each offer.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats

_TOUCHING = 1e-6  # MW
_PATIENCE = 3  # trials that are far worse than one centre
_SHRINK = 4
_LEAST_RADIUS = 1e-3  # MW


class TrustRegion:
    """A box of capacities around a `centre`, within the offers' `minimum` and `maximum`.

    An offer's radius doubles while better trials keep running into the same side. So a store of a
    million MWh and a unit of 20 MW each move at their own pace. All radii shrink while trials keep
    coming out far worse, as they do among many offers at one price.
    """

    def __init__(self, minimum: Floats, maximum: Floats, centre: Floats, radius: float) -> None:
        self.centre = centre
        self.radius = np.full(len(centre), radius)
        self._minimum, self._maximum = minimum, maximum
        self._cost = np.inf  # at the centre
        self._last_step = np.zeros(len(centre))
        self._far_worse = 0

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most capacity of each offer."""
        lower = np.clip(self.centre - self.radius, self._minimum, self._maximum)
        upper = np.clip(self.centre + self.radius, self._minimum, self._maximum)
        return lower, upper

    def touched(self, chosen: Floats) -> Bools:
        """The offers that lie on a side of the box which is not their own limit."""
        lower, upper = self.bounds()
        low = (lower > self._minimum) & (chosen < lower + _TOUCHING)
        high = (upper < self._maximum) & (chosen > upper - _TOUCHING)
        return np.asarray(low | high)

    def update(self, chosen: Floats, bound: float, missed: float) -> None:
        """Move the centre to a trial unless it was worse, and widen the sides that it ran into.

        The trial's cost is the master's `bound` plus what the master `missed`.
        """
        # The centre's cost may rest on too few samples, or break a cap. Then it is below the bound.
        if missed and bound < self._cost <= bound + missed:
            self._shrink(far_worse=bound + missed - self._cost > self._cost - bound)
            return
        self._far_worse = 0
        step = chosen - self.centre
        turned_back = step * self._last_step < 0
        self.radius = np.where(self.touched(chosen) & ~turned_back, 2 * self.radius, self.radius)
        self.centre = chosen
        self._cost = bound + missed
        self._last_step = step

    def _shrink(self, *, far_worse: bool) -> None:
        """Count a trial that lost more than the master promised to gain, and shrink after some."""
        self._far_worse += far_worse
        if self._far_worse == _PATIENCE:
            self._far_worse = 0
            self.radius = np.maximum(self.radius / _SHRINK, _LEAST_RADIUS)
