"""Lets Ctrl-C through while a solver's own code runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Answer = TypeVar("Answer")


def interruptibly(
    solve: Callable[[], Answer], cancel: Callable[[], object] | None = None
) -> Answer:
    """Run `solve` in a thread. On Ctrl-C, call any `cancel` and raise without waiting."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(solve())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while True:
            try:
                return answer.result(0.2)  # on Windows, a wait without end ignores Ctrl-C
            except TimeoutError:
                continue
    except KeyboardInterrupt:
        if cancel:
            cancel()
        raise
