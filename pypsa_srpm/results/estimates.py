"""Monte Carlo estimates of expected sums over the horizon, with their errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.results.formatting import counted
from pypsa_srpm.results.intervals import interval, interval_of_residuals

if TYPE_CHECKING:  # it loads the compiler, which a saved result does not need
    from pypsa_srpm.outages.calibration import Calibration
    from pypsa_srpm.outages.sampling import Sampling, States

# With fewer samples that shed, a standard error is itself unreliable.
FEWEST_SHORT_SAMPLES = 20


def few_short_samples_warning(short: int, samples: int) -> str:
    """The warning that only `short` of the samples shed load, or "" if they are enough."""
    if short >= FEWEST_SHORT_SAMPLES:
        return ""
    return (
        f"Load is shed in {short} of {counted(samples, 'sample')}. Under {FEWEST_SHORT_SAMPLES} is "
        "too few short states to trust the prices, the metrics or their errors; use more samples."
    )


@dataclass(frozen=True)
class Estimate:
    """Expected values, with their standard errors and the limits of their 95 % intervals."""

    value: Floats
    stderr: Floats
    low: Floats
    high: Floats

    def __getitem__(self, which: Any) -> Estimate:
        """A selection of the values."""
        return Estimate(*(field[which] for field in vars(self).values()))

    def plus(self, shift: Floats) -> Estimate:
        """The estimate of the values plus a known amount."""
        return Estimate(self.value + shift, self.stderr, self.low + shift, self.high + shift)

    def times(self, factor: Floats | float) -> Estimate:
        """The estimate of the values times a known factor."""
        # An infinite limit times 0 is 0.
        ends = [np.where(factor == 0, 0, end) * factor for end in (self.low, self.high)]
        stderr = self.stderr * np.abs(factor)
        return Estimate(self.value * factor, stderr, np.minimum(*ends), np.maximum(*ends))

    def columns(self, name: str) -> dict[str, Floats]:
        """The columns of a table: `name`, `name_stderr`, `name_low` and `name_high`."""
        errors = {f"{name}_{key}": field for key, field in vars(self).items() if key != "value"}
        return {name: self.value, **errors}


def as_table(estimates: dict[str, Estimate]) -> pd.DataFrame:
    """A row for each single estimate, with the columns `value`, `stderr`, `low` and `high`."""
    rows = [{key: float(x) for key, x in vars(one).items()} for one in estimates.values()]
    return pd.DataFrame(rows, list(estimates))


class SampleMeans:
    """Estimates means over independent samples. If it is `exact`, they have no error."""

    def __init__(self, samples: int, *, exact: bool) -> None:
        self.samples = samples
        self.exact = exact

    def mean(
        self,
        totals: Floats,
        unseen: Floats | float,
        floor: Floats | float = 0.0,
        ceiling: Floats | float = np.inf,
    ) -> Estimate:
        """Estimate the mean over samples of `totals`. The arguments are those of `interval`."""
        value = self.expected(totals)
        if self.exact:
            return Estimate(value, self.stderr(totals), value, value)
        low, high = interval(totals, self.samples, unseen, floor, ceiling)
        return Estimate(value, self.stderr(totals), low, high)

    def expected(self, totals: Floats) -> Floats:
        """The mean over samples. Samples that are not listed total zero."""
        return totals.sum(axis=0) / self.samples  # type: ignore[no-any-return]

    def stderr(self, totals: Floats) -> Floats:
        """The standard error of the mean over samples."""
        count = self.samples
        mean = self.expected(totals)
        if self.exact or count == 1:
            return np.full(mean.shape, 0.0 if self.exact else np.nan)
        squares = ((totals - mean) ** 2).sum(axis=0) + (count - len(totals)) * mean**2
        return np.sqrt(squares / (count - 1) / count)  # type: ignore[no-any-return]


class _Calibrated(NamedTuple):
    """What the control variates make of some totals."""

    plain: Floats  # the totals without their weights
    residuals: Floats
    imbalance: Floats
    stderr: Floats


class Estimator(SampleMeans):
    """Estimates expected sums from the values in some states. All other states count as zero.

    The scenarios of one sample share their draws, so a sample with all its scenarios is the
    independent observation. Where the samples are calibrated, totals include their weights, and
    errors come from what the control variates leave unexplained.
    """

    def __init__(self, sampling: Sampling, states: States) -> None:
        super().__init__(sampling.samples, exact=not sampling.system.random)
        self.weight = sampling.probability(states) * sampling.system.horizon.hours[states.snapshot]
        seen, sample = np.unique(states.sample, return_inverse=True)
        self._seen = seen
        self._calibration = sampling.calibration
        self._by_sample = sparse.csr_array(
            (self.weight * self.samples, (sample, np.arange(len(states)))),
            shape=(len(seen), len(states)),
        )

    def __call__(self, values: Floats, unseen: Floats | float, ceiling: float = np.inf) -> Estimate:
        """Estimate the expected sum of hours x `values`, which has a row for each state.

        `unseen` is what a shortage that the samples have missed might add to a sample's sum, and
        `ceiling` is the most that the sum can be.
        """
        return self.mean(self.totals(values), unseen, ceiling=ceiling)

    def mean(
        self,
        totals: Floats,
        unseen: Floats | float,
        floor: Floats | float = 0.0,
        ceiling: Floats | float = np.inf,
    ) -> Estimate:
        """Estimate the mean over samples of `totals`. The arguments are those of `interval`."""
        if self._calibration is None:
            return super().mean(totals, unseen, floor, ceiling)
        value = self.expected(totals)
        plain, residuals, imbalance, stderr = self._calibrated(totals, self._calibration)
        limits = interval_of_residuals(
            value, plain, residuals, imbalance, self.samples, unseen, floor, ceiling
        )
        return Estimate(value, stderr, *limits)

    def stderr(self, totals: Floats) -> Floats:
        """The standard error of the mean over samples."""
        if self._calibration is None:
            return super().stderr(totals)
        return self._calibrated(totals, self._calibration).stderr

    def totals(self, values: Floats) -> Floats:
        """The sum of probability x hours x values in each sample that has any of the states."""
        return self._by_sample @ values  # type: ignore[no-any-return]

    def _calibrated(self, totals: Floats, calibration: Calibration) -> _Calibrated:
        plain = (totals.T / calibration.weight[self._seen]).T
        residuals = calibration.residuals(self._seen, plain)
        imbalance = calibration.imbalance(self._seen, plain)
        # The residuals alone would let a tolerance stop before any deep shortage has been drawn.
        stderr = np.maximum(super().stderr(residuals), np.abs(imbalance))
        return _Calibrated(plain, residuals, imbalance, stderr)
