"""RTS-GMLC's buses, AC branches and DC link."""

import pandas as pd
import pypsa

from pypsa_srpm.io.rts_gmlc.sheets import Sheet
from pypsa_srpm.system.horizon import HOURS_A_YEAR

BASE_MVA = 100


def add_buses(n: pypsa.Network, sheet: Sheet) -> None:
    """Add the buses of bus.csv, and the shunts that draw real power."""
    v_nom = sheet.positive("BaseKV")
    place = {ours: sheet.numbers(h, gaps=True) for ours, h in (("x", "lng"), ("y", "lat"))}
    n.add("Bus", sheet.index, v_nom=v_nom, carrier="AC", area=sheet.text("Area"), **place)
    g = sheet.numbers("MW Shunt G") / v_nom**2
    if len(lossy := g.index[g != 0]):
        n.add("ShuntImpedance", lossy, bus=lossy, g=g[lossy])


def add_branches(n: pypsa.Network, sheet: Sheet) -> None:
    """Add the rows of branch.csv: as transformers where they have a ratio, else as lines."""
    if sheet.index.empty:
        raise sheet.table.error("there are no branches.")
    s_nom, ratio = sheet.positive("Cont Rating"), sheet.amounts("Tr Ratio")
    branches = _ends(n, sheet).assign(
        s_nom=s_nom,
        s_emergency_pu=sheet.positive("LTE Rating") / s_nom,
        **_outages(sheet, "Perm OutRate", "Duration"),
    )
    r, x, b = (sheet.numbers(heading) for heading in "RXB")
    # PyPSA takes a line's impedance in ohms, and a transformer's per unit of its own rating.
    base = (branches["bus0"].map(n.buses["v_nom"]) ** 2).where(ratio == 0, s_nom) / BASE_MVA
    branches = branches.assign(r=r * base, x=x * base, b=b / base)
    for component, table in {
        "Line": branches[ratio == 0].assign(carrier="AC"),
        "Transformer": branches.assign(tap_ratio=ratio)[ratio != 0],
    }.items():
        if len(table):
            n.add(component, table.index, **table)


def add_links(n: pypsa.Network, sheet: Sheet) -> None:
    """Add the rows of dc_branch.csv, as lossless links that carry MW Load either way."""
    links = _ends(n, sheet).assign(
        p_nom=sheet.amounts("MW Load"), **_outages(sheet, "Line FOR Perm", "MTTR Line Hours")
    )
    if len(links):
        n.add("Link", links.index, carrier="DC", p_min_pu=-1.0, **links)


def _ends(n: pypsa.Network, sheet: Sheet) -> pd.DataFrame:
    bus0, bus1 = (sheet.buses(heading, n.buses.index) for heading in ("From Bus", "To Bus"))
    return pd.DataFrame({"bus0": bus0, "bus1": bus1})


def _outages(sheet: Sheet, frequency: str, duration: str) -> dict[str, pd.Series]:
    """The share of time that is spent down, from failures a year and the hours that each lasts."""
    failures, mttr = sheet.amounts(frequency), sheet.amounts(duration)
    sheet.require((failures == 0) | (mttr > 0), duration, "an outage must last some time")
    down = failures * mttr
    return {"forced_outage_rate": down / (HOURS_A_YEAR + down), "mttr": mttr.where(mttr > 0)}
