"""The three prices, kept in the network's own tables so that they are copied and saved with it.

LSRP is the series `srpm_lsrp` of the buses; RCP and LCP are the columns `srpm_rcp` and `srpm_lcp`,
or with investment periods `srpm_rcp_2030` and so on.
In a stochastic network every scenario holds the same expected prices. `n.meta["srpm_prices"]` has
the format version, the stamp of the inputs, and the labels of each price, since only some rows
are priced and PyPSA may reorder them on saving. Buses get no column: PyPSA 1.2.4 loses a bus that
is added later, and so has a NaN there, when it reads a stochastic network.
"""

from __future__ import annotations

from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import StalePricesError
from pypsa_srpm.results.files.netcdf_arrays import pandas_dtype

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_srpm.results.result import Result

FORMAT_VERSION = 1
RECORD, LSRP, RCP, LCP = "srpm_prices", "srpm_lsrp", "srpm_rcp", "srpm_lcp"
PERIODS = "periods"
REMEDY = "Run n.srpm.assess() or n.srpm.auction()."

# A table or a mapping, a key in it, and the key's new value, or None to remove it.
Edit = tuple[Any, str, Any]


def store_prices(n: Network, result: Result, stamp: str) -> None:
    """Replace the prices kept in `n` by those of `result`: all of them or, on failure, none."""
    lsrp, rcp, lcp = result.lsrp, result.rcp, result.lcp
    record: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "stamp": stamp,
        LSRP: _describe(lsrp.columns),
        RCP: _describe(rcp.index),
        LCP: _describe(lcp.index),
    }
    if rcp.ndim > 1:
        record[PERIODS] = rcp.columns.tolist()
    edits: list[Edit] = [(n.c["Bus"].dynamic, LSRP, _as_series_table(n, lsrp))]
    priced = set(rcp.index.get_level_values(0))
    for component in n.c.values():
        static = component.static
        edits += [(static, old, None) for old in static if str(old).startswith((RCP, LCP))]
        if component.name in priced:
            edits += _as_columns(static, RCP, rcp.xs(component.name))
    edits += _as_columns(n.c["Load"].static, LCP, lcp)

    with _undone_on_failure(edits):
        for edit in edits:
            _apply(*edit)
        n.meta = {**n.meta, RECORD: record}  # a new dict: copies of a network may share the old


def stored_stamp(n: Network) -> str | None:
    """Return the stamp that the prices were stored with, or None if `n` has no prices.

    Raises:
        StalePricesError: The prices were stored in a newer format.
    """
    record = n.meta.get(RECORD)
    if not isinstance(record, dict):
        return None
    if record.get("version") != FORMAT_VERSION:
        raise StalePricesError(
            f"The network's prices have format version {record.get('version')}, but this "
            f"pypsa_srpm reads version {FORMAT_VERSION}. {REMEDY}"
        )
    return record.get("stamp")


def stored_lsrp(n: Network) -> pd.DataFrame:
    """Return the expected LSRP, snapshots x buses, or raise `StalePricesError` if it is gone."""
    with _reading(n, LSRP) as buses:
        table = n.c["Bus"].dynamic[LSRP]
        table = table[n.scenarios[0]] if n.has_scenarios else table
        values = table[buses].to_numpy(dtype=float, copy=True)
        return pd.DataFrame(values, index=n.snapshots.copy(), columns=buses, copy=False)


def stored_rcp(n: Network) -> pd.Series | pd.DataFrame:
    """Return RCP by (component, name), or raise `StalePricesError` if it is gone."""
    with _reading(n, RCP) as resources:
        components, names = resources.get_level_values(0), resources.get_level_values(1)
        columns = _column_names(n, RCP)
        values = np.empty((len(resources), len(columns)))
        for component in components.unique():
            rows = components == component
            values[rows] = _read_columns(n, component, columns, names[rows])
        return _labelled(n, values, resources, "rcp")


def stored_lcp(n: Network) -> pd.Series | pd.DataFrame:
    """Return LCP by load, or raise `StalePricesError` if it is gone."""
    with _reading(n, LCP) as loads:
        return _labelled(n, _read_columns(n, "Load", _column_names(n, LCP), loads), loads, "lcp")


def _column_names(n: Network, price: str) -> list[str]:
    return [f"{price}_{period}" for period in n.meta[RECORD].get(PERIODS, [])] or [price]


def _labelled(n: Network, values: Any, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if periods := n.meta[RECORD].get(PERIODS):
        return pd.DataFrame(values, index, pd.Index(periods, name="period"))
    return pd.Series(values[:, 0], index, name=name)


def _as_series_table(n: Network, lsrp: pd.DataFrame) -> pd.DataFrame:
    # PyPSA expects a series to have the scenario level, so each scenario repeats the prices.
    buses = n.c["Bus"].static.index
    buses = buses[buses.get_level_values("name").isin(lsrp.columns)]
    values = lsrp.to_numpy(dtype=float)[:, lsrp.columns.get_indexer(buses.get_level_values("name"))]
    return pd.DataFrame(values, index=n.snapshots, columns=buses, copy=False)


def _as_columns(static: pd.DataFrame, price: str, prices: pd.Series | pd.DataFrame) -> list[Edit]:
    table = prices.to_frame(price) if prices.ndim == 1 else prices.add_prefix(f"{price}_")
    table = table.reindex(static.index.get_level_values("name"))
    return [(static, name, table[name].to_numpy(dtype=float, copy=True)) for name in table]


def _read_columns(n: Network, component: str, columns: list[str], names: pd.Index) -> Any:
    prices = n.c[component].static[columns]
    prices = prices.xs(n.scenarios[0]) if n.has_scenarios else prices
    return prices.loc[names].to_numpy(dtype=float, copy=True)


def _describe(labels: pd.Index) -> list[dict[str, Any]]:
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    return [
        {"name": level.name, "dtype": str(level.dtype), "labels": level.tolist()}
        for level in levels
    ]


@contextmanager
def _reading(n: Network, price: str) -> Iterator[pd.Index]:
    """Yield the labels of a price, and explain a lookup that fails inside the block."""
    if stored_stamp(n) is None:
        raise StalePricesError(f"The network has no prices yet. {REMEDY}")
    try:
        levels = [
            pd.Index(level["labels"], name=level["name"], dtype=pandas_dtype(level["dtype"]))
            for level in n.meta[RECORD][price]
        ]
        yield levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    except KeyError as error:
        raise StalePricesError(
            f"The network no longer holds all of its {price!r} prices. {REMEDY}"
        ) from error


def _apply(holder: pd.DataFrame | MutableMapping[str, Any], key: str, value: Any) -> None:
    if value is not None:
        holder[key] = value
    elif key in holder:
        del holder[key]


@contextmanager
def _undone_on_failure(edits: list[Edit]) -> Iterator[None]:
    before = [(holder, key, holder.get(key)) for holder, key, _ in edits]
    try:
        yield
    except BaseException:  # Ctrl-C too
        for edit in before:
            _apply(*edit)
        raise
