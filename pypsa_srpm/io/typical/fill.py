"""Fills in the outage data that a network lacks."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, anywhere
from pypsa_srpm.io.typical.plants import IN_P_MAX_PU, Plant, identify
from pypsa_srpm.io.typical.temperature import Temperature
from pypsa_srpm.io.typical.varying import VaryingRates, notices, varying_rates
from pypsa_srpm.io.undo import undone_on_error
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.electricity import electric_buses
from pypsa_srpm.system.read.maintenance import is_maintainable
from pypsa_srpm.system.read.table import Table, active, asset_names
from pypsa_srpm.system.read.typical import (
    BY_TEMPERATURE,
    COMPONENTS,
    DERATED,
    FILLED,
    MERGED,
    PLANNED,
    RATE,
    RECORD,
    UNKNOWN,
    Record,
    assumptions,
    recorded,
    typical_rate,
    unset,
)


def use_typical_outages(n: pypsa.Network, temperature: Temperature | None = None) -> pd.DataFrame:
    """Set what is missing, all of it or none, and return a row for each component."""
    buses = Table(n, "Bus")
    electric = electric_buses(buses, {c: active(n, c) for c in ("Load", *NOMINAL)})
    tables = [Table(n, component) for component in COMPONENTS]
    rows = []
    columns = {}
    plants = []
    for table in tables:
        found = list(identify(table, buses, electric))
        plants.append({i: plant for i, plant in enumerate(found) if isinstance(plant, Plant)})
        typical = np.array([_typical_values(plant) for plant in found]).reshape(-1, len(FILLED))
        missing = _missing(table, dict(zip(FILLED, ~np.isnan(typical.T), strict=True)))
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
    varying: list[VaryingRates] = []
    remarks: list[str] = []
    if temperature is not None:
        ours = [unset(t, RATE) | typical_rate(t, record.get(t.component, {})) for t in tables]
        varying = varying_rates(tables, plants, ours, temperature)
        remarks = list(notices(varying, plants, ours))
        varying = [part for part in varying if part.curves]
    for part in varying:
        record[part.table.component][BY_TEMPERATURE] |= part.recorded()
        _describe_varying(summary, part, plants[tables.index(part.table)])
    if columns or varying:
        _write(n, columns, varying, record)
    for sentence in [*assumptions(n, record), *remarks]:
        notify(sentence)
    return summary


def _missing(table: Table, known: dict[str, Bools]) -> dict[str, Bools]:
    """Mark where each attribute is to be filled. A stated rate of 0 needs nothing more."""
    no_rate = unset(table, RATE)
    has_schedule = anywhere(table["planned_outage"]) | is_maintainable(table)
    fails = known[RATE] & (no_rate | anywhere(table[RATE]))
    return {
        RATE: known[RATE] & no_rate,
        "mttr": fails & unset(table, "mttr"),
        "unit_size": fails & unset(table, "unit_size") & unset(table, "num_units"),
        PLANNED: fails & known[PLANNED] & unset(table, PLANNED) & ~has_schedule,
    }


def _typical_values(plant: Plant | str | None) -> tuple[float, ...]:
    if not isinstance(plant, Plant):
        return (np.nan,) * len(FILLED)
    technology = plant.technology
    return (
        technology.forced_outage_rate,
        technology.mttr,
        plant.unit_size,
        plant.planned_outage_rate,
    )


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


def _describe_varying(summary: pd.DataFrame, part: VaryingRates, plants: dict[int, Plant]) -> None:
    """Show the mean of each rate that follows the temperature, and its curve."""
    for column, (i, curve) in enumerate(part.curves.items()):
        technology = plants[i].technology
        mean = part.rate[part.replaced[:, column], :, column].mean()
        source = f"{technology.source}; rate by temperature from Murphy et al. 2019 ({curve.name})"
        row = part.table.component, part.table.names[i]
        headings = ["status", "technology", RATE, "source"]
        summary.loc[row, headings] = "set", technology.name, mean, source


def _update_record(summary: pd.DataFrame, earlier: Record) -> Record:
    """Add to the earlier record what this call has set, and what it has left without a rate."""
    record: Record = {}
    for component in summary.index.unique("component"):
        rows = summary.loc[component]
        before = earlier.get(component, {})
        record[component] = {
            **{a: before.get(a, {}) | rows[a].dropna().to_dict() for a in FILLED},
            **{key: dict(before.get(key, {})) for key in (BY_TEMPERATURE, MERGED)},
            DERATED: rows.index[rows["source"] == IN_P_MAX_PU].tolist(),
            UNKNOWN: rows.index[rows["status"] == "unknown"].tolist(),
        }
    return record


def _write(
    n: pypsa.Network,
    columns: dict[tuple[str, str], pd.Series],
    varying: list[VaryingRates],
    record: Record,
) -> None:
    with undone_on_error(n, COMPONENTS):
        for (component, attribute), column in columns.items():
            n.components[component].static[attribute] = column
        for part in varying:
            n.components[part.table.component].dynamic[RATE] = part.series()
        n.meta = {**n.meta, RECORD: record}  # a new dict: copies of a network may share the old
