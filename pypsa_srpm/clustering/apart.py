"""Decides which components must not be merged, because no one value could stand for them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints, anywhere
from pypsa_srpm.clustering.columns import CURVES, INPUTS, names_in
from pypsa_srpm.system.attributes import ATTRIBUTES
from pypsa_srpm.system.read.maintenance import (
    MAINTAINED,
    needs_maintenance,
    planned_outage,
    solved_maintenance,
)
from pypsa_srpm.system.read.table import Table

# Any value but the default belongs to the one component. A line has no units, so two that were
# merged would be lost together.
_ALONE = {
    "Line": ("forced_outage_rate", "contingency", "available"),
    "Load": ("shed_max", "peak_demand"),
}
_PLACE = ("bus", "bus0", "bus1", "length")  # PyPSA sets these anew


def distinctions(component: Any, ruled: Collection[str]) -> pd.DataFrame:
    """A column of codes for each input without a rule. Only equal rows may be merged."""
    defaults, static = component.defaults, component.static
    inputs = {*defaults.index[defaults["status"].str.startswith("Input")], *INPUTS}
    table = Table(component.n, component.name)
    codes = {}
    for attribute in names_in(component):
        if attribute not in inputs or attribute in ruled or attribute in _PLACE:
            continue
        if attribute in CURVES:  # a curve's MW are those of one unit
            has_curve = static.filter(items=list(CURVES)).notna().any(axis=1)
            codes["cost curves"] = np.where(has_curve, np.arange(len(static)), -1)
        elif attribute in INPUTS and attribute in ATTRIBUTES[component.name]:
            codes[attribute] = _own_codes(table, attribute)
        elif attribute in static:
            codes[attribute] = _codes(static[attribute], component.dynamic.get(attribute))
    if component.name != "Load" and "p_set" in static:
        # A fixed output and a free one have no sum.
        is_set = anywhere(~np.isnan(table["p_set"]) & (table["redispatchable"] == 0))
        codes["p_set"] = is_set.astype(np.int64)
    if component.name in MAINTAINED:
        codes |= _maintenance_codes(table)
    return pd.DataFrame(codes, static.index)


def _maintenance_codes(table: Table) -> dict[str, Ints]:
    """PyPSA cannot merge the schedules that it has solved, and one of ours would hide a gap."""
    scheduled = anywhere(planned_outage(table))
    if not scheduled.any():
        return {}
    return {
        "maintenance": _series_codes(solved_maintenance(table)[0]),
        "unscheduled maintenance": (needs_maintenance(table) & ~scheduled).astype(np.int64),
    }


def _own_codes(table: Table, attribute: str) -> Ints:
    """Codes for one of our inputs, in which a missing value equals the default."""
    values = table[attribute][0]
    if attribute in _ALONE.get(table.component, ()):
        default = table.declared(attribute).default
        is_default = ((values == default) | np.isnan(values)).all(axis=0)
        return np.where(is_default, -1, np.arange(len(table)))
    return _series_codes(values)


def _series_codes(values: Floats) -> Ints:
    return np.asarray(pd.factorize(pd.Series([column.tobytes() for column in values.T]))[0])


def _codes(static: pd.Series, series: pd.DataFrame | None) -> Ints:
    values = static.astype(object)
    if series is not None and not series.empty:
        own = pd.Series({name: series[name].to_numpy().tobytes() for name in series}, dtype=object)
        values = values.mask(static.index.isin(own.index), own.reindex(static.index))
    return np.asarray(pd.factorize(values)[0])


def rank_within(places: pd.DataFrame, codes: pd.DataFrame) -> tuple[Ints, list[str]]:
    """Number the distinct rows of `codes` from 0 within each place, and name what differs."""
    if codes.empty:
        return np.zeros(len(places), np.int64), []
    place = places.groupby(list(places), dropna=False).ngroup()
    kind = codes.groupby(list(codes), sort=False).ngroup()
    rank = kind.groupby(place).rank(method="dense").to_numpy(np.int64) - 1
    differs = (codes.groupby(place).nunique() > 1).any()
    return rank, list(differs.index[differs])
