"""Weights for the samples that apply control variates to every expected value at once.

A control is a quantity whose mean is known. The regression estimator subtracts from each sample
coefficients x (controls - their means). It is linear in the samples, so it amounts to a weight on
each (Deville and Särndal, 1992), and sums that balance in every sample still balance.

The samples are split into folds, and each fold's coefficients are fitted on the other folds. They
are then independent of what they multiply, which leaves no bias.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints

FOLDS = 10
# A control's events are the samples in which it differs from its usual value.
FEWEST_EVENTS = 30  # for it to enter the weights
_FEWEST_TO_CHECK = 10  # for it to enter `imbalance`
_RIDGE = 10.0  # found by trial: with less, short runs often have a negative weight
_RIDGE_TO_CHECK = 0.1
_LEAST_SEEN = 0.2  # of a control's mean, in the samples
_LEAST_WEIGHT = 0.02  # of a plain sample's
_ROUNDING = 1e-9  # of a control's mean


class _Fit(NamedTuple):
    """A weighted least-squares regression on the controls."""

    used: Ints  # the controls
    importance: Floats  # by sample; 0 for those that are left out
    centre: Floats
    inverse: Floats  # of the normal equations


class Calibration:
    """The samples' weights, and what the controls leave unexplained.

    Args:
        controls: Samples x controls, none below zero.
        expected: Their exact means.
        allowed: Folds x controls: which may be used, as decided without the fold's own samples.

    Attributes:
        weight: By sample. The weights are positive, and their mean is 1.
    """

    def __init__(self, controls: Floats, expected: Floats, allowed: Bools) -> None:
        self._controls = controls / np.where(expected > 0, expected, np.inf)  # each has mean 1
        self._eventful = np.flatnonzero(self._controls.any(axis=1))
        count = len(controls)
        fold_of = np.arange(count) % FOLDS
        fits = (self._fit(fold_of != f, allowed[f], FEWEST_EVENTS, _RIDGE) for f in range(FOLDS))
        self._fits = {fold: fit for fold, fit in enumerate(fits) if fit is not None}
        weight = np.ones(count)
        for fold, fit in self._fits.items():
            weight += self._correction(fit, (self._controls[fold::FOLDS] - 1).sum(axis=0))
        # A negative weight could give a negative price. Raising it is the only step with a bias.
        weight = weight.clip(min=_LEAST_WEIGHT)
        self.weight: Floats = weight / weight.mean()

        self._to_balance = np.zeros(count)
        in_any_fold = np.asarray(allowed.any(axis=0))
        check = self._fit(np.ones(count, bool), in_any_fold, _FEWEST_TO_CHECK, _RIDGE_TO_CHECK)
        if check is not None:
            self._to_balance = self._correction(check, self.weight @ self._controls - count)

    def __bool__(self) -> bool:
        """Whether any control is used."""
        return bool(self._fits)

    def residuals(self, samples: Ints, values: Floats) -> Floats:
        """What the controls do not explain of `values`, whose rows are some sorted `samples`.

        The other samples have zeros. Residuals are measured from that of a sample with no value
        and no control above zero, and such samples get no row.
        """
        table = values.reshape(len(values), int(np.prod(values.shape[1:])))
        listed = np.union1d(samples, self._eventful)
        residuals = np.zeros((len(listed), table.shape[1]))
        residuals[np.searchsorted(listed, samples)] = table
        controls = self._controls[samples]
        explained = np.zeros(table.shape[1])
        for fold, fit in self._fits.items():
            design = (controls[:, fit.used] - fit.centre) * fit.importance[samples, None]
            coefficients = fit.inverse @ (design.T @ table)
            own = listed % FOLDS == fold
            residuals[own] -= (self._controls[listed[own]][:, fit.used] - 1) @ coefficients
            explained += coefficients.sum(axis=0) / FOLDS
        residuals -= explained
        return residuals.reshape(len(listed), *values.shape[1:])

    def imbalance(self, samples: Ints, values: Floats) -> Floats:
        """How far the mean of `values` would move, if the controls met their means exactly.

        The ridge and the least weight keep them from that. The residuals do not show this error
        where it comes from a rare, deep shortage that the controls know of and the samples lack.
        """
        return np.tensordot(self._to_balance[samples], values, 1) / len(self.weight)

    def _fit(self, rows: Bools, allowed: Bools, fewest: int, ridge: float) -> _Fit | None:
        """Fit some samples, on the `allowed` controls that have the `fewest` events or more."""
        controls = self._controls[rows]
        above_least = controls > controls.min(axis=0, initial=np.inf) + _ROUNDING
        below_most = controls < controls.max(axis=0, initial=0) - _ROUNDING
        events = np.minimum(above_least.sum(axis=0), below_most.sum(axis=0))
        # A slope from slight events says nothing of the deep ones that make up most of a mean.
        is_seen = controls.sum(axis=0) >= _LEAST_SEEN * len(controls)
        used = np.flatnonzero(allowed & is_seen & (events >= fewest))
        if not len(used):
            return None
        controls = self._controls[:, used]
        importance = rows / (1 + controls.mean(axis=1))  # a bad year scatters more
        centre = importance @ controls / importance.sum()
        controls -= centre
        normal = controls.T @ (controls * importance[:, None])
        # The controls are much alike. A ridge keeps their differences from fitting a few samples.
        normal += np.diag(normal.diagonal() * ridge * len(used) / events[used] ** 1.5)
        return _Fit(used, importance, centre, np.linalg.inv(normal))

    def _correction(self, fit: _Fit, surplus: Floats) -> Floats:
        """By sample: the change of weight that takes a `surplus` off the sum of each control."""
        slope = fit.inverse @ surplus[fit.used]
        return fit.importance * ((fit.centre - self._controls[:, fit.used]) @ slope)
