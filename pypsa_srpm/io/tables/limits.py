"""Limits on a table's size, which give a quick refusal where memory would run out."""

import re
from itertools import islice
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import SEPARATORS

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 5_000_000


def require_at_most(path: Path, count: int, limit: int, what: str) -> None:
    """Raise an InputError that states the limit, if `count` is over it."""
    if count > limit:
        raise InputError(f"{path} is too large: the limit for a table is {limit:,} {what}.")


def check_csv_text(path: Path, text: str) -> None:
    """Refuse CSV text with too many rows or cells, before it is split."""
    require_at_most(path, max(text.count("\n"), text.count("\r")), MAX_CELLS, "lines")
    require_at_most(path, max(map(text.count, SEPARATORS)), MAX_CELLS, "cells")
    filled = islice(re.finditer(r"[^\s,;][^\r\n]*", text), MAX_ROWS + 1)
    require_at_most(path, sum(1 for _ in filled), MAX_ROWS, "rows")
