"""The `repr` of a result, in a terminal and in a notebook."""

from dataclasses import fields
from html import escape

import pandas as pd

from pypsa_srpm.results.formatting import METRICS, counted, estimate, number, one_line
from pypsa_srpm.results.summary import describe_run, first_period
from pypsa_srpm.results.tables import ResultTables


def as_text(result: ResultTables) -> str:
    """Summarise a result in plain text whose length does not grow with the network."""
    lines = [describe_run(result)]
    for heading, rows in _sections(result).items():
        lines += [heading, *(f"  {label} = {value}" for label, value in rows.items())]
    return "\n".join([*lines, _table_names(result)])


def as_html(result: ResultTables) -> str:
    """Summarise a result as an HTML table."""
    left = 'style="text-align: left"'
    lines = [f"<p><strong>{escape(describe_run(result))}</strong></p>", "<table>"]
    for heading, rows in _sections(result).items():
        lines.append(f'<tr><th colspan="2" {left}>{escape(heading)}</th></tr>')
        lines += [
            f"<tr><td {left}>{escape(label)}</td><td {left}>{escape(value)}</td></tr>"
            for label, value in rows.items()
        ]
    return "\n".join([*lines, "</table>", f"<p>{escape(_table_names(result))}</p>"])


def _sections(result: ResultTables) -> dict[str, dict[str, str]]:
    """By heading, the label and the value of each row. Empty sections are left out."""
    money = {"objective": result.objective, **result.settlement.to_dict()}
    prices = {
        "mean LSRP": result.buses["mean_lsrp"],
        "RCP": _sum_over_periods(result.resources["rcp"]),
        "LCP": _sum_over_periods(result.loads["lcp"]),
    }
    offers = first_period(result.resources["status"]).value_counts().sort_index()
    sections = {
        "Adequacy": {
            METRICS[name][0]: estimate(row["value"], row["stderr"], row["unit"])
            for name, row in result.metrics.iterrows()
        },
        "On fresh draws": {
            METRICS[name][0]: estimate(row["fresh"], row["fresh_stderr"], row["unit"])
            for name, row in result.metrics.iterrows()
            if "fresh" in row and name in ("lole", "eue", "vue")
        },
        "Reliability standard": {
            label: number(round(result.run[key], 2))
            for key, label in [("eue_max", "most EUE"), ("implied_voll", "implied VOLL")]
            if key in result.run
        },
        "Prices over the horizon, per MW": {
            label: _price_range(values.dropna())
            for label, values in prices.items()
            if values.notna().any()
        },
        "Offers": {
            str(status): f"{count:,}" for status, count in offers.items() if status != "existing"
        },
        "Cost and settlement": {
            str(name).replace("_", " "): number(round(value, 2)) for name, value in money.items()
        },
    }
    if len(result.violations):
        sections["Soft limits"] = {"violated": counted(len(result.violations), "limit")}
    return {heading: rows for heading, rows in sections.items() if rows}


def _sum_over_periods(prices: pd.Series | pd.DataFrame) -> pd.Series:
    return prices if prices.ndim == 1 else prices.sum(axis=1, min_count=1)


def _price_range(prices: pd.Series) -> str:
    lowest, highest = number(round(prices.min(), 2)), number(round(prices.max(), 2))
    if lowest == highest:
        return lowest
    return f"{lowest} ({_name(prices.idxmin())}) to {highest} ({_name(prices.idxmax())})"


def _name(label: object) -> str:
    return one_line(label[-1] if isinstance(label, tuple) else label)


def _table_names(result: ResultTables) -> str:
    names = [field.name for field in fields(result) if field.name not in ("objective", "run")]
    if not len(result.periods):
        names.remove("periods")
    return f"Tables: {', '.join([names[0], 'rcp', 'lcp', *names[1:]])}"
