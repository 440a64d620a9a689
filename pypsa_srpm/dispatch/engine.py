"""Dispatches all samples of a run, in tasks that workers take on."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile
from pypsa_srpm.dispatch.dispatcher import Dispatcher, Request, Task
from pypsa_srpm.dispatch.fallback import limit_penalty
from pypsa_srpm.dispatch.kernel.problem import Ties
from pypsa_srpm.dispatch.workers import Tick, Workers
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.outcome import Outcome, concatenate
from pypsa_srpm.memory import available_bytes
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import UNSERVED

# States x (buses + columns) in one task: some tens of milliseconds.
_TASK_SIZE = 100_000_000
_STORAGE_EFFORT = 4  # a state takes about so many times as long with storage
_FEWEST_TASKS = 32
# The most floats held for the short states of a run: 8 GB. Its tables take about three times that.
MAX_RECORDED = 1_000_000_000


@dataclass(frozen=True)
class Engine:
    """Dispatches the states of a sampling, as often and at whatever capacities it is asked to."""

    sampling: Sampling
    workers: Workers
    progress: bool
    dispatcher: Dispatcher
    ties: Ties = Ties.OUTPUT  # a study that reads less of the outcome can do with fewer rules

    @classmethod
    def start(cls, sampling: Sampling, workers: Workers, progress: bool) -> "Engine":
        """Make the engine of a sampling, which also serves any run on its first samples."""
        return cls(sampling, workers, progress, Dispatcher(sampling))

    def first(self, samples: int) -> "Engine":
        """The engine for the first so many samples."""
        return replace(self, sampling=replace(self.sampling, samples=samples))

    def with_system(self, system: System, like: "Engine | None" = None) -> "Engine":
        """The engine for the same draws of another system.

        It keeps the storage schedules of the engine `like`, and if it can its arrays. The two
        systems may differ only in their demand and in the capacity of generators without storage.
        """
        sampling = replace(self.sampling, system=system)
        dispatcher = Dispatcher(sampling, like.dispatcher if like else None)
        return replace(self, sampling=sampling, dispatcher=dispatcher)

    def with_units_at(self, chosen: Floats) -> "Engine":
        """The engine with the offers' units counted at `chosen`; itself if no count changes."""
        system = self.sampling.system.with_units_at(chosen)
        return self if system is self.sampling.system else self.with_system(system)

    def with_voll(self, voll: Profile) -> "Engine":
        """The engine for other values of lost load, with no progress bar."""
        system = self.sampling.system
        variables = tuple(
            replace(v, cost=voll[..., v.owner]) if v.kind in UNSERVED else v
            for v in system.variables
        )
        system = replace(system, variables=variables, loads=replace(system.loads, voll=voll))
        return replace(self.with_system(system), progress=False)

    def short_blocks(
        self,
        request: Request,
        process_part: Callable[[Outcome], Outcome] | None = None,
        samples: Ints | list[Ints] | None = None,
    ) -> Outcome:
        """Dispatch some sorted `samples`, by default all, and return the blocks that shed.

        These come sorted. A list has the samples of each scenario. `process_part` is applied to
        each task's outcome as it arrives, to drop states from it or to raise early.
        """
        none_requested = np.zeros((0, 3), np.int64)
        if not isinstance(samples, list):
            shared = np.arange(request.samples) if samples is None else samples
            samples = [shared] * len(self.sampling.system.scenarios)
        tasks = [
            Task(scenario, portion, none_requested)
            for scenario, own in enumerate(samples)
            for portion in self._split_samples(own)
        ]
        return self._collect(request, tasks, max(map(len, samples)), process_part)

    def some_blocks(
        self, request: Request, blocks: Ints, process_part: Callable[[Outcome], Outcome]
    ) -> Outcome:
        """Do what `short_blocks` does, for the blocks with some sorted numbers.

        Without storage nothing is screened, so `process_part` also gets those that shed nothing.
        """
        states = self.sampling.states(blocks)
        if self.sampling.system.reservoirs:
            scenarios = range(len(self.sampling.system.scenarios))
            samples = [states.sample[states.scenario == scenario] for scenario in scenarios]
            return self.short_blocks(request, process_part, samples)
        tasks = self._requesting(states, np.zeros(len(states), bool))
        return self._collect(request, tasks, 0, process_part)

    def solve(self, request: Request, states: States, priced: Bools | None = None) -> Outcome:
        """Dispatch some sorted states, whether they shed or not, and those storage ties to them.

        Ties in the dispatch are broken where there is a price, and in the states that the mask
        `priced` selects. By default it selects all without storage, and none with it.
        """
        if priced is None:
            priced = np.full(len(states), not self.sampling.system.reservoirs)
        # With storage a state stands for its whole sample, which is screened.
        screened = len(np.unique(states.sample)) if self.sampling.system.reservoirs else 0
        return concatenate(list(self._run(request, self._requesting(states, priced), screened)))

    def price_storage(
        self, outcome: Outcome, chosen: Floats | None, penalty: float | None
    ) -> Outcome:
        """Apply `Dispatcher.price_storage` to a sorted outcome that was priced elsewhere."""
        penalty = limit_penalty(self.sampling.system, penalty)
        request = Request(self.sampling.samples, penalty, chosen)
        return self.dispatcher.price_storage(request, outcome)

    def _requesting(self, states: States, priced: Bools) -> list[Task]:
        """The tasks that request some sorted states. There is at least one."""
        requested = np.column_stack([states.sample, states.snapshot, priced])
        tasks = []
        for scenario in np.unique(states.scenario).tolist():
            own = requested[states.scenario == scenario]
            for samples in self._split_samples(np.unique(own[:, 0])):
                first, end = np.searchsorted(own[:, 0], [samples[0], samples[-1] + 1])
                tasks.append(Task(scenario, samples, own[first:end]))
        return tasks or [Task(0, np.zeros(0, np.int64), requested)]

    def _collect(
        self,
        request: Request,
        tasks: list[Task],
        screened: int,
        process_part: Callable[[Outcome], Outcome] | None,
    ) -> Outcome:
        """Join the outcomes of some tasks, with a progress bar and a limit on memory."""
        total = sum(len(task.samples) for task in tasks)
        most_numbers = min(MAX_RECORDED, available_bytes() // 8 // 3)
        hidden = not (self.progress and request.detailed)
        parts = []
        done = held = 0
        with (
            tqdm(total=total, desc="Dispatch", unit=" samples", disable=hidden, leave=False) as bar,
            closing(self._run(request, tasks, screened, bar.refresh)) as outcomes,
        ):
            for task, part in zip(tasks, outcomes, strict=True):
                parts.append(process_part(part) if process_part else part)
                done += len(task.samples)
                held += parts[-1].size
                _refuse_too_many(held, done, total, most_numbers)
                bar.update(len(task.samples))
        return concatenate(parts)

    def _run(
        self, request: Request, tasks: list[Task], screened: int, tick: Tick = None
    ) -> Generator[Outcome, None, None]:
        """Yield the outcome of each task. They screen up to so many samples of a scenario."""
        request = replace(request, screened=screened, ties=self.ties)
        return self.workers.run(self.dispatcher, request, tasks, tick)

    def _split_samples(self, samples: Ints) -> list[Ints]:
        """Split samples into tasks. It ignores the workers, so results do not vary with them."""
        system = self.sampling.system
        size = len(system.horizon) * (len(system.buses) + len(system.kind))
        size *= _STORAGE_EFFORT if system.reservoirs else 1
        enough_work = _TASK_SIZE // 1000 // size
        step = max(1, min(_TASK_SIZE // size, max(len(samples) // _FEWEST_TASKS, enough_work)))
        # The first are small, in case nearly every state turns out to be short.
        sizes = np.minimum(max(enough_work, 1) * 2 ** np.arange(30), step)
        ends = np.r_[sizes.cumsum(), np.arange(sizes.sum() + step, len(samples), step)]
        return np.split(samples, ends[ends < len(samples)])


def _refuse_too_many(held: int, done: int, total: int, most: int) -> None:
    """Raise InputError as soon as it is plain that the short states will not fit in memory.

    `held` floats have come from `done` of the `total` samples, and there is room for `most`.
    """
    expected = held * total // max(done, 1)
    if held > most or (held > most // 50 and expected > 2 * most):
        raise InputError(
            f"So many states are short that they would take about {expected * 8 / 1e9:,.1f} GB, "
            f"and the limit is {most * 8 / 1e9:.2g} GB, which leaves room for their tables. Check "
            "that the capacity was read as you meant it, or use fewer samples: frequent shortages "
            "need few."
        )
