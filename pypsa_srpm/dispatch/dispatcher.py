"""Runs the kernel on some samples, and turns its rows into an `Outcome`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.fallback import can_break_ties, solve_soft
from pypsa_srpm.dispatch.kernel.from_system import (
    positions,
)
from pypsa_srpm.dispatch.kernel.problem import Problem, Ties
from pypsa_srpm.dispatch.kernel.records import FAILED, TIED_PRICES, TOO_LARGE, UNBROKEN_TIE, Field
from pypsa_srpm.dispatch.kernel.storage.price_taker import Reach
from pypsa_srpm.dispatch.kernel.with_storage import RECORD, dispatch_with_storage
from pypsa_srpm.dispatch.kernel.without_storage import dispatch_without_storage
from pypsa_srpm.dispatch.margins import compile_planning, gains_from_margins
from pypsa_srpm.dispatch.plans import Plans
from pypsa_srpm.dispatch.storage_prices import (
    next_mw_earnings,
    reach_of,
    storage_with_fixed_energy,
    unbuilt_storage,
)
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.outcome import Binding, Effort, Outcome, concatenate
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE

_LEAST_PRICE = 1e-8  # of the highest VOLL. The tie rule leaves rounding of up to a tenth of this


@dataclass(frozen=True)
class Request:
    """At what capacities to dispatch, and how much to record."""

    samples: int  # how many the run has, which may be fewer than its dispatcher was made for
    penalty: float  # currency/MWh for breaking a limit
    chosen: Floats | None = None  # the offers' capacities, in place of the installed ones
    # Whether to break ties and record dispatch and LSRPs. If not, only what a Benders cut needs is
    # recorded: cost, violation and the offers' earnings.
    detailed: bool = True
    negligible: float = NEGLIGIBLE  # MW of shedding that count as none
    # Capacities whose schedule and margins hold at `chosen` too: storage's are the same, and any
    # dispatch there is feasible here. Requests with the same floor share these plans.
    floor: Floats | None = None
    # The engine sets these:
    screened: int = 0  # the samples that its tasks screen in each scenario
    ties: Ties = Ties.OUTPUT


@dataclass(frozen=True)
class Task:
    """Some samples of one scenario: the work that a worker takes on at once."""

    scenario: int
    samples: Ints
    # The states to record in place of those that shed, if any, sorted. Each row is a sample, a
    # snapshot, and whether to break the state's ties as if it had a price.
    requested: Ints


class Rows(NamedTuple):
    """The tables that the kernel returns, as `kernel.records` describes them."""

    states: Floats
    flowgates: Floats
    slow_samples: int = 0  # those whose storage program took in every snapshot


class Dispatcher:
    """All that a worker needs to dispatch the tasks of a sampling.

    It builds the kernel's arrays on first use, so only the sampling is sent to a cluster. It takes
    over what it can of the dispatcher `like`: see `Engine.with_system`.
    """

    def __init__(self, sampling: Sampling, like: "Dispatcher | None" = None) -> None:
        self._sampling = sampling
        self._plans: Plans = Plans(sampling.system, like._plans if like else None)

    def __reduce__(self) -> tuple[type["Dispatcher"], tuple[Sampling]]:
        return Dispatcher, (self._sampling,)

    def compile(self, request: Request) -> None:
        """Load or compile the code that a request needs, by running it on no samples."""
        system = self._sampling.system
        none = np.zeros(0, np.int64)
        problem = self._plans.unplanned(0, request.chosen, request.penalty)
        rows = self._run_kernel(problem, Task(0, none, none.reshape(0, 3)), stop=np.zeros(1, bool))
        if gains_from_margins(problem, request.screened):
            compile_planning(problem)
        if not problem.storage.built.all() or len(storage_with_fixed_energy(system, None)):
            empty = self._read(Request(0, request.penalty), 0, rows)
            next_mw_earnings(system, problem, self._reach[0], self._sampling.chains(0), empty, none)

    def dispatch(self, request: Request, task: Task, stop: Bools) -> Rows:
        """Run the kernel, which releases the GIL, and ends early once `stop[0]` is set."""
        scenario, chosen, penalty = task.scenario, request.chosen, request.penalty
        if len(task.samples):
            problem = self._plans.planned(
                scenario, chosen, request.floor, penalty, request.screened, stop
            )
        else:
            problem = self._plans.unplanned(scenario, chosen, penalty)
        problem = problem._replace(
            priced_assets=positions(self._priced_assets(request)),
            negligible=request.negligible,
            detailed=request.detailed,
            ties=int(request.ties),
        )
        return self._run_kernel(problem, task, stop)

    def outcome(self, request: Request, scenario: int, rows: Rows) -> Outcome:
        """Read the kernel's rows, solve in linopy what it failed on, and price storage."""
        sampling = self._sampling
        status = rows.states[:, Field.STATUS]
        outcome = self._read(request, scenario, rows)
        sample = outcome.states.sample
        if (status == TOO_LARGE).any():
            raise InputError(
                f"Storage ties so many snapshots of sample {sample[status == TOO_LARGE][0]} "
                f"together that their program would take over {self._plans.most_bytes / 1e9:.2g} "
                "GB, a third of the memory that is free. Use fewer snapshots, buses or stores."
            )
        # The general solver can break a tie that the compiled one could not, but not a large one.
        tie_stays = (status == UNBROKEN_TIE) & (not can_break_ties(sampling.system))
        failed = np.isin(status, [FAILED, UNBROKEN_TIE]) & ~tie_stays
        if failed.any():
            solved = self._fall_back(request, outcome.states[failed])
            replaced = np.isin(sampling.numbers(outcome.states), sampling.numbers(solved.states))
            outcome = concatenate([outcome[~replaced], solved]).in_order(sampling)
        unbroken_ties = outcome.effort.unbroken_ties + len(np.unique(sample[tie_stays]))
        outcome = replace(outcome, effort=Effort(rows.slow_samples, unbroken_ties))
        if request.ties >= Ties.PRICES:
            outcome = self.price_storage(request, outcome)
        return outcome if request.detailed else replace(outcome, lsrp=outcome.lsrp[:, :0])

    def price_storage(self, request: Request, outcome: Outcome) -> Outcome:
        """Give storage the earnings of its next MW, where a sorted outcome's duals leave them open.

        A Benders cut can do with any duals, so unless `detailed`, only unbuilt storage is priced.
        """
        system = self._sampling.system
        assets = self._priced_assets(request)
        with_energy = np.isin(assets, storage_with_fixed_energy(system, request.chosen))
        earnings = outcome.earnings
        for scenario in np.unique(outcome.states.scenario):
            unbuilt = np.isin(assets, unbuilt_storage(system, request.chosen, scenario))
            is_open = unbuilt | (with_energy & request.detailed)
            if not is_open.any():
                continue
            if earnings is outcome.earnings:
                earnings = earnings.copy()
            own = outcome.states.scenario == scenario
            problem = self._plans.unplanned(scenario, request.chosen, request.penalty)
            reach, chains = self._reach[scenario], self._sampling.chains(scenario)
            found = next_mw_earnings(system, problem, reach, chains, outcome[own], assets[is_open])
            entries = np.ix_(own, is_open)
            from_duals = earnings[entries] * with_energy[is_open]
            earnings[entries] = np.where(np.isnan(found), from_duals, found)
        return replace(outcome, earnings=earnings)

    @cached_property
    def _reach(self) -> list[Reach]:
        system = self._sampling.system
        return [reach_of(system, scenario) for scenario in range(len(system.scenarios))]

    def _priced_assets(self, request: Request) -> Ints:
        system = self._sampling.system
        return system.priced_assets if request.detailed else system.offers.asset

    def _run_kernel(self, problem: Problem, task: Task, stop: Bools) -> Rows:
        scenario = np.full(len(task.samples), task.scenario)
        factors = np.ascontiguousarray(self._sampling.demand_factors(scenario, task.samples))
        chains = self._sampling.chains(task.scenario)
        inputs = problem, chains, np.array(task.samples), factors, np.array(task.requested)
        if not problem.storage.built.any():
            return Rows(*dispatch_without_storage(*inputs, stop))
        states, flowgates, sizes = dispatch_with_storage(
            *inputs, RECORD, self._plans.most_bytes, stop
        )
        return Rows(states, flowgates, slow_samples=int((sizes == len(problem.weight)).sum()))

    def _read(self, request: Request, scenario: int, rows: Rows) -> Outcome:
        """Turn the kernel's rows into an outcome in currency. They are scaled in place."""
        system = self._sampling.system
        scale = system.price_scale
        states = rows.states
        sample, snapshot, status = states[:, : Field.COST].astype(np.int64).T
        ends = np.cumsum([len(self._priced_assets(request)), len(system.buses)])
        earnings, lsrp, x = np.split(states[:, Field.EARNINGS :], ends, axis=1)
        lsrp[np.abs(lsrp) < _LEAST_PRICE] = 0
        lsrp *= scale
        earnings *= scale
        row, flowgate = rows.flowgates[:, :2].astype(np.int64).T
        price, rent = rows.flowgates[:, 2:].T * scale
        return Outcome(
            states=States(np.full(len(states), scenario), sample, snapshot),
            tied=status == TIED_PRICES,
            cost=states[:, Field.COST] * scale,
            violation=states[:, Field.VIOLATION],
            earnings=earnings,
            lsrp=lsrp,
            x=x,
            binding=Binding(row, flowgate, price, rent),
        )

    def _fall_back(self, request: Request, states: States) -> Outcome:
        """Solve the blocks of some states in linopy, and keep what the kernel would record."""
        system = self._sampling.system
        sampling = replace(self._sampling, samples=request.samples)
        states = sampling.whole_blocks(states)
        outcome = solve_soft(sampling, states, request.chosen, request.penalty, request.detailed)
        if request.detailed:
            return outcome
        earnings = outcome.earnings[:, system.priced_offers]
        lsrp = outcome.lsrp if system.reservoirs else outcome.lsrp[:, :0]
        return replace(outcome, earnings=earnings, lsrp=lsrp, x=outcome.x[:, :0])
