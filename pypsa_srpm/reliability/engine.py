"""Runs the compiled scan over all samples, and hands what it defers to a general solver."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Floats, Ints, in_scenario
from pypsa_srpm.compiled import announcing_compilation
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.reliability.deferred import solve_soft
from pypsa_srpm.reliability.kernel.inputs import Problem, lay_out, places
from pypsa_srpm.reliability.kernel.records import Field, Status
from pypsa_srpm.reliability.kernel.scan import scan
from pypsa_srpm.reliability.outcome import Binding, Blocks, Outcome, concatenate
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


class Engine:
    """Dispatches the states of a sampling, as often and at whatever capacities it is asked to."""

    def __init__(self, sampling: Sampling, workers: int, progress: bool) -> None:
        self.sampling, self.workers, self.progress = sampling, workers, progress
        self._scenarios = [lay_out(sampling, s) for s in range(sampling.shape[0])]

    def short_blocks(
        self, request: Request, check: Callable[[Outcome], Outcome] | None = None
    ) -> Outcome:
        """Every block that sheds. `check` sees each part as it arrives, and may raise."""
        system = self.sampling.system
        size = len(system.snapshots) * (len(system.buses) + len(system.kind))
        step = max(1, min(_TASK_SIZE // size, request.samples // (4 * self.workers)))
        tasks = [
            (scenario, np.arange(start, min(start + step, request.samples)), np.zeros((0, 3), int))
            for scenario in range(len(self._scenarios))
            for start in range(0, request.samples, step)
        ]
        total, hidden = (
            request.samples * len(self._scenarios),
            not (self.progress and request.detailed),
        )
        parts = []
        with tqdm(
            total=total, desc="Dispatch", unit=" samples", disable=hidden, leave=False
        ) as bar:
            for done, part in self._run(request, tasks):
                parts.append(check(part) if check else part)
                bar.update(done)
        return concatenate(parts)

    def solve(self, request: Request, blocks: Blocks) -> Outcome:
        """The given blocks, which are sorted, whether they shed or not."""
        first, tasks = blocks.first, []
        for scenario in range(len(self._scenarios)):
            pinned = np.column_stack([first.sample, first.snapshot, blocks.steps])
            pinned = pinned[first.scenario == scenario]
            if len(pinned) or not scenario:
                tasks.append((scenario, np.unique(pinned[:, 0]), pinned))
        return concatenate([part for _, part in self._run(request, tasks)])

    def _run(
        self, request: Request, tasks: list[tuple[int, Ints, Ints]]
    ) -> Iterator[tuple[int, Outcome]]:
        problems = [self._problem(request, s) for s in range(len(self._scenarios))]
        stop = np.zeros(1, bool)

        def work(task: tuple[int, Ints, Ints]) -> tuple[Floats, Floats]:
            scenario, samples, pinned = task
            chains = self._scenarios[scenario][1]
            return scan(problems[scenario], chains, samples, pinned, not len(pinned), stop)

        # Compile here, where Ctrl-C can interrupt it.
        with announcing_compilation():
            work((0, np.zeros(0, np.int64), np.zeros((0, 3), np.int64)))
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                for task, rows in zip(tasks, pool.map(work, tasks), strict=True):
                    yield len(task[1]), self._outcome(request, task[0], *rows)
            finally:
                stop[0] = True
                pool.shutdown(cancel_futures=True)

    def _problem(self, request: Request, scenario: int) -> Problem:
        system, problem = self.sampling.system, self._scenarios[scenario][0]
        cost = problem.columns.cost + system.violation * request.penalty / system.price_scale
        return problem._replace(
            columns=problem.columns._replace(cost=cost),
            capacity=in_scenario(system.capacity(request.chosen), scenario),
            valued=places(system.resources if request.detailed else system.offers.asset),
            negligible=request.negligible,
            detailed=request.detailed,
        )

    def _outcome(self, request: Request, scenario: int, rows: Floats, gates: Floats) -> Outcome:
        system = self.sampling.system
        scale, whole = system.price_scale, rows[:, : Field.COST].astype(np.int64)
        valued = len(system.resources if request.detailed else system.offers.asset)
        ends = np.cumsum([valued, len(system.buses), len(system.kind)])
        earnings, lsrp, x, demand = np.split(rows[:, Field.EARNINGS :], ends, axis=1)
        outcome = Outcome(
            states=States(
                np.full(len(rows), scenario), whole[:, Field.SAMPLE], whole[:, Field.SNAPSHOT]
            ),
            first=whole[:, Field.FIRST],
            tied=whole[:, Field.STATUS] == Status.TIED,
            cost=rows[:, Field.COST] * scale,
            violation=rows[:, Field.VIOLATION],
            earnings=earnings * scale,
            lsrp=np.where(np.abs(lsrp) < 1e-10, 0, lsrp) * scale,
            x=x,
            demand=demand,
            binding=Binding(*gates[:, :2].astype(np.int64).T, *gates[:, 2:].T * scale),
        )
        deferred = whole[:, Field.STATUS] == Status.DEFERRED
        if deferred.any():
            blocks = outcome[deferred].blocks(self.sampling)
            outcome = concatenate([outcome[~deferred], self._solve_deferred(request, blocks)])
        return outcome.in_order(self.sampling)

    def _solve_deferred(self, request: Request, blocks: Blocks) -> Outcome:
        system = self.sampling.system
        outcome = solve_soft(
            self.sampling, blocks, request.chosen, request.penalty, request.detailed
        )
        if request.detailed:
            return outcome
        nothing = outcome.x[:, :0]
        earnings = outcome.earnings[:, np.searchsorted(system.resources, system.offers.asset)]
        return replace(outcome, earnings=earnings, lsrp=nothing, x=nothing, demand=nothing)
