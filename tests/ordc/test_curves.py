"""Curves for a single zone."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pypsa_srpm.market import Reserve
from pypsa_srpm.ordc import (
    composite_curve,
    exponential_curve,
    loss_of_load_curve,
)
from tests.checks import close_to
from tests.networks import one_bus


def test_baldick_s_curves():
    adequacy = exponential_curve(a0=0.0017, tau=6, voll=9_000, scale=500)
    assert adequacy([0, 500]).tolist() == close_to([91.8, 91.8 / np.e])
    both = composite_curve(2_000, adequacy, voll=9_000)
    assert both([1_999, 2_000, 2_500]).tolist() == close_to([9_000, 91.8, 91.8 / np.e])
    steps = both.demand_curve()
    worth = np.diff(steps.quantities, prepend=0) @ steps.prices
    assert worth - 2_000 * 9_000 == pytest.approx(91.8 * 500, rel=1e-4)
    assert both.plot(Figure().add_subplot()).lines[0].get_ydata()[0] == 9_000


def test_a_market_clears_on_the_loss_of_load_curve():
    change = stats.norm(20, 100)
    curve = loss_of_load_curve(change, voll=5_000, minimum=50)
    assert curve([49, 50, 350]).tolist() == pytest.approx(
        5_000 * np.r_[1, change.sf([0, 300])], rel=1e-5
    )
    n = one_bus(800, 1_000, marginal_cost=30, spin_max=500)
    m = n.srpm.clear_market([Reserve("spin", curve.demand_curve(steps=1_000))])
    assert m.bus_price.iloc[0].item() == pytest.approx(30 + curve(200), rel=5e-3)
