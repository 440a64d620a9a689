"""The distribution of a zone's change in net load, in each of the forms that it may be given in.

Each form has a `spread` in MW, about its standard deviation, from which a step is chosen. Its
`discretise(step)` returns a probability table, and the expected MW by which that table's upper
tail was cut short.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.probability_table import LOWER_TAIL, UPPER_TAIL, ProbabilityTable

# A heavy tail is cut off so many spreads from the median.
_MAX_SPREADS = 60
_MAX_VALUES = 1_000_000


@dataclass(frozen=True)
class Discrete:
    """Values in MW, with their probabilities."""

    values: Floats
    probability: Floats

    @property
    def spread(self) -> float:
        """The standard deviation, or more where rare values lie far out."""
        deviation = np.sqrt(np.cov(self.values, aweights=self.probability, ddof=0))
        return max(float(deviation), float(np.ptp(self.values)) / _MAX_SPREADS)

    def discretise(self, step: float) -> tuple[ProbabilityTable, float]:
        """Share each value between the two nearest steps. Nothing is cut off."""
        return ProbabilityTable.from_values(self.values / step, self.probability), 0.0


class Continuous:
    """A continuous SciPy distribution, of the classic kind (`norm`) or the new (`Normal`)."""

    def __init__(self, given: Any) -> None:
        is_classic = hasattr(given, "sf")
        self._cdf = given.cdf
        self._sf, self._isf = (given.sf, given.isf) if is_classic else (given.ccdf, given.iccdf)
        self._median = float(given.median())
        # For a normal distribution this is the standard deviation.
        self.spread = float(self._isf(1e-3) - self._isf(1 - 1e-3)) / 6.18
        if not np.isfinite([given.mean(), self.spread]).all():
            raise InputError("A change in net load needs valid parameters and a finite mean.")

    def discretise(self, step: float) -> tuple[ProbabilityTable, float]:
        """Round to the nearest step, and integrate the tail that is cut off."""
        with np.errstate(all="ignore"):
            low = np.fmax(self._isf(1 - LOWER_TAIL), self._median - _MAX_SPREADS * self.spread)
            high = np.fmin(self._isf(UPPER_TAIL), self._median + _MAX_SPREADS * self.spread)
        first, last = int(np.floor(low / step)), int(np.ceil(high / step))
        edges = (np.arange(first, last) + 0.5) * step
        # Each half is taken from the side on which it is small, and so exact.
        lower = np.diff(np.r_[0, self._cdf(edges), 1])
        upper = -np.diff(np.r_[1, self._sf(edges), 0])
        probability = np.where(np.r_[edges, np.inf] <= self._median, lower, upper).clip(min=0)

        beyond = last * step + self.spread * np.r_[0, np.geomspace(1e-2, 1e12, 2000)]
        with np.errstate(all="ignore"):
            tail = np.nan_to_num(self._sf(beyond))
        cut_off = np.diff(beyond) @ (tail[1:] + tail[:-1]) / 2
        return ProbabilityTable(first, probability / probability.sum()).trimmed(), float(cut_off)


@dataclass(frozen=True)
class Sum:
    """The sum of independent changes."""

    parts: tuple["Distribution", ...]

    @property
    def spread(self) -> float:
        """The root of the sum of the parts' squared spreads."""
        return float(np.linalg.norm([part.spread for part in self.parts]))

    def discretise(self, step: float) -> tuple[ProbabilityTable, float]:
        """Convolve the parts' tables."""
        tables, cut_off = zip(*(part.discretise(step) for part in self.parts), strict=True)
        return sum(tables[1:], tables[0]), sum(cut_off)


Distribution = Discrete | Continuous | Sum


def as_distribution(given: Any) -> Distribution:
    """Read a SciPy distribution, a sample of observations, or one certain value."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "cdf"):
        return _read_discrete(given) if _is_discrete(given) else Continuous(given)
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(
            "net_load_change must be a SciPy distribution, or a list of finite observations in MW."
        )
    return Discrete(values, np.full(len(values), 1 / len(values)))


def _is_discrete(given: Any) -> bool:
    # SciPy's newer continuous distributions have a pmf too, which is zero.
    return hasattr(given, "pmf") and bool(given.pmf(given.median()) > 0)


def _read_discrete(given: Any) -> Discrete:
    """List the likely values of a discrete SciPy distribution."""
    unfrozen = getattr(given, "dist", given)
    if hasattr(unfrozen, "xk"):  # it was made from a list of values
        return Discrete(unfrozen.xk - unfrozen.xk[0] + float(given.support()[0]), unfrozen.pk)
    quantile = given.ppf if hasattr(given, "ppf") else given.icdf
    low, high = quantile(LOWER_TAIL), quantile(1 - 1e-15)
    if not high - low < _MAX_VALUES:
        raise InputError(f"A discrete distribution may have at most {_MAX_VALUES:,} likely values.")
    values = np.arange(low, high + 1, dtype=float)
    return Discrete(values, given.pmf(values) / given.pmf(values).sum())
