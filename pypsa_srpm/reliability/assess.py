"""Reliability dispatch at the capacity that is there."""

from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.reliability.deferred import enforce_limits
from pypsa_srpm.reliability.engine import Engine, Request
from pypsa_srpm.reliability.outcome import Outcome
from pypsa_srpm.system.system import NEGLIGIBLE, Kind

# The compiled solver treats a hard limit as a soft one at this multiple of the highest VOLL.
STEEP = 1e4


def assess(engine: Engine, penalty: float | None) -> Outcome:
    """The states of the blocks that shed. Raises InfeasibleError if hard limits conflict."""
    sampling = engine.sampling
    request = Request(sampling.samples, penalty or STEEP * sampling.system.price_scale)
    check = None if penalty else partial(enforce_limits, sampling)
    return short_only(engine, engine.short_blocks(request, check))


def short_only(engine: Engine, outcome: Outcome) -> Outcome:
    """Drop the blocks that shed nothing, and with them their prices."""
    sampling = engine.sampling
    block = np.unique(outcome.block_numbers(sampling), return_inverse=True)[1]
    unserved = outcome.x[:, sampling.system.kind >= Kind.SHORTFALL].sum(axis=1)
    short = np.bincount(block, unserved)[block] >= NEGLIGIBLE * (1 - 1e-3)
    return (outcome if short.all() else outcome[short]).in_order(sampling)


def marginal_unserved_energy(
    engine: Engine, outcome: Outcome, chosen: Floats | None, penalty: float | None
) -> Floats:
    """By bus, the expected MWh unserved per MW of further demand (eq. 12 to 14).

    With one VOLL this is LSRP / VOLL (eq. 47). Otherwise it takes a dispatch that minimises
    unserved energy in place of its value.
    """
    sampling, system = engine.sampling, engine.sampling.system
    scale = system.price_scale
    if len(outcome) and (system.loads.voll != scale).any():
        alike = [replace(v, cost=np.where(v.cost > 0, scale, 0.0)) for v in system.variables]
        sampling = replace(sampling, system=replace(system, variables=tuple(alike)))
        engine = Engine(sampling, engine.workers, progress=False)
        request = Request(sampling.samples, penalty or STEEP * scale, chosen)
        outcome = short_only(engine, engine.solve(request, outcome.blocks(sampling)))
    return sampling.weight(outcome.states) @ outcome.lsrp / scale
