"""Monte Carlo estimates of expected sums over the horizon, with their standard errors."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.formatting import counted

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


class Estimator:
    """Estimates expected sums from the values in some states. All other states count as zero.

    The scenarios of one sample share their draws, so a sample with all its scenarios is the
    independent observation.
    """

    def __init__(self, sampling: Sampling, states: States) -> None:
        self.samples = sampling.samples
        self._exact = not sampling.system.random
        self.weight = sampling.probability(states) * sampling.system.horizon.hours[states.snapshot]
        seen, sample = np.unique(states.sample, return_inverse=True)
        self._by_sample = sparse.csr_array(
            (self.weight * self.samples, (sample, np.arange(len(states)))),
            shape=(len(seen), len(states)),
        )

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the expected sum of hours x `values` (a row per state), and its standard error."""
        totals = self.totals(values)
        return totals.sum(axis=0) / self.samples, self.stderr(totals)

    def totals(self, values: Floats) -> Floats:
        """The sum of probability x hours x values in each sample that has any of the states."""
        return self._by_sample @ values  # type: ignore[no-any-return]

    def stderr(self, totals: Floats) -> Floats:
        """The standard error of the mean over samples. Samples that are not listed total zero."""
        count = self.samples
        mean = totals.sum(axis=0) / count
        if self._exact or count == 1:
            return np.full(mean.shape, 0.0 if self._exact else np.nan)
        squares = ((totals - mean) ** 2).sum(axis=0) + (count - len(totals)) * mean**2
        return np.sqrt(squares / (count - 1) / count)  # type: ignore[no-any-return]
