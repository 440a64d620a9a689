"""A result as the text that the commands print."""

import textwrap
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools
from pypsa_srpm.cli.layout import GAP, WIDTH, table
from pypsa_srpm.results.formatting import METRICS, column, counted, estimate, fixed, one_line
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.summary import (
    binding_limits,
    by_period,
    describe_accepted,
    describe_horizon,
    describe_run,
    describe_standard,
    electric_buses,
)

# A longer table shows only its two ends.
LONGEST_TABLE = 40
HIGHEST, LOWEST = 15, 5
FLOWGATES_SHOWN = 10


def summarise(result: Result, title: str) -> str:
    """Write metrics, offers, prices and settlement, in a few screens however large the network."""
    sections = [
        [one_line(title), describe_run(result)],
        _adequacy(result),
        _out_of_sample(result),
        _standard(result),
        _periods(result),
        _violations(result),
    ]
    if result.run["call"] == "auction":
        sections += _each_period(result, result.resources, _offers)
    sections += [
        _buses(result),
        *_each_period(result, result.resources, _resources),
        *_each_period(result, result.resources, _stores),
        *_each_period(result, result.loads, _loads),
        _flowgates(result),
        _settlement(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _each_period(
    result: Result, rows: pd.DataFrame, section: Callable[[pd.DataFrame], list[str]]
) -> Iterator[list[str]]:
    for period, own in by_period(result, rows):
        lines = section(own)
        yield lines if period is None or not lines else [f"{period}: {lines[0]}", *lines[1:]]


def _periods(result: Result) -> list[str]:
    periods = result.periods
    if not len(periods):
        return []
    figures = {
        "weight": column(periods["weight"]),
        **_with_error(periods, "lole", "LOLE h"),
        "EUE MWh": column(periods["eue"]),
        "load payments": column(periods["load_payments"]),
    }
    return ["Investment periods", *table({"period": periods.index.astype(str)}, figures)]


def _adequacy(result: Result) -> list[str]:
    metrics = result.metrics.loc[list(METRICS)]
    labels = [f"{short:<4}{GAP}{meaning}" for short, meaning in METRICS.values()]
    width = max(map(len, labels))
    return [f"Adequacy over {describe_horizon(result)}"] + [
        f"{GAP}{label:<{width}}{GAP}{estimate(row.value, row.stderr, row.unit)}"
        for label, row in zip(labels, metrics.itertuples(), strict=True)
    ]


def _out_of_sample(result: Result) -> list[str]:
    if "fresh" not in result.metrics:
        return []
    run = result.run
    metrics = result.metrics.loc[["lole", "eue", "vue"]]
    columns = {
        heading: [estimate(*row) for row in metrics[[*names, "unit"]].itertuples(index=False)]
        + [fixed(objective)]
        for heading, names, objective in [
            ("fitted", ["value", "stderr"], result.objective),
            ("fresh", ["fresh", "fresh_stderr"], run["fresh_objective"]),
        ]
    }
    title = f"The capacities chosen, on {counted(run['fresh_samples'], 'fresh sample')}"
    return [title, *table({"": ["LOLE", "EUE", "VUE", "Total cost"]}, columns)]


def _standard(result: Result) -> list[str]:
    return [sentence] if (sentence := describe_standard(result)) else []


def _violations(result: Result) -> list[str]:
    if result.violations.empty:
        return []
    return [
        "Limits broken at the penalty price",
        *(GAP + line for line in result.violations.to_string(max_rows=LOWEST * 2).splitlines()),
    ]


def _offers(resources: pd.DataFrame) -> list[str]:
    offers = resources[resources["status"] != "existing"]
    if offers.empty:
        return ["Offers: none, since nothing is extendable"]
    is_store = _is_store(offers)
    per = "MW, and for stores per MWh" if is_store.any() else "MW"
    return [
        *textwrap.wrap(f"{describe_accepted(offers)} Prices are per {per}.", WIDTH),
        *_offer_table(offers[~is_store], "resource", "MW"),
        *_offer_table(offers[is_store], "store", "MWh"),
    ]


def _offer_table(offers: pd.DataFrame, noun: str, unit: str) -> list[str]:
    if offers.empty:
        return []
    ranked = offers.assign(margin=offers["rcp"] - offers["offer"])
    shown, note = _highest_and_lowest(
        ranked.sort_values("margin", ascending=False), "margin", "RCP less offer"
    )
    names = {noun: _names(shown), "bus": shown["bus"], "status": shown["status"]}
    figures = {
        unit: [fixed(capacity, 1) for capacity in shown["capacity"]],
        "offer": column(shown["offer"]),
        "RCP": column(shown["rcp"]),
    }
    return [*table(names, figures), *note]


def _buses(result: Result) -> list[str]:
    buses = result.buses if len(result.buses) <= LONGEST_TABLE else electric_buses(result)
    shown, note = _highest_and_lowest(buses, "mean_lsrp", "LSRP")
    if others := len(result.buses) - len(buses):
        note.append(f"{GAP}Buses of other carriers are left out: {others:,}.")
    figures = {
        **_with_error(shown, "mean_lsrp", "LSRP"),
        "LOLE h": column(shown["lole"]),
        "EUE MWh": column(shown["eue"]),
        "LCP": column(shown["lcp"]),
    }
    title = "Mean locational stochastic reliability price (LSRP), per MW over the horizon"
    return [title, *table({"bus": shown.index}, figures), *note]


def _resources(resources: pd.DataFrame) -> list[str]:
    return _rcp_table(resources[~_is_store(resources)], "resource", "MW")


def _stores(resources: pd.DataFrame) -> list[str]:
    return _rcp_table(resources[_is_store(resources)], "store", "MWh")


def _rcp_table(resources: pd.DataFrame, noun: str, unit: str) -> list[str]:
    shown, note = _highest_and_lowest(resources[resources["status"] != "rejected"], "rcp", "RCP")
    if shown.empty:
        return []
    figures = {
        unit: [fixed(capacity, 1) for capacity in shown["capacity"]],
        **_with_error(shown, "rcp", "RCP"),
        "credit": column(shown["credit"].astype(float)),
        "receipts": column(shown["receipts"]),
    }
    names = {noun: _names(shown), "bus": shown["bus"]}
    return [f"Resource capacity price (RCP), per {unit}", *table(names, figures), *note]


def _loads(loads: pd.DataFrame) -> list[str]:
    shown, note = _highest_and_lowest(loads, "lcp", "LCP")
    figures = {
        "peak MW": [fixed(peak, 1) for peak in shown["peak"]],
        **_with_error(shown, "lcp", "LCP"),
        "payments": column(shown["payments"]),
    }
    names = {"load": shown.index, "bus": shown["bus"]}
    return ["Load capacity price (LCP), per MW of peak", *table(names, figures), *note]


def _flowgates(result: Result) -> list[str]:
    flowgates = binding_limits(result)
    if flowgates.empty:
        return []
    shown = flowgates.head(FLOWGATES_SHOWN)
    figures = {
        "binding h": column(shown["binding_hours"]),
        "value per MW": column(shown["value"]),
        "rent": column(shown["rent"]),
    }
    title = "Binding flowgates"
    if len(shown) < len(flowgates):
        title += f": the {len(shown)} most valuable of {len(flowgates):,}"
    return [title, *table({"branch": [" ".join(key) for key in shown.index]}, figures)]


def _settlement(result: Result) -> list[str]:
    amounts = {name.replace("_", " ").capitalize(): v for name, v in result.settlement.items()}
    _, *rows = table({"": amounts}, {"": column(amounts.values())})
    return ["Settlement", *rows]


def _with_error(rows: pd.DataFrame, name: str, heading: str) -> dict[str, list[str]]:
    """A column of estimates and, where they were sampled, a column of their errors."""
    errors = rows[f"{name}_stderr"]
    columns = {heading: column(rows[name])}
    return columns | {"±": column(errors, digits=2)} if (errors > 0).any() else columns


def _is_store(resources: pd.DataFrame) -> Bools:
    """Stores get tables of their own, since their capacity is in MWh."""
    return np.asarray(resources.index.get_level_values("component") == "Store")


def _names(resources: pd.DataFrame) -> pd.Index:
    return resources.index.get_level_values("name")


def _highest_and_lowest(
    rows: pd.DataFrame, name: str, heading: str
) -> tuple[pd.DataFrame, list[str]]:
    """All rows if they are few; else the highest and lowest by a column, and a line to say so."""
    if len(rows) <= LONGEST_TABLE:
        return rows, []
    ranked = rows.sort_values(name, ascending=False, kind="stable")
    note = (
        f"{GAP}The {HIGHEST} highest and {LOWEST} lowest of {len(rows):,} by {heading}; "
        "--out writes them all."
    )
    return pd.concat([ranked.head(HIGHEST), ranked.tail(LOWEST)]), [note]
