"""Networks for the studies of firm capacity, and what those should find by other means."""

import numpy as np
import pandas as pd

from tests.networks import VOLL, empty, one_bus
from tests.outages.exact import adequacy

SIZES = [50, 43, 37, 31, 29, 23, 19, 17, 13, 11]
RATE = 0.1
DEMAND = 185 + 45 * np.sin(np.arange(24) / 3.7) ** 2


def fleet(scale=1.0):
    """A day on one bus, with ten units of unlike sizes."""
    n = one_bus(scale * DEMAND, hours=[1] * 24)
    names = [f"unit {size}" for size in SIZES]
    n.add("Generator", names, bus="bus", p_nom=SIZES, forced_outage_rate=RATE, mttr=2.0)
    return n


def exact(mw, demand=DEMAND):
    """The fleet's LOLE and EUE with so many firm MW, by convolution."""
    units = [(size, {0: RATE, size: 1 - RATE}) for size in SIZES]
    return dict(zip(["lole", "eue"], adequacy(lambda _: units, demand - mw), strict=True))


def two_zones(tie=30.0, storage=False):
    """The fleet in the west, and in the east a smaller one with a load on each of two buses."""
    n = empty([1] * 24)
    n.add("Bus", ["bus", "east", "far east"], zone=["west", "east", "east"])
    for bus, demand in {"bus": DEMAND, "east": DEMAND[::-1] / 4, "far east": DEMAND / 8}.items():
        n.add("Load", bus, bus=bus, p_set=pd.Series(demand, n.snapshots), voll=VOLL)
    outages = {"forced_outage_rate": RATE, "mttr": 2.0}
    n.add("Generator", [f"unit {size}" for size in SIZES], bus="bus", p_nom=SIZES, **outages)
    n.add("Generator", ["a", "b", "c", "d"], bus="east", p_nom=[41, 32, 27, 22], **outages)
    n.add("Line", "inner", bus0="east", bus1="far east", x=0.1, s_nom=28.0)
    n.add("Link", "tie", bus0="bus", bus1="east", p_nom=tie, p_min_pu=-1.0)
    if storage:
        battery = {"max_hours": 2.0, "efficiency_store": 0.8, "cyclic_state_of_charge": True}
        n.add("StorageUnit", ["here", "there"], bus=["bus", "east"], p_nom=[12.0, 7.0], **battery)
    return n


def with_firm(n, mw, zone=None):
    """A copy with generators `firm` that share the MW by the loads' peaks, or with such load."""
    n = n.copy()
    bus = n.loads["bus"].groupby(level=-1).first()
    peak = n.get_switchable_as_dense("Load", "p_set").max().groupby(level=-1).median()
    if zone is not None:
        peak = peak[bus.map(n.buses["zone"].groupby(level=-1).first()) == zone]
    voll = n.loads["voll"].groupby(level=-1).first()
    for name, share in (peak / peak.sum()).items():
        n.add("Generator", f"firm {name}", bus=bus[name], p_nom=max(mw, 0) * share)
        if mw < 0:
            n.add("Load", f"more {name}", bus=bus[name], p_set=-mw * share, voll=voll[name])
    return n, peak / peak.sum()


def assessed(n, mw, zone=None, **options):
    """What a plain `assess` gives with the MW added, in the columns of a demand curve."""
    n, shares = with_firm(n, mw, zone)
    result = n.srpm.assess(**options)
    rcp = result.resources.loc["Generator", "rcp"][[f"firm {name}" for name in shares.index]]
    metrics = result.metrics["value"] if zone is None else result.zones.loc[zone]
    found = {"rcp": rcp.to_numpy() @ shares, "cost": result.objective}
    return found | {name: metrics[name] for name in ("lole", "eue")}
