"""Moves through one sample's events, keeping track of what is available."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.outages.chains import Chains, Events, draw_events

# Units only came back, if anything; a unit failed; a branch failed or came back.
GAINED, LOST, REWIRED = 0, 1, 2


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
def seek(timeline: Timeline, snapshot: int, first_branch: int) -> int:
    """Go forward or back to a snapshot, and return the gravest change on the way."""
    events, passed, gravest = timeline.events, timeline.passed[0], integer(GAINED)
    while True:
        if passed < len(events.chain) and events.snapshot[passed] <= snapshot:
            e, step = passed, 1
        elif passed > 0 and events.snapshot[passed - 1] > snapshot:
            e, step = passed - 1, -1
        else:
            break
        c, lost = events.chain[e], step * events.change[e]
        timeline.up[c] -= lost
        timeline.share[timeline.asset[c]] = timeline.up[c] / timeline.units[c]
        gravest = max(gravest, REWIRED if timeline.asset[c] >= first_branch else LOST * (lost > 0))
        passed += step
    timeline.passed[0] = passed
    return gravest


@compiled
def next_change(timeline: Timeline, horizon: int) -> int:
    """The snapshot of the next event."""
    passed, events = timeline.passed[0], timeline.events
    return int(events.snapshot[passed]) if passed < len(events.chain) else horizon
