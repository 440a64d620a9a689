import threading
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from pypsa_srpm.dispatch import workers

TASK = SimpleNamespace(scenario=0)


def dispatcher(**methods):
    plain = {"compile": lambda _: None, "outcome": lambda _, __, rows: rows}
    return SimpleNamespace(**(plain | methods))


def test_the_progress_bar_is_redrawn_during_a_long_task(monkeypatch):
    monkeypatch.setattr(workers, "_TICK_SECONDS", 0.01)
    redrawn = threading.Event()
    waits = dispatcher(dispatch=lambda *_: redrawn.wait(timeout=10))

    assert list(workers.Threads(1).run(waits, None, [TASK], redrawn.set)) == [True]


def test_a_task_s_own_timeout_is_raised():
    def dispatch(*_):
        raise TimeoutError("its own")

    with pytest.raises(TimeoutError, match="its own"):
        list(workers.Threads(1).run(dispatcher(dispatch=dispatch), None, [TASK]))


@pytest.mark.parametrize(
    ("cause", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, SystemError)]
)
def test_a_ctrl_c_that_numba_wraps_is_still_one(cause, raised):
    def wrap(_):
        raise SystemError("returned a result with an exception set") from cause()

    with pytest.raises(raised):
        list(workers.Threads(1).run(dispatcher(compile=wrap), None, [TASK]))


def test_a_cluster_gets_tasks_as_results_come_back_and_more_once_it_has_grown(monkeypatch):
    monkeypatch.setattr(workers, "check_workers", lambda _: None)
    monkeypatch.setattr(workers, "_TICK_SECONDS", -1)
    threads, submitted = {"one": 2}, []

    def submit(_, *arguments, **__):
        submitted.append(arguments[-1])
        return SimpleNamespace(result=lambda **_: arguments[-1])

    client = SimpleNamespace(submit=submit, nthreads=lambda: threads)
    outcomes = workers.Cluster(client).run(Mock(), None, list(range(100)))

    assert [next(outcomes) for _ in range(3)] == [0, 1, 2]
    assert submitted[-1] == 2 + 2 * 4 - 1
    threads["another"] = 3
    assert next(outcomes) == 3
    assert submitted[-1] == 3 + 5 * 4 - 1
    assert list(outcomes) == list(range(4, 100))
