"""Works out the attributes that change, from a component's rows and its present values."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables.headings import QUANTITIES
from pypsa_srpm.io.tables.index import Component
from pypsa_srpm.io.tables.matching import attribute_of
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.problems import Problems
from pypsa_srpm.io.tables.rows import Row
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.horizon import YEAR

# PyPSA prefers the first of these to capital_cost, and adds the second to it.
_NO_OTHER_COSTS = {"overnight_cost": math.nan, "fom_cost": 0.0}
_READ = [*QUANTITIES, *_NO_OTHER_COSTS, "p_nom_set"]
_NEW_GENERATOR = dict.fromkeys(_READ, math.nan)
_NEW_GENERATOR |= {"p_nom": 0, "p_nom_min": 0, "p_nom_max": math.inf, "p_nom_extendable": False}

Values = dict[str, Any]  # one component's, in one scenario, by quantity


@dataclass
class Changes:
    """What to add, and the values and series to set by (kind, attribute) and static row."""

    new_generators: list[Component]
    values: dict[tuple[str, str], dict[Hashable, Any]]
    new_common_outages: list[str] = field(default_factory=list)
    # As the bytes of floats, so that two readings of a file can be compared.
    series: dict[tuple[str, str], dict[Hashable, bytes]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    def after(self, kind: str, label: Hashable, present: dict[Hashable, Values]) -> Values:
        """A static row's values, once these changes are made."""
        return {
            quantity: self.values.get((kind, attribute_of(quantity, kind)), {}).get(label, old)
            for quantity, old in present.get(label, _NEW_GENERATOR).items()
        }


def labels_of(n: pypsa.Network, name: str) -> list[Hashable]:
    """A component's static rows: one for each scenario."""
    return [(scenario, name) for scenario in n.scenarios] if n.has_scenarios else [name]


def list_changes(
    n: pypsa.Network, matches: dict[Component, list[Row]], notices: Notices, problems: Problems
) -> Changes:
    """List what to add and set. What contradicts the network's values goes into `problems`."""
    with problems.caught():
        _check_yearly_prices(n, [row for rows in matches.values() for row in rows])
    present = {kind: present_values(n, kind) for kind in {c.kind for c in matches}}
    changes = Changes([c for c in matches if c.is_new], defaultdict(dict))
    for (kind, name, *_, is_new), rows in matches.items():
        labels = labels_of(n, name)
        before = [present[kind].get(label, _NEW_GENERATOR) for label in labels]
        given = _merge(rows)
        remarks = list(_remarks(given, before, is_new=is_new))
        try:
            _take_out_capacity(given, before)
            for label, old in zip(labels, before, strict=True):
                new = dict(given)
                remarks += _complete_offer(old, new)
                remarks += _count_units(old, new)
                _check_derated_state(old | new, new)
                for quantity, value in new.items():
                    changes.values[kind, attribute_of(quantity, kind)][label] = value
        except InputError as error:
            places = " and ".join(row.place for row in rows)
            problems.add(InputError(f"{places}: {error} This is for {kind} {name!r}."))
        for remark in remarks:
            notices.add(remark, name)
    return changes


def present_values(n: pypsa.Network, kind: str) -> dict[Hashable, Values]:
    """Read the values of each static row, with NaN for a column that the network lacks."""
    static = n.components[kind].static.reindex(columns=[attribute_of(q, kind) for q in _READ])
    return dict(zip(static.index, static.set_axis(_READ, axis=1).to_dict("records"), strict=True))


def _merge(rows: list[Row]) -> Values:
    """Let a name beat a carrier, also where one gives a count of units and the other their size."""
    by_carrier = {q: value for row in rows if not row.name for q, value in row.values.items()}
    by_name = {q: value for row in rows if row.name for q, value in row.values.items()}
    if by_name.keys() & (units := {"num_units", "unit_size"}):
        by_carrier = {q: value for q, value in by_carrier.items() if q not in units}
    return by_carrier | by_name


def _check_yearly_prices(n: pypsa.Network, rows: list[Row]) -> None:
    """Refuse a price per year unless the horizon, which `capital_cost` covers, is a year."""
    row = next((row for row in rows if row.has_yearly_price), None)
    weights = n.snapshot_weightings["objective"]
    for hours in weights.groupby(level=0).sum() if n.has_investment_periods else [weights.sum()]:
        if row and not YEAR[0] - 1e-3 <= hours <= YEAR[1] + 1e-3:
            raise row.error(
                f"the price is for a span of time, but the snapshots stand for {hours:g} hours, "
                "not a year. Weight them to a year, or give the price per MW over those hours."
            )


def _take_out_capacity(given: Values, before: list[Values]) -> None:
    """Check a "capacity" against `p_nom`. It may be installed or offered, so it is never set."""
    capacity = given.pop("capacity", None)
    p_nom = [(old | given)["p_nom"] for old in before]
    if capacity is not None and not any(math.isclose(capacity, p, rel_tol=0.01) for p in p_nom):
        raise InputError(
            f"the capacity is {capacity:g} MW, but p_nom is {p_nom[0]:g}. Head the column 'p_nom' "
            "to change that, 'p_nom_max' for an offer or 'unit size' for one unit, or leave it "
            "out. columns= does either."
        )


def _complete_offer(old: Values, new: Values) -> Iterator[str]:
    """Add to `new` what makes a price and a `p_nom_max` an offer. Yield remarks on it."""
    if not new.keys() & {"capital_cost", "p_nom_max", "p_nom_min", "p_nom_extendable"}:
        return
    if {"capital_cost", "p_nom_max"} <= new.keys():
        new.setdefault("p_nom_extendable", True)
    after = old | new
    low, high = after["p_nom_min"], after["p_nom_max"]
    if new.keys() & {"p_nom_min", "p_nom_max"} and low > high:
        raise InputError(f"the minimum would be {low:g} MW, and the maximum {high:g}.")
    if not after["p_nom_extendable"]:
        if "p_nom_extendable" not in new:
            yield "these are no offers without both a price and a p_nom_max"
        return
    if not old["p_nom_extendable"] and after["p_nom"] > low:
        yield "these are now offers, so an auction may drop their capacity"
    if pd.notna(old["p_nom_set"]):
        yield "the network's p_nom_set still fixes the capacity of"
    for cost, cleared in _NO_OTHER_COSTS.items():
        if "capital_cost" in new and pd.notna(old[cost]) and old[cost] != cleared:
            new[cost] = cleared
            yield f"the table's price is the whole offer, so {cost} is cleared on"


def _count_units(old: Values, new: Values) -> Iterator[str]:
    """Add to `new` the `num_units` that follows from a unit size. Yield remarks on it."""
    after = old | new
    capacity = after["p_nom_max" if after["p_nom_extendable"] else "p_nom"]
    if new.get("num_units") == 0:
        if capacity:
            raise InputError(f"0 units do not make {capacity:g} MW.")
        del new["num_units"]
    if (size := new.get("unit_size")) is None:
        return
    if "num_units" not in new and (after["p_nom_extendable"] or not math.isfinite(capacity)):
        # The count is to follow the capacity that an auction accepts.
        if pd.notna(old["num_units"]):
            new["num_units"] = math.nan
            yield "the table's unit size replaces the num_units of"
        return
    if not capacity / size + 0.5 < MAX_UNITS + 1:
        raise InputError(f"{capacity:g} MW would be more than {MAX_UNITS:,} units of {size:g} MW.")
    count = float(math.floor(max(1, capacity / size + 0.5)))
    if new.setdefault("num_units", count) != count:
        raise InputError(f"{new['num_units']:g} units of {size:g} MW do not make {capacity:g} MW.")
    if capacity > 0 and abs(count * size - capacity) > 0.01 * capacity:
        yield "the count of units is rounded, and the capacity kept, for"


def _check_derated_state(after: Values, new: Values) -> None:
    if not new.get("derated_rate"):
        return
    if pd.isna(after["derated_pu"]):
        raise InputError("a derated_rate needs derated_pu, the share that a derated unit has.")
    rate = after["forced_outage_rate"]
    if isinstance(rate, float) and rate + new["derated_rate"] > 1 + 1e-12:
        raise InputError("forced_outage_rate and derated_rate together may not exceed 1.")


def _remarks(given: Values, before: list[Values], *, is_new: bool) -> Iterator[str]:
    if not given:
        yield "the table has no values for"
    if is_new:
        yield "added as new candidates"
    if is_new and "forced_outage_rate" not in given:
        yield "these new candidates have no outage rate, so they never fail"
    if any(len({old[q] for old in before if pd.notna(old[q])}) > 1 for q in given):
        yield "one value now holds in all scenarios, where they differed, for"
