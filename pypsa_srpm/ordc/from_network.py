"""A zone's change in net load, derived from a network's outage data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pypsa
from scipy import stats

from pypsa_srpm.arrays import Floats, in_states
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.changes import Change, Continuous, Points, Sum
from pypsa_srpm.ordc.lattice import Lattice
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import read_scenarios
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.outages import unit_counts
from pypsa_srpm.system.read.table import Table, active
from pypsa_srpm.validation import non_negative, one_of, positive

_STEPS = 1000  # of the lattice, in the largest unit


def net_load_change(
    n: pypsa.Network,
    buses: Iterable[str] | None = None,
    *,
    lead_time: float,
    forecast_error: float = 0.0,
    snapshot: Any = None,
    scenario: str | None = None,
) -> Change:
    """Return the output that generators may lose, plus a normal error in the load forecast.

    Every unit is taken to be on at its available capacity. It fails within the lead time with
    probability 1 - exp(-lead_time / MTTF), where MTTF = mttr (1 - rate) / rate.

    Args:
        n: The network.
        buses: Those of the zone, without those of the zones inside it. By default all.
        lead_time: Hours until other capacity could step in.
        forecast_error: Standard deviation of load over that time, as a share of the load.
        snapshot: Whose load and availability count. By default that of the zone's peak load.
        scenario: Which one counts, if the network has several.
    """
    scenarios, known = read_scenarios(n)[0], Table(n, "Bus").names
    if scenario is not None or len(scenarios) > 1:
        one_of("scenario", scenario, list(scenarios))
    own = set(known if buses is None else [buses] if isinstance(buses, str) else buses)
    for name in own.difference(known):
        raise InputError(f"buses lists {name!r}, but the network has no such bus.")
    loads, units = active(n, "Load"), active(n, "Generator")
    optimised = is_optimised(n, [units])
    loads = loads.where(np.isin(loads.text("bus"), list(own)))
    units = units.where(np.isin(units.text("bus"), list(own)) & ~stands_for_shedding(units))

    every = np.arange(len(n.snapshots))
    case = np.full_like(every, 0 if scenario is None else scenarios.get_loc(scenario))
    demand = in_states(loads["p_set"] * -loads["sign"] * loads["active"], case, every).sum(axis=1)
    if snapshot is not None and snapshot not in n.snapshots:
        raise InputError(f"snapshot = {snapshot!r}: the network has no such snapshot.")
    at = (
        case[0],
        demand.argmax() if snapshot is None else every[n.snapshots.get_loc(snapshot)].min(),
    )
    units.require(
        (units["mttr"] > 0) | (units["forced_outage_rate"] % 1 == 0),
        "its chance of failing within the lead time needs an mttr",
        "forced_outage_rate",
    )
    capacity = installed(units, units["p_nom"], optimised=optimised)
    size = capacity * units["p_max_pu"] * units["sign"]
    profiles = (
        size * units.present(),
        units["forced_outage_rate"],
        units["mttr"],
        unit_counts(units, capacity),
    )
    size_now, rate, mttr, count = (in_states(profile, *at) for profile in profiles)
    failing = (size_now > 0) & (rate > 0) & (rate < 1)
    units.require(~failing | np.isfinite(size_now), "a unit that can fail needs a size", "p_nom")
    frequency = rate[failing] / (mttr * (1 - rate))[failing]
    odds = -np.expm1(-positive("lead_time", lead_time) * frequency)
    parts: list[Change] = [_outages((size_now / count)[failing], count[failing], odds)]
    if deviation := non_negative("forecast_error", forecast_error) * abs(demand[at[1]]):
        parts.append(Continuous(stats.norm(0, deviation)))
    return Sum(tuple(parts))


def _outages(sizes: Floats, counts: Floats, odds: Floats) -> Points:
    step, total = sizes.max(initial=1.0) / _STEPS, Lattice(0, np.ones(1))
    for size, count, chance in zip(sizes, counts, odds, strict=True):
        lost = np.arange(count + 1)
        weights = stats.binom.pmf(lost, count, chance)
        total += Lattice.of_points(lost[weights > 1e-40] * size / step, weights[weights > 1e-40])
    kept = total.mass > 1e-18
    return Points(total.positions[kept] * step, total.mass[kept] / total.mass[kept].sum())
