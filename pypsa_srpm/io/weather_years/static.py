"""Joins the years' static tables, and tells one system from different ones.

The components, what they are connected to, their flags and their capacities must be the same. Other
values may follow the weather, as an initial level or a potential does, and each year keeps its own.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.weather_years.year import Year
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import ATTRIBUTES, FLAG, NOMINAL

_TEXTS = re.compile(r"bus\d*|carrier|type|zone|country|demand_group|branches|members")
# Lists that a network may hold more of than it uses.
_CATALOGUES = ("Carrier", "LineType", "TransformerType", "Shape")
# What PyPSA overwrites from a standard type when it solves.
_SET_BY_TYPE = {"Line": {"x", "r", "g", "b"}}
_SET_BY_TYPE["Transformer"] = {"x", "r", "g", "b", "s_nom", "tap_side", "tap_ratio", "phase_shift"}
# A static value of these is a series that happens to be constant, so it differs without a notice.
_WEATHER = ("p_set", "q_set", "p_max_pu", "p_min_pu", "inflow", "s_max_pu")
_RELATIVE_DUST = 1e-6
_MOST_DUST = 1e-3  # MW or MWh
_MOST_LISTED = 8


@dataclass
class _Differences:
    """Sentences on what differs from the first year."""

    refused: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    optimised: list[str] = field(default_factory=list)


def join_static(blank: pypsa.Network, years: list[Year]) -> dict[str, list[pd.DataFrame]]:
    """By component: each year's table, with the same rows and columns in the same order."""
    differences = _Differences()
    joined = {}
    for component in years[0].static:
        tables = _with_same_rows(component, years, differences)
        if tables:
            joined[component] = _with_same_columns(blank.c[component], tables, years, differences)
    if differences.refused:
        raise InputError(
            "Weather years must be one system, and these networks differ in more than their "
            f"series. {_some(differences.refused)} Give them the same, or assess each alone."
        )
    if differences.kept:
        notify(f"Static values differ, and each year keeps its own. {_some(differences.kept)}")
    if differences.optimised:
        notify(
            "The years were optimised apart, and each keeps its own capacities. "
            f"{_some(differences.optimised)} Make these the same to assess one system in all "
            "years. PyPSA requires that too, before it optimises them together."
        )
    return joined


def _with_same_rows(
    component: str, years: list[Year], differences: _Differences
) -> list[pd.DataFrame]:
    """Each year's table in the order of the first, or none if there are no rows or other ones."""
    tables = [year.static[component] for year in years]
    names = tables[0].index
    if component in _CATALOGUES:
        every = pd.concat([table for table in tables if len(table)] or tables[:1])
        every = every[~every.index.duplicated()]
        if component == "Shape":
            return [every] * len(years) if len(every) else []
        tables = [
            table if len(table) == len(every) else pd.concat([table, every.drop(table.index)])
            for table in tables
        ]
        names = every.index
    for year, table in zip(years, tables, strict=True):
        for having, lacking, extra in [
            (years[0], year, names.difference(table.index)),
            (year, years[0], table.index.difference(names)),
        ]:
            if len(extra):
                differences.refused.append(
                    f"{component} {listing(extra)}: in {having.label!r}, and not in "
                    f"{lacking.label!r}."
                )
                return []
    return [table.loc[names] for table in tables] if len(names) else []


def _with_same_columns(
    component: Any, tables: list[pd.DataFrame], years: list[Year], differences: _Differences
) -> list[pd.DataFrame]:
    if component.name == "Shape":
        return tables
    columns = {}
    for attribute in dict.fromkeys(column for table in tables for column in table):
        values = _by_year(component, attribute, tables, years)
        if not (matters := _matters(component.name, attribute, tables[0], years)).all():
            values = values.apply(pd.Series.where, cond=matters, other=values[0])
        values, differs = _compare(component.name, attribute, values)
        if differs.any():
            sentence = _describe(component.name, attribute, values, differs, years)
            if _must_be_same(component.name, attribute):
                differences.refused.append(sentence)
            elif attribute == f"{NOMINAL.get(component.name)}_opt":
                differences.optimised.append(sentence)
            elif attribute not in _WEATHER:
                differences.kept.append(sentence)
        columns[attribute] = values
    return [
        pd.DataFrame({attribute: values[i] for attribute, values in columns.items()})
        for i in range(len(years))
    ]


def _by_year(
    component: Any, attribute: str, tables: list[pd.DataFrame], years: list[Year]
) -> pd.DataFrame:
    """Components x years: an attribute, with what a run would take where a year has none."""
    default = component.defaults["default"].get(attribute, np.nan)
    absent = pd.Series(default, tables[0].index)
    columns = [table.get(attribute, absent) for table in tables]
    nominal = NOMINAL.get(component.name)
    if attribute == f"{nominal}_opt" and any(year.is_optimised for year in years):
        columns = [
            column if year.is_optimised else table[nominal]
            for column, table, year in zip(columns, tables, years, strict=True)
        ]
    values = pd.concat(columns, axis=1, ignore_index=True)
    if _TEXTS.fullmatch(str(attribute)):
        values = values.astype(object).where(values.notna(), "")
    if attribute == "carrier" and component.name in ("Line", "Link", "Store"):
        # PyPSA fills these in when it solves.
        filled = values.to_numpy()[np.arange(len(values)), (values != "").to_numpy().argmax(axis=1)]
        values = values.where(values != "", pd.Series(filled, values.index), axis=0)
    return values


def _compare(component: str, attribute: str, values: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
    """Return the values without a solver's dust, and where they differ from the first year's."""
    try:
        numbers = values.to_numpy(dtype=float)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or _TEXTS.fullmatch(str(attribute)):
        texts = values.astype(object).where(values.notna(), "").map(str).to_numpy()
        return values, np.asarray(texts != texts[:, :1])
    dust = 0.0
    if re.fullmatch(r"[pes]_nom(_\w+)?", str(attribute)):
        largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=1)
        dust = min(_RELATIVE_DUST * largest, _MOST_DUST)
    same = np.isclose(numbers, numbers[:, :1], _RELATIVE_DUST, dust, equal_nan=True)
    if (same & (numbers != numbers[:, :1]) & ~np.isnan(numbers)).any():
        values = pd.DataFrame(np.where(same, numbers[:, :1], numbers), values.index)
    if declared := ATTRIBUTES.get(component, {}).get(attribute):
        numbers = np.where(np.isnan(numbers), declared.default, numbers)
        same |= numbers == numbers[:, :1]
    return values, ~same


def _matters(component: str, attribute: str, first: pd.DataFrame, years: list[Year]) -> Bools:
    """By component: whether a run or the optimiser reads it. If not, the first year's holds."""
    if attribute == f"{NOMINAL.get(component)}_opt":
        return np.asarray(first[attribute.replace("_opt", "_extendable")], bool)
    if attribute in _SET_BY_TYPE.get(component, ()):
        return np.asarray(first["type"] == "")
    if component.endswith("Type"):
        used = first.index.isin(years[0].static[component.removesuffix("Type")]["type"])
        return np.asarray(used & (attribute != "references"))
    is_looks = component == "Carrier" and attribute in ("color", "nice_name")
    return np.full(len(first), not is_looks and attribute not in ("control", "weight"))


def _must_be_same(component: str, attribute: str) -> bool:
    declared = ATTRIBUTES.get(component, {}).get(attribute)
    nominal = NOMINAL.get(component)
    return bool(
        _TEXTS.fullmatch(str(attribute))
        or attribute in (nominal, f"{nominal}_mod", "sign", "build_year", "lifetime")
        or (declared and declared.rule is FLAG and not declared.varying)
        or component.endswith("Type")
    )


def _describe(
    component: str, attribute: str, values: pd.DataFrame, differs: Bools, years: list[Year]
) -> str:
    row, year = np.argwhere(differs)[0]
    shown = [f"{_show(values.iat[row, i])} in {years[i].label!r}" for i in (0, year)]
    others = values.index[differs.any(axis=1)][1:]
    rest = f", and differs for {listing(others, 3)} too" if len(others) else ""
    return f"The {attribute} of {component} {values.index[row]!r} is {' and '.join(shown)}{rest}."


def _show(value: Any) -> str:
    if isinstance(value, str):
        return repr(value)
    if isinstance(value, float):
        return "not set" if np.isnan(value) else f"{value:.10g}"
    return str(value)


def _some(sentences: list[str]) -> str:
    more = len(sentences) - _MOST_LISTED
    return " ".join(sentences[:_MOST_LISTED]) + (f" {more} more differ." if more > 0 else "")
