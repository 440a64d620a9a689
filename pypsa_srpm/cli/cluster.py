"""The connection to a dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra

_TIMEOUT = 10  # seconds


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at an address, or None if there is no address."""
    if scheduler is None:
        yield None
        return
    distributed = import_extra("distributed", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from error
    with client:
        yield client
