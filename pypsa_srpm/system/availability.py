"""The user's own histories, by name, and how they take the place of a system's draws."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints, anywhere, compact
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.outages import Histories, Steps
from pypsa_srpm.system.system import System

_STEPS_AT_ONCE = 2**21
_ROUNDING = 1e-12  # of sums of shares


@dataclass(frozen=True)
class Availability:
    """Histories that have been checked against a network's scenarios, snapshots and names."""

    assets: pd.MultiIndex  # (component, name)
    steps: tuple[Steps, ...]  # by scenario, or one for all: samples x assets
    loads: pd.Index
    demand_factors: Floats  # scenarios (or one) x samples x loads

    @property
    def samples(self) -> int:
        """How many histories there are."""
        return int(self.demand_factors.shape[1])

    def part(self, first: int, count: int) -> "Availability":
        """So many of the histories, from the `first` on."""
        rows = slice(first, first + count)
        steps = tuple(_rows(steps, rows) for steps in self.steps)
        return replace(self, steps=steps, demand_factors=self.demand_factors[:, rows])


def with_availability(system: System, availability: Availability) -> System:
    """The system with the histories of the assets and loads that it has. Others are passed over."""
    asset, asset_columns = _shared(system.assets.names, availability.assets)
    load, load_columns = _shared(system.loads.names, availability.loads)
    if not len(asset) and not len(load):
        return system
    steps = tuple(_columns(steps, asset_columns) for steps in availability.steps)
    by_scenario = [_statistics(own, system.horizon.elapsed) for own in steps]
    mean, variance, units, mttr = (compact(np.array(s)) for s in zip(*by_scenario, strict=True))
    factors = availability.demand_factors[..., load_columns]
    _caution_unit_sizes(system, asset)
    histories = Histories(asset, steps, mean, variance, load, factors)
    outages = system.outages.with_histories(histories, system.assets.first_branch)

    # Nothing is drawn from these. They scale the intervals, and the schedule of storage.
    given = np.flatnonzero(outages.given)
    outages = replace(
        outages, units=_put(outages.units, given, units), mttr=_put(outages.mttr, given, mttr)
    )
    # About 1, not about the mean: screening takes a std of 0 to mean that demand is as planned.
    std = _put(system.loads.std, load, np.sqrt(((factors - 1) ** 2).mean(axis=1)))
    return replace(system, outages=outages, loads=replace(system.loads, std=std))


def _caution_unit_sizes(system: System, given: Ints) -> None:
    """Name the offers whose history overrides their `unit_size`."""
    offers = system.outages.of_assets(np.intersect1d(system.offers.asset, given))
    if (sized := anywhere(~np.isnan(offers.unit_size))).any():
        names = system.assets.names[offers.asset[sized]].get_level_values("name")
        caution(
            "These offers keep their history at any capacity, whatever their unit_size: "
            f"{listing(names)}. To draw them in the units that are accepted, drop their columns."
        )


def still_drawn(system: System) -> list[str]:
    """The names of what can be out, or is an uncertain load, and has no history."""
    outages = system.outages
    # A branch that is not built yet has a rate of 1, but is no risk.
    is_known = (outages.asset >= system.assets.first_branch) & ~anywhere(outages.rate % 1)
    is_known &= ~np.isin(outages.asset, outages.common.member)
    assets = outages.asset[outages.can_be_out() & ~outages.given & ~is_known]
    uncertain = anywhere(system.loads.std[:, None])
    if outages.histories is not None:
        uncertain[outages.histories.load] = False
    return [*system.assets.names[assets].get_level_values(1), *system.loads.names[uncertain]]


def _shared(names: pd.Index, given: pd.Index) -> tuple[Ints, Ints]:
    """The positions, sorted, of the `names` that are `given`, and theirs among those."""
    column = given.get_indexer(names) if len(given) else np.full(len(names), -1)
    found = np.flatnonzero(column >= 0)
    return found, column[found]


def _put(values: Floats, columns: Ints, own: Floats) -> Floats:
    """A copy of `values` with some columns replaced. Either may hold for all scenarios."""
    shape = np.broadcast_shapes(values.shape[:-1], own.shape[:-1])
    result = np.array(np.broadcast_to(values, (*shape, values.shape[-1])), order="C")
    result[..., columns] = own
    return result


def _rows(steps: Steps, rows: slice) -> Steps:
    start = steps.start[rows]
    own = slice(start[0, 0], start[-1, -1])
    return Steps(start - own.start, steps.snapshot[own], steps.share[own])


def _columns(steps: Steps, columns: Ints) -> Steps:
    if np.array_equal(columns, np.arange(steps.start.shape[1] - 1)):
        return steps
    counts = np.diff(steps.start)[:, columns].ravel()
    ends = np.r_[0, counts.cumsum()]
    taken = np.repeat(steps.start[:, columns].ravel() - ends[:-1], counts) + np.arange(ends[-1])
    start = ends[np.arange(len(steps.start))[:, None] * len(columns) + np.arange(len(columns) + 1)]
    return Steps(start, steps.snapshot[taken], steps.share[taken])


def _statistics(steps: Steps, elapsed: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Snapshots (or one) x columns: the mean share, its variance, the units, and their MTTR.

    A unit is the usual size of a fall in the share. MTTR is the time lost, per share that fell.
    """
    samples, columns = len(steps.start), steps.start.shape[1] - 1
    changes = np.zeros((2, len(elapsed) * columns))  # in the share, and in its square
    falls = np.zeros((2, columns))  # their sum, and that of their squares
    rows = max(1, samples * _STEPS_AT_ONCE // max(len(steps.share), 1))
    for first in range(0, samples, rows):
        start, snapshot, share = _rows(steps, slice(first, first + rows))
        counts = np.diff(start)
        column = np.repeat(np.tile(np.arange(columns), len(start)), counts.ravel())
        before = np.roll(share, 1)
        before[start[:, :-1][counts > 0]] = 1
        place = snapshot * columns + column
        fall = (before - share).clip(min=0)
        for i, power in enumerate((1, 2)):
            changes[i] += np.bincount(place, share**power - before**power, changes.shape[1])
            falls[i] += np.bincount(column, fall**power, columns)
    mean, square = 1 + changes.reshape(2, len(elapsed), columns).cumsum(axis=1) / samples
    variance = square - mean**2
    fails = falls[1] > 0
    units = np.divide(falls[0], falls[1], out=np.ones(columns), where=fails)
    mttr = np.divide(samples * elapsed @ (1 - mean), falls[0], out=np.zeros(columns), where=fails)
    variance[variance < _ROUNDING] = 0
    return mean.clip(0, 1), variance, units[None].clip(1, MAX_UNITS), mttr[None].clip(min=0)
