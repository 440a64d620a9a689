"""The commands `firm-capacity` and `demand-curve`."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import pandas as pd

from pypsa_srpm.cli.cluster import connected
from pypsa_srpm.cli.console import one_message_on_failure, only_our_notices
from pypsa_srpm.cli.destination import check_file
from pypsa_srpm.cli.inputs import Inputs, with_inputs
from pypsa_srpm.cli.layout import table
from pypsa_srpm.cli.options import (
    AVAILABILITY,
    CAPACITY,
    FORMATS,
    RUNNING,
    SHARING,
    numbers,
    with_options,
)
from pypsa_srpm.errors import InputError
from pypsa_srpm.results.files.atomic import atomic_file
from pypsa_srpm.results.files.csv_tables import write_table
from pypsa_srpm.results.files.xlsx_tables import write_sheets
from pypsa_srpm.results.formatting import column, estimate, number, one_line

logger = logging.getLogger(__name__)

_SHARED = [
    click.option(
        "--zone",
        metavar="NAME",
        multiple=True,
        help="The zone that gets the MW, and whose own shortage counts, usually with --sharing "
        "local. May be repeated, or be all: each is then taken on its own. By default the system.",
    ),
    click.option(
        "--period",
        type=int,
        metavar="YEAR",
        help="One investment period. By default each is taken on its own.",
    ),
    AVAILABILITY,
    click.option(
        "--samples",
        type=click.IntRange(min=1),
        metavar="N",
        help="Sampled horizons (years, usually) in each scenario: 1,000 by default.",
    ),
    *RUNNING,
    SHARING,
    CAPACITY,
    click.option("--out", metavar="FILE", help="Write the table to a .csv or an .xlsx file."),
]


@click.command("firm-capacity", epilog=FORMATS)
@with_inputs
@click.option("--lole", type=float, metavar="HOURS", help="The standard, over the horizon.")
@click.option("--eue", type=float, metavar="MWH", help="Or a standard for unserved energy.")
@with_options(*_SHARED)
def firm_capacity(**options: Any) -> None:
    """Find the firm MW that just meet a standard.

    They never fail, and are spread like the loads' peaks. Negative MW are a surplus.
    """
    lole, eue = options["lole"], options["eue"]
    if (lole is None) == (eue is None):
        raise click.UsageError("Give one standard: either --lole or --eue.")
    standard = f"a LOLE of {number(lole)} h" if eue is None else f"an EUE of {number(eue)} MWh"

    def summarise(found: pd.DataFrame) -> list[str]:
        figures = [estimate({**row, "unit": "MW"}) for _, row in found.iterrows()]
        return [
            f"Firm capacity that meets {standard}. Negative is a surplus.",
            *table(_labels(found.index), {"to add (95 % interval)": figures}),
        ]

    _run("firm_capacity", summarise, **options)


@click.command("demand-curve", epilog=FORMATS)
@with_inputs
@click.option(
    "--mw",
    metavar="MW,MW,...",
    callback=numbers,
    help="The firm MW to add, as in -500,0,500. By default round steps, from the steep part of "
    "the curve to where the price has nearly vanished.",
)
@with_options(*_SHARED)
@click.option("--plot", metavar="FILE", help="Draw the curves in a .png, .svg or .pdf file.")
def demand_curve(**options: Any) -> None:
    """Trace the demand curve of a capacity market.

    For MW that never fail, spread like the loads' peaks, it gives what one more of them is worth.
    """

    def summarise(curves: pd.DataFrame) -> list[str]:
        figures = {"MW": [number(mw) for mw in curves.index.get_level_values("mw")]}
        figures["RCP"] = column(curves["rcp"])
        if (curves["rcp_low"] < curves["rcp_high"]).any():
            figures |= {end: column(curves[f"rcp_{end}"], curves["rcp"]) for end in ("low", "high")}
        figures |= {"LOLE, h": column(curves["lole"]), "EUE, MWh": column(curves["eue"])}
        return [
            "Firm capacity added, and the price of one more MW",
            *table(_labels(curves.index), figures),
        ]

    _run("demand_curve", summarise, **options)


def _run(
    call: str,
    summarise: Callable[[pd.DataFrame], list[str]],
    inputs: Inputs,
    zone: tuple[str, ...],
    out: str | None,
    scheduler: str | None,
    debug: bool,
    plot: str | None = None,
    **options: Any,
) -> None:
    with only_our_notices(debug), one_message_on_failure(debug):
        if "all" in zone and len(zone) > 1:
            raise InputError("--zone all takes every zone, so give no other beside it.")
        read = [*inputs.sources, *inputs.files, *filter(None, [options["availability"]])]
        file = None if out is None else check_file("--out", out, [".csv", ".xlsx"], read)
        image = None if plot is None else check_file("--plot", plot, [".png", ".svg", ".pdf"], read)
        n = inputs.open(capacity=options["capacity"])
        with connected(scheduler) as client:
            found = getattr(n.srpm, call)(
                zone="all" if "all" in zone else zone or None,
                progress=sys.stderr.isatty(),
                client=client,
                zones=inputs.zones,
                **options,
            )
        if isinstance(found, pd.Series):
            found = found.to_frame("system").T.rename_axis("zone")
        # Neither a full disk nor a closed pipe may cost the user both forms of the result.
        try:
            if file is not None:
                _save_table(found, call, file)
            if image is not None:
                _save_plot(found, image)
        finally:
            click.echo("\n".join(filter(None, [one_line(n.name), *summarise(found)])))


def _labels(index: pd.Index) -> dict[str, pd.Index]:
    return {name: index.get_level_values(name) for name in index.names if name != "mw"}


def _save_table(found: pd.DataFrame, name: str, path: Path) -> None:
    with atomic_file(path) as draft:
        if path.suffix.lower() == ".xlsx":
            write_sheets(draft, {name: found})
        else:
            write_table(draft, found)
    logger.info("The table is in %s.", path)


def _save_plot(curves: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(layout="constrained")
    curves.plot(ax=figure.subplots())
    with atomic_file(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
    logger.info("The plot is in %s.", path)
