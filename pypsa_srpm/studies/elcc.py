"""Effective load carrying capability (ELCC) and equivalent firm capacity (EFC).

ELCC follows Garver (1966). All runs use common random numbers, so their differences are precise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.studies.firm_place import Place
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import UNSERVED

# A metric in each sample, after some MW have been added.
Curve = Callable[[float], Floats]

_PRECISION = 1e-5  # of the resource's size
_MOST_DOUBLINGS = 12
_MOST_HALVINGS = 10


def elcc_and_efc(
    with_resources: Engine,
    without: Engine,
    firm: Ints,
    place: Place,
    metric: str,
    penalty: float | None,
) -> pd.DataFrame:
    """Return the ELCC and the EFC of some resources.

    The system `without` lacks the resources, and has the generators `firm` in their `place`, at
    0 MW. ELCC is the load to add to the first system, and EFC the firm capacity to add to the
    second, at which the `metric` equals that of the other system.
    """
    shares = _firm_shares(without, place, penalty)

    def metric_by_sample(engine: Engine, system: System) -> Floats:
        sampling = replace(engine.sampling, system=system)
        outcome = assess(Engine.start(sampling, engine.workers, engine.progress), penalty)
        states = outcome.states
        unserved = outcome.unserved(system)
        hours = system.probability[states.scenario] * system.horizon.hours[states.snapshot]
        amounts = hours * (unserved if metric == "eue" else unserved >= NEGLIGIBLE)
        return np.bincount(states.sample, amounts, sampling.samples).astype(float)

    @cache
    def with_load(mw: float) -> Floats:
        return metric_by_sample(with_resources, _add_load(with_resources.sampling.system, mw))

    @cache
    def with_firm(mw: float) -> Floats:
        system = without.sampling.system
        capacity = system.assets.capacity.copy()
        capacity[:, firm] = max(mw, 0.0) * shares
        return metric_by_sample(
            without, replace(system, assets=replace(system.assets, capacity=capacity))
        )

    if not with_firm(0.0).any():
        raise InputError(
            "No sample sheds load even without the resource, so there is nothing to measure it "
            "by. Use more samples, or raise the load."
        )
    if np.array_equal(with_firm(0.0), with_load(0.0)):
        notify(
            f"The resource leaves {metric.upper()} as it is in these samples, so its EFC is 0, and "
            "its ELCC says little. More samples, or metric='eue', tell more."
        )
    random = with_resources.sampling.system.random or without.sampling.system.random
    size = place.size if place.in_mw else _size_in_mw(with_firm, with_load(0.0), without)
    found = {
        "elcc": _find_root(with_load, with_firm(0.0), 1, size, random),
        "efc": _find_root(with_firm, with_load(0.0), -1, size, random),
    }
    table = pd.DataFrame.from_dict(found, orient="index", columns=["value", "stderr"])
    return table.assign(unit="MW", credit=table["value"] / place.size).rename_axis("measure")


def _firm_shares(without: Engine, place: Place, penalty: float | None) -> Floats:
    """By bus of the `place`: its share of the firm capacity."""
    shares = place.placed / place.size
    if (unplaced := 1 - shares.sum()) > 1e-12:
        system = without.sampling.system
        outcome = assess(without, penalty)
        eue = without.sampling.weight(outcome.states) @ outcome.of_loads(system, *UNSERVED)
        by_bus = np.bincount(system.loads.bus, eue * system.loads.electric, len(system.buses))
        shares += unplaced * by_bus[place.buses] / (by_bus.sum() or 1)
    return shares


def _size_in_mw(with_firm: Curve, target: Floats, without: Engine) -> float:
    """Roughly the EFC, by halving the peak demand: the scale for resources that have no MW."""
    size = float(without.sampling.system.loads.demand.clip(min=0).sum(axis=2).max())
    for _ in range(_MOST_HALVINGS):
        if with_firm(size / 2).mean() > target.mean():
            break
        size /= 2
    return size


def _add_load(system: System, mw: float) -> System:
    """Add the same MW in every snapshot, shared among the loads by their peaks."""
    loads = system.loads
    peak = loads.peak.max(axis=0).clip(min=0) * loads.electric
    added = mw * peak / peak.sum() * system.horizon.counted[None, :, None]
    demand = np.maximum(loads.demand + added, loads.demand.clip(max=0))
    return replace(system, loads=replace(loads, demand=demand))


def _find_root(
    curve: Curve, target: Floats, sense: int, size: float, random: bool
) -> tuple[float, float]:
    """Return the MW at which the mean of `curve` meets that of `target`, and their standard error.

    The curve rises if `sense` is 1, and falls if it is -1. The root is bracketed by doubling, and
    found by Brent's method.
    """
    # Where the metric is flat at the target, this takes the most load and the least capacity.
    threshold = target.mean() * (1 + 1e-12) + 1e-12

    def excess(mw: float) -> float:
        return float(sense * (curve(mw).mean() - threshold))

    if excess(0.0) > 0 and sense < 0:
        return 0.0, 0.0
    direction = -1 if excess(0.0) > 0 else 1
    near, far = 0.0, 1.01 * size * direction
    for _ in range(_MOST_DOUBLINGS):
        if excess(near) * excess(far) <= 0:
            break
        near, far = far, 2 * far
    else:
        raise InputError(
            f"Even {near:,.6g} MW do not offset the resource, as the metric hardly responds to "
            "them. Where LOLE does not, metric='eue' may."
        )
    mw = float(brentq(excess, near, far, xtol=_PRECISION * size))
    if not random or len(target) == 1:
        return mw, np.nan if random else 0.0
    # The delta method: the error of the paired difference, over the slope of the metric.
    step = size / 10
    step_down = min(step, mw) if sense < 0 else step  # firm capacity stops at zero
    slope = (excess(mw + step) - excess(mw - step)) / (step + step_down)
    error = (curve(mw) - target).std(ddof=1) / np.sqrt(len(target))
    return mw, error / slope if slope > 0 else np.nan
