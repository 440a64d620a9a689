"""Fills the gaps in a network's outage data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, anywhere
from pypsa_srpm.io.typical.plants import IN_P_MAX_PU, Plant, identify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.electricity import electric_buses
from pypsa_srpm.system.notices import listing, notify
from pypsa_srpm.system.table import Table, active, asset_names

_COMPONENTS = ("Generator", "StorageUnit", "Link")
_RATE = "forced_outage_rate"
_FILLED = (_RATE, "mttr", "unit_size")


def use_typical_outages(n: pypsa.Network) -> pd.DataFrame:
    """Set what is missing, all of it or none, and return a row for each component."""
    buses = Table(n, "Bus")
    electric = electric_buses(buses, {c: active(n, c) for c in ("Load", *NOMINAL)})
    tables = [Table(n, component) for component in _COMPONENTS]
    rows, columns = [], {}
    for table in tables:
        found = list(identify(table, buses, electric))
        gaps = _gaps(table, np.array([isinstance(plant, Plant) for plant in found], bool))
        typical = np.array([_figures(plant) for plant in found]).reshape(-1, len(_FILLED))
        for attribute, values in zip(_FILLED, typical.T, strict=True):
            if gaps[attribute].any():
                columns[table.component, attribute] = _filled(table, attribute, values, gaps)
        was_set = np.column_stack([anywhere(gaps[attribute]) for attribute in _FILLED])
        has_rate = ~anywhere(_unset(table, _RATE))
        described = zip(found, has_rate, np.where(was_set, typical, np.nan), strict=True)
        rows += [
            (carrier, *_describe(plant, given, values))
            for carrier, (plant, given, values) in zip(
                table.text("carrier"), described, strict=True
            )
        ]
    headings = ["carrier", "status", "technology", *_FILLED, "source"]
    summary = pd.DataFrame(rows, asset_names(tables), headings)
    _write(n, columns)
    _notify(summary)
    return summary


def _unset(table: Table, attribute: str) -> Bools:
    """Scenarios x 1 x components: where there is neither a value nor a series."""
    values = table.read(attribute, replace(table.declared(attribute), default=np.nan))
    return np.asarray(np.isnan(values).all(axis=1, keepdims=True))


def _gaps(table: Table, known: Bools) -> dict[str, Bools]:
    """Where each attribute is to be filled. What is said never to fail needs nothing."""
    no_rate = _unset(table, _RATE)
    fails = known & (no_rate | anywhere(table[_RATE]))
    return {
        _RATE: known & no_rate,
        "mttr": fails & _unset(table, "mttr"),
        "unit_size": fails & _unset(table, "unit_size") & _unset(table, "num_units"),
    }


def _figures(plant: Plant | str | None) -> tuple[float, ...]:
    if not isinstance(plant, Plant):
        return (np.nan,) * len(_FILLED)
    return plant.technology.forced_outage_rate, plant.technology.mttr, plant.unit_size


def _filled(table: Table, attribute: str, typical: Floats, gaps: dict[str, Bools]) -> pd.Series:
    """The static column with its gaps filled."""
    index = table.static.index
    name = table.names.get_indexer(index.get_level_values(-1))
    scenario = np.zeros(len(index), int)
    if len(gaps[attribute]) > 1:
        scenario = table.n.scenarios.get_indexer(index.get_level_values(0))
    before = table.static.get(attribute, pd.Series(np.nan, index))
    numbers = pd.to_numeric(before, errors="coerce").astype(float)
    return numbers.mask(gaps[attribute][scenario, 0, name], typical[name])


def _describe(plant: Plant | str | None, has_rate: bool, values: Floats) -> tuple[object, ...]:
    """A row's status, technology, values and source."""
    if isinstance(plant, Plant) and not np.isnan(values).all():
        return "set", plant.technology.name, *values, plant.technology.source
    if has_rate:
        return "given", "", *values, "the network's own data"
    if isinstance(plant, str):
        return "none", "", *values, plant
    return "unknown", "", *values, "its carrier is not known"


def _write(n: pypsa.Network, columns: dict[tuple[str, str], pd.Series]) -> None:
    saved = [(n.components[name], n.components[name].static.copy()) for name in _COMPONENTS]
    try:
        for (component, attribute), column in columns.items():
            n.components[component].static[attribute] = column
    except BaseException:  # Ctrl-C too
        for touched, static in saved:
            touched.static = static
        raise


def _notify(summary: pd.DataFrame) -> None:
    def carriers(rows: pd.Series, most: int = 10) -> str:
        return listing(summary.loc[rows, "carrier"].unique(), most)

    if (filled := summary["status"] == "set").any():
        notify(
            f"Typical outage data fill the gaps of the carriers {carriers(filled)}. Lines and "
            "transformers get none."
        )
    if (derated := summary["source"] == IN_P_MAX_PU).any():
        notify(
            f"Plants of the carriers {carriers(derated)} get no typical outages where p_max_pu is "
            "below 1, as it is taken to hold them already. They never fail, which understates the "
            "risk. To sample their outages, raise p_max_pu or give forced_outage_rate."
        )
    if (unknown := summary["status"] == "unknown").any():
        notify(
            f"No typical outages are known for the carriers {carriers(unknown, len(summary))}, so "
            f"these never fail: {listing(summary.index[unknown].get_level_values('name'))}. Give "
            "them a forced_outage_rate, or a carrier that is known."
        )
