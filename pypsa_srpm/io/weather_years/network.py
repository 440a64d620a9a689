"""The entry: builds the network that has a scenario for each weather year."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.formats import read_network
from pypsa_srpm.io.weather_years.names import Source, by_name, read_probabilities
from pypsa_srpm.io.weather_years.series import check_size, join_series
from pypsa_srpm.io.weather_years.snapshots import common_snapshots
from pypsa_srpm.io.weather_years.static import join_static
from pypsa_srpm.io.weather_years.year import Year, years_of
from pypsa_srpm.notices import listing
from pypsa_srpm.system.read import approximations, typical
from pypsa_srpm.system.read.network import AUCTIONED

_STORED_PRICES = "srpm_prices"


def from_weather_years(
    networks: Iterable[Source] | Mapping[Any, Source],
    probabilities: Iterable[float] | Mapping[Any, float] | None = None,
) -> pypsa.Network:
    """Join networks that differ in their series into a new one, with a scenario for each.

    Snapshots are matched by position, and take the first network's dates. A 29 February is left
    out unless all years have it. Results are left behind, but for the optimised capacities. Static
    values that differ stay with their year, and a notice names them.

    Args:
        networks: Networks or paths, in a list or by name. In a list, they are named after the
            first that tells them apart of: their files or names, their folders, their years and
            their positions. A network that has scenarios brings them all.
        probabilities: One for each network, in their order or by name, which add up to 1. By
            default each year is as likely as any other.

    Raises:
        InputError: They differ in their components, connections, capacities or weightings.
    """
    sources = by_name(networks)
    given = None if probabilities is None else read_probabilities(probabilities, list(sources))
    n = pypsa.Network()
    years: list[Year] = []
    for opened, (name, source) in enumerate(sources.items(), start=1):
        years += _open(source, name, n if opened == 1 else None)
        # Those to come are taken to be like this one, so that too many are refused at once.
        values = sum(series.size for series in years[-1].series.values())
        to_come = values * (len(sources) - opened)
        check_size(values * len(years) + to_come, to_come if isinstance(source, Path) else 0)

    kept = common_snapshots(years)
    static = join_static(n, years)
    _set_snapshots(n, years[0].weightings[kept[0]], years[0].period_weightings)
    _set_static(n, static, _scenarios(years, given))
    join_series(n, years, kept)
    n.meta = _meta(years)
    n.name = f"Weather years {listing(n.scenarios)}"
    return n


def _open(source: pypsa.Network | Path, name: str, joined: pypsa.Network | None) -> list[Year]:
    """Take the years of a network, and give `joined` the settings that scenarios share."""
    n = read_network(source) if isinstance(source, Path) else source
    years = years_of(n, name)
    if joined is not None:
        joined._crs = n.crs
        joined._multi_invest = n._multi_invest
        joined._risk_preference = copy.copy(n._risk_preference)
    if isinstance(source, Path):
        for component in n.c.values():
            component.dynamic.clear()  # its results would wait for the garbage collector
    return years


def _scenarios(years: list[Year], probabilities: pd.Series | None) -> dict[str, float]:
    """Each scenario's probability. One that a network had already keeps its name if it can."""
    names = [year.network if year.scenario is None else year.scenario for year in years]
    if len(set(names)) < len(names):
        names = [year.label for year in years]
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        raise InputError(f"Two scenarios would be named {name!r}. Give the networks other names.")
    if probabilities is None:
        probabilities = pd.Series(Counter(year.network for year in years)) / len(years)
    return {
        name: probabilities[year.network] * year.share
        for name, year in zip(names, years, strict=True)
    }


def _set_snapshots(n: pypsa.Network, weightings: pd.DataFrame, periods: pd.DataFrame) -> None:
    n.set_snapshots(weightings.index.copy())
    n.snapshot_weightings = weightings.set_axis(n.snapshots).astype(float)
    if len(periods):
        n.investment_period_weightings = periods.copy()


def _set_static(
    n: pypsa.Network, static: dict[str, list[pd.DataFrame]], scenarios: dict[str, float]
) -> None:
    """Add the first year's components, so that PyPSA sets them up, and then each year's values."""
    for component in sorted(static, key=lambda component: component not in ("Carrier", "Bus")):
        first = static[component][0]
        if component.endswith("Type"):
            n.c[component].static = first
        else:
            own = first.columns.intersection(n.c[component].defaults.index)
            ports = first.filter(regex=r"^(bus|efficiency)\d+$").columns
            n.add(component, first.index, **{key: first[key] for key in own.union(ports)})
    n.set_scenarios(scenarios)
    for component, tables in static.items():
        by_year = pd.concat(dict(zip(scenarios, tables, strict=True)), names=["scenario", "name"])
        joined = n.c[component].static
        by_year = by_year.reindex(joined.index)
        for column in by_year:
            joined[column] = by_year[column]


def _meta(years: list[Year]) -> dict[str, Any]:
    """The first year's `meta`, with all years' records of what was assumed."""
    meta = copy.deepcopy(years[0].meta)
    meta.pop(_STORED_PRICES, None)
    for key in (typical.RECORD, approximations.RECORD):
        for record in (year.meta[key] for year in years if key in year.meta):
            meta[key] = _merged(meta.get(key), copy.deepcopy(record))
    if any(year.is_optimised for year in years):
        meta[AUCTIONED] = True  # also if every optimal capacity is zero
    return meta


def _merged(first: Any, other: Any) -> Any:
    if isinstance(first, dict) and isinstance(other, dict):
        return {key: _merged(first.get(key), other.get(key)) for key in first | other}
    if isinstance(first, list) and isinstance(other, list) and first != other:
        return list({str(entry): entry for entry in first + other}.values())
    return other if first is None else first
