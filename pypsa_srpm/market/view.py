"""A network's inputs and its linopy variables, as arrays of states x components."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere, in_states, side_by_side
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.grid import Grid, PowerFlow
from pypsa_srpm.system.read.branches import Branches, read_grid, read_lines, read_transformers
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.maintenance import is_maintainable, planned_outage
from pypsa_srpm.system.read.outages import unit_counts
from pypsa_srpm.system.read.table import Table, active

# Of the `maintainable` components without a `planned_outage`, those whose maintenance the model
# chooses. The others keep the schedule that they have, if any.
Rescheduled = Literal["all", "unsolved", "none"]


class NetworkView:
    """Reads a network by state, where a state is one snapshot of one scenario.

    Attributes:
        shape: The numbers of scenarios and of snapshots.
        scenario: By state: the position of its scenario.
        snapshot: By state: the position of its snapshot.
        weight: By state: what its duals are divided by to give prices. It is always positive.
        cost_weight: By state: its weight in the objective, which may be zero.
        tables: The active components of each kind that has a capacity.
    """

    def __init__(self, n: pypsa.Network, rescheduled: Rescheduled = "none") -> None:
        self.n = n
        self._rescheduled = rescheduled
        self.horizon = read_horizon(n)
        self.scenarios, probability = read_scenarios(n)
        self.shape = len(self.scenarios), len(self.horizon)
        self.scenario, self.snapshot = (np.array(a.ravel()) for a in np.indices(self.shape))
        self.weight = probability[self.scenario] * self.horizon.weight[self.snapshot]
        self.cost_weight = self.weight * self.horizon.counted[self.snapshot]
        self.buses = Table(n, "Bus")
        self.loads = active(n, "Load")
        self.tables = {component: active(n, component) for component in NOMINAL}
        self.generators = self.tables["Generator"]
        self.storage_units = self.tables["StorageUnit"]
        self.branch_tables = [self.tables["Line"], self.tables["Transformer"]]

    def __len__(self) -> int:
        """The number of states."""
        return len(self.weight)

    def of(self, profile: Profile | Bools) -> Floats:
        """A profile's values in every state."""
        return in_states(profile.astype(float), self.scenario, self.snapshot)

    def bus_of(self, table: Table) -> Ints:
        """The position of each component's bus."""
        return table.lookup("bus", self.buses.names, "bus")

    def select_buses(self, names: Collection[str] | None, listed_by: str) -> Bools:
        """Which buses are among some names; all for None. `listed_by` begins any error."""
        if names is None:
            return np.ones(len(self.buses), bool)
        for name in set(names).difference(self.buses.names):
            raise InputError(f"{listed_by} lists {name!r}, but the network has no such bus.")
        return np.asarray(self.buses.names.isin(names))

    def labels(self, table: Table, attribute: str) -> Ints:
        """States x components: linopy's labels for a variable, or -1 where the model has none."""
        name = f"{table.component}-{attribute}"
        if name not in self.n.model.variables:
            return np.full((len(self), len(table)), -1)
        return self.by_state(self.n.model.variables[name].labels, table)

    def by_state(self, labels: xr.DataArray, table: Table) -> Ints:
        """Some labels on the axes of PyPSA's model, as states x components; -1 where none is."""
        labels = labels.reindex(name=table.names, fill_value=-1)
        order = [dim for dim in ("scenario", "snapshot", "name") if dim in labels.dims]
        in_order = labels.transpose(*order).to_numpy()
        return np.broadcast_to(in_order, (*self.shape, len(table))).reshape(len(self), -1)

    def frame(self, values: Floats, names: pd.Index) -> pd.DataFrame:
        """States x names as a table in PyPSA's form: snapshots x (scenario, name)."""
        columns = names if names.nlevels > 1 else names.rename("name")
        parts = [
            pd.DataFrame(part + 0.0, self.n.snapshots, columns)  # the sum turns -0.0 into 0.0
            for part in np.split(values, self.shape[0])
        ]
        return pd.concat(parts, axis=1, keys=self.scenarios) if self.n.has_scenarios else parts[0]

    def optimises_maintenance(self, table: Table) -> Bools:
        """Which components have their maintenance chosen by PyPSA's model."""
        kept = table["planned_outage"] if self._rescheduled == "all" else planned_outage(table)
        return is_maintainable(table) & ~anywhere(kept) & (self._rescheduled != "none")

    def not_in_maintenance(self, table: Table) -> Floats:
        """States x components: the share of the capacity that the known schedules leave."""
        return self.of(1 - planned_outage(table) * ~self.optimises_maintenance(table))

    def per_unit(self, table: Table, limit: str) -> Floats:
        """States x components: `p_min_pu` or `p_max_pu`, less what is in maintenance."""
        return self.of(table[limit]) * self.not_in_maintenance(table)

    def unit_counts(self, table: Table) -> Floats:
        """States x components: the units that are not in maintenance, and at least one.

        An offer's are counted in its `p_nom_min`.
        """
        capacity = np.where(table["p_nom_extendable"], table["p_nom_min"], table["p_nom"])
        return (self.of(unit_counts(table, capacity)) * self.not_in_maintenance(table)).clip(min=1)

    @cached_property
    def injection_range(self) -> tuple[Floats, Floats]:
        """States x generators: the least and the most that each injects, per unit of capacity."""
        table = self.generators
        sign = self.of(table["sign"])
        ends = np.array([self.per_unit(table, limit) * sign for limit in ("p_min_pu", "p_max_pu")])
        return ends.min(axis=0), ends.max(axis=0)

    @cached_property
    def is_bid(self) -> Bools:
        """Which generators are demand bids: they only ever take power."""
        lowest, highest = self.injection_range
        return np.asarray((highest <= 0).all(axis=0) & (lowest < 0).any(axis=0))

    @cached_property
    def demand(self) -> Floats:
        """States x loads, in MW."""
        return self.of(self.loads["p_set"] * -self.loads["sign"] * self.loads["active"])

    @cached_property
    def branches(self) -> list[Branches]:
        """The lines, then the transformers."""
        lines, transformers = self.branch_tables
        return [read_lines(lines, self.buses), read_transformers(transformers, self.buses)]

    @cached_property
    def grid(self) -> Grid:
        """The power flow's inputs."""
        return read_grid(self.buses, self.branches)

    @cached_property
    def in_service(self) -> Bools:
        """States x branches: which are built and available."""
        return self.of(side_by_side([t["available"] * t.present() for t in self.branch_tables])) > 0

    def power_flows(self) -> Iterator[tuple[int, PowerFlow]]:
        """Yield each state with its factorised grid, sorted by topology."""
        scenario = self.scenario.clip(max=self.grid.variants - 1)
        keys = np.column_stack([scenario, self.in_service])
        topology = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for number in range(topology.max() + 1):
            states = np.flatnonzero(topology == number)
            grid = PowerFlow(self.grid, self.scenario[states[0]], self.in_service[states[0]])
            for state in states.tolist():
                yield state, grid

    def flow_labels(self) -> Ints:
        """States x branches: linopy's labels for the flows."""
        return np.hstack([self.labels(table, "s") for table in self.branch_tables])
