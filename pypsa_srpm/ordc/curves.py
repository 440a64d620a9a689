"""Reserve demand curves for a single zone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc import plots
from pypsa_srpm.ordc.demand_curve import DemandCurve
from pypsa_srpm.ordc.distributions import as_distribution
from pypsa_srpm.validation import integer, non_negative, positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve ends where its price has fallen to this share of the one after the minimum.
_END = 1e-6
# A step's mean price is taken over so many points.
_POINTS_PER_STEP = 32


@dataclass(frozen=True)
class Curve:
    """A price that is `top` up to `minimum` MW of reserve, and falls from there. Call it with MW.

    Make one with `loss_of_load_curve`, `exponential_curve` or `composite_curve`.
    """

    minimum: float
    top: float
    _falling: Callable[[Floats], Floats]  # the price, by the MW above the minimum
    _length: float  # of the falling part, in MW

    def __call__(self, reserve: Any) -> Any:
        """The price per MW and hour, for a number or an array of MW."""
        above = np.asarray(reserve, dtype=float) - self.minimum
        return np.where(above < 0, self.top, self._falling(above.clip(min=0)))[()]

    def demand_curve(self, steps: int = 100) -> DemandCurve:
        """Return the curve for `Reserve`, as equal steps that each have its mean price."""
        width = self._length / integer("steps", steps, 1, 10_000)
        midpoints = (np.arange(steps * _POINTS_PER_STEP) + 0.5) * width / _POINTS_PER_STEP
        prices = self._falling(midpoints).reshape(steps, -1).mean(axis=1)
        quantities = self.minimum + width * np.arange(1, steps + 1)
        if self.minimum:
            quantities, prices = np.r_[self.minimum, quantities], np.r_[self.top, prices]
        return DemandCurve(quantities.tolist(), np.minimum.accumulate(prices).tolist())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve, and return the axes."""
        mw = np.r_[0, self.minimum - 1e-9, self.minimum + np.linspace(0, self._length, 400)]
        mw = mw.clip(min=0)
        return plots.draw(pd.DataFrame({"price": self(mw)}, mw), "Reserve [MW]", ax)


def loss_of_load_curve(net_load_change: Any, voll: float, minimum: float = 0.0) -> Curve:
    """VOLL x the probability that net load rises by more than the reserve above `minimum` (Hogan).

    Load is shed to keep the `minimum` contingency level (MW), so below it the price is `voll`.
    `net_load_change` is as for a `Zone`.
    """
    change = as_distribution(net_load_change)
    voll = positive("voll", voll)
    step = max(change.spread, 1.0) / 1000
    table = change.discretise(step)[0]
    # No change at all is no shortage, even without reserve.
    lowest = 0.0 if table.has_atom_at_zero else -np.inf

    def falling(reserve: Floats) -> Floats:
        return voll * table.exceedance(np.maximum(reserve / step - 0.5, lowest))

    is_past_end = table.exceedance(table.values) <= _END * table.exceedance(np.zeros(1))
    end = table.values[np.argmax(is_past_end)]
    return Curve(non_negative("minimum", minimum), voll, falling, max(end + 1, 1) * step)


def exponential_curve(
    a0: float, tau: float, voll: float, scale: float, demand: float = math.inf
) -> Curve:
    """Baldick's bid for adequacy reserve: voll tau (1 - exp(-demand / scale)) a0 exp(-MW / scale).

    Args:
        a0: Probability of any outage within a dispatch interval.
        tau: Dispatch intervals for which shed load stays off.
        voll: Value of lost load, currency/MWh.
        scale: Mean size of an outage, MW.
        demand: The most that can be shed, MW.
    """
    if positive("a0", a0) > 1:
        raise InputError(f"a0 = {a0}: it is a probability, so it must be at most 1.")
    scale = positive("scale", scale)
    shed = 1.0 if demand == math.inf else -math.expm1(-positive("demand", demand) / scale)
    top = positive("voll", voll) * positive("tau", tau) * shed * a0
    length = -scale * math.log(_END)
    return Curve(0.0, top, lambda reserve: top * np.exp(-reserve / scale), length)


def composite_curve(security: float, adequacy: Curve, voll: float) -> Curve:
    """Baldick's composite curve: `voll` up to `security` MW, and then the `adequacy` curve."""
    if positive("voll", voll) < adequacy(0):
        raise InputError(f"voll = {voll}: the adequacy curve starts above it, at {adequacy(0):g}.")
    length = adequacy.minimum + adequacy._length
    return Curve(non_negative("security", security), voll, adequacy, length)
