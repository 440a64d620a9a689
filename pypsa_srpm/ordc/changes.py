"""A zone's change in net load, in any of the forms that it may be given in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.lattice import LOWER_TAIL, UPPER_TAIL, Lattice

# A heavy tail is followed for so many spreads from the median, and the rest gathered there.
_REACH = 60
_MOST_VALUES = 1_000_000


@dataclass(frozen=True)
class Points:
    """Values in MW, with their probabilities."""

    values: Floats
    weights: Floats

    @property
    def spread(self) -> float:
        """The standard deviation, or more where rare values lie far out."""
        deviation = np.sqrt(np.cov(self.values, aweights=self.weights, ddof=0))
        return max(float(deviation), float(np.ptp(self.values)) / _REACH)

    def on_lattice(self, step: float) -> tuple[Lattice, float]:
        """The distribution, and the expected MW by which it was cut short."""
        return Lattice.of_points(self.values / step, self.weights), 0.0


class Continuous:
    """A continuous SciPy distribution, of either of SciPy's two kinds."""

    def __init__(self, given: Any) -> None:
        older = hasattr(given, "sf")
        self._cdf = given.cdf
        self._sf, self._isf = (given.sf, given.isf) if older else (given.ccdf, given.iccdf)
        self._median = float(given.median())
        # For a normal distribution this is the standard deviation.
        self.spread = float(self._isf(1e-3) - self._isf(1 - 1e-3)) / 6.18
        if not np.isfinite([given.mean(), self.spread]).all():
            raise InputError("A change in net load needs valid parameters and a finite mean.")

    def on_lattice(self, step: float) -> tuple[Lattice, float]:
        """The distribution, and the expected MW by which it was cut short."""
        reach = _REACH * self.spread
        with np.errstate(all="ignore"):
            low = np.fmax(self._isf(1 - LOWER_TAIL), self._median - reach)
            high = np.fmin(self._isf(UPPER_TAIL), self._median + reach)
        first, last = int(np.floor(low / step)), int(np.ceil(high / step))
        edges = (np.arange(first, last) + 0.5) * step
        # Each half is taken from the side on which it is small, and so exact.
        lower = np.diff(np.r_[0, self._cdf(edges), 1])
        upper = -np.diff(np.r_[1, self._sf(edges), 0])
        mass = np.where(np.r_[edges, np.inf] <= self._median, lower, upper).clip(min=0)
        beyond = last * step + self.spread * np.r_[0, np.geomspace(1e-2, 1e12, 2000)]
        with np.errstate(all="ignore"):
            tail = np.nan_to_num(self._sf(beyond))
        cut = np.diff(beyond) @ (tail[1:] + tail[:-1]) / 2
        return Lattice(first, mass / mass.sum()).trimmed(), float(cut)


@dataclass(frozen=True)
class Sum:
    """The sum of independent changes."""

    parts: tuple["Change", ...]

    @property
    def spread(self) -> float:
        """Of the sum."""
        return float(np.linalg.norm([part.spread for part in self.parts]))

    def on_lattice(self, step: float) -> tuple[Lattice, float]:
        """The distribution, and the expected MW by which it was cut short."""
        lattices, cuts = zip(*(part.on_lattice(step) for part in self.parts), strict=True)
        return sum(lattices[1:], lattices[0]), sum(cuts)


Change = Points | Continuous | Sum


def as_change(given: Any) -> Change:
    """Read a SciPy distribution, a sample of observations, or one certain value."""
    if isinstance(given, Points | Continuous | Sum):
        return given
    if hasattr(given, "cdf"):
        return _discrete(given) if _is_discrete(given) else Continuous(given)
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(
            "net_load_change must be a SciPy distribution, or a list of finite observations in MW."
        )
    return Points(values, np.full(len(values), 1 / len(values)))


def _is_discrete(given: Any) -> bool:
    # SciPy's newer continuous distributions have a pmf too, which is zero.
    return hasattr(given, "pmf") and bool(given.pmf(given.median()) > 0)


def _discrete(given: Any) -> Points:
    listed = getattr(given, "dist", given)
    if hasattr(listed, "xk"):
        return Points(listed.xk - listed.xk[0] + float(given.support()[0]), listed.pk)
    quantile = given.ppf if hasattr(given, "ppf") else given.icdf
    low, high = quantile(LOWER_TAIL), quantile(1 - 1e-15)
    if not high - low < _MOST_VALUES:
        raise InputError(
            f"A discrete distribution may have at most {_MOST_VALUES:,} likely values."
        )
    values = np.arange(low, high + 1, dtype=float)
    return Points(values, given.pmf(values) / given.pmf(values).sum())
