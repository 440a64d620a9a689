"""Gives components their names, and the attributes of ours that their rows already have."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.components import notify_rows, require, with_source
from pypsa_srpm.io.pandapower.net import TABLES, numbers
from pypsa_srpm.io.tables.headings import quantity_of
from pypsa_srpm.system.attributes import OWN

_COPIED = [*OWN, "peak_demand", "demand_group", "s_emergency_pu", "capital_cost"]
_RELIABILITY_DATA = {"forced_outage_rate", "mttf", "mttr", "failures_per_year", "voll", "unit_size"}


def components_from(net: Any, name: str, **columns: Any) -> pd.DataFrame:
    """Make a component of each row of a table. Its `label` is the row's name, which may repeat."""
    table = net[name]
    copied = {column: table[column] for column in _COPIED if column in table}
    if "mttf" in table:
        mttf, mttr, rate = (numbers(table, c) for c in ("mttf", "mttr", "forced_outage_rate"))
        implied = mttr / (mttf + mttr)
        require(mttf.isna() | ((mttf > 0) & (mttr >= 0)), name, "mttf must be positive, with mttr")
        require(~((rate - implied).abs() > 1e-6), name, "mttf contradicts forced_outage_rate")
        copied["forced_outage_rate"] = rate.fillna(implied)
    return with_source(name, table.index, label=texts(table, "name"), **copied, **columns)


def notify_unread_columns(net: Any) -> None:
    """Point out outage data and VOLLs under another spelling, or on what cannot fail."""
    for name in TABLES:
        table = net[name]
        for column in table.columns:
            quantity = quantity_of(str(column))
            if quantity in _RELIABILITY_DATA and (
                column not in [*_COPIED, "mttf"] or name == "bus"
            ):
                notify_rows(
                    table[column].notna(),
                    name,
                    f"The column {column!r} is not read. forced_outage_rate, mttf, mttr, "
                    "num_units, unit_size and voll are, on the components that can have them",
                )
    joins = (net.switch["et"] == "b") & (numbers(net.switch, "z_ohm") > 0)
    failing = numbers(net.switch, "forced_outage_rate").fillna(numbers(net.switch, "mttf")) > 0
    notify_rows(failing & ~joins, "switch", "A switch without z_ohm is no branch, and cannot fail")


def texts(table: pd.DataFrame, column: str) -> pd.Series:
    """Read an optional column of text, empty where it is not given."""
    values = table[column] if column in table else [None] * len(table)
    return pd.Series([_text(value) for value in values], table.index, dtype=object)


def _text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    # A gap turns a column of integers into floats.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def join_and_name(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the components of one kind, each under a name of its own.

    A `part` column tells apart the components that one row gives, such as windings.
    """
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame()
    table = pd.concat([part.dropna(axis=1, how="all") for part in parts], ignore_index=True)
    suffix = texts(table, "part").map(lambda part: part and f" {part}")
    origin = table["source_table"] + " " + table["source_index"].astype(str) + suffix
    names = (table["label"] + suffix).where(table["label"] != "", origin)
    while (repeated := names.duplicated(keep=False)).any():
        names = names.mask(repeated & (names != origin), names + " (" + origin + ")")
    return table.drop(columns=["label", "part"], errors="ignore").set_axis(names.tolist())
