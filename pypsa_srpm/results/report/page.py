"""The report: one HTML file that loads nothing and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable
from html import escape
from importlib import resources
from os import PathLike
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from pypsa_srpm.results.files.atomic import atomic_file
from pypsa_srpm.results.report import html_tables
from pypsa_srpm.results.report.charts import MOST_OFFERS
from pypsa_srpm.results.report.findings import cautions, findings
from pypsa_srpm.results.report.plots import Plots
from pypsa_srpm.results.summary import (
    describe_events,
    describe_run,
    describe_sharing,
    is_sampled,
    offer_table,
)
from pypsa_srpm.results.tables import ResultTables

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PRICES = (
    "The mean locational stochastic reliability price (LSRP) is the expected cost of one more MW "
    "of demand at a bus, throughout the horizon."
)
_RESOURCES = (
    "The resource capacity price (RCP) is what a MW of a resource is paid. Its capacity credit is "
    "that price over the price of a MW that never fails, spread like the load. UCAP is its "
    "average availability."
)
_ZONES = (
    "A zone's LOLE counts the hours in which any of its loads is shed. Its mean LSRP is that of "
    "its buses, weighted by their peak loads. Sharing is {}."
)
_CREDITS = (
    "A carrier's capacity credit is the MW that never fail, spread like the load, to which one "
    "more MW of its resources is equal. The local credit has such MW at their own buses."
)
_LOADS = "The load capacity price (LCP) is what a MW of a load's peak pays."
_METHOD = (
    "Prices are the duals of Rudkevich's Stochastic Reliability Pricing Model. The grid is a "
    "lossless DC power flow. In sampled states, dispatch minimises the value of unserved energy, "
    "without operating costs, ramps or commitment, and storage has perfect foresight. Units fail "
    "independently at their rates, except where the inputs give common outages or histories of "
    "their own. Maintenance counts only where it is scheduled. Errors cover sampling alone, not "
    "the inputs or the model. Money is in the network's currency."
)


def write_page(result: ResultTables, path: str | PathLike[str], title: str) -> None:
    """Write the report, replacing `path` only once it is complete."""
    heading = escape(f"Reliability prices: {title}" if title else "Reliability prices")
    style = resources.files("pypsa_srpm.results.report").joinpath("page.css").read_text("utf-8")
    body = "\n".join(
        f"<section><h2>{name}</h2>\n{content}</section>"
        for name, content in _sections(result).items()
        if content
    )
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{heading}</title><style>{style}</style></head>\n"
        f"<body><h1>{heading}</h1>{_note(_subtitle(result))}\n{body}</body></html>\n"
    )
    with atomic_file(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _sections(result: ResultTables) -> dict[str, str]:
    """The HTML of each section, by heading. It is empty where the section does not apply."""
    plot = Plots(result)
    offers = min(len(offer_table(result)), MOST_OFFERS)
    warned = "".join(f"<p class=caution>{escape(text)}</p>" for text in cautions(result))
    found = "".join(f"<li>{escape(text)}</li>" for text in findings(result))
    shed = result.metrics.loc["eue", "value"] > 0
    paid = result.settlement.any()
    risk = _picture(plot.risk, "When energy goes unserved", 3.2) if shed else ""
    price_map = _picture(plot.map, "Map of mean LSRP", 5) if len(result.buses) > 1 else ""
    bars = _picture(plot.offers, "Offers against RCP", 1.3 + 0.25 * offers) if offers else ""
    varies = shed and result.run["samples"] > 1 and "variance_reduction" not in result.run
    return {
        "Findings": f"{warned}<ul>{found}</ul>",
        "Adequacy": html_tables.metrics(result) + risk,
        "Zones": _with_note(_ZONES.format(describe_sharing(result)), html_tables.zones(result)),
        "Scenarios": html_tables.scenarios(result.scenarios),
        "The largest shortages": _with_note(describe_events(result), html_tables.events(result)),
        "Investment periods": html_tables.periods(result.periods),
        "Reliability standards": html_tables.standards(result),
        "Limits that gave way": html_tables.violations(result.violations),
        "Prices by bus": _note(_PRICES) + price_map + html_tables.buses(result.buses),
        "Binding limits": html_tables.flowgates(result),
        "Resources": _note(_RESOURCES) + bars + html_tables.resources(result),
        "Capacity credits": _with_note(_CREDITS, html_tables.class_credits(result)),
        "Loads": _note(_LOADS) + html_tables.loads(result),
        "Settlement": _picture(plot.settlement, "The settlement", 2.2) if paid else "",
        "Convergence": _picture(plot.convergence, "EUE by samples taken", 3) if varies else "",
        "Method": f"<p>{escape(_METHOD)}</p>",
    }


def _subtitle(result: ResultTables) -> str:
    text = describe_run(result)
    if is_sampled(result):
        text += " Figures without one are estimates too."
    if result.run["call"] != "assess":
        text += f" Optimality gap {round(result.run['gap'], 9):.1g}."
    return text


def _note(text: str) -> str:
    return f"<p class=note>{escape(text)}</p>"


def _with_note(text: str, table: str) -> str:
    return _note(text) + table if table else ""


def _picture(draw: Callable[[Any], Any], description: str, height: float) -> str:
    """Draw a plot as an embedded SVG image, in which no name can become markup."""
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "srpm", "text.usetex": False}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        figure = Figure(figsize=(8, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{data}">'
