"""The option `--column`."""

from collections.abc import Sequence
from pathlib import Path

from pypsa_srpm.errors import InputError


def columns_by_table(
    tables: Sequence[Path], options: Sequence[str]
) -> dict[Path, dict[str, str | None]]:
    """Turn options of the form [FILE:]HEADING=INPUT into each table's `columns`."""
    columns: dict[Path, dict[str, str | None]] = {table: {} for table in tables}
    for option in options:
        left, equals, ours = option.rpartition("=")
        if not equals or not tables:
            raise InputError(f"--column {option}: give a --table, and write HEADING=INPUT.")
        table, heading = _table_and_heading(list(columns), left)
        if heading in columns[table]:
            raise InputError(f"--column names {heading!r} twice.")
        columns[table][heading] = ours.strip() or None
    return columns


def _table_and_heading(tables: list[Path], text: str) -> tuple[Path, str]:
    """Split at the colon that follows a table's path or name. Both parts may hold others."""
    for at in (at for at, letter in enumerate(text) if letter == ":"):
        named = [t for t in tables if t == Path(text[:at])]
        named = named or [t for t in tables if t.name == text[:at]]
        if len(named) == 1:
            return named[0], text[at + 1 :]
    if len(tables) > 1:
        raise InputError(f"--column {text}: say of which table, as in {tables[0]}:{text}=...")
    return tables[0], text
