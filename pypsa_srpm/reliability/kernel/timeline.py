"""Moves through one sample's events, keeping track of what is available."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.boxes import box
from pypsa_srpm.compiled import allocating, compiled
from pypsa_srpm.outages.chains import Chains, Events, draw_events


class Timeline(NamedTuple):
    """A position in a sample."""

    sample: int
    events: Events
    asset: Ints
    units: Ints
    up: Ints
    share: Floats  # of each asset
    passed: Ints  # one entry: the events that have happened


@allocating
def start_timeline(chains: Chains, sample: int, assets: int) -> Timeline:
    """Draw a sample, and stand before its first snapshot."""
    share, up = np.empty(assets), np.empty(len(chains.units), np.int64)
    for a in range(assets):
        share[a] = 1.0
    for c in range(len(up)):
        up[c] = chains.units[c]
    events = draw_events(chains, sample)
    passed = np.zeros(1, np.int64)
    return box(Timeline(sample, events, chains.asset, chains.units, up, share, passed))


@compiled
def seek(timeline: Timeline, snapshot: int, first_branch: int) -> bool:
    """Go forward or back to a snapshot, and say whether a branch failed or came back."""
    events, passed, rewired = timeline.events, timeline.passed[0], False
    while True:
        if passed < len(events.chain) and events.snapshot[passed] <= snapshot:
            e, step = passed, 1
        elif passed > 0 and events.snapshot[passed - 1] > snapshot:
            e, step = passed - 1, -1
        else:
            break
        c = events.chain[e]
        timeline.up[c] -= step * events.change[e]
        timeline.share[timeline.asset[c]] = timeline.up[c] / timeline.units[c]
        rewired |= timeline.asset[c] >= first_branch
        passed += step
    timeline.passed[0] = passed
    return rewired


@compiled
def next_change(timeline: Timeline, horizon: int) -> int:
    """The snapshot of the next event."""
    passed, events = timeline.passed[0], timeline.events
    return int(events.snapshot[passed]) if passed < len(events.chain) else horizon
