"""Keeps a run's prices and capacities in the network, and serves the prices while they hold."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.calls.stored_prices import REMEDY, store_prices, stored_stamp
from pypsa_srpm.errors import InputError, StalePricesError
from pypsa_srpm.results.result import Result
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.capacities import AUCTIONED
from pypsa_srpm.system.read.input_hash import input_hash

Prices = TypeVar("Prices")


def store_result(n: pypsa.Network, result: Result, chosen: pd.Series | None = None) -> None:
    """Store the prices and any capacities chosen: all of them or, on failure, nothing."""
    meta, before = n.meta, []
    try:
        if chosen is not None:
            n.meta = {**meta, AUCTIONED: True}
            for component, nominal in NOMINAL.items():
                static, column = n.components[component].static, f"{nominal}_opt"
                before.append((static, column, static[column].copy()))
                static[column] = _optimal(static, component, chosen)
        store_prices(n, result, input_hash(n))
    except BaseException:  # Ctrl-C too
        n.meta = meta
        for static, column, values in before:
            static[column] = values
        raise


def _optimal(static: pd.DataFrame, component: str, chosen: pd.Series) -> pd.Series:
    """As in PyPSA, what is not extendable has its nominal capacity, or its type's.

    A costless asset without a limit is not sized by an auction, and keeps the size that it had.
    """
    nominal = NOMINAL[component]
    own = chosen[chosen.index.get_level_values(0) == component].droplevel(0)
    sizes = own.reindex(static.index.get_level_values(-1)).set_axis(static.index)
    typed = (static["type"] != "") & (component == "Transformer")
    use = (static[f"{nominal}_extendable"].astype(bool) | typed) & sizes.notna()
    before = static[[f"{nominal}_opt", f"{nominal}_min"]].max(axis=1)
    return sizes.mask(np.isinf(sizes), before).where(use, static[nominal]).astype(float)


def serve(n: pypsa.Network, read: Callable[[pypsa.Network], Prices]) -> Prices:
    """Read stored prices. Raises StalePricesError if there are none, or the inputs have changed."""
    stored = stored_stamp(n)
    try:
        stale = stored is not None and stored != input_hash(n)
    except InputError:
        stale = True
    if stale:
        raise StalePricesError(f"The network's inputs have changed since it was priced. {REMEDY}")
    return read(n)
