"""Runs the compiled scan on some samples. This is all that a worker needs to hold."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.dispatch.fallback import can_break_ties, solve_soft
from pypsa_srpm.dispatch.kernel.layout import at_capacity, lay_out, places
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.kernel.records import FAILED, TIED, TOO_LARGE, UNSHARED, Field
from pypsa_srpm.dispatch.kernel.scan import scan
from pypsa_srpm.dispatch.kernel.storage.scan import RECORD, scan_with_storage
from pypsa_srpm.dispatch.schedule import with_schedule
from pypsa_srpm.dispatch.unbuilt import first_mw_earnings
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.outcome import Binding, Effort, Outcome, concatenate
from pypsa_srpm.memory import available_bytes
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE


class Rows(NamedTuple):
    """What a scan has recorded."""

    states: Floats
    flowgates: Floats
    slow_samples: int = 0


@dataclass(frozen=True)
class Request:
    """What to dispatch, and how much to record.

    Without detail, the outcome holds only cost, violation and the offers' earnings.
    """

    samples: int
    penalty: float
    chosen: Floats | None = None
    detailed: bool = True
    negligible: float = NEGLIGIBLE
    first_sample: int = 0


@dataclass(frozen=True)
class Task:
    """Some samples of one scenario, and any states in them to take in place of the short ones."""

    scenario: int
    samples: Ints
    pinned: Ints


class Dispatcher:
    """Lays a sampling out when it is first asked to scan it."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        # By scenario: the last problem, with the capacities and the penalty that it is for.
        self._last: dict[int, tuple[tuple[bytes, float], Problem]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Dispatcher"], tuple[Sampling]]:
        return Dispatcher, (self._sampling,)

    @cached_property
    def _scenarios(self) -> list[tuple[Problem, Chains]]:
        sampling = self._sampling
        return [(lay_out(sampling.system, s), sampling.chains(s)) for s in range(sampling.shape[0])]

    @cached_property
    def _first_mw(self) -> list[Problem]:
        """Each scenario with one unit of every asset."""
        return [at_capacity(p, np.ones(len(p.capacity))) for p, _ in self._scenarios]

    @cached_property
    def _most_bytes(self) -> int:
        """For one program. A wider one is built beside it, and other threads have their own."""
        return available_bytes() // 3

    def compile(self, request: Request) -> None:
        """Scan nothing, which loads or compiles the code that the request needs."""
        none, stop = np.zeros(0, np.int64), np.zeros(1, bool)
        problem = self._at_capacity(0, request.chosen)
        self._scan(problem, Task(0, none, none.reshape(0, 3)), stop)

    def dispatch(self, request: Request, task: Task, stop: Bools) -> Rows:
        """The compiled part, which ends early once `stop` is set."""
        system = self._sampling.system
        problem = self._problem(request, task.scenario, stop)._replace(
            valued=places(system.priced_assets if request.detailed else system.offers.asset),
            negligible=request.negligible,
            detailed=request.detailed,
        )
        return self._scan(problem, task, stop)

    def outcome(self, request: Request, scenario: int, found: Rows) -> Outcome:
        """The rows as an outcome, with what the scan deferred solved by a general solver."""
        system, (rows, flowgates, slow_samples) = self._sampling.system, found
        scale = system.price_scale
        sample, snapshot, status = rows[:, : Field.COST].astype(np.int64).T
        for number in sample[status == TOO_LARGE]:
            raise InputError(
                f"Storage ties so many snapshots of sample {number} together that their program "
                f"would take over {self._most_bytes / 1e9:.2g} GB, a third of the memory that is "
                "free. Use fewer snapshots, buses or stores."
            )
        valued = system.priced_assets if request.detailed else system.offers.asset
        ends = np.cumsum([len(valued), len(system.buses)])
        earnings, lsrp, x = np.split(rows[:, Field.EARNINGS :], ends, axis=1)
        lsrp[np.abs(lsrp) < 1e-10] = 0
        rows[:, Field.EARNINGS : Field.EARNINGS + ends[1]] *= scale
        outcome = Outcome(
            states=States(np.full(len(rows), scenario), sample, snapshot),
            tied=status == TIED,
            cost=rows[:, Field.COST] * scale,
            violation=rows[:, Field.VIOLATION],
            earnings=earnings,
            lsrp=lsrp,
            x=x,
            binding=Binding(*flowgates[:, :2].astype(np.int64).T, *flowgates[:, 2:].T * scale),
        )
        # The general solver can break a tie that the compiled one could not, but not a large one.
        unshared = (status == UNSHARED) & (not can_break_ties(system))
        if (failed := np.isin(status, [FAILED, UNSHARED]) & ~unshared).any():
            deferred = self._solve_deferred(request, outcome.states[failed])
            numbers = self._sampling.numbers
            redone = np.isin(numbers(outcome.states), numbers(deferred.states))
            outcome = concatenate([outcome[~redone], deferred]).in_order(self._sampling)
        effort = Effort(slow_samples, outcome.effort.unshared + len(np.unique(sample[unshared])))
        outcome = self.price_unbuilt(replace(outcome, effort=effort), request.chosen, valued)
        return outcome if request.detailed else replace(outcome, lsrp=outcome.lsrp[:, :0])

    def price_unbuilt(self, outcome: Outcome, chosen: Floats | None, valued: Ints) -> Outcome:
        """A sorted outcome in which `valued` storage without capacity earns as its first MW."""
        system, earnings = self._sampling.system, outcome.earnings
        storage = np.flatnonzero(np.isin(valued, system.reservoirs.asset))
        capacity = system.capacity(chosen)[:, valued[storage]]
        for scenario in np.unique(outcome.states.scenario):
            unbuilt = storage[
                (in_scenario(capacity, scenario) == 0) & ~system.has_fixed_energy[valued[storage]]
            ]
            if len(unbuilt):
                own, scale = outcome.states.scenario == scenario, system.price_scale
                earnings = earnings.copy() if earnings is outcome.earnings else earnings
                earnings[np.ix_(own, unbuilt)] = scale * first_mw_earnings(
                    self._first_mw[scenario],
                    self._scenarios[scenario][1],
                    outcome.states[own],
                    outcome.lsrp[own] / scale,
                    valued[unbuilt],
                )
        return replace(outcome, earnings=earnings)

    def _at_capacity(self, scenario: int, chosen: Floats | None) -> Problem:
        problem = self._scenarios[scenario][0]
        if chosen is None:
            return problem
        return at_capacity(problem, in_scenario(self._sampling.system.capacity(chosen), scenario))

    def _problem(self, request: Request, scenario: int, stop: Bools) -> Problem:
        """The first thread to ask for a problem plans its storage, and the others wait."""
        system = self._sampling.system
        key = b"" if request.chosen is None else request.chosen.tobytes(), request.penalty
        with self._lock:
            if scenario in self._last and self._last[scenario][0] == key:
                return self._last[scenario][1]
            problem = self._at_capacity(scenario, request.chosen)
            cost = problem.columns.cost + system.violation * request.penalty / system.price_scale
            problem = problem._replace(columns=problem.columns._replace(cost=cost))
            if problem.storage.built.any():
                chains = self._scenarios[scenario][1]
                problem = with_schedule(system, scenario, problem, chains, self._most_bytes, stop)
            if not stop[0]:
                self._last[scenario] = key, problem
            return problem

    def _scan(self, problem: Problem, task: Task, stop: Bools) -> Rows:
        scenario = np.full(len(task.samples), task.scenario)
        factors = np.ascontiguousarray(self._sampling.demand_factors(scenario, task.samples))
        chains = self._scenarios[task.scenario][1]
        inputs = problem, chains, np.array(task.samples), factors, np.array(task.pinned)
        if not problem.storage.built.any():
            return Rows(*scan(*inputs, stop))
        states, flowgates, steps = scan_with_storage(*inputs, RECORD, self._most_bytes, stop)
        return Rows(states, flowgates, int((steps == len(problem.weight)).sum()))

    def _solve_deferred(self, request: Request, states: States) -> Outcome:
        sampling, system = replace(self._sampling, samples=request.samples), self._sampling.system
        states = sampling.whole_blocks(states)
        outcome = solve_soft(sampling, states, request.chosen, request.penalty, request.detailed)
        if request.detailed:
            return outcome
        earnings = outcome.earnings[:, np.searchsorted(system.priced_assets, system.offers.asset)]
        lsrp = outcome.lsrp if system.reservoirs else outcome.lsrp[:, :0]
        return replace(outcome, earnings=earnings, lsrp=lsrp, x=outcome.x[:, :0])
