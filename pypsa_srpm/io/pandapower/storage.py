"""Storage, whose power pandapower counts as a load's: positive when it charges."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.matpower.model import mention, require
from pypsa_srpm.io.pandapower.labels import rows_of, texts
from pypsa_srpm.io.pandapower.loads import set_point
from pypsa_srpm.io.pandapower.source import in_service, numbers


def read_storage(net: Any, bus: pd.Series) -> pd.DataFrame:
    table, active = net.storage, in_service(net, "storage")
    low, high = numbers(table, "min_p_mw"), numbers(table, "max_p_mw")
    rating = numbers(table, "sn_mva").fillna(table["p_mw"].abs())
    charge = high.fillna(rating).clip(lower=0)
    discharge = (-low).fillna(rating).clip(lower=0)
    p_nom = discharge.where(discharge > 0, charge)
    mention(
        active & (low.isna() | high.isna()),
        "storage",
        "Without min_p_mw or max_p_mw the limit that way is sn_mva, or else the size of p_mw",
    )

    floor, soc = numbers(table, "min_e_mwh").fillna(0), numbers(table, "soc_percent")
    usable = table["max_e_mwh"] - floor
    require(usable >= 0, "storage", "min_e_mwh exceeds max_e_mwh")
    require(soc.isna() | soc.between(0, 100), "storage", "soc_percent must be from 0 to 100")
    mention(active & soc.isna(), "storage", "Without soc_percent storage starts empty")
    mention(active & (p_nom == 0), "storage", "Without any power rating it is left empty and idle")
    initial = (soc.fillna(0) / 100 * table["max_e_mwh"] - floor).clip(lower=0)
    return rows_of(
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
    )
