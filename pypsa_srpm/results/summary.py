"""Selections and sentences that the command line, a notebook and the report all show."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from pypsa_srpm.results.formatting import CALLS, METRICS, NO_ZONE, amount, counted, number, one_line
from pypsa_srpm.results.tables import ResultTables
from pypsa_srpm.system.standards import UNITS
from pypsa_srpm.system.system import NEGLIGIBLE

_PRICES = ["offer", "rcp", "rcp_low", "rcp_high", "energy_margin", "shortfall"]
_CAPACITIES = {
    "MW of generation and storage": ["Generator", "StorageUnit"],
    "MWh of stores": ["Store"],
    "MW of branches": ["Line", "Transformer", "Link"],
}


def is_sampled(result: ResultTables) -> bool:
    """Whether the result is a Monte Carlo estimate, and not exact."""
    return bool(result.run["samples"] > 1 or result.metrics["stderr"].isna().any())


def describe_run(result: ResultTables) -> str:
    """Name the call, and the samples and seed that it used."""
    run = result.run
    call = CALLS[run["call"]] + (f" ({run['method']})" if run["call"] == "auction" else "")
    if not is_sampled(result):
        return f"{call}, exact: there are no outages to sample."
    samples = counted(run["samples"], "sample")
    if "histories" in run:
        samples += " of user-supplied histories"
    if "variance_reduction" in run:
        samples += " with variance reduction"
    errors = "Ranges are 95 % intervals" if "low" in result.metrics else "± is one standard error"
    return f"{call} over {samples}, seed {run['seed']}. {errors}."


def describe_no_shortage(result: ResultTables) -> str:
    """Warn that an EUE of 0 is only that of the samples. Where it is more, or exact, return ""."""
    if result.metrics.loc["eue", "value"] >= NEGLIGIBLE or not is_sampled(result):
        return ""
    sentence = "No electric load is shed in these samples, but rarer shortages may be missed."
    if result.run["samples"] > 1 and (energy := result.run.get("unseen_energy")):
        sentence += f" The upper limits assume that each would shed {amount(energy)} MWh."
    return sentence


def labelled_metrics(result: ResultTables) -> pd.DataFrame:
    """The metrics that a result has, in the order to show them, with `label` and `meaning`."""
    metrics = result.metrics
    names = [name for name in {**METRICS, **dict.fromkeys(metrics.index)} if name in metrics.index]
    labels, meanings = zip(*(METRICS.get(name, (name, "")) for name in names), strict=True)
    return metrics.loc[names].assign(label=labels, meaning=meanings)


def settlement_table(result: ResultTables) -> pd.DataFrame:
    """The settlement as the column `value`, beside its errors."""
    return result.settlement.to_frame("value").join(result.settlement_errors)


def describe_horizon(result: ResultTables) -> str:
    """Name the horizon with its length, since a week's LOLE is easily read as a year's."""
    hours = result.run.get("hours")  # older files do not have it
    return "the horizon" if hours is None else f"the horizon of {hours:,.10g} h"


def first_period(column: pd.Series | pd.DataFrame) -> pd.Series:
    """A column of `resources` or `loads`; with investment periods, that of the first."""
    return pd.DataFrame(column).iloc[:, 0]


def unserved_energy(result: ResultTables, *, electric: bool = True) -> pd.Series:
    """By state: its part of the expected MWh unserved, of electricity or of other carriers."""
    states = result.states
    is_electric = result.loads.get("electric", pd.Series(True, result.loads.index))
    counted_loads = first_period(is_electric).astype(bool) == electric
    return states.shed.loc[:, counted_loads].sum(axis=1) * states.weight


def electric_buses(result: ResultTables) -> pd.DataFrame:
    """The buses of electricity. All of them, if none is, or if an older file does not say."""
    buses = result.buses
    return buses[buses["electric"]] if "electric" in buses and buses["electric"].any() else buses


def by_period(result: ResultTables, table: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Split `resources` or the like into (period, rows). Without periods, yield (None, table)."""
    if table.columns.empty:  # a table that an older file lacks
        return
    if not len(result.periods):
        yield None, table
    for period in result.periods.index:
        rows = table.xs(period, axis=1, level="period")
        if "offer" in rows:  # outside its lifetime, an offer has neither capacity nor a price
            rows = rows[(rows["capacity"] != 0) | (rows["offer"] != 0)]
        yield period, rows


def zones_to_show(result: ResultTables) -> pd.DataFrame:
    """The zones, or nothing if one zone would only repeat the whole system."""
    zones = result.zones
    return zones.rename(index={"": NO_ZONE}) if len(zones) > 1 else pd.DataFrame()


def describe_sharing(result: ResultTables) -> str:
    """Name the rule by which the zones share a shortage, to follow the word "sharing"."""
    if len(standards := result.standards):
        of_zone = standards.index.get_level_values("zone") != "all"
        if (of_zone & (standards["metric"] == "eue")).any():
            return "a zone is shed after the others, as far as its cap on EUE needs that"
    if result.run.get("sharing") == "local":
        return "local, so each zone serves its own load first"
    return 'pro rata; zonal figures depend on this rule, see sharing="local"'


def describe_events(result: ResultTables) -> str:
    """Say how long and how deep the shortages are. Without any, return ""."""
    if (events := result.events).empty:
        return ""
    mean = events["weight"] @ events["hours"] / events["weight"].sum()
    longest, deepest = (amount(events[name].max()) for name in ("hours", "peak"))
    return (
        f"Shortages last {amount(mean)} h on average. Of {len(events):,}, the longest lasts "
        f"{longest} h, and the deepest sheds {deepest} MW."
    )


def offer_table(result: ResultTables) -> pd.DataFrame:
    """The offers among `resources`, with their `worth`: RCP plus any energy margin.

    With investment periods, prices and their limits are sums over the periods at their weights.
    """
    table = result.resources
    if len(result.periods):
        first = table.xs(result.periods.index[0], axis=1, level="period")
        sums = {c: table[c].fillna(0) @ result.periods["weight"] for c in _PRICES if c in first}
        table = first.assign(capacity=table["capacity"].max(axis=1), **sums)
    table = table[table["status"] != "existing"]
    return table.assign(worth=table["rcp"] + table.get("energy_margin", 0.0))


def describe_accepted(offers: pd.DataFrame) -> str:
    """Say how many offers are accepted, and their total capacity, including any minimum."""
    taken = offers["capacity"][offers["status"].isin(["accepted", "marginal"])]
    sizes = [
        f"{number(round(size, 1))} {unit}"
        for unit, components in _CAPACITIES.items()
        if (size := taken[taken.index.isin(components, level=0)].sum())
    ]
    sentence = f"Offers accepted in full or in part: {len(taken):,} of {len(offers):,}."
    if sizes:
        sentence += f" That brings them to {', '.join(sizes)}."
    if at_minimum := (offers["status"] == "at minimum").sum():
        sentence += f" Offers that stay at their minimum: {at_minimum:,}."
    if "shortfall" in offers and (short := offers["shortfall"] > 0).any():
        total = amount(offers["shortfall"] @ offers["capacity"])
        sentence += f" Accepted offers short of their price: {short.sum():,}, by {total} in all."
    return sentence


def describe_standard(result: ResultTables) -> str:
    """Say what VOLL the reliability standards imply. Without any, return ""."""
    run, table = result.run, result.standards
    if len(table) > 1:
        if not (raised := (table["adder"] > 0).sum()):
            return f"The {len(table):,} standards are met without raising the value of lost load."
        return (
            f"The value of lost load is raised for {raised:,} of the {len(table):,} standards, to "
            f"at most {amount(run['implied_voll'])} per MWh."
        )
    if len(table):
        row = table.iloc[0]
        limit, adder = f"{number(row['limit'])} {UNITS[row['metric']]}", row["adder"]
        if f"{row['metric']}_max" not in run:
            limit += f" for {one_line(table.index.get_level_values('zone')[0])}"
    elif "eue_max" in run:  # older files have no table
        limit, adder = f"{number(run['eue_max'])} MWh", run["eue_dual"]
    else:
        return ""
    subject = f"The standard of {limit}"
    if adder:
        return f"{subject} implies a value of lost load of {amount(run['implied_voll'])} per MWh."
    if "eue_max" in run and "shortfall" in result.resources:
        return f"{subject} is met, and has no price at the modules accepted."
    return f"{subject} does not bind."


def labelled_standards(result: ResultTables) -> pd.DataFrame:
    """The standards under one label each, with headings to show. It is empty without any."""
    table = result.standards
    if table.empty:
        return table
    metric = table["metric"].iloc[0]
    headings = {
        "limit": f"most {METRICS[metric][0]} {UNITS[metric]}",
        "value": "reached",
        "fresh": "on fresh draws",
        "implied_voll": "implied VOLL",
    }
    labels = [" ".join(map(str, key)) for key in table.index.to_frame().itertuples(index=False)]
    return table.filter(list(headings)).rename(columns=headings).set_axis(labels)


def binding_limits(result: ResultTables) -> pd.DataFrame:
    """The limits that ever have a price, the most valuable first.

    The idle links of a store without capacity are left out. Their duals are the worth of the
    whole storage plant, and more of the link alone would save nothing.
    """
    flowgates = result.flowgates.drop(_links_of_unbuilt_stores(result))
    return flowgates[flowgates["binding_hours"] > 0].sort_values(
        "value", ascending=False, kind="stable"
    )


def _links_of_unbuilt_stores(result: ResultTables) -> list[tuple[str, str]]:
    resources = result.resources
    branches = result.branches
    flows = result.states.dispatch
    stores = resources[resources.index.get_level_values(0) == "Store"]
    if stores.empty or branches.empty:
        return []
    size = pd.DataFrame(stores["capacity"]).max(axis=1)  # over any periods
    at_bus = size.groupby(first_period(stores["bus"])).sum()
    touching = branches[["bus0", "bus1"]].isin(list(at_bus.index[at_bus < NEGLIGIBLE])).any(axis=1)
    return [
        link
        for link in branches.index[touching]
        if link in flows and (flows[link].abs() < NEGLIGIBLE).all()
    ]
