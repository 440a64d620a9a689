"""Keeps NumPy's linear algebra to one thread during a call.

A call's products are small, and after each one the idle threads would spin on the cores that the
workers need. It also makes `workers=1` take one core.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_calls: list[None] = []  # the limit is the whole process's, so the last call to end lifts it


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    with _lock:
        if not _calls:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _calls.append(None)
    try:
        yield
    finally:
        with _lock:
            _calls.pop()
            if not _calls:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
