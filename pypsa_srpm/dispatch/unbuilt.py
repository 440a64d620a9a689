"""The RCP of storage that has no capacity.

Its variables stand at both of their bounds, so the duals do not say what its energy is worth.
Its first MW would take prices as they are, and earn what it can by charging and discharging.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.storage.unbuilt import first_mw
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.sampling import States
from pypsa_srpm.system.system import System


def unbuilt_storage(system: System, chosen: Floats | None) -> Ints:
    """The reservoirs' assets that have neither capacity nor energy of their own."""
    asset = system.reservoirs.asset
    empty = system.capacity(chosen)[:, asset].max(axis=0) == 0
    return asset.compress(empty & ~system.has_fixed_energy[asset])


def first_mw_earnings(
    problem: Problem, chains: Chains, states: States, lsrp: Floats, assets: Ints
) -> Floats:
    """States x some unbuilt assets, per hour. The states are sorted, and of one scenario.

    The assets have a capacity of 1 in the `problem`.
    """
    own = np.isin(chains.asset, assets)
    by_chain = {
        name: getattr(chains, name)[own] for name in ("asset", "key", "units", "mttr", "steady")
    }
    chains = chains._replace(rate=np.ascontiguousarray(chains.rate[:, own]), **by_chain)
    return first_mw(
        problem,
        chains,
        np.searchsorted(problem.storage.asset, assets),
        np.array(states.sample),
        np.array(states.snapshot),
        np.array(lsrp, order="C"),
    )
