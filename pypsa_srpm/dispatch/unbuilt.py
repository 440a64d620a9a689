"""The RCP of storage that has no capacity.

Its variables lie at both of their bounds, so the duals do not say what its energy is worth.
Its first MW would take prices as they are, and earn what it can by charging and discharging.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints, in_scenario
from pypsa_srpm.dispatch.kernel.from_system import is_built
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.storage.unbuilt import arbitrage_earnings
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.sampling import States
from pypsa_srpm.system.system import System


def unbuilt_storage(system: System, chosen: Floats | None, scenario: int | None = None) -> Ints:
    """The assets of the reservoirs that are unbuilt in one scenario, or by default in all."""
    capacity = system.capacity(chosen)
    capacity = capacity.max(axis=0) if scenario is None else in_scenario(capacity, scenario)
    return system.reservoirs.asset.compress(~is_built(system, capacity))


def first_mw_earnings(
    problem: Problem, chains: Chains, states: States, lsrp: Floats, assets: Ints
) -> Floats:
    """States x some unbuilt `assets`: what their first MW earns per hour.

    The states are sorted, and of one scenario. The assets have a capacity of 1 in the `problem`.
    """
    return arbitrage_earnings(
        problem,
        chains.of_assets(assets),
        np.searchsorted(problem.storage.asset, assets),
        np.array(states.sample),
        np.array(states.snapshot),
        np.array(lsrp, order="C"),
    )
