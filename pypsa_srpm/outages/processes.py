"""Two-state Markov processes, such as a unit's failures and repairs.

A process is down with probability q, its rate, in every snapshot. While it is down, it comes back
with probability h / mttr in a snapshot of h hours. docs/outages.md has the whole rule.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.decorators import compiled, integer
from pypsa_srpm.outages.random_numbers import uniform

# How a process is drawn. All but the last go from one event straight to the next.
GEOMETRIC = 0  # every snapshot is alike, so a state lasts for a geometric number of them
BY_HAZARD = 1  # a state lasts until its cumulative hazard has grown by an exponential draw
BY_SNAPSHOT = 2  # kept where released seeds must keep their draws


class Processes(NamedTuple):
    """Some processes of one scenario."""

    key: NDArray[np.uint64]  # of its random numbers
    method: Ints
    rate: Floats  # snapshots (or one) x processes. Only BY_SNAPSHOT reads past the first
    mttr: Floats  # hours
    log_stay: Floats  # processes x (up, down): for GEOMETRIC, the log of the chance to stay so
    profile: Ints  # for BY_HAZARD: the position in `hazard`
    hazard: Floats  # profiles x (up, down) x snapshots: of leaving that state, summed up
    # Likewise x parts: the first snapshot whose hazard lies in that part of its range, or above.
    guide: NDArray[np.int32]
    elapsed: Floats  # the hours of each snapshot


@compiled
def draw_switches(processes: Processes, p: int, key: np.uint64, switches: Ints) -> int:
    """Write the snapshots at which a process goes down and comes back, in turn, and count them.

    It starts in its steady state, so the first may be 0.
    """
    method = processes.method[p]
    if method == BY_SNAPSHOT:
        return _draw_by_snapshot(processes, p, key, switches)
    horizon = len(processes.elapsed)
    down = integer(uniform(key, 0) < processes.rate[0, p])
    switches[0] = 0
    count = down
    t = durations = integer(0)
    while True:
        durations += 1
        log_chance = np.log(uniform(key, durations))
        if method == GEOMETRIC:
            length = log_chance / processes.log_stay[p, down]
            t += 1 + int(length) if 0 <= length < horizon else horizon
        else:
            t = _next_switch(processes, processes.profile[p], down, t, -log_chance)
        if t >= horizon:
            return int(count)
        switches[count] = t
        count += 1
        down = 1 - down


@compiled
def _next_switch(processes: Processes, profile: int, down: int, t: int, exponential: float) -> int:
    """The first snapshot by which the hazard has grown by more than so much since `t`, or the end.

    The guide table leaves only a few snapshots to look at.
    """
    hazard = processes.hazard[profile, down]
    guide = processes.guide[profile, down]
    reached = hazard[t] + exponential
    if reached >= hazard[-1]:
        return len(hazard)
    part = min(int(reached / hazard[-1] * len(guide)), len(guide) - 1)
    t = max(t + 1, integer(guide[part]))
    while hazard[t] <= reached:
        t += 1
    return t


@compiled
def _draw_by_snapshot(processes: Processes, p: int, key: np.uint64, switches: Ints) -> int:
    """Hold a uniform number, which is drawn afresh now and then. Below the rate, it means down."""
    number = uniform(key, 0)
    count = 0
    for t in range(len(processes.elapsed)):
        rate = processes.rate[min(t, len(processes.rate) - 1), p]
        if t:
            hours = processes.elapsed[t - 1]
            correlation_time = processes.mttr[p] * (1 - rate)
            redraw = hours / correlation_time if hours < correlation_time else 1.0
            drawn = uniform(key, t)
            if drawn < redraw:
                number = drawn / redraw
        if (number < rate) != count % 2:
            switches[count] = t
            count += 1
    return count
