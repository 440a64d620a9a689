"""The figures behind the pictures and the findings, whether or not there are periods."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pypsa_srpm.results.result import Result

_PRICES = ["offer", "rcp", "energy_margin"]


def unserved_energy(result: Result) -> pd.Series:
    """Each state's part of EUE."""
    states, electric = result.states, pd.DataFrame(result.loads["electric"]).iloc[:, 0]
    return states.shed.loc[:, electric.astype(bool)].sum(axis=1) * states.weight


def offered(result: Result) -> pd.DataFrame:
    """The offers, with prices over all periods at their weights, and their `worth`."""
    table = result.resources
    if len(result.periods):
        first = table.xs(result.periods.index[0], axis=1, level="period")
        sums = {c: table[c].fillna(0) @ result.periods["weight"] for c in _PRICES if c in first}
        table = first.assign(capacity=table["capacity"].max(axis=1), **sums)
    table = table[table["status"] != "existing"]
    return table.assign(worth=table["rcp"] + table.get("energy_margin", 0.0))


def binding(result: Result) -> pd.DataFrame:
    """The limits that ever have a price, the most valuable first."""
    gates = result.flowgates
    return gates[gates["binding_hours"] > 0].sort_values("value", ascending=False, kind="stable")


def is_sampled(result: Result) -> bool:
    """Whether the result has sampling errors."""
    return bool(result.run["samples"] > 1 or result.metrics["stderr"].isna().any())
