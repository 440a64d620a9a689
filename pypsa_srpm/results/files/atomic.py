"""Writes files so that a failure or an interruption never leaves half of one behind."""

import errno
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from uuid import uuid4

_WINDOWS = sys.platform == "win32"


@contextmanager
def atomic_file(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` unless the block raises."""
    target = Path(path).expanduser().resolve()
    _check_replaceable(target)
    with _scratch(target.parent) as scratch:
        draft = scratch / target.name
        yield draft
        _replace(draft, target)


@contextmanager
def atomic_folder(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a draft folder, whose files move to `path` unless the block raises.

    A new folder appears all at once. An existing one keeps the files that the draft does not have.
    """
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "Not a folder", str(target))
    with _scratch(target if target.exists() else target.parent) as scratch:
        draft = scratch / "draft"
        draft.mkdir()
        yield draft
        if not target.exists():
            draft.rename(target)
            return
        files = sorted(draft.iterdir())
        for file in files:
            _check_replaceable(target / file.name)
        for file in files:
            _replace(file, target / file.name)


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    # Next to the target, because a rename is atomic only within one file system.
    folder.mkdir(parents=True, exist_ok=True)
    scratch = folder / f".srpm-{uuid4().hex[:12]}"
    try:
        # On Windows a file from a private folder would stay private, wherever it is moved.
        scratch.mkdir(0o777 if _WINDOWS else 0o700)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _check_replaceable(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise FileExistsError(errno.EEXIST, "Exists and is not a regular file", str(target))
    check_not_open(target)


def check_not_open(target: Path) -> None:
    """Raise a PermissionError if Windows would not replace a file, as when Excel has it open."""
    if _WINDOWS and target.is_file():
        try:
            target.open("r+b").close()
        except PermissionError:
            reason = "Read-only, or open in another program"
            raise PermissionError(errno.EACCES, reason, str(target)) from None


def _replace(draft: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)
