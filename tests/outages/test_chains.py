"""The statistics of the sampled outages."""

import numpy as np
import pandas as pd
import pytest

from tests.networks import one_bus


def down(n, samples):
    """Samples x snapshots: the share of the plant that is out."""
    return 1 - n.srpm.draw(samples=samples).to_numpy().reshape(samples, -1)


@pytest.mark.parametrize("hours", [[1] * 2000, [3] * 2000, [1, 3] * 1000], ids=["1", "3", "mixed"])
def test_outages_last_mttr_hours_and_take_their_share_of_the_time(hours):
    out = down(one_bus(1, 10, hours, forced_outage_rate=0.2, mttr=12), 100)
    repairs = (np.diff(out) < 0).sum()
    assert out.mean() == pytest.approx(0.2, abs=0.01)
    assert (out[:, :-1] @ hours[:-1]).sum() / repairs == pytest.approx(12, rel=0.05)


def test_without_mttr_each_snapshot_is_drawn_on_its_own():
    out = down(one_bus(1, 10, [1] * 1000, forced_outage_rate=0.3), 100)
    assert (out[:, 1:] * out[:, :-1]).mean() == pytest.approx(0.3**2, abs=0.005)


def test_a_rate_that_varies_holds_in_every_snapshot():
    rates = [0.1, 0.1, 0.6, 0.0, 0.3, 1.0, 0.05]
    n = one_bus(1, 10, [1] * len(rates), mttr=100)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"plant": rates}, n.snapshots)
    assert down(n, 20_000).mean(axis=0) == pytest.approx(rates, abs=0.012)


def test_units_fail_independently():
    out = 5 * down(one_bus(1, 10, forced_outage_rate=0.2, num_units=5, mttr=30), 20_000)
    assert (out.mean(), out.var()) == pytest.approx((5 * 0.2, 5 * 0.2 * 0.8), rel=0.04)
