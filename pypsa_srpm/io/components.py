"""What the MATPOWER and pandapower importers share: row checks, and tables of components."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, notify

COSTS = ["stand_by_cost", "marginal_cost", "marginal_cost_quadratic"]


def require(valid: pd.Series, table: str, cause: str) -> None:
    """Refuse the rows that are not valid, by their index in the source."""
    if not valid.all():
        raise InputError(f"{table} {listing(valid.index[~valid].tolist())}: {cause}")


def notify_rows(rows: pd.Series, table: str, message: str) -> None:
    """Give a notice that names the marked rows, if there are any."""
    if rows.any():
        notify(f"{message}: {table} {listing(rows.index[rows].tolist())}.")


def with_source(table: str, index: pd.Index, **columns: Any) -> pd.DataFrame:
    """Make a table of components, which records the source's table and row and keeps its index."""
    return pd.DataFrame({**columns, "source_table": table, "source_index": index}, index=index)


def dispatch_limits(low: pd.Series, high: pd.Series) -> dict[str, Any]:
    """Return PyPSA's attributes for a unit that runs between `low` and `high` MW, or is off."""
    p_nom = high.where(high > 0, low.abs())
    sized = np.isfinite(p_nom) & (p_nom > 0)
    # A finite bound is no share of an infinite capacity, so there only its sign survives.
    p_min_pu = (low / p_nom).where(sized, np.where(low < 0, -1.0, 0.0))
    p_max_pu = (high / p_nom).where(sized, np.where(high < 0, 0.0, (high > 0) | (low == 0)))
    return {
        "p_nom": p_nom,
        "p_min_pu": p_min_pu,
        "p_max_pu": p_max_pu,
        "committable": p_min_pu > 0,
        "redispatchable": True,
    }


def build_network(name: str, components: dict[str, pd.DataFrame]) -> pypsa.Network:
    """Build a network of one snapshot, from tables that are indexed by the components' names."""
    n = pypsa.Network(name=name)
    carriers = {"AC"}.union(*(table.get("carrier", ()) for table in components.values()))
    n.add("Carrier", sorted(carriers - {""}))
    for component, table in components.items():
        if len(table):
            n.add(component, table.index, **{column: table[column] for column in table})
    has_inactive = not all(n.c[c].static["active"].all() for c in ("Line", "Transformer"))
    if has_inactive and pypsa.__version__.startswith("1.2."):
        notify(
            "Branches out of service are kept with active=False. n.srpm and n.lpf() leave them "
            f"out, but n.optimize() of PyPSA {pypsa.__version__} does not: remove them before it."
        )
    return n
