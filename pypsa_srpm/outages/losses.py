"""The capacity that independent processes take away: as drawn in samples, and by convolution.

Capacity is counted in whole steps, so the convolution is the exact distribution of what is drawn.
"""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.decorators import compiled, entry_point
from pypsa_srpm.outages.processes import Processes, draw_switches
from pypsa_srpm.outages.random_numbers import substream


class Units(NamedTuple):
    """The units that can be lost in some snapshots. Tables are `process` x those snapshots."""

    process: Ints
    number: Ints  # how many are in service, from the first
    size: Ints  # the steps that each takes away
    rate: Floats


@entry_point
def drawn_deficits(
    processes: Processes,
    units: Units,
    before: Ints,
    margin: Floats,
    hours: Floats,
    offsets: Floats,
    most: int,
    samples: Ints,
    initial: Ints,
) -> Floats:
    """Samples x offsets x 2: for how long the loss exceeds margin - offset, and by how much in all.

    `before` counts the table's snapshots that precede each snapshot, and the horizon's end. A
    sample's loss begins at its `initial` one, and counts up to `most`.
    """
    deficits = np.zeros((len(samples), len(offsets), 2))
    switches = np.empty(len(before), np.int64)
    loss = np.empty(len(margin), np.int64)
    drawn = np.zeros(len(units.process), np.int64)
    for i in range(len(drawn)):
        for t in range(len(margin)):
            drawn[i] = max(drawn[i], units.number[i, t])
    for s in range(len(samples)):
        for t in range(len(loss)):
            loss[t] = initial[s]
        for i, p in enumerate(units.process):
            number, size = units.number[i], units.size[i]
            stream = substream(processes.key[p], samples[s])
            for unit in range(drawn[i]):
                count = draw_switches(processes, p, substream(stream, unit), switches)
                switches[count] = len(before) - 1
                for k in range(0, count, 2):
                    for t in range(before[switches[k]], before[switches[k + 1]]):
                        loss[t] += size[t] * (unit < number[t])
        _add_deficits(loss, most, margin, hours, offsets, deficits[s])
    return deficits


@compiled
def _add_deficits(
    loss: Ints, most: int, margin: Floats, hours: Floats, offsets: Floats, deficits: Floats
) -> None:
    """Add up one sample's deficits. The last of the `offsets` is the largest."""
    largest = offsets[-1]
    for t in range(len(loss)):
        excess = min(loss[t], most) - margin[t]
        if excess + largest > 0:
            for k, offset in enumerate(offsets):
                if excess + offset > 0:
                    deficits[k, 0] += hours[t]
                    deficits[k, 1] += hours[t] * (excess + offset)


@entry_point
def convolve(initial: Floats, number: Ints, size: Ints, rate: Floats) -> Floats:
    """Add some units to the probabilities of a loss. The last is that of so much or more."""
    most = len(initial) - 1
    probability = initial.copy()
    for i in range(len(number)):
        step = min(size[i], most)
        for _ in range(number[i] if step else 0):
            for loss in range(most - step, most):
                probability[most] += rate[i] * probability[loss]
            for loss in range(most - 1, step - 1, -1):
                probability[loss] += rate[i] * (probability[loss - step] - probability[loss])
            for loss in range(step):
                probability[loss] *= 1 - rate[i]
    return probability
