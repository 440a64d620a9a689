"""Runs the compiled scan over all samples, and hands what it defers to a general solver."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.compiled import announcing_compilation
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.reliability.deferred import solve_soft
from pypsa_srpm.reliability.kernel.layout import at_capacity, lay_out, places
from pypsa_srpm.reliability.kernel.prices import FAILED, TIED
from pypsa_srpm.reliability.kernel.problem import Problem
from pypsa_srpm.reliability.kernel.records import Field
from pypsa_srpm.reliability.kernel.scan import scan
from pypsa_srpm.reliability.outcome import Binding, Outcome, concatenate
from pypsa_srpm.system.system import NEGLIGIBLE

# States x (buses + columns) in one task: some tens of milliseconds.
_TASK_SIZE = 100_000_000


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


@dataclass(frozen=True)
class _Task:
    scenario: int
    samples: Ints
    pinned: Ints


class Engine:
    """Dispatches the states of a sampling, as often and at whatever capacities it is asked to."""

    def __init__(self, sampling: Sampling, workers: int, progress: bool) -> None:
        self.sampling, self.workers, self.progress = sampling, workers, progress
        scenarios = range(sampling.shape[0])
        self._problems = [lay_out(sampling.system, scenario) for scenario in scenarios]
        self._chains = [sampling.chains(scenario) for scenario in scenarios]

    def short_blocks(
        self, request: Request, check: Callable[[Outcome], Outcome] | None = None
    ) -> Outcome:
        """Every block that sheds, sorted. `check` sees each part as it arrives, and may raise."""
        unpinned = np.zeros((0, 3), np.int64)
        tasks = [
            _Task(scenario, samples, unpinned)
            for scenario in range(len(self._problems))
            for samples in self._portions(np.arange(request.samples))
        ]
        total, parts = request.samples * len(self._problems), []
        hidden = not (self.progress and request.detailed)
        with tqdm(
            total=total, desc="Dispatch", unit=" samples", disable=hidden, leave=False
        ) as bar:
            for task, part in self._run(request, tasks):
                parts.append(check(part) if check else part)
                bar.update(len(task.samples))
        return concatenate(parts)

    def solve(self, request: Request, states: States, priced: Bools | None = None) -> Outcome:
        """Some sorted states, whether they shed or not, and those that storage ties to them.

        The dispatch is shared out fairly where there is a price, and in the states `priced`.
        """
        if priced is None:
            priced = np.full(len(states), not self.sampling.system.reservoirs)
        pinned, tasks = np.column_stack([states.sample, states.snapshot, priced]), []
        for scenario in np.unique(states.scenario):
            own = pinned[states.scenario == scenario]
            for samples in self._portions(np.unique(own[:, 0])):
                first, end = np.searchsorted(own[:, 0], [samples[0], samples[-1] + 1])
                tasks.append(_Task(scenario, samples, own[first:end]))
        tasks = tasks or [_Task(0, np.zeros(0, np.int64), pinned)]
        return concatenate([part for _, part in self._run(request, tasks)])

    def _portions(self, samples: Ints) -> list[Ints]:
        system = self.sampling.system
        size = len(system.horizon) * (len(system.buses) + len(system.kind))
        step = max(1, min(_TASK_SIZE // size, len(samples) // (4 * self.workers)))
        return [samples[start : start + step] for start in range(0, len(samples), step)]

    def _run(self, request: Request, tasks: list[_Task]) -> Iterator[tuple[_Task, Outcome]]:
        problems = [self._problem(request, s) for s in range(len(self._problems))]
        stop = np.zeros(1, bool)

        def work(task: _Task) -> tuple[Floats, Floats]:
            problem, chains = problems[task.scenario], self._chains[task.scenario]
            scenario = np.full(len(task.samples), task.scenario)
            factors = np.ascontiguousarray(self.sampling.demand_factors(scenario, task.samples))
            return scan(problem, chains, task.samples, factors, task.pinned, stop)

        # Compile here, where Ctrl-C can interrupt it.
        with announcing_compilation():
            work(replace(tasks[0], samples=tasks[0].samples[:0]))
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                for task, rows in zip(tasks, pool.map(work, tasks), strict=True):
                    yield task, self._outcome(request, task.scenario, *rows)
            finally:
                stop[0] = True
                pool.shutdown(cancel_futures=True)

    def _problem(self, request: Request, scenario: int) -> Problem:
        system, problem = self.sampling.system, self._problems[scenario]
        if request.chosen is not None:
            problem = at_capacity(problem, in_scenario(system.capacity(request.chosen), scenario))
        cost = problem.columns.cost + system.violation * request.penalty / system.price_scale
        return problem._replace(
            columns=problem.columns._replace(cost=cost),
            valued=places(system.valued if request.detailed else system.offers.asset),
            negligible=request.negligible,
            detailed=request.detailed,
        )

    def _outcome(self, request: Request, scenario: int, rows: Floats, gates: Floats) -> Outcome:
        system = self.sampling.system
        scale = system.price_scale
        sample, snapshot, status = rows[:, : Field.COST].astype(np.int64).T
        valued = len(system.valued if request.detailed else system.offers.asset)
        ends = np.cumsum([valued, len(system.buses)])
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
            binding=Binding(*gates[:, :2].astype(np.int64).T, *gates[:, 2:].T * scale),
        )
        if (failed := status == FAILED).any():
            deferred = self._solve_deferred(request, outcome.states[failed])
            outcome = concatenate([outcome[~failed], deferred]).in_order(self.sampling)
        return outcome

    def _solve_deferred(self, request: Request, states: States) -> Outcome:
        sampling, system = self.sampling, self.sampling.system
        states = sampling.whole_blocks(states)
        outcome = solve_soft(sampling, states, request.chosen, request.penalty, request.detailed)
        if request.detailed:
            return outcome
        earnings = outcome.earnings[:, np.searchsorted(system.valued, system.offers.asset)]
        return replace(outcome, earnings=earnings, lsrp=outcome.lsrp[:, :0], x=outcome.x[:, :0])
