"""Finds the least values at which some conditions hold, by bisection on all of them at once.

Each condition has a value of its own, whose rise helps it, and which may help or harm the others.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats


class Brackets:
    """For each condition, a value at which it failed and one at which it held, within 0 and `top`.

    Try the `values`, and `record` what came of it, until `done`. Then all conditions hold at the
    last values tried, and each has failed at most `tolerance` below its own, unless that is 0.
    """

    def __init__(self, start: Floats, top: float, tolerance: float) -> None:
        self.values = start
        self.done = False
        self.out_of_reach = np.zeros(len(start), bool)  # failed at the top
        self._top = top
        self._tolerance = tolerance
        self._failed = np.full(len(start), -np.inf)
        self._held = np.full(len(start), np.inf)
        self._misses = np.zeros(len(start))  # steps that have not yet found the other side

    def record(self, holds: Bools, distance: Floats) -> None:
        """Take in which conditions held, with a guess of how far each value is from its least."""
        values = self.values
        # A condition that fails where it once held has been harmed by the others' values.
        harmed = ~holds & (values >= self._held)
        self._misses[harmed] = 0
        self._held = np.where(holds, values, np.where(harmed, np.inf, self._held))
        self._failed = np.where(holds, self._failed, values)
        self._failed[self._failed >= self._held] = -np.inf
        closed = (self._held - self._failed <= self._tolerance * (1 + 1e-9)) | (self._held == 0)
        stuck = ~holds & (values >= self._top)
        self.done = bool((closed & holds).all())
        self.out_of_reach = stuck & (stuck | holds).all()
        if self.done:
            return

        # Steps outwards grow, so that they end even where the guesses are far too short.
        growth = 2 ** self._misses.clip(max=20)
        step = growth * np.maximum(distance, growth * self._tolerance)
        self._misses += 1
        outwards = (values + np.where(holds, -step, step)).clip(0, self._top)
        bracketed = np.isfinite(self._failed) & np.isfinite(self._held)
        middle = (np.where(bracketed, self._failed, 0) + np.where(bracketed, self._held, 0)) / 2
        self.values = np.where(closed, self._held, np.where(bracketed, middle, outwards))
