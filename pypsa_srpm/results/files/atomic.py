"""Writes files so that a failure or an interruption never leaves half of one behind."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory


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
    try:
        scratch = TemporaryDirectory(dir=folder, prefix=".srpm-")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    with scratch as name:
        yield Path(name)


def _check_replaceable(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise FileExistsError(errno.EEXIST, "Exists and is not a regular file", str(target))


def _replace(draft: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)
