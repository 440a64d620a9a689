"""Buses: those that closed switches join become one, and three windings meet in a new one."""

import json
from typing import Any

import pandas as pd

from pypsa_srpm.io.matpower.model import from_table, mention
from pypsa_srpm.io.pandapower.labels import named, texts
from pypsa_srpm.io.pandapower.source import numbers


def read_buses(net: Any) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The buses, with the name that each bus and each star point goes by, by pandapower index."""
    bus, trafo3w, switch = net.bus, net.trafo3w, net.switch
    node = pd.Series(net._pd2ppc_lookups["bus"][bus.index], bus.index)
    lowest = bus.index.to_series().groupby(node).transform("min")
    points = [_point(geo) for geo in texts(bus, "geo")]
    real = from_table("bus", bus.index, label=texts(bus, "name"), v_nom=bus["vn_kv"])
    real = real.join(pd.DataFrame(points, bus.index, ["x", "y"]))
    stars = real.loc[trafo3w["hv_bus"], ["v_nom", "x", "y"]].set_axis(trafo3w.index)
    stars = from_table("trafo3w", stars.index, label=texts(trafo3w, "name"), part="star", **stars)
    buses = named([real[lowest == bus.index], stars])

    joins = (switch["et"] == "b") & switch["closed"] & ~(numbers(switch, "z_ohm") > 0)
    rated = joins & numbers(switch, "in_ka").notna()
    mention(rated, "switch", "A closed switch makes its two buses one, so its rating is no limit")
    return buses, lowest.map(_names(buses, "bus")), _names(buses, "trafo3w")


def _names(buses: pd.DataFrame, table: str) -> pd.Series:
    own = buses[buses["source_table"] == table]
    return pd.Series(own.index, own["source_index"].to_numpy())


def _point(geo: str) -> tuple[float, float]:
    """Coordinates serve only maps, so a bus without usable ones stays at PyPSA's origin."""
    try:
        x, y = json.loads(geo)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return 0.0, 0.0
