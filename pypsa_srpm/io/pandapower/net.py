"""Checks a pandapower net, and has pandapower work out its branch model on a copy."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra
from pypsa_srpm.io.components import notify_rows, require
from pypsa_srpm.io.size_limits import check_row_count

# pandapower allocates arrays as long as the highest index.
MAX_INDEX = 50_000_000

_PHASES = ["p_a_mw", "p_b_mw", "p_c_mw", "scaling"]
# For each table that is read: its columns that name a bus, and the numbers that it must have.
TABLES = {
    "bus": ([], ["vn_kv"]),
    "line": (["from_bus", "to_bus"], ["length_km", "x_ohm_per_km", "parallel", "df"]),
    "trafo": (["hv_bus", "lv_bus"], ["sn_mva", "vk_percent", "shift_degree", "parallel", "df"]),
    "trafo3w": (["hv_bus", "mv_bus", "lv_bus"], ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]),
    "impedance": (["from_bus", "to_bus"], ["xft_pu", "sn_mva"]),
    "dcline": (["from_bus", "to_bus"], ["p_mw", "loss_percent", "loss_mw"]),
    "switch": (["bus"], []),
    "ext_grid": (["bus"], []),
    "gen": (["bus"], ["p_mw", "scaling"]),
    "sgen": (["bus"], ["p_mw", "scaling"]),
    "storage": (["bus"], ["p_mw", "scaling", "max_e_mwh"]),
    "load": (["bus"], ["p_mw", "scaling"]),
    "motor": (["bus"], ["pn_mech_mw", "loading_percent", "efficiency_percent", "scaling"]),
    "ward": (["bus"], ["ps_mw", "pz_mw"]),
    "xward": (["bus"], ["ps_mw", "pz_mw"]),
    "shunt": (["bus"], ["p_mw", "step"]),
    "asymmetric_load": (["bus"], _PHASES),
    "asymmetric_sgen": (["bus"], _PHASES),
}
_OPTIONAL = ["max_p_mw", "min_p_mw", "sn_mva", "max_i_ka", "max_loading_percent", "in_ka", "z_ohm"]
_OPTIONAL += ["min_e_mwh", "soc_percent", "vn_kv", "controllable", "step_dependency_table"]
_OPTIONAL += ["forced_outage_rate", "mttf", "mttr"]
UNSUPPORTED = ["tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc"]
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
CONTROLLERS = "Controllers are not run, so taps and set points stay as they are"


def load_pandapower() -> Any:
    """Import pandapower, or say how to install it."""
    return import_extra("pandapower", "Reading a pandapower grid")


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """Read an optional column of numbers, with NaN where it is not given."""
    if column not in table:
        return pd.Series(np.nan, table.index)
    return pd.to_numeric(table[column]).astype(float)


def in_service(net: Any, name: str) -> pd.Series:
    """Mark the elements that are in service, along with all their buses."""
    table = net[name]
    buses_in_service = net.bus.index[net.bus["in_service"]]
    return table["in_service"] & table[TABLES[name][0]].isin(buses_in_service.tolist()).all(axis=1)


def solved_copy(net: Any) -> Any:
    """Check a copy of `net`, and run pandapower's DC power flow on it to build its branch model."""
    pandapower = load_pandapower()
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}.")
    for name in TABLES:
        check_row_count(name, len(net[name]))
    net = copy.deepcopy(net)
    _check(net)
    # These carry no real power, or none is in service.
    for name in ["svc", "ssc", "bus_dc", *UNSUPPORTED]:
        net[name] = net[name].iloc[:0]
    given = net.ext_grid.copy()
    if not (in_service(net, "ext_grid").any() or (in_service(net, "gen") & net.gen["slack"]).any()):
        pandapower.create_ext_grid(net, net.bus["in_service"].idxmax())  # or it would not start
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.rundcpp(net)
    except Exception as error:  # pandapower raises anything from UserWarning to KeyError.
        raise InputError(f"pandapower cannot run a DC power flow on the grid: {error!r}") from error
    net.ext_grid = given
    return net


def _check(net: Any) -> None:
    for name in UNSUPPORTED:
        cause = "this element is not supported; model it as a dcline or an impedance"
        require(~net[name]["in_service"].astype(bool), name, cause)
    for name in TABLES:
        _check_table(net, name)
    if not net.bus["in_service"].any():
        raise InputError("The grid has no bus in service.")
    require(net.bus["vn_kv"] > 0, "bus", "vn_kv must be positive")
    for name in ("bus", "gen", "ext_grid"):
        index = net[name].index.to_series()
        require(index.between(0, MAX_INDEX), name, f"an index must be from 0 to {MAX_INDEX:,}")
    switch = net.switch
    require(switch["et"].isin(list(SWITCHED)), "switch", "et is not b, l, t or t3")
    for kind, name in SWITCHED.items():
        known = switch["element"].isin(net[name].index)
        require(known | (switch["et"] != kind), "switch", f"its {name} does not exist")
    reactance = net.line["x_ohm_per_km"] * net.line["length_km"]
    require(reactance != 0, "line", "it has no reactance; give it one, or use a bus-bus switch")
    require(net.impedance["xft_pu"] != 0, "impedance", "it has no reactance")
    notify_rows(net.controller["in_service"].astype(bool), "controller", CONTROLLERS)


def _check_table(net: Any, name: str) -> None:
    table = net[name]
    ends, required = TABLES[name]
    flag = "closed" if name == "switch" else "in_service"
    if missing := [column for column in (*ends, *required, flag) if column not in table]:
        raise InputError(f"The table {name} has no column {missing[0]}.")
    require(~table.index.to_series().duplicated(), name, "the index is repeated")
    for column in [flag, "slack"] if name == "gen" else [flag]:
        require(table[column].isin([True, False]), name, f"{column} must be True or False")
        table[column] = table[column].astype(bool)
    for column in ends:
        require(table[column].isin(net.bus.index), name, f"its {column} does not exist")
    for column in required:
        table[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
        require(np.isfinite(table[column]), name, f"{column} is not a finite number")
    for column in table.columns.intersection(_OPTIONAL):
        readable = pd.to_numeric(table[column], errors="coerce").notna()
        require(readable | table[column].isna(), name, f"{column} is not a number")
