"""Reads lines and transformers, with PyPSA's conventions for types, taps and DC grids."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere, constant, side_by_side
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.read.table import Table, first_scenario

_TYPE_FIGURES = {
    "Line": ["x_per_length", "r_per_length"],
    "Transformer": ["s_nom", "vsc", "vscr", "tap_neutral", "tap_step", "phase_shift"],
}


@dataclass(frozen=True)
class Branches:
    """Branches of one kind. A transformer's type overrides its rating."""

    bus0: Ints
    bus1: Ints
    impedance: Profile  # radians per MW
    shift: Profile
    s_nom: Profile


def read_grid(buses: Table, kinds: list[Branches]) -> Grid:
    """Join the branches into one grid."""
    return Grid(
        size=len(buses),
        bus0=np.concatenate([kind.bus0 for kind in kinds]),
        bus1=np.concatenate([kind.bus1 for kind in kinds]),
        susceptance=1 / side_by_side([kind.impedance for kind in kinds])[:, 0],
        shift=side_by_side([kind.shift for kind in kinds]),
    )


def read_lines(lines: Table, buses: Table) -> Branches:
    """Lines have their impedance in ohms, or take it from their type and length."""
    bus0, bus1, direct = _ends(lines, buses)
    typed, standard = standard_types(lines)
    lines.require(~typed | (lines["length"] > 0), "a line with a type needs one", "length")
    per_length = np.where(direct, standard["r_per_length"], standard["x_per_length"])
    from_type = per_length * lines["length"] / _circuits(lines)
    ohms = np.where(typed, from_type, _given_impedance(lines, direct, typed))
    lines.require(np.isfinite(ohms) & (ohms != 0), "its type gives it no impedance")
    used = np.isin(np.arange(len(buses)), bus0)
    buses.require(~used | (buses["v_nom"] > 0), "it must be positive", "v_nom")
    impedance = ohms / buses["v_nom"][:, :, bus0] ** 2
    return Branches(bus0, bus1, impedance, constant(np.zeros(len(lines))), lines["s_nom"])


def read_transformers(table: Table, buses: Table) -> Branches:
    """Transformers have their impedance per unit of their own rating."""
    bus0, bus1, direct = _ends(table, buses)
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
    from_type = np.where(direct, standard["vscr"], reactive) / 100
    from_type = from_type / _circuits(table)
    per_unit = np.where(typed, from_type, _given_impedance(table, direct, typed))
    steps = table["tap_position"] - standard["tap_neutral"]
    tap = np.where(typed, 1 + steps * standard["tap_step"] / 100, table["tap_ratio"])
    impedance = per_unit * tap / s_nom
    table.require(np.isfinite(impedance) & (impedance != 0), "its type gives it no impedance")
    degrees = np.where(typed, standard["phase_shift"], table["phase_shift"])
    return Branches(bus0, bus1, impedance, np.radians(degrees) * ~direct, s_nom)


def caution_without_circuits(n: pypsa.Network) -> None:
    """Name the branches that are left out for their `num_parallel` of 0."""
    for table in (Table(n, "Line"), Table(n, "Transformer")):
        if (absent := anywhere(table.without_circuits() & (table["active"] == 1))).any():
            caution(
                f"{table.component} {listing(table.names[absent])}: num_parallel is 0, so these "
                "are left out, whatever their rating. Give a branch that is to count its circuits."
            )


def _circuits(table: Table) -> Profile:
    """In a scenario where a branch has none it is out, and any impedance will do."""
    return np.where(table["num_parallel"] > 0, table["num_parallel"], 1)


def _ends(table: Table, buses: Table) -> tuple[Ints, Ints, Bools]:
    """Each branch's buses, and whether it lies in a DC grid."""
    bus0 = table.lookup("bus0", buses.names, "bus")
    bus1 = table.lookup("bus1", buses.names, "bus")
    direct = buses.text("carrier") == "DC"
    table.require(direct[bus0] == direct[bus1], "it joins a DC bus to an AC bus; use a Link")
    return bus0, bus1, direct[bus0]


def _given_impedance(table: Table, direct: Bools, typed: Bools) -> Profile:
    table.require(typed | direct | (table["x"] != 0), "a branch needs a reactance", "x")
    table.require(typed | ~direct | (table["r"] != 0), "a DC branch needs a resistance", "r")
    return np.where(direct, table["r"], table["x"])


def standard_types(table: Table) -> tuple[Bools, dict[str, Floats]]:
    """Which branches have a standard type, and that type's figures."""
    typed, columns = table.text("type") != "", _TYPE_FIGURES[table.component]
    figures = np.full((len(table), len(columns)), np.nan)
    if typed.any():
        known: pd.DataFrame = first_scenario(table.n.components[f"{table.component}Type"].static)
        rows = table.where(typed).lookup("type", known.index, "type")
        figures[typed] = known[columns].to_numpy(dtype=float)[rows]
    return typed, dict(zip(columns, figures.T, strict=True))
