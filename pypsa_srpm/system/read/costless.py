"""Finds the extendable assets that cost nothing, whose optimised size is no real limit."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Profile, anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.electricity import buses_with, positions
from pypsa_srpm.system.read.table import Table


def is_free(table: Table) -> Bools:
    """Which components are extendable at no cost, in every scenario."""
    costs = [table["capital_cost"], table["fom_cost"], np.nan_to_num(table["overnight_cost"])]
    priced = np.any([anywhere(cost) for cost in costs], axis=0) | table.piecewise("capital_cost")
    extendable = (table[f"{NOMINAL[table.component]}_extendable"] == 1).all(axis=(0, 1))
    return np.asarray(extendable & ~priced)


def is_costless(table: Table, buses: pd.Index, electric: Bools) -> Bools:
    """Which components are free and touch no electric bus: a gas supply, a pipe, the atmosphere.

    They are no capacity resources, and count at `maximum_capacity`. One with a minimum per unit of
    its capacity is not among them, since more of it can do harm.
    """
    if table.component in ("Line", "Transformer") or not (free := is_free(table)).any():
        return np.zeros(len(table), bool)
    ends = ["bus0", *(f"bus{p}" for p in table.ports())] if table.component == "Link" else ["bus"]
    is_electric = np.append(electric, False)  # the last is for a port that is not used
    touches = np.any([is_electric[positions(table, end, buses)] for end in ends], axis=0)
    prefix = "e" if table.component == "Store" else "p"
    forced = anywhere(table[f"{prefix}_min_pu"] > 0) | anywhere(table[f"{prefix}_max_pu"] < 0)
    return np.asarray(free & ~touches & ~forced)


def maximum_capacity(table: Table) -> Profile:
    """The most that an extendable component may have: its `_max`, or its `_set` if lower."""
    nominal = NOMINAL[table.component]
    return np.fmin(table[f"{nominal}_max"], table[f"{nominal}_set"])


def notify_costless(costless: dict[Table, Bools]) -> None:
    """Name the costless components of each table."""
    if names := [name for table, which in costless.items() for name in table.names[which]]:
        notify(
            "These extendable assets cost nothing and touch no electric bus, so they are no "
            f"offers, and only their p_nom_max or e_nom_max limits them: {listing(names)}."
        )


def caution_free_dischargers(links: Table, stores: Table, buses: pd.Index, electric: Bools) -> None:
    """Name the free links from a store's bus to an electric one, where another link charges it."""
    bus0, bus1 = positions(links, "bus0", buses), positions(links, "bus1", buses)
    storing = buses_with(stores, buses) & ~electric
    charged = np.isin(bus0, bus1[electric[bus0]])
    if (free := is_free(links) & storing[bus0] & electric[bus1] & charged).any():
        caution(
            "These dischargers are offered at no cost, and nothing ties them to their chargers, so "
            f"their size is free: {listing(links.names[free])}. Give them a capital_cost, or tie "
            "the two in extra_functionality."
        )
