"""Holds back a table's notices until it has been applied."""

from pathlib import Path

from pypsa_srpm.notices import listing, notify


class Notices:
    """Gathers notices, so that each is given once, with all the names that it is about."""

    def __init__(self) -> None:
        self._names: dict[str, dict[object, None]] = {}

    def add(self, text: str, *names: object) -> None:
        """Add a notice, which has no full stop, or add names to it."""
        self._names.setdefault(text, {}).update(dict.fromkeys(names))

    def give(self, path: Path) -> None:
        """Log them all."""
        for text, names in self._names.items():
            notify(f"{path}: {text}: {listing(names, most=50)}." if names else f"{path}: {text}.")
