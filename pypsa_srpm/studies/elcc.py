"""Effective load carrying capability and equivalent firm capacity, on common draws."""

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
from pypsa_srpm.system.system import NEGLIGIBLE, System

# A metric in each sample, after some MW have been added.
Curve = Callable[[float], Floats]

_PRECISION = 1e-5  # of the resource's size
_MOST_DOUBLINGS = 4


def equivalents(
    present: Engine, absent: Engine, firm: Ints, sizes: Floats, metric: str, penalty: float | None
) -> pd.DataFrame:
    """ELCC and EFC of what one system has and the other lacks.

    The assets `firm` of the second stand where the resources did, whose capacities are `sizes`.
    """

    def measure(engine: Engine, system: System) -> Floats:
        sampling = replace(engine.sampling, system=system)
        outcome = assess(Engine.start(sampling, engine.workers, engine.progress), penalty)
        states, unserved = outcome.states, outcome.unserved(system)
        hours = system.probability[states.scenario] * system.horizon.hours[states.snapshot]
        amounts = hours * (unserved if metric == "eue" else unserved >= NEGLIGIBLE)
        return np.bincount(states.sample, amounts, sampling.samples).astype(float)

    @cache
    def with_load(mw: float) -> Floats:
        return measure(present, _add_load(present.sampling.system, mw))

    @cache
    def with_firm(mw: float) -> Floats:
        system = absent.sampling.system
        capacity = system.assets.capacity.copy()
        capacity[:, firm] = max(mw, 0.0) * sizes / size
        return measure(absent, replace(system, assets=replace(system.assets, capacity=capacity)))

    size = float(sizes.sum())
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
    random = present.sampling.system.random or absent.sampling.system.random
    found = {
        "elcc": _match(with_load, with_firm(0.0), 1, size, random),
        "efc": _match(with_firm, with_load(0.0), -1, size, random),
    }
    table = pd.DataFrame.from_dict(found, orient="index", columns=["value", "stderr"])
    return table.assign(unit="MW", credit=table["value"] / size).rename_axis("measure")


def _add_load(system: System, mw: float) -> System:
    """The same MW in every snapshot, shared among the loads by their peaks."""
    loads = system.loads
    peak = loads.peak.max(axis=0).clip(min=0) * loads.electric
    added = mw * peak / peak.sum() * system.horizon.counted[None, :, None]
    demand = np.maximum(loads.demand + added, loads.demand.clip(max=0))
    return replace(system, loads=replace(loads, demand=demand))


def _match(
    curve: Curve, target: Floats, sense: int, size: float, random: bool
) -> tuple[float, float]:
    """The MW at which a metric that rises (`sense` 1) or falls passes a target, and their error."""
    # Where the metric is level at the target, this takes the most load and the least capacity.
    level = target.mean() * (1 + 1e-12) + 1e-12

    def excess(mw: float) -> float:
        return float(sense * (curve(mw).mean() - level))

    if excess(0.0) > 0 and sense < 0:
        return 0.0, 0.0
    near, far = 0.0, 1.01 * size * (-1 if excess(0.0) > 0 else 1)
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
    slope = (excess(mw + step) - excess(mw - step)) / (step + min(step, mw if sense < 0 else step))
    error = (curve(mw) - target).std(ddof=1) / np.sqrt(len(target))
    return mw, error / slope if slope > 0 else np.nan
