"""The helpers that add inputs to a network: flowgates, demand response and steps of VOLL."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Profile, compact
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import AMOUNT, FINITE, LIMIT, SHARE, Rule
from pypsa_srpm.system.read.table import FLOWGATE, Table
from pypsa_srpm.validation import positive

_BRANCHES = ("Line", "Transformer", "Link")
Varying: TypeAlias = float | Sequence[float] | pd.Series


def add_flowgate(
    n: pypsa.Network,
    name: str,
    branches: Mapping[Any, float],
    limit: Varying,
    reverse_limit: Varying | None,
) -> None:
    """Store a flowgate as a global constraint, of a type that PyPSA's optimiser passes over."""
    _refuse_taken(n, "GlobalConstraint", [name])
    if not isinstance(branches, Mapping) or not branches:
        raise InputError(f"Flowgate {name!r} needs branches: a mapping from names to weights.")
    terms = [
        [*_find_branch(n, key), _number(n, f"The weight of {key!r}", weight, FINITE)]
        for key, weight in branches.items()
    ]
    forward = _values(n, "limit", limit, LIMIT)
    back = forward if reverse_limit is None else _values(n, "reverse_limit", reverse_limit, LIMIT)
    n.add("GlobalConstraint", name, type=FLOWGATE, sense="<=", branches=json.dumps(terms))
    _set(n, "GlobalConstraint", name, "flow_max", forward)
    _set(n, "GlobalConstraint", name, "flow_min", -back)


def add_demand_response(
    n: pypsa.Network,
    name: str,
    *,
    bus: str,
    price: float,
    p_nom_max: float,
    availability: Varying,
    energy_limit: float | None,
) -> None:
    """Add an offer to reduce demand, which the model treats as an injection."""
    _refuse_taken(n, "Generator", [name])
    if bus not in _names(n, "Bus"):
        raise InputError(f"Demand response {name!r} has bus = {bus!r}, but there is no such bus.")
    share = _values(n, "availability", availability, SHARE)
    n.add(
        "Generator",
        name,
        bus=bus,
        carrier="demand response",
        p_nom_extendable=True,
        p_nom_max=positive("p_nom_max", p_nom_max),
        capital_cost=_number(n, "price", price, AMOUNT),
        e_sum_max=np.inf if energy_limit is None else positive("energy_limit", energy_limit),
    )
    if "demand response" not in _names(n, "Carrier"):
        n.add("Carrier", "demand response")
    _set(n, "Generator", name, "p_max_pu", share)


def split_load(
    n: pypsa.Network,
    name: str,
    voll: Sequence[float],
    shares: Sequence[float] | None,
    sizes: Sequence[float] | None,
) -> list[str]:
    """Replace a load by one for each step of VOLL."""
    if name not in _names(n, "Load"):
        raise InputError(f"The network has no Load {name!r}.")
    prices = [positive("voll", value) for value in voll]
    steps = [f"{name} step {number + 1}" for number in range(len(prices))]
    _refuse_taken(n, "Load", steps)
    table = Table(n, "Load", pd.Index([name]))
    scale = -table["sign"]
    demands = _step_demands(table["p_set"] * scale, len(prices), shares, sizes)
    inputs = {"p_set": [demand / scale for demand in demands]}
    inputs["voll"] = [np.full((1, 1, 1), price) for price in prices]
    reactive = table.n.get_switchable_as_dense("Load", "q_set").loc[:, _names(n, "Load") == name]
    total = np.where(table["p_set"] == 0, np.nan, table["p_set"] * scale)
    parts = [np.nan_to_num(demand / total, nan=1 / len(steps)) for demand in demands]
    inputs["q_set"] = [reactive.to_numpy().T[..., None] * part for part in parts]
    if np.isfinite(table["shed_max"]).any():
        reason = "one shedding limit cannot be shared among uncertain steps"
        table.require(table["demand_std"] == 0, reason, "shed_max", "demand_std")
        # The cheapest steps use up the limit first.
        order = np.argsort(prices, kind="stable").tolist()
        cheaper = [sum(demands[i] for i in order[: order.index(s)]) for s in range(len(steps))]
        inputs["shed_max"] = [(table["shed_max"] - used).clip(min=0) for used in cheaper]
    if not np.isnan(table["peak_demand"]).all():
        peaks = [demand.max(axis=1, keepdims=True) for demand in demands]
        parts = [table["peak_demand"] * peak / sum(peaks) for peak in peaks]
        inputs["peak_demand"] = [np.where(part > 0, part, np.nan) for part in parts]

    _replace_load(n, name, steps)
    for attribute, values in inputs.items():
        for step, value in zip(steps, values, strict=True):
            _set(n, "Load", step, attribute, value)
    return steps


def _replace_load(n: pypsa.Network, name: str, steps: list[str]) -> None:
    """Put copies in its place, without its time series. PyPSA 1.2.4 cannot remove by scenario."""
    loads, own = n.components["Load"], _names(n, "Load") == name
    rows = np.repeat(np.arange(len(own)), np.where(own, len(steps), 1))
    labels = loads.static.index[rows].to_frame(index=False)
    labels.loc[own[rows], "name"] = steps * int(own.sum())
    index = pd.MultiIndex.from_frame(labels) if n.has_scenarios else pd.Index(labels["name"])
    loads.static = loads.static.iloc[rows].set_axis(index)
    for attribute, series in list(loads.dynamic.items()):
        loads.dynamic[attribute] = series.loc[:, series.columns.get_level_values(-1) != name]


def _step_demands(
    demand: Profile, count: int, shares: Sequence[float] | None, sizes: Sequence[float] | None
) -> list[Profile]:
    if sizes is not None and shares is None and len(sizes) == count - 1:
        edges = np.cumsum([0, *(positive("sizes", size) for size in sizes)])
        reached = [demand.clip(0, edge) for edge in edges] + [demand]
        return [reached[i + 1] - reached[i] for i in range(count)]
    if shares is not None and sizes is None and len(shares) == count:
        if abs(sum(positive("shares", share) for share in shares) - 1) > 1e-9:
            raise InputError(f"shares = {list(shares)}: they must add up to 1.")
        return [demand * share for share in shares]
    raise InputError(
        "Give either shares, one for each voll, or sizes in MW, one for each voll but the last."
    )


def _names(n: pypsa.Network, component: str) -> pd.Index:
    return n.components[component].static.index.get_level_values(-1)


def _refuse_taken(n: pypsa.Network, component: str, names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or name in _names(n, component):
            raise InputError(
                f"name = {name!r}: it must be text that no {component} has as its name."
            )


def _find_branch(n: pypsa.Network, key: Any) -> tuple[str, str]:
    kinds, name = ([key[0]], key[-1]) if isinstance(key, tuple) else (_BRANCHES, key)
    found = [kind for kind in kinds if kind in _BRANCHES and name in _names(n, kind)]
    if not found:
        raise InputError(f"The network has no Line, Transformer or Link {key!r}.")
    if len(found) > 1:
        raise InputError(f"{key!r} names a {' and a '.join(found)}. Write {(found[0], name)}.")
    return found[0], name


def _values(n: pypsa.Network, what: str, given: Varying, rule: Rule) -> Profile:
    """One number, or one for each snapshot."""
    if isinstance(given, pd.Series):
        given = given.reindex(n.snapshots)
    try:
        values: Floats = np.array(given, dtype=float).reshape(1, -1, 1)
    except (TypeError, ValueError):
        raise InputError(f"{what} = {given!r}: it must be {rule.wording}.") from None
    if values.size not in (1, len(n.snapshots)):
        raise InputError(f"{what} has {values.size} values, for {len(n.snapshots)} snapshots.")
    for value in values[~rule.holds(values)]:
        raise InputError(f"{what} = {value}: it must be {rule.wording}.")
    return values


def _number(n: pypsa.Network, what: str, given: float, rule: Rule) -> float:
    if np.ndim(given):
        raise InputError(f"{what} = {given!r}: it must be one number.")
    return float(_values(n, what, given, rule).item())


def _set(n: pypsa.Network, component: str, name: str, attribute: str, values: Profile) -> None:
    """Write one component's attribute, as a time series if it varies."""
    static, dynamic = n.components[component].static, n.components[component].dynamic
    values, rows = compact(values)[..., 0], _names(n, component) == name
    values = np.broadcast_to(values, (rows.sum(), values.shape[1]))
    if attribute not in static:
        static[attribute] = np.nan
    if values.shape[1] == 1:
        static.loc[rows, attribute] = values[:, 0]
        return
    series = pd.DataFrame(values.T, n.snapshots, static.index[rows])
    known = dynamic.get(attribute)
    dynamic[attribute] = series if known is None or known.empty else known.join(series)
