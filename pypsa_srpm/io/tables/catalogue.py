"""Looks up in the network what a row is for."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

import pypsa

from pypsa_srpm.io.csv_text import plain
from pypsa_srpm.io.tables.headings import squeeze
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.read.table import first_scenario

COMPONENTS = ("Generator", "StorageUnit", "Link", "Line", "Transformer", "Load")
Target = tuple[str, str]  # component, name


def fold(label: str) -> str:
    """A label without the differences that a reader would not count."""
    return " ".join(plain(label).replace("\u200b", "").casefold().split())


def attribute_of(quantity: str, component: str) -> str:
    """The attribute that a quantity is about, on this kind of component."""
    same = "p_nom" if quantity == "capacity" else quantity
    return same.replace("p_nom", NOMINAL.get(component, "p_nom"))


class Labels:
    """Finds labels as they are written, or failing that, whatever their case and spacing."""

    def __init__(self, labels: Iterable[str] = ()) -> None:
        self.folded: dict[str, set[str]] = {}
        for label in labels:
            self.add(label)

    def add(self, label: str) -> None:
        self.folded.setdefault(fold(label), set()).add(label)

    def find(self, text: str) -> set[str]:
        # Our own CSV files put an apostrophe before names such as "007".
        # pandas writes bus 6 as 6.0 in a column with gaps.
        bare = re.sub(r"^'|(?<=\d)\.0$", "", text)
        alike = self.folded.get(fold(text)) or self.folded.get(fold(bare), set())
        return {text} if text in alike else alike

    def one(self, text: str, what: str, row: Row, advice: str = "") -> str:
        found = self.find(text)
        if len(found) > 1:
            raise row.error(f"{text!r} could be any of {listing(sorted(found))}.")
        if not found:
            close = difflib.get_close_matches(fold(text[:100]), self.folded, n=1, cutoff=0.75)
            hint = f" Did you mean {min(self.folded[close[0]])!r}?" if close else ""
            raise row.error(f"the network has no {what} {text[:100]!r}.{hint}{advice}")
        return min(found)


class Catalogue:
    """The network's names, carriers and buses."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        self.buses = Labels(first_scenario(n.buses).index)
        self.carrier_of: dict[Target, str] = {}
        self.bus_of: dict[Target, str] = {}
        for component in COMPONENTS:
            static = first_scenario(n.components[component].static)
            targets = [(component, name) for name in static.index]
            carriers = static["carrier"].fillna("") if "carrier" in static else [""] * len(static)
            self.carrier_of |= zip(targets, carriers, strict=True)
            if "bus" in static:
                self.bus_of |= zip(targets, static["bus"], strict=True)
        self.carriers = Labels([*first_scenario(n.carriers).index, *self.carrier_of.values()])
        self.names = {c: Labels(name for k, name in self.carrier_of if k == c) for c in COMPONENTS}
        self._columns: dict[tuple[str, str], dict[str, list[Any]]] = {}

    def count_accented_names(self, text: str) -> int:
        """How many of the words in `text` that are not ASCII occur in the network's labels."""
        labels = [self.buses, self.carriers, *self.names.values()]
        known = " ".join(label for group in labels for label in group.folded)
        return len(_accented_words(known) & _accented_words(plain(text).casefold()))

    def current(self, target: Target, attribute: str) -> list[Any]:
        """A static attribute in each scenario. Empty if the network does not have it."""
        component, name = target
        if (component, attribute) not in self._columns:
            values = self._columns[component, attribute] = {}
            static = self.n.components[component].static
            if attribute in static:
                for key, value in zip(
                    static.index.get_level_values(-1), static[attribute], strict=True
                ):
                    values.setdefault(key, []).append(value)
        return self._columns[component, attribute].get(name, [])

    def named(self, row: Row) -> Target:
        """The one component that has the row's name and can take its values."""
        kinds = kinds_for(row)
        found = [kind for kind in kinds if self.names[kind].find(row.name)]
        if len(found) > 1:
            raise row.error(
                f"{row.name!r} names a {' and a '.join(found)}. Say which in a column 'component'."
            )
        if found:
            return found[0], self.names[found[0]].one(row.name, found[0], row)
        others = [kind for kind in COMPONENTS if self.names[kind].find(row.name)]
        advice = (
            f" It has a {others[0]} of that name, which the row does not fit." if others else ""
        )
        if row.bus and "Generator" in kinds:
            advice += " To add a candidate, write yes in a column 'new'."
        every = Labels(name for kind, name in self.carrier_of if kind in kinds)
        what = kinds[0] if len(kinds) == 1 else "component"
        return kinds[0], every.one(row.name, what, row, advice)


def kinds_for(row: Row) -> list[str]:
    """The kinds of component that the row allows, and that have all of its attributes."""
    word = squeeze(row.component).removesuffix("s")
    kinds = [kind for kind in COMPONENTS if not row.component or word == kind.lower()]
    if not kinds:
        raise row.error(f"the component {row.component!r} is none of {', '.join(COMPONENTS)}.")
    for quantity in row.values:
        known = "voll" if quantity == "demand_group" else quantity  # text, so it is not declared
        fitting = [kind for kind in kinds if attribute_of(known, kind) in ATTRIBUTES[kind]]
        if not fitting:
            raise row.error(
                f"{quantity} does not apply to a {' or '.join(kinds)}, which the rest of the row "
                "is for. Leave the cell empty."
            )
        kinds = fitting
    return kinds


def _accented_words(text: str) -> set[str]:
    return {word for word in re.split(r"[\s,;\"]+", text) if not word.isascii()}
