"""Turns storages, generator-storages and demand responses into the fewest components that do.

| Item | Becomes |
|---|---|
| it can never hold energy | a Generator of its inflow |
| it has no inflow | a reservoir in its region |
| it has both | a bus with that Generator and that reservoir, and a Link to its region |

A reservoir is a StorageUnit. If its energy capacity varies, or it holds borrowed load, it is a
Store on a bus of its own, with a Link each way.
"""

from itertools import compress
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.io.pras.builder import MARGINAL_COST, Builder, per_unit, power_limits, varies
from pypsa_srpm.io.pras.file import Group
from pypsa_srpm.io.pras.outages import add_common_outages, add_failing
from pypsa_srpm.system.system import UNLIMITED

_MOST_LOSS = 1 - 1e-15  # in an hour: a standing_loss must be less than 1
# For the parts of an item, whose outages are common. `use_typical_outages` would fill a gap.
_NO_OUTAGES: dict[str, Any] = {"forced_outage_rate": 0.0, "mttr": 0.0}


def add_storages(builder: Builder, group: Group) -> None:
    """Add items that have nothing but a reservoir."""
    _add_reservoirs(builder, group, list(group.core["region"]), can_fail=True)


def add_generator_storages(builder: Builder, group: Group) -> None:
    """Add items with an inflow, which goes to the grid, into the reservoir, or to waste."""
    injection, withdrawal = group["gridinjectioncapacity"], group["gridwithdrawalcapacity"]
    can_fill = group["chargecapacity"].any(axis=0) | (group["initialsoc"][0] > 0)
    can_store = can_fill & group["energycapacity"].any(axis=0)
    has_inflow = group["inflow"].any(axis=0)

    passing = group.with_arrays(inflow=np.minimum(group["inflow"], injection)).where(~can_store)
    add_failing(builder, "Generator", passing, bus=passing.core["region"], **_inflow(passing))
    as_storages = group.with_arrays(
        chargecapacity=np.minimum(group["chargecapacity"], withdrawal),
        dischargecapacity=np.minimum(group["dischargecapacity"], injection),
    )
    add_storages(builder, as_storages.where(can_store & ~has_inflow))

    plants = group.where(can_store & has_inflow)
    buses = _add_buses(builder, plants, " plant", "generator-storage")
    builder.add("Generator", plants, " inflow", bus=buses, **_inflow(plants), **_NO_OUTAGES)
    limits = power_limits(plants["gridinjectioncapacity"], plants["gridwithdrawalcapacity"])
    builder.add("Link", plants, bus0=buses, bus1=plants.core["region"], **limits, **_NO_OUTAGES)
    _add_reservoirs(builder, plants, buses, can_fail=False)
    add_common_outages(builder, plants, "Bus", buses)


def add_demand_responses(builder: Builder, group: Group) -> None:
    """Add items that borrow load and pay it back, as stores whose level is never above zero."""
    period, interest = group["allowablepaybackperiod"], group["borrowedenergyinterest"]
    carryover = 1 + interest.clip(max=0)
    # PRAS's efficiencies both lessen what is paid back. What is borrowed is owed for at least one
    # step, and a store cannot add interest for each further one.
    payback_efficiency = 1 / group["paybackefficiency"] / (1 + interest.clip(min=0))
    group = group.with_arrays(
        dischargecapacity=group["borrowcapacity"] * (period > 0),
        dischargeefficiency=1 / group["borrowefficiency"],
        chargecapacity=group["paybackcapacity"],
        chargeefficiency=payback_efficiency,
        carryoverefficiency=carryover,
    )
    longest = period.max(axis=0).clip(max=builder.steps).astype(np.int64)
    owed = np.minimum(_usable_energy(group), _payable(builder, group, longest))
    e_nom = owed.max(axis=0)
    level = {"e_nom": e_nom, "e_min_pu": 0 - per_unit(owed, e_nom), "e_max_pu": 0.0}
    names, _ = _add_stores(builder, group, list(group.core["region"]), level, can_fail=True)

    is_used = group["dischargecapacity"].any(axis=0) & (e_nom > 0)
    can_be_late = ((period > 0) & (period < builder.steps - 1)).any(axis=0)
    gains = (payback_efficiency * group["dischargeefficiency"] > 1).any(axis=0)
    for text, which in {
        "These demand responses borrow no more than they could pay back within their allowable "
        "period, but may then take longer, which understates the risk": is_used & can_be_late,
        "These demand responses pay interest for one step only, however long they take, which "
        "understates the risk": is_used & (interest > 0).any(axis=0),
        "These demand responses pay back less than they borrow, and unlike in PRAS may do both at "
        "once, which understates the risk": is_used & gains,
        "These demand responses begin owing nothing, though the file gives them an initial "
        "borrowed load": group["initialborrowedload"][0] > 0,
    }.items():
        builder.approximate(text, "Store", names, which)


def _inflow(group: Group) -> dict[str, Any]:
    return {**power_limits(group["inflow"]), "marginal_cost": MARGINAL_COST}


def _add_buses(builder: Builder, group: Group, suffix: str, carrier: str) -> list[str]:
    return builder.add("Bus", group, suffix, carrier=carrier, zone=group.core["region"])


def _add_reservoirs(builder: Builder, group: Group, buses: list[str], *, can_fail: bool) -> None:
    """Add each item's reservoir at its bus. Unless it `can_fail` itself, it does with that bus."""
    # PRAS applies the first step's carryover to the initial level, and PyPSA does not.
    initial = group["initialsoc"] * group["energycapacity"][:1] * group["carryoverefficiency"][:1]
    gives = group["dischargeefficiency"] > 0
    group = group.with_arrays(
        initial=initial,
        dischargecapacity=group["dischargecapacity"] * gives,
        dischargeefficiency=np.where(gives, group["dischargeefficiency"], 1),
    )
    fixed = ~varies(group["energycapacity"])
    _add_storage_units(builder, group.where(fixed), _among(buses, fixed), can_fail=can_fail)

    group = group.where(~fixed)
    usable = _usable_energy(group)
    e_nom = group["energycapacity"].max(axis=0).clip(max=UNLIMITED)
    level = {"e_nom": e_nom, "e_max_pu": per_unit(usable, e_nom), "e_initial": group["initial"][0]}
    _, own = _add_stores(builder, group, _among(buses, ~fixed), level, can_fail=can_fail)
    # What a falling capacity leaves no room for is lost. Only an initial level cannot avoid that.
    filled = group["initial"][0] > 0
    spill = {"p_nom": group["initial"][0, filled] / builder.hours, "p_min_pu": -1, "p_max_pu": 0}
    builder.add(
        "Generator", group.where(filled), " spill", bus=_among(own, filled), **spill, **_NO_OUTAGES
    )


def _add_storage_units(builder: Builder, group: Group, buses: list[str], *, can_fail: bool) -> None:
    limits = power_limits(group["dischargecapacity"], group["chargecapacity"])
    max_hours = per_unit(group["energycapacity"], limits["p_nom"])[0]
    attributes = {
        **limits,
        "bus": buses,
        "max_hours": max_hours,
        "efficiency_store": group["chargeefficiency"],
        "efficiency_dispatch": group["dischargeefficiency"],
        "standing_loss": _standing_loss(builder, group),
        "state_of_charge_initial": np.minimum(group["initial"][0], max_hours * limits["p_nom"]),
    }
    if can_fail:
        names = add_failing(builder, "StorageUnit", group, **attributes)
    else:
        names = builder.add("StorageUnit", group, **attributes, **_NO_OUTAGES)
    _note_kept_energy(builder, "StorageUnit", names, group)


def _add_stores(
    builder: Builder, group: Group, buses: list[str], level: dict[str, Any], *, can_fail: bool
) -> tuple[list[str], list[str]]:
    """Add a store for each item, linked to its bus both ways. Return them and their own buses."""
    own = _add_buses(builder, group, " energy", "stored energy")
    names = builder.add(
        "Store", group, bus=own, standing_loss=_standing_loss(builder, group), **level
    )
    _note_kept_energy(builder, "Store", names, group)
    # A link's capacity is measured where it draws.
    drawn = group["dischargecapacity"] / group["dischargeefficiency"]
    links = []
    for suffix, bus0, bus1, capacity, efficiency in [
        (" charger", buses, own, group["chargecapacity"], group["chargeefficiency"]),
        (" discharger", own, buses, drawn, group["dischargeefficiency"]),
    ]:
        attributes = {"efficiency": efficiency, **power_limits(capacity), **_NO_OUTAGES}
        links.append(builder.add("Link", group, suffix, bus0=bus0, bus1=bus1, **attributes))
    if can_fail:
        add_common_outages(builder, group, "Link", *links)
    return names, own


def _standing_loss(builder: Builder, group: Group) -> Floats:
    """PyPSA's loss is for an hour, and PRAS's carryover for a step."""
    return np.asarray(1 - group["carryoverefficiency"] ** (1 / builder.hours)).clip(max=_MOST_LOSS)


def _note_kept_energy(builder: Builder, component: str, names: list[str], group: Group) -> None:
    kept = (1 - _standing_loss(builder, group)) ** builder.hours
    builder.approximate(
        "These keep more of their energy from one step to the next than in PRAS, as no "
        "standing_loss is high enough",
        component,
        names,
        np.asarray((kept > group["carryoverefficiency"] + 1e-6).any(axis=0)),
    )


def _usable_energy(group: Group) -> Floats:
    """The level after each step that is of any use: PRAS cuts it to the next step's capacity."""
    capacity, carryover = np.broadcast_arrays(group["energycapacity"], group["carryoverefficiency"])
    usable = capacity.clip(max=UNLIMITED)
    usable[:-1] = np.minimum(usable[:-1], usable[1:] / carryover[1:].clip(min=1e-12))
    return np.asarray(usable)


def _payable(builder: Builder, group: Group, period: Ints) -> Floats:
    """The debt after each step that can be paid back within `period` steps, and before the end."""
    shape = builder.steps, len(group)
    by_step = group["chargecapacity"].clip(max=UNLIMITED) * group["chargeefficiency"]
    paid = np.broadcast_to(by_step * builder.hours, shape).cumsum(axis=0)
    steps = np.arange(builder.steps)[:, None]
    last = np.minimum(steps + period, builder.steps - 1)
    # A debt that decays is smaller by the time that it is paid.
    left = group["carryoverefficiency"].min(axis=0) ** (last - steps)
    return np.asarray((np.take_along_axis(paid, last, axis=0) - paid) / left.clip(min=1e-12))


def _among(names: list[str], which: Bools) -> list[str]:
    return list(compress(names, which))
