"""Turns PRAS's probabilities of failure and repair into `forced_outage_rate` and `mttr`.

Both models are a two-state Markov chain that starts in its steady state. Ours is stated by the
probability of being down in each step, and that of a repair. Failures make up the difference, so
they come out as PRAS's.
"""

import json
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.io.pras.builder import Builder, varies
from pypsa_srpm.io.pras.file import Group
from pypsa_srpm.system.read.table import COMMON_OUTAGE_TYPE

_RAREST_REPAIR = 1e-12  # in a step, which keeps mttr finite
_SAME_RATE = "They are down as often as in PRAS in every snapshot, but"


def add_failing(builder: Builder, component: str, group: Group, /, **attributes: Any) -> list[str]:
    """Add a component for each item, with the item's outages, and return their names."""
    failure, repair = np.broadcast_arrays(group["failureprobability"], group["repairprobability"])
    rate = _probability_down(failure, repair)
    mttr = builder.hours / _mean_repair(rate, repair).clip(min=_RAREST_REPAIR)
    mttr = np.where(rate.any(axis=0), mttr, 0)
    names = builder.add(component, group, forced_outage_rate=rate, mttr=mttr, **attributes)

    is_random = ((rate > 0) & (rate < 1)).any(axis=0)
    for text, which in {
        "As in PRAS, these begin down and stay so until they are repaired, since their "
        "probabilities of failure and of repair are both 0": failure[0] + repair[0] == 0,
        f"The probability of repair of these varies, and mttr cannot. {_SAME_RATE} their outages "
        "last as long as on average": is_random & varies(repair),
        f"The probabilities of failure and repair of these add up to more than 1. {_SAME_RATE} "
        "those snapshots are drawn independently": is_random & (failure + repair > 1 + 1e-9).any(0),
    }.items():
        builder.approximate(text, component, names, which)
    return names


def add_common_outages(builder: Builder, group: Group, component: str, *names: list[str]) -> None:
    """Have the parts of each item that can fail do so as one. Each of `names` lists one part."""
    failure, repair = group["failureprobability"], group["repairprobability"]
    can_fail = failure.any(axis=0) | (repair[0] == 0)
    add_failing(
        builder,
        "GlobalConstraint",
        group.where(can_fail),
        type=COMMON_OUTAGE_TYPE,
        sense="<=",
        members=[
            json.dumps([[component, part[i]] for part in names]) for i in np.flatnonzero(can_fail)
        ],
    )


def _probability_down(failure: Floats, repair: Floats) -> Floats:
    """Follow the chain from the steady state of its first step. It lags behind a later change."""
    total = failure[0] + repair[0]
    first = np.divide(failure[0], total, out=np.ones(len(total)), where=total > 0)
    changing = varies(failure) | varies(repair)
    if not changing.any():
        return np.asarray(first[None])
    down = failure[:, changing]
    kept = 1 - down - repair[:, changing]
    down[0] = first[changing]
    for step in range(1, len(down)):
        down[step] += kept[step] * down[step - 1]
    rate = np.repeat(first[None], len(down), axis=0)
    rate[:, changing] = down.clip(0, 1)
    return rate


def _mean_repair(rate: Floats, repair: Floats) -> Floats:
    """The one probability of repair that gives as many repairs as PRAS's."""
    mean: Floats = repair[0].copy()
    changing = varies(repair) & rate[:-1].any(axis=0)
    if changing.any():
        mean[changing] = np.average(repair[1:, changing], axis=0, weights=rate[:-1, changing])
    return mean
