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
    zeros = samples - len(totals)
    least, most, rounding, floor, ceiling = _extremes(totals, samples, unseen, floor, ceiling)
    mean = totals.sum(axis=0) / samples
    if samples == 1:
        return np.minimum(floor, mean), np.maximum(ceiling, mean)

    deviations = totals - mean
    squares = np.einsum("i...,i...->...", deviations, deviations) + zeros * mean**2
    cubes = np.einsum("i...,i...,i...->...", deviations, deviations, deviations) - zeros * mean**3
    # An event is a sample that differs from the usual one, which is zero or at either end.
    usual = [
        ((totals >= level - rounding) & (totals <= level + rounding)).sum(axis=0)
        + zeros * (np.abs(level) <= rounding)
        for level in (0.0, least, most)
    ]
    events = samples - np.max(usual, axis=0)
    beyond = np.sqrt(squares / samples) + unseen / np.sqrt(1 + events)
    low = mean + _quantile(-_Z, np.maximum(least - beyond, floor) - mean, samples, squares, cubes)
    high = mean + _quantile(_Z, np.minimum(most + beyond, ceiling) - mean, samples, squares, cubes)
    return np.minimum(np.maximum(low, floor), mean), np.maximum(np.minimum(high, ceiling), mean)


def interval_of_residuals(
    value: Floats,
    totals: Floats,
    residuals: Floats,
    samples: int,
    unseen: Floats | float,
    floor: Floats | float,
    ceiling: Floats | float,
) -> tuple[Floats, Floats]:
    """Return the limits of a `value` that control variates have estimated from `totals`.

    Its error is that of the mean of the `residuals`. The other arguments are those of `interval`.
    """
    *_, floor, ceiling = _extremes(totals, samples, unseen, floor, ceiling)
    low, high = interval(residuals, samples, unseen, -np.inf)
    shift = value - residuals.sum(axis=0) / samples
    low, high = np.maximum(low + shift, floor), np.minimum(high + shift, ceiling)
    return np.minimum(low, value), np.maximum(high, value)


def _extremes(
    totals: Floats,
    samples: int,
    unseen: Floats | float,
    floor: Floats | float,
    ceiling: Floats | float,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The least and the most of the samples, their rounding, and the bounds that they keep."""
    zeros = samples - len(totals)
    least = totals.min(axis=0, initial=0 if zeros else np.inf)
    most = totals.max(axis=0, initial=0 if zeros else -np.inf)
    rounding = _ROUNDING * (unseen + np.maximum(most, -least))
    floor = np.where(least < floor - rounding, -np.inf, floor)
    ceiling = np.where(most > ceiling + rounding, np.inf, ceiling)
    return least, most, rounding, floor, ceiling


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
