"""Reads buses. Those that closed switches join become one, and each trafo3w gets a star bus."""

import json
from typing import Any

import pandas as pd

from pypsa_srpm.io.components import notify_rows, with_source
from pypsa_srpm.io.pandapower.net import numbers
from pypsa_srpm.io.pandapower.rows import join_and_name, texts


def read_buses(net: Any) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Return the buses, and the name of each bus and of each star point by pandapower's index."""
    bus = net.bus
    trafo3w = net.trafo3w
    node = pd.Series(net._pd2ppc_lookups["bus"][bus.index], bus.index)
    lowest = bus.index.to_series().groupby(node).transform("min")
    points = [_point(geo) for geo in texts(bus, "geo")]
    real = with_source("bus", bus.index, label=texts(bus, "name"), v_nom=bus["vn_kv"])
    real = real.join(pd.DataFrame(points, bus.index, ["x", "y"]))
    stars = real.loc[trafo3w["hv_bus"], ["v_nom", "x", "y"]].set_axis(trafo3w.index)
    stars = with_source("trafo3w", stars.index, label=texts(trafo3w, "name"), part="star", **stars)
    buses = join_and_name([real[lowest == bus.index], stars])

    switch = net.switch
    joins = (switch["et"] == "b") & switch["closed"] & ~(numbers(switch, "z_ohm") > 0)
    rated = joins & numbers(switch, "in_ka").notna()
    notify_rows(
        rated, "switch", "A closed switch makes its two buses one, so its rating is no limit"
    )
    return buses, lowest.map(_names(buses, "bus")), _names(buses, "trafo3w")


def _names(buses: pd.DataFrame, table: str) -> pd.Series:
    own = buses[buses["source_table"] == table]
    return pd.Series(own.index, own["source_index"].to_numpy())


def _point(geo: str) -> tuple[float, float]:
    """Parse a bus's coordinates. They serve only maps, so unusable ones become PyPSA's origin."""
    try:
        x, y = json.loads(geo)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return 0.0, 0.0
