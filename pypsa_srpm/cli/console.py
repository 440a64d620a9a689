"""What reaches the console: any name, our notices, and one message when a command fails."""

import codecs
import io
import logging
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from pypsa_srpm.errors import SrpmError

EXIT_INTERRUPTED = 130  # what shells report for Ctrl-C


def print_any_name() -> None:
    """Print a stand-in for any letter that the output's code page lacks."""
    codecs.register_error("srpm_stand_in", _stand_in)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="srpm_stand_in")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """The letter without its accent, or else a question mark, so that columns stay in line."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    plain = "+/-" if letter == "±" else unicodedata.normalize("NFD", letter)[0]
    return plain if plain.isascii() else "?", error.start + 1


class _Once(logging.Filter):
    """Drops a repeated notice: a command may make two calls that assume the same."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self._seen
        self._seen.add(message)
        return is_new


@contextmanager
def only_our_notices(debug: bool) -> Iterator[None]:
    """Show this package's log and, unless debugging, no other library's log or warnings."""
    handler = logging.StreamHandler()
    if debug:
        handler.setFormatter(logging.Formatter("%(levelname)s %(name)s: %(message)s"))
    else:
        handler.setFormatter(logging.Formatter("Note: %(message)s"))
        handler.addFilter(logging.Filter("pypsa_srpm"))
        handler.addFilter(_Once())

    # A handler on the root logger also stops PyPSA from installing its own there.
    root = logging.getLogger()
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action=None if debug else "ignore"):
            yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Gather this package's log in a list, in place of showing it."""
    logger = logging.getLogger("pypsa_srpm")
    collector = _Collector()
    propagate = logger.propagate
    logger.propagate = False
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagate


@contextmanager
def one_message_on_failure(debug: bool) -> Iterator[None]:
    """Turn any failure into a message and a non-zero exit, unless debugging."""
    try:
        yield
    except KeyboardInterrupt:
        click.echo("\nInterrupted.", err=True)
        raise SystemExit(EXIT_INTERRUPTED) from None
    except BrokenPipeError:
        raise  # as after `srpm ... | head`, which click ends quietly
    except Exception as error:
        if debug:
            raise
        raise click.ClickException(_explain(error)) from error


def _explain(error: Exception) -> str:
    if isinstance(error, SrpmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer --samples."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}. Run again with --debug for a traceback."
