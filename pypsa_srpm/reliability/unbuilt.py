"""The RCP of storage that has no capacity.

Its variables stand at both of their bounds, so the duals do not say what its energy is worth.
Its first MW would take prices as they are, and earn what it can by charging and discharging.
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability.capacities import Capacities
from pypsa_srpm.reliability.operation import Operation
from pypsa_srpm.reliability.outcome import Outcome
from pypsa_srpm.reliability.program import Flattened, NoSolutionError, Solver
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import Kind


def unbuilt_storage(system: System, chosen: Floats | None) -> Ints:
    """The reservoirs' assets that have neither capacity nor energy of their own."""
    asset = system.reservoirs.asset
    empty = system.capacity(chosen)[:, asset].max(axis=0) <= NEGLIGIBLE / 10
    return asset.compress(empty & ~system.endowed[asset])


def price_unbuilt(sampling: Sampling, outcome: Outcome, chosen: Floats | None) -> Outcome:
    """The sorted outcome, with unbuilt storage earning what its first MW would."""
    system = sampling.system
    assets, rows = unbuilt_storage(system, chosen), np.flatnonzero(outcome.lsrp.any(axis=1))
    if not len(assets) or not len(rows):
        return outcome
    capacities = Capacities(system, np.zeros(len(system.offers.asset)))
    capacities.fixed[:, assets] = 1
    variables = [
        v.only(np.isin(v.owner, assets)) for v in system.variables if v.kind < Kind.SHORTFALL
    ]
    states = outcome.states[rows]
    operation = Operation(capacities, sampling, states, [v for v in variables if len(v.names)])
    prices = {
        v.name: (v.owner, states.of(v.ports.gain) * outcome.lsrp[np.ix_(rows, v.ports.bus)])
        for v in operation.variables
        if v.kind == Kind.OUTPUT
    }
    hours = system.horizon.weight[states.snapshot, None] / system.price_scale
    for name, (_, price) in prices.items():
        capacities.add_cost(-hours * price, operation.labels(name))
    flat = Flattened(capacities.model)
    try:
        x = flat.solve(Solver()).x
    except NoSolutionError:  # it could not keep its own minimum level, so it has no first MW
        return outcome
    earnings = outcome.earnings.copy()
    earnings[:, assets] = 0
    for name, (owner, price) in prices.items():
        earnings[np.ix_(rows, owner)] += price * x[flat.columns(operation.labels(name))]
    return replace(outcome, earnings=earnings)
