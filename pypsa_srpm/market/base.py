"""Reads PyPSA's model into a book, and finds the network's variables in it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.model import ANGLE, BALANCE, LOOPS, build_model
from pypsa_srpm.market.program import Role, Rows, read_program
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.table import Table, asset_names
from pypsa_srpm.system.system import UNLIMITED

PARTICIPANTS = ("Generator", "StorageUnit", "Store")
GRID = ("Line", "Transformer", "Link", "Process")


class Base:
    """The market for energy alone, built on a copy of the network."""

    def __init__(
        self, n: pypsa.Network, voll: float, extra_functionality: Callable[..., Any] | None
    ) -> None:
        n = _working_copy(n)
        self.view = build_model(n, voll)
        own = set(n.model.constraints)
        if extra_functionality:
            extra_functionality(n, n.snapshots)
        self.flat = Flattened(n.model, linear=False)
        self.balance = self.flat.rows(BALANCE).reshape(len(self.view), -1)
        rows = tuple(self._describe(name, name in own) for name in n.model.constraints)
        self.book = read_program(self.flat, rows)
        self.output, self.shed = (
            self.columns(self.view.generators, "p"),
            self.columns(self.view.loads, "shed"),
        )
        self.flow = self.flat.columns(self.view.flow_labels())

    def columns(self, table: Table, attribute: str) -> Ints:
        """States x components: where a variable stands in the book, or -1."""
        return self.flat.columns(self.view.labels(table, attribute))

    def capacity(self, table: Table) -> tuple[Floats, Ints]:
        """States x components: the fixed capacity, and the column of the extendable one."""
        nominal = NOMINAL[table.component]
        chosen, present = self.columns(table, nominal), self.view.of(table.present())
        fixed = self.view.of(table[nominal].clip(max=UNLIMITED)) * present * (chosen < 0)
        return fixed, np.where(present, chosen, -1)

    def there(self, x: Floats | None) -> Floats:
        """States x generators: the capacity, on or off. Before a solution, an offer is 1 MW."""
        view, table = self.view, self.view.generators
        fixed, chosen = self.capacity(table)
        size = fixed + (chosen >= 0) if x is None else values_at(x, chosen, fixed)
        return (view.of(table["p_max_pu"] * table["sign"]) * size).clip(min=0)

    def online(self, x: Floats | None) -> Floats:
        """States x generators: the capacity that is on. Before a solution, all that is there."""
        status = self.columns(self.view.generators, "status")
        return self.there(x) * (1.0 if x is None else values_at(x, status, 1.0).round().clip(max=1))

    def owners(self) -> tuple[pd.MultiIndex, Ints, Ints]:
        """The participants; each column's participant or -1; and the columns of the grid."""
        model, tables = self.view.n.model, [self.view.tables[name] for name in PARTICIPANTS]
        names, owner = asset_names(tables), np.full(len(self.book.is_integer) + 1, -1)
        grid = [np.zeros(0, np.int64)]
        for name, variable in model.variables.items():
            component = name.split("-")[0]
            if component in (*GRID, ANGLE):
                grid.append(self.flat.columns(variable.labels.to_numpy()).ravel())
            elif component in PARTICIPANTS and "name" in variable.dims:
                own = [(component, label) for label in variable.indexes["name"]]
                columns = self.flat.columns(variable.labels.transpose(..., "name").to_numpy())
                owner[columns] = names.get_indexer(own)
        columns = np.concatenate(grid)
        return names, owner[:-1], columns[columns >= 0]

    def _describe(self, name: str, pypsa_s_own: bool) -> Rows:
        if name == BALANCE:
            weight = np.repeat(self.view.weight, self.balance.shape[1])
            present = self.balance.ravel() >= 0
            return Rows(self.balance.ravel()[present], Role.BALANCE, name, weight[present])
        positions = self.flat.rows(name).ravel()
        private = pypsa_s_own and (name == LOOPS or name.split("-")[0] in (*PARTICIPANTS, *GRID))
        return Rows(positions[positions >= 0], Role.PRIVATE if private else Role.REQUIREMENT, name)


def _working_copy(n: pypsa.Network) -> pypsa.Network:
    """A copy in which unmonitored branches have no limit."""
    copy = copy_network(n)
    for name in ("Line", "Transformer"):
        table = Table(copy, name)
        _overwrite(table, "s_max_pu", table.names[table.shared("monitored") == 0], UNLIMITED / 100)
    return copy


def _overwrite(table: Table, attribute: str, names: pd.Index, value: float) -> None:
    if len(names):
        table.static.loc[table.static.index.get_level_values(-1).isin(names), attribute] = value
        series = table.dynamic[attribute]
        table.dynamic[attribute] = series.loc[:, ~series.columns.get_level_values(-1).isin(names)]
