"""Keeps the clustered grid whole: its impedances, transformers and named flowgates."""

import json

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.clustering.groups import Groups
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.flowgates import parse_terms
from pypsa_srpm.system.read.table import named_flowgates

Terms = dict[str, list[tuple[str, str, float]]]


def merge_impedances(lines: Groups) -> None:
    """Put the members of each line in parallel, in per unit.

    PyPSA scales an impedance by the distance between the new buses over the old length. That
    gives 0 without coordinates, and nonsense without lengths, or where an imported grid's
    coordinates are those of a drawing. Such lines keep their impedance.
    """
    old, new = lines.old.static, lines.new.static
    length, distance = old["length"].to_numpy(float), lines.spread(new["length"])
    imported = old["source_table"].fillna("").ne("") if "source_table" in old else False
    unscaled = lines.any(~(length > 0) | ~(distance > 0) | imported)
    s_nom = old["s_nom"].to_numpy(float)
    old_v_nom = old["bus0"].map(lines.old.n.c.buses.static["v_nom"]).to_numpy(float)
    new_v_nom = lines.spread(new["bus0"].map(lines.new.n.c.buses.static["v_nom"]))
    voltage = (new_v_nom / old_v_nom) ** 2
    everywhere = np.ones(len(lines), bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = np.where(lines.spread(unscaled), 1.0, distance / length)
        for series in ("r", "x"):
            admittance = 1 / (lines.values(series) * stretch * voltage)
            lines.write(series, 1 / lines.sum(admittance), everywhere)
    for shunt in ("g", "b"):
        lines.write(shunt, lines.sum(lines.values(shunt) / voltage), unscaled)
    for attribute in ("length", "capital_cost"):
        lines.write(attribute, lines.mean(lines.values(attribute), s_nom), unscaled)


def keep_transformers(
    n: pypsa.Network, clustered: pypsa.Network, busmap: pd.Series, *, with_time: bool
) -> None:
    """Add the transformers between clusters, and the user's own types. PyPSA drops them all."""
    for kind in ("LineType", "TransformerType"):
        own = n.c[kind].static.drop(clustered.c[kind].static.index, errors="ignore")
        if len(own):
            clustered.add(kind, own.index, **own)
    static = n.c.transformers.static
    static = static.assign(bus0=static["bus0"].map(busmap), bus1=static["bus1"].map(busmap))
    static = static[static["bus0"] != static["bus1"]].dropna(subset=["bus0", "bus1"])
    if static.empty:
        return
    clustered.add("Transformer", static.index, **static)
    for attribute, series in n.c.transformers.dynamic.items():
        if with_time and not series.empty:
            clustered.c.transformers.dynamic[attribute] = series.copy()


def read_terms(n: pypsa.Network) -> Terms:
    """Each named flowgate's (component, name, weight)."""
    named = named_flowgates(n)
    texts = zip(named.names, named.text("branches"), strict=True)
    return {name: parse_terms(name, text) for name, text in texts}


def keep_flowgates(
    terms: Terms, groups: dict[str, Groups], busmap: pd.Series, *, with_time: bool
) -> None:
    """Restate the flowgates on the new branches. Remove any that has a branch within a cluster."""
    n, clustered = groups["Line"].old.n, groups["Line"].new.n
    renamed = {kind: groups[kind].renamed() for kind in ("Line", "Transformer", "Link")}
    constraints = clustered.c.global_constraints
    lost = []
    for flowgate, listed in terms.items():
        if not all(name in renamed.get(kind, ()) for kind, name, _ in listed):
            lost.append(flowgate)
            continue
        restated = []
        for kind, name, weight in listed:
            new_name = renamed[kind][name]
            start = busmap[n.c[kind].static.at[name, "bus0"]]
            is_reversed = clustered.c[kind].static.at[new_name, "bus0"] != start
            restated.append([kind, new_name, -weight if is_reversed else weight])
        constraints.static.at[flowgate, "branches"] = json.dumps(restated)
    constraints.static = constraints.static.drop(lost)
    for attribute, series in n.c.global_constraints.dynamic.items():
        if with_time and not series.empty:
            constraints.dynamic[attribute] = series.drop(columns=lost, errors="ignore")
    if lost:
        notify(
            f"Clustering has removed the flowgates {listing(lost)}, as they list branches that now "
            "lie within a cluster. To keep one, put the two ends of each in different clusters."
        )
