"""The size of a shortage that the samples have missed, which they cannot tell themselves."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_srpm.arrays import Floats, in_scenario
from pypsa_srpm.system.outages import CommonOutages
from pypsa_srpm.system.system import System


@dataclass(frozen=True)
class UnseenShortage:
    """What one shortage adds to a sample. It sets the scale of intervals with few events."""

    depth: float = 0.0  # MW, at the peak
    hours: float = 0.0  # at that depth
    events: float = 0.0

    @property
    def energy(self) -> float:
        """The MWh that go unserved."""
        return self.depth * self.hours


def unseen_shortage(
    system: System, chosen: Floats | None, periods: slice = slice(None)
) -> UnseenShortage:
    """Return the shortage if supply just met the peak, and then lost its largest unit.

    The loss lasts for a repair time, and comes when it sheds the most. Of the scenarios, that with
    the most unserved energy is taken. `chosen` has the MW accepted of any offers.
    """
    horizon = system.horizon
    within = horizon.in_periods(periods) & horizon.counted
    if not system.random or not within.any():
        return UnseenShortage()
    capacity = system.capacity(chosen)
    counted_loads = system.loads.electric | ~system.loads.electric.any()
    hours = horizon.hours[within]
    elapsed = horizon.elapsed[within]
    found = [UnseenShortage()]
    for scenario in range(len(system.scenarios)):
        by_load = in_scenario(system.loads.demand, scenario)
        demand = np.broadcast_to(by_load @ counted_loads, within.shape)[within]
        if (peak := demand.max()) <= 0:
            continue
        load_std = in_scenario(system.loads.std, scenario) @ (by_load.max(axis=0) * counted_loads)
        depth, duration = _loss(system, scenario, in_scenario(capacity, scenario), peak, load_std)
        if depth > 0:
            share = (1 - (peak - demand) / depth).clip(min=0)
            window = _worst_window(share * hours, elapsed, duration)
            onsets = np.diff(share[window], prepend=0).clip(min=0)
            events = onsets @ (hours / elapsed)[window]
            found.append(UnseenShortage(depth, float(share[window] @ hours[window]), float(events)))
    return max(found, key=lambda shortage: shortage.energy)


def _loss(
    system: System, scenario: int, capacity: Floats, peak: float, load_std: float
) -> tuple[float, float]:
    """Return the MW of the loss, and the hours that it lasts.

    Many small units, or uncertain load, can matter more than the largest unit. The loss is then
    one standard deviation of the margin. Repair times are averaged by each cause's variance.
    """
    outages = system.outages
    common = outages.common
    units = in_scenario(outages.units, scenario)[0]
    size = (capacity[outages.asset] / units).clip(max=peak)
    per_unit = in_scenario(replace(outages, common=CommonOutages()).forced_loss()[1], scenario)
    together = np.bincount(common.cause, capacity[common.member], len(common.names)).clip(max=peak)
    rate = in_scenario(common.rate, scenario)
    variance = np.r_[
        (units * size) ** 2 * per_unit.mean(axis=0),
        together**2 * (rate * (1 - rate)).mean(axis=0),
        load_std**2,
    ]
    size = np.r_[size, together]
    if not variance.any():
        return float(peak), 0.0  # what is random has no capacity, so there is no unit to go by
    # A load's draw holds for the whole sample.
    durations = np.r_[
        *(in_scenario(o.mttr, scenario)[0] for o in (outages, common)), system.horizon.elapsed.sum()
    ]
    depth = max(size[variance[:-1] > 0].max(initial=0), np.sqrt(variance.sum()))
    return float(min(depth, peak)), float(np.average(durations, weights=variance))


def _worst_window(amounts: Floats, elapsed: Floats, duration: float) -> slice:
    """The snapshots, at least one, that begin within `duration` and have the largest sum."""
    start = np.cumsum(elapsed) - elapsed
    end = np.maximum(np.searchsorted(start, start + duration - 1e-9), np.arange(len(start)) + 1)
    running = np.r_[0, np.cumsum(amounts)]
    first = int((running[end] - running[:-1]).argmax())
    return slice(first, end[first])
