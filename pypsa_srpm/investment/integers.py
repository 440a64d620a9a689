"""Searches the master problem's integers by outer approximation (Duran and Grossmann, 1986).

The master proposes integers under the cuts so far, and the rest is solved for at those, which adds
cuts. That ends when the master finds nothing cheaper than the best plan.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.investment.master import Master
from pypsa_srpm.lp.program import IntegerGap, NoSolutionError

_GAIN = 1e-9  # of the objective: less is no reason to try other integers
_MOST_SOLVES = 200
_MOST_STOPS = 3  # solves that end at the solver's limit of nodes or time


class IntegerSearch:
    """One search, within `Master.keeping_rows`.

    `cost_at` takes a solution whose integers the master holds fixed, and a cutoff. It returns the
    least cost with those integers, or None if that reaches the cutoff. `count` is a `range` that
    shows progress.
    """

    def __init__(
        self,
        master: Master,
        cost_at: Callable[[Floats, float], float | None],
        count: Callable[[int], Iterable[int]],
    ) -> None:
        self._master = master
        self._cost_at = cost_at
        self._count = count
        self._tried: set[tuple[float, ...]] = set()
        self._cost = self._cutoff = np.inf  # of the best plan

    def run(self, relaxed: Floats, relaxed_cost: float, module: Floats) -> IntegerGap:
        """Search from the capacities of the relaxation. The best plan is the last to have a cost.

        Raises NoSolutionError if no integers are feasible.
        """
        least, most = self._master.limits
        lower, stopped_early = self._search(least, most)
        if stopped_early and module.any():
            # The plans so far may lie where there are few cuts, and be far dearer than they seemed.
            # Most cuts are near the relaxation, so round that up, and then either way.
            size = np.where(module > 0, module, 1.0)
            down = np.where(module > 0, np.floor(relaxed / size + 1e-9) * size, least)
            up = np.where(module > 0, np.ceil(relaxed / size - 1e-9) * size, most)
            for lowest in (np.where(module > 0, up, least), down):
                with suppress(NoSolutionError):
                    self._search(lowest.clip(least, most), up.clip(least, most))
        return IntegerGap(max(self._cost - max(lower, relaxed_cost), 0.0), stopped_early)

    def _search(self, least: Floats, most: Floats) -> tuple[float, bool]:
        """Search between two capacities. Returns a lower bound there, and if it stopped early."""
        master = self._master
        lower, stops = -np.inf, 0
        for _ in self._count(_MOST_SOLVES):
            x, gap = master.solve_integers(least, most)
            estimate = master.optimum()
            lower = max(lower, estimate - gap.cost)
            stops += gap.stopped_early
            integers = tuple(master.integers(x).round())
            if estimate >= self._cutoff or integers in self._tried:
                return lower, gap.stopped_early
            self._tried.add(integers)
            master.fix_integers(x)
            if (cost := self._cost_at(x, self._cutoff)) is not None:
                self._cost = cost
                self._cutoff = cost - _GAIN * abs(cost)
            if estimate >= self._cutoff or stops == _MOST_STOPS:
                return lower, gap.stopped_early
        return lower, True
