"""The RCP of storage, where the duals leave it open.

The LSRPs do not always fix what stored energy is worth. That is so for storage without capacity,
whose variables lie at both of their bounds, and where a limit on power and one on given energy bind
at once. The RCP is then what the next MW would earn at the LSRPs, the least that any duals give.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.dispatch.kernel.from_system import is_built
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.storage.price_taker import Reach, price_taker_earnings
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.from_system import of_assets
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import Kind, Variable

# The next MW is priced this far above the capacity: past a solver's dust, and before any real kink.
_STEP = 1e-4
_RELATIVE_STEP = 1e-7


def unbuilt_storage(system: System, chosen: Floats | None, scenario: int | None = None) -> Ints:
    """The assets of the reservoirs that are unbuilt in one scenario, or by default in all."""
    capacity = system.capacity(chosen)
    capacity = capacity.max(axis=0) if scenario is None else in_scenario(capacity, scenario)
    return system.reservoirs.asset.compress(~is_built(system, capacity))


def storage_with_fixed_energy(system: System, chosen: Floats | None) -> Ints:
    """The assets of the reservoirs that have fixed energy, and whose RCP no offer price sets."""
    assets = system.reservoirs.asset[system.has_fixed_energy[system.reservoirs.asset]]
    if chosen is None:
        return assets
    offers = system.offers
    return np.setdiff1d(assets, offers.asset[chosen > offers.minimum + NEGLIGIBLE])


def reach_of(system: System, scenario: int) -> Reach:
    """How a scenario's reservoirs can move while power is free."""
    reservoirs = system.reservoirs
    # Each of these is snapshots (or one) x reservoirs x (least, most).
    level_per_unit = level = gain_per_unit = gain = np.zeros((1, len(reservoirs), 2))
    supply = in_scenario(reservoirs.supply, scenario)[..., None] + np.zeros(2)
    for variable in system.variables:
        if variable.kind > Kind.LEVEL or not np.isin(variable.owner, reservoirs.asset).any():
            continue
        per_unit, fixed = _by_reservoir(variable, reservoirs.asset, scenario)
        if variable.kind == Kind.LEVEL:
            level_per_unit, level = level_per_unit + per_unit, level + fixed
        elif variable.kind == Kind.SPILL:
            supply = supply + fixed
        else:
            gain_per_unit, gain = gain_per_unit + per_unit, gain + fixed

    # The first snapshot of a period is never among those that are passed over.
    later = supply[~system.horizon.opens_period] if len(supply) > 1 else supply
    can_idle = np.ones(len(reservoirs), bool)
    for bounds in (level_per_unit, level, gain_per_unit, gain, later):
        can_idle &= ((bounds[..., 0] <= 0) & (bounds[..., 1] >= 0)).all(axis=0)
    for bounds in (level_per_unit, level):
        can_idle &= (bounds == bounds[0]).all(axis=(0, 2))
    tables = level_per_unit, level, gain_per_unit, gain, supply
    decay = in_scenario(reservoirs.decay, scenario)
    arrays = [np.array(table.swapaxes(0, 1), order="C") for table in (*tables, decay)]
    return Reach._make([*arrays, can_idle])


def _by_reservoir(variable: Variable, assets: Ints, scenario: int) -> tuple[Floats, Floats]:
    """The least and the most of a level, or of what a power adds to it: per unit, and fixed."""
    own = variable.only(np.isin(variable.owner, assets))
    factor = in_scenario(own.level_gain, scenario) if own.kind != Kind.LEVEL else np.ones((1, 1))
    found = []
    for pair in ((own.lower, own.upper), (own.floor, own.ceiling)):
        lower, upper = (in_scenario(bound, scenario) * factor for bound in pair)
        least, most = np.where(factor < 0, upper, lower), np.where(factor < 0, lower, upper)
        table = np.zeros((len(least), len(assets), 2))
        table[:, np.searchsorted(assets, own.owner)] = np.stack([least, most], axis=-1)
        found.append(table)
    return found[0], found[1]


def next_mw_earnings(
    system: System, problem: Problem, reach: Reach, chains: Chains, outcome: Outcome, assets: Ints
) -> Floats:
    """States x some storage `assets`: what their next MW earns per hour, or NaN if that failed.

    The outcome is sorted and of one scenario, and the `problem` has its capacities and penalty.
    """
    # Without fixed energy every MW earns the same, and a capacity of 1 is the best scaled.
    above = problem.capacity * (1 + _RELATIVE_STEP) + _STEP
    problem = problem._replace(capacity=np.where(system.has_fixed_energy, above, 1.0))

    # The program also needs the first and the last snapshot of each period.
    steps = len(system.horizon)
    given = outcome.states.sample * steps + outcome.states.snapshot
    first = np.unique(outcome.states.sample)[:, None] * steps
    numbers = np.union1d(given, first + np.flatnonzero(problem.storage.bounds_period))
    sample, snapshot = np.divmod(numbers, steps)
    rows = np.searchsorted(numbers, given)
    lsrp = np.zeros((len(numbers), len(system.buses)))
    lsrp[rows] = outcome.lsrp / system.price_scale
    needed: Bools = problem.storage.bounds_period[snapshot]
    needed[rows] |= outcome.violation > 0

    reservoirs = np.searchsorted(problem.storage.asset, assets)
    earnings = price_taker_earnings(
        problem, reach, of_assets(chains, assets), reservoirs, sample, snapshot, lsrp, needed
    )
    weight = system.horizon.weight
    credited = np.zeros((len(outcome), len(assets)))
    np.add.at(credited, _nearest(system, given, numbers), earnings * weight[snapshot, None])
    return credited * system.price_scale / weight[outcome.states.snapshot, None]


def _nearest(system: System, given: Ints, numbers: Ints) -> Ints:
    """For each numbered state, the nearest `given` one of its sample; of its period if possible."""
    steps = len(system.horizon)
    period = system.horizon.period
    after = np.searchsorted(given, numbers).clip(max=len(given) - 1)
    before = (after - 1).clip(min=0)

    def distance(rows: Ints) -> Ints:
        other_period = period[given[rows] % steps] != period[numbers % steps]
        other_sample = given[rows] // steps != numbers // steps
        apart = steps * (other_period + 2 * other_sample)
        return np.asarray(np.abs(given[rows] - numbers) + apart)

    return np.where(distance(before) < distance(after), before, after)
