"""The report's tables, as HTML with every name escaped."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_srpm.results.formatting import METRICS, column, counted, estimate
from pypsa_srpm.results.summary import binding, by_period

if TYPE_CHECKING:
    from pypsa_srpm.results.result import Result

MOST_ROWS = 200
_OPEN_ROWS = 12
_HEADINGS = {
    "binding_hours": "Binds, h",
    "capacity": "Capacity",
    "credit": "Capacity credit",
    "eue": "EUE, MWh",
    "lcp": "LCP",
    "lole": "LOLE, h",
    "mean_lsrp": "Mean LSRP",
    "peak": "Peak, MW",
    "rcp": "RCP",
    "ucap": "UCAP",
    "value": "Value of a MW",
}


def metrics(result: Result) -> str:
    """With the figures on fresh draws beside them, if there are any."""
    table = result.metrics.loc[list(METRICS)]
    cells = {"Metric": [f"{short}: {meaning}" for short, meaning in METRICS.values()]}
    figures = {"Sampled" if "fresh" in table else "Value": ["value", "stderr", "unit"]}
    if "fresh" in table:
        figures["On fresh draws"] = ["fresh", "fresh_stderr", "unit"]
    for heading, names in figures.items():
        cells[heading] = [estimate(*row) for row in table[names].itertuples(index=False)]
    return _html(cells, texts=1)


def buses(result: Result) -> str:
    """The dearest first."""
    return _ranked(result.buses, "Bus", [], ["mean_lsrp", "lole", "eue", "lcp"], "mean_lsrp")


def resources(result: Result) -> str:
    """Those that receive most first."""
    figures = ["capacity", "offer", "energy_margin", "rcp", "credit", "ucap", "receipts"]
    return _each_period(result, result.resources, "Resource", ["bus", "status"], figures)


def loads(result: Result) -> str:
    """Those that pay most first."""
    return _each_period(result, result.loads, "Load", ["bus"], ["peak", "eue", "lcp", "payments"])


def flowgates(result: Result) -> str:
    """Those that bind."""
    return _ranked(binding(result), "Limit", [], ["binding_hours", "value", "rent"], "value")


def periods(result: Result) -> str:
    """In their order."""
    return _ranked(result.periods, "Period", [], ["weight", "lole", "eue", "load_payments"])


def violations(result: Result) -> str:
    """The largest first."""
    return _ranked(result.violations, "Component", ["limit"], ["hours", "energy"], "energy")


def _each_period(
    result: Result, table: pd.DataFrame, noun: str, texts: list[str], figures: list[str]
) -> str:
    return "".join(
        f"<h3>{escape(str(period))}</h3>" * (period is not None)
        + _ranked(rows, noun, texts, figures, figures[-1])
        for period, rows in by_period(result, table)
    )


def _ranked(
    table: pd.DataFrame, noun: str, texts: list[str], figures: list[str], by: str | None = None
) -> str:
    if table.empty:
        return ""
    shown = table if by is None else table.sort_values(by, ascending=False, kind="stable")
    shown = shown.head(MOST_ROWS)
    kinds = shown.index.nlevels > 1 and set(shown.index.get_level_values(0)) != {"Generator"}
    names = shown.index.map(" ".join) if kinds else shown.index.get_level_values(-1)
    cells = {noun: list(map(str, names))}
    cells |= {name.capitalize(): list(map(str, shown[name])) for name in texts}
    for name in figures:
        if name in shown and shown[name].notna().any():
            heading = _HEADINGS.get(name, name.replace("_", " ").capitalize())
            cells[heading] = _with_errors(shown[name], shown.get(f"{name}_stderr"))
    rest = f"<p class=note>The first {MOST_ROWS} of {counted(len(table), 'row')}.</p>"
    return _html(cells, texts=1 + len(texts)) + rest * (len(table) > MOST_ROWS)


def _with_errors(values: pd.Series, errors: pd.Series | None) -> list[str]:
    if errors is None or not (errors != 0).any():
        return column(values)
    return [
        "-" if pd.isna(value) else estimate(value, error)
        for value, error in zip(values, errors, strict=True)
    ]


def _html(cells: dict[str, list[str]], texts: int) -> str:
    """The first so many columns are text, and the rest figures."""

    def row(tag: str, entries: list[str]) -> str:
        kinds = [" class=text" if i < texts else "" for i in range(len(entries))]
        pairs = zip(kinds, entries, strict=True)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(e)}</{tag}>" for k, e in pairs) + "</tr>\n"

    def table(rows: list[str]) -> str:
        head, body = row("th", list(cells)), "".join(rows)
        return f"<div class=wide><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"

    rows = [row("td", list(entries)) for entries in zip(*cells.values(), strict=True)]
    if len(rows) <= 2 * _OPEN_ROWS:
        return table(rows)
    summary = f"<summary>{len(rows) - _OPEN_ROWS} more rows</summary>"
    return f"{table(rows[:_OPEN_ROWS])}<details>{summary}{table(rows[_OPEN_ROWS:])}</details>"
