"""Where tasks run: in this process's threads, or on a dask cluster."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import numpy as np

from pypsa_srpm.dispatch.dispatcher import Dispatcher, Request, Task
from pypsa_srpm.dispatch.versions import VERSIONS, check_workers, require_same
from pypsa_srpm.errors import SolverError
from pypsa_srpm.formulation.outcome import Outcome

Tick = Callable[[], object] | None  # redraws the progress bar
_TICK_SECONDS = 0.5
# For each thread. Few run ahead, so that results do not pile up, and a run that is too large for
# memory is refused in time.
_TASKS_AHEAD = 4


@dataclass(frozen=True)
class Threads:
    """A pool of `count` threads in this process."""

    count: int

    def run(
        self, dispatcher: Dispatcher, request: Request, tasks: list[Task], tick: Tick = None
    ) -> Generator[Outcome, None, None]:
        """Yield each task's outcome, in order, and call `tick` now and then while waiting."""
        stop = np.zeros(1, bool)
        waiting = deque(tasks)
        running = deque[Any]()
        pool = ThreadPoolExecutor(self.count)
        try:
            # Compile here, where Ctrl-C can interrupt it.
            dispatcher.compile(request)
            for task in tasks:
                while waiting and len(running) < _TASKS_AHEAD * self.count:
                    due = waiting.popleft()
                    running.append(pool.submit(dispatcher.dispatch, request, due, stop))
                yield dispatcher.outcome(request, task.scenario, _result(running.popleft(), tick))
        except SystemError as error:
            # numba wraps a Ctrl-C that arrives while it converts a function's arguments.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise
        finally:
            # A thread ends with the block that it is in, which can take seconds on a large grid.
            stop[0] = True
            pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True)
class Cluster:
    """The workers of a `distributed.Client`. Each system is sent once."""

    client: Any
    _sent: WeakKeyDictionary[Dispatcher, Any] = field(default_factory=WeakKeyDictionary)

    def run(
        self, dispatcher: Dispatcher, request: Request, tasks: list[Task], tick: Tick = None
    ) -> Generator[Outcome, None, None]:
        """Yield each task's outcome, in order, and call `tick` now and then while waiting."""
        if dispatcher not in self._sent:
            check_workers(self.client)
            # As a task rather than scattered data, so that the scheduler can restore it if the
            # workers that hold it die.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[dispatcher] = self.client.submit(
                    _hold, dispatcher, key=f"srpm-system-{uuid4()}"
                )
        held = self._sent[dispatcher]
        run = uuid4()
        waiting = deque(enumerate(tasks))
        futures = deque[Any]()
        threads, counted_at = 0, -math.inf

        def submit() -> None:
            """Keep a few tasks ahead for each thread. Workers may have come or gone."""
            nonlocal threads, counted_at
            if time.monotonic() - counted_at > _TICK_SECONDS:
                threads, counted_at = sum(self.client.nthreads().values()), time.monotonic()
            while waiting and len(futures) < _TASKS_AHEAD * max(threads, 1):
                i, task = waiting.popleft()
                arguments = VERSIONS, _work, held, request, task
                key = f"srpm-task-{run}-{i}"
                futures.append(self.client.submit(_checked, *arguments, key=key, priority=-i))

        def submit_and_tick() -> None:
            submit()
            if tick:
                tick()

        try:
            while waiting or futures:
                submit()
                outcome = _result(futures[0], submit_and_tick)
                futures.popleft()
                yield outcome
        except CancelledError as error:
            raise SolverError(f"The cluster dropped the run: {error}") from error
        finally:
            if futures:
                self.client.cancel(list(futures))


Workers = Threads | Cluster


def _result(future: Any, tick: Tick) -> Any:
    """Return a future's result, and call `tick` while waiting, which can take many seconds."""
    while True:
        try:
            return future.result(timeout=_TICK_SECONDS)
        except TimeoutError:
            if future.done():  # it has just ended, or has raised that error itself
                return future.result()
            if tick:
                tick()


def _hold(dispatcher: Dispatcher) -> Dispatcher:
    return dispatcher


def _checked(wanted: dict[str, str], work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    require_same("A worker that joined the run", VERSIONS, wanted)
    return work(*arguments)


def _work(dispatcher: Dispatcher, request: Request, task: Task) -> Outcome:
    rows = dispatcher.dispatch(request, task, np.zeros(1, bool))
    return dispatcher.outcome(request, task.scenario, rows)
