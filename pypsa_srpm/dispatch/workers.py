"""Where tasks run: in this process's threads, or on a dask cluster."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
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
        pool = ThreadPoolExecutor(self.count)
        try:
            # Compile here, where Ctrl-C can interrupt it.
            dispatcher.compile(request)
            calls = (partial(pool.submit, dispatcher.dispatch, request, t, stop) for t in tasks)
            results = _in_order(calls, deque(), lambda: self.count, tick)
            for task, rows in zip(tasks, results, strict=True):
                yield dispatcher.outcome(request, task.scenario, rows)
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
        submit = partial(self.client.submit, _checked, VERSIONS, _work, self._send(dispatcher))
        run = uuid4()
        calls = (
            partial(submit, request, task, key=f"srpm-task-{run}-{i}", priority=-i)
            for i, task in enumerate(tasks)
        )
        running = deque[Any]()
        try:
            yield from _in_order(calls, running, _ThreadCount(self.client), tick)
        except CancelledError as error:
            raise SolverError(f"The cluster dropped the run: {error}") from error
        finally:
            if running:
                self.client.cancel(list(running))

    def _send(self, dispatcher: Dispatcher) -> Any:
        """Return the future that holds a dispatcher on the cluster."""
        if dispatcher not in self._sent:
            check_workers(self.client)
            # As a task rather than scattered data, so that the scheduler can restore it if the
            # workers that hold it die.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[dispatcher] = self.client.submit(
                    _hold, dispatcher, key=f"srpm-system-{uuid4()}"
                )
        return self._sent[dispatcher]


class _ThreadCount:
    """Counts a cluster's threads anew now and then, since workers come and go."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._counted_at = -math.inf

    def __call__(self) -> int:
        if time.monotonic() - self._counted_at > _TICK_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return max(self._threads, 1)


Workers = Threads | Cluster


def _in_order(
    calls: Iterator[Callable[[], Any]], running: deque[Any], threads: Callable[[], int], tick: Tick
) -> Iterator[Any]:
    """Yield the results of the futures that `calls` return, with a few `running` for each thread.

    `tick` is called while waiting, which can take many seconds.
    """
    while True:
        room = max(_TASKS_AHEAD * threads() - len(running), 0)
        running.extend(call() for call in islice(calls, room))
        if not running:
            return
        try:
            running[0].result(timeout=_TICK_SECONDS)
        except TimeoutError:
            if not running[0].done():  # else it has just ended, or has raised that error itself
                if tick:
                    tick()
                continue
        yield running.popleft().result()


def _hold(dispatcher: Dispatcher) -> Dispatcher:
    return dispatcher


def _checked(wanted: dict[str, str], work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    require_same("A worker that joined the run", VERSIONS, wanted)
    return work(*arguments)


def _work(dispatcher: Dispatcher, request: Request, task: Task) -> Outcome:
    rows = dispatcher.dispatch(request, task, np.zeros(1, bool))
    return dispatcher.outcome(request, task.scenario, rows)
