"""`n.srpm.schedule_maintenance`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Profile, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.maintenance.fleets import WHOLE_SYSTEM, Fleets, ZonalSystem
from pypsa_srpm.maintenance.levelling import Risk, Spell
from pypsa_srpm.maintenance.record import write_schedules
from pypsa_srpm.maintenance.windows import back_to_back, windows_in_year, windows_of_at_least, years
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.horizon import NEARLY_A_YEAR
from pypsa_srpm.system.read.horizon import snapshot_weights
from pypsa_srpm.system.read.maintenance import (
    MAINTAINED,
    is_maintainable,
    needs_maintenance,
    pypsa_attribute,
)
from pypsa_srpm.validation import one_of

MAX_SPELLS = 500_000
MAX_EVENTS = 1000  # of one component, each of which is kept apart from all the others


@dataclass(frozen=True)
class Job:
    """The maintenance of one component."""

    component: str
    name: str
    zone: int
    is_plant: bool
    is_unbuilt: bool
    capacity: float  # of the component, in the unit of p_nom
    units: int  # that take turns
    depth: float  # the share of a unit that a spell takes
    spells: list[Spell]  # by year, and then by unit


def schedule_maintenance(
    n: pypsa.Network, zones: str | pd.Series | None, capacity: str
) -> pd.DataFrame:
    """Write `planned_outage`, and return the spells."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    system = ZonalSystem(n, zones, capacity)
    jobs = sorted(_jobs(n, system), key=_largest_first)
    _level(system, jobs)
    spells = _tabulate(system, jobs)
    schedules: dict[str, dict[str, Floats]] = {component: {} for component in MAINTAINED}
    for job in jobs:
        out = np.zeros(len(system.horizon))
        for spell in job.spells:
            out[spell.snapshots] += spell.shares()
        schedules[job.component][job.name] = out * job.depth / job.units
    write_schedules(n, schedules)
    _notify_assumptions(system, jobs)
    return spells


def _jobs(n: pypsa.Network, system: ZonalSystem) -> Iterator[Job]:
    """Yield a job for each component that needs maintenance and has no schedule to keep."""
    horizon = system.horizon
    each_year = years(horizon)
    windows = [cache(partial(windows_in_year, horizon.counted_hours, year)) for year in each_year]
    due = [needs_maintenance(f.table) & ~anywhere(f.known) for f in system.fleets]
    units = sum(int(f.units[own].sum()) for f, own in zip(system.fleets, due, strict=True))
    if units * len(each_year) > MAX_SPELLS:
        raise InputError(
            f"{units:,} units in {len(each_year)} years need more than {MAX_SPELLS:,} spells of "
            "maintenance, which is the limit. Look at unit_size and num_units."
        )
    for fleets, own in zip(system.fleets, due, strict=True):
        table = fleets.table
        rates = table.shared("planned_outage_rate")
        present = np.broadcast_to(table.present().any(axis=0), (len(horizon), len(table)))
        maintainable = is_maintainable(table)
        for i in np.flatnonzero(own).tolist():
            size = _expected(system, fleets.size, i)
            forced = float(_expected(system, fleets.forced, i).mean())
            if maintainable[i]:
                count = 1
                depth, spells = _events(n, fleets, i, size, forced)
            else:
                count, depth = int(fleets.units[i]), 1.0
                unit_size = size / count
                spells = [
                    Spell(in_year(rates[i]), unit_size, forced)
                    for year, in_year in zip(each_year, windows, strict=True)
                    if present[year.start, i]
                    for _ in range(count)
                ]
            if spells:
                yield Job(
                    table.component,
                    table.names[i],
                    int(fleets.zone[i]),
                    bool(fleets.is_plant[i]),
                    bool(fleets.is_unbuilt[i]),
                    float(_expected(system, fleets.capacity, i)[0]),
                    count,
                    depth,
                    spells,
                )


def _events(
    n: pypsa.Network, fleets: Fleets, i: int, size: Floats, forced: float
) -> tuple[float, list[Spell]]:
    """The share that a `maintainable` component loses, and its spells, by PyPSA's rules."""
    table = fleets.table.where(np.arange(len(fleets.table)) == i)
    given = []
    for attribute in ("maintenance_duration", "maintenance_events", "maintenance_pu"):
        values = pypsa_attribute(table, attribute)
        table.require(values == values[:1], f"its {attribute} must be the same in every scenario")
        given.append(float(values.flat[0]))
    duration, events, depth = given
    subject = (
        f"{table.component} {table.names[0]!r} is maintainable, with maintenance_events = "
        f"{events:g} and maintenance_duration = {duration:g}"
    )
    if duration == 0 or not 1 <= events <= MAX_EVENTS or events % 1:
        raise InputError(f"{subject}: it needs 1 to {MAX_EVENTS:,} events of a positive duration.")
    hours = snapshot_weights(n, "generators")
    present = np.broadcast_to(table.present()[..., 0].any(axis=0), len(hours))
    windows = windows_of_at_least(hours, duration, present)
    places = back_to_back(windows, int(events))
    if len(places) < events:
        raise InputError(
            f"{subject}: that does not fit into the {hours[present].sum():g} h that it is there."
        )
    spells: list[Spell] = []
    spells += [Spell(windows, size * depth, forced, place, apart=spells) for place in places]
    return depth, spells


def _expected(system: ZonalSystem, profile: Profile, i: int) -> Floats:
    """One component's mean over the scenarios: by snapshot, or one value if it does not vary."""
    values = profile[..., i]
    mean = values[0] if len(values) == 1 else system.probability @ values
    return np.array(mean[:1] if (mean == mean[0]).all() else mean)


def _largest_first(job: Job) -> tuple[float, str, str]:
    """By the MWh that a spell takes. Names decide ties, so the order of components does not."""
    spell = job.spells[0]
    size = spell.size if len(spell.size) == 1 else spell.size[spell.windows.span]
    return -float(f"{size.mean() * spell.windows.hours[0]:.9g}"), job.component, job.name


def _level(system: ZonalSystem, jobs: list[Job]) -> None:
    """Place the spells zone by zone, and last those that belong to the whole system.

    Plants come first. The rest, such as cables and offers, avoid them and do not displace them.
    """
    total = sum(len(job.spells) for job in jobs)
    for zone in sorted({job.zone for job in jobs}, reverse=True):
        own = [job for job in jobs if job.zone == zone]
        placed = [job for job in jobs if zone == WHOLE_SYSTEM != job.zone and job.is_plant]
        most_out = sum(float(job.spells[0].size.max()) * job.units for job in own + placed)
        risk = Risk(system.reserve(zone), system.horizon, system.probability, most_out)
        for spell in (spell for job in placed for spell in job.spells):
            risk.count(spell)
        for is_plant in (True, False):
            spells = [spell for job in own if job.is_plant == is_plant for spell in job.spells]
            risk.level(spells, len(spells) / total)


def _tabulate(system: ZonalSystem, jobs: list[Job]) -> pd.DataFrame:
    """A row for each spell. A fleet's units are numbered in the order of their turns."""
    zones = [*system.zones, ""]
    rows = [
        (
            job.component,
            job.name,
            turn % job.units + 1,
            zones[job.zone],
            job.capacity * job.depth / job.units,
            spell.snapshots.start,
            spell.snapshots.stop - 1,
            spell.windows.hours[spell.window],
        )
        for job in sorted(jobs, key=lambda job: (MAINTAINED.index(job.component), job.name))
        for turn, spell in enumerate(sorted(job.spells, key=lambda spell: spell.snapshots.start))
    ]
    types = {"unit": int, "zone": str, "p_nom": float, "start": int, "end": int, "hours": float}
    table = pd.DataFrame(rows, columns=["component", "name", *types]).astype(types)
    horizon = system.horizon
    if len(horizon.periods):
        table.insert(4, "period", horizon.periods[horizon.period[table["start"]]])
    for column in ("start", "end"):
        table[column] = horizon.snapshots.get_level_values(-1)[table[column]]
    return table.set_index(["component", "name"])


def _notify_assumptions(system: ZonalSystem, jobs: list[Job]) -> None:
    kept = [
        name
        for fleets in system.fleets
        for name in fleets.table.names[needs_maintenance(fleets.table) & anywhere(fleets.known)]
    ]
    if kept:
        notify(f"These keep the schedule that they were given: {listing(kept)}.")
    elif not jobs:
        notify("Nothing has a planned_outage_rate or is maintainable, so nothing was scheduled.")
    both = [
        name
        for table in (fleets.table for fleets in system.fleets)
        for name in table.names[is_maintainable(table) & anywhere(table["planned_outage_rate"])]
    ]
    if both:
        notify(
            f"These are maintainable, so their planned_outage_rate is left out: {listing(both)}."
        )
    if unbuilt := [job.name for job in jobs if job.is_unbuilt]:
        notify(
            "These offers are not built, so they are scheduled at an assumed size: "
            f"{listing(unbuilt)}. Schedule again once their capacities are chosen."
        )
    by_rate = [job for job in jobs if not job.spells[0].apart]
    horizon = system.horizon
    lengths = [
        max(horizon.elapsed[y].sum(), horizon.counted_hours[y].sum()) for y in years(horizon)
    ]
    if by_rate and min(lengths) < NEARLY_A_YEAR:
        notify(
            f"The horizon has only {min(lengths):,.6g} h, and each unit spends its "
            "planned_outage_rate of those in maintenance. To study a part of a year, schedule the "
            "whole year first, and then select the snapshots."
        )
    if coarse := [job.name for job in by_rate if any(s.shares()[-1] < 1 for s in job.spells)]:
        notify(
            "The snapshots are too long for the spells of these, so in the last snapshot of a "
            f"spell only a part of the unit is out: {listing(coarse)}."
        )
