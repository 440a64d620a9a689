"""The three prices as a network stores them, so that they are copied and saved with it.

LSRP is the series `srpm_lsrp` of the buses. RCP and LCP are the columns `srpm_rcp` and `srpm_lcp`,
or with investment periods `srpm_rcp_2030` and so on. In a stochastic network every scenario holds
the same expected prices. Buses get no column: PyPSA 1.2.4 loses a bus that is added later, and so
has a NaN there, when it reads a stochastic network.

`n.meta["srpm_prices"]` has the format version, the hash of the inputs, and the labels of each
price, since only some rows are priced and PyPSA may reorder them on saving. If the prices depend
on the zones, it also has the column that gave those, and their hash.

`write_back` writes all this. The readers here raise StalePricesError if the prices are missing or
out of date.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_srpm.errors import InputError, StalePricesError
from pypsa_srpm.results.files.netcdf_arrays import pandas_dtype
from pypsa_srpm.system.read.input_hash import input_hash, zones_hash

FORMAT_VERSION = 1
RECORD, LSRP, RCP, LCP = "srpm_prices", "srpm_lsrp", "srpm_rcp", "srpm_lcp"
INPUT_HASH = "stamp"  # its key in the record
PERIODS = "periods"
ZONE_COLUMN, ZONES_HASH = "zone_column", "zones_stamp"
_REMEDY = "Run n.srpm.assess() or n.srpm.auction()."


def stored_lsrp(n: Network) -> pd.DataFrame:
    """Return the expected LSRP, snapshots x buses."""
    with _reading(n, LSRP) as buses:
        table = n.c["Bus"].dynamic[LSRP]
        table = table[n.scenarios[0]] if n.has_scenarios else table
        values = table[buses].to_numpy(dtype=float, copy=True)
        return pd.DataFrame(values, index=n.snapshots.copy(), columns=buses, copy=False)


def stored_rcp(n: Network) -> pd.Series | pd.DataFrame:
    """Return RCP by (component, name)."""
    with _reading(n, RCP) as resources:
        components, names = resources.get_level_values(0), resources.get_level_values(1)
        columns = _column_names(n, RCP)
        values = np.empty((len(resources), len(columns)))
        for component in components.unique():
            rows = components == component
            values[rows] = _read_columns(n, component, columns, names[rows])
        return _labelled(n, values, resources, "rcp")


def stored_lcp(n: Network) -> pd.Series | pd.DataFrame:
    """Return LCP by load."""
    with _reading(n, LCP) as loads:
        return _labelled(n, _read_columns(n, "Load", _column_names(n, LCP), loads), loads, "lcp")


def _column_names(n: Network, price: str) -> list[str]:
    return [f"{price}_{period}" for period in n.meta[RECORD].get(PERIODS, [])] or [price]


def _labelled(n: Network, values: Any, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if periods := n.meta[RECORD].get(PERIODS):
        return pd.DataFrame(values, index, pd.Index(periods, name="period"))
    return pd.Series(values[:, 0], index, name=name)


def _read_columns(n: Network, component: str, columns: list[str], names: pd.Index) -> Any:
    prices = n.c[component].static[columns]
    prices = prices.xs(n.scenarios[0]) if n.has_scenarios else prices
    return prices.loc[names].to_numpy(dtype=float, copy=True)


@contextmanager
def _reading(n: Network, price: str) -> Iterator[pd.Index]:
    """Check that a price is up to date, yield its labels, and explain a failed lookup of them."""
    _require_current(n)
    try:
        levels = [
            pd.Index(level["labels"], name=level["name"], dtype=pandas_dtype(level["dtype"]))
            for level in n.meta[RECORD][price]
        ]
        yield levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    except KeyError as error:
        raise StalePricesError(
            f"The network no longer holds all of its {price!r} prices. {_REMEDY}"
        ) from error


def _require_current(n: Network) -> None:
    record = n.meta.get(RECORD)
    if isinstance(record, dict) and record.get("version") != FORMAT_VERSION:
        raise StalePricesError(
            f"The network's prices have format version {record.get('version')}, but this "
            f"pypsa_srpm reads version {FORMAT_VERSION}. {_REMEDY}"
        )
    if not isinstance(record, dict) or record.get(INPUT_HASH) is None:
        raise StalePricesError(f"The network has no prices yet. {_REMEDY}")
    with suppress(InputError):  # inputs that are now invalid have changed too
        zones = zones_hash(n, record.get(ZONE_COLUMN)) if ZONES_HASH in record else None
        if record[INPUT_HASH] == input_hash(n) and record.get(ZONES_HASH) == zones:
            return
    raise StalePricesError(f"The network's inputs have changed since it was priced. {_REMEDY}")
