"""Hogan's zonal value of expected unserved energy (ZVEUE), for any tree of zones.

A zone's *cover* is the reserve in it and in the zones inside it, plus its interface. Its need is
its own change in net load, plus each inner zone's need as far as that zone's cover goes. It sheds
what its need exceeds its cover by, and no more, since load further out is no dearer. So ZVEUE
depends on the covers alone: one pass of convolutions outward gives it, and one back its slopes.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.ordc.changes import Change
from pypsa_srpm.ordc.lattice import Lattice, Slopes


class Covers:
    """A checked tree as arrays. `inward` lists the zones with each parent before its children."""

    def __init__(
        self,
        names: pd.Index,
        parent: Ints,
        inward: list[int],
        voll: list[float],
        changes: list[Change],
        resolution: int,
    ) -> None:
        self.names, self.parent, self._inward, self._voll = names, parent, inward, voll
        self.inside = np.eye(len(names))  # zones x the zones in each, itself included
        for i in inward[:0:-1]:
            self.inside[parent[i]] += self.inside[i]
        spreads = np.array([change.spread for change in changes])
        coarse = max(float(np.linalg.norm(spreads)), 1.0) / resolution
        # A zone much smaller than the system gets a finer lattice, within reason.
        narrowest = spreads[spreads > 0].min(initial=np.inf) * 5 / resolution
        self._step = float(np.clip(narrowest, coarse / 3, coarse))
        self._own, cuts = zip(*(change.on_lattice(self._step) for change in changes), strict=True)
        self._beyond = float(np.dot(cuts, voll))

    def rare_change(self, zone: int) -> float:
        """The MW that all the change inside a zone exceeds once in 10,000 times."""
        total = self._totals[zone]
        return float(total.positions[np.argmax(total.exceeds(total.positions) < 1e-4)] * self._step)

    def zveue(self, cover: Floats) -> tuple[float, Floats]:
        """ZVEUE, and what a MW of each zone's cover saves."""
        return self._from_zero(self._zveue, cover)

    def cascade(self, cover: Floats) -> tuple[float, Floats]:
        """The same if each zone had a curve of its own, on all the change inside it."""
        return self._from_zero(self._cascade, cover)

    def _from_zero(
        self, evaluate: Callable[[Floats], tuple[float, Floats]], cover: Floats
    ) -> tuple[float, Floats]:
        """Within a step of no cover, the lattice would count no change as half a shortage."""
        raised = np.maximum(cover, self._first_step)
        cost, values = evaluate(raised)
        return cost + float(values @ (raised - cover)), values

    @cached_property
    def _first_step(self) -> Floats:
        return np.where([total.peaks_at_zero for total in self._totals], self._step, -np.inf)

    def _zveue(self, cover: Floats) -> tuple[float, Floats]:
        needs, passed, cost = list(self._own), {}, self._beyond
        partial: dict[int, Lattice] = {}  # the parent's need before each zone's is added
        for i in self._inward[::-1]:
            shed, passed[i] = _cap(needs[i], cover[i] / self._step)
            cost += self._voll[i] * shed * self._step
            if (parent := self.parent[i]) >= 0:
                partial[i], needs[parent] = needs[parent], needs[parent] + passed[i]

        values = np.zeros(len(cover))
        slopes: dict[int, Slopes] = {}
        for i in self._inward:
            outside, parent = Slopes(0, np.zeros(1)), self.parent[i]
            if parent >= 0:
                outside = slopes[parent].before_adding(partial[i], passed[i])
                slopes[parent] = slopes[parent].before_adding(passed[i], partial[i])
            values[i], slopes[i] = _uncap(needs[i], cover[i] / self._step, self._voll[i], outside)
        return cost, values

    def _cascade(self, cover: Floats) -> tuple[float, Floats]:
        cost, values, nothing = self._beyond, np.zeros(len(cover)), Slopes(0, np.zeros(1))
        for i, (voll, total) in enumerate(zip(self._voll, self._totals, strict=True)):
            cost += voll * _cap(total, cover[i] / self._step)[0] * self._step
            values[i] = _uncap(total, cover[i] / self._step, voll, nothing)[0]
        return cost, values

    @cached_property
    def _totals(self) -> list[Lattice]:
        totals = list(self._own)
        for i in self._inward[:0:-1]:
            totals[self.parent[i]] += totals[i]
        return totals


def _limits(need: Lattice, position: float) -> tuple[int, Floats]:
    """A cover as odds on three points in a row, so that cost is smooth in it. Gives the first."""
    position = min(position, need.first + len(need.mass) + 1)
    nearest = round(position)
    off = position - nearest
    return nearest - 1, np.array([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])


def _cap(need: Lattice, position: float) -> tuple[float, Lattice]:
    """The expected steps by which a need exceeds its cover, and the need up to that cover."""
    first, odds = _limits(need, position)
    limits, positions = first + np.arange(3)[:, None], need.positions
    shed = odds @ ((positions - limits).clip(min=0) @ need.mass)
    capped = np.minimum(positions, limits).ravel()
    place = (capped - capped.min()).astype(np.int64)
    mass = np.bincount(place, np.outer(odds, need.mass).ravel()).astype(float)
    return float(shed), Lattice(int(capped.min()), mass)


def _uncap(need: Lattice, position: float, voll: float, outside: Slopes) -> tuple[float, Slopes]:
    """What a MW of cover saves, and the slopes of cost in the need, given those `outside`."""
    first, odds = _limits(need, position)
    # The odds move between neighbouring points, so the slope lies between two steps'.
    share = min(max(position - first - 0.5, 0), 1)
    saved = need.exceeds(first + np.arange(2.0)) * (voll - outside.at(first, 2)).clip(min=0)
    start, count = need.first - 1, len(need.mass) + 1
    full = np.r_[0, odds.cumsum()][(np.arange(count) + start - first + 1).clip(0, 3)]
    slopes = Slopes(start, full * voll + (1 - full) * outside.at(start, count))
    return float(saved @ [1 - share, share]), slopes
