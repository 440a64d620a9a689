"""A result as the text that the commands print."""

import textwrap
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools
from pypsa_srpm.cli.layout import GAP, WIDTH, table
from pypsa_srpm.results.accreditation.classes import credits_to_show
from pypsa_srpm.results.formatting import (
    column,
    counted,
    error_column,
    estimate,
    estimate_cells,
    fixed,
    one_line,
    unit,
)
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.summary import (
    binding_limits,
    by_period,
    describe_accepted,
    describe_events,
    describe_horizon,
    describe_no_shortage,
    describe_run,
    describe_sharing,
    describe_standard,
    electric_buses,
    labelled_metrics,
    labelled_standards,
    settlement_table,
    zones_to_show,
)

# A longer table shows only its two ends.
LONGEST_TABLE = 40
HIGHEST, LOWEST = 15, 5
FLOWGATES_SHOWN = 10
_IN_MILLIONS = 1e8


def summarise(result: Result, title: str) -> str:
    """Write metrics, offers, prices and settlement, in a few screens however large the network."""
    sections = [
        [one_line(title), *textwrap.wrap(describe_run(result), WIDTH)],
        _adequacy(result),
        _out_of_sample(result),
        _standard(result),
        _periods(result),
        *_all_zones(result),
        _scenarios(result.scenarios),
        _violations(result),
    ]
    if result.run["call"] == "auction":
        sections += _each_period(result, result.resources, _offers)
    sections += [
        _buses(result),
        *_each_period(result, result.resources, _resources),
        *_each_period(result, result.resources, _stores),
        *_each_period(result, credits_to_show(result), _credits),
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
    names = {"period": periods.index.astype(str)}
    money = _with_error(periods, "load_payments", "load payments")
    return [
        "Investment periods",
        *table(names, {"weight": column(periods["weight"]), **money}),
        *table(names, _with_error(periods, "lole", "LOLE h")),
        *table(names, _with_error(periods, "eue", "EUE MWh")),
    ]


def _adequacy(result: Result) -> list[str]:
    metrics = labelled_metrics(result)
    width = metrics["meaning"].str.len().max()
    label_width = metrics["label"].str.len().max()
    lines = [f"Adequacy over {describe_horizon(result)}"]
    for row in metrics.to_dict("records"):
        label = f"{GAP}{row['label']:<{label_width}}{GAP}{row['meaning']:<{width}}{GAP}"
        figures = estimate(row)
        if len(label + figures) <= WIDTH:
            lines.append(label + figures)
        else:
            lines += [label.rstrip(), figures.rjust(WIDTH)]
    return lines + textwrap.wrap(describe_no_shortage(result) or describe_events(result), WIDTH)


def _all_zones(result: Result) -> list[list[str]]:
    if sections := list(_each_period(result, zones_to_show(result), _zones)):
        sections[-1].append(f"{GAP}Sharing: {describe_sharing(result)}.")
    return sections


def _zones(zones: pd.DataFrame) -> list[str]:
    shown, note = _highest_and_lowest(zones, "lole", "LOLE")
    last = {"fresh_lole": "fresh LOLE"} if "fresh_lole" in zones else {"neue": "NEUE ppm"}
    figures = _lole_and_eue(shown) | _plain(shown, last)
    return ["Adequacy by zone", *table({"zone": shown.index}, figures), *note]


def _scenarios(scenarios: pd.DataFrame) -> list[str]:
    if len(scenarios) < 2:
        return []
    shown, note = _highest_and_lowest(scenarios, "lole", "LOLE")
    figures = {"probability": column(shown["probability"]), **_lole_and_eue(shown)}
    return ["Adequacy by scenario", *table({"scenario": shown.index}, figures), *note]


def _lole_and_eue(rows: pd.DataFrame) -> dict[str, list[str]]:
    # A space keeps the headings of the second interval apart from those of the first.
    eue = {f" {heading}": cells for heading, cells in _with_error(rows, "eue", "EUE MWh").items()}
    return _with_error(rows, "lole", "LOLE h") | eue


def _out_of_sample(result: Result) -> list[str]:
    if "fresh" not in result.metrics:
        return []
    run = result.run
    metrics = labelled_metrics(result).filter(["lole", "eue", "vue"], axis=0)
    labels = [f"{row['label']} {unit(row)}" for row in metrics.to_dict("records")]
    figures = {"fitted": _row_by_row(metrics, "value")["value"], **_row_by_row(metrics, "fresh")}
    costs = {"fitted": fixed(result.objective), "fresh": fixed(run["fresh_objective"])}
    figures = {heading: [*cells, costs.get(heading, "")] for heading, cells in figures.items()}
    title = f"The capacities chosen, on {counted(run['fresh_samples'], 'fresh sample')}"
    return [title, *table({"": [*labels, "Total cost"]}, figures)]


def _standard(result: Result) -> list[str]:
    lines = textwrap.wrap(describe_standard(result), WIDTH)
    if len(result.standards) <= 1:
        return lines
    rows = labelled_standards(result)
    shown, note = _highest_and_lowest(rows, "implied VOLL", "VOLL")
    figures = {str(heading): column(values) for heading, values in shown.items()}
    return [*lines, *table({"standard": shown.index}, figures), *note]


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
    names = {**_with_bus(noun, _names(shown), shown["bus"]), "status": shown["status"]}
    figures = {
        unit: [fixed(capacity, 1) for capacity in shown["capacity"]],
        "offer": column(shown["offer"]),
        **_with_error(shown, "rcp", "RCP"),
        **_plain(shown, {"shortfall": "short"}),
    }
    return [*table(names, figures), *note]


def _buses(result: Result) -> list[str]:
    buses = result.buses if len(result.buses) <= LONGEST_TABLE else electric_buses(result)
    shown, note = _highest_and_lowest(buses, "mean_lsrp", "LSRP")
    if others := len(result.buses) - len(buses):
        note.append(f"{GAP}Buses of other carriers are left out: {others:,}.")
    figures = {
        **_with_error(shown, "mean_lsrp", "LSRP"),
        **_plain(shown, {"lole": "LOLE h", "eue": "EUE MWh", "lcp": "LCP"}),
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
        **_plain(shown, {"credit": "credit"}),
        **_money("receipts", shown["receipts"]),
    }
    names = _with_bus(noun, _names(shown), shown["bus"])
    return [f"Resource capacity price (RCP), per {unit}", *table(names, figures), *note]


def _credits(classes: pd.DataFrame) -> list[str]:
    built = classes[(classes["capacity"] > 0) & classes["credit"].notna()]
    shown, note = _highest_and_lowest(built, "credit", "credit")
    if shown.empty:
        return []
    figures = {
        "capacity": [fixed(capacity, 1) for capacity in shown["capacity"]],
        **_with_error(shown, "credit", "credit"),
        **_plain(shown, {"local_credit": "local"}),
    }
    names = {"carrier": shown.index, "per": shown["unit"]}
    return ["Capacity credit, in MW that never fail", *table(names, figures), *note]


def _loads(loads: pd.DataFrame) -> list[str]:
    shown, note = _highest_and_lowest(loads, "lcp", "LCP")
    figures = {
        "peak MW": [fixed(peak, 1) for peak in shown["peak"]],
        **_with_error(shown, "lcp", "LCP"),
        **_money("payments", shown["payments"]),
    }
    names = _with_bus("load", shown.index, shown["bus"])
    return ["Load capacity price (LCP), per MW of peak", *table(names, figures), *note]


def _flowgates(result: Result) -> list[str]:
    flowgates = binding_limits(result)
    if flowgates.empty:
        return []
    shown = flowgates.head(FLOWGATES_SHOWN)
    figures = {
        "binding h": column(shown["binding_hours"]),
        **_with_error(shown, "value", "value per MW"),
        **_money("rent", shown["rent"]),
    }
    title = "Binding flowgates"
    if len(shown) < len(flowgates):
        title += f": the {len(shown)} most valuable of {len(flowgates):,}"
    return [title, *table({"branch": [" ".join(key) for key in shown.index]}, figures)]


def _settlement(result: Result) -> list[str]:
    amounts = settlement_table(result)
    names = [name.replace("_", " ").capitalize() for name in amounts.index]
    return ["Settlement", *table({"": names}, _with_error(amounts, "value", "value"))]


def _with_bus(noun: str, names: pd.Index, buses: pd.Series) -> dict[str, Iterable[object]]:
    """Names and their buses. These are left out if every name begins so, as in PyPSA-Eur."""
    if all(f"{name} ".startswith(f"{bus} ") for name, bus in zip(names, buses, strict=True)):
        return {noun: names}
    return {noun: names, "bus": buses}


def _money(heading: str, amounts: pd.Series) -> dict[str, list[str]]:
    """A column of amounts, in millions where they would crowd out the names."""
    if amounts.abs().max() < _IN_MILLIONS:
        return {heading: column(amounts)}
    return {f"{heading}, M": column(amounts / 1e6)}


def _plain(rows: pd.DataFrame, headings: dict[str, str]) -> dict[str, list[str]]:
    """Columns without their errors, by heading. One that an older file lacks is left out."""
    return {
        heading: column(rows[name].astype(float))
        for name, heading in headings.items()
        if name in rows
    }


def _with_error(rows: pd.DataFrame, name: str, heading: str) -> dict[str, list[str]]:
    """A column of estimates with common decimals, and the columns of any errors."""
    values = rows[name]
    errors = rows.reindex(columns=[error_column(rows, name, e) for e in ("low", "high", "stderr")])
    low, high, stderr = errors.to_numpy(float).T
    if (np.isfinite(high - low) & (high - low > 1e-9 * values.abs())).any():
        like = values if values.any() else high
        return {heading: column(values), "low": column(low, like), "high": column(high, like)}
    return {heading: column(values)} | ({"±": column(stderr, values)} if (stderr > 0).any() else {})


def _row_by_row(rows: pd.DataFrame, name: str) -> dict[str, list[str]]:
    """A column of estimates that differ in size, and the columns of any errors."""
    cells = pd.DataFrame([estimate_cells(row, name) for row in rows.to_dict("records")])
    return cells.fillna("").rename(columns={"value": name}).to_dict("list")  # type: ignore[no-any-return]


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
