"""Changes to a network's inputs, so that PyPSA builds the model that the market needs.

The functions that take an `ExitStack` leave on it what undoes their change.
"""

from contextlib import ExitStack
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools
from pypsa_srpm.errors import InputError
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.table import Table, active
from pypsa_srpm.system.system import UNLIMITED

IS_OLD_PYPSA = tuple(map(int, pypsa.__version__.split(".")[:2])) < (1, 4)
_DISPATCHABLE = ("Generator", "StorageUnit", "Store", "Link")


def without_unmonitored_limits(n: pypsa.Network) -> pypsa.Network:
    """Return a copy of the network in which the branches that are not monitored have no limit."""
    copy = copy_network(n)
    for component in ("Line", "Transformer"):
        table = Table(copy, component)
        names = table.names[table.shared("monitored") == 0]
        if len(names):
            table.static.loc[is_named(table.static.index, names), "s_max_pu"] = UNLIMITED / 100
            series = table.dynamic["s_max_pu"]
            table.dynamic["s_max_pu"] = series.loc[:, ~is_named(series.columns, names)]
    return copy


def name_snapshots(n: pypsa.Network) -> None:
    """Name the snapshots' index. PyPSA needs that with periods, and copies lose it."""
    n.snapshots.name = "snapshot"
    for component in n.components.values():
        for series in component.dynamic.values():
            if series.index.equals(n.snapshots):
                series.index = n.snapshots


def deactivate_shedding_generators(n: pypsa.Network, undo: ExitStack) -> None:
    """Leave out the generators that stand for load shedding."""
    table = active(n, "Generator")
    names = table.names[stands_for_shedding(table)]
    if len(names):
        notify(
            f"Load-shedding generators are left out, as loads shed at their voll: {listing(names)}."
        )
    is_real = ~is_named(n.c.generators.static.index, names)
    set_column(n.c.generators.static, "active", n.c.generators.static["active"] & is_real, undo)


def release_set_points(n: pypsa.Network, undo: ExitStack) -> None:
    """Drop the `redispatchable` set points, which serve a power flow and are no obligation."""
    for component in _DISPATCHABLE:
        table = Table(n, component)
        names = table.names[table.shared("redispatchable") == 1]
        series = table.dynamic["p_set"]
        undo.callback(table.dynamic.update, p_set=series)
        table.dynamic["p_set"] = series.loc[:, ~is_named(series.columns, names)]
        p_set = table.static["p_set"].mask(is_named(table.static.index, names))
        set_column(table.static, "p_set", p_set, undo)


def deactivate_absent_branches(view: NetworkView, undo: ExitStack) -> None:
    """Leave out branches without circuits, which PyPSA would let carry any flow within rating."""
    for table in view.branch_tables:
        is_present = is_named(table.static.index, table.names)
        set_column(table.static, "active", table.static["active"] & is_present, undo)


def add_placeholder_cost(view: NetworkView, undo: ExitStack) -> tuple[Table, str] | None:
    """Give one kind of resource a marginal cost of 1 if it has none, as PyPSA needs some cost.

    Returns the table and the variable that got the cost, if any did.
    """
    for component, variable in (("Generator", "p"), ("StorageUnit", "p_dispatch"), ("Store", "p")):
        table = view.tables[component]
        if table.piecewise("marginal_cost").any():
            return None
        if view.of(table.present()).any() and not len(table.dynamic["marginal_cost"].columns):
            if table.static["marginal_cost"][table.static["active"]].any():
                return None
            set_column(table.static, "marginal_cost", 1.0, undo)
            return table, variable
    return None


def work_around_old_pypsa(n: pypsa.Network, undo: ExitStack) -> None:
    """Refuse commitment in scenarios, and drop inactive components beside quadratic costs.

    PyPSA's model fails on both before version 1.4.
    """
    for name in _DISPATCHABLE:
        component = n.components[name]
        static = component.static
        if n.has_scenarios and "committable" in static and static["committable"].any():
            raise InputError(
                f"A committable {name} in a network with scenarios needs PyPSA 1.4 or later."
            )
        attribute = "marginal_cost_quadratic"
        is_quadratic = static[attribute].any() or len(component.dynamic[attribute].columns)
        if is_quadratic and not static["active"].all():
            undo.callback(setattr, component, "static", static)
            component.static = static[static["active"]].copy()


def notify_dropped_limits(n: pypsa.Network) -> None:
    """Name the limits on a carrier that an old PyPSA's model lacks, as they have no period."""
    static = n.c.global_constraints.static
    at_risk = (
        static["type"].eq("tech_capacity_expansion_limit") & static["investment_period"].isna()
    )
    names = static.index[at_risk]
    if dropped := [name for name in names if f"GlobalConstraint-{name}" not in n.model.constraints]:
        notify(
            f"PyPSA {pypsa.__version__} leaves out a tech_capacity_expansion_limit that has no "
            f"investment_period: {listing(dropped)}. PyPSA 1.4 keeps it."
        )


def set_column(table: pd.DataFrame, column: str, values: Any, undo: ExitStack) -> None:
    """Replace a column of a table."""
    undo.callback(table.__setitem__, column, table[column].copy())
    table[column] = values


def is_named(index: pd.Index, names: pd.Index) -> Bools:
    """Which entries of an index, with or without scenarios, have one of the names."""
    return index.get_level_values(-1).isin(names)  # type: ignore[no-any-return]
