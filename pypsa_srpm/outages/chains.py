"""Draws the failures and repairs of one sample.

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

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Chains(NamedTuple):
    """The outage processes of one scenario, one for each asset that can be out."""

    asset: Ints
    key: NDArray[np.uint64]  # from the seed and the asset's name
    units: Ints
    rate: Floats  # snapshots (or one) x chains
    mttr: Floats
    steady: Bools  # the same odds in every snapshot, so whole spells can be drawn at once
    elapsed: Floats
    expected_events: int


class Events(NamedTuple):
    """Changes in the number of units that are down, in order of time. All start up."""

    snapshot: Ints
    chain: Ints
    change: Ints


@compiled
def scramble(state: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def substream(key: np.uint64, number: int) -> np.uint64:
    """The key of an independent stream."""
    return scramble(key + np.uint64(number + 1) * _GOLDEN)


@compiled
def uniform(key: np.uint64, number: int) -> float:
    """A stream's `number`-th value, strictly between 0 and 1."""
    return (float(np.int64(substream(key, number) >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def _renewal(hours: float, mttr: float, rate: float) -> float:
    memory = mttr * (1 - rate)
    return hours / memory if hours < memory else 1.0


@compiled
def _fill(chains: Chains, sample: int, found: Ints) -> int:
    """Write the events into `found` as far as they fit, and return how many there are."""
    count, horizon = 0, len(chains.elapsed)
    for c in range(len(chains.asset)):
        rate, mttr = chains.rate[0, c], chains.mttr[c]
        renewal = _renewal(chains.elapsed[0], mttr, rate)
        stay_up, stay_down = np.log1p(-renewal * rate), np.log1p(-renewal * (1 - rate))
        for unit in range(chains.units[c]):
            key = substream(substream(chains.key[c], sample), unit)
            level = uniform(key, 0)
            t, spell, down, was_down = 0, 0, level < rate, False
            while t < horizon:
                if down != was_down:
                    if count < len(found):
                        found[count, 0], found[count, 1] = t, c
                        found[count, 2] = 1 if down else -1
                    count, was_down = count + 1, down
                if chains.steady[c]:
                    spell += 1
                    length = np.log(uniform(key, spell)) / (stay_down if down else stay_up)
                    t += 1 + int(length) if 0 <= length < horizon else horizon
                    down = not down
                    continue
                t += 1
                if t < horizon:
                    now = chains.rate[min(t, len(chains.rate) - 1), c]
                    odds, drawn = _renewal(chains.elapsed[t - 1], mttr, now), uniform(key, t)
                    if drawn < odds:
                        level = drawn / odds
                    down = level < now
    return count


@allocating
def draw_events(chains: Chains, sample: int) -> Events:
    """The events of one sample, which starts in the steady state."""
    found = np.empty((chains.expected_events, 3), np.int64)
    count = _fill(chains, sample, found)
    if count > len(found):
        found = np.empty((count, 3), np.int64)
        _fill(chains, sample, found)
    place = np.zeros(len(chains.elapsed) + 1, np.int32)
    for e in range(count):
        place[found[e, 0] + 1] += 1
    total = 0
    for t in range(len(place)):
        total += place[t]
        place[t] = total
    snapshot, chain = np.empty(count, np.int64), np.empty(count, np.int64)
    change = np.empty(count, np.int64)
    for e in range(count):
        i = place[found[e, 0]]
        place[found[e, 0]] += 1
        snapshot[i], chain[i], change[i] = found[e, 0], found[e, 1], found[e, 2]
    return Events(snapshot, chain, change)


@entry_point
def availabilities(chains: Chains, sample: Ints, snapshot: Ints) -> Floats:
    """The share of each chain's units that is up in states sorted by sample and snapshot."""
    shares = np.empty((len(sample), len(chains.asset)))
    i = 0
    while i < len(sample):
        current, e = sample[i], 0
        events = draw_events(chains, current)
        up = chains.units.copy()
        while i < len(sample) and sample[i] == current:
            while e < len(events.chain) and events.snapshot[e] <= snapshot[i]:
                up[events.chain[e]] -= events.change[e]
                e += 1
            for c in range(len(up)):
                shares[i, c] = up[c] / chains.units[c]
            i += 1
    return shares
