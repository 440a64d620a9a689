"""The samples' weights, on made-up controls whose means are known."""

import numpy as np
import pytest

from pypsa_srpm.outages.calibration import FOLDS, Calibration

SAMPLES = 4000


def calibrated(rare, its_mean):
    """Weights from a frequent control of mean 0.2 and a `rare` one, and the frequent one."""
    rng = np.random.default_rng(0)
    frequent = rng.exponential(size=SAMPLES) * (rng.random(SAMPLES) < 0.2)
    controls = np.column_stack([frequent, np.pad(rare, (0, SAMPLES - len(rare)))])
    return Calibration(controls, np.array([0.2, its_mean]), np.ones((FOLDS, 2), bool)), frequent


def test_an_outlier_of_a_rare_control_leaves_the_other_its_correction():
    calibration, frequent = calibrated(np.r_[np.ones(40), 400], 40 / SAMPLES)

    assert 0 < calibration.weight.min() < 0.1
    assert calibration.weight.mean() == pytest.approx(1)
    assert abs(calibration.weight @ frequent / SAMPLES - 0.2) < abs(frequent.mean() - 0.2) / 2


def test_slight_events_do_not_stand_in_for_the_deep_ones_that_make_up_a_mean():
    calibration, _ = calibrated(np.full(40, 1e-3), 40 / SAMPLES)

    assert calibration.weight.max() < 2


def test_the_imbalance_is_what_a_control_still_lacks_of_its_mean():
    rare = np.ones(40)
    calibration, _ = calibrated(rare, 80 / SAMPLES)
    lacking = (80 - calibration.weight[:40] @ rare) / SAMPLES

    assert lacking > 1 / SAMPLES
    assert calibration.imbalance(np.arange(40), rare) == pytest.approx(lacking, rel=0.01)
