"""Moving through a sample's events, against the availability that the linopy model is given."""

import numpy as np

from pypsa_srpm.dispatch.kernel.timeline import (
    NO_FAILURE,
    TOPOLOGY_CHANGED,
    UNIT_FAILED,
    rewind,
    seek,
    start_timeline,
)
from tests.dispatch.kernel.networks import meshed_grid, sampled


def test_seeking_forward_and_back_finds_what_is_available_and_what_has_failed():
    sampling = sampled(meshed_grid(0, snapshots=200), 1)
    expected = sampling.availability(sampling.states())
    first_branch = sampling.system.assets.first_branch
    timeline = start_timeline(sampling.chains(0), 0, expected.shape[1])
    changes = set()
    for t in np.random.default_rng(0).integers(-3, 6, 180).cumsum().clip(0, 199):
        before = timeline.available.copy()
        change = seek(timeline, t, first_branch)
        changes.add(change)
        assert timeline.available.tolist() == expected[t].tolist()
        if (expected[t] != before)[first_branch:].any():
            assert change == TOPOLOGY_CHANGED
        if (expected[t] < before).any():
            assert change != NO_FAILURE
    assert changes == {NO_FAILURE, UNIT_FAILED, TOPOLOGY_CHANGED}
    rewind(timeline)
    seek(timeline, 50, first_branch)
    assert timeline.available.tolist() == expected[50].tolist()
