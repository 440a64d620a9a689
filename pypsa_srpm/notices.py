"""Tells the user what the model assumes or leaves out."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("pypsa_srpm")
_silent = ContextVar("silent", default=False)
_cautions: ContextVar[list[str] | None] = ContextVar("cautions", default=None)
_topics: ContextVar[set[str] | None] = ContextVar("topics", default=None)


def notify(message: str, topic: str = "") -> None:
    """Log a notice at a level that shows by default. One without a `topic` is its own."""
    given = _topics.get()
    if _silent.get() or (given is not None and (topic or message) in given):
        return
    if given is not None:
        given.add(topic or message)
    logger.warning(message)


@contextmanager
def each_notice_once() -> Iterator[None]:
    """Give only the first notice on each topic within the block, which may solve many times."""
    token = _topics.set(set())
    try:
        yield
    finally:
        _topics.reset(token)


def caution(message: str) -> None:
    """Give a notice that may change a result much, and so belongs in its report too."""
    notify(message)
    if (gathered := _cautions.get()) is not None:
        gathered.append(message)


@contextmanager
def gathered_cautions() -> Iterator[list[str]]:
    """List the cautions that are given within the block."""
    gathered: list[str] = []
    token = _cautions.set(gathered)
    try:
        yield gathered
    finally:
        _cautions.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Suppress notices within the block, where they do not bear on the answer."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def listing(names: Iterable[object], most: int = 5) -> str:
    """List the first few names for a message, and how many more there are."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
