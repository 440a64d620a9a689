"""The `repr` of a result, in a terminal and in a notebook."""

from dataclasses import fields
from html import escape

import pandas as pd

from pypsa_srpm.results.accreditation.classes import credits_to_show
from pypsa_srpm.results.formatting import amount, counted, estimate, number, one_line
from pypsa_srpm.results.summary import (
    by_period,
    describe_no_shortage,
    describe_run,
    describe_sharing,
    first_period,
    labelled_metrics,
    labelled_standards,
    settlement_table,
    zones_to_show,
)
from pypsa_srpm.results.tables import ResultTables

_MOST_ZONES = 6
_STANDARDS_SHOWN = 6
_OPTIONAL_TABLES = ("standards", "zones", "periods", "scenarios", "events")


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
        "Shortage events": _events(result.events),
        **_zones(result),
        "LOLE and EUE by scenario": _scenarios(result.scenarios),
        "Reliability standard": _standards(result),
        "Prices over the horizon, per MW": {
            **_price_range(result.buses, "mean_lsrp", "mean LSRP"),
            **_price_range(result.resources, "rcp", "RCP"),
            **_price_range(result.loads, "lcp", "LCP"),
        },
        "Capacity credit by carrier": _credits(result),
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


def _events(events: pd.DataFrame) -> dict[str, str]:
    if events.empty:
        return {}
    longest, deepest = (amount(events[name].max()) for name in ("hours", "peak"))
    return {"count": f"{len(events):,}", "longest": f"{longest} h", "deepest": f"{deepest} MW"}


def _zones(result: ResultTables) -> dict[str, dict[str, str]]:
    """The section on zones; of many, on those with the highest LOLE."""
    if (zones := _stacked(result, zones_to_show(result))).empty:
        return {}
    shown = zones.sort_values("lole", ascending=False, kind="stable").head(_MOST_ZONES)
    some = f", the highest {len(shown)} of {len(zones):,}" if len(shown) < len(zones) else ""
    rows = {_name(zone): _risk(row) for zone, row in shown.iterrows()}
    return {f"LOLE and EUE by zone{some}": rows | {"sharing": describe_sharing(result)}}


def _scenarios(scenarios: pd.DataFrame) -> dict[str, str]:
    if len(scenarios) < 2:
        return {}
    ranked = scenarios.sort_values(["eue", "lole"], kind="stable")
    ends = {"best": ranked.iloc[0], "worst": ranked.iloc[-1]}
    return {f"{end}, {_name(row.name)}": _risk(row) for end, row in ends.items()}


def _credits(result: ResultTables) -> dict[str, str]:
    """The lowest and the highest credit of the classes that have MW."""
    if (table := _stacked(result, credits_to_show(result))).empty:
        return {}
    table = table[(table["unit"] == "MW") & (table["capacity"] > 0)].drop(columns="unit")
    ranked = table.dropna(subset="credit").sort_values("credit", kind="stable").round(6)
    if len(ranked) < 2:
        return {_name(carrier): estimate(row, "credit") for carrier, row in ranked.iterrows()}
    ends = {"lowest": ranked.iloc[0], "highest": ranked.iloc[-1]}
    return {f"{end}, {_name(row.name)}": estimate(row, "credit") for end, row in ends.items()}


def _stacked(result: ResultTables, table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each investment period, whose label then says which."""
    if table.empty or not len(result.periods):
        return table
    parts = by_period(result, table)
    return pd.concat([rows.add_suffix(f" in {period}", axis=0) for period, rows in parts])


def _risk(row: pd.Series) -> str:
    units = {"lole": "h", "eue": "MWh"}
    return ", ".join(estimate({**row, "unit": unit}, name) for name, unit in units.items())


def _standards(result: ResultTables) -> dict[str, str]:
    """The rows for one standard of the whole system, or for the few that imply the most VOLL."""
    run = result.run
    labels = {"eue_max": "most EUE", "lole_max": "most LOLE", "implied_voll": "implied VOLL"}
    if result.standards.empty or "eue_max" in run or "lole_max" in run:
        return {label: number(round(run[key], 2)) for key, label in labels.items() if key in run}
    voll = labelled_standards(result)["implied VOLL"].nlargest(_STANDARDS_SHOWN)
    return {f"implied VOLL, {one_line(key)}": number(round(v, 2)) for key, v in voll.items()}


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
    hidden = {"objective", "run", "accreditation"}
    hidden |= {name for name in _OPTIONAL_TABLES if not len(vars(result)[name])}
    first, *others = (field.name for field in fields(result) if field.name not in hidden)
    by_class = [] if result.accreditation.parts.empty else ["credits()"]
    return f"Tables: {', '.join([first, 'rcp', 'lcp', *others, *by_class])}"
