"""Where an imported network differs from its source, so that every later run says so.

The record is `n.meta["srpm_approximations"]`, which PyPSA copies and saves with the network. It
maps each sentence to the (component, name) that it is about.
"""

import pypsa

from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.table import first_scenario

RECORD = "srpm_approximations"


def record_approximation(n: pypsa.Network, text: str, members: list[tuple[str, str]]) -> None:
    """Say `text`, and then the names of the `members`, now and in every run."""
    if members:
        record = {**n.meta.get(RECORD, {}), text: [list(member) for member in members]}
        n.meta = {**n.meta, RECORD: record}  # a new dict: copies of a network may share the old
        caution(_sentence(text, [name for _, name in members]))


def caution_approximations(n: pypsa.Network) -> None:
    """Repeat the record, for the components that the network still has."""
    record = n.meta.get(RECORD)
    for text, members in record.items() if isinstance(record, dict) else ():
        known = {c: first_scenario(n.c[c].static).index for c in {c for c, _ in members}}
        if names := [name for component, name in members if name in known[component]]:
            caution(_sentence(text, names))


def _sentence(text: str, names: list[str]) -> str:
    return f"{text}: {listing(names)}."
