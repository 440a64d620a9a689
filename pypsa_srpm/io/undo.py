"""Leaves a network as it was, if a change to it fails or is interrupted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pypsa


@contextmanager
def undone_on_error(n: pypsa.Network, components: Iterable[str]) -> Iterator[None]:
    """Restore these components if the block raises. It may replace a time series, not edit it."""
    touched = [n.components[name] for name in components]
    saved = [(c, c.static.copy(), dict(c.dynamic)) for c in touched]
    try:
        yield
    except BaseException:  # Ctrl-C too
        for c, static, dynamic in saved:
            c.static = static
            c.dynamic.clear()
            c.dynamic.update(dynamic)
        raise
