"""Reads common outages: events that take several components out at once."""

import json

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import anywhere, compact
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.outages import CommonOutages
from pypsa_srpm.system.read.table import COMMON_OUTAGE_TYPE, Table, asset_names

# A bus stands for all that is connected to it, but for its loads.
MEMBERS = (*NOMINAL, "Bus")


def common_outages(n: pypsa.Network) -> Table:
    """The common outages among the global constraints."""
    table = Table(n, "GlobalConstraint")
    return table.where(table.text("type") == COMMON_OUTAGE_TYPE)


def members_of(table: Table) -> list[list[tuple[str, str]]]:
    """The (component, name) of each common outage's members. Raises InputError for a wrong one."""
    found = []
    for name, text in zip(table.names, table.text("members"), strict=True):
        try:
            members = [(str(component), str(member)) for component, member in json.loads(text)]
        except (TypeError, ValueError):
            members = []
        if not members:
            raise InputError(
                f"The common outage {name!r} has members = {text!r}: it must be a JSON list of "
                "[component, name]. n.srpm.add_common_outage writes it."
            )
        for component, member in members:
            if component not in MEMBERS or not table.network_has(component, member):
                raise InputError(
                    f"The common outage {name!r} lists {component} {member!r}, but the network has "
                    "no such bus, generator, storage, link or branch. Add the event anew without "
                    f"it, after n.remove('GlobalConstraint', {name!r})."
                )
        found.append(members)
    return found


def read_common_outages(n: pypsa.Network, tables: list[Table]) -> CommonOutages:
    """Read the common outages of the assets in `tables`. An inactive member is passed over."""
    table = common_outages(n)
    if not len(table):
        return CommonOutages()
    rate = table["forced_outage_rate"]
    names = asset_names(tables)
    ends = _buses_of_assets(tables)
    cause, member = [], []
    for number, members in enumerate(members_of(table)):
        buses = [name for component, name in members if component == "Bus"]
        is_member = names.isin(members) | ends.isin(buses).any(axis=1).to_numpy()
        assets = np.flatnonzero(is_member & anywhere(rate)[number])
        cause.append(np.full(len(assets), number))
        member.append(assets)
    return CommonOutages(
        table.names, compact(rate), table["mttr"], np.concatenate(cause), np.concatenate(member)
    )


def _buses_of_assets(tables: list[Table]) -> pd.DataFrame:
    """A row for each asset, with the buses that it is connected to."""
    parts = []
    for table in tables:
        ports = ["", *map(str, [0, *table.ports()])]
        parts.append(pd.DataFrame({port: table.text(f"bus{port}") for port in ports}, dtype=object))
    return pd.concat(parts)
