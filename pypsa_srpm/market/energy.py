"""The market for energy alone: PyPSA's model as a program, and where the network stands in it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import read_mixed
from pypsa_srpm.lp.model_parts import restate_with_binaries
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.model import (
    ANGLE,
    BALANCE,
    VOLTAGE_LAW,
    build_model,
    component_of,
    extend_model,
)
from pypsa_srpm.market.preparation import without_unmonitored_limits
from pypsa_srpm.market.program import MarketProgram, Role, RowGroup
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.table import Table, asset_names
from pypsa_srpm.system.system import UNLIMITED

PARTICIPANTS = ("Generator", "StorageUnit", "Store")
GRID = ("Line", "Transformer", "Link", "Process")


class EnergyMarket:
    """PyPSA's model of a copy of the network, to which reserves and contingencies are added.

    Attributes:
        view: The network's inputs.
        program: The model as arrays.
        balance: States x buses: the row of each nodal balance, or -1.
        output: States x generators: the column of each one's output, or -1.
        shed: States x loads: the column of each one's unserved demand.
        flow: States x branches: the column of each one's flow, or -1.
    """

    def __init__(
        self, n: pypsa.Network, voll: float, extra_functionality: Callable[..., Any] | None
    ) -> None:
        n = without_unmonitored_limits(n)
        self.view = build_model(n, voll, "unsolved")
        added = extend_model(n, extra_functionality)
        restate_with_binaries(n.model)
        self.flat = Flattened(n.model, linear=False)
        self.balance = self.flat.rows(BALANCE).reshape(len(self.view), -1)
        groups = tuple(self._row_group(name, name not in added) for name in n.model.constraints)
        self.program = MarketProgram(**vars(read_mixed(self.flat)), row_groups=groups)
        self.output = self.columns(self.view.generators, "p")
        self.shed = self.columns(self.view.loads, "shed")
        self.flow = self.flat.columns(self.view.flow_labels())

    def columns(self, table: Table, attribute: str) -> Ints:
        """States x components: the column of a variable, or -1."""
        return self.flat.columns(self.view.labels(table, attribute))

    def rows(self, table: Table, constraint: str) -> Ints:
        """States x components: the row of one of PyPSA's constraints, or -1."""
        name = f"{table.component}-{constraint}"
        if name not in self.view.n.model.constraints:
            return np.full((len(self.view), len(table)), -1)
        labels = self.view.n.model.constraints[name].labels
        return self.view.by_state(labels.copy(data=self.flat.rows(name)), table)

    def capacity(self, table: Table) -> tuple[Floats, Ints]:
        """States x components: the fixed capacity or 0, and the extendable one's column or -1."""
        nominal = NOMINAL[table.component]
        extendable = self.columns(table, nominal)
        present = self.view.of(table.present())
        fixed = self.view.of(table[nominal].clip(max=UNLIMITED)) * present * (extendable < 0)
        return fixed, np.where(present, extendable, -1)

    def available_capacity(self, x: Floats | None = None) -> Floats:
        """States x generators: the most that each could make. Without `x`, an offer is 1 MW."""
        generators = self.view.generators
        fixed, extendable = self.capacity(generators)
        capacity = fixed + (extendable >= 0) if x is None else values_at(x, extendable, fixed)
        per_unit = self.view.per_unit(generators, "p_max_pu") * self.view.of(generators["sign"])
        return (per_unit * capacity).clip(min=0)

    def online_capacity(self, x: Floats) -> Floats:
        """States x generators: the available capacity of those that `x` commits."""
        status = values_at(x, self.columns(self.view.generators, "status"), 1.0)
        is_on: Floats = status.round().clip(max=1)
        return self.available_capacity(x) * is_on

    def owners(self) -> tuple[pd.MultiIndex, Ints]:
        """The participants' names, and the participant that owns each column, or -1."""
        names = asset_names([self.view.tables[component] for component in PARTICIPANTS])
        owner = np.full(len(self.program.linear.cost) + 1, -1)  # the last takes the columns at -1
        for name, variable in self.view.n.model.variables.items():
            component = component_of(name)
            if component in PARTICIPANTS and "name" in variable.dims:
                own = [(component, label) for label in variable.indexes["name"]]
                columns = self.flat.columns(variable.labels.transpose(..., "name").to_numpy())
                owner[columns] = names.get_indexer(own)
        return names, owner[:-1]

    @cached_property
    def grid_columns(self) -> Ints:
        """The columns of branches, links and voltage angles."""
        labels = [
            variable.labels.to_numpy().ravel()
            for name, variable in self.view.n.model.variables.items()
            if component_of(name) in (*GRID, ANGLE)
        ]
        columns = self.flat.columns(np.concatenate([np.zeros(0, np.int64), *labels]))
        return columns[columns >= 0]

    def _row_group(self, name: str, is_built_in: bool) -> RowGroup:
        """Give a constraint its role. Global constraints and the user's own are requirements."""
        rows = self.flat.rows(name).ravel()
        present = rows >= 0
        if name == BALANCE:
            weight = np.repeat(self.view.weight, self.balance.shape[1])
            return RowGroup(rows[present], Role.BALANCE, name, weight[present])
        if is_built_in and (name == VOLTAGE_LAW or component_of(name) in (*PARTICIPANTS, *GRID)):
            return RowGroup(rows[present], Role.PRIVATE, name)
        return RowGroup(rows[present], Role.REQUIREMENT, name)
