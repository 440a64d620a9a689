"""Reads lines and transformers. Impedances, taps and shifts are those of pandapower's own model."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.io.components import notify_rows, require
from pypsa_srpm.io.pandapower.net import in_service, numbers
from pypsa_srpm.io.pandapower.rows import components_from

_MODEL_COLUMNS = {"r": 2, "x": 3, "tap_ratio": 8, "phase_shift": 9}
_WINDINGS = ["hv", "mv", "lv"]
# What pandapower's converter writes where the source case gives a transformer no rating.
_UNRATED_MVA = 99.999


def read_lines(net: Any, bus: pd.Series) -> list[pd.DataFrame]:
    """Read lines, impedances, and the closed switches that have an impedance."""
    line = net.line
    lines = _in_ohms(net, "line", bus, line["from_bus"], line["to_bus"]).assign(
        active=in_service(net, "line") & ~line.index.isin(_open_switches(net, "l")["element"]),
        s_nom=_mva(net, line["from_bus"], _limit(net, "line", "max_i_ka")) * line["parallel"],
        s_max_pu=_max_loading(net, "line") * line["df"],
        length=line["length_km"],
        num_parallel=line["parallel"],
    )
    require((line["df"] > 0) & (line["parallel"] > 0), "line", "df and parallel must be positive")
    _notify_parallel(line, "line")
    impedance = net.impedance
    impedances = _in_ohms(net, "impedance", bus, impedance["from_bus"], impedance["to_bus"]).assign(
        active=in_service(net, "impedance"),
        s_nom=impedance["sn_mva"],
        s_max_pu=_max_loading(net, "impedance"),
    )
    notify_rows(
        impedances["active"] & numbers(impedance, "max_loading_percent").isna(),
        "impedance",
        "sn_mva limits the flow, as in pandapower's optimal power flow; if it is only the base of "
        "the per-unit values, set max_loading_percent to 0",
    )
    switch = net.switch[np.asarray(net._impedance_bb_switches, dtype=bool)]
    switches = _in_ohms(net, "switch", bus, switch["bus"], switch["element"]).assign(
        active=True,
        s_nom=_mva(net, switch["bus"], numbers(switch, "in_ka").fillna(np.inf)),
        s_max_pu=1.0,
    )
    return [lines, impedances, switches]


def read_transformers(net: Any, bus: pd.Series, star: pd.Series) -> list[pd.DataFrame]:
    """Read two-winding transformers, and each winding of the three-winding ones."""
    trafo = net.trafo
    _notify_parallel(trafo, "trafo")
    unrated = trafo["sn_mva"] == _UNRATED_MVA
    notify_rows(
        unrated, "trafo", f"An sn_mva of {_UNRATED_MVA} stands for no rating, so for no limit"
    )
    two_winding = components_from(
        net,
        "trafo",
        bus0=trafo["hv_bus"].map(bus),
        bus1=trafo["lv_bus"].map(bus),
        active=in_service(net, "trafo") & ~trafo.index.isin(_open_switches(net, "t")["element"]),
        s_max_pu=(_max_loading(net, "trafo") * trafo["df"]).mask(unrated, np.inf),
        num_parallel=trafo["parallel"],
        **_per_unit(
            net, _branch_model(net, "trafo", trafo.index), trafo["sn_mva"] * trafo["parallel"]
        ),
    )
    return [two_winding, *_windings(net, bus, star)]


def _windings(net: Any, bus: pd.Series, star: pd.Series) -> list[pd.DataFrame]:
    table = net.trafo3w
    opened = _open_switches(net, "t3")
    shared = components_from(net, "trafo3w", s_max_pu=_max_loading(net, "trafo3w"))
    outage_data = shared.columns.intersection(["forced_outage_rate", "mttr"])
    notify_rows(
        numbers(shared, "forced_outage_rate") > 0,
        "trafo3w",
        "An outage takes out the hv winding, and leaves mv and lv joined",
    )
    windings = []
    for winding_number, side in enumerate(_WINDINGS):
        terminal = table[f"{side}_bus"]
        switched_off = opened["element"][opened["bus"] == opened["element"].map(terminal)]
        outer, inner = terminal.map(bus), star.reindex(table.index)
        model = _branch_model(net, "trafo3w", table.index, winding_number)
        winding = shared.assign(
            part=side,
            bus0=outer if side == "hv" else inner,
            bus1=inner if side == "hv" else outer,
            active=table["in_service"]
            & terminal.map(net.bus["in_service"]).astype(bool)
            & ~table.index.isin(switched_off),
            **_per_unit(net, model, table[f"sn_{side}_mva"]),
        )
        # Windings that each failed on their own would treble the outages.
        windings.append(winding if side == "hv" else winding.drop(columns=outage_data))
    return windings


def _branch_model(net: Any, name: str, index: pd.Index, winding_number: int = 0) -> pd.DataFrame:
    """Read rows of pandapower's branch matrix, which also has those out of service."""
    start = net._pd2ppc_lookups["branch"].get(name, (0, 0))[0] + winding_number * len(index)
    rows = net._ppc["branch"][start : start + len(index)].real
    model = pd.DataFrame({column: rows[:, at] for column, at in _MODEL_COLUMNS.items()}, index)
    require(np.isfinite(model).all(axis=1), name, "its impedance, tap or shift is not a number")
    return model


def _in_ohms(net: Any, name: str, bus: pd.Series, start: pd.Series, end: pd.Series) -> pd.DataFrame:
    model = _branch_model(net, name, start.index)
    ohms = start.map(net.bus["vn_kv"]) ** 2 / net.sn_mva
    return (
        components_from(net, name)
        .loc[start.index]
        .assign(bus0=start.map(bus), bus1=end.map(bus), r=model["r"] * ohms, x=model["x"] * ohms)
    )


def _per_unit(net: Any, model: pd.DataFrame, s_nom: pd.Series) -> dict[str, pd.Series]:
    """Convert a transformer's impedance from the net's base to that of its own rating."""
    rebased = {column: model[column] * s_nom / net.sn_mva for column in ("r", "x")}
    return {**model, **rebased, "s_nom": s_nom}


def _open_switches(net: Any, kind: str) -> pd.DataFrame:
    return net.switch[(net.switch["et"] == kind) & ~net.switch["closed"]]


def _mva(net: Any, at: pd.Series, kiloamperes: pd.Series) -> pd.Series:
    return np.sqrt(3) * at.map(net.bus["vn_kv"]) * kiloamperes


def _max_loading(net: Any, name: str) -> pd.Series:
    return _limit(net, name, "max_loading_percent", default=100) / 100


def _limit(net: Any, name: str, column: str, default: float = 0) -> pd.Series:
    """Read a column of limits. As in pandapower's optimal power flow, zero stands for none."""
    limit = numbers(net[name], column).fillna(default)
    require(limit >= 0, name, f"{column} is negative")
    notify_rows(limit == 0, name, f"Without a positive {column} the flow has no limit")
    return limit.replace(0, np.inf)


def _notify_parallel(table: pd.DataFrame, name: str) -> None:
    message = "Parallel circuits are one branch and fail together, unless each has its own row"
    notify_rows(table["parallel"] > 1, name, message)
