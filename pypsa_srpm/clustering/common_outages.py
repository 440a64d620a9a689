"""Restates the common outages on the clustered components."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Ints
from pypsa_srpm.clustering.groups import Groups
from pypsa_srpm.notices import listing
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.common_outages import common_outages, members_of

Members = list[tuple[str, str]]


def membership(n: pypsa.Network, component: str) -> Ints:
    """A code for each component, shared by those that the same events take out."""
    events = members_of(common_outages(n)) if component in NOMINAL else []
    if not events:
        return np.zeros(len(n.c[component].static), np.int64)
    taken = np.column_stack([_taken(n, component, members) for members in events])
    return np.unique(taken, axis=0, return_inverse=True)[1].ravel()


def keep_common_outages(groups: dict[str, Groups], busmap: pd.Series) -> list[str]:
    """Rename the members, and remove an event that has none left. Return notices of any loss."""
    n, clustered = groups["Bus"].old.n, groups["Bus"].new.n
    table = common_outages(n)
    constraints = clustered.c.global_constraints
    renamed = {component: groups[component].renamed() for component in NOMINAL}
    weakened, removed = [], []
    for event, members in zip(table.names, members_of(table), strict=True):
        buses = busmap.index.isin([name for component, name in members if component == "Bus"])
        whole = busmap[buses & ~busmap.isin(busmap[~buses])]
        rest = [(c, name) for c, name in members if c != "Bus" or name not in whole.index]
        assets = list(_assets(n, rest))
        kept = [("Bus", cluster) for cluster in whole]
        kept += [(c, renamed[c][name]) for c, name in assets if name in renamed[c]]
        if not kept:
            removed.append(event)
            continue
        constraints.static.at[event, "members"] = json.dumps(list(dict.fromkeys(kept)))
        if any(c == "Bus" or name not in renamed[c] for c, name in rest):
            weakened.append(event)
    if removed:
        clustered.remove("GlobalConstraint", removed)
    notices = {
        "has removed the common outages {}, as all their members now lie within a cluster": removed,
        "has weakened the common outages {}. They no longer take out a branch within a cluster, "
        "nor cut off the loads of a bus that was merged with others": weakened,
    }
    return [
        f"Clustering {text.format(listing(names))}." for text, names in notices.items() if names
    ]


def _assets(n: pypsa.Network, members: Members) -> Iterator[tuple[str, str]]:
    for component in NOMINAL:
        for name in n.c[component].static.index[_taken(n, component, members)]:
            yield component, name


def _taken(n: pypsa.Network, component: str, members: Members) -> Bools:
    """Which components are members, or are connected to a bus that is."""
    static = n.c[component].static
    buses = [name for kind, name in members if kind == "Bus"]
    connected = static.filter(regex=r"^bus\d*$").isin(buses).any(axis=1).to_numpy()
    return np.asarray(
        connected | static.index.isin([m for kind, m in members if kind == component])
    )
