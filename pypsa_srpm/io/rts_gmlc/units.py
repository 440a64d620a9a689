"""Adds RTS-GMLC's generators, its battery and its concentrating solar plant."""

from itertools import count, takewhile

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.io.rts_gmlc.series import TimeSeries
from pypsa_srpm.io.rts_gmlc.source_file import SourceFile
from pypsa_srpm.notices import listing, notify

FIRM = ("CC", "CT", "NUCLEAR", "STEAM", "SYNC_COND")
VARIABLE = ("HYDRO", "PV", "ROR", "RTPV", "WIND")
STORAGE = ("CSP", "STORAGE")
MWH_PER_GWH = 1000
ROUNDING = 1e-3  # per unit


def add_units(n: pypsa.Network, file: SourceFile, storage: SourceFile, series: TimeSeries) -> None:
    """Add the rows of gen.csv, as generators or storage units."""
    kind = file.text("Unit Type").str.upper()
    kinds = FIRM + VARIABLE + STORAGE
    file.require(kind.isin(kinds), "Unit Type", f"it must be one of {', '.join(kinds)}")
    units = pd.DataFrame(
        {
            "bus": file.buses("Bus ID", n.c.buses.static.index),
            "carrier": file.text("Category"),
            "p_nom": file.amounts("PMax MW"),
            "marginal_cost": _full_load_cost(file),
            **_outages(file),
        }
    )
    generators = units.assign(**_commitment(file, units["p_nom"]))[~kind.isin(STORAGE)]
    upper, lower = (_per_unit(n, generators, file, series, h) for h in ("PMax MW", "PMin MW"))
    for name in kind.index[kind.isin(VARIABLE) & (units["p_nom"] > 0)].difference(upper.columns):
        raise series.missing(f"the PMax MW of {name!r}, which would count as firm capacity")
    # A minimum output binds only a unit that runs, and none is made to run into a surplus.
    generators["committable"] = (generators["p_min_pu"] > 0) | generators.index.isin(lower.columns)
    n.add("Generator", generators.index, **generators)
    n.c.generators.dynamic["p_max_pu"], n.c.generators.dynamic["p_min_pu"] = upper, lower
    if kind.isin(STORAGE).any():
        _add_storage(n, units[kind.isin(STORAGE)], kind == "CSP", file, storage, series)


def _outages(file: SourceFile) -> dict[str, pd.Series]:
    rate, mttf, mttr = (file.amounts(heading) for heading in ("FOR", "MTTF Hr", "MTTR Hr"))
    file.require(rate <= 1, "FOR", "it must lie between 0 and 1")
    if (differs := (rate - mttr / (mttf + mttr)).abs() > ROUNDING).any():
        notify(
            "In gen.csv, FOR is not MTTR / (MTTF + MTTR) for these units. FOR and MTTR are used: "
            f"{listing(rate.index[differs])}."
        )
    return {"forced_outage_rate": rate, "mttr": mttr.where(mttr > 0)}


def _full_load_cost(file: SourceFile) -> pd.Series:
    """Return the average $/MWh at full output. The heat rates are in BTU/kWh."""
    output = file.amounts("Output_pct_0")
    heat = output * file.amounts("HR_avg_0")
    for point in takewhile(lambda point: f"Output_pct_{point}" in file, count(1)):
        step = (file.numbers(f"Output_pct_{point}", optional=True) - output).clip(lower=0).fillna(0)
        rate = file.numbers(f"HR_incr_{point}", optional=True)
        file.require(rate.notna() | (step == 0), f"HR_incr_{point}", "it must be a number")
        heat = heat + step * rate.fillna(0)
        output = output + step
    mmbtu_per_mwh = (heat / output).fillna(0) / 1000
    return mmbtu_per_mwh * file.numbers("Fuel Price $/MMBTU") + file.numbers("VOM")


def _commitment(file: SourceFile, p_nom: pd.Series) -> dict[str, pd.Series]:
    """Read the attributes of unit commitment."""
    minimum = file.amounts("PMin MW")
    file.require(minimum <= p_nom, "PMin MW", "it must not exceed PMax MW")
    up, down = (np.ceil(file.amounts(f"Min {way} Time Hr")).astype(int) for way in ("Up", "Down"))
    ramp = 60 * file.amounts("Ramp Rate MW/Min") / p_nom
    ramp = ramp.where((ramp > 0) & (ramp < 1))
    # The heading says MBTU, but the source's README gives the unit as million BTU.
    start_fuel = file.amounts("Start Heat Cold MBTU") * file.numbers("Fuel Price $/MMBTU")
    return {
        "p_min_pu": (minimum / p_nom).fillna(0),
        "min_up_time": up,
        "min_down_time": down,
        "up_time_before": up.clip(lower=1),  # free to stop in the first hour
        "ramp_limit_up": ramp,
        "ramp_limit_down": ramp,
        "start_up_cost": start_fuel + file.amounts("Non Fuel Start Cost $"),
        "shut_down_cost": file.amounts("Non Fuel Shutdown Cost $"),
    }


def _per_unit(
    n: pypsa.Network, generators: pd.DataFrame, file: SourceFile, series: TimeSeries, parameter: str
) -> pd.DataFrame:
    """Read one parameter's series per unit of `p_nom`, for the generators that have one."""
    given = {name: series.take("Generator", name, parameter) for name in generators.index}
    power = pd.DataFrame({name: mw for name, mw in given.items() if mw is not None}, n.snapshots)
    p_nom = generators["p_nom"].loc[power.columns]
    fits = power.max() <= p_nom * (1 + ROUNDING)
    file.require(fits, "PMax MW", f"its {parameter} series is higher. Scale that series too")
    return (power / p_nom.where(p_nom > 0, 1)).rename_axis(columns=n.c.generators.static.index.name)


def _add_storage(
    n: pypsa.Network,
    units: pd.DataFrame,
    solar: pd.Series,
    file: SourceFile,
    storage: SourceFile,
    series: TimeSeries,
) -> None:
    """Add storage units, with the energy of their head storage. A battery's tail mirrors it."""
    owner = storage.text("GEN UID")
    is_head = storage.text("position").str.lower() == "head"
    storage.require(~owner[is_head].duplicated(), "GEN UID", "it has a head storage already")
    head_row = pd.Series(owner.index[is_head], owner[is_head]).reindex(units.index)
    file.require(head_row.notna(), "Unit Type", "storage.csv gives it no head storage")
    file.require(units["p_nom"] > 0, "PMax MW", "it must be positive")
    full, initial = (storage.amounts(f"{which} Volume GWh") for which in ("Max", "Initial"))
    storage.require(initial <= full, "Initial Volume GWh", "it must not exceed Max Volume GWh")

    pump = file.amounts("Pump Load MW")[units.index]
    percent = file.amounts("Storage Roundtrip Efficiency")[units.index].where(pump > 0, 100)
    plausible = (percent > 1) & (percent <= 100)
    file.require(plausible, "Storage Roundtrip Efficiency", "it must be in percent, such as 85")
    n.add(
        "StorageUnit",
        units.index,
        max_hours=head_row.map(full) * MWH_PER_GWH / units["p_nom"],
        state_of_charge_initial=head_row.map(initial) * MWH_PER_GWH,
        p_min_pu=0 - pump / units["p_nom"],
        efficiency_store=percent / 100,  # so that the whole volume can be delivered
        **units,
    )
    for name, head in head_row.map(storage.text("Storage")).items():
        inflow = series.take("Generator", name, "Natural_Inflow", alias=head)
        if inflow is not None:
            n.c.storage_units.dynamic["inflow"][name] = inflow
        elif solar[name]:
            raise series.missing(f"the Natural_Inflow of {head!r}")
