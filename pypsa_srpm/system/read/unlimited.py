"""Keeps an infinite capacity infinite, though the model has the finite UNLIMITED in its place."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pypsa_srpm.arrays import Bools, compact
from pypsa_srpm.notices import caution
from pypsa_srpm.system.system import UNLIMITED, Flowgates, System
from pypsa_srpm.system.variables import Kind, Variable

Bounded = TypeVar("Bounded", Variable, Flowgates)


def with_unlimited_bounds(system: System) -> System:
    """Widen the per-unit bounds of infinite assets to 1, as any share of infinity is infinite."""
    infinite = np.isinf(system.assets.capacity)[:, None]
    infinite[..., system.offers.asset] = False
    if not infinite.any():
        return system
    variables = tuple(
        _widened(v, infinite[..., v.owner]) if v.kind <= Kind.LEVEL else v for v in system.variables
    )
    flowgates = system.flowgates
    by_limit = np.zeros((len(infinite), 1, flowgates.upper.shape[2]), bool)
    by_limit[..., flowgates.limit] = infinite[..., flowgates.asset]
    return replace(system, variables=variables, flowgates=_widened(flowgates, by_limit))


def caution_huge_demand(system: System) -> None:
    """Say if demand is so large that UNLIMITED could limit it."""
    peak = np.abs(system.loads.demand).sum(axis=2).max()
    if peak > UNLIMITED / 10:
        caution(
            f"Demand peaks at {peak:.3g} MW. The model takes {UNLIMITED:.0e} MW for unlimited, so "
            "results may be wrong. If the network is in W or kW, convert it to MW."
        )


def _widened(bounded: Bounded, infinite: Bools) -> Bounded:
    lower, upper = bounded.lower, bounded.upper
    return replace(
        bounded,
        lower=compact(np.where(infinite & (lower < 0), lower.clip(max=-1), lower)),
        upper=compact(np.where(infinite & (upper > 0), upper.clip(min=1), upper)),
    )
