"""Keeps a run's prices and capacities in the network, and serves the prices while they hold."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError, StalePricesError
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.stored import REMEDY, store_prices, stored_stamp
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.capacities import AUCTIONED
from pypsa_srpm.system.stamp import stamp

Prices = TypeVar("Prices")


def keep(n: pypsa.Network, result: Result, chosen: pd.Series | None = None) -> None:
    """Store the prices and any capacities chosen: all of them or, on failure, nothing."""
    meta, before = n.meta, []
    try:
        if chosen is not None:
            n.meta, sizes = {**meta, AUCTIONED: True}, chosen.to_dict()
            for component, nominal in NOMINAL.items():
                static, column = n.components[component].static, f"{nominal}_opt"
                before.append((static, column, static[column].copy()))
                names = static.index.get_level_values(-1)
                given = static[nominal].to_numpy(dtype=float)
                new = [sizes.get((component, a), b) for a, b in zip(names, given, strict=True)]
                static[column] = pd.Series(new, static.index, dtype=float)
        store_prices(n, result, stamp(n))
    except BaseException:  # Ctrl-C too
        n.meta = meta
        for static, column, values in before:
            static[column] = values
        raise


def serve(n: pypsa.Network, read: Callable[[pypsa.Network], Prices]) -> Prices:
    """Read stored prices. Raises StalePricesError if there are none, or the inputs have changed."""
    stored = stored_stamp(n)
    try:
        stale = stored is not None and stored != stamp(n)
    except InputError:
        stale = True
    if stale:
        raise StalePricesError(f"The network's inputs have changed since it was priced. {REMEDY}")
    return read(n)
