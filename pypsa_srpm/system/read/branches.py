"""Reads lines and transformers, with PyPSA's conventions for types, taps and DC grids."""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, constant, side_by_side
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.read.table import Table

_TYPE_FIGURES = {
    "Line": ["x_per_length", "r_per_length"],
    "Transformer": ["s_nom", "vsc", "vscr", "tap_neutral", "tap_step", "phase_shift"],
}


@dataclass(frozen=True)
class Branches:
    """The lines or the transformers, with any standard type applied."""

    bus0: Ints
    bus1: Ints
    impedance: Profile  # radians per MW
    shift: Profile  # radians
    s_nom: Profile
    circuits: Profile  # at least 1


def read_grid(buses: Table, kinds: list[Branches]) -> Grid:
    """Join the branches into one grid."""
    return Grid(
        size=len(buses),
        bus0=np.concatenate([kind.bus0 for kind in kinds]),
        bus1=np.concatenate([kind.bus1 for kind in kinds]),
        susceptance=1 / side_by_side([kind.impedance for kind in kinds])[:, 0],
        shift=side_by_side([kind.shift for kind in kinds]),
        circuits=side_by_side([kind.circuits for kind in kinds])[:, 0],
    )


def read_lines(lines: Table, buses: Table) -> Branches:
    """Read the lines, whose impedance is in ohms or follows from their type and length."""
    bus0, bus1, is_dc = _ends(lines, buses)
    typed, standard = standard_types(lines)
    lines.require(~typed | (lines["length"] > 0), "a line with a type needs one", "length")
    per_length = np.where(is_dc, standard["r_per_length"], standard["x_per_length"])
    from_type = per_length * lines["length"] / _circuits(lines)
    ohms = np.where(typed, from_type, _given_impedance(lines, is_dc, typed))
    lines.require(np.isfinite(ohms) & (ohms != 0), "its type gives it no impedance")
    used = np.isin(np.arange(len(buses)), bus0)
    buses.require(~used | (buses["v_nom"] > 0), "it must be positive", "v_nom")
    impedance = ohms / buses["v_nom"][:, :, bus0] ** 2
    no_shift = constant(np.zeros(len(lines)))
    circuits = lines["num_parallel"].clip(min=1)
    return Branches(bus0, bus1, impedance, no_shift, lines["s_nom"], circuits)


def read_transformers(table: Table, buses: Table) -> Branches:
    """Read the transformers, whose impedance is per unit of their own rating."""
    bus0, bus1, is_dc = _ends(table, buses)
    typed, standard = standard_types(table)
    table.require(
        table["phase_shift_min"] >= table["phase_shift_max"],
        "an optimised phase shift is not supported",
        "phase_shift_min",
        "phase_shift_max",
    )
    s_nom = np.where(typed, standard["s_nom"], table["s_nom"])
    table.require(
        np.isfinite(s_nom) & (s_nom > 0),
        "it must be positive and finite, as the impedance is per unit of it",
        "s_nom",
    )
    reactive = np.sqrt(standard["vsc"] ** 2 - standard["vscr"] ** 2)
    from_type = np.where(is_dc, standard["vscr"], reactive) / 100
    from_type = from_type / _circuits(table)
    per_unit = np.where(typed, from_type, _given_impedance(table, is_dc, typed))
    steps = table["tap_position"] - standard["tap_neutral"]
    tap = np.where(typed, 1 + steps * standard["tap_step"] / 100, table["tap_ratio"])
    impedance = per_unit * tap / s_nom
    table.require(np.isfinite(impedance) & (impedance != 0), "its type gives it no impedance")
    degrees = np.where(typed, standard["phase_shift"], table["phase_shift"])
    circuits = table["num_parallel"].clip(min=1)
    return Branches(bus0, bus1, impedance, np.radians(degrees) * ~is_dc, s_nom, circuits)


def _circuits(table: Table) -> Profile:
    """`num_parallel`, or 1 where it is 0: such a branch is out, so any impedance will do."""
    return np.where(table["num_parallel"] > 0, table["num_parallel"], 1)


def _ends(table: Table, buses: Table) -> tuple[Ints, Ints, Bools]:
    """Each branch's buses, and whether it lies in a DC grid."""
    bus0 = table.lookup("bus0", buses.names, "bus")
    bus1 = table.lookup("bus1", buses.names, "bus")
    is_dc = buses.text("carrier") == "DC"
    table.require(is_dc[bus0] == is_dc[bus1], "it joins a DC bus to an AC bus; use a Link")
    return bus0, bus1, is_dc[bus0]


def _given_impedance(table: Table, is_dc: Bools, typed: Bools) -> Profile:
    table.require(typed | is_dc | (table["x"] != 0), "a branch needs a reactance", "x")
    table.require(typed | ~is_dc | (table["r"] != 0), "a DC branch needs a resistance", "r")
    return np.where(is_dc, table["r"], table["x"])


def standard_types(table: Table) -> tuple[Bools, dict[str, Floats]]:
    """Which branches have a standard type, and that type's figures."""
    typed = table.text("type") != ""
    columns = _TYPE_FIGURES[table.component]
    figures = np.full((len(table), len(columns)), np.nan)
    if typed.any():
        known = table.types()
        rows = table.where(typed).lookup("type", known.index, "type")
        figures[typed] = known[columns].to_numpy(dtype=float)[rows]
    return typed, dict(zip(columns, figures.T, strict=True))
