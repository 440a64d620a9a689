"""The 95 % interval of a mean, for samples that are skewed and mostly zero.

It is the Bayesian bootstrap with one sample added: above all the others for the upper limit, and
below them for the lower. For a share of samples that gives the limits of Clopper and Pearson. The
bootstrap's quantiles come from its first three moments, so nothing is drawn.
"""

import numpy as np

from pypsa_srpm.arrays import Floats

_Z = 1.959964  # the normal quantile of 97.5 %
_ROUNDING = 1e-6  # of the samples' scale: solvers tell no smaller difference


def interval(
    totals: Floats,
    samples: int,
    unseen: Floats | float,
    floor: Floats | float = 0.0,
    ceiling: Floats | float = np.inf,
) -> tuple[Floats, Floats]:
    """Return the lower and the upper limit of the mean of each column of `totals`.

    Args:
        totals: A row for each sample. Samples that are not listed are zero.
        samples: How many there are in all.
        unseen: What an event that no sample shows might add. It counts for less with each event
            that the samples do show.
        floor: The least that a sample can be. It is dropped where one is lower.
        ceiling: The most that a sample can be. It is dropped where one is higher.
    """
    missed, floor, ceiling = _what_may_be_missed(totals, samples, unseen, floor, ceiling)
    return _limits(totals, samples, missed, floor, ceiling)


def interval_of_residuals(
    value: Floats,
    totals: Floats,
    residuals: Floats,
    imbalance: Floats,
    samples: int,
    unseen: Floats | float,
    floor: Floats | float,
    ceiling: Floats | float,
) -> tuple[Floats, Floats]:
    """Return the limits of a `value` that control variates have estimated from `totals`.

    Its error is that of the mean of the `residuals`, and it may be off by the `imbalance` too.
    The other arguments are those of `interval`.
    """
    # Events are counted in the totals: a control's own tell nothing of a bus that is seldom short.
    missed, floor, ceiling = _what_may_be_missed(totals, samples, unseen, floor, ceiling)
    low, high = _limits(residuals, samples, missed, -np.inf, np.inf)
    shift = value - residuals.sum(axis=0) / samples
    low = np.maximum(low + shift + np.minimum(imbalance, 0), floor)
    high = np.minimum(high + shift + np.maximum(imbalance, 0), ceiling)
    return np.minimum(low, value), np.maximum(high, value)


def _what_may_be_missed(
    totals: Floats,
    samples: int,
    unseen: Floats | float,
    floor: Floats | float,
    ceiling: Floats | float,
) -> tuple[Floats, Floats, Floats]:
    """What is left of `unseen` after the samples' events, and the bounds that the samples keep."""
    zeros = samples - len(totals)
    least, most = _extremes(totals, samples)
    rounding = _ROUNDING * (unseen + np.maximum(most, -least))
    # An event is a sample that differs from the usual one, which is zero or at either end.
    usual = [
        ((totals >= level - rounding) & (totals <= level + rounding)).sum(axis=0)
        + zeros * (np.abs(level) <= rounding)
        for level in (0.0, least, most)
    ]
    events = samples - np.max(usual, axis=0)
    floor = np.where(least < floor - rounding, -np.inf, floor)
    ceiling = np.where(most > ceiling + rounding, np.inf, ceiling)
    return unseen / np.sqrt(1 + events), floor, ceiling


def _limits(
    totals: Floats, samples: int, missed: Floats, floor: Floats | float, ceiling: Floats | float
) -> tuple[Floats, Floats]:
    """The limits, where the added sample lies a standard deviation and `missed` past the others."""
    zeros = samples - len(totals)
    mean = totals.sum(axis=0) / samples
    if samples == 1:
        return np.minimum(floor, mean), np.maximum(ceiling, mean)

    deviations = totals - mean
    squares = np.einsum("i...,i...->...", deviations, deviations) + zeros * mean**2
    cubes = np.einsum("i...,i...,i...->...", deviations, deviations, deviations) - zeros * mean**3
    least, most = _extremes(totals, samples)
    beyond = np.sqrt(squares / samples) + missed
    low = mean + _quantile(-_Z, np.maximum(least - beyond, floor) - mean, samples, squares, cubes)
    high = mean + _quantile(_Z, np.minimum(most + beyond, ceiling) - mean, samples, squares, cubes)
    return np.minimum(np.maximum(low, floor), mean), np.maximum(np.minimum(high, ceiling), mean)


def _extremes(totals: Floats, samples: int) -> tuple[Floats, Floats]:
    """The least and the most of the samples."""
    has_zeros = samples > len(totals)
    least = totals.min(axis=0, initial=0 if has_zeros else np.inf)
    most = totals.max(axis=0, initial=0 if has_zeros else -np.inf)
    return least, most


def _quantile(z: float, added: Floats, samples: int, squares: Floats, cubes: Floats) -> Floats:
    """A quantile of the bootstrap's mean with one sample `added`, both from the samples' mean.

    `squares` and `cubes` are the sums of those powers of the samples' deviations.
    """
    count = samples + 1
    shift = added / count
    second = (squares + added**2) / count - shift**2
    third = (cubes + added**3) / count - 3 * shift * second - shift**3
    # The moments of a mean whose weights are uniform on the simplex.
    std = np.sqrt(second / (count + 1))
    skew = 2 * third / (count + 1) / (count + 2) / np.where(std**3 > 0, std**3, 1)
    # Wilson and Hilferty's quantile of a gamma distribution, in a form that holds without skew.
    step = z / 6 - skew / 36
    return shift + std * 2 * step * (3 + 3 * skew * step + (skew * step) ** 2)  # type: ignore[no-any-return]
