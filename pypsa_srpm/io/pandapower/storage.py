"""Reads storage, whose power pandapower counts as a load's: positive when it charges."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.components import notify_rows, require
from pypsa_srpm.io.pandapower.costs import read_storage_costs
from pypsa_srpm.io.pandapower.loads import set_point
from pypsa_srpm.io.pandapower.net import in_service, numbers
from pypsa_srpm.io.pandapower.rows import components_from, texts


def read_storage(net: Any, bus: pd.Series) -> pd.DataFrame:
    """Return the storage units. `bus` has the buses' names by index."""
    table = net.storage
    active = in_service(net, "storage")
    low, high = numbers(table, "min_p_mw"), numbers(table, "max_p_mw")
    rating = numbers(table, "sn_mva").fillna(table["p_mw"].abs())
    charge = high.fillna(rating).clip(lower=0)
    discharge = (-low).fillna(rating).clip(lower=0)
    p_nom = discharge.where(discharge > 0, charge)
    notify_rows(
        active & (low.isna() | high.isna()),
        "storage",
        "Without min_p_mw or max_p_mw the limit that way is sn_mva, or else the size of p_mw",
    )

    floor = numbers(table, "min_e_mwh").fillna(0)
    soc = numbers(table, "soc_percent")
    usable = table["max_e_mwh"] - floor
    require(usable >= 0, "storage", "min_e_mwh exceeds max_e_mwh")
    require(soc.isna() | soc.between(0, 100), "storage", "soc_percent must be from 0 to 100")
    notify_rows(active & soc.isna(), "storage", "Without soc_percent storage starts empty")
    notify_rows(
        active & (p_nom == 0), "storage", "Without any power rating it is left empty and idle"
    )
    initial = (soc.fillna(0) / 100 * table["max_e_mwh"] - floor).clip(lower=0)
    return components_from(
        net,
        "storage",
        bus=table["bus"].map(bus),
        active=active,
        carrier=texts(table, "type").replace("", "storage"),
        p_nom=p_nom,
        p_max_pu=(discharge / p_nom).fillna(1),
        p_min_pu=(-charge / p_nom).fillna(-1),
        max_hours=(usable / p_nom).where(p_nom > 0, 0),
        state_of_charge_initial=initial.where(p_nom > 0, 0),
        p_set=-set_point(net, "storage"),
        redispatchable=True,
        **read_storage_costs(net),
    )
