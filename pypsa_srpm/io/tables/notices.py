"""Holds back a table's notices until it has been applied."""

from pathlib import Path

from pypsa_srpm.notices import listing, notify


class Notices:
    """Gathers notices, so that each is given once, with all the names that it is about."""

    def __init__(self) -> None:
        self._names: dict[str, dict[object, None]] = {}

    def copy(self) -> "Notices":
        """The same notices, to be added to apart from these."""
        other = Notices()
        other._names = {text: dict(names) for text, names in self._names.items()}
        return other

    def add(self, text: str, *names: object) -> None:
        """Add a notice, which has no full stop, or add names to it."""
        self._names.setdefault(text, {}).update(dict.fromkeys(names))

    def sentences(self) -> list[str]:
        """Write them out, for an error that they explain."""
        return [f"{text[0].upper()}{text[1:]}." for text in self._texts()]

    def give(self, path: Path) -> None:
        """Log them all."""
        for text in self._texts():
            notify(f"{path}: {text}.")

    def _texts(self) -> list[str]:
        return [
            f"{text}: {listing(names, most=100)}" if names else text
            for text, names in self._names.items()
        ]
