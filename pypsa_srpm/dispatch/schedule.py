"""Plans how storage runs in all samples of a scenario, so that few snapshots need a program.

The plan is the dispatch of a made-up sample that is worse than most real ones. It bears on speed
alone: wherever it does not serve a sample's load, storage is dispatched anew.
"""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, in_scenario
from pypsa_srpm.dispatch.kernel.layout import blank_schedule, places
from pypsa_srpm.dispatch.kernel.problem import Problem, Schedule
from pypsa_srpm.dispatch.kernel.simplex import FEASIBLE
from pypsa_srpm.dispatch.kernel.storage.scan import PLAN_ANY, PLAN_BEST, scan_with_storage
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import FAILING, Kind

# Standard deviations by which supply lies below its mean. The first leaves almost no snapshot to a
# program. Where even a typical year often has a price, the second gives programs a close start.
_CAUTIOUS, _TYPICAL = 3.0, 0.5
_OFTEN = 0.05  # of the snapshots
_MOST_FLOWGATES = 12  # that are remembered for each snapshot


def with_schedule(
    system: System, scenario: int, problem: Problem, chains: Chains, most_bytes: int, stop: Bools
) -> Problem:
    """The problem with a schedule for its storage. No program takes more than `most_bytes`."""
    known = np.floor(chains.rate) * (chains.asset >= system.assets.first_branch)
    calm = chains._replace(rate=known, steady=(known == known[0]).all(axis=0))
    factors = 1 + in_scenario(system.loads.std, scenario)[None]
    sample = np.zeros(1, np.int64), factors, np.zeros((0, 3), np.int64)
    flowgates = min(len(problem.flowgates.asset), _MOST_FLOWGATES)

    def plan(deviations: float, task: int) -> tuple[Problem, int]:
        blank = blank_schedule(
            problem.columns, len(problem.weight), flowgates, len(system.reservoirs)
        )
        planned = problem._replace(schedule=blank)
        share = _bad_sample(system, scenario, problem.capacity, chains, deviations)
        steps = scan_with_storage(_derated(planned, share), calm, *sample, task, most_bytes, stop)[
            2
        ]
        return planned, int(steps[0])

    planned, steps = plan(_CAUTIOUS, PLAN_ANY)
    planned.schedule.solved[:] = planned.schedule.priced[:] = False
    tight = steps > len(problem.weight) / 2
    if system.random and (tight or 1 - planned.schedule.served.mean() > _OFTEN / 3):
        typical = plan(_TYPICAL, PLAN_BEST)[0]
        if tight or typical.schedule.priced.mean() > _OFTEN:
            planned = typical
    problem, schedule = planned, planned.schedule
    spill = problem.storage.spill[problem.storage.spill >= 0]
    schedule.spilled[problem.storage.spill >= 0] = -(
        problem.columns.draw[:, spill] * schedule.x[:, spill]
    ).T
    # The dispatch is one for the intact grid and the planned demand, so only there is it a proof.
    schedule.served[:] &= ~known.any(axis=1)
    if (factors != 1).any():
        return problem
    fails = np.isin(problem.columns.owner, chains.asset)
    return problem._replace(schedule=_with_spare(problem, fails))


def _bad_sample(
    system: System, scenario: int, capacity: Floats, chains: Chains, deviations: float
) -> Floats:
    """Snapshots (or one) x assets: the share that is available in the made-up sample."""
    assets, failing = system.assets, chains.asset < system.assets.first_branch
    asset, rate = chains.asset[failing], chains.rate[:, failing]
    spread = np.sqrt(rate * (1 - rate) / chains.units[failing])
    # The generators of an island back each other up. Storage and links must keep their own plan.
    pooled = (asset < assets.first_link) & ~np.isin(asset, system.reservoirs.asset)
    island = PowerFlow(system.grid, scenario).island[assets.bus[asset]]
    own = spread * capacity[asset] * pooled
    together = np.sqrt(np.bincount(island, (own**2).mean(axis=0)))[island]
    spread = spread * np.divide(own, together, out=np.ones_like(own), where=own > 0)
    share = np.ones((len(rate), len(capacity)))
    share[:, asset] = np.maximum(1 - rate - deviations * spread, (1 - rate) / 2)
    return share


def _derated(problem: Problem, share: Floats) -> Problem:
    columns = problem.columns
    fails = np.isin(columns.kind, FAILING)
    share = np.where(fails, share[:, columns.owner * fails], 1)
    lower, upper, floor, ceiling = (
        np.ascontiguousarray(bound * share)
        for bound in (columns.lower, columns.upper, columns.floor, columns.ceiling)
    )
    return problem._replace(
        columns=columns._replace(lower=lower, upper=upper, floor=floor, ceiling=ceiling)
    )


def _with_spare(problem: Problem, fails: Bools) -> Schedule:
    """The schedule, with what each bus can lose before it cannot inject as planned."""
    columns, ports, schedule = problem.columns, problem.ports, problem.schedule
    count = columns.operating
    size, x = problem.capacity[columns.owner[:count]], schedule.x[:, :count]
    lower = columns.lower[:, :count] * size + columns.floor[:, :count]
    upper = columns.upper[:, :count] * size + columns.ceiling[:, :count]
    pooled = (columns.kind[:count] == Kind.OUTPUT) & (columns.reservoir[:count] < 0)
    pooled &= (lower >= 0).all(axis=0) & (ports.gain[0, :count] > 0)
    own = np.flatnonzero(pooled)
    gain = ports.gain[0, own]
    at_bus = sparse.csr_array((gain, (own, ports.bus[own])), (count, len(problem.wiring.entry)))
    # With nothing out, more may have to run than was planned for.
    valid = schedule.served & (((x - lower) @ at_bus).min(axis=1) >= -FEASIBLE)
    valid &= (pooled | (x >= lower - FEASIBLE) & (x <= upper + FEASIBLE)).all(axis=1)
    spare = np.where(valid[:, None], ((upper - x) @ at_bus).clip(min=0), -np.inf)
    return schedule._replace(
        pooled=places(own[fails[own]]),
        output=(gain * upper[:, own].max(axis=0))[fails[own]],
        single=places(np.flatnonzero(~pooled & fails[:count])),
        spare=np.ascontiguousarray(spare),
    )
