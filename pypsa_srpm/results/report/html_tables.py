"""The report's tables, as HTML with every name escaped."""

from html import escape

import pandas as pd

from pypsa_srpm.results.accreditation.classes import credits_to_show
from pypsa_srpm.results.formatting import column, counted, estimate, estimate_cells, shorten
from pypsa_srpm.results.summary import (
    binding_limits,
    by_period,
    labelled_metrics,
    labelled_standards,
    zones_to_show,
)
from pypsa_srpm.results.tables import ResultTables

MOST_ROWS = 200
_MOST_EVENTS = 10
_OPEN_ROWS = 12
_HEADINGS = {
    "binding_hours": "Binds, h",
    "capacity": "Capacity",
    "credit": "Capacity credit",
    "eue": "EUE, MWh",
    "eue_p95": "EUE P95, MWh",
    "fresh_eue": "Fresh EUE, MWh",
    "fresh_lole": "Fresh LOLE, h",
    "lcp": "LCP",
    "lole": "LOLE, h",
    "lole_p95": "LOLE P95, h",
    "mean_lsrp": "Mean LSRP",
    "neue": "NEUE, ppm",
    "peak": "Peak, MW",
    "rcp": "RCP",
    "ucap": "UCAP",
    "value": "Value of a MW",
}


def metrics(result: ResultTables) -> str:
    """The adequacy metrics, beside those on fresh draws if there are any."""
    table = labelled_metrics(result)
    rows = table.to_dict("records")
    cells = {"Metric": [f"{row['label']}: {row['meaning']}" for row in rows]}
    figures = (
        {"Sampled": "value", "On fresh draws": "fresh"} if "fresh" in table else {"Value": "value"}
    )
    for heading, name in figures.items():
        cells[heading] = [estimate(row, name) for row in rows]
    return _html(cells, texts=1)


def buses(table: pd.DataFrame) -> str:
    """The buses, from the highest mean LSRP down."""
    return _ranked(table, "Bus", [], ["mean_lsrp", "lole", "eue", "lcp"], "mean_lsrp")


def zones(result: ResultTables) -> str:
    """The zones' metrics, and their prices, from the highest down."""
    table = zones_to_show(result)
    adequacy = ["lole", "fresh_lole", "eue", "fresh_eue", "neue"]
    prices = ["peak", "mean_lsrp", "payments"]
    html = _each_period(result, table, "Zone", [], adequacy, "lole")
    return html + _each_period(result, table, "Zone", [], prices, "mean_lsrp")


def scenarios(table: pd.DataFrame) -> str:
    """The scenarios in their order, if there are several."""
    figures = ["probability", "lole", "eue", "lole_p95", "eue_p95"]
    return _ranked(table, "Scenario", [], figures) if len(table) > 1 else ""


def events(result: ResultTables) -> str:
    """The events with the most unserved energy."""
    if result.events.empty:
        return ""
    shown = result.events.nlargest(_MOST_EVENTS, "energy")
    varies = {
        "scenario": len(result.scenarios) > 1,
        "sample": result.run["samples"] > 1,
        "period": "period" in shown,
        "start": True,
        "zones": len(result.zones) > 1,
    }
    texts = [name for name in varies if varies[name]]
    cells = {name.capitalize(): [shorten(str(x), 60) for x in shown[name]] for name in texts}
    figures = {"hours": "Hours", "energy": "Unserved, MWh", "peak": "Deepest, MW"}
    return _html(cells | {text: column(shown[name]) for name, text in figures.items()}, len(cells))


def class_credits(result: ResultTables) -> str:
    """The carriers, from the highest credit down."""
    table = credits_to_show(result).rename(columns={"unit": "per"}, level=0)
    figures = ["capacity", "credit", "local_credit"]
    return _each_period(result, table, "Carrier", ["per"], figures, "credit")


def resources(result: ResultTables) -> str:
    """The resources, from the highest receipts down."""
    figures = [
        "capacity",
        "offer",
        "energy_margin",
        "rcp",
        "shortfall",
        "credit",
        "ucap",
        "receipts",
    ]
    return _each_period(result, result.resources, "Resource", ["bus", "status"], figures)


def loads(result: ResultTables) -> str:
    """The loads, from the highest payments down."""
    return _each_period(result, result.loads, "Load", ["bus"], ["peak", "eue", "lcp", "payments"])


def flowgates(result: ResultTables) -> str:
    """The limits that bind, from the highest value down."""
    return _ranked(binding_limits(result), "Limit", [], ["binding_hours", "value", "rent"], "value")


def periods(table: pd.DataFrame) -> str:
    """The investment periods, in their order."""
    return _ranked(table, "Period", [], ["weight", "lole", "eue", "load_payments"])


def standards(result: ResultTables) -> str:
    """The reliability standards, in their order."""
    table = labelled_standards(result)
    cells = {name[0].upper() + name[1:]: column(table[name]) for name in table}
    return _html({"Standard": list(table.index), **cells}, texts=1) if len(table) else ""


def violations(table: pd.DataFrame) -> str:
    """The violated limits, from the most energy down."""
    return _ranked(table, "Component", ["limit"], ["hours", "energy"], "energy")


def _each_period(
    result: ResultTables,
    table: pd.DataFrame,
    noun: str,
    texts: list[str],
    figures: list[str],
    by: str | None = None,
) -> str:
    """A table for each investment period, ranked `by` a column, or by the last of the `figures`."""
    html = ""
    for period, rows in by_period(result, table):
        if period is not None:
            html += f"<h3>{escape(str(period))}</h3>"
        html += _ranked(rows, noun, texts, figures, by or figures[-1])
    return html


def _ranked(
    table: pd.DataFrame, noun: str, texts: list[str], figures: list[str], by: str | None = None
) -> str:
    """The top rows by the column `by`: their names under `noun`, then `texts` and `figures`."""
    if table.empty:
        return ""
    shown = table if by is None else table.sort_values(by, ascending=False, kind="stable")
    shown = shown.head(MOST_ROWS)
    mixed = shown.index.nlevels > 1 and set(shown.index.get_level_values(0)) != {"Generator"}
    names = shown.index.map(" ".join) if mixed else shown.index.get_level_values(-1)
    cells = {noun: list(map(str, names))}
    cells |= {name.capitalize(): list(map(str, shown[name])) for name in texts}
    for name in figures:
        if name in shown and shown[name].notna().any():
            heading = _HEADINGS.get(name, name.replace("_", " ").capitalize())
            cells[heading] = _with_errors(shown, name)
    html = _html(cells, texts=1 + len(texts))
    if len(table) > MOST_ROWS:
        html += f"<p class=note>The first {MOST_ROWS} of {counted(len(table), 'row')}.</p>"
    return html


def _with_errors(table: pd.DataFrame, name: str) -> list[str]:
    rows = table.to_dict("records")
    if all(len(estimate_cells(row, name)) == 1 for row in rows):
        return column(table[name])
    return ["-" if pd.isna(row[name]) else estimate(row, name) for row in rows]


def _html(cells: dict[str, list[str]], texts: int) -> str:
    """Write columns by heading as HTML. The first `texts` are flush left; long tables fold."""

    def row(tag: str, entries: list[str]) -> str:
        kinds = [" class=text" if i < texts else "" for i in range(len(entries))]
        pairs = zip(kinds, entries, strict=True)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(e)}</{tag}>" for k, e in pairs) + "</tr>\n"

    def table(rows: list[str]) -> str:
        head = row("th", list(cells))
        body = "".join(rows)
        return f"<div class=wide><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"

    rows = [row("td", list(entries)) for entries in zip(*cells.values(), strict=True)]
    if len(rows) <= 2 * _OPEN_ROWS:
        return table(rows)
    summary = f"<summary>{len(rows) - _OPEN_ROWS} more rows</summary>"
    return f"{table(rows[:_OPEN_ROWS])}<details>{summary}{table(rows[_OPEN_ROWS:])}</details>"
