"""A network's inputs and its linopy variables, as arrays of states x components."""

from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, in_states, side_by_side
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.read.branches import Branches, read_grid, read_lines, read_transformers
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.outages import unit_counts
from pypsa_srpm.system.read.table import Table, active


class NetworkView:
    """A state is one snapshot of one scenario."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n, self.horizon = n, read_horizon(n)
        self.scenarios, probability = read_scenarios(n)
        self.shape = len(self.scenarios), len(self.horizon)
        self.scenario, self.snapshot = (np.array(a.ravel()) for a in np.indices(self.shape))
        self.weight = probability[self.scenario] * self.horizon.weight[self.snapshot]
        # Duals are divided by `weight`, which is positive also where costs count for nothing.
        self.cost_weight = self.weight * self.horizon.counted[self.snapshot]
        self.buses, self.loads = Table(n, "Bus"), active(n, "Load")
        self.tables = {component: active(n, component) for component in NOMINAL}
        self.generators = self.tables["Generator"]
        self.branch_tables = [self.tables["Line"], self.tables["Transformer"]]

    def __len__(self) -> int:
        """The number of states."""
        return len(self.weight)

    def of(self, profile: Profile | Bools) -> Floats:
        """A profile's values in every state."""
        return in_states(profile.astype(float), self.scenario, self.snapshot)

    def bus_of(self, table: Table) -> Ints:
        """Where each component stands among the buses."""
        return table.lookup("bus", self.buses.names, "bus")

    def labels(self, table: Table, attribute: str) -> Ints:
        """linopy's numbers for a variable, or -1 where the model has none."""
        name, shape = f"{table.component}-{attribute}", (*self.shape, len(table))
        if name not in self.n.model.variables:
            return np.full((len(self), len(table)), -1)
        labels = self.n.model.variables[name].labels.reindex(name=table.names, fill_value=-1)
        order = [dim for dim in ("scenario", "snapshot", "name") if dim in labels.dims]
        return np.broadcast_to(labels.transpose(*order).to_numpy(), shape).reshape(len(self), -1)

    def frame(self, values: Floats, names: pd.Index) -> pd.DataFrame:
        """States x names as a table in PyPSA's form: snapshots x (scenario, name)."""
        columns = names if names.nlevels > 1 else names.rename("name")
        parts = [
            pd.DataFrame(part + 0.0, self.n.snapshots, columns)
            for part in np.split(values, self.shape[0])
        ]
        return pd.concat(parts, axis=1, keys=self.scenarios) if self.n.has_scenarios else parts[0]

    def units(self, table: Table) -> Floats:
        """States x components: the number of units. An offer's are counted in its `p_nom_min`."""
        capacity = np.where(table["p_nom_extendable"], table["p_nom_min"], table["p_nom"])
        return self.of(unit_counts(table, capacity))

    @cached_property
    def demand(self) -> Floats:
        """States x loads."""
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
        """States x branches."""
        return self.of(side_by_side([t["available"] * t.present() for t in self.branch_tables])) > 0

    def flow_labels(self) -> Ints:
        """States x branches."""
        return np.hstack([self.labels(table, "s") for table in self.branch_tables])
