"""Proves which blocks shed nothing, so that later trials need not screen them.

Most offers only add to what dispatch can do. So a block that sheds nothing at some capacities sheds
nothing at larger ones, and one dispatch of all samples, at a *floor*, serves every trial above it.
"""

from functools import reduce

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind

_MOST_FLOORS = 8
_NEAR_MARGIN = 0.05  # of its earnings: an offer with a smaller surplus may well turn out marginal
_MOST_LOST = 0.03  # of the peak. A cost that no offer relieves must not take a floor far down


def peak_demand(system: System) -> float:
    """The highest total demand in MW, and at least 1: the scale of the capacities."""
    return float(max(np.abs(system.loads.demand).sum(axis=2).max(), 1.0))


class Floors:
    """The capacities at which all samples were dispatched, each with the blocks that shed there."""

    def __init__(self, system: System) -> None:
        self._only_adds = _only_adds(system)
        self.peak = peak_demand(system)
        self._found: list[tuple[Floats, Ints]] = []

    def add(self, chosen: Floats, blocks: Ints) -> None:
        """Note all blocks that shed at some capacities."""
        # The first is the lowest, as a rule, and stays.
        self._found = [*self._found[:1], *self._found[1:][2 - _MOST_FLOORS :], (chosen, blocks)]

    def may_shed(self, chosen: Floats) -> Ints | None:
        """The sorted blocks that no floor rules out, or None if there is no floor below."""
        below = [blocks for floor, blocks in self._found if self.is_below(floor, chosen)]
        return reduce(np.intersect1d, below) if below else None

    def is_below(self, floor: Floats, chosen: Floats) -> bool:
        """Whether any dispatch at the `floor` is feasible at the capacities `chosen` too."""
        return bool(np.where(self._only_adds, floor <= chosen, floor == chosen).all())

    def propose(self, chosen: Floats, earnings: Floats, surplus: Floats, cost: float) -> Floats:
        """A floor that the optimum is unlikely to fall below. It bears on speed alone.

        It takes away capacity that earns up to `cost`, mostly of the offers whose `surplus` per MW
        is least. Each loses a little, so that the floor is also below a small step down.
        """
        earnings = earnings.clip(min=0) * self._only_adds
        distance = _NEAR_MARGIN * earnings + np.abs(surplus)
        nearness = np.divide(earnings, distance, out=np.zeros_like(chosen), where=earnings > 0)
        shares = np.minimum(np.geomspace(1e-6, 1e3, 200)[:, None] * nearness**2, 1)
        affordable = shares @ (earnings * chosen) <= cost
        affordable &= shares @ chosen <= _MOST_LOST * self.peak
        lost = (shares * affordable[:, None]).max(axis=0) * chosen + 1e-2 + 1e-5 * chosen
        return np.where(self._only_adds, (chosen - lost).clip(min=0), chosen)


def _only_adds(system: System) -> Bools:
    """By offer: whether more of it tightens no bound, as it does that of a unit that must run."""
    tightens = np.zeros(len(system.assets.names), bool)
    for v in system.variables:
        if v.kind < Kind.SHED:
            tightens[v.owner] |= anywhere(v.lower > 0) | anywhere(v.upper < 0)
    flowgates = system.flowgates
    excludes_zero = anywhere(flowgates.lower > 0) | anywhere(flowgates.upper < 0)
    tightens[flowgates.asset[excludes_zero[flowgates.limit]]] = True
    return ~tightens[system.offers.asset]
