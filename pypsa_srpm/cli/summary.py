"""A result as the text that the commands print."""

from collections.abc import Callable, Iterator

import pandas as pd

from pypsa_srpm.cli.layout import GAP, number, numbers, one_line, table
from pypsa_srpm.results.formatting import estimate
from pypsa_srpm.results.result import Result

# A longer table shows only its two ends.
LONGEST_TABLE = 40
HIGHEST, LOWEST = 15, 5
FLOWGATES_SHOWN = 10

METRICS = {
    "lole": ("LOLE", "loss-of-load expectation"),
    "lole_days": ("LOLE", "days with loss of load"),
    "lolf": ("LOLF", "loss-of-load frequency"),
    "eue": ("EUE", "expected unserved energy"),
    "neue": ("NEUE", "the same, as a share of demand"),
    "eue_cvar": ("CVaR", "unserved energy in the worst cases"),
    "vue": ("VUE", "expected value of unserved energy"),
}


def summarise(result: Result, title: str) -> str:
    """Metrics, offers, prices and settlement, in a few screens however large the network."""
    auctioned = result.run["call"] == "auction"
    sections = [
        _heading(result, one_line(title)),
        _adequacy(result),
        _periods(result),
        _violations(result),
        *_each_period(result, result.resources, _offers if auctioned else lambda _: []),
        _buses(result),
        *_each_period(result, result.resources, _resources),
        *_each_period(result, result.loads, _loads),
        _flowgates(result),
        _settlement(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _each_period(
    result: Result, rows: pd.DataFrame, section: Callable[[pd.DataFrame], list[str]]
) -> Iterator[list[str]]:
    if not len(result.periods):
        yield section(rows)
    for period in result.periods.index:
        lines = section(rows.xs(period, axis=1, level="period"))
        yield lines and [f"{period}: {lines[0]}", *lines[1:]]


def _periods(result: Result) -> list[str]:
    periods = result.periods
    if not len(periods):
        return []
    figures = {
        "weight": numbers(periods["weight"]),
        **_price(periods, "lole", "LOLE h"),
        "EUE MWh": numbers(periods["eue"]),
        "load payments": numbers(periods["load_payments"]),
    }
    return ["Investment periods", *table({"period": periods.index.astype(str)}, figures)]


def _heading(result: Result, title: str) -> list[str]:
    run = result.run
    call = f"Auction ({run['method']})" if run["call"] == "auction" else "Assessment"
    if (result.metrics["stderr"] == 0).all() and (run["samples"] or 0) <= 1:
        return [title, f"{call}, exact: there are no outages to sample."]
    samples = f"{run['samples']:,} sample{'s' if run['samples'] > 1 else ''}"
    return [title, f"{call} over {samples}, seed {run['seed']}. ± is one standard error."]


def _adequacy(result: Result) -> list[str]:
    metrics = result.metrics.loc[list(METRICS)]
    labels = [f"{short:<4}{GAP}{meaning}" for short, meaning in METRICS.values()]
    width = max(map(len, labels))
    return ["Adequacy over the horizon"] + [
        f"{GAP}{label:<{width}}{GAP}{estimate(row.value, row.stderr, row.unit)}"
        for label, row in zip(labels, metrics.itertuples(), strict=True)
    ]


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
    taken = offers[offers["status"] != "rejected"]
    power = taken["capacity"].drop("Store", errors="ignore")  # a store's capacity is energy
    title = (
        f"Offers: {len(taken):,} of {len(offers):,} accepted in full or in part, "
        f"{number(power.sum(), 1)} MW (prices per MW)"
    )
    ranked = offers.assign(margin=offers["rcp"] - offers["offer"])
    shown, note = _ends(ranked.sort_values("margin", ascending=False), "margin", "RCP less offer")
    names = {"resource": _names(shown), "bus": shown["bus"], "status": shown["status"]}
    figures = {
        "MW": [number(capacity, 1) for capacity in shown["capacity"]],
        "offer": numbers(shown["offer"]),
        "RCP": numbers(shown["rcp"]),
    }
    return [title, *table(names, figures), *note]


def _buses(result: Result) -> list[str]:
    shown, note = _ends(result.buses, "mean_lsrp", "LSRP")
    figures = {
        **_price(shown, "mean_lsrp", "LSRP"),
        "LOLE h": numbers(shown["lole"]),
        "EUE MWh": numbers(shown["eue"]),
        "LCP": numbers(shown["lcp"]),
    }
    title = "Locational stochastic reliability price (LSRP), per MW, summed over the horizon"
    return [title, *table({"bus": shown.index}, figures), *note]


def _resources(resources: pd.DataFrame) -> list[str]:
    shown, note = _ends(resources[resources["status"] != "rejected"], "rcp", "RCP")
    figures = {
        "MW": [number(capacity, 1) for capacity in shown["capacity"]],
        **_price(shown, "rcp", "RCP"),
        "receipts": numbers(shown["receipts"]),
    }
    names = {"resource": _names(shown), "bus": shown["bus"]}
    return ["Resource capacity price (RCP), per MW", *table(names, figures), *note]


def _loads(loads: pd.DataFrame) -> list[str]:
    shown, note = _ends(loads, "lcp", "LCP")
    figures = {
        "peak MW": [number(peak, 1) for peak in shown["peak"]],
        **_price(shown, "lcp", "LCP"),
        "payments": numbers(shown["payments"]),
    }
    names = {"load": shown.index, "bus": shown["bus"]}
    return ["Load capacity price (LCP), per MW of peak", *table(names, figures), *note]


def _flowgates(result: Result) -> list[str]:
    binding = result.flowgates[result.flowgates["binding_hours"] > 0]
    if binding.empty:
        return []
    shown = binding.nlargest(FLOWGATES_SHOWN, "rent")
    figures = {
        "binding h": numbers(shown["binding_hours"]),
        "value per MW": numbers(shown["value"]),
        "rent": numbers(shown["rent"]),
    }
    title = "Binding flowgates"
    if len(shown) < len(binding):
        title += f": the {len(shown)} of {len(binding):,} with the most rent"
    return [title, *table({"branch": [" ".join(key) for key in shown.index]}, figures)]


def _settlement(result: Result) -> list[str]:
    amounts = {name.replace("_", " ").capitalize(): v for name, v in result.settlement.items()}
    _, *rows = table({"": amounts}, {"": numbers(amounts.values())})
    return ["Settlement", *rows]


def _price(rows: pd.DataFrame, column: str, heading: str) -> dict[str, list[str]]:
    """A column of prices and, where they were sampled, a column of their errors."""
    errors = rows[f"{column}_stderr"]
    columns = {heading: numbers(rows[column])}
    return columns | {"±": numbers(errors, digits=2)} if (errors > 0).any() else columns


def _names(resources: pd.DataFrame) -> pd.Index:
    return resources.index.get_level_values("name")


def _ends(rows: pd.DataFrame, column: str, heading: str) -> tuple[pd.DataFrame, list[str]]:
    """All rows if they are few; else the highest and lowest by `column`, and a line to say so."""
    if len(rows) <= LONGEST_TABLE:
        return rows, []
    ranked = rows.sort_values(column, ascending=False, kind="stable")
    note = (
        f"{GAP}The {HIGHEST} highest and {LOWEST} lowest of {len(rows):,} by {heading}; "
        "--out writes them all."
    )
    return pd.concat([ranked.head(HIGHEST), ranked.tail(LOWEST)]), [note]
