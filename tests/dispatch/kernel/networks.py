"""A random grid whose samples have long stretches without an event, and its power flow."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.calls.start import read_sampling
from tests.networks import VOLL, empty

FEATURES = ("wind", "must run", "link", "phase shift", "contingencies", "uncertain load")
FEATURES += ("line ratings", "interface", "market")

with_each_feature = pytest.mark.parametrize(
    "feature",
    [
        name if name == "wind" else pytest.param(name, marks=pytest.mark.slow)
        for name in ("plain", *FEATURES)
    ],
)


def meshed_grid(seed, *features, snapshots=48):
    """A ring of six buses with chords and a spur. At its peaks it is congested, and often short."""
    rng = np.random.default_rng(seed)
    n = empty([1.0] * snapshots)
    n.add("Bus", list("abcdefg"), v_nom=110)
    lines = ["ab", "bc", "cd", "de", "ef", "fa", "ba", "ad", "cg"]
    n.add(
        "Line",
        lines,
        bus0=[name[0] for name in lines],
        bus1=[name[1] for name in lines],
        x=rng.uniform(5, 25, len(lines)),
        s_nom=rng.uniform(25, 50, len(lines)),
        forced_outage_rate=0.04,
        mttr=12.0,
    )
    shift = 1.5 if "phase shift" in features else 0.0
    n.add("Transformer", "be", bus0="b", bus1="e", x=0.06, s_nom=40, phase_shift=shift)
    loads = list("bcefg")
    demand = rng.uniform(0.3, 1, (snapshots, 1)) * rng.uniform(0.9, 1.1, (snapshots, 5))
    p_set = pd.DataFrame(demand * rng.uniform(25, 40, 5), n.snapshots, loads)
    n.add("Load", loads, bus=loads, p_set=p_set, voll=VOLL)
    outages = {"forced_outage_rate": 0.1, "mttr": 12.0}
    sizes = rng.uniform(0.9, 1.1, 3) * [110, 60, 20]
    n.add("Generator", ["coal", "gas", "oil"], bus=list("adg"), p_nom=sizes, num_units=2, **outages)
    if "wind" in features:
        wind = pd.Series(rng.random(snapshots), n.snapshots)
        n.add("Generator", "wind", bus="f", p_nom=70, p_max_pu=wind)
        n.generators.loc["coal", "p_nom"] /= 3
    if "must run" in features:
        outages = {"forced_outage_rate": 0.5, "mttr": 6.0}
        n.add("Generator", "nuclear", bus="e", p_nom=80, p_min_pu=0.9, **outages)
    if "market" in features:
        n.add("Generator", "abroad", bus="c", p_nom=30, p_min_pu=-1.0, **outages)
        n.add("Load", "roofs", bus="d", p_set=pd.Series(-60 * rng.random(snapshots), n.snapshots))
    if "line ratings" in features:
        n.lines_t["s_max_pu"] = pd.DataFrame(
            rng.uniform(0.7, 1.5, (snapshots, 3)), n.snapshots, lines[:3]
        )
    if "link" in features or "interface" in features:
        n.add("Link", "hvdc", bus0="a", bus1="g", p_nom=20, efficiency=0.95, **outages)
    if "interface" in features:
        n.srpm.add_flowgate("export", {"ab": 1.0, "fa": -0.8, "hvdc": 1.0}, 45)
    if "contingencies" in features:
        n.lines["contingency"] = n.lines.index.isin(["ab", "de", "cg"])
        n.lines["s_emergency_pu"] = 1.2
    if "uncertain load" in features:
        n.loads["demand_std"] = 0.1
    return n


def sampled(n, samples):
    return read_sampling(n, samples, 0, VOLL, "auto")


def power_flow(grid, in_service):
    """Each bus's island, the PTDF of injections that balance in each, and the flows of shifts."""
    incidence = np.eye(grid.size)[grid.bus0] - np.eye(grid.size)[grid.bus1]
    susceptance = grid.susceptance[0] * in_service
    laplacian = incidence.T * susceptance @ incidence
    ptdf = susceptance[:, None] * incidence @ np.linalg.pinv(laplacian, 1e-10, hermitian=True)
    forced = susceptance * grid.shift[0, 0]
    return connected_components(laplacian != 0)[1], ptdf, ptdf @ incidence.T @ forced - forced
