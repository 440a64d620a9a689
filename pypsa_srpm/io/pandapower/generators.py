"""Reads external grids, generators and static generators."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import dispatch_limits, notify_rows, require
from pypsa_srpm.io.pandapower.costs import read_costs
from pypsa_srpm.io.pandapower.loads import controllable, only_consumes, set_point
from pypsa_srpm.io.pandapower.net import in_service, numbers
from pypsa_srpm.io.pandapower.rows import components_from, texts

Capacity = float | Mapping[int, float] | None

_UNLIMITED_MW = 1e9  # what pandapower writes for no limit


def read_generators(net: Any, bus: pd.Series, ext_grid_capacity: Capacity) -> list[pd.DataFrame]:
    """Return a table of generators for each kind of element. `bus` has the names by index."""
    static = [_static_generators(net, name, bus) for name in ("sgen", "asymmetric_sgen")]
    return [
        _external_grids(net, bus, ext_grid_capacity),
        _synchronous_generators(net, bus),
        *static,
    ]


def _external_grids(net: Any, bus: pd.Series, capacity: Capacity) -> pd.DataFrame:
    table = net.ext_grid
    high = _given_capacity(capacity, table.index).fillna(_maximum(table)).fillna(np.inf)
    notify_rows(
        in_service(net, "ext_grid") & np.isinf(high),
        "ext_grid",
        "An unlimited external grid hides every shortage of generation; give its capacity in MW "
        "as ext_grid_capacity",
    )
    low = numbers(table, "min_p_mw")
    low = low.where(low > -_UNLIMITED_MW, -high.abs()).clip(upper=high)
    # With several slacks in one island, only the solved flow says what each supplies.
    p_set = net.res_ext_grid["p_mw"].reindex(table.index).fillna(0)
    return _units(net, "ext_grid", bus, low, high, p_set).assign(control="Slack")


def _synchronous_generators(net: Any, bus: pd.Series) -> pd.DataFrame:
    table = net.gen
    active = in_service(net, "gen")
    slack = table["slack"] & active
    given = _maximum(table)
    p_set = set_point(net, "gen").mask(slack, net.res_gen["p_mw"].fillna(0))
    high = given.fillna(numbers(table, "sn_mva")).fillna(p_set.mask(slack, np.inf))
    notify_rows(
        active & given.isna() & np.isfinite(high),
        "gen",
        "Without max_p_mw the capacity is sn_mva, or else the set point",
    )
    notify_rows(
        active & np.isinf(high),
        "gen",
        "An unlimited generator hides every shortage of generation; give it max_p_mw",
    )
    units = _units(net, "gen", bus, _minimum(table, given, high), high, p_set)
    return units.assign(control=np.where(slack, "Slack", "PV"))


def _static_generators(net: Any, name: str, bus: pd.Series) -> pd.DataFrame:
    table = net[name]
    p_set = set_point(net, name)
    given = _maximum(table)
    generates = ~only_consumes(net, name)
    dispatchable = controllable(net, name) & given.notna()
    high = given.where(dispatchable, p_set)
    units = _units(net, name, bus, _minimum(table, given.where(dispatchable), high), high, p_set)
    # A low set point or scaling is the weather: it lowers what is available, not what is installed.
    installed = given.replace(np.inf, np.nan).fillna(numbers(table, "p_mw"))
    scaled = ~dispatchable & (installed > high) & (high >= 0)
    units.loc[scaled, "p_nom"] = installed
    units.loc[scaled, "p_max_pu"] = high / installed
    units.loc[scaled, "p_min_pu"] *= high / installed
    message = "Unless it is controllable and has max_p_mw, no more than the set point is available"
    notify_rows(units["active"] & generates & ~dispatchable, name, message)
    return units[generates].assign(control="PQ")


def _units(
    net: Any, name: str, bus: pd.Series, low: pd.Series, high: pd.Series, p_set: pd.Series
) -> pd.DataFrame:
    """Make generators that run between `low` and `high` MW."""
    table = net[name]
    active = in_service(net, name)
    require(~active | (low <= high), name, "min_p_mw exceeds max_p_mw")
    if name == "gen":
        notify_rows(
            active & (numbers(table, "controllable") == 0) & (high > p_set + 1e-6),
            name,
            "The whole capacity counts as available, though these are not controllable",
        )
    units = components_from(
        net,
        name,
        bus=table["bus"].map(bus),
        active=active,
        carrier=texts(table, "type").replace("", name),
        p_set=p_set,
        **dispatch_limits(low, high),
    )
    return units.join(read_costs(net, name))


def _maximum(table: pd.DataFrame) -> pd.Series:
    high = numbers(table, "max_p_mw")
    return high.mask(high >= _UNLIMITED_MW, np.inf)


def _minimum(table: pd.DataFrame, given: pd.Series, high: pd.Series) -> pd.Series:
    """Read `min_p_mw`. Where no maximum is `given`, it is cut to the assumed one, `high`."""
    low = numbers(table, "min_p_mw")
    low = low.where(low > -_UNLIMITED_MW, high.clip(upper=0))
    return low.mask(given.isna(), low.clip(upper=high))


def _given_capacity(capacity: Capacity, index: pd.Index) -> pd.Series:
    """Return the MW that the caller gave each external grid, or NaN."""
    if capacity is None:
        return pd.Series(np.nan, index)
    by_index = isinstance(capacity, Mapping | pd.Series)
    given: Any = capacity if by_index else {None: capacity}
    for key, value in given.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
            raise InputError(f"ext_grid_capacity must be zero or more MW, not {value!r}.")
        if by_index and key not in index:
            raise InputError(f"ext_grid_capacity names {key!r}, which is no index of net.ext_grid.")
    return pd.Series(given if by_index else capacity, index, dtype=float)
