"""Finds every input error for which a run would be refused. A run itself stops at the first."""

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
from pypsa_srpm.system.availability import Availability
from pypsa_srpm.system.check.inventory import Inventory
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.branches import read_lines, read_transformers
from pypsa_srpm.system.read.capacities import read_offers
from pypsa_srpm.system.read.common_outages import common_outages, members_of
from pypsa_srpm.system.read.generators import generator_variables, link_variables
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.maintenance import MAINTAINED, planned_outage
from pypsa_srpm.system.read.network import Capacity, read_system
from pypsa_srpm.system.read.outages import derated_states
from pypsa_srpm.system.read.storage import read_storage_units, read_stores
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import UNLIMITED

IN_AUCTION = "In an auction: "


class _ReportedError(InputError):
    """A bad value, which the pass over single attributes has found already."""


class _RecordingTable(Table):
    """Records which components it refuses, so that the others can be read without them."""

    def __init__(self, table: Table, names: pd.Index, refused: set[str]) -> None:
        self._refused = refused
        super().__init__(table.n, table.component, names)

    def where(self, keep: Bools) -> Table:
        return _RecordingTable(self, self.names[keep], self._refused)

    def __getitem__(self, attribute: str) -> Profile:
        try:
            return super().__getitem__(attribute)
        except InputError as error:
            raise _ReportedError(error) from None

    def _refuse(self, bad: Bools, reason: str, shown: dict[str, Any]) -> None:
        self._refused.update(self.names[np.broadcast_to(anywhere(bad), len(self))])
        super()._refuse(bad, reason, shown)


def input_errors(
    n: pypsa.Network, voll: float, availability: Availability | None = None
) -> list[str]:
    """Return each error message once. The run's own reader decides whether there are any."""
    found: list[str] = []
    with _collecting(found):
        _read_as_a_run(n, voll, "auto", availability)
    in_auction: list[str] = []
    with silenced(), _collecting(in_auction):
        _read_as_a_run(n, voll, "offered", None)
    if not found and not in_auction:
        return []

    inventory = Inventory(n, voll)
    with silenced():
        for read in (read_scenarios, read_horizon):
            with _collecting(found):
                read(n)
        for component in ("Load", *NOMINAL):
            # Where an assessment would run, whatever is found concerns the auction alone.
            with _collecting(found):
                _collect_component_errors(
                    inventory, component, found if found else in_auction, in_auction
                )
        with _collecting(found):
            _collect_common_outage_errors(n, found)
    only_auction = [IN_AUCTION + message for message in in_auction if message not in found]
    return list(dict.fromkeys(found + only_auction))


def _read_as_a_run(
    n: pypsa.Network, voll: float, capacity: Capacity, availability: Availability | None
) -> None:
    grid = read_system(n, voll, capacity, availability).grid
    for scenario in range(len(grid.susceptance)):
        PowerFlow(grid, scenario)


def _collect_common_outage_errors(n: pypsa.Network, found: list[str]) -> None:
    table = common_outages(n)
    for attribute in ("forced_outage_rate", "mttr"):
        with _collecting(found):
            table[attribute]
    for name in table.names:
        with _collecting(found):
            members_of(table.where(table.names == name))


def _collect_component_errors(
    inventory: Inventory, component: str, found: list[str], in_auction: list[str]
) -> None:
    """Try each attribute on its own, then the rules that tie attributes together."""
    n = inventory.n
    every = inventory[component]
    refused: set[str] = set()
    table = _RecordingTable(every, every.names, refused)
    buses = Table(n, "Bus")
    for attribute in ATTRIBUTES[table.component]:
        with _collecting(found):
            table[attribute]
    with _collecting(found):
        table.refuse_misplaced()
    refused.clear()
    ends = ["bus0", "bus1"] if "bus0" in table.static else ["bus"]
    for end in ends:
        unknown = ~pd.Index(table.text(end)).astype(str).isin(buses.names)
        refused.update(table.names[unknown])
        with _collecting(found):
            table.lookup(end, buses.names, "bus")
        if (others := int(unknown.sum()) - 1) > 0:
            found.append(f"{table.component}: {others:,} more have a {end} that does not exist.")
    if table.component not in NOMINAL:
        return

    def read_until_clean(read: Callable[[Table], object], messages: list[str]) -> None:
        """Read again and again, each time without the components refused so far."""
        before = -1
        while len(refused) > before:
            before = len(refused)
            with _collecting(messages), suppress(_ReportedError):
                read(table.where(~table.names.isin(refused)))

    if component in MAINTAINED:
        misplaced = set(refused)
        for read in (derated_states, planned_outage):
            read_until_clean(read, found)
            refused.intersection_update(misplaced)  # their other inputs are still to be tried
    horizon = read_horizon(n)
    _, probability = read_scenarios(n)
    read_until_clean(lambda rest: _read_component(rest, buses, horizon), found)
    refused.update(every.names[inventory.costless(component)])  # these are no offers
    read_until_clean(
        lambda rest: read_offers(rest, np.arange(len(rest)), probability, horizon), in_auction
    )


def _read_component(table: Table, buses: Table, horizon: Horizon) -> None:
    owner = np.arange(len(table))
    size = table[NOMINAL[table.component]].clip(max=UNLIMITED)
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
def _collecting(messages: list[str]) -> Iterator[None]:
    """Append the message of an InputError to `messages`, in place of raising it."""
    try:
        yield
    except InputError as error:
        messages.append(str(error))
