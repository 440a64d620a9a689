"""The connection to a dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_srpm.errors import InputError

_TIMEOUT = 10  # seconds


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at an address, or None if there is no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: pip install 'pypsa-srpm[cluster]'") from None
    try:
        client = Client(scheduler, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from error
    with client:
        yield client
