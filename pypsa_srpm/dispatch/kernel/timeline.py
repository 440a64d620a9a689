"""Moves through one sample's failures and repairs, keeping track of what is available."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled, integer
from pypsa_srpm.outages.chains import UNIT, Chains, Events, draw_events

# What `seek` has passed: repairs at most; a unit's failure; a branch's failure or repair.
NO_FAILURE, UNIT_FAILED, TOPOLOGY_CHANGED = 0, 1, 2


class Timeline(NamedTuple):
    """A sample's events, and what is available at one point among them."""

    sample: int
    events: Events
    asset: Ints  # of each chain
    whole: Ints  # its capacity, of which a unit is UNIT
    up: Ints  # what it has of that
    available: Floats  # the share of each asset
    passed: Ints  # one entry: the number of events that have happened


@allocating
def start_timeline(chains: Chains, sample: int, assets: int) -> Timeline:
    """Draw a sample's events, and return the point before its first snapshot."""
    available = np.empty(assets)
    for a in range(assets):
        available[a] = 1.0
    whole = np.empty(len(chains.units), np.int64)
    up = np.empty(len(chains.units), np.int64)
    for c in range(len(up)):
        whole[c] = up[c] = chains.units[c] * UNIT
    events = draw_events(chains, sample)
    passed = np.zeros(1, np.int64)
    return box(Timeline(sample, events, chains.asset, whole, up, available, passed))


@compiled
def seek(timeline: Timeline, t: int, first_branch: int) -> int:
    """Go forward or back to a snapshot, and return the gravest change on the way."""
    events = timeline.events
    passed = timeline.passed[0]
    gravest = integer(NO_FAILURE)
    while True:
        if passed < len(events.chain) and events.snapshot[passed] <= t:
            e, direction = passed, 1
        elif passed > 0 and events.snapshot[passed - 1] > t:
            e, direction = passed - 1, -1
        else:
            break
        c = events.chain[e]
        failed = direction * events.change[e]
        timeline.up[c] -= failed
        timeline.available[timeline.asset[c]] = timeline.up[c] / timeline.whole[c]
        is_branch = timeline.asset[c] >= first_branch
        gravest = max(gravest, TOPOLOGY_CHANGED if is_branch else UNIT_FAILED * (failed > 0))
        passed += direction
    timeline.passed[0] = passed
    return gravest


@compiled
def rewind(timeline: Timeline) -> None:
    """Go back to before the first snapshot, without undoing the events one by one."""
    for c in range(len(timeline.up)):
        timeline.up[c] = timeline.whole[c]
        timeline.available[timeline.asset[c]] = 1.0
    timeline.passed[0] = 0


@compiled
def next_event(timeline: Timeline, horizon: int) -> int:
    """The snapshot of the next event, or `horizon` if there is none."""
    events = timeline.events
    passed = timeline.passed[0]
    return int(events.snapshot[passed]) if passed < len(events.chain) else horizon
