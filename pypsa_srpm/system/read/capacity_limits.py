"""Reads PyPSA's limits on a carrier's capacity: at a bus, and on its growth in a period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.attributes import ANY, FINITE, NOMINAL, Attribute
from pypsa_srpm.system.read.table import Table, first_scenario
from pypsa_srpm.system.system import Assets, CapacityLimit

_AT_BUS = Attribute(np.nan, ANY)  # nom_min_<carrier> and nom_max_<carrier>
_GROWTH = Attribute(np.inf, ANY)
_RELATIVE_GROWTH = Attribute(0, FINITE)
_SIGNS = {"nom_min_": ">=", "nom_max_": "<="}
_GLOBAL_TYPES = [
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
]


@dataclass(frozen=True)
class _Extendable:
    """The extendable assets."""

    asset: Ints
    carrier: np.ndarray[tuple[int], np.dtype[np.object_]]
    bus: Ints
    is_branch: Bools
    present: Bools  # periods x these assets


def read_capacity_limits(
    buses: Table, tables: list[Table], assets: Assets, offers: Ints
) -> tuple[CapacityLimit, ...]:
    """Read the limits on the `offers`, which are positions among the assets of the `tables`.

    Of limits that differ by scenario, the strictest holds.
    """
    notify_idle_growth_limits(buses.n)
    extendable = _extendable(buses, tables, assets)
    is_offer = np.isin(extendable.asset, offers)
    limits = []
    for limit in (*_at_buses(buses, extendable), *_on_growth(buses.n, extendable)):
        weights = abs(limit.weights)
        costless = ~is_offer & (weights.sum(axis=0) > 0)
        if costless.any():
            names = assets.names[extendable.asset[costless]].get_level_values("name")
            caution(f"{limit.attribute} leaves out these costless assets: {listing(names)}.")
        kept = weights @ is_offer > 0
        if limit.sign == ">=":
            if (unmet := (weights.sum(axis=1) == 0) & (limit.bound > 0)).any():
                notify(
                    f"{limit.attribute} is left out at buses without such an offer: "
                    f"{listing(limit.rows[unmet])}."
                )
            kept &= weights @ ~is_offer == 0  # a costless asset meets any minimum
        if kept.any():
            on_offers = limit.weights[kept][:, is_offer]
            rows, bound = limit.rows[kept], limit.bound[kept]
            limits.append(
                CapacityLimit(limit.attribute, limit.name, rows, on_offers, limit.sign, bound)
            )
    return tuple(limits)


def notify_idle_growth_limits(n: pypsa.Network) -> None:
    """Name the carriers whose limits on growth do nothing, as in PyPSA."""
    carriers, absolute, relative = _growth_limits(n)
    applies = np.isfinite(absolute) & n.has_investment_periods
    if (idle := (np.isfinite(absolute) | (relative > 0)) & ~applies).any():
        notify(
            "As in PyPSA, max_growth applies only with investment periods, and max_relative_growth "
            f"only beside it. So these carriers may grow freely: {listing(carriers[idle])}."
        )


def notify_global_limits(n: pypsa.Network) -> None:
    """Name the global constraints on capacity, which the auction leaves out."""
    constraints = first_scenario(n.c.global_constraints.static)
    if (on_capacity := constraints["type"].isin(_GLOBAL_TYPES)).any():
        notify(
            "The auction may break these global constraints on capacity: "
            f"{listing(constraints.index[on_capacity])}. To apply them, use n.srpm.optimize."
        )


def _extendable(buses: Table, tables: list[Table], assets: Assets) -> _Extendable:
    flags = [anywhere(table[f"{NOMINAL[table.component]}_extendable"] == 1) for table in tables]
    asset = np.flatnonzero(np.concatenate(flags))
    carrier = np.concatenate([table.text("carrier") for table in tables])[asset]
    bus = assets.bus[asset]
    # PyPSA gives these components their bus's carrier, if they have none.
    inherits = assets.names[asset].isin(["Store", "Link", "Line"], level=0) & (carrier == "")
    carrier = np.where(inherits, buses.text("carrier")[bus], carrier)
    return _Extendable(asset, carrier, bus, asset >= assets.first_link, assets.present[:, asset])


def _at_buses(buses: Table, extendable: _Extendable) -> Iterator[CapacityLimit]:
    """Yield a limit on the extendable assets for each column like `nom_max_wind_2030`."""
    n = buses.n
    carriers = Table(n, "Carrier").names.union(extendable.carrier)
    periods = [str(period) for period in n.investment_periods]
    for column in map(str, buses.static.columns):
        sign = _SIGNS.get(column[: len("nom_max_")])
        if sign is None:
            continue
        carrier = column[len("nom_max_") :]
        counted = ~extendable.is_branch
        if carrier not in carriers:
            carrier, _, period = carrier.rpartition("_")
            if carrier not in carriers or period not in periods:
                notify(f"The buses' {column} is left out: it names no carrier, or no period.")
                continue
            counted &= extendable.present[periods.index(period)]
        strictest = np.fmin if sign == "<=" else np.fmax
        bound = strictest.reduce(buses.read(column, _AT_BUS)[:, 0])
        given = ~np.isnan(bound) & (bound != (np.inf if sign == "<=" else -np.inf))
        counted &= extendable.carrier == carrier
        weights = sparse.csr_array(
            (counted.astype(float), (extendable.bus, np.arange(len(counted)))),
            shape=(len(buses), len(counted)),
        )
        rows = buses.names[given]
        yield CapacityLimit(column, f"Bus-{column}", rows, weights[given], sign, bound[given])


def _on_growth(n: pypsa.Network, extendable: _Extendable) -> Iterator[CapacityLimit]:
    """Yield: new in a period <= `max_growth` + `max_relative_growth` x new in the one before."""
    carriers, absolute, relative = _growth_limits(n)
    limited = np.flatnonzero(np.isfinite(absolute))
    if not n.has_investment_periods or not len(limited):
        return
    present = extendable.present
    new = (present & (present.cumsum(axis=0) == 1)).astype(float)
    new_before = np.vstack([np.zeros_like(new[:1]), new[:-1]])
    weights = [
        (new - relative[i] * new_before) * (extendable.carrier == carriers[i]) for i in limited
    ]
    rows = pd.Index([f"{carriers[i]} {period}" for i in limited for period in n.investment_periods])
    bound = absolute[limited].repeat(len(new))
    matrix = sparse.csr_array(np.vstack(weights))
    yield CapacityLimit("max_growth", "Carrier-growth_limit", rows, matrix, "<=", bound)


def _growth_limits(n: pypsa.Network) -> tuple[pd.Index, Floats, Floats]:
    """The carriers, with their `max_growth` and `max_relative_growth`."""
    table = Table(n, "Carrier")
    absolute = table.read("max_growth", _GROWTH).min(axis=(0, 1))
    relative = table.read("max_relative_growth", _RELATIVE_GROWTH).min(axis=(0, 1))
    return table.names, absolute, relative.clip(min=0)
