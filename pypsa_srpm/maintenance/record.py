"""Writes `planned_outage`, and remembers which of its columns we wrote.

`n.meta["srpm_maintenance"]` has a hash of each, by component and name. A column that has been
edited since no longer matches, and so is the user's.
"""

import hashlib

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.system.read.maintenance import MAINTAINED
from pypsa_srpm.system.read.table import Table

RECORD = "srpm_maintenance"
SERIES = "planned_outage"


def is_ours(table: Table) -> Bools:
    """Which components have a schedule that we wrote, unchanged."""
    record = table.n.meta.get(RECORD)
    hashes = record.get(table.component, {}) if isinstance(record, dict) else {}
    columns = table[SERIES].transpose(2, 0, 1)
    found = [
        name in hashes and all(_hash(shares) == hashes[name] for shares in by_scenario)
        for name, by_scenario in zip(table.names, columns, strict=True)
    ]
    return np.array(found, bool)


def write_schedules(n: pypsa.Network, schedules: dict[str, dict[str, Floats]]) -> None:
    """Replace the schedules that we wrote before. The new ones are by component and name."""
    frames = {c: _series(Table(n, c), schedules[c]) for c in MAINTAINED}
    record = {
        component: {name: _hash(shares) for name, shares in sorted(own.items())}
        for component, own in schedules.items()
        if own
    }
    for component, frame in frames.items():
        if len(frame.columns) or SERIES in n.components[component].dynamic:
            n.components[component].dynamic[SERIES] = frame
    if record or RECORD in n.meta:
        n.meta = {**n.meta, RECORD: record}  # a new dict: copies of a network may share the old


def _series(table: Table, schedules: dict[str, Floats]) -> pd.DataFrame:
    """The user's columns, and then ours, which are the same in every scenario."""
    index, snapshots = table.static.index, table.n.snapshots
    columns = index[index.get_level_values(-1).isin(list(schedules))]
    values = np.array([schedules[name] for name in columns.get_level_values(-1)])
    ours = pd.DataFrame(values.reshape(len(columns), len(snapshots)).T, snapshots, columns)
    before = pd.DataFrame(table.dynamic.get(SERIES))
    replaced = [*table.names[is_ours(table)], *schedules]
    kept = before.loc[:, ~before.columns.get_level_values(-1).isin(replaced)]
    if kept.empty:
        return ours
    if kept.columns.nlevels < index.nlevels:  # one column for all scenarios
        labels = index[index.get_level_values(-1).isin(kept.columns)]
        kept = kept[labels.get_level_values(-1)].set_axis(labels, axis=1)
    joined = pd.concat([kept.reindex(snapshots), ours], axis=1)
    return joined.set_axis(snapshots).rename_axis(columns=index.names)


def _hash(shares: Floats) -> str:
    """In single precision, since the last digits do not survive a CSV file."""
    distinct = shares[:1] if (shares == shares[0]).all() else shares
    return hashlib.sha256(distinct.astype("<f4").tobytes()).hexdigest()[:12]
