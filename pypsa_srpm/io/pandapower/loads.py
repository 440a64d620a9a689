"""Reads everything that draws a fixed real power as a load."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.components import notify_rows, require
from pypsa_srpm.io.pandapower.net import in_service, numbers
from pypsa_srpm.io.pandapower.rows import components_from


def set_point(net: Any, name: str) -> pd.Series:
    """Return the real power in MW after scaling, over all phases."""
    table = net[name]
    columns = ["p_a_mw", "p_b_mw", "p_c_mw"] if name.startswith("asymmetric") else ["p_mw"]
    return table[columns].sum(axis=1) * table["scaling"]


def controllable(net: Any, name: str) -> pd.Series:
    """Mark the controllable rows. As in pandapower, an sgen or a load is not by default."""
    return numbers(net[name], "controllable") == 1


def only_consumes(net: Any, name: str) -> pd.Series:
    """Mark the static generators that stand for demand. As generators they would be turned off."""
    dispatchable = controllable(net, name) & numbers(net[name], "max_p_mw").notna()
    return (set_point(net, name) < 0) & ~dispatchable


def read_loads(net: Any, bus: pd.Series) -> list[pd.DataFrame]:
    """Return a table of loads for each kind of element. `bus` has the buses' names by index."""
    flexible = in_service(net, "load") & controllable(net, "load")
    notify_rows(
        flexible, "load", "A controllable load is demand at its set point, and shed at its voll"
    )
    motor = net.motor
    shaft = motor["pn_mech_mw"] * motor["loading_percent"] * motor["scaling"]
    shunts = _shunt_power(net)
    demand = {
        **{name: set_point(net, name) for name in ("load", "asymmetric_load")},
        **{name: net[name]["ps_mw"] + net[name]["pz_mw"] for name in ("ward", "xward")},
        **{
            name: -set_point(net, name)[only_consumes(net, name)]
            for name in ("sgen", "asymmetric_sgen")
        },
        "motor": shaft / motor["efficiency_percent"],
        "shunt": shunts[shunts != 0],
    }
    return [
        components_from(net, name, bus=net[name]["bus"].map(bus), active=in_service(net, name))
        .loc[p_set.index]
        .assign(p_set=p_set)
        for name, p_set in demand.items()
    ]


def _shunt_power(net: Any) -> pd.Series:
    """Return the MW that each shunt draws at its bus's nominal voltage."""
    shunt = net.shunt
    power = shunt["p_mw"] * shunt["step"]
    tabulated = numbers(shunt, "step_dependency_table") == 1
    if tabulated.any():
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])["p_mw"]
        keys = shunt.loc[tabulated, ["id_characteristic_table", "step"]].itertuples(index=False)
        power[tabulated] = [steps.get(tuple(key), float("nan")) for key in keys]
        require(power.notna(), "shunt", "its step is not in shunt_characteristic_table")
    v_nom = shunt["bus"].map(net.bus["vn_kv"])
    return power * (v_nom / numbers(shunt, "vn_kv").fillna(v_nom)) ** 2
