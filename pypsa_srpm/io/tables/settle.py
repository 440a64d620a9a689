"""The attributes that follow from what the table gives one component, and what it has now."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.io.tables.catalogue import Catalogue, Target, attribute_of
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.horizon import YEAR

Given = dict[str, Row]  # the row that decides each quantity
_OF_NEW = {"p_nom": 0.0, "p_nom_min": 0.0, "p_nom_max": math.inf}


class Remarks(dict[str, list[str]]):
    """The names that each notice is about, so that it is given once."""

    def add(self, remark: str, target: Target) -> None:
        self.setdefault(remark, []).append(target[1])


class _Component:
    """One component, as it will be once the table's values are set."""

    def __init__(self, target: Target, given: Given, catalogue: Catalogue) -> None:
        self.target, self.given, self.catalogue = target, given, catalogue
        self.values = {quantity: row.values[quantity] for quantity, row in given.items()}

    def __getitem__(self, quantity: str) -> list[Any]:
        """The value in each scenario, or one for all."""
        if quantity in self.values:
            return [self.values[quantity]]
        return self.before(quantity) or [_OF_NEW.get(quantity, math.nan)]

    def before(self, quantity: str) -> list[Any]:
        return self.catalogue.current(self.target, attribute_of(quantity, self.target[0]))

    def __str__(self) -> str:
        return f"{self.target[0]} {self.target[1]!r}"


def settle(
    target: Target, given: Given, catalogue: Catalogue, remarks: Remarks, *, is_new: bool
) -> dict[str, Any]:
    """The values to set, by quantity."""
    c = _Component(target, given, catalogue)
    if "capacity" in given:
        _check_capacity(c)
    if given.keys() & {"capital_cost", "p_nom_max", "p_nom_min", "p_nom_extendable"}:
        _settle_offer(c, remarks)
    if "unit_size" in given:
        _split_into_units(c, remarks)
    if not given:
        remarks.add("the table has no values for", target)
    if is_new:
        remarks.add("added as new candidates", target)
        if "forced_outage_rate" not in given:
            remarks.add("these new candidates have no outage rate, so they never fail", target)
    if catalogue.n.has_scenarios and any(_differs(c.before(quantity)) for quantity in given):
        remarks.add("one value now holds in all scenarios, where they differed, for", target)
    return c.values


def require_year(n: pypsa.Network, row: Row) -> None:
    """`capital_cost` covers the horizon, so a yearly price fits only a horizon of a year."""
    weights = n.snapshot_weightings["objective"]
    for hours in weights.groupby(level=0).sum() if n.has_investment_periods else [weights.sum()]:
        if not YEAR[0] - 1e-3 <= hours <= YEAR[1] + 1e-3:
            raise row.error(
                f"the price is for a span of time, but the snapshots stand for {hours:g} hours, "
                "not a year. Weight them to a year, or give the price per MW over those hours."
            )


def _differs(values: list[Any]) -> bool:
    return len({value for value in values if not pd.isna(value)}) > 1


def _check_capacity(c: _Component) -> None:
    """A "capacity" may be what is installed or what is offered, so it is never set."""
    stated = c.values.pop("capacity")
    if not any(math.isclose(stated, actual, rel_tol=0.01) for actual in c["p_nom"]):
        raise c.given["capacity"].error(
            f"the capacity is {stated:g} MW, but {c} has {c['p_nom'][0]:g}. Head the column "
            "'p_nom' to change that, 'p_nom_max' for an offer or 'unit size' for one unit, or put "
            "# before it."
        )


def _settle_offer(c: _Component, remarks: Remarks) -> None:
    if {"capital_cost", "p_nom_max"} <= c.given.keys():
        c.values.setdefault("p_nom_extendable", True)
    limit = c.given.get("p_nom_max") or c.given.get("p_nom_min")
    if limit and max(c["p_nom_min"]) > min(c["p_nom_max"]):
        low, high = max(c["p_nom_min"]), min(c["p_nom_max"])
        raise limit.error(f"{c} would have a minimum of {low:g} MW and a maximum of {high:g}.")
    if not any(c["p_nom_extendable"]):
        if "p_nom_extendable" not in c.given:
            remarks.add("these are no offers without both a price and a p_nom_max", c.target)
        return
    if not any(c.before("p_nom_extendable")) and max(c["p_nom"]) > max(c["p_nom_min"]):
        remarks.add("these are now offers, so an auction may drop their capacity", c.target)
    if not pd.isna(c["p_nom_set"]).all():
        remarks.add("the network's p_nom_set still fixes the capacity of", c.target)
    if "capital_cost" in c.given:
        # PyPSA prefers the first of these to capital_cost, and adds the second to it.
        for cost, unset in (("overnight_cost", math.nan), ("fom_cost", 0.0)):
            if any(not pd.isna(value) and value != unset for value in c.before(cost)):
                c.values[cost] = unset
                remarks.add(
                    f"the table's price is the whole offer, so {cost} is cleared on", c.target
                )


def _split_into_units(c: _Component, remarks: Remarks) -> None:
    """Fix the count of units, unless it is to follow the capacity that an auction accepts."""
    row, size = c.given["unit_size"], c.values["unit_size"]
    offered = any(c["p_nom_extendable"])
    capacity = np.array(c["p_nom_max" if offered else "p_nom"], dtype=float)
    bounded = np.isfinite(capacity).all()
    if "num_units" not in c.given and (offered or not bounded):
        if not pd.isna(c["num_units"]).all():
            c.values["num_units"] = math.nan
            remarks.add("the table's unit size replaces the num_units of", c.target)
        return
    if not bounded:
        raise row.error(f"{c} has no finite capacity to split. Give a unit size or a count alone.")
    counts = np.floor(capacity / size + 0.5).clip(min=1)
    if counts.max() > MAX_UNITS:
        raise row.error(f"units of {size:g} MW would split {c} into more than {MAX_UNITS:,}.")
    if "num_units" in c.given and (counts != c.values["num_units"]).any():
        raise row.error(
            f"{c.values['num_units']:g} units of {size:g} MW do not make the {capacity[0]:g} MW "
            f"of {c}."
        )
    if ((capacity > 0) & (abs(counts * size - capacity) > 0.01 * capacity)).any():
        remarks.add("the count of units is rounded, and the capacity kept, for", c.target)
    c.values["num_units"] = counts.tolist() if len(set(counts)) > 1 else float(counts[0])
