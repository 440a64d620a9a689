"""Writes a run's prices and chosen capacities into the network: all of them or, on failure, none.

`stored_prices` describes the format, and reads the prices again.
"""

from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_srpm.calls.stored_prices import (
    FORMAT_VERSION,
    INPUT_HASH,
    LCP,
    LSRP,
    PERIODS,
    RCP,
    RECORD,
    ZONE_COLUMN,
    ZONES_HASH,
)
from pypsa_srpm.results.result import Result
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.input_hash import input_hash, zones_hash
from pypsa_srpm.system.read.network import AUCTIONED
from pypsa_srpm.system.read.standards import ALL

# A table or a mapping, a key in it, and the key's new value, or None to remove it.
Edit = tuple[Any, str, Any]


def store_result(
    n: Network,
    result: Result,
    chosen: pd.Series | None = None,
    *,
    zones: str | pd.Series | None = None,
) -> None:
    """Store the prices and, after an auction, the capacities `chosen` by (component, name).

    `zones` is the argument of the run.
    """
    with _transaction(n) as apply:
        if chosen is not None:
            apply(_capacity_edits(n, chosen))
            n.meta[AUCTIONED] = True
        # The hash covers the optimal capacities, so it is taken only once they are written.
        n.meta[RECORD] = _record(result, input_hash(n)) | _zones_record(n, result, zones)
        apply(_price_edits(n, result))


def _capacity_edits(n: Network, chosen: pd.Series) -> list[Edit]:
    edits = []
    for component, nominal in NOMINAL.items():
        static = n.c[component].static
        edits.append((static, f"{nominal}_opt", _optimal_capacity(static, component, chosen)))
    return edits


def _optimal_capacity(static: pd.DataFrame, component: str, chosen: pd.Series) -> pd.Series:
    """The new column `p_nom_opt`, `e_nom_opt` or `s_nom_opt`.

    As in PyPSA, what is not extendable has its nominal capacity, or its type's. A costless asset
    without a limit is not sized by an auction, and keeps the size that it had.
    """
    nominal = NOMINAL[component]
    own = chosen[chosen.index.get_level_values(0) == component].droplevel(0)
    sizes = own.reindex(static.index.get_level_values(-1)).set_axis(static.index)
    typed = (static["type"] != "") & (component == "Transformer")
    use = (static[f"{nominal}_extendable"].astype(bool) | typed) & sizes.notna()
    before = static[[f"{nominal}_opt", f"{nominal}_min"]].max(axis=1)
    return sizes.mask(np.isinf(sizes), before).where(use, static[nominal]).astype(float)


def _record(result: Result, inputs: str) -> dict[str, Any]:
    """What `n.meta` holds about the prices. `inputs` is the hash of the inputs."""
    rcp = result.rcp
    record: dict[str, Any] = {
        "version": FORMAT_VERSION,
        INPUT_HASH: inputs,
        LSRP: _describe(result.lsrp.columns),
        RCP: _describe(rcp.index),
        LCP: _describe(result.lcp.index),
    }
    if rcp.ndim > 1:
        record[PERIODS] = rcp.columns.tolist()
    return record


def _zones_record(n: Network, result: Result, zones: str | pd.Series | None) -> dict[str, Any]:
    """What `n.meta` holds about the network's own zones, if the prices depend on them."""
    standards = result.standards
    by_zone = len(standards) and (standards.index.get_level_values("zone") != ALL).any()
    if isinstance(zones, pd.Series) or not (by_zone or result.run.get("sharing") == "local"):
        return {}
    return {ZONE_COLUMN: zones, ZONES_HASH: zones_hash(n, zones)}


def _price_edits(n: Network, result: Result) -> list[Edit]:
    """Remove the prices of any earlier run, and add those of `result`."""
    rcp = result.rcp
    priced = set(rcp.index.get_level_values(0))
    edits: list[Edit] = [(n.c["Bus"].dynamic, LSRP, _as_series_table(n, result.lsrp))]
    for component in n.c.values():
        static = component.static
        edits += [(static, old, None) for old in static if str(old).startswith((RCP, LCP))]
        if component.name in priced:
            edits += _as_columns(static, RCP, rcp.xs(component.name))
    return edits + _as_columns(n.c["Load"].static, LCP, result.lcp)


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


def _describe(labels: pd.Index) -> list[dict[str, Any]]:
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    return [
        {"name": level.name, "dtype": str(level.dtype), "labels": level.tolist()}
        for level in levels
    ]


@contextmanager
def _transaction(n: Network) -> Iterator[Callable[[list[Edit]], None]]:
    """Yield a function that applies edits. If the block raises, they and `n.meta` are restored."""
    undo: list[Edit] = []

    def apply(edits: list[Edit]) -> None:
        undo.extend([(holder, key, holder.get(key)) for holder, key, _ in edits])
        for edit in edits:
            _set(*edit)

    meta = n.meta
    try:
        n.meta = {**meta}  # a new dict: copies of a network may share the old
        yield apply
    except BaseException:  # Ctrl-C too
        n.meta = meta
        for edit in undo:
            _set(*edit)
        raise


def _set(holder: pd.DataFrame | MutableMapping[str, Any], key: str, value: Any) -> None:
    if value is not None:
        holder[key] = value
    elif key in holder:
        del holder[key]
