"""A hash of a network's inputs, which tells whether the prices stored in it are out of date."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, compact
from pypsa_srpm.system.attributes import ATTRIBUTES, NOMINAL
from pypsa_srpm.system.read.branches import standard_types
from pypsa_srpm.system.read.common_outages import common_outages
from pypsa_srpm.system.read.electricity import positions
from pypsa_srpm.system.read.horizon import read_scenarios
from pypsa_srpm.system.read.maintenance import planned_outage
from pypsa_srpm.system.read.outages import unit_sizes
from pypsa_srpm.system.read.table import Table, first_scenario, named_flowgates
from pypsa_srpm.system.read.zones import given_zones

_TEXTS = ("bus", "bus0", "bus1", "carrier", "type", "demand_group", "branches", "members")


def input_hash(n: pypsa.Network) -> str:
    """Hash the inputs in a way that survives saving, reordering and later releases.

    Inputs at their default leave no trace, so a release that reads more of them still gives
    a saved network the same hash.
    """
    sha256 = hashlib.sha256()
    for part in _parts(n):
        sha256.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        sha256.update(b"\0")
    return sha256.hexdigest()[:32]


def zones_hash(n: pypsa.Network, column: str | None) -> str:
    """Hash which buses share a zone, by a `column` or the default one, but not the zones' names.

    It is apart from `input_hash`, as most runs' prices do not depend on the zones.
    """
    buses = Table(n, "Bus", first_scenario(n.c.buses.static).index.sort_values())
    labels = pd.Series(given_zones(buses, column), dtype=object)
    zone = pd.factorize(labels.where(labels != ""))[0]
    if (blank := zone < 0).any():
        zone = np.r_[zone, positions(buses, "location", buses.names)[blank]]
    return hashlib.sha256(zone.astype("<i8").tobytes()).hexdigest()[:32]


def _parts(n: pypsa.Network) -> Iterator[str | bytes]:
    scenarios, probability = read_scenarios(n)
    yield from map(str, scenarios)
    yield _rounded(probability)
    yield _rounded(n.snapshot_weightings[["objective", "stores"]].to_numpy(dtype=float))
    for level in range(n.snapshots.nlevels):
        labels = n.snapshots.get_level_values(level)
        if isinstance(labels, pd.DatetimeIndex):
            yield labels.to_numpy(dtype="datetime64[s]").tobytes()
        else:
            yield "\0".join(map(str, labels))
    if n.has_investment_periods:
        yield _rounded(n.investment_period_weightings["objective"].to_numpy(dtype=float))
    if np.isfinite(n.c.generators.static["e_sum_max"].to_numpy(dtype=float)).any():
        yield _rounded(n.snapshot_weightings["generators"].to_numpy(dtype=float))
    for component in sorted({*ATTRIBUTES, "Process"}):
        names = first_scenario(n.components[component].static).index.sort_values()
        if component == "GlobalConstraint" and len(names):
            names = named_flowgates(n).names.union(common_outages(n).names).sort_values()
        if len(names):
            yield from (component, *names)
            if component in ATTRIBUTES:
                yield from _inputs(Table(n, component, names))


def _inputs(table: Table) -> Iterator[str | bytes]:
    further = table.ports()[1:] if table.component == "Link" else []
    for attribute in (*_TEXTS, *(f"bus{port}" for port in further)):
        # PyPSA fills in the carriers of branches when it solves.
        if attribute == "carrier" and table.component not in ("Bus", "Generator"):
            continue
        if (text := table.text(attribute)).any():
            yield from (attribute, *map(str, text))
    typed = np.zeros(len(table), bool)
    if table.component in ("Line", "Transformer"):
        typed, figures = standard_types(table)
        yield from (_rounded(values[typed]) for values in figures.values())
    by_port = [f"{attribute}{port}" for port in further for attribute in ("efficiency", "delay")]
    for attribute in sorted([*ATTRIBUTES[table.component], *by_port]):
        values = table[attribute]
        declared = table.declared(attribute)
        if attribute.endswith("_opt"):
            values = np.where(table[f"{NOMINAL[table.component]}_extendable"], values, 0)
        elif attribute == "unit_size":
            values = unit_sizes(table)  # so that a stated num_units of 1, which wins, shows
        elif attribute == "planned_outage":
            values = planned_outage(table)  # with the schedule that PyPSA has solved
        elif attribute in _set_by_type(table.component):
            values = np.where(typed, declared.default, values)
        if not (
            np.isnan(values) if np.isnan(declared.default) else values == declared.default
        ).all():
            yield from (attribute, _rounded(compact(values)))


def _set_by_type(component: str) -> tuple[str, ...]:
    """What PyPSA overwrites from a standard type when it solves."""
    by_type = {"Line": ("x", "r"), "Transformer": ("x", "r", "s_nom", "tap_ratio", "phase_shift")}
    return by_type.get(component, ())


def _rounded(values: Floats) -> bytes:
    """The values in single precision, since the last digits do not survive a CSV file."""
    with np.errstate(over="ignore"):
        single = values.astype("<f4", order="C")
    single += np.float32(0)  # so that -0 is 0
    return (single if np.isfinite(single).all() else np.nan_to_num(single, nan=-1e-30)).tobytes()
