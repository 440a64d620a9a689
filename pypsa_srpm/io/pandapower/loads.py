"""Everything that draws a fixed real power becomes a load."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.matpower.model import mention, require
from pypsa_srpm.io.pandapower.labels import rows_of
from pypsa_srpm.io.pandapower.source import in_service, numbers


def set_point(net: Any, name: str) -> pd.Series:
    """Real power after scaling, over all phases."""
    table = net[name]
    columns = ["p_a_mw", "p_b_mw", "p_c_mw"] if name.startswith("asymmetric") else ["p_mw"]
    return table[columns].sum(axis=1) * table["scaling"]


def controllable(net: Any, name: str) -> pd.Series:
    """As in pandapower, a static generator or a load is not unless it says so."""
    return numbers(net[name], "controllable") == 1


def only_consumes(net: Any, name: str) -> pd.Series:
    """Static generators that stand for demand. As generators they would just be switched off."""
    free = controllable(net, name) & numbers(net[name], "max_p_mw").notna()
    return (set_point(net, name) < 0) & ~free


def read_loads(net: Any, bus: pd.Series) -> list[pd.DataFrame]:
    flexible = in_service(net, "load") & controllable(net, "load")
    mention(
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
        rows_of(net, name, bus=net[name]["bus"].map(bus), active=in_service(net, name))
        .loc[p_set.index]
        .assign(p_set=p_set)
        for name, p_set in demand.items()
    ]


def _shunt_power(net: Any) -> pd.Series:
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
