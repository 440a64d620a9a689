"""Reliability dispatch at the installed capacities (eq. 37), and marginal unserved energy."""

from functools import partial

import numpy as np

from pypsa_srpm.arrays import Floats, Ints, constant
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import enforce_limits, limit_penalty
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind


def assess(engine: Engine, penalty: float | None, first_sample: int = 0) -> Outcome:
    """Dispatch the samples from `first_sample` on, and return the states that `priced_only` keeps.

    Without a `penalty`, limits are hard. Raises InfeasibleError if they conflict.
    """
    sampling = engine.sampling
    request = Request(sampling.samples, limit_penalty(sampling.system, penalty))
    samples = np.arange(first_sample, sampling.samples)
    return engine.short_blocks(request, partial(_finish, engine, penalty), samples)


def assess_blocks(engine: Engine, penalty: float | None, blocks: Ints) -> Outcome:
    """Return the part of what `assess` does that lies in some blocks, given by sorted numbers."""
    sampling = engine.sampling
    request = Request(sampling.samples, limit_penalty(sampling.system, penalty))
    return engine.some_blocks(request, blocks, partial(_finish, engine, penalty))


def _finish(engine: Engine, penalty: float | None, soft: Outcome) -> Outcome:
    """Make the limits hard unless there is a `penalty`, and keep the states that matter."""
    sampling = engine.sampling
    outcome = soft if penalty else enforce_limits(sampling, soft)
    if outcome is not soft:
        outcome = engine.price_storage(outcome.in_order(sampling), None, None)
    return priced_only(sampling, outcome)


def priced_only(sampling: Sampling, outcome: Outcome) -> Outcome:
    """Keep, of the blocks that shed, the states that shed or have an LSRP or earnings."""
    unserved = outcome.x[:, sampling.system.kind >= Kind.SHORTFALL].sum(axis=1)
    short = outcome.block_totals(sampling, unserved) >= NEGLIGIBLE * (1 - 1e-3)
    matters = (unserved > 0) | outcome.lsrp.any(axis=1) | outcome.earnings.any(axis=1)
    return outcome[short & matters].in_order(sampling)


def marginal_unserved_energy(
    engine: Engine, outcome: Outcome, chosen: Floats | None, penalty: float | None, at_voll: bool
) -> Floats:
    """By bus, the expected MWh unserved per MW of further demand (eq. 12 to 14).

    With one VOLL, and shedding priced `at_voll`, this is LSRP / VOLL (eq. 47). Otherwise it takes
    a dispatch that minimises unserved energy in place of its value.
    """
    sampling, system = engine.sampling, engine.sampling.system
    scale = system.price_scale
    short = outcome.states[outcome.cost > 0]
    if not at_voll or (len(short) and (system.loads.voll != scale).any()):
        engine = engine.with_voll(constant(np.full(len(system.loads.names), scale)))
        request = Request(sampling.samples, limit_penalty(system, penalty), chosen)
        outcome = priced_only(sampling, engine.solve(request, short))
    hours = sampling.probability(outcome.states) * system.horizon.hours[outcome.states.snapshot]
    return hours @ outcome.lsrp / scale
