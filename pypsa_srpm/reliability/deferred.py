"""Dispatches through the linopy formulation the blocks that the compiled solver cannot settle."""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability import reference
from pypsa_srpm.reliability.conflicts import broken_limits, impossible_flows
from pypsa_srpm.reliability.formulation import Capacities, Formulation
from pypsa_srpm.reliability.outcome import Blocks, Outcome, concatenate
from pypsa_srpm.reliability.program import NoSolutionError, Solver
from pypsa_srpm.system.system import NEGLIGIBLE

# States x (buses + columns) in one model.
_BATCH_SIZE = 100_000


def solve_soft(
    sampling: Sampling, blocks: Blocks, chosen: Floats | None, penalty: float, detailed: bool
) -> Outcome:
    """Dispatch blocks at given capacities, with limits that give way at `penalty`."""
    system = sampling.system
    size = int(blocks.steps.sum()) * (len(system.buses) + len(system.kind))
    if size <= _BATCH_SIZE or len(blocks) == 1:
        formulation = _formulate(sampling, blocks, chosen, penalty)
        try:
            return reference.solve(formulation, Solver(), detailed=detailed).outcome
        except NoSolutionError:
            if len(blocks) == 1:
                raise impossible_flows(formulation) from None
    halves = blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
    return concatenate([solve_soft(sampling, h, chosen, penalty, detailed) for h in halves])


def enforce_limits(sampling: Sampling, soft: Outcome) -> Outcome:
    """Dispatch again, with hard limits, the blocks that broke some at a steep penalty.

    Nearly always there is no such dispatch, and this raises InfeasibleError.
    """
    numbers = soft.block_numbers(sampling)
    broken = np.unique(numbers[soft.violation >= NEGLIGIBLE])
    if not len(broken):
        return soft
    parts = [soft[~np.isin(numbers, broken)]]
    for number in broken:
        block = soft[numbers == number]
        try:
            formulation = _formulate(sampling, block.blocks(sampling), None, None)
            parts.append(reference.solve(formulation, Solver()).outcome)
        except NoSolutionError:
            raise broken_limits(sampling, block) from None
    return concatenate(parts)


def _formulate(
    sampling: Sampling, blocks: Blocks, chosen: Floats | None, penalty: float | None
) -> Formulation:
    formulation = Formulation(Capacities(sampling.system, chosen), sampling, blocks, penalty)
    reference.define_first_limits(formulation)
    return formulation
