"""Limits on a table's size, which give a quick refusal where memory would run out."""

from pathlib import Path

from pypsa_srpm.errors import InputError

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 200_000
MAX_CELLS = 5_000_000


def require_at_most(path: Path, count: int, limit: int, what: str) -> None:
    """Raise an InputError that states the limit, if `count` is over it."""
    if count > limit:
        raise InputError(f"{path} is too large: the limit for a table is {limit:,} {what}.")
