"""The `repr` of a result, in a terminal and in a notebook."""

from dataclasses import fields
from html import escape

import pandas as pd

from pypsa_srpm.results.formatting import counted, estimate, number, one_line
from pypsa_srpm.results.summary import (
    describe_no_shortage,
    describe_run,
    first_period,
    labelled_metrics,
    settlement_table,
)
from pypsa_srpm.results.tables import ResultTables


def as_text(result: ResultTables) -> str:
    """Summarise a result in plain text whose length does not grow with the network."""
    lines = _headlines(result)
    for heading, rows in _sections(result).items():
        lines += [heading, *(f"  {label} = {value}" for label, value in rows.items())]
    return "\n".join([*lines, _table_names(result)])


def as_html(result: ResultTables) -> str:
    """Summarise a result as an HTML table."""
    left = 'style="text-align: left"'
    lines = [f"<p><strong>{escape(line)}</strong></p>" for line in _headlines(result)]
    lines.append("<table>")
    for heading, rows in _sections(result).items():
        lines.append(f'<tr><th colspan="2" {left}>{escape(heading)}</th></tr>')
        lines += [
            f"<tr><td {left}>{escape(label)}</td><td {left}>{escape(value)}</td></tr>"
            for label, value in rows.items()
        ]
    return "\n".join([*lines, "</table>", f"<p>{escape(_table_names(result))}</p>"])


def _headlines(result: ResultTables) -> list[str]:
    return [line for line in (describe_run(result), describe_no_shortage(result)) if line]


def _sections(result: ResultTables) -> dict[str, dict[str, str]]:
    """By heading, the label and the value of each row. Empty sections are left out."""
    metrics = labelled_metrics(result)
    money = {"objective": {"value": result.objective}, **settlement_table(result).to_dict("index")}
    offers = first_period(result.resources["status"]).value_counts().sort_index()
    sections = {
        "Adequacy": {row["label"]: estimate(row) for _, row in metrics.iterrows()},
        "On fresh draws": {
            row["label"]: estimate(row, "fresh")
            for name, row in metrics.iterrows()
            if "fresh" in row and name in ("lole", "eue", "vue")
        },
        "Reliability standard": {
            label: number(round(result.run[key], 2))
            for key, label in [("eue_max", "most EUE"), ("implied_voll", "implied VOLL")]
            if key in result.run
        },
        "Prices over the horizon, per MW": {
            **_price_range(result.buses, "mean_lsrp", "mean LSRP"),
            **_price_range(result.resources, "rcp", "RCP"),
            **_price_range(result.loads, "lcp", "LCP"),
        },
        "Offers": {
            str(status): f"{count:,}" for status, count in offers.items() if status != "existing"
        },
        "Cost and settlement": {
            str(name).replace("_", " "): _money(row, "value") for name, row in money.items()
        },
    }
    if len(result.violations):
        sections["Soft limits"] = {"violated": counted(len(result.violations), "limit")}
    return {heading: rows for heading, rows in sections.items() if rows}


def _price_range(table: pd.DataFrame, name: str, label: str) -> dict[str, str]:
    """The rows for the lowest and the highest price, or one row if they read the same."""
    # Over investment periods errors are summed like the prices, which errs on the wide side.
    columns = [c for c in (name, f"{name}_stderr", f"{name}_low", f"{name}_high") if c in table]
    sums = {c: pd.DataFrame(table[c]).sum(axis=1, min_count=1) for c in columns}
    prices = pd.DataFrame(sums).dropna(subset=name)
    if prices.empty:
        return {}
    ends = {"lowest": prices[name].idxmin(), "highest": prices[name].idxmax()}
    texts = {end: _money(prices.loc[key].to_dict(), name) for end, key in ends.items()}
    if texts["lowest"] == texts["highest"]:
        return {label: texts["lowest"]}
    return {f"{end} {label}": f"{texts[end]} at {_name(key)}" for end, key in ends.items()}


def _money(row: dict[str, float], name: str) -> str:
    return estimate({column: round(figure, 2) for column, figure in row.items()}, name)


def _name(label: object) -> str:
    return one_line(label[-1] if isinstance(label, tuple) else label)


def _table_names(result: ResultTables) -> str:
    names = [field.name for field in fields(result) if field.name not in ("objective", "run")]
    if not len(result.periods):
        names.remove("periods")
    return f"Tables: {', '.join([names[0], 'rcp', 'lcp', *names[1:]])}"
