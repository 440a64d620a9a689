"""Writes a table's changes to the network, and undoes them if that is interrupted."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.io.tables.changes import Changes
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.undo import undone_on_error
from pypsa_srpm.system.read.table import COMMON_OUTAGE_TYPE


def apply_changes(n: pypsa.Network, changes: Changes, notices: Notices) -> None:
    """Add the new generators and common outages, and set the values and series."""
    with undone_on_error(n, {"Carrier", "Generator", *(kind for kind, _ in changes.values)}):
        if changes.new_generators:
            _, names, buses, carriers, _ = map(list, zip(*changes.new_generators, strict=True))
            known = n.c.carriers.static.index.get_level_values(-1)
            if missing := sorted(set(carriers) - {"", *known}):
                n.add("Carrier", missing)
            n.add("Generator", names, bus=buses, carrier=carriers)
        if changes.new_common_outages:
            n.add(
                "GlobalConstraint", changes.new_common_outages, type=COMMON_OUTAGE_TYPE, sense="<="
            )
        for (kind, attribute), values in changes.values.items():
            _set_static(n.components[kind].static, attribute, values)
            for name in _drop_series(n.components[kind].dynamic, attribute, values):
                notices.add(f"the table replaces the time series of {attribute} for", name)
        for (kind, attribute), series in changes.series.items():
            c = n.components[kind]
            labels = c.static.index[c.static.index.isin(list(series))]
            columns = np.column_stack([np.frombuffer(series[label]) for label in labels])
            added = pd.DataFrame(columns, n.snapshots, labels)
            kept = c.dynamic.get(attribute)
            c.dynamic[attribute] = added if kept is None or kept.empty else kept.join(added)


def _set_static(static: pd.DataFrame, attribute: str, values: dict[Hashable, Any]) -> None:
    before = static[attribute].tolist() if attribute in static else [np.nan] * len(static)
    column = [values.get(label, old) for label, old in zip(static.index, before, strict=True)]
    # netCDF cannot save a column that mixes gaps with text or with flags.
    if any(isinstance(value, str) for value in values.values()):
        column = ["" if pd.isna(value) else value for value in column]
    elif not all(isinstance(value, bool) for value in column):
        column = [float(value) if isinstance(value, bool) else value for value in column]
    static[attribute] = column


def _drop_series(dynamic: Any, attribute: str, values: dict[Hashable, Any]) -> list[str]:
    """Drop the time series that would override the values, and return their components' names."""
    series = dynamic.get(attribute)
    if series is None:
        return []
    names = series.columns.get_level_values(-1)
    overriding = names.isin([label[-1] if isinstance(label, tuple) else label for label in values])
    if overriding.any():
        dynamic[attribute] = series.loc[:, ~overriding]
    return list(names[overriding].unique())
