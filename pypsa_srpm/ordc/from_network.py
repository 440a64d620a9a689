"""A zone's change in net load, derived from a network's outage data."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pypsa
from scipy import stats

from pypsa_srpm.arrays import Floats, Ints, Profile, in_states
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.distributions import Continuous, Discrete, Distribution, Sum
from pypsa_srpm.ordc.probability_table import ProbabilityTable
from pypsa_srpm.system.read.capacities import installed
from pypsa_srpm.system.read.common_outages import common_outages, read_common_outages
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.horizon import read_scenarios
from pypsa_srpm.system.read.maintenance import caution_unscheduled, planned_outage
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.outages import derated_states, unit_counts
from pypsa_srpm.system.read.table import Table, active
from pypsa_srpm.validation import non_negative, one_of, positive

_STEPS_PER_LARGEST_UNIT = 1000
_UNLIKELY = 1e-40
_RATE = "forced_outage_rate"


class _Units(NamedTuple):
    """Equal units, and the chances that one fails or is derated within the lead time."""

    size: float
    number: float
    failing: float
    derating: float = 0.0
    derated_pu: float = 1.0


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

    Every unit that is not in maintenance is taken to be on at its available capacity. It fails
    within the lead time with probability 1 - exp(-lead_time / MTTF), where MTTF = mttr (1 - rate)
    / rate. Derated states and common outages begin likewise. A common outage adds the output of
    its generators in the zone, even of one that fails by itself within the same lead time.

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

    def now(profile: Profile) -> Floats:
        return in_states(profile, scenario, snapshot)

    def chance(rate: Floats, mttr: Floats) -> Floats:
        is_random = (rate > 0) & (rate < 1)
        per_hour = np.divide(rate, mttr * (1 - rate), out=np.zeros(len(rate)), where=is_random)
        return -np.expm1(-positive("lead_time", lead_time) * per_hour)

    common = read_common_outages(generators.n, [generators])
    events = common_outages(generators.n)
    events = events.where(np.isin(np.arange(len(events)), common.cause))
    reason = "its chance of failing within the lead time needs an mttr"
    for table, attribute in [(generators, _RATE), (generators, "derated_rate"), (events, _RATE)]:
        table.require((table["mttr"] > 0) | (table[attribute] % 1 == 0), reason, attribute)
    caution_unscheduled([generators])

    rate, mttr = now(generators[_RATE]), now(generators["mttr"])
    derated_rate, derated_pu = map(now, derated_states(generators))
    while_up = (derated_rate / (1 - rate).clip(min=1e-300)).clip(max=1)
    failing, derating = chance(rate, mttr), chance(while_up, mttr)
    units = now(unit_counts(generators, capacity))
    running = units * (1 - now(planned_outage(generators))) * (rate < 1)
    running[common.member[now(common.rate)[common.cause] == 1]] = 0
    size = (
        now(capacity * generators["p_max_pu"] * generators["sign"] * generators.present()) / units
    )
    size = np.where((size > 0) & (running > 0), size, 0)
    always_derated = (while_up == 1) & np.isfinite(size)
    size[always_derated] *= derated_pu[always_derated]
    fails_alone = (size > 0) & (failing + derating > 0)
    can_fail = fails_alone | np.isin(np.arange(len(size)), common.member)
    generators.require(~can_fail | np.isfinite(size), "a unit that can fail needs a size", "p_nom")

    parts = []
    for i in np.flatnonzero(fails_alone):
        # Maintenance takes whole units, and a part of the next.
        whole, part = divmod(round(running[i], 9), 1)
        each = _Units(size[i], whole, failing[i], derating[i], derated_pu[i])
        parts += [each, each._replace(size=size[i] * part, number=1)] if part else [each]
    chances = chance(now(events[_RATE]), now(events["mttr"]))
    for cause, begins in zip(np.unique(common.cause), chances, strict=True):
        members = common.member[common.cause == cause]
        parts.append(_Units(size[members] @ running[members], 1, begins))
    return _capacity_outage_table(parts)


def _capacity_outage_table(parts: list[_Units]) -> Discrete:
    """Convolve the losses of units that fail independently."""
    step = max([1.0, *(part.size for part in parts)]) / _STEPS_PER_LARGEST_UNIT
    total = ProbabilityTable(0, np.ones(1))
    for size, number, failing, derating, derated_pu in parts:
        counts = np.arange(number + 1)
        by_failed = stats.binom.pmf(counts, number, failing)
        failed = counts[by_failed > _UNLIKELY, None]
        most_derated = counts[stats.binom.pmf(counts, number, derating) > _UNLIKELY].max()
        derated = np.arange(most_derated + 1)
        probability = by_failed[by_failed > _UNLIKELY, None] * stats.binom.pmf(
            derated, number - failed, derating
        )
        lost = failed + derated * (1 - derated_pu)
        likely = probability > _UNLIKELY
        total += ProbabilityTable.from_values(lost[likely] * size / step, probability[likely])
    likely = total.probability > 1e-18
    probability = total.probability[likely]
    return Discrete(total.values[likely] * step, probability / probability.sum())
