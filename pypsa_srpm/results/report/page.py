"""The report: one HTML file that loads nothing and runs no script."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from html import escape
from importlib import resources
from os import PathLike
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
from matplotlib.figure import Figure

from pypsa_srpm.results.files.atomic import atomic_file
from pypsa_srpm.results.report import tables
from pypsa_srpm.results.report.charts import MOST_OFFERS
from pypsa_srpm.results.report.findings import cautions, findings
from pypsa_srpm.results.report.plots import Plots
from pypsa_srpm.results.summary import basis, is_sampled, offered

if TYPE_CHECKING:
    from pypsa_srpm.results.result import Result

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
_LOADS = "The load capacity price (LCP) is what a MW of a load's peak pays."
_METHOD = (
    "Prices are the duals of Rudkevich's Stochastic Reliability Pricing Model. The grid is a "
    "lossless DC power flow. In sampled states, dispatch minimises the value of unserved energy, "
    "without operating costs, ramps or commitment, and storage has perfect foresight. Outages are "
    "independent. Errors cover sampling alone, not the inputs or the model. Money is in the "
    "network's currency."
)


def write_page(result: Result, path: str | PathLike[str], title: str) -> None:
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
        f"<body><h1>{heading}</h1>{_note(_basis(result))}\n{body}</body></html>\n"
    )
    with atomic_file(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _sections(result: Result) -> dict[str, str]:
    plot, offers = Plots(result), min(len(offered(result)), MOST_OFFERS)
    warned = "".join(f"<p class=caution>{escape(text)}</p>" for text in cautions(result))
    found = "".join(f"<li>{escape(text)}</li>" for text in findings(result))
    shed, paid = result.metrics.loc["eue", "value"] > 0, result.settlement.any()
    risk = _picture(plot.risk, "When energy goes unserved", 3.2) if shed else ""
    price_map = _picture(plot.map, "Map of mean LSRP", 5) if len(result.buses) > 1 else ""
    bars = _picture(plot.offers, "Offers against RCP", 1.3 + 0.25 * offers) if offers else ""
    varies = shed and result.run["samples"] > 1
    return {
        "Findings": f"{warned}<ul>{found}</ul>",
        "Adequacy": tables.metrics(result) + risk,
        "Investment periods": tables.periods(result),
        "Limits that gave way": tables.violations(result),
        "Prices by bus": _note(_PRICES) + price_map + tables.buses(result),
        "Binding limits": tables.flowgates(result),
        "Resources": _note(_RESOURCES) + bars + tables.resources(result),
        "Loads": _note(_LOADS) + tables.loads(result),
        "Settlement": _picture(plot.settlement, "The settlement", 2.2) if paid else "",
        "Convergence": _picture(plot.convergence, "EUE by samples taken", 3) if varies else "",
        "Method": f"<p>{escape(_METHOD)}</p>",
    }


def _basis(result: Result) -> str:
    errors = " Figures without one are estimates too." * is_sampled(result)
    gap = (
        f" Optimality gap {round(result.run['gap'], 9):.1g}."
        if result.run["call"] != "assess"
        else ""
    )
    return basis(result) + errors + gap


def _note(text: str) -> str:
    return f"<p class=note>{escape(text)}</p>"


def _picture(draw: Callable[[Any], Any], description: str, height: float) -> str:
    """As an image, in which no name can become markup."""
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "srpm", "text.usetex": False}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        figure = Figure(figsize=(8, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{data}">'
