"""What the summaries of a result share: on the command line, in a notebook and in the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_srpm.results.formatting import CALLS, amount, counted, number
from pypsa_srpm.system.system import NEGLIGIBLE

if TYPE_CHECKING:
    from pypsa_srpm.results.result import Result

_PRICES = ["offer", "rcp", "energy_margin"]
_CAPACITIES = {
    "MW of generation and storage": ["Generator", "StorageUnit"],
    "MWh of stores": ["Store"],
    "MW of branches": ["Line", "Transformer", "Link"],
}


def is_sampled(result: Result) -> bool:
    """Whether anything was left to chance."""
    return bool(result.run["samples"] > 1 or result.metrics["stderr"].isna().any())


def basis(result: Result) -> str:
    """The call, and what it rests on."""
    run = result.run
    call = CALLS[run["call"]] + (f" ({run['method']})" if run["call"] == "auction" else "")
    if not is_sampled(result):
        return f"{call}, exact: there are no outages to sample."
    samples = counted(run["samples"], "sample")
    return f"{call} over {samples}, seed {run['seed']}. ± is one standard error."


def horizon(result: Result) -> str:
    """With its length, since a week's LOLE is easily read as a year's. Older files have none."""
    hours = result.run.get("hours")
    return "the horizon" if hours is None else f"the horizon of {hours:,.10g} h"


def unserved_energy(result: Result, *, electric: bool = True) -> pd.Series:
    """Each state's part of EUE, or of the same for the loads of other carriers."""
    states, kinds = result.states, pd.DataFrame(result.loads["electric"]).iloc[:, 0]
    return states.shed.loc[:, kinds.astype(bool) == electric].sum(axis=1) * states.weight


def electric_buses(result: Result) -> pd.DataFrame:
    """The buses of electricity. All of them, if none is, or if an older file does not say."""
    buses = result.buses
    return buses[buses["electric"]] if "electric" in buses and buses["electric"].any() else buses


def by_period(result: Result, table: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Each period with its resources or loads. Without periods, None with all of them."""
    if not len(result.periods):
        yield None, table
    for period in result.periods.index:
        rows = table.xs(period, axis=1, level="period")
        if "offer" in rows:  # outside its lifetime, an offer has neither capacity nor a price
            rows = rows[(rows["capacity"] != 0) | (rows["offer"] != 0)]
        yield period, rows


def offered(result: Result) -> pd.DataFrame:
    """The offers, with prices over all periods at their weights, and their `worth`."""
    table = result.resources
    if len(result.periods):
        first = table.xs(result.periods.index[0], axis=1, level="period")
        sums = {c: table[c].fillna(0) @ result.periods["weight"] for c in _PRICES if c in first}
        table = first.assign(capacity=table["capacity"].max(axis=1), **sums)
    table = table[table["status"] != "existing"]
    return table.assign(worth=table["rcp"] + table.get("energy_margin", 0.0))


def accepted(offers: pd.DataFrame) -> str:
    """How many offers are taken, and their whole capacity, with any minimum."""
    taken = offers["capacity"][offers["status"].isin(["accepted", "marginal"])]
    sizes = [
        f"{number(round(size, 1))} {unit}"
        for unit, components in _CAPACITIES.items()
        if (size := taken[taken.index.isin(components, level=0)].sum())
    ]
    sentence = f"Offers accepted in full or in part: {len(taken):,} of {len(offers):,}."
    if sizes:
        sentence += f" That brings them to {', '.join(sizes)}."
    if standing := (offers["status"] == "at minimum").sum():
        sentence += f" Offers that stay at their minimum: {standing:,}."
    return sentence


def standard(result: Result) -> str:
    """What a cap on EUE implies, or nothing if there is none."""
    run = result.run
    if "eue_max" not in run:
        return ""
    subject = f"The standard of {number(run['eue_max'])} MWh"
    if not run["eue_dual"]:
        return f"{subject} does not bind."
    return f"{subject} implies a value of lost load of {amount(run['implied_voll'])} per MWh."


def binding(result: Result) -> pd.DataFrame:
    """The limits that ever have a price, the most valuable first.

    The idle links of a store without capacity are left out. Their duals are the worth of the
    whole storage plant, and more of the link alone would save nothing.
    """
    flowgates = result.flowgates.drop(_links_of_unbuilt_stores(result))
    return flowgates[flowgates["binding_hours"] > 0].sort_values(
        "value", ascending=False, kind="stable"
    )


def _links_of_unbuilt_stores(result: Result) -> list[tuple[str, str]]:
    resources, branches, flows = result.resources, result.branches, result.states.dispatch
    stores = resources[resources.index.get_level_values(0) == "Store"]
    if stores.empty or branches.empty:
        return []
    size = pd.DataFrame(stores["capacity"]).max(axis=1)  # over any periods
    at_bus = size.groupby(pd.DataFrame(stores["bus"]).iloc[:, 0]).sum()
    touching = branches[["bus0", "bus1"]].isin(list(at_bus.index[at_bus < NEGLIGIBLE])).any(axis=1)
    return [
        link
        for link in branches.index[touching]
        if link in flows and (flows[link].abs() < NEGLIGIBLE).all()
    ]
