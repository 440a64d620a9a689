"""Shortage events: the unbroken runs of states that shed electricity."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.formatting import NO_ZONE
from pypsa_srpm.system.system import NEGLIGIBLE, System


def opens_event(sampling: Sampling, short: States) -> Bools:
    """Which of the sorted states that shed begin a run of consecutive ones.

    A new investment period ends a run. A snapshot of zero duration does not.
    """
    horizon = sampling.system.horizon
    steps = np.cumsum(horizon.elapsed > 0) + horizon.period
    new_sample = np.diff(sampling.numbers(short) - short.snapshot, prepend=-1) > 0
    after_break = np.diff(steps[short.snapshot], prepend=0) > 1
    return new_sample | after_break


def event_table(sampling: Sampling, states: States, shed: Floats) -> pd.DataFrame:
    """A row for each event, as `Result.events`. `states` are sorted; `shed` is states x loads."""
    system = sampling.system
    horizon = system.horizon
    unserved = shed @ system.loads.electric
    is_short = unserved >= NEGLIGIBLE
    short = states[is_short]
    unserved = unserved[is_short]
    first = np.flatnonzero(opens_event(sampling, short))
    start = short[first]
    # Snapshots that stand for more hours than they last repeat an event, and do not lengthen it.
    repeats = horizon.hours[start.snapshot] / horizon.elapsed[start.snapshot]
    hours = horizon.hours[short.snapshot]
    table: dict[str, Any] = {"scenario": system.scenarios[start.scenario], "sample": start.sample}
    if len(horizon.periods):
        table["period"] = horizon.periods[horizon.period[start.snapshot]]
    table |= {
        "start": horizon.snapshots.get_level_values(-1)[start.snapshot],
        "hours": np.add.reduceat(hours, first) / repeats,
        "energy": np.add.reduceat(hours * unserved, first) / repeats,
        "peak": np.maximum.reduceat(unserved, first),
        "weight": sampling.probability(start) * repeats,
    }
    if any(system.zones.names):
        sheds = (shed @ system.electric_loads_by_zone >= NEGLIGIBLE)[is_short]
        table["zones"] = _zones_hit(system, sheds, first)
    return pd.DataFrame(table).rename_axis("event")


def _zones_hit(system: System, sheds: Bools, first: Ints) -> pd.Categorical:
    """By event: the names of the zones that shed. Each such list is held only once."""
    hit = np.logical_or.reduceat(sheds, first)
    packed = np.packbits(hit, axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, example, pattern = np.unique(keys, return_index=True, return_inverse=True)
    names = np.array([name or NO_ZONE for name in system.zones.names], dtype=object)
    lists = pd.Categorical([", ".join(names[row]) for row in hit[example]])
    return lists.take(pattern)
