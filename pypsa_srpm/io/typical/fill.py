"""Fills in the outage data that a network lacks."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, anywhere
from pypsa_srpm.io.typical.plants import IN_P_MAX_PU, Plant, identify
from pypsa_srpm.io.undo import undone_on_error
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.electricity import electric_buses
from pypsa_srpm.system.read.table import Table, active, asset_names
from pypsa_srpm.system.read.typical import (
    COMPONENTS,
    DERATED,
    FILLED,
    RATE,
    RECORD,
    UNKNOWN,
    Record,
    assumptions,
    recorded,
    unset,
)


def use_typical_outages(n: pypsa.Network) -> pd.DataFrame:
    """Set what is missing, all of it or none, and return a row for each component."""
    buses = Table(n, "Bus")
    electric = electric_buses(buses, {c: active(n, c) for c in ("Load", *NOMINAL)})
    tables = [Table(n, component) for component in COMPONENTS]
    rows = []
    columns = {}
    for table in tables:
        found = list(identify(table, buses, electric))
        missing = _missing(table, np.array([isinstance(plant, Plant) for plant in found], bool))
        typical = np.array([_typical_values(plant) for plant in found]).reshape(-1, len(FILLED))
        for attribute, values in zip(FILLED, typical.T, strict=True):
            if missing[attribute].any():
                columns[table.component, attribute] = _fill_column(
                    table, attribute, values, missing
                )
        was_set = np.column_stack([anywhere(missing[attribute]) for attribute in FILLED])
        has_rate = ~anywhere(unset(table, RATE))
        values_set = np.where(was_set, typical, np.nan)
        for i, carrier in enumerate(table.text("carrier")):
            rows.append((carrier, *_describe(found[i], has_rate[i], values_set[i])))
    headings = ["carrier", "status", "technology", *FILLED, "source"]
    summary = pd.DataFrame(rows, asset_names(tables), headings)
    record = _update_record(summary, recorded(n))
    if columns:
        _write(n, columns, record)
    for sentence in assumptions(n, record):
        notify(sentence)
    return summary


def _missing(table: Table, known: Bools) -> dict[str, Bools]:
    """Mark where each attribute is to be filled. A stated rate of 0 needs nothing more."""
    no_rate = unset(table, RATE)
    fails = known & (no_rate | anywhere(table[RATE]))
    return {
        RATE: known & no_rate,
        "mttr": fails & unset(table, "mttr"),
        "unit_size": fails & unset(table, "unit_size") & unset(table, "num_units"),
    }


def _typical_values(plant: Plant | str | None) -> tuple[float, ...]:
    if not isinstance(plant, Plant):
        return (np.nan,) * len(FILLED)
    return plant.technology.forced_outage_rate, plant.technology.mttr, plant.unit_size


def _fill_column(
    table: Table, attribute: str, typical: Floats, missing: dict[str, Bools]
) -> pd.Series:
    """Return the static column with its missing values filled."""
    index = table.static.index
    name = table.names.get_indexer(index.get_level_values(-1))
    scenario = np.zeros(len(index), int)
    if len(missing[attribute]) > 1:
        scenario = table.n.scenarios.get_indexer(index.get_level_values(0))
    before = table.static.get(attribute, pd.Series(np.nan, index))
    numbers = pd.to_numeric(before, errors="coerce").astype(float)
    return numbers.mask(missing[attribute][scenario, 0, name], typical[name])


def _describe(plant: Plant | str | None, has_rate: bool, values: Floats) -> tuple[object, ...]:
    """Return a summary row's status, technology, values and source."""
    if isinstance(plant, Plant) and not np.isnan(values).all():
        return "set", plant.technology.name, *values, plant.technology.source
    if has_rate:
        return "given", "", *values, "the network's own data"
    if isinstance(plant, str):
        return "none", "", *values, plant
    return "unknown", "", *values, "its carrier is not known"


def _update_record(summary: pd.DataFrame, earlier: Record) -> Record:
    """Add to the earlier record what this call has set, and what it has left without a rate."""
    record: Record = {}
    for component in summary.index.unique("component"):
        rows = summary.loc[component]
        before = earlier.get(component, {})
        record[component] = {
            **{a: before.get(a, {}) | rows[a].dropna().to_dict() for a in FILLED},
            DERATED: rows.index[rows["source"] == IN_P_MAX_PU].tolist(),
            UNKNOWN: rows.index[rows["status"] == "unknown"].tolist(),
        }
    return record


def _write(n: pypsa.Network, columns: dict[tuple[str, str], pd.Series], record: Record) -> None:
    with undone_on_error(n, COMPONENTS):
        for (component, attribute), column in columns.items():
            n.components[component].static[attribute] = column
        n.meta = {**n.meta, RECORD: record}  # a new dict: copies of a network may share the old
