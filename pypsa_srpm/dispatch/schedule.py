"""Plans how storage runs in all samples of a scenario, so that few snapshots need a program.

The schedule is the dispatch of a made-up sample, in which supply is derated to less than most real
samples have. It bears on speed alone: wherever it does not serve a sample's load, storage is
dispatched anew. `kernel.storage` says how that is done without a program of the whole horizon.
"""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, in_scenario
from pypsa_srpm.dispatch.kernel.from_system import blank_schedule, without_margins
from pypsa_srpm.dispatch.kernel.problem import Problem, Schedule
from pypsa_srpm.dispatch.kernel.with_storage import (
    PLAN_FEASIBLE,
    PLAN_OPTIMAL,
    dispatch_with_storage,
)
from pypsa_srpm.outages.from_system import build_chains
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import FAILING

# Standard deviations by which supply lies below its mean. A cautious schedule lets screening clear
# almost every snapshot. Where even a typical year often has a price, a typical one is used, which
# starts each sample's program near its optimum.
CAUTIOUS = 3.0
_TYPICAL = 0.5
_OFTEN = 0.05  # the share of the snapshots that counts as often
_MOST_FLOWGATES = 12  # that are remembered for each snapshot


def with_schedule(
    system: System, scenario: int, problem: Problem, most_bytes: int, stop: Bools
) -> Problem:
    """The problem with a schedule for its storage. No program takes more than `most_bytes`."""
    snapshots = len(problem.weight)
    flowgates = min(len(problem.flowgates.asset), _MOST_FLOWGATES)
    # In the made-up sample only the branches fail that are sure to, and demand is high.
    outages = system.outages
    branches = outages.asset[outages.asset >= system.assets.first_branch]
    known = outages.of_assets(branches).known(system.assets.first_branch)
    sure_outages = build_chains(system, known, scenario, seed=0)
    demand_factors = 1 + in_scenario(system.loads.std, scenario)[None]

    def plan(deviations: float, purpose: int) -> tuple[Schedule, int]:
        """A schedule, and the number of snapshots that its program took."""
        schedule = blank_schedule(problem.columns, snapshots, flowgates, len(system.reservoirs))
        available = derated_supply(system, scenario, problem.capacity, deviations)
        derated = _derate(problem, available)._replace(schedule=schedule)
        samples = np.zeros(1, np.int64)
        requested = np.zeros((0, 3), np.int64)
        _, _, window_size = dispatch_with_storage(
            derated, sure_outages, samples, demand_factors, requested, purpose, most_bytes, stop
        )
        return schedule, int(window_size[0])

    schedule, window_size = plan(CAUTIOUS, PLAN_FEASIBLE)
    schedule.has_basis[:] = schedule.priced[:] = False
    short_of_energy = window_size > snapshots / 2
    if system.random and (short_of_energy or 1 - schedule.served.mean() > _OFTEN / 3):
        typical, _ = plan(_TYPICAL, PLAN_OPTIMAL)
        if short_of_energy or typical.priced.mean() > _OFTEN:
            schedule = typical

    can_spill = problem.storage.spill >= 0
    spill = problem.storage.spill[can_spill]
    schedule.spilled[can_spill] = -(problem.columns.level_gain[:, spill] * schedule.x[:, spill]).T
    return problem._replace(schedule=schedule, margins=without_margins(schedule.x))


def derated_supply(system: System, scenario: int, capacity: Floats, deviations: float) -> Floats:
    """Snapshots (or one) x assets: availability, so many standard deviations below its mean."""
    assets = system.assets
    outages = system.outages
    outages = outages.of_assets(outages.asset[outages.asset < assets.first_branch])
    asset = outages.asset
    loss, variance = (in_scenario(part, scenario) for part in outages.forced_loss())
    std = np.sqrt(variance)
    # The generators of an island back each other up, so each bears only its part of the deviation
    # of their sum. Storage and links must keep to their own schedule.
    is_generator = (asset < assets.first_link) & ~np.isin(asset, system.reservoirs.asset)
    island = system.grid.find_islands()[1][assets.bus[asset]]
    own_mw = std * capacity[asset] * is_generator
    island_mw = np.sqrt(np.bincount(island, (own_mw**2).mean(axis=0)))[island]
    std = std * np.divide(own_mw, island_mw, out=np.ones_like(own_mw), where=own_mw > 0)
    in_service = 1 - in_scenario(outages.planned, scenario) * ~outages.given
    shares = in_service * np.maximum(1 - loss - deviations * std, (1 - loss) / 2)
    available = np.ones((len(shares), len(capacity)))
    available[:, asset] = shares
    return available


def _derate(problem: Problem, available: Floats) -> Problem:
    """The problem with its bounds scaled by the `available` share of each asset."""
    columns = problem.columns
    fails = np.isin(columns.kind, FAILING)
    share = np.where(fails, available[:, columns.owner * fails], 1)
    columns = columns._replace(
        lower=np.ascontiguousarray(columns.lower * share),
        upper=np.ascontiguousarray(columns.upper * share),
        floor=np.ascontiguousarray(columns.floor * share),
        ceiling=np.ascontiguousarray(columns.ceiling * share),
    )
    return problem._replace(columns=columns)
