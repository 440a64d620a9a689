"""The commands and their options."""

import math
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import click
import linopy

from pypsa_srpm.cli.console import one_message_on_failure, only_our_notices
from pypsa_srpm.cli.destination import check_destination, save
from pypsa_srpm.cli.networks import input_path, open_network
from pypsa_srpm.cli.summary import summarise

Command = Callable[..., None]


def _version() -> str:
    try:
        return metadata.version("pypsa-srpm")
    except metadata.PackageNotFoundError:
        return "from source, not installed"


def _positive(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    # click.FloatRange would let "nan" through.
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter(f"{value:g} is not a positive, finite number.")
    return value


def _installed(_context: click.Context, _option: click.Parameter, solver: str) -> str:
    if solver not in linopy.available_solvers:
        choices = ", ".join(linopy.available_solvers)
        raise click.BadParameter(f"{solver!r} is not an installed solver. Choose from: {choices}.")
    return solver


_SHARED_PARAMETERS = [
    click.argument("network"),
    click.option(
        "--samples",
        type=click.IntRange(min=1),
        metavar="N",
        default=1000,
        help="Sampled horizons (years, usually) in each scenario.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="N",
        default=0,
        help="The same seed draws the same outages.",
    ),
    click.option(
        "--voll",
        type=float,
        metavar="PRICE",
        callback=_positive,
        default=10_000,
        help="Value of lost load per MWh, for loads without a voll of their own.",
    ),
    click.option(
        "--penalty",
        type=float,
        metavar="PRICE",
        callback=_positive,
        help="Let shedding limits and minimum outputs be broken at this price per MWh.",
    ),
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Cores to use. The result does not depend on it.",
    ),
    click.option(
        "--out",
        metavar="PATH",
        help="Write the whole result: to a netCDF file if PATH ends in .nc, else to a folder of "
        "CSV files.",
    ),
    click.option("--debug", is_flag=True, help="Show other libraries' logs, and tracebacks."),
]


def _shared_parameters(command: Command) -> Command:
    for parameter in reversed(_SHARED_PARAMETERS):
        command = parameter(command)
    return command


@click.group("srpm", context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(_version(), message="srpm %(version)s")
def main() -> None:
    """Price the reliability of a PyPSA network, bus by bus.

    For a first look, try: srpm auction ieee-rts-79
    """


@main.command()
@_shared_parameters
@click.option(
    "--capacity",
    type=click.Choice(["auto", "p_nom"]),
    default="auto",
    help="With auto, extendable units count at p_nom_opt once the network has been optimised.",
)
def assess(**options: Any) -> None:
    """Price the capacity that is there.

    NETWORK is a PyPSA netCDF file, a PyPSA CSV folder, or an example: three-bus, or ieee-rts-79
    for the published IEEE Reliability Test System.
    """
    _run("assess", **options)


@main.command()
@_shared_parameters
@click.option(
    "--method",
    type=click.Choice(["auto", "decomposed", "extensive"]),
    default="auto",
    help="extensive holds every sampled state in one linopy model, so it suits small runs only.",
)
@click.option(
    "--solver",
    "solver_name",
    metavar="NAME",
    callback=_installed,
    default="highs",
    help="A solver that linopy can call.",
)
def auction(**options: Any) -> None:
    """Choose among capacity offers, then price all capacity.

    An offer is anything extendable: for a generator, up to p_nom_max MW at its capital_cost.

    NETWORK is a PyPSA netCDF file, a PyPSA CSV folder, or an example: three-bus, or ieee-rts-79
    for the IEEE Reliability Test System with reduced ratings and illustrative offers.
    """
    _run("auction", **options)


def _run(
    call: Literal["assess", "auction"], network: str, out: str | None, debug: bool, **options: Any
) -> None:
    with only_our_notices(debug), one_message_on_failure(debug):
        destination: Path | None = None
        if out is not None:
            destination = check_destination(out, input_path(network))
        n = open_network(network, for_auction=call == "auction")
        result = getattr(n.srpm, call)(progress=sys.stderr.isatty(), **options)
        # Neither a full disk nor a closed pipe may cost the user both forms of the result.
        try:
            if destination is not None:
                save(result, destination)
        finally:
            click.echo(summarise(result, title=n.name))
