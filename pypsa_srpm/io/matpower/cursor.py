"""A position in the code of a .m file, and the count of the work that has been spent on it."""

import re

from pypsa_srpm.errors import InputError
from pypsa_srpm.io import size_limits

QUOTED = r"""(?:'[^'\n]*+')++|(?:"[^"\n]*+")++"""
# Stands for the line break after "...", so that rows are joined and lines can still be counted.
CONTINUED = "\v"
BLANK = r"[ \t\v]"
_BLANKS = re.compile(f"{BLANK}*+")


class NotUnderstoodError(Exception):
    """The code is more than data and simple arithmetic."""


class Cursor:
    """Reads code that has no comments, from left to right."""

    def __init__(self, code: str) -> None:
        self.code = code
        self.position = 0
        self._steps = 0
        self._values = 0

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match what comes after any blanks, without moving."""
        blanks = _BLANKS.match(self.code, self.position)
        return pattern.match(self.code, blanks.end() if blanks else self.position)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match what comes after any blanks, and move past it."""
        if found := self.peek(pattern):
            self.position = found.end()
        return found

    def expect(self, pattern: re.Pattern[str]) -> re.Match[str]:
        """Move past what has to come next."""
        if found := self.take(pattern):
            return found
        raise NotUnderstoodError

    def line(self) -> int:
        """The number of the present line in the file."""
        return 1 + sum(self.code.count(mark, 0, self.position) for mark in ("\n", CONTINUED))

    def spend(self, steps: int = 0, values: int = 0) -> None:
        """Count work before it is done, and refuse what is over the limits."""
        self._steps += steps
        self._values += values
        if self._steps > size_limits.MAX_CASE_STEPS:
            raise InputError(f"the limit is {size_limits.MAX_CASE_STEPS:,} rows, and less for code")
        if self._values > size_limits.MAX_CASE_VALUES:
            raise InputError(
                f"the limit is {size_limits.MAX_CASE_VALUES:,} values, read or computed"
            )
