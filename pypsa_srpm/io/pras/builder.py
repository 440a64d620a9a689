"""Gathers the components that stand for a file's items, and builds the network of them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress, count
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.io.pras.file import Group
from pypsa_srpm.io.pras.header import Header
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.approximations import record_approximation
from pypsa_srpm.system.system import UNLIMITED

# PRAS has no costs, and `n.optimize()` refuses a network without any.
MARGINAL_COST = 1.0


class Builder:
    """The components so far. `build` adds each kind in one go, which keeps large systems fast."""

    def __init__(self, header: Header) -> None:
        self.hours = header.hours
        self.steps = header.steps
        self._snapshots = header.snapshots()
        self._static: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._series: dict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)
        self._taken: dict[str, set[str]] = defaultdict(set)
        self._renamed: list[str] = []
        self._approximations: dict[str, list[tuple[str, str]]] = defaultdict(list)

    def add(
        self, component: str, group: Group, suffix: str = "", /, **attributes: Any
    ) -> list[str]:
        """Add a component for each item, and return their names.

        An attribute is one value, one for each item, or an array like the group's. Of that, only
        the columns that vary become time series.
        """
        if not len(group):
            return []
        names = [self._free_name(component, name + suffix, group.name) for name in group.names]
        static = {"source_table": group.name, "source_index": group.core.index.to_numpy()}
        if "category" in group.core and component != "GlobalConstraint":
            static["carrier"] = group.core["category"].to_numpy()
        for attribute, values in attributes.items():
            if not (isinstance(values, np.ndarray) and values.ndim == 2):
                static[attribute] = values.to_numpy() if isinstance(values, pd.Series) else values
                continue
            # A load is always a series, so that `n.loads_t.p_set += 100` reaches every region.
            in_series = varies(values) | (component == "Load")
            static[attribute] = np.where(in_series, np.nan, values[0])
            if in_series.any():
                series = np.broadcast_to(values, (self.steps, len(group)))[:, in_series]
                columns = pd.Index(names)[in_series]
                self._series[component, attribute].append(pd.DataFrame(series, columns=columns))
        self._static[component].append(pd.DataFrame(static, index=names))
        return names

    def approximate(self, text: str, component: str, names: Sequence[str], which: Bools) -> None:
        """Record that some of these components differ from PRAS's, as `text` says."""
        self._approximations[text] += [(component, name) for name in compress(names, which)]

    def build(self, name: str) -> pypsa.Network:
        """Return the network."""
        n = pypsa.Network(name=name)
        n.set_snapshots(self._snapshots)
        n.snapshot_weightings *= self.hours
        tables = {component: pd.concat(parts) for component, parts in self._static.items()}
        carriers = set(chain.from_iterable(table.get("carrier", ()) for table in tables.values()))
        n.add("Carrier", sorted(carriers - {""}))
        for component in sorted(tables, key=lambda component: component != "Bus"):
            table = tables[component]
            defaults = n.c[component].defaults["default"]
            table = table.fillna(defaults[defaults.index.intersection(table.columns)].to_dict())
            n.add(component, table.index, **{column: table[column] for column in table})
        for (component, attribute), parts in self._series.items():
            series = pd.concat(parts, axis=1).set_axis(n.snapshots)
            n.c[component].dynamic[attribute] = series.rename_axis(columns="name")
        if self._renamed:
            notify(f"These are renamed, as others have their names: {listing(self._renamed)}.")
        for text, members in self._approximations.items():
            record_approximation(n, text, members)
        return n

    def _free_name(self, component: str, name: str, group: str) -> str:
        """Names are unique within a group of PRAS, and several groups become one component."""
        others = (f"{name} ({group}{f' {i}' if i > 1 else ''})" for i in count(1))
        free = next(other for other in chain([name], others) if other not in self._taken[component])
        self._taken[component].add(free)
        if free != name:
            self._renamed.append(free)
        return free


def varies(values: Floats) -> Bools:
    """By item: whether it changes in time."""
    return np.asarray((values != values[0]).any(axis=0))


def power_limits(upper: Floats, lower: Floats | None = None) -> dict[str, Floats]:
    """PyPSA's attributes for a power of at most `upper` MW one way, and `lower` the other.

    `p_nom` is the greatest `upper` or, where that is zero, the greatest `lower`.
    """
    # PRAS's users write the largest integer for "no limit".
    upper = upper.clip(max=UNLIMITED)
    p_nom = upper.max(axis=0)
    if lower is None:
        return {"p_nom": p_nom, "p_max_pu": per_unit(upper, p_nom)}
    lower = lower.clip(max=UNLIMITED)
    p_nom = np.where(p_nom > 0, p_nom, lower.max(axis=0))
    return {
        "p_nom": p_nom,
        "p_max_pu": per_unit(upper, p_nom),
        "p_min_pu": 0 - per_unit(lower, p_nom),
    }


def per_unit(values: Floats, nominal: Floats) -> Floats:
    """The values as shares of `nominal`, and 1 where that is zero."""
    return np.asarray(np.divide(values, nominal, out=np.ones(values.shape), where=nominal > 0))
