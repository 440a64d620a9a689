"""Draws one sample's events: the changes in what is available of each asset.

An asset has equal units. Each is down or derated by processes of its own. Maintenance takes whole
units away, from the last, and a common cause takes all. A user's history is a share of the whole.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.jit.decorators import allocating, compiled, entry_point, integer
from pypsa_srpm.outages.processes import Processes, draw_switches
from pypsa_srpm.outages.random_numbers import substream
from pypsa_srpm.system.outages import Steps

# Capacity is counted in integers, so many to a unit. Then losses and repairs cancel exactly.
UNIT = 2**48
# The kinds of process, and then what else an event can come from.
FORCED, DERATED, COMMON, _KNOWN = 0, 1, 2, 3
# The fields of an event, while events are collected. The source is 4 x the unit + the kind.
_SNAPSHOT, _CHAIN, _SOURCE, _VALUE = 0, 1, 2, 3


class Known(NamedTuple):
    """Shares that are not drawn: those of `chain[i]` are the column `column[i]` of the steps."""

    chain: Ints
    column: Ints
    steps: Steps  # by sample, or one row for all


class Chains(NamedTuple):
    """The outages of one scenario, as compiled code sees them. A *chain* is one asset's."""

    asset: Ints
    units: Ints
    derated_pu: Floats
    composite: Bools  # it has more than forced outages, so its events must be combined
    processes: Processes
    # By process:
    chain: Ints
    kind: Ints
    planned: Known
    given: Known
    expected_events: int  # room for this many is set aside


class Events(NamedTuple):
    """Changes in what is available, in order of time. Before the first, all is."""

    snapshot: Ints
    chain: Ints
    change: Ints  # the capacity lost: UNIT for a unit's failure, and -UNIT for its repair


@entry_point
def availabilities(chains: Chains, sample: Ints, snapshot: Ints) -> Floats:
    """States x chains: the share that is available, in states sorted by sample and snapshot."""
    shares = np.empty((len(sample), len(chains.asset)))
    up = np.empty(len(chains.asset), np.int64)
    i = 0
    while i < len(sample):
        current = sample[i]
        events = draw_events(chains, current)
        for c in range(len(up)):
            up[c] = chains.units[c] * UNIT
        e = 0
        while i < len(sample) and sample[i] == current:
            while e < len(events.chain) and events.snapshot[e] <= snapshot[i]:
                up[events.chain[e]] -= events.change[e]
                e += 1
            for c in range(len(up)):
                shares[i, c] = up[c] / (chains.units[c] * UNIT)
            i += 1
    return shares


@allocating
def draw_events(chains: Chains, sample: int) -> Events:
    """Draw the events of one sample, which starts in the steady state."""
    horizon = len(chains.processes.elapsed)
    switches = np.empty(horizon, np.int64)
    found = np.empty((chains.expected_events, 4), np.int64)
    count = _collect(chains, sample, switches, found)
    if count > len(found):
        found = np.empty((count, 4), np.int64)
        _collect(chains, sample, switches, found)
    events, source = _sort_by_snapshot(found[:count], horizon)
    for composite in chains.composite:
        if composite:
            return _combine(chains, events, source)
    return events


@compiled
def _collect(chains: Chains, sample: int, switches: Ints, found: Ints) -> int:
    """Write the events into `found` process by process, as far as they fit, and count them all."""
    count = integer(0)
    for p, c in enumerate(chains.chain):
        kind = chains.kind[p]
        stream = substream(chains.processes.key[p], sample)
        for unit in range(1 if kind == COMMON else chains.units[c]):
            drawn = draw_switches(chains.processes, p, substream(stream, unit), switches)
            for k in range(min(drawn, len(found) - count)):
                _write(found, count + k, switches[k], c, 4 * unit + kind, -UNIT if k % 2 else UNIT)
            count += drawn
    count = _collect_known(chains.planned, sample, found, count)
    return _collect_known(chains.given, sample, found, count)


@compiled
def _collect_known(known: Known, sample: int, found: Ints, count: int) -> int:
    steps = known.steps
    row = min(sample, len(steps.start) - 1)
    for i, column in enumerate(known.column):
        for k in range(steps.start[row, column], steps.start[row, column + 1]):
            if count < len(found):
                share = int(steps.share[k] * UNIT + 0.5)
                _write(found, count, steps.snapshot[k], known.chain[i], integer(_KNOWN), share)
            count += 1
    return count


@compiled
def _write(found: Ints, e: int, snapshot: int, chain: int, source: int, value: int) -> None:
    found[e, _SNAPSHOT] = snapshot
    found[e, _CHAIN] = chain
    found[e, _SOURCE] = source
    found[e, _VALUE] = value


@allocating
def _sort_by_snapshot(found: Ints, horizon: int) -> tuple[Events, Ints]:
    """Put the events in order of time, by a counting sort. Also returns their sources."""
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
    source = np.empty(count, np.int64)
    change = np.empty(count, np.int64)
    for e in range(count):
        i = place[found[e, _SNAPSHOT]]
        place[found[e, _SNAPSHOT]] += 1
        snapshot[i] = found[e, _SNAPSHOT]
        chain[i] = found[e, _CHAIN]
        source[i] = found[e, _SOURCE]
        change[i] = found[e, _VALUE]
    return Events(snapshot, chain, change), source


class _Fleets(NamedTuple):
    """The state of the composite chains, as their events pass."""

    first_unit: Ints
    in_service: Floats  # how many units maintenance or a history leaves; the last may be a part
    up: Ints  # the capacity that these have
    causes: Ints  # how many common outages hold
    state: Ints  # by unit: bit FORCED is set while it is down, and bit DERATED while derated


@allocating
def _combine(chains: Chains, events: Events, source: Ints) -> Events:
    """Turn the events of composite chains into the capacity that they take, and drop the idle.

    So a unit that is out for two reasons is lost once.
    """
    count = len(chains.units)
    first_unit = np.empty(count, np.int64)
    in_service = np.empty(count)
    up = np.empty(count, np.int64)
    units = 0
    for c in range(count):
        first_unit[c] = units
        in_service[c] = chains.units[c]
        up[c] = chains.units[c] * UNIT
        units += chains.units[c] * chains.composite[c]
    fleets = _Fleets(
        first_unit, in_service, up, np.zeros(count, np.int64), np.zeros(units, np.int64)
    )
    kept = 0
    for e in range(len(source)):
        c = events.chain[e]
        change = events.change[e]
        if chains.composite[c]:
            before = 0 if fleets.causes[c] else fleets.up[c]
            _apply(chains, fleets, c, source[e], change)
            change = before - (0 if fleets.causes[c] else fleets.up[c])
        if change:
            events.snapshot[kept] = events.snapshot[e]
            events.chain[kept] = c
            events.change[kept] = change
            kept += 1
    return Events(events.snapshot[:kept], events.chain[:kept], events.change[:kept])


@compiled
def _apply(chains: Chains, fleets: _Fleets, c: int, source: int, value: int) -> None:
    """Bring a chain's state up to date with one event."""
    unit, kind = source // 4, source % 4
    if kind == COMMON:
        fleets.causes[c] += 1 if value > 0 else -1
    elif kind == _KNOWN:
        old = fleets.in_service[c]
        new = value / UNIT * chains.units[c]
        if abs(new - int(new + 0.5)) < 1e-9:
            new = float(int(new + 0.5))
        for unit in range(int(min(old, new)), min(int(max(old, new)) + 1, chains.units[c])):
            fleets.up[c] -= _unit_capacity(chains, fleets, c, unit, old)
            fleets.up[c] += _unit_capacity(chains, fleets, c, unit, new)
        fleets.in_service[c] = new
    else:
        fleets.up[c] -= _unit_capacity(chains, fleets, c, unit, fleets.in_service[c])
        fleets.state[fleets.first_unit[c] + unit] ^= 1 << kind
        fleets.up[c] += _unit_capacity(chains, fleets, c, unit, fleets.in_service[c])


@compiled
def _unit_capacity(chains: Chains, fleets: _Fleets, c: int, unit: int, in_service: float) -> int:
    """What one unit has, if so many units of its chain are in service."""
    state = fleets.state[fleets.first_unit[c] + unit]
    if state & (1 << FORCED):
        return 0
    share = min(max(in_service - unit, 0.0), 1.0)
    return int(share * (chains.derated_pu[c] if state else 1.0) * UNIT + 0.5)
