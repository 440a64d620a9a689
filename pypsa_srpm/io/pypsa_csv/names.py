"""Matches the spelling of a heading or a name to the one that the network has."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_csv.numbers import readings
from pypsa_srpm.notices import notify

SIMILAR = 0.85  # a slip of a letter or two, on difflib's scale
LONGEST_HEADING = 100
PORT = re.compile(r"(bus|efficiency|p|rate|delay|cyclic_delay)\d{1,3}", re.ASCII)


class Names:
    """The names of one kind of component, as other tables refer to them."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)

    def __len__(self) -> int:
        """The number of names."""
        return len(self._names)

    def find(self, text: str) -> str | None:
        """Return the name `text`, or else the only one that differs from it just in form.

        A spreadsheet turns 007 into 7, pandas turns 3 into 3.0, and people type capitals.
        """
        if text in self._names:
            return text
        alike = self._by_form.get(_form(text), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _by_form(self) -> dict[str | float, list[str]]:
        by_form = defaultdict(list)
        for name in self._names:
            by_form[_form(name)].append(name)
        return by_form


def _form(text: str) -> str | float:
    plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
    number = readings(plain.replace(",", ".")).get(".")
    return number if number is not None and abs(number) < 2**53 else plain


def notify_respelt(place: str, respelt: dict[str, str]) -> None:
    """Say which names were read as others."""
    if changed := [(text, name) for text, name in respelt.items() if text != name]:
        more = f", and likewise {len(changed) - 1} more" if len(changed) > 1 else ""
        notify(f"{place}: {changed[0][0]!r} is read as {changed[0][1]!r}{more}.")


def spelling(text: str) -> str:
    """Write a heading as PyPSA does, in lower case and with underscores."""
    return re.sub(r"[\s-]+", "_", text[:LONGEST_HEADING].lower())


def match_attribute(text: str, known: list[str], place: str, present: Collection[str] = ()) -> str:
    """Return the attribute that `text` spells, whatever its case and spacing, or else `text`."""
    spelt = spelling(text)
    if spelt in known or (PORT.fullmatch(spelt) and "bus1" in known):
        return spelt
    # Custom columns are welcome in PyPSA, so a likely slip can only be pointed out.
    absent = [attribute for attribute in known if attribute not in present]
    without_unit = re.sub(r"_?[(\[].*", "", spelt)
    if without_unit in absent:
        raise InputError(
            f"{place}: write {text!r} as {without_unit!r}, with values in its own unit."
        )
    for meant in difflib.get_close_matches(spelt, absent, n=1, cutoff=SIMILAR):
        notify(f"{place}: {text!r} is not used. Did you mean {meant!r}?")
    return text
