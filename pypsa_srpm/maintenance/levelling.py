"""Places spells of maintenance by Garver's method of levelled risk.

The chance of a shortage is taken to grow e-fold with each `scale` MW of reserve that is lost. So a
unit in maintenance multiplies the risk by a factor of its own, whatever else is out, and its best
window is found by one running sum. The spells are placed largest first. Each is then moved to its
best window given the others, until none moves.
"""

from dataclasses import dataclass, field

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.maintenance.windows import Windows
from pypsa_srpm.system.horizon import Horizon

# The scale, in standard deviations of the capacity on forced outage. A normal tail falls e-fold
# in half of one where it is two from the mean.
_SCALE = 0.5
_LEAST_SCALE = 0.005  # of the peak demand: for a zone in which nothing fails
_LARGEST_EXPONENT = 500  # well within floating point
_TIE = 1e-7  # relative. Of the windows that tie, the earliest is taken
_NEXT_TO_NOTHING = 1e-300
_MOST_PASSES = 30
_MOST_MOVES = 40_000  # tried in all passes after the first


@dataclass
class Spell:
    """One unit's spell. It takes the window at position `window`, or -1 until it is placed."""

    windows: Windows
    size: Floats  # MW by snapshot, or one for all
    rate: float  # of the unit's forced outages
    window: int = -1
    apart: list["Spell"] = field(default_factory=list, repr=False)  # spells not to overlap

    @property
    def snapshots(self) -> slice:
        """Those that it takes."""
        start = self.windows.span.start
        first, last = self.windows.first[self.window], self.windows.last[self.window]
        return slice(start + int(first), start + int(last) + 1)

    def shares(self) -> Floats:
        """How much of each of its snapshots it takes."""
        snapshots = self.snapshots
        shares = np.ones(snapshots.stop - snapshots.start)
        shares[-1] = self.windows.part[self.window]
        return shares


@dataclass(frozen=True)
class Reserve:
    """A zone's supply and demand. Arrays are scenarios x snapshots."""

    demand: Floats  # MW
    supply: Floats  # MW that are expected, after forced outages and the maintenance that is known
    variance: Floats  # of the supply


class Risk:
    """A zone's risk by snapshot, up to a factor for each period, with the spells placed so far."""

    def __init__(
        self, reserve: Reserve, horizon: Horizon, probability: Floats, most_out: float
    ) -> None:
        """`most_out` is the MW of all the units that will be placed."""

        def highest_in_period(values: Floats) -> Floats:
            highest = np.maximum.reduceat(values.max(axis=0), np.flatnonzero(horizon.opens_period))
            return np.asarray(highest[horizon.period])

        deficit = reserve.demand - reserve.supply
        deficit = deficit - highest_in_period(deficit)
        spreads = [
            _SCALE * np.sqrt(highest_in_period(reserve.variance)),
            _LEAST_SCALE * highest_in_period(np.abs(reserve.demand)),
            (highest_in_period(-deficit) + most_out + 1e-6) / _LARGEST_EXPONENT,
        ]
        self._scale = np.max(spreads, axis=0)
        self._risk = probability @ np.exp(deficit / self._scale) * horizon.counted_hours
        if (self._scale == self._scale[0]).all():
            self._scale = self._scale[:1]

    def level(self, spells: list[Spell], effort: float) -> None:
        """Place the spells, in their order, and improve on that.

        `effort` is their share of all spells, and so of the moves that may be tried.
        """
        for spell in spells:
            if spell.window >= 0:
                self.count(spell)
        passes = min(_MOST_PASSES, 2 + int(effort * _MOST_MOVES) // max(len(spells), 1))
        for _ in range(passes):
            if not sum(self._move(spell) for spell in spells):
                break

    def count(self, spell: Spell, sign: int = 1) -> None:
        """Add the risk of a spell that has been placed; with a `sign` of -1, take it away."""
        snapshots = spell.snapshots
        factor = 1 + self._increase(spell, snapshots) * spell.shares()
        self._risk[snapshots] *= factor if sign > 0 else 1 / factor

    def _move(self, spell: Spell) -> bool:
        """Give a spell the window that adds the least risk, and say whether that is a new one."""
        before, windows = spell.window, spell.windows
        if before >= 0:
            self.count(spell, -1)
        added = self._risk[windows.span] * self._increase(spell, windows.span)
        costs = _window_costs(added, spell)
        is_best = costs <= costs.min() * (1 + _TIE)
        if before < 0 or not is_best[before]:
            spell.window = int(is_best.argmax())
        self.count(spell)
        return spell.window != before

    def _increase(self, spell: Spell, snapshots: slice) -> Floats:
        """By what share the risk grows without a unit. One that often fails is missed less."""
        size, scale = (a if len(a) == 1 else a[snapshots] for a in (spell.size, self._scale))
        # A unit that supplies nothing still goes where the risk is least.
        exponent = np.maximum(size / scale, 1e-9)
        up = max(1 - spell.rate, 1e-9)
        return np.asarray(-up * np.expm1(-exponent) / (1 - up + up * np.exp(-exponent)))


def _window_costs(added: Floats, spell: Spell) -> Floats:
    """The risk that each window adds per hour, exact for those that come near the least.

    In a running sum, the risk at the peak would drown that of the best windows. So the terms are
    capped at what the best window so far adds in all, and the cap is lowered until it is near.
    """
    windows = spell.windows
    first, last = windows.first, windows.last
    in_last = windows.part * added[last]
    for other in spell.apart:
        if other is not spell:
            in_last[(first <= last[other.window]) & (last >= first[other.window])] = np.inf
    spread = windows.hours.max() / windows.hours.min()
    total = np.zeros(len(added) + 1)
    best = max(spell.window, 0)
    for _ in range(_LARGEST_EXPONENT):
        cap = 2 * spread * (added[first[best] : last[best]].sum() + in_last[best])
        np.cumsum(np.minimum(added, max(cap, _NEXT_TO_NOTHING)), out=total[1:])
        sums = total[last] - total[first] + in_last
        costs: Floats = sums / windows.hours
        best = int(costs.argmin())
        if sums[best] >= 1e-3 * cap / spread:
            break
    return costs
