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
FEWEST_EVENTS = 30  # samples in which a control must differ from its usual value, to be used
_LEAST_WEIGHT = 0.02  # of a plain sample's
_RIDGE = 10.0  # found by trial: with less, short runs often have to scale their correction down
_ROUNDING = 1e-9  # of a control's mean


class _Fit(NamedTuple):
    """A weighted least-squares regression on the controls of all folds but one."""

    used: Ints  # the controls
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
        self._fits = {
            fold: fit
            for fold in range(FOLDS)
            if (fit := self._fit(fold, allowed[fold])) is not None
        }
        samples = np.arange(len(controls))
        change = np.zeros(len(controls))
        for fold, fit in self._fits.items():
            surplus = (self._controls[fold::FOLDS, fit.used] - 1).sum(axis=0)
            change -= self._design(fold, samples) @ (fit.inverse @ surplus)
        # A negative weight could give a negative price. So with few events the correction may have
        # to be scaled down, which is the only step that can leave a bias.
        self._strength = 1 / max(1, -change.min() / (1 - _LEAST_WEIGHT))
        self.weight: Floats = 1 + self._strength * change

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
        explained = np.zeros(table.shape[1])
        for fold, fit in self._fits.items():
            coefficients = self._strength * fit.inverse @ (self._design(fold, samples).T @ table)
            own = listed % FOLDS == fold
            residuals[own] -= (self._controls[np.ix_(listed[own], fit.used)] - 1) @ coefficients
            explained += coefficients.sum(axis=0) / FOLDS
        residuals -= explained
        return residuals.reshape(len(listed), *values.shape[1:])

    def _fit(self, fold: int, allowed: Bools) -> _Fit | None:
        controls = self._controls[np.arange(len(self._controls)) % FOLDS != fold]
        above_least = controls > controls.min(axis=0, initial=np.inf) + _ROUNDING
        below_most = controls < controls.max(axis=0, initial=0) - _ROUNDING
        events = np.minimum(above_least.sum(axis=0), below_most.sum(axis=0))
        used = np.flatnonzero(allowed & (events >= FEWEST_EVENTS))
        if not len(used):
            return None
        controls = controls[:, used]
        importance = _importance(controls)
        centre = importance @ controls / importance.sum()
        controls -= centre
        normal = controls.T @ (controls * importance[:, None])
        # The controls are much alike. A ridge keeps their differences from fitting a few samples.
        normal += np.diag(normal.diagonal() * _RIDGE * len(used) / events[used] ** 1.5)
        return _Fit(used, centre, np.linalg.inv(normal))

    def _design(self, fold: int, samples: Ints) -> Floats:
        """Samples x used controls: how each sample's value enters a fold's normal equations."""
        fit = self._fits[fold]
        controls = self._controls[np.ix_(samples, fit.used)]
        importance = _importance(controls) * (samples % FOLDS != fold)
        return (controls - fit.centre) * importance[:, None]  # type: ignore[no-any-return]


def _importance(controls: Floats) -> Floats:
    """Each sample's weight in the fit. A bad year scatters more, and so counts for less."""
    return 1 / (1 + controls.mean(axis=1))  # type: ignore[no-any-return]
