"""Gathers all that is wrong with a table, so that one error can list it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa_srpm.errors import InputError

MOST_OF_A_KIND = 10
MOST_SHOWN = 100
# Messages are of one kind if they differ only in names, cells and numbers.
_PARTICULARS = re.compile(r"(?<!column )(?<!\w)'[^']*'|\d[\d.e+-]*| Did you mean.*")


class Problems:
    """Keeps the first few messages of each kind, and counts the rest."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._counts: Counter[str] = Counter()
        self._shown: list[str] = []

    def __bool__(self) -> bool:
        """Whether there are any."""
        return bool(self._counts)

    def add(self, error: InputError) -> None:
        """Add an error that names its place."""
        kind = _PARTICULARS.sub("", str(error)[:2000])
        self._counts[kind] += 1
        if self._counts[kind] <= MOST_OF_A_KIND and len(self._shown) < MOST_SHOWN:
            self._shown.append(str(error))

    @contextmanager
    def caught(self, placed: Callable[[str], InputError] = InputError) -> Iterator[None]:
        """Add an InputError that ends the block. `placed` puts a row's place before its message."""
        try:
            yield
        except InputError as error:
            self.add(placed(str(error)))

    def raise_any(self) -> None:
        """Raise one InputError, with a line for each problem."""
        if more := self._counts.total() - len(self._shown):
            raise InputError("\n".join([*self._shown, f"{self._path}: {more:,} more like these."]))
        if self._shown:
            raise InputError("\n".join(self._shown))
