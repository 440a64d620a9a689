"""Finds a place for machine code, also in a read-only installation without a home folder."""

import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from pypsa_srpm.notices import logger


def cached_njit(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(function)`, with its machine code kept on disk if at all possible.

    numba tries NUMBA_CACHE_DIR, the package's folder and the home folder, and raises if it can
    write to none. A temporary folder is then used, and failing that no cache.
    """
    with suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        _say_uncached()
        return numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = configured


def _private_folder() -> Path:
    """A temporary folder that only this user can write to, since what is in it gets executed."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir(), "pypsa_srpm")  # there, each user has their own
    folder = Path(tempfile.gettempdir(), f"pypsa_srpm-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(f"Others can write to {folder}")
    return folder


@cache
def _say_uncached() -> None:
    logger.warning(
        "There is no folder in which to keep compiled code, so every run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
