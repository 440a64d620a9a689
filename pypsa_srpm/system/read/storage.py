"""Reads whatever couples snapshots: storage units, stores and generators' energy limits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Ints, Profile, anywhere, compact, constant, side_by_side
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import UNLIMITED, Reservoirs
from pypsa_srpm.system.variables import Kind, Variable, at_bus, new_variable


@dataclass(frozen=True)
class Storage:
    """The reservoirs of one kind of component, and their variables."""

    reservoirs: Reservoirs
    variables: list[Variable]


def read_storage_units(
    table: Table, owner: Ints, buses: pd.Index, capacity: Profile, horizon: Horizon
) -> Storage:
    """Read the storage units, which dispatch, store and spill, and hold `max_hours` x `p_nom`."""
    _refuse_fixed_power(table, "p_set", "p_dispatch_set", "p_store_set")
    table.require(table["p_min_pu"] <= 0, "it must not be positive", "p_min_pu")
    present = table.present()
    hours = horizon.storage_hours[None, :, None]
    bus = table.lookup("bus", buses, "bus")
    inflow = table["inflow"] * present
    dispatch = new_variable(
        "StorageUnit-p_dispatch",
        Kind.OUTPUT,
        table.names,
        owner,
        at_bus(bus, table["sign"]),
        upper=table["p_max_pu"] * present,
        level_gain=-hours / table["efficiency_dispatch"],
    )
    store = new_variable(
        "StorageUnit-p_store",
        Kind.OUTPUT,
        table.names,
        owner,
        at_bus(bus, -table["sign"]),
        upper=-table["p_min_pu"] * present,
        level_gain=hours * table["efficiency_store"],
    )
    spillable = inflow.clip(min=0)
    spill = new_variable(
        "StorageUnit-spill",
        Kind.SPILL,
        table.names,
        owner,
        None,
        ceiling=spillable,
        level_gain=-hours,
    )
    max_hours = table["max_hours"]
    level = _level(table, "state_of_charge", owner, 0 * max_hours, max_hours, capacity)
    flags = ("cyclic_state_of_charge", "state_of_charge_initial")
    reservoirs = _reservoirs(table, owner, horizon, *flags, inflow=inflow * hours)
    flows = [dispatch, replace(store, direction=-1), spill.only(anywhere(spillable))]
    return _storage(reservoirs, level, flows, spillable * hours)


def read_stores(
    table: Table,
    owner: Ints,
    buses: pd.Index,
    capacity: Profile,
    horizon: Horizon,
    scale: Profile | float = 1.0,
) -> Storage:
    """Read the stores, which limit energy but not power. `scale` multiplies that limit."""
    _refuse_fixed_power(table, "p_set")
    lower, upper = table["e_min_pu"], table["e_max_pu"]
    table.require(lower <= upper, "the minimum exceeds the maximum", "e_min_pu", "e_max_pu")
    table.require(
        np.isfinite(table["e_nom"]) | (np.abs(table["e_initial"]) <= UNLIMITED / 2),
        "a store that holds this much needs a finite e_nom",
        "e_nom",
        "e_initial",
    )
    level = _level(table, "e", owner, lower * scale, upper * scale, capacity)
    # The solver needs finite bounds on power, so these are set too wide ever to bind.
    hours = horizon.storage_hours[None, :, None]
    present = table.present()
    per_hour = present / np.where(hours > 0, hours, np.inf)
    per_unit = 2 * np.maximum(-lower, upper).max(axis=1, keepdims=True) * per_hour
    per_unit = per_unit * np.minimum(scale, hours.clip(min=1))
    fixed = np.abs(level.floor).max(axis=1, keepdims=True) + np.abs(table["e_initial"])
    fixed = np.where(hours > 0, (2 * fixed + 1) * per_hour, UNLIMITED * present)
    power = new_variable(
        "Store-p",
        Kind.OUTPUT,
        table.names,
        owner,
        at_bus(table.lookup("bus", buses, "bus"), table["sign"]),
        lower=-per_unit,
        upper=per_unit,
        floor=-fixed,
        ceiling=fixed,
        level_gain=-hours,
    )
    return _storage(_reservoirs(table, owner, horizon, "e_cyclic", "e_initial"), level, [power])


def unlimited_store_scale(
    table: Table, capacity: Profile, demand: Profile, horizon: Horizon
) -> Profile:
    """How many times UNLIMITED each store holds, if its capacity is infinite; else 1.

    A continent's fuel or emissions pass UNLIMITED within a year. Ten times all demand does not.
    """
    energy = (np.abs(demand).sum(axis=2) * horizon.storage_hours).sum(axis=1).max()
    needed = (10 * energy + np.abs(table["e_initial"])) / UNLIMITED
    return np.where(np.isinf(capacity), needed.clip(min=1), 1.0)


def read_energy_limits(table: Table, owner: Ints, horizon: Horizon) -> Storage:
    """Read each generator's `e_sum_max` as a reservoir that starts full and is never refilled."""
    limited = anywhere(np.isfinite(table["e_sum_max"]))
    table, owner = table.where(limited), owner[limited]
    energy = table["e_sum_max"].clip(max=100 * UNLIMITED)
    steps = np.arange(len(horizon))
    reservoirs = Reservoirs(
        asset=owner,
        decay=constant(np.ones(len(table))),
        supply=energy * (steps == 0)[None, :, None],
        previous=np.repeat(steps[:, None] - 1, len(table), axis=1),
    )
    level = new_variable("Generator-e_left", Kind.LEVEL, table.names, owner, None, ceiling=energy)
    return Storage(reservoirs, [level, _start(level)])


def join_reservoirs(parts: list[Reservoirs]) -> Reservoirs:
    """All reservoirs, in the order of their assets."""
    return Reservoirs(
        asset=np.concatenate([part.asset for part in parts]),
        decay=side_by_side([part.decay for part in parts]),
        supply=side_by_side([part.supply for part in parts]),
        previous=np.hstack([part.previous for part in parts]),
    )


def capacity_for_set_levels(table: Table) -> Profile:
    """The least capacity that holds the `state_of_charge_set` or `e_set`."""
    if table.component == "StorageUnit":
        fixed, per_unit = table["state_of_charge_set"], table["max_hours"]
    elif table.component == "Store":
        fixed, per_unit = table["e_set"], table["e_max_pu"]
    else:
        return constant(np.zeros(len(table)))
    return np.where(fixed * table.present() > 0, fixed / per_unit.clip(min=1e-9), 0)


def _refuse_fixed_power(table: Table, *attributes: str) -> None:
    reason = "a fixed power is not supported; if it is only a set point, set redispatchable"
    for attribute in attributes:
        table.require(
            np.isnan(table[attribute]) | (table["redispatchable"] == 1), reason, attribute
        )


def _level(
    table: Table, attribute: str, owner: Ints, lower: Profile, upper: Profile, capacity: Profile
) -> Variable:
    """The variable for the energy level. `capacity` is NaN where the auction chooses it."""
    present = table.present()
    name = f"{attribute}_set"
    nominal = NOMINAL[table.component]
    too_full = present & (table[name] > upper * capacity + 1e-6)
    fits = ~too_full | (table[f"{nominal}_extendable"] == 1)
    table.require(fits, "that is more than it can hold", name, nominal)
    table.require(~(table[name] < 0) | (lower < 0), "that is less than it can hold", name)
    if too_full.any():
        notify(
            f"{table.component} {listing(table.names[anywhere(too_full)])}: {name} is left out "
            "where it needs more capacity than has been built so far."
        )
    given = np.where(too_full, np.nan, table[name])
    free = present & np.isnan(given)
    fixed = np.nan_to_num(given) * present
    return new_variable(
        f"{table.component}-{attribute}",
        Kind.LEVEL,
        table.names,
        owner,
        None,
        lower=lower * free,
        upper=upper * free,
        floor=fixed,
        ceiling=fixed,
    )


def _start(level: Variable) -> Variable:
    """The variable for the level before a snapshot."""
    name = f"{level.component}-{level.attribute}_before"
    return new_variable(name, Kind.START, level.names, level.owner, None)


def _storage(
    reservoirs: Reservoirs, level: Variable, flows: list[Variable], spillable: Profile | float = 0.0
) -> Storage:
    """Gather the variables. `spillable` is the part of the supply that may be spilled, in MWh."""
    slacks = _level_slacks(reservoirs, level, spillable)
    return Storage(reservoirs, [*flows, level, _start(level), *slacks])


def _level_slacks(
    reservoirs: Reservoirs, level: Variable, spillable: Profile | float
) -> list[Variable]:
    """The slacks that a penalty allows, for the reservoirs whose level can be infeasible.

    Each has only the room that it takes to meet the limits. With more, a penalty below the VOLL
    would buy energy from nowhere, and make the reservoir a generator.
    """

    def slack(attribute: str, kind: Kind, **given: Profile) -> Variable:
        name = f"{level.component}-{attribute}"
        variable = new_variable(name, kind, level.names, level.owner, None, **given)
        return variable.only(anywhere(variable.upper) | anywhere(variable.ceiling))

    upper_before = _in_snapshot_before(level.upper, reservoirs.previous)
    ceiling_before = _in_snapshot_before(level.ceiling, reservoirs.previous)
    # An empty reservoir that is given nothing can stay empty, however its upper limit falls.
    can_overflow = anywhere(reservoirs.supply) | anywhere(level.floor)
    can_overflow |= anywhere(level.lower > 0) | anywhere(level.upper < 0)
    given = (reservoirs.supply - spillable).clip(min=0)
    return [
        slack(
            "deficit", Kind.DEFICIT, upper=level.lower.clip(min=0), ceiling=level.floor.clip(min=0)
        ),
        # Waives a negative inflow, or what a negative level owes.
        slack(
            "refill",
            Kind.IMBALANCE,
            upper=(-upper_before).clip(min=0),
            ceiling=(-ceiling_before).clip(min=0) + (-reservoirs.supply).clip(min=0),
            level_gain=constant([1]),
        ),
        # Discards an initial level, or what an upper limit that has fallen leaves no room for.
        slack(
            "dump",
            Kind.IMBALANCE,
            upper=(upper_before.clip(min=0) - level.upper).clip(min=0) * can_overflow,
            ceiling=(ceiling_before.clip(min=0) - level.ceiling).clip(min=0) + given,
            level_gain=constant([-1]),
        ),
    ]


def _in_snapshot_before(profile: Profile, previous: Ints) -> Profile:
    """Each reservoir's value in its `previous` snapshot, or in the same one if it has none."""
    if profile.shape[1] == 1:
        return profile
    snapshot = np.where(previous < 0, np.arange(len(previous))[:, None], previous)
    return np.take_along_axis(profile, snapshot[None], axis=1)


def _reservoirs(
    table: Table,
    owner: Ints,
    horizon: Horizon,
    cyclic: str,
    initial: str,
    inflow: Profile | float = 0.0,
) -> Reservoirs:
    """Link each snapshot to the one before, by PyPSA's rules for cyclic and initial levels."""
    present = np.broadcast_to(table.present(), (len(table.present()), len(horizon), len(table)))
    table.require(present == present[:1], "it must be the same in every scenario", "active")
    cyclic_per_period = table.shared(f"{cyclic}_per_period") * len(horizon.periods) > 0
    per_period = cyclic_per_period | (
        table.shared(f"{initial}_per_period") * len(horizon.periods) > 0
    )
    is_cyclic = np.where(per_period, cyclic_per_period, table.shared(cyclic) == 1)
    previous = np.full(present.shape[1:], -1)
    for r in range(len(table)):
        group = horizon.period if per_period[r] else 0 * horizon.period
        for number in np.unique(group[present[0, :, r]]):
            chain = np.flatnonzero(present[0, :, r] & (group == number))
            previous[chain, r] = np.r_[chain[-1] if is_cyclic[r] else -1, chain[:-1]]
    is_first: Bools = (previous < 0) & present[0]
    return Reservoirs(
        asset=owner,
        decay=compact((1 - table["standing_loss"]) ** horizon.storage_hours[None, :, None]),
        supply=compact(inflow + table[initial] * is_first),
        previous=previous,
    )
