"""The worst 5 % of horizons: the 95th percentile of a sum over the horizon, and the CVaR."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pypsa_srpm.arrays import Floats
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.estimates import Estimate, SampleMeans
from pypsa_srpm.system.system import NEGLIGIBLE

TAIL = 0.05
_ROUNDING = 1e-12  # of a probability
_TIE = 1e-7  # of a sum: solvers tell no smaller difference
_CVAR_THRESHOLDS = 16


class Tail:
    """The distribution of hours x `values`, summed over the horizon, from its upper end down.

    A *horizon* is one sample of one scenario, and counts at the scenario's probability. Those
    without any of the `states` sum to zero. `unseen` is what a shortage that the samples have
    missed might add to a sum.
    """

    def __init__(self, sampling: Sampling, states: States, values: Floats, unseen: float) -> None:
        system = sampling.system
        self._samples = sampling.samples
        self._means = SampleMeans(sampling.samples, exact=not system.random)
        self._unseen = unseen
        numbers = states.scenario * self._samples + states.sample
        horizons, row = np.unique(numbers, return_inverse=True)
        sums = np.bincount(row, values * system.horizon.hours[states.snapshot], len(horizons))
        worst_first = np.argsort(-sums, kind="stable")[: np.count_nonzero(sums >= NEGLIGIBLE)]
        scenario, sample = np.divmod(horizons[worst_first], self._samples)
        self._sums = _with_ties(sums[worst_first].astype(float))
        self._probability = system.probability[scenario]
        self._sample = np.unique(sample, return_inverse=True)[1]
        # A last level of zero stands for all the horizons that are not listed.
        self._levels = np.r_[self._sums, 0]
        self._share_above = np.r_[0, np.cumsum(self._probability)] / self._samples

    def cvar(self) -> Estimate:
        """Estimate the mean of the worst 5 %.

        Uses the form of Rockafellar and Uryasev (2000): value at risk + expected excess over it
        / 5 %. The value at risk is the threshold at which that is least. It is uncertain too, so
        the lower limit is the least of those at the thresholds that it could be.
        """
        spread = 3 * np.sqrt(TAIL / self._samples) + 4 / self._samples
        thresholds = self._exceeded_by(TAIL + np.linspace(0, spread, _CVAR_THRESHOLDS))
        excess = np.column_stack(
            [self._by_sample((self._sums - level).clip(min=0) / TAIL) for level in thresholds]
        )
        found = self._means.mean(excess, self._unseen / TAIL).plus(thresholds)
        cvar = replace(found[0], low=found.low.min())
        # With no sample beyond the value at risk, the tail is unseen and its error unknown.
        if not self._means.exact and thresholds[0] > 0 and not excess[:, 0].any():
            return replace(cvar, stderr=np.array(np.nan))
        return cvar

    def percentile(self, ceiling: float = np.inf) -> Estimate:
        """Estimate the least sum that at most 5 % of horizons exceed. None can pass `ceiling`.

        The interval is Woodruff's (1952): the levels for which 5 % lies within the interval of
        the share of horizons above them.
        """
        value = float(self._exceeded_by(np.array(TAIL)))
        if self._means.exact:
            return Estimate(*map(np.array, (value, 0.0, value, value)))
        if self._samples == 1:
            return Estimate(*map(np.array, (value, np.nan, 0.0, max(ceiling, value))))
        levels = np.unique(self._levels)
        at = int(np.searchsorted(levels, value))
        low = bisect_left(levels, True, 0, at, key=lambda x: float(self._share(x).low) <= TAIL)
        high = bisect_left(levels, True, at, key=lambda x: float(self._share(x).high) <= TAIL)
        # Like every upper limit, this one is above zero even if no sample sheds.
        upper = levels[high] if high < len(levels) and len(self._sums) else self._past_the_worst()
        upper = max(min(upper, ceiling), value)
        stderr = self._percentile_stderr(value)
        return Estimate(*map(np.array, (value, stderr, levels[low], upper)))

    def _exceeded_by(self, share: Floats) -> Floats:
        """The least level that at most a `share` of the horizons exceed."""
        beyond = np.searchsorted(self._share_above, share + _ROUNDING, "right")
        return np.asarray(self._levels[beyond - 1])

    def _by_sample(self, values: Floats) -> Floats:
        """The sum of probability x `values` over the listed horizons of each sample."""
        return np.bincount(self._sample, self._probability * values).astype(float)

    def _share(self, level: float) -> Estimate:
        """Estimate the share of horizons that exceed a level."""
        above = self._by_sample((self._sums > level).astype(float))
        return self._means.mean(above, 1.0, ceiling=1.0)

    def _past_the_worst(self) -> float:
        """An upper limit of the percentile where the samples set none, as under 72 of them do.

        It is Markov's inequality, for an excess over the worst horizon that is as large as in
        `intervals.interval`, and as likely as the samples allow.
        """
        shares = self._probability / self._samples
        variance = shares @ self._sums**2 - (shares @ self._sums) ** 2
        events = len(np.unique(self._sample))
        excess = np.sqrt(max(float(variance), 0.0)) + self._unseen / np.sqrt(1 + events)
        worst = self._levels[0]
        return float(worst + excess * self._share(worst).high / TAIL)

    def _percentile_stderr(self, value: float) -> float:
        """The percentile's standard deviation under the bootstrap, without drawing one.

        A resample's percentile is at most a level if the share above that level is at most 5 %,
        and that share is close to normal.
        """
        if len(np.unique(self._sample[self._sums >= value])) == 1 and value == self._levels[0]:
            return np.nan  # the percentile is the worst sample's, so the tail has not been seen
        # What each horizon's sample has in the horizons that are worse.
        order = np.argsort(self._sample, kind="stable")
        running = np.cumsum(self._probability[order]) - self._probability[order]
        before = np.empty(len(order))
        before[order] = running - running[np.searchsorted(self._sample[order], self._sample[order])]
        squares = np.r_[0, np.cumsum(self._probability * (self._probability + 2 * before))]
        variance = (squares / self._samples - self._share_above**2) / (self._samples - 1)
        levels, first = np.unique(self._levels, return_index=True)
        margin = TAIL + _ROUNDING - self._share_above[first]
        at_most = ndtr(margin / np.sqrt(variance[first].clip(min=_ROUNDING**3)))
        chance = np.diff(np.maximum.accumulate(at_most), prepend=0)
        return float(np.sqrt(chance @ (levels - chance @ levels) ** 2))


def _with_ties(falling: Floats) -> Floats:
    """Make the sums equal that differ only by rounding, so that it decides no limit."""
    is_new = -np.diff(falling, prepend=np.inf) > _TIE * falling
    return np.asarray(falling[is_new][np.cumsum(is_new) - 1])
