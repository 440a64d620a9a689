"""Adds RTS-GMLC's buses, AC branches and DC link."""

import pandas as pd
import pypsa

from pypsa_srpm.io.rts_gmlc.source_file import SourceFile
from pypsa_srpm.system.horizon import HOURS_A_YEAR

BASE_MVA = 100


def add_buses(n: pypsa.Network, file: SourceFile) -> None:
    """Add the buses of bus.csv, and the shunts that draw real power."""
    v_nom = file.positive("BaseKV")
    x, y = file.numbers("lng", optional=True), file.numbers("lat", optional=True)
    n.add("Bus", file.index, v_nom=v_nom, carrier="AC", area=file.text("Area"), x=x, y=y)
    g = file.numbers("MW Shunt G") / v_nom**2
    if len(lossy := g.index[g != 0]):
        n.add("ShuntImpedance", lossy, bus=lossy, g=g[lossy])


def add_branches(n: pypsa.Network, file: SourceFile) -> None:
    """Add the rows of branch.csv: as transformers where they have a ratio, else as lines."""
    if file.index.empty:
        raise file.sheet.error("there are no branches.")
    s_nom = file.positive("Cont Rating")
    ratio = file.amounts("Tr Ratio")
    branches = _ends(n, file).assign(
        s_nom=s_nom,
        s_emergency_pu=file.positive("LTE Rating") / s_nom,
        **_outages(file, "Perm OutRate", "Duration"),
    )
    r, x, b = (file.numbers(heading) for heading in "RXB")
    # PyPSA takes a line's impedance in ohms, and a transformer's per unit of its own rating.
    v_nom = branches["bus0"].map(n.c.buses.static["v_nom"])
    base = (v_nom**2).where(ratio == 0, s_nom) / BASE_MVA
    branches = branches.assign(r=r * base, x=x * base, b=b / base)
    for component, table in {
        "Line": branches[ratio == 0].assign(carrier="AC"),
        "Transformer": branches.assign(tap_ratio=ratio)[ratio != 0],
    }.items():
        if len(table):
            n.add(component, table.index, **table)


def add_links(n: pypsa.Network, file: SourceFile) -> None:
    """Add the rows of dc_branch.csv, as lossless links that carry MW Load either way."""
    links = _ends(n, file).assign(
        p_nom=file.amounts("MW Load"), **_outages(file, "Line FOR Perm", "MTTR Line Hours")
    )
    if len(links):
        n.add("Link", links.index, carrier="DC", p_min_pu=-1.0, **links)


def _ends(n: pypsa.Network, file: SourceFile) -> pd.DataFrame:
    bus0, bus1 = (file.buses(heading, n.c.buses.static.index) for heading in ("From Bus", "To Bus"))
    return pd.DataFrame({"bus0": bus0, "bus1": bus1})


def _outages(file: SourceFile, frequency: str, duration: str) -> dict[str, pd.Series]:
    """Derive the outage rate and MTTR from failures a year and the hours that each lasts."""
    failures = file.amounts(frequency)
    mttr = file.amounts(duration)
    file.require((failures == 0) | (mttr > 0), duration, "an outage must last some time")
    down = failures * mttr
    return {"forced_outage_rate": down / (HOURS_A_YEAR + down), "mttr": mttr.where(mttr > 0)}
