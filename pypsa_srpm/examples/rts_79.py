"""The IEEE Reliability Test System of 1979 as a PyPSA network."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_srpm.errors import InputError
from pypsa_srpm.examples import rts_79_data as data
from pypsa_srpm.examples import rts_79_offers as offers
from pypsa_srpm.system.horizon import HOURS_A_YEAR

Row = dict[str, Any]

FIRST_MONDAY = "1979-01-01"
ONE_BUS = "system"
VOLL = 10_000.0


def ieee_rts_79(
    *,
    grid: bool = True,
    rating_scale: float = 1.0,
    candidates: bool = False,
    offer_existing: bool = False,
    operating_costs: bool = False,
    maintenance: bool = False,
) -> pypsa.Network:
    """The IEEE Reliability Test System (IEEE Trans. PAS-98(6), 1979, pp. 2047-2054).

    By default it is the published system: 24 buses, 38 branches and 32 units (3,405 MW) with
    their outage data, and 8,736 hours of load that peak at 2,850 MW. The VOLL of 10,000/MWh and
    all offers are illustrative.

    Args:
        grid: If false, all units and loads stand on one bus, as in the published adequacy figures
            (LOLE 9.39418 h, EUE 1,176 MWh). Their names, and so their draws, stay the same.
        rating_scale: Multiplies the normal rating of every line and transformer. Impedances do
            not change.
        candidates: Add offers of new gas units at eight buses.
        offer_existing: Offer each of the 32 existing units, from 0 MW up to its size, at a price
            to stay open.
        operating_costs: Give every unit an illustrative `marginal_cost`.
        maintenance: Give every unit a `planned_outage_rate`, from the published weeks for its
            size. `n.srpm.schedule_maintenance()` then places them.

    Raises:
        InputError: `rating_scale` is not a positive, finite number.
    """
    if not 0 < rating_scale < math.inf:
        raise InputError(f"rating_scale must be a positive, finite number, not {rating_scale}.")

    n = pypsa.Network(name="IEEE RTS-79")
    shape = _load_shape()
    n.set_snapshots(pd.date_range(FIRST_MONDAY, periods=len(shape), freq="h"))
    n.add("Carrier", "AC")
    if grid:
        _add_grid(n, rating_scale)
    else:
        n.add("Bus", ONE_BUS)

    bus_name = {bus: str(bus) if grid else ONE_BUS for bus in data.V_NOM}
    units = _existing_units(offer_existing) + (_candidate_units() if candidates else [])
    if maintenance:
        units = [unit | {"planned_outage_rate": _planned_outage_rate(unit)} for unit in units]
    _add(n, "Generator", [unit | {"bus": bus_name[unit["bus"]]} for unit in units])
    carriers = n.c.generators.static["carrier"]
    n.add("Carrier", carriers.unique())
    if operating_costs:
        n.c.generators.static["marginal_cost"] = carriers.map(offers.MARGINAL_COST)

    # Rounding keeps the hours in which load equals capacity exactly from counting as short.
    p_set = pd.DataFrame(
        {f"D{bus}": (peak * shape).round(6) for bus, peak in data.PEAK_LOAD.items()},
        index=n.snapshots,
    )
    load_buses = [bus_name[bus] for bus in data.PEAK_LOAD]
    n.add("Load", p_set.columns, bus=load_buses, p_set=p_set, voll=VOLL)
    return n


def _load_shape() -> NDArray[np.float64]:
    """Return each hour's load, per unit of the annual peak."""
    days = [
        weekly * daily * np.array(data.HOURLY[season, "weekday" if day < 5 else "weekend"])
        for weekly, season in zip(data.WEEKLY, data.SEASON_OF_WEEK, strict=True)
        for day, daily in enumerate(data.DAILY)
    ]
    return np.concatenate(days, dtype=np.float64) / 1e6


def _add_grid(n: pypsa.Network, rating_scale: float) -> None:
    v_nom = data.V_NOM
    n.add("Bus", [str(bus) for bus in v_nom], v_nom=list(v_nom.values()))

    lines, transformers = [], []
    for number, (bus0, bus1, x_pu, rating, outages, mttr) in data.BRANCHES.items():
        s_nom = rating * rating_scale
        branch = {
            "name": f"L{number}",
            "bus0": str(bus0),
            "bus1": str(bus1),
            "s_nom": s_nom,
            "forced_outage_rate": mttr / (HOURS_A_YEAR / outages + mttr),
            "mttr": float(mttr),
        }
        # PyPSA takes a line's x in ohm, and a transformer's per unit of its own s_nom.
        if v_nom[bus0] == v_nom[bus1]:
            lines.append(branch | {"x": x_pu * v_nom[bus0] ** 2 / data.BASE_MVA})
        else:
            transformers.append(branch | {"x": x_pu * s_nom / data.BASE_MVA})
    _add(n, "Line", lines)
    _add(n, "Transformer", transformers)


def _existing_units(offered: bool) -> list[Row]:
    units = []
    for bus, sizes in data.UNITS.items():
        for position, size in enumerate(sizes, start=1):
            carrier, forced_outage_rate, mttr = data.UNIT_TYPES[size]
            unit = {
                "name": f"U{size}_{bus}_{position}",
                "bus": bus,
                "carrier": carrier,
                "p_nom": float(size),
                "forced_outage_rate": forced_outage_rate,
                "mttr": float(mttr),
            }
            units.append(unit | _offer(size, offers.PRICE_TO_STAY[size]) if offered else unit)
    return units


def _candidate_units() -> list[Row]:
    units = []
    for carrier, bus, size in offers.CANDIDATES:
        price, forced_outage_rate, mttr = offers.CANDIDATE_TYPES[carrier]
        unit = {
            "name": f"{carrier} {bus}",
            "bus": bus,
            "carrier": carrier,
            "forced_outage_rate": forced_outage_rate,
            "mttr": mttr,
        }
        units.append(unit | _offer(size, price))
    return units


def _planned_outage_rate(unit: Row) -> float:
    """The published weeks of the existing units that are nearest in size, as a share of 52."""
    size = unit.get("p_nom") or unit["p_nom_max"]
    nearest = min(data.MAINTENANCE_WEEKS, key=lambda published: abs(published - size))
    return data.MAINTENANCE_WEEKS[nearest] / len(data.WEEKLY)


def _offer(size: float, price: float) -> Row:
    return {"p_nom_extendable": True, "p_nom_max": float(size), "capital_cost": price}


def _add(n: pypsa.Network, component: str, rows: list[Row]) -> None:
    """Add components in one call. What a row leaves out takes PyPSA's default."""
    defaults = n.components[component].defaults["default"]
    attributes = dict.fromkeys(key for row in rows for key in row if key != "name")
    columns = {key: [row.get(key, defaults.get(key)) for row in rows] for key in attributes}
    n.add(component, [row["name"] for row in rows], **columns)
