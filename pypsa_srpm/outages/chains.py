"""Draws the failures and repairs of one sample, as a Markov chain for each unit.

Each unit holds a uniform random number, and is down while that number lies below its forced
outage rate q. In a snapshot of h hours the number is drawn afresh with probability
h / (mttr (1 - q)). So a unit is down with probability q in every snapshot, also where q varies,
and at a constant q this is the usual two-state Markov chain with outages of mttr hours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point
from pypsa_srpm.outages.random_numbers import substream, uniform

# The fields of an event, while events are collected.
_SNAPSHOT, _CHAIN, _CHANGE = 0, 1, 2


class Chains(NamedTuple):
    """The Markov chains of one scenario, one for each asset that can be out."""

    asset: Ints
    key: NDArray[np.uint64]  # of its random numbers, from the seed and the asset's name
    units: Ints
    rate: Floats  # snapshots (or one) x chains: the forced outage rate
    mttr: Floats  # hours
    homogeneous: Bools  # the same in every snapshot, so a state's duration can be drawn at once
    elapsed: Floats  # the hours of each snapshot
    expected_events: int  # room for this many is set aside

    def of_assets(self, assets: Ints) -> "Chains":
        """The chains of some assets. They draw the same events as before."""
        kept = np.isin(self.asset, assets)
        return self._replace(
            asset=self.asset[kept],
            key=self.key[kept],
            units=self.units[kept],
            rate=np.ascontiguousarray(self.rate[:, kept]),
            mttr=self.mttr[kept],
            homogeneous=self.homogeneous[kept],
        )


class Events(NamedTuple):
    """Changes in the number of units that are down, in order of time. All start up."""

    snapshot: Ints
    chain: Ints
    change: Ints  # 1 for a failure, -1 for a repair


@entry_point
def availabilities(chains: Chains, sample: Ints, snapshot: Ints) -> Floats:
    """States x chains: the share of units that is up, in states sorted by sample and snapshot."""
    shares = np.empty((len(sample), len(chains.asset)))
    i = 0
    while i < len(sample):
        current = sample[i]
        events = draw_events(chains, current)
        up = chains.units.copy()
        e = 0
        while i < len(sample) and sample[i] == current:
            while e < len(events.chain) and events.snapshot[e] <= snapshot[i]:
                up[events.chain[e]] -= events.change[e]
                e += 1
            for c in range(len(up)):
                shares[i, c] = up[c] / chains.units[c]
            i += 1
    return shares


@allocating
def draw_events(chains: Chains, sample: int) -> Events:
    """Draw the events of one sample, which starts in the steady state."""
    found = np.empty((chains.expected_events, 3), np.int64)
    count = _simulate(chains, sample, found)
    if count > len(found):
        found = np.empty((count, 3), np.int64)
        _simulate(chains, sample, found)
    return _sort_by_snapshot(found[:count], len(chains.elapsed))


@compiled
def _simulate(chains: Chains, sample: int, found: Ints) -> int:
    """Write the events into `found` unit by unit, as far as they fit, and count them all."""
    horizon = len(chains.elapsed)
    count = 0
    for c in range(len(chains.asset)):
        rate, mttr = chains.rate[0, c], chains.mttr[c]
        redraw = _redraw_probability(chains.elapsed[0], mttr, rate)
        log_stay_up, log_stay_down = np.log1p(-redraw * rate), np.log1p(-redraw * (1 - rate))
        for unit in range(chains.units[c]):
            key = substream(substream(chains.key[c], sample), unit)
            number = uniform(key, 0)
            down = number < rate
            was_down = False
            durations = 0
            t = 0
            while t < horizon:
                if down != was_down:
                    if count < len(found):
                        found[count, _SNAPSHOT] = t
                        found[count, _CHAIN] = c
                        found[count, _CHANGE] = 1 if down else -1
                    count += 1
                    was_down = down
                if chains.homogeneous[c]:
                    # The time to the next event has a geometric distribution.
                    durations += 1
                    log_stay = log_stay_down if down else log_stay_up
                    length = np.log(uniform(key, durations)) / log_stay
                    t += 1 + int(length) if 0 <= length < horizon else horizon
                    down = not down
                    continue
                t += 1
                if t < horizon:
                    rate_now = chains.rate[min(t, len(chains.rate) - 1), c]
                    redraw_now = _redraw_probability(chains.elapsed[t - 1], mttr, rate_now)
                    drawn = uniform(key, t)
                    if drawn < redraw_now:
                        number = drawn / redraw_now
                    down = number < rate_now
    return count


@compiled
def _redraw_probability(hours: float, mttr: float, rate: float) -> float:
    """The probability that a unit's number is drawn afresh within so many hours."""
    correlation_time = mttr * (1 - rate)
    return hours / correlation_time if hours < correlation_time else 1.0


@allocating
def _sort_by_snapshot(found: Ints, horizon: int) -> Events:
    """Put the events in order of time, by a counting sort."""
    count = len(found)
    place = np.zeros(horizon + 1, np.int32)  # of each snapshot's next event
    for e in range(count):
        place[found[e, _SNAPSHOT] + 1] += 1
    total = 0
    for t in range(len(place)):
        total += place[t]
        place[t] = total
    snapshot = np.empty(count, np.int64)
    chain = np.empty(count, np.int64)
    change = np.empty(count, np.int64)
    for e in range(count):
        i = place[found[e, _SNAPSHOT]]
        place[found[e, _SNAPSHOT]] += 1
        snapshot[i] = found[e, _SNAPSHOT]
        chain[i] = found[e, _CHAIN]
        change[i] = found[e, _CHANGE]
    return Events(snapshot, chain, change)
