"""Reads installed capacities, and the offers that an auction chooses among."""

from collections.abc import Iterable
from dataclasses import fields

import numpy as np
from pypsa.costs import annuity

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.horizon import HOURS_A_YEAR, Horizon
from pypsa_srpm.system.read.costless import maximum_capacity
from pypsa_srpm.system.read.storage import capacity_for_set_levels
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import Offers


def caution_not_optimised(tables: Iterable[Table]) -> None:
    """Name the extendable components of a network for which no capacities have been chosen."""
    names = [
        name
        for table in tables
        for name in table.names[anywhere(table[f"{NOMINAL[table.component]}_extendable"] == 1)]
    ]
    if names:
        caution(
            "The network has not been optimised, so these extendable assets count at their "
            f"p_nom, e_nom or s_nom, with nothing added: {listing(names)}."
        )


def installed(
    table: Table, nominal: Profile, *, optimised: bool, costless: Bools | None = None
) -> Profile:
    """The installed capacity: `nominal`, or if `optimised` the extendable components' optimum.

    The `costless` components count at the most that they may have.
    """
    attribute = NOMINAL[table.component]
    extendable = table[f"{attribute}_extendable"] == 1
    if costless is not None and costless.any():
        nominal = np.where(costless, maximum_capacity(table), nominal)
        extendable = extendable & ~costless
    if not optimised:
        return nominal
    chosen = table[f"{attribute}_opt"]
    # Solvers leave tiny negative capacities behind.
    table.require(~extendable | (chosen > -1e-3), "it must be zero or more", f"{attribute}_opt")
    low, high = table[f"{attribute}_min"] - 1e-3, table[f"{attribute}_max"] + 1e-3
    if (outdated := anywhere(extendable & ((chosen < low) | (chosen > high)))).any():
        notify(
            f"{table.component} {listing(table.names[outdated])}: {attribute}_opt counts as "
            f"installed, but lies outside {attribute}_min and {attribute}_max, so it is out of "
            "date. Optimise again, or pass capacity='p_nom'."
        )
    if (uneven := anywhere(extendable & ~np.isclose(chosen, chosen[:1], 1e-6, 1e-3))).any():
        caution(
            f"{table.component} {listing(table.names[uneven])}: {attribute}_opt differs by "
            "scenario, so each has its own capacities, as if it had been foreseen. To assess one "
            "system in all, give them the same."
        )
    return np.where(extendable, chosen.clip(min=0), nominal)


def read_offers(table: Table, asset: Ints, probability: Floats, horizon: Horizon) -> Offers:
    """Read the extendable components. One capacity serves all scenarios, at its expected cost."""
    nominal = NOMINAL[table.component]
    extendable = table.shared(f"{nominal}_extendable") == 1
    table = table.where(extendable)
    lowest, highest, fixed = f"{nominal}_min", f"{nominal}_max", f"{nominal}_set"
    table.refuse_piecewise("capital_cost")
    if nominal == "s_nom":
        table.require(
            table["monitored"] == 1, "an offer needs a limit to be worth buying", "monitored"
        )
    minimum = np.fmax(table[lowest], table[fixed]).max(axis=(0, 1))
    minimum = np.maximum(minimum, capacity_for_set_levels(table).max(axis=(0, 1)))
    maximum = maximum_capacity(table).min(axis=(0, 1))
    shown = [lowest, highest] if np.isnan(table[fixed]).all() else [lowest, highest, fixed]
    table.require(minimum <= maximum, "no capacity lies within these limits", *shown)
    module = table.shared(f"{nominal}_mod")
    has_room = maximum > 0
    minimum, maximum = _in_whole_modules(minimum, maximum, module)
    reason = "no whole number of modules lies within these limits"
    table.require(minimum <= maximum, reason, f"{nominal}_mod", *shown)
    if (too_small := has_room & (maximum == 0)).any():
        notify(
            f"{table.component} {listing(table.names[too_small])}: {highest} is less than one "
            f"module of {nominal}_mod, so nothing can be accepted."
        )
    years = np.bincount(horizon.period, horizon.counted_hours)[None, :, None] / HOURS_A_YEAR
    first_snapshot = np.flatnonzero(horizon.opens_period).clip(max=table.present().shape[1] - 1)
    cost = _capital_cost(table, years) * table.present()[:, first_snapshot]
    period_price = (probability[:, None, None] * cost).sum(axis=0)
    price = horizon.discount @ period_price
    table.require(
        (price >= 0) | np.isfinite(maximum),
        "the auction would buy without end",
        "capital_cost",
        highest,
    )
    return Offers(asset[extendable], price, period_price, minimum, maximum, module)


def join_offers(parts: list[Offers]) -> Offers:
    """Join the offers of several kinds of component. `parts` may be empty."""
    none = np.zeros(0)
    parts = parts or [Offers(none.astype(np.int64), none, none[None], none, none, none)]
    return Offers(*(np.hstack([getattr(p, f.name) for p in parts]) for f in fields(Offers)))


def _in_whole_modules(minimum: Floats, maximum: Floats, module: Floats) -> tuple[Floats, Floats]:
    """Round two limits inwards to whole modules, where the `module` is not 0."""
    size = np.where(module > 0, module, 1.0)
    least = np.ceil(minimum / size - 1e-9).clip(min=0) * size + 0.0  # adding 0 turns -0 into 0
    most = np.floor(maximum / size + 1e-9) * size
    return np.where(module > 0, least, minimum), np.where(module > 0, most, maximum)


def _capital_cost(table: Table, years: Floats) -> Profile:
    """The cost of a MW in each period, by PyPSA's rule."""
    overnight = ~np.isnan(table["overnight_cost"])
    cost = table["capital_cost"]
    if overnight.any():
        table.require(
            ~overnight | (~np.isnan(table["discount_rate"]) & (table["lifetime"] > 0)),
            "an overnight_cost needs a discount_rate and a lifetime",
            "discount_rate",
            "lifetime",
        )
        rate = np.where(overnight, table["discount_rate"], 0)
        factor = np.vectorize(annuity)(rate, np.where(overnight, table["lifetime"], 1))
        cost = np.where(overnight, table["overnight_cost"] * factor * years, cost)
    return cost + table["fom_cost"]
