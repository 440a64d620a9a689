"""Hogan's zonal value of expected unserved energy (ZVEUE), for any tree of zones.

A zone's *available reserve* is the reserve in it and in the zones inside it, plus its interface.
The *call* on that reserve is the zone's own change in net load, plus each inner zone's call up to
that zone's available reserve. The zone sheds what the call exceeds its available reserve by, and no
more, since load further out is no dearer. So ZVEUE depends on the available reserves alone.

One pass of convolutions from the innermost zones outward gives ZVEUE. A second pass, inward, gives
its slopes, as in reverse-mode differentiation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.ordc.distributions import Distribution
from pypsa_srpm.ordc.probability_table import ProbabilityTable


class Zveue:
    """ZVEUE as a function of the zones' available reserves. `order` lists parents first.

    Attributes:
        names: Of the zones.
        is_inner: Which zones have a parent.
        inside: Zones x zones: 1 for those inside each zone, and for itself.
    """

    def __init__(
        self,
        names: pd.Index,
        parent: Ints,
        order: list[int],
        voll: list[float],
        changes: list[Distribution],
        resolution: int,
    ) -> None:
        self.names = names
        self.is_inner = parent >= 0
        self._parent = parent
        self._order = order
        self._voll = voll
        self.inside = np.eye(len(names))
        for zone in reversed(order[1:]):
            self.inside[parent[zone]] += self.inside[zone]

        spreads = np.array([change.spread for change in changes])
        coarse = max(float(np.linalg.norm(spreads)), 1.0) / resolution
        # A zone much smaller than the system makes the step finer, by up to three times.
        fine = spreads[spreads > 0].min(initial=np.inf) * 5 / resolution
        self._step = float(np.clip(fine, coarse / 3, coarse))
        tables, cut_off = zip(*(change.discretise(self._step) for change in changes), strict=True)
        self._changes: tuple[ProbabilityTable, ...] = tables
        self._cost_of_tails = float(np.dot(cut_off, voll))

    def evaluate(self, available: Floats) -> tuple[float, Floats]:
        """Return ZVEUE, and what one more MW of each zone's available reserve would save."""
        return self._extrapolate_to_zero(self._interdependent, available)

    def evaluate_cascading(self, available: Floats) -> tuple[float, Floats]:
        """Return the same for independent curves, each on all of the change inside its zone."""
        return self._extrapolate_to_zero(self._cascading, available)

    def rare_change(self, zone: int) -> float:
        """The MW that all the change inside a zone exceeds once in 10,000 times."""
        total = self._total_changes[zone]
        return float(total.values[np.argmax(total.exceedance(total.values) < 1e-4)] * self._step)

    @cached_property
    def _total_changes(self) -> list[ProbabilityTable]:
        """By zone: its own change plus those of the zones inside it."""
        totals = list(self._changes)
        for zone in reversed(self._order[1:]):
            totals[self._parent[zone]] += totals[zone]
        return totals

    @cached_property
    def _least_available(self) -> Floats:
        has_atom = [total.has_atom_at_zero for total in self._total_changes]
        return np.where(has_atom, self._step, -np.inf)

    def _extrapolate_to_zero(
        self, evaluate: Callable[[Floats], tuple[float, Floats]], available: Floats
    ) -> tuple[float, Floats]:
        """Evaluate at one step of reserve or more, and go on linearly below that.

        Within a step of zero, the tables would count no change at all as half a shortage.
        """
        raised = np.maximum(available, self._least_available)
        cost, prices = evaluate(raised / self._step)
        return cost + float(prices @ (raised - available)), prices

    def _interdependent(self, available: Floats) -> tuple[float, Floats]:
        """ZVEUE and its prices, at available reserves that are given in steps."""
        cost = self._cost_of_tails
        calls = list(self._changes)
        served = {}  # each zone's call, up to its available reserve
        parent_before = {}  # the parent's call, before each zone's is added to it
        for zone in reversed(self._order):
            shed, served[zone] = _serve(calls[zone], available[zone])
            cost += self._voll[zone] * shed * self._step
            if (parent := self._parent[zone]) >= 0:
                parent_before[zone] = calls[parent]
                calls[parent] += served[zone]

        prices = np.zeros(len(available))
        marginal: dict[int, _MarginalCost] = {}  # of each zone's call
        for zone in self._order:
            outside = _NO_COST
            if (parent := self._parent[zone]) >= 0:
                outside = marginal[parent].of_addend(served[zone], parent_before[zone])
                marginal[parent] = marginal[parent].of_addend(parent_before[zone], served[zone])
            prices[zone], marginal[zone] = _price(
                calls[zone], available[zone], self._voll[zone], outside
            )
        return cost, prices

    def _cascading(self, available: Floats) -> tuple[float, Floats]:
        cost = self._cost_of_tails
        prices = np.zeros(len(available))
        for zone, (voll, call) in enumerate(zip(self._voll, self._total_changes, strict=True)):
            cost += voll * _serve(call, available[zone])[0] * self._step
            prices[zone] = _price(call, available[zone], voll, _NO_COST)[0]
        return cost, prices


@dataclass(frozen=True)
class _MarginalCost:
    """The cost per MW as a call rises from first + i steps to the next. Constant at both ends."""

    first: int
    per_mw: Floats

    def at(self, first: int, count: int) -> Floats:
        """The cost per MW at `count` consecutive steps."""
        return self.per_mw.take(np.arange(count) + first - self.first, mode="clip")

    def of_addend(self, addend: ProbabilityTable, other: ProbabilityTable) -> "_MarginalCost":
        """The expected marginal cost of `addend`, where this is that of `addend + other`."""
        first = addend.first - 1
        of_sum = self.at(first + other.first, len(addend) + len(other))
        return _MarginalCost(first, np.correlate(of_sum, other.probability, "valid"))


_NO_COST = _MarginalCost(0, np.zeros(1))


def _spline_weights(call: ProbabilityTable, available: float) -> tuple[int, Floats]:
    """Spread an available reserve over three steps by a quadratic B-spline, to smooth the cost.

    Returns the first of the steps, and their weights.
    """
    available = min(available, call.first + len(call) + 1)
    nearest = round(available)
    offset = available - nearest
    weights = [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    return nearest - 1, np.array(weights)


def _serve(call: ProbabilityTable, available: float) -> tuple[float, ProbabilityTable]:
    """Return the expected steps that are shed, and the distribution of min(call, available)."""
    first, weights = _spline_weights(call, available)
    limits = first + np.arange(3)[:, None]
    shed = weights @ ((call.values - limits).clip(min=0) @ call.probability)
    served = np.minimum(call.values, limits).ravel()
    index = (served - served.min()).astype(np.int64)
    probability = np.bincount(index, np.outer(weights, call.probability).ravel()).astype(float)
    return float(shed), ProbabilityTable(int(served.min()), probability)


def _price(
    call: ProbabilityTable, available: float, voll: float, outside: _MarginalCost
) -> tuple[float, _MarginalCost]:
    """Differentiate `_serve`, where what is served costs `outside` in the zones further out.

    Returns what one more MW of available reserve saves, and the marginal cost of the call.
    """
    first, weights = _spline_weights(call, available)
    # The spline's slope is a linear interpolation between those of two steps.
    share = min(max(available - first - 0.5, 0), 1)
    saved = call.exceedance(first + np.arange(2.0)) * (voll - outside.at(first, 2)).clip(min=0)

    # By step of the call: the weight with which the reserve is used up, so that more is shed.
    start = call.first - 1
    count = len(call) + 1
    used_up = np.r_[0, weights.cumsum()][(np.arange(count) + start - first + 1).clip(0, 3)]
    marginal = _MarginalCost(start, used_up * voll + (1 - used_up) * outside.at(start, count))
    return float(saved @ [1 - share, share]), marginal
