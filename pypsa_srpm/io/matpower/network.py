"""Turns a MATPOWER case into a PyPSA network."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.components import (
    build_network,
    dispatch_limits,
    notify_rows,
    require,
    with_source,
)
from pypsa_srpm.io.cost_curves import mirrored
from pypsa_srpm.io.matpower.case import Case, read_case
from pypsa_srpm.io.matpower.m_file import read_m
from pypsa_srpm.io.matpower.mat_file import read_mat
from pypsa_srpm.io.size_limits import read_grid_file

_READERS = {".m": read_m, ".mat": read_mat}
_PV, _REFERENCE, _ISOLATED = 2, 3, 4


def from_matpower(path: str | PathLike[str]) -> pypsa.Network:
    """Read a MATPOWER case, from a .m or .mat file, as a network of one snapshot.

    Buses are named by their number, and the rest by table and row, as in "gen 1". Rows out of
    service become inactive components. `n.lpf()` gives the case's DC power flow.

    Raises `InputError` if the file is damaged or too large, or holds code that is more than
    simple arithmetic. No code is run.
    """
    path = Path(path)
    try:
        if path.suffix.lower() not in _READERS:
            raise InputError("a MATPOWER case must end in .m or .mat")
        case = read_case(_READERS[path.suffix.lower()](read_grid_file(path)))
        lines, transformers = _branches(case)
        components = {
            "Bus": _buses(case),
            "Load": _loads(case),
            "Generator": _generators(case),
            "Line": lines,
            "Transformer": transformers,
            "Link": _links(case),
        }
    except InputError as error:
        raise InputError(f"{path}: {error}.") from error
    return build_network(path.stem, components)


def _bus_names(numbers: pd.Series) -> pd.Series:
    return numbers.astype("int64").astype(str)


def _name_rows(table: pd.DataFrame, pattern: str) -> pd.DataFrame:
    return table.set_axis([pattern.format(index) for index in table["source_index"]])


def _bus_value(case: Case, numbers: pd.Series, column: str) -> pd.Series:
    """Look up a column of the bus table, for these bus numbers."""
    return numbers.map(case.bus.set_index("BUS_I")[column])


def _in_service(case: Case, status: pd.Series, *ends: pd.Series) -> pd.Series:
    connected = [_bus_value(case, end, "BUS_TYPE") != _ISOLATED for end in ends]
    return (status > 0) & np.all(connected, axis=0)


def _v_nom(base_kv: pd.Series) -> pd.Series:
    """Fill missing voltages with 1 kV. Flows depend only on per-unit values, so any would do."""
    return base_kv.where(base_kv > 0, 1.0)


def _buses_by_number(case: Case) -> pd.DataFrame:
    return case.bus.set_axis(case.bus["BUS_I"].astype("int64"))


def _buses(case: Case) -> pd.DataFrame:
    bus = _buses_by_number(case)
    return _name_rows(
        with_source("bus", bus.index, v_nom=_v_nom(bus["BASE_KV"]), area=bus["BUS_AREA"]), "{}"
    )


def _loads(case: Case) -> pd.DataFrame:
    """Make loads of the demand, and of the real power that shunts and converters always draw."""
    bus = _buses_by_number(case)
    dc = case.dcline
    at_bus = with_source("bus", bus.index, bus=_bus_names(bus["BUS_I"]))
    at_bus["active"] = bus["BUS_TYPE"] != _ISOLATED
    losses = with_source("dcline", dc.index, bus=_bus_names(dc["T_BUS"]), p_set=dc["LOSS0"])
    losses["active"] = _in_service(case, dc["BR_STATUS"], dc["F_BUS"], dc["T_BUS"])
    parts = [
        _name_rows(at_bus.assign(p_set=bus["PD"]), "load {}"),
        _name_rows(at_bus.assign(p_set=bus["GS"]), "shunt {}"),
        _name_rows(losses, "dcline {} loss"),
    ]
    loads = pd.concat([part for part in parts if len(part)])
    return loads[loads["p_set"] != 0]


def _require_range(table: pd.DataFrame, name: str, active: pd.Series) -> None:
    low, high = table["PMIN"], table["PMAX"]
    require(~active | (low <= high), name, "PMIN exceeds PMAX")
    require(np.isfinite(low) | np.isposinf(high), name, "PMIN is infinite and PMAX is not")
    notify_rows(active & np.isinf(high), name, "An infinite PMAX can hide every shortage")


def _generators(case: Case) -> pd.DataFrame:
    gen = case.gen
    active = _in_service(case, gen["GEN_STATUS"], gen["GEN_BUS"])
    _require_range(gen, "gen", active)
    notify_rows(
        active & (gen["PMAX"] <= 0) & (gen["PMIN"] < 0),
        "gen",
        "A dispatchable load stays a generator that may consume, and is not counted as demand",
    )
    kind = _bus_value(case, gen["GEN_BUS"], "BUS_TYPE").where(active)
    slack = kind == _REFERENCE
    if not slack.any():  # MATPOWER then takes the first PV bus.
        served = case.bus["BUS_I"][case.bus["BUS_I"].isin(gen["GEN_BUS"][kind == _PV])]
        slack = active & gen["GEN_BUS"].isin(served.head(1))
    table = with_source(
        "gen",
        gen.index,
        bus=_bus_names(gen["GEN_BUS"]),
        active=active,
        control=np.where(slack, "Slack", "PQ"),
        p_set=gen["PG"],
        **dispatch_limits(gen["PMIN"], gen["PMAX"]),
    )
    return _name_rows(table.join(gen["carrier"]).join(case.gencost), "gen {}")


def _branches(case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Divide the branches into lines and transformers."""
    branch = case.branch
    start, end = branch["F_BUS"], branch["T_BUS"]
    r, x = branch["BR_R"], branch["BR_X"]
    active = _in_service(case, branch["BR_STATUS"], start, end)
    rating = branch["RATE_A"].replace(0, np.inf)
    tap = branch["TAP"].replace(0, 1)
    _notify_angle_limits(branch[active], (rating * x.abs() * tap / case.base_mva)[active])
    table = with_source(
        "branch", branch.index, bus0=_bus_names(start), bus1=_bus_names(end), active=active
    )

    base_kv = _bus_value(case, start, "BASE_KV")
    ohms = _v_nom(base_kv) ** 2 / case.base_mva
    lines = table.assign(r=r * ohms, x=x * ohms, s_nom=rating)

    # A transformer's impedance is per unit of s_nom, so s_max_pu has to say "no limit".
    s_nom = rating.replace(np.inf, case.base_mva)
    transformers = table.assign(
        r=r * s_nom / case.base_mva,
        x=x * s_nom / case.base_mva,
        s_nom=s_nom,
        s_max_pu=rating / s_nom,
        tap_ratio=tap,
        phase_shift=branch["SHIFT"],
    )
    is_line = (
        (branch["TAP"] == 0)
        & (branch["SHIFT"] == 0)
        & (base_kv == _bus_value(case, end, "BASE_KV"))
    )
    return _name_rows(lines[is_line], "branch {}"), _name_rows(transformers[~is_line], "branch {}")


def _notify_angle_limits(branch: pd.DataFrame, radians_at_rating: pd.Series) -> None:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    at_rating = np.degrees(radians_at_rating)
    binds = ((high < 360) & (high < branch["SHIFT"] + at_rating)) | (
        (low > -360) & (low > branch["SHIFT"] - at_rating)
    )
    notify_rows(
        binds & ((low != 0) | (high != 0)),
        "branch",
        "Angle limits are left out, though here they are tighter than the rating",
    )


def _links(case: Case) -> pd.DataFrame:
    """Make a link of each DC line, and a second for the way back if it is lossy."""
    dc = case.dcline
    start, end = _bus_names(dc["F_BUS"]), _bus_names(dc["T_BUS"])
    active = _in_service(case, dc["BR_STATUS"], dc["F_BUS"], dc["T_BUS"])
    _require_range(dc, "dcline", active)
    common = with_source(
        "dcline", dc.index, active=active, carrier="DC", efficiency=1 - dc["LOSS1"]
    )
    # Run backwards, one lossy link would create power.
    split = (dc["PMIN"] < 0) & (dc["LOSS1"] > 0)
    notify_rows(active & split, "dcline", "A lossy two-way DC line becomes one link each way")
    low, high = dc["PMIN"].mask(split, 0), dc["PMAX"].mask(split, dc["PMAX"].clip(lower=0))
    forward = common.assign(bus0=start, bus1=end, p_set=dc["PF"], **dispatch_limits(low, high))
    backward = common.assign(
        bus0=end, bus1=start, p_set=0.0, **dispatch_limits((-dc["PMAX"]).clip(lower=0), -dc["PMIN"])
    )
    backward = backward.join(mirrored(case.dclinecost))
    backward = backward.assign(stand_by_cost=0.0, start_up_cost=0.0, shut_down_cost=0.0)
    links = _name_rows(forward.join(case.dclinecost), "dcline {}")
    if not split.any():
        return links
    return pd.concat([links, _name_rows(backward[split], "dcline {} reverse")])
