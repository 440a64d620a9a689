"""Dispatches in linopy and HiGHS what the kernel leaves: its failures, and hard limits."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.conflicts import broken_limits, impossible_flows
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Effort, Outcome, concatenate
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE, System

# A hard limit is first treated as a soft one, at this multiple of the highest VOLL.
STEEP = 1e4
# States x (buses + columns) in one model.
_BATCH_SIZE = 100_000


def limit_penalty(system: System, penalty: float | None) -> float:
    """What breaking a limit costs in a dispatch: the user's `penalty`, or else a steep one."""
    return penalty or STEEP * system.price_scale


def can_break_ties(system: System) -> bool:
    """Whether a block is so small that linopy breaks its ties as cheaply as it solves it."""
    size = len(system.horizon) * (len(system.buses) + len(system.kind))
    return not system.reservoirs or size <= _BATCH_SIZE


def solve_soft(
    sampling: Sampling, states: States, chosen: Floats | None, penalty: float, detailed: bool
) -> Outcome:
    """Dispatch whole blocks at given capacities, with soft limits that cost `penalty` to break.

    The states are halved until they fit into one model, or the infeasible block is found.
    """
    system = sampling.system
    block = sampling.block_numbers(states)
    is_one_block = block[0] == block[-1]
    if is_one_block or len(states) * (len(system.buses) + len(system.kind)) <= _BATCH_SIZE:
        # Flow limits are soft too in a Benders trial. It may size a branch too small for its loop
        # flow, and needs a cut from that, not an error.
        overload = None if detailed else max(penalty, STEEP * system.price_scale)
        formulation = reference.formulate(
            Capacities(system, chosen), sampling, states, penalty, overload
        )
        try:
            return _solve(formulation, detailed)
        except NoSolutionError:
            if is_one_block:
                raise impossible_flows(formulation) from None
    early = block < block[len(block) // 2]
    halves = states[early], states[~early]
    return concatenate([solve_soft(sampling, half, chosen, penalty, detailed) for half in halves])


def _solve(formulation: Formulation, detailed: bool) -> Outcome:
    if detailed and not can_break_ties(formulation.system):
        return replace(_solve(formulation, detailed=False), effort=Effort(unbroken_ties=1))
    return reference.solve(formulation, Solver(), detailed=detailed).outcome


def enforce_limits(sampling: Sampling, soft: Outcome) -> Outcome:
    """Dispatch again, with hard limits, the blocks that broke some at a steep penalty.

    Raises InfeasibleError if there is no such dispatch, as is nearly always so.
    """
    block = sampling.block_numbers(soft.states)
    broken = np.unique(block[soft.violation >= NEGLIGIBLE])
    if not len(broken):
        return soft
    parts = [soft[~np.isin(block, broken)]]
    for number in broken:
        part = soft[block == number]
        try:
            # The states that were dispatched are a relaxation, which mostly is infeasible already.
            for states in (part.states, sampling.whole_blocks(part.states)):
                formulation = reference.formulate(
                    Capacities(sampling.system), sampling, states, None
                )
                hard = _solve(formulation, detailed=True)
        except NoSolutionError:
            raise broken_limits(sampling, part) from None
        parts.append(hard)
    return concatenate(parts)
