"""Looks up the network's components by the names and carriers that a table has."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.headings import fold
from pypsa_srpm.notices import listing
from pypsa_srpm.system.read.table import first_scenario

KINDS = ("Generator", "StorageUnit", "Link", "Line", "Transformer", "Load")
MAX_HINTS = 20  # each is a search through the whole network


class Component(NamedTuple):
    """A component of the network, or a generator that the table adds."""

    kind: str
    name: str
    bus: str
    carrier: str
    is_new: bool = False


class Index:
    """Finds components by `name` or `carrier`: exactly, or else whatever the case and spacing."""

    def __init__(self, n: pypsa.Network) -> None:
        self.entries: dict[tuple[str, str], list[Component]] = defaultdict(list)
        self._hints_left = MAX_HINTS
        for kind in (*KINDS, "Store", "Bus", "Carrier"):
            static = first_scenario(n.components[kind].static)
            buses, carriers = (static.get(key, [""] * len(static)) for key in ("bus", "carrier"))
            for name, bus, carrier in zip(static.index, buses, carriers, strict=True):
                carrier_text = carrier if isinstance(carrier, str) else ""
                self.add(Component(kind, name, bus, name if kind == "Carrier" else carrier_text))

    def add(self, component: Component) -> None:
        """Enter a component under its name and its carrier."""
        self.entries["name", fold(component.name)].append(component)
        self.entries["carrier", fold(component.carrier)].append(component)

    def find(self, key: str, text: str, kinds: Collection[str]) -> list[Component]:
        """Find the components of some kinds whose `key` is `text`. Refuse two spellings of it."""
        alike = self.alike(key, text, kinds)
        found = [c for c in alike if getattr(c, key) == text] or alike
        if len(labels := {getattr(c, key) for c in found}) > 1:
            raise InputError(f"{text!r} could be any of {listing(sorted(labels))}.")
        return found

    def alike(self, key: str, text: str, kinds: Collection[str] = KINDS) -> list[Component]:
        """Find the components whose `key` is `text` in any spelling."""
        # Our own CSV files write the name 007 as '007, and pandas may write bus 6 as 6.0.
        for spelling in (text, re.sub(r"^'|(?<=\d)\.0$", "", text)):
            if found := [c for c in self.entries.get((key, fold(spelling)), []) if c.kind in kinds]:
                break
        return found

    def labels(self, key: str, kinds: Collection[str]) -> set[str]:
        """List the names or carriers that components of some kinds have."""
        components = (c for alike in self.entries.values() for c in alike)
        return {getattr(c, key) for c in components if c.kind in kinds}

    def hint(self, key: str, text: str, kinds: Collection[str], but: Collection[str] = ()) -> str:
        """Ask whether a similar name or carrier was meant, if there is one outside `but`."""
        self._hints_left -= 1
        if self._hints_left < 0:
            return ""
        by_folded = {
            fold(label): label for label in sorted(self.labels(key, kinds).difference(but))
        }
        close = difflib.get_close_matches(fold(text[:100]), by_folded, n=1, cutoff=0.75)
        return f" Did you mean {by_folded[close[0]]!r}?" if close else ""
