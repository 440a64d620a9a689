"""Reads the variables of generators and links, with their bounds (eq. 22)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import (
    Bools,
    Floats,
    Ints,
    Profile,
    anywhere,
    compact,
    constant,
    side_by_side,
)
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.read.two_way_links import backward_draw, loses_both_ways
from pypsa_srpm.system.variables import Kind, Ports, Variable, at_bus, new_variable, shortfalls


def stands_for_shedding(table: Table) -> Bools:
    """The generators that PyPSA users add to model load shedding. They are not capacity."""
    carriers = [str(c).strip().lower().replace(" ", "_") for c in table.text("carrier")]
    return np.isin(carriers, ["load", "load_shedding"])


def generator_variables(
    table: Table, owner: Ints, buses: pd.Index, capacity: Profile, hours: Floats, counted: Bools
) -> list[Variable]:
    """The generators' output and its slacks. With an `e_sum_max`, output drains a reservoir."""
    if (consuming := anywhere((table["e_sum_min"] > 0) & (table["sign"] < 0))).any():
        caution(
            "These generators must consume their e_sum_min, which reliability dispatch leaves "
            f"out: {listing(table.names[consuming])}. Model such demand as a Load with a Store."
        )
    limited = np.isfinite(table["e_sum_max"]).any(axis=(0, 1))
    table.require(
        ~limited | (table["p_min_pu"] >= 0),
        "a generator with an energy limit may not consume",
        "e_sum_max",
        "p_min_pu",
    )
    ports = at_bus(table.lookup("bus", buses, "bus"), table["sign"])
    gain = -hours[None, :, None] * limited if limited.any() else np.zeros((1, 1, 1))
    bounds = _bounds(table, capacity, counted)
    output = new_variable(
        "Generator-p", Kind.OUTPUT, table.names, owner, ports, level_gain=gain, **bounds
    )
    return [output, *shortfalls(output)]


def link_variables(
    table: Table, owner: Ints, buses: pd.Index, capacity: Profile, counted: Bools
) -> list[Variable]:
    """The flow taken from bus0, and its slacks. Each other bus gets it times an efficiency.

    A link that loses both ways has a second variable, for the flow that arrives at bus0.
    """
    parts = [at_bus(table.lookup("bus0", buses, "bus"), -1)]
    for port in table.ports():
        suffix = "" if port == 1 else str(port)
        used = np.ones(len(table), bool) if port == 1 else table.text(f"bus{port}") != ""
        own = table.where(used)
        own.require(own[f"delay{suffix}"] == 0, "a delay is not supported", f"delay{suffix}")
        own.refuse_piecewise(f"efficiency{suffix}")
        bus = own.lookup(f"bus{port}", buses, "bus")
        parts.append(Ports(np.flatnonzero(used), bus, own[f"efficiency{suffix}"]))
    ports = Ports(
        np.concatenate([part.of for part in parts]),
        np.concatenate([part.bus for part in parts]),
        side_by_side([part.gain for part in parts]),
    )
    flow = new_variable(
        "Link-p", Kind.FLOW, table.names, owner, ports, **_bounds(table, capacity, counted)
    )
    lossy = loses_both_ways(table)
    if not lossy.any():
        return [flow, *shortfalls(flow)]
    backward = _backward_part(flow.only(lossy), table.where(lossy), buses)
    least = np.where(lossy, 0, -np.inf)
    forward = replace(
        flow,
        lower=flow.lower.clip(min=least),
        upper=flow.upper.clip(min=least),
        floor=flow.floor.clip(min=least),
        ceiling=flow.ceiling.clip(min=least),
    )
    return [forward, backward, *shortfalls(forward), *shortfalls(backward)]


def _backward_part(flow: Variable, table: Table, buses: pd.Index) -> Variable:
    """The negative part of some links' flow at bus0, as a positive variable."""
    ports = Ports(
        np.tile(np.arange(len(table)), 2),
        np.concatenate([table.lookup(end, buses, "bus") for end in ("bus0", "bus1")]),
        side_by_side([constant(np.ones(len(table))), -backward_draw(table)]),
    )
    return replace(
        flow,
        attribute="p_backward",
        ports=ports,
        lower=(-flow.upper).clip(min=0),
        upper=(-flow.lower).clip(min=0),
        floor=(-flow.ceiling).clip(min=0),
        ceiling=(-flow.floor).clip(min=0),
        direction=-1,
    )


def _bounds(table: Table, capacity: Profile, counted: Bools) -> dict[str, Profile]:
    """The bounds of a `Variable`, by field. `capacity` is NaN where the auction chooses it.

    Nothing must run in a snapshot that is not `counted`, as it has no demand to take the output.
    """
    # A committable unit would be switched off rather than forced to run (the paper's footnote 5).
    counts = compact(counted[None, :, None].astype(float)) == 1
    optional = (table["committable"] == 1) | ~counts
    lower = np.where(optional, table["p_min_pu"].clip(max=0), table["p_min_pu"])
    upper = np.where(optional, table["p_max_pu"].clip(min=0), table["p_max_pu"])
    table.require(lower <= upper, "the minimum exceeds the maximum", "p_min_pu", "p_max_pu")
    present = table.present()
    fixed = ~np.isnan(table["p_set"]) & (table["redispatchable"] == 0) & present
    if not fixed.any():
        return {"lower": lower * present, "upper": upper * present}

    p_set = np.where(fixed, table["p_set"], 0)
    table.require(~(fixed & np.isnan(capacity)), "an offer cannot have a fixed output", "p_set")
    within = (lower * capacity - 1e-6 <= p_set) & (p_set <= upper * capacity + 1e-6)
    table.require(~fixed | within, "it lies outside p_min_pu and p_max_pu", "p_set", "p_nom")
    free = present & ~fixed
    floor = np.where(counts, p_set, np.minimum(p_set, 0))
    ceiling = np.where(counts, p_set, np.maximum(p_set, 0))
    return {"lower": lower * free, "upper": upper * free, "floor": floor, "ceiling": ceiling}
