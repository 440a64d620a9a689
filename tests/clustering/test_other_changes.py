"""Temporal clustering, merging, slicing and copying need no hook."""

import pytest

from pypsa_srpm import StalePricesError
from tests.systems import random_system


def merged(n):
    other = type(n)()
    other.set_snapshots(n.snapshots)
    other.snapshot_weightings = n.snapshot_weightings.copy()
    other.add("Bus", "island")
    other.add("Load", "village", bus="island", p_set=1)
    return n.merge(other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda n: n.cluster.temporal.resample("3h"),
        lambda n: n.cluster.temporal.downsample(2),
        lambda n: n.copy(snapshots=n.snapshots[:6]),
        lambda n: n.slice_network(buses=n.buses.index),
        merged,
    ],
    ids=["resample", "downsample", "copy", "slice", "merge"],
)
def test_the_inputs_stay_and_the_prices_are_stale(change):
    n = random_system(1, "storage")
    n.loads_t["voll"] = 0 * n.loads_t["p_set"] + 777
    n.srpm.assess(samples=2)
    m = change(n)

    with pytest.raises(StalePricesError):
        _ = m.srpm.lsrp
    assert m.generators["num_units"].equals(n.generators["num_units"])
    assert (m.loads_t["voll"] == 777).all(axis=None)
    assert m.srpm.assess(samples=2).lsrp.equals(m.srpm.lsrp)
