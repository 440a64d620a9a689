"""A zone's change in net load, derived from a network's outage data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pypsa
from scipy import stats

from pypsa_srpm.arrays import Floats, Ints, Profile, in_states
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.distributions import Continuous, Discrete, Distribution, Sum
from pypsa_srpm.ordc.probability_table import ProbabilityTable
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import read_scenarios
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.outages import unit_counts
from pypsa_srpm.system.read.table import Table, active
from pypsa_srpm.validation import non_negative, one_of, positive

_STEPS_PER_LARGEST_UNIT = 1000


def net_load_change(
    n: pypsa.Network,
    buses: Iterable[str] | None = None,
    *,
    lead_time: float,
    forecast_error: float = 0.0,
    snapshot: Any = None,
    scenario: str | None = None,
) -> Distribution:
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
    scenarios = read_scenarios(n)[0]
    if scenario is not None or len(scenarios) > 1:
        one_of("scenario", scenario, list(scenarios))
    zone = _check_buses(n, buses)
    loads, generators = active(n, "Load"), active(n, "Generator")
    optimised = is_optimised(n, [generators])
    loads = loads.where(np.isin(loads.text("bus"), zone))
    is_real = ~stands_for_shedding(generators)
    generators = generators.where(np.isin(generators.text("bus"), zone) & is_real)

    snapshots = np.arange(len(n.snapshots))
    in_scenario = np.full_like(snapshots, 0 if scenario is None else scenarios.get_loc(scenario))
    p_set = loads["p_set"] * -loads["sign"] * loads["active"]
    demand = in_states(p_set, in_scenario, snapshots).sum(axis=1)
    if snapshot is None:
        t = demand.argmax()
    elif snapshot in n.snapshots:
        t = snapshots[n.snapshots.get_loc(snapshot)].min()
    else:
        raise InputError(f"snapshot = {snapshot!r}: the network has no such snapshot.")

    capacity = installed(generators, generators["p_nom"], optimised=optimised)
    parts: list[Distribution] = [_lost_output(generators, capacity, in_scenario[0], t, lead_time)]
    if deviation := non_negative("forecast_error", forecast_error) * abs(demand[t]):
        parts.append(Continuous(stats.norm(0, deviation)))
    return Sum(tuple(parts))


def _check_buses(n: pypsa.Network, buses: Iterable[str] | None) -> list[str]:
    """List the buses given, or all."""
    known = Table(n, "Bus").names
    if buses is None:
        return list(known)
    names = [buses] if isinstance(buses, str) else list(buses)
    for name in set(names).difference(known):
        raise InputError(f"buses lists {name!r}, but the network has no such bus.")
    return names


def _lost_output(
    generators: Table, capacity: Profile, scenario: Ints, snapshot: Ints, lead_time: float
) -> Discrete:
    """The distribution of the MW that fail within the lead time, in one state."""
    generators.require(
        (generators["mttr"] > 0) | (generators["forced_outage_rate"] % 1 == 0),
        "its chance of failing within the lead time needs an mttr",
        "forced_outage_rate",
    )
    available = capacity * generators["p_max_pu"] * generators["sign"] * generators.present()
    output = in_states(available, scenario, snapshot)
    rate = in_states(generators["forced_outage_rate"], scenario, snapshot)
    mttr = in_states(generators["mttr"], scenario, snapshot)
    units = in_states(unit_counts(generators, capacity), scenario, snapshot)
    can_fail = (output > 0) & (rate > 0) & (rate < 1)
    generators.require(
        ~can_fail | np.isfinite(output), "a unit that can fail needs a size", "p_nom"
    )
    failures_per_hour = rate[can_fail] / (mttr * (1 - rate))[can_fail]
    chance = -np.expm1(-positive("lead_time", lead_time) * failures_per_hour)
    return _capacity_outage_table((output / units)[can_fail], units[can_fail], chance)


def _capacity_outage_table(unit_size: Floats, units: Floats, chance: Floats) -> Discrete:
    """Convolve the outages of generators whose `units` each fail with a `chance`."""
    step = unit_size.max(initial=1.0) / _STEPS_PER_LARGEST_UNIT
    total = ProbabilityTable(0, np.ones(1))
    for size, count, each in zip(unit_size, units, chance, strict=True):
        lost = np.arange(count + 1)
        probability = stats.binom.pmf(lost, count, each)
        likely = probability > 1e-40
        total += ProbabilityTable.from_values(lost[likely] * size / step, probability[likely])
    likely = total.probability > 1e-18
    probability = total.probability[likely]
    return Discrete(total.values[likely] * step, probability / probability.sum())
