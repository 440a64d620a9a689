"""Adds inputs to a network: flowgates, common outages, demand response and steps of VOLL."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Profile, compact
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import AMOUNT, FINITE, LIMIT, SHARE, Rule
from pypsa_srpm.system.read.common_outages import MEMBERS
from pypsa_srpm.system.read.table import COMMON_OUTAGE_TYPE, FLOWGATE, Table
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
    _check_names_free(n, "GlobalConstraint", [name])
    if not isinstance(branches, Mapping) or not branches:
        raise InputError(f"Flowgate {name!r} needs branches: a mapping from names to weights.")
    terms = [
        [*_find(n, key, _BRANCHES), _number(n, f"The weight of {key!r}", weight, FINITE)]
        for key, weight in branches.items()
    ]
    forward = _profile(n, "limit", limit, LIMIT)
    reverse = (
        forward if reverse_limit is None else _profile(n, "reverse_limit", reverse_limit, LIMIT)
    )
    n.add("GlobalConstraint", name, type=FLOWGATE, sense="<=", branches=json.dumps(terms))
    _set_attribute(n, "GlobalConstraint", name, "flow_max", forward)
    _set_attribute(n, "GlobalConstraint", name, "flow_min", -reverse)


def add_common_outage(
    n: pypsa.Network, name: str, members: Iterable[Any], forced_outage_rate: Varying, mttr: float
) -> None:
    """Store a common outage as a global constraint, as a flowgate is."""
    _check_names_free(n, "GlobalConstraint", [name])
    if isinstance(members, str) or not isinstance(members, Iterable) or not (keys := list(members)):
        raise InputError(f"The common outage {name!r} needs members: a list of (component, name).")
    found = list(dict.fromkeys(_find(n, key, MEMBERS) for key in keys))
    rate = _profile(n, "forced_outage_rate", forced_outage_rate, SHARE)
    hours = _number(n, "mttr", mttr, AMOUNT)
    n.add("GlobalConstraint", name, type=COMMON_OUTAGE_TYPE, sense="<=", members=json.dumps(found))
    _set_attribute(n, "GlobalConstraint", name, "forced_outage_rate", rate)
    _set_attribute(n, "GlobalConstraint", name, "mttr", np.full((1, 1, 1), hours))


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
    _check_names_free(n, "Generator", [name])
    if bus not in _names(n, "Bus"):
        raise InputError(f"Demand response {name!r} has bus = {bus!r}, but there is no such bus.")
    share = _profile(n, "availability", availability, SHARE)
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
    _set_attribute(n, "Generator", name, "p_max_pu", share)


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
    _check_names_free(n, "Load", steps)
    table = Table(n, "Load", pd.Index([name]))
    scale = -table["sign"]
    demands = _step_demands(table["p_set"] * scale, len(prices), shares, sizes)
    inputs = {
        "p_set": [demand / scale for demand in demands],
        "voll": [np.full((1, 1, 1), price) for price in prices],
        "q_set": _step_reactive_power(table, demands),
    }
    if np.isfinite(table["shed_max"]).any():
        inputs["shed_max"] = _step_shedding_limits(table, demands, prices)
    if not np.isnan(table["peak_demand"]).all():
        peaks = [demand.max(axis=1, keepdims=True) for demand in demands]
        parts = [table["peak_demand"] * peak / sum(peaks) for peak in peaks]
        inputs["peak_demand"] = [np.where(part > 0, part, np.nan) for part in parts]

    _replace_load(n, name, steps)
    for attribute, values in inputs.items():
        for step, value in zip(steps, values, strict=True):
            _set_attribute(n, "Load", step, attribute, value)
    return steps


def _replace_load(n: pypsa.Network, name: str, steps: list[str]) -> None:
    """Replace a load by copies of it, without its time series.

    The tables are edited directly, because PyPSA 1.2.4 cannot remove by scenario.
    """
    loads = n.components["Load"]
    own = _names(n, "Load") == name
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
    """Divide a demand into `count` steps, by their shares or by their sizes in MW."""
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


def _step_reactive_power(load: Table, demands: list[Profile]) -> list[Profile]:
    """Share the load's `q_set` among the steps, in proportion to their demand."""
    is_load = _names(load.n, "Load") == load.names[0]
    q_set = load.n.get_switchable_as_dense("Load", "q_set").loc[:, is_load].to_numpy().T[..., None]
    total = np.where(load["p_set"] == 0, np.nan, load["p_set"] * -load["sign"])
    return [q_set * np.nan_to_num(demand / total, nan=1 / len(demands)) for demand in demands]


def _step_shedding_limits(load: Table, demands: list[Profile], voll: list[float]) -> list[Profile]:
    """Share the load's `shed_max` among the steps. The cheapest use it up first."""
    reason = "one shedding limit cannot be shared among uncertain steps"
    load.require(load["demand_std"] == 0, reason, "shed_max", "demand_std")
    order = np.argsort(voll, kind="stable").tolist()
    cheaper = [sum(demands[i] for i in order[: order.index(step)]) for step in range(len(voll))]
    return [(load["shed_max"] - used).clip(min=0) for used in cheaper]


def _names(n: pypsa.Network, component: str) -> pd.Index:
    return n.components[component].static.index.get_level_values(-1)


def _check_names_free(n: pypsa.Network, component: str, names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or name in _names(n, component):
            raise InputError(
                f"name = {name!r}: it must be text that no {component} has as its name."
            )


def _find(n: pypsa.Network, key: Any, components: Sequence[str]) -> tuple[str, str]:
    """Find one of some `components`, given by its (component, name) or by its name alone."""
    is_pair = isinstance(key, tuple | list) and len(key) == 2
    kinds = [key[0]] if is_pair else components
    name = str(key[-1] if is_pair else key)
    found = [kind for kind in kinds if kind in components and name in _names(n, kind)]
    if not found:
        raise InputError(
            f"The network has no {', '.join(components[:-1])} or {components[-1]} {key!r}."
        )
    if len(found) > 1:
        raise InputError(f"{key!r} names a {' and a '.join(found)}. Write {(found[0], name)}.")
    return found[0], name


def _profile(n: pypsa.Network, what: str, given: Varying, rule: Rule) -> Profile:
    """Check one number, or one for each snapshot, and return it as a profile."""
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
    return float(_profile(n, what, given, rule).item())


def _set_attribute(
    n: pypsa.Network, component: str, name: str, attribute: str, values: Profile
) -> None:
    """Write one component's attribute, as a time series if it varies."""
    static, dynamic = n.components[component].static, n.components[component].dynamic
    rows = _names(n, component) == name
    values = compact(values)[..., 0]
    values = np.broadcast_to(values, (rows.sum(), values.shape[1]))
    if attribute not in static:
        static[attribute] = np.nan
    elif static[attribute].dtype.kind in "iu":  # pandas refuses a fraction in such a column
        static[attribute] = static[attribute].astype(float)
    if values.shape[1] == 1:
        static.loc[rows, attribute] = values[:, 0]
        return
    series = pd.DataFrame(values.T, n.snapshots, static.index[rows])
    known = dynamic.get(attribute)
    dynamic[attribute] = series if known is None or known.empty else known.join(series)
