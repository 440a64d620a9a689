"""Every reason for which a run would be refused. A run itself stops at the first."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Profile, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import silenced
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.check.inventory import Survey
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.branches import read_lines, read_transformers
from pypsa_srpm.system.read.capacities import read_offers
from pypsa_srpm.system.read.generators import generator_variables, link_variables
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.network import Capacity, read_system
from pypsa_srpm.system.read.storage import read_storage_units, read_stores
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import UNLIMITED

IN_AUCTION = "In an auction: "


class _ReportedError(InputError):
    """A bad value, which the pass over single attributes has found already."""


class _Blaming(Table):
    """Notes which components it refuses, so that the others can be read without them."""

    def __init__(self, table: Table, names: pd.Index, blamed: set[str]) -> None:
        self._blamed = blamed
        super().__init__(table.n, table.component, names)

    def where(self, keep: Bools) -> Table:
        return _Blaming(self, self.names[keep], self._blamed)

    def __getitem__(self, attribute: str) -> Profile:
        try:
            return super().__getitem__(attribute)
        except InputError as error:
            raise _ReportedError(error) from None

    def _refuse(self, bad: Bools, reason: str, shown: dict[str, Any]) -> None:
        self._blamed.update(self.names[np.broadcast_to(anywhere(bad), len(self))])
        super()._refuse(bad, reason, shown)


def refusals(n: pypsa.Network, voll: float) -> list[str]:
    """The messages, each once. The run's own reader decides whether there are any."""
    found: list[str] = []
    with _noting(found):
        _read_as_a_run(n, voll, "auto")
    in_auction: list[str] = []
    with silenced(), _noting(in_auction):
        _read_as_a_run(n, voll, "offered")
    if not found and not in_auction:
        return []

    survey = Survey(n, voll)
    with silenced():
        for read in (read_scenarios, read_horizon):
            with _noting(found):
                read(n)
        for component in ("Load", *NOMINAL):
            # Where an assessment would run, whatever is found concerns the auction alone.
            with _noting(found):
                _search(survey, component, found if found else in_auction, in_auction)
    only_auction = [IN_AUCTION + message for message in in_auction if message not in found]
    return list(dict.fromkeys(found + only_auction))


def _read_as_a_run(n: pypsa.Network, voll: float, capacity: Capacity) -> None:
    grid = read_system(n, voll, capacity).grid
    for scenario in range(len(grid.susceptance)):
        PowerFlow(grid, scenario)


def _search(survey: Survey, component: str, found: list[str], in_auction: list[str]) -> None:
    """Try each attribute on its own, then the rules that tie attributes together."""
    n, every, blamed = survey.n, survey[component], set[str]()
    table, buses = _Blaming(every, every.names, blamed), Table(n, "Bus")
    for attribute in ATTRIBUTES[table.component]:
        with _noting(found):
            table[attribute]
    with _noting(found):
        table.refuse_misplaced()
    blamed.clear()
    for end in ["bus0", "bus1"] if "bus0" in table.static else ["bus"]:
        lost = ~pd.Index(table.text(end)).astype(str).isin(buses.names)
        blamed.update(table.names[lost])
        with _noting(found):
            table.lookup(end, buses.names, "bus")
        if (others := int(lost.sum()) - 1) > 0:
            found.append(f"{table.component}: {others:,} more have a {end} that does not exist.")
    if table.component not in NOMINAL:
        return

    def exhaust(read: Callable[[Table], object], messages: list[str]) -> None:
        before = -1
        while len(blamed) > before:
            before = len(blamed)
            with _noting(messages), suppress(_ReportedError):
                read(table.where(~table.names.isin(blamed)))

    horizon, (_, probability) = read_horizon(n), read_scenarios(n)
    exhaust(lambda rest: _read_component(rest, buses, horizon), found)
    blamed.update(every.names[survey.costless(component)])  # these are no offers
    exhaust(lambda rest: read_offers(rest, np.arange(len(rest)), probability, horizon), in_auction)


def _read_component(table: Table, buses: Table, horizon: Horizon) -> None:
    nominal, owner = NOMINAL[table.component], np.arange(len(table))
    size = table[nominal].clip(max=UNLIMITED)
    match table.component:
        case "Generator":
            generator_variables(
                table, owner, buses.names, size, horizon.storage_hours, horizon.counted
            )
        case "Link":
            link_variables(table, owner, buses.names, size, horizon.counted)
        case "StorageUnit":
            read_storage_units(table, owner, buses.names, size, horizon)
        case "Store":
            read_stores(table, owner, buses.names, size, horizon)
        case "Line":
            read_lines(table, buses)
        case "Transformer":
            read_transformers(table, buses)


@contextmanager
def _noting(messages: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        messages.append(str(error))
