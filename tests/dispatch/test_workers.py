import threading
from types import SimpleNamespace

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
