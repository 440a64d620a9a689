"""The commands and their options."""

import math
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import click
import linopy
import pypsa

from pypsa_srpm.cli.check import check_inputs
from pypsa_srpm.cli.cluster import connected
from pypsa_srpm.cli.console import one_message_on_failure, only_our_notices
from pypsa_srpm.cli.destination import FILE_FORMATS, check_destination, save
from pypsa_srpm.cli.market import parse_reserve, summarise_market
from pypsa_srpm.cli.networks import input_path, open_network
from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.errors import InputError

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


def _capacity(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not value >= 0:
        raise click.BadParameter(f"{value:g} is not a number of MW, zero or more.")
    return value


def _files(_context: click.Context, _option: click.Parameter, names: tuple[str, ...]) -> list[Path]:
    paths = [Path(name).expanduser() for name in names]
    for path in paths:
        if not path.is_file():
            raise click.BadParameter(f"{path} is not a file.")
    return paths


def _installed(_context: click.Context, _option: click.Parameter, solver: str) -> str:
    if solver not in linopy.available_solvers:
        choices = ", ".join(linopy.available_solvers)
        raise click.BadParameter(f"{solver!r} is not an installed solver. Choose from: {choices}.")
    return solver


_FORMATS = (
    "NETWORK is a PyPSA netCDF file or CSV folder, a MATPOWER case (.m, .mat), a pandapower grid "
    "(.json), an RTS-GMLC folder, or an example: three-bus or ieee-rts-79."
)
_INPUT_PARAMETERS = [
    click.argument("network"),
    click.option(
        "--table",
        "tables",
        metavar="FILE",
        multiple=True,
        callback=_files,
        help="A CSV or xlsx table of outage data, VOLLs or offers. May be repeated; a later table "
        "overrides an earlier one.",
    ),
    click.option(
        "--ext-grid-capacity",
        type=float,
        metavar="MW",
        callback=_capacity,
        help="The most that each external grid of a pandapower grid can supply.",
    ),
    click.option(
        "--voll",
        type=float,
        metavar="PRICE",
        callback=_positive,
        default=10_000,
        help="Value of lost load per MWh, for loads without a voll of their own.",
    ),
    click.option("--debug", is_flag=True, help="Show other libraries' logs, and tracebacks."),
]
_SOLVER = click.option(
    "--solver",
    "solver_name",
    metavar="NAME",
    callback=_installed,
    default="highs",
    help="A solver that linopy can call.",
)
_RUN_PARAMETERS = [
    click.option(
        "--samples",
        type=click.IntRange(min=1),
        metavar="N",
        help="Sampled horizons (years, usually) in each scenario: 1,000 by default. With "
        "--tolerance, the most to take: 100,000 by default.",
    ),
    click.option(
        "--tolerance",
        type=float,
        metavar="SHARE",
        callback=_positive,
        help="Sample until the relative standard error of EUE is this small, such as 0.02.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="N",
        default=0,
        help="The same seed draws the same outages.",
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
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the dask cluster with this scheduler, such as tcp://127.0.0.1:8786.",
    ),
    click.option(
        "--out",
        metavar="PATH",
        help="Write the whole result: to a netCDF file if PATH ends in .nc, to a workbook if in "
        ".xlsx, else to a folder of CSV files.",
    ),
]


def _with(*parameters: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for parameter in reversed(parameters):
            command = parameter(command)
        return command

    return decorate


@click.group("srpm", context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(_version(), message="srpm %(version)s")
def main() -> None:
    """Price the reliability of a PyPSA network, bus by bus.

    For a first look, try: srpm auction ieee-rts-79
    """


@main.command(epilog=_FORMATS)
@_with(*_INPUT_PARAMETERS, *_RUN_PARAMETERS)
@click.option(
    "--capacity",
    type=click.Choice(["auto", "p_nom"]),
    default="auto",
    help="With auto, extendable units count at p_nom_opt once the network has been optimised.",
)
def assess(**options: Any) -> None:
    """Price the capacity that is there.

    The example ieee-rts-79 is the published IEEE Reliability Test System.
    """
    _run("assess", **options)


@main.command(epilog=_FORMATS)
@_with(*_INPUT_PARAMETERS, *_RUN_PARAMETERS)
@click.option(
    "--method",
    type=click.Choice(["auto", "decomposed", "extensive"]),
    default="auto",
    help="extensive holds every sampled state in one linopy model, so it suits small runs only.",
)
@_SOLVER
def auction(**options: Any) -> None:
    """Choose among capacity offers, then price all capacity.

    An offer is anything extendable: for a generator, up to p_nom_max MW at its capital_cost.

    The example ieee-rts-79 is the IEEE Reliability Test System with reduced ratings and
    illustrative offers.
    """
    _run("auction", **options)


@main.command(epilog=_FORMATS)
@_with(*_INPUT_PARAMETERS, _SOLVER)
@click.option(
    "--reserve",
    "reserves",
    metavar="NAME=RULE",
    multiple=True,
    help="Upward reserve, offered through NAME_max and NAME_cost: spin=250 (MW), spin=10% (of "
    "load), spin=largest or spin=largest2. May be repeated.",
)
@click.option(
    "--reserve-penalty",
    type=float,
    metavar="PRICE",
    callback=_positive,
    help="Let the requirements fall short at this price per MW and hour.",
)
@click.option("--generator-contingency", metavar="NAME", multiple=True, help="May be repeated.")
@click.option("--branch-contingency", metavar="NAME", multiple=True, help="May be repeated.")
@click.option("--all-branch-contingencies", is_flag=True, help="Every line and transformer.")
@click.option("--out", metavar="FOLDER", help="Write every table as a CSV file.")
def market(
    network: str,
    tables: list[Path],
    ext_grid_capacity: float | None,
    reserves: tuple[str, ...],
    reserve_penalty: float | None,
    generator_contingency: tuple[str, ...],
    branch_contingency: tuple[str, ...],
    all_branch_contingencies: bool,
    out: str | None,
    debug: bool,
    **options: Any,
) -> None:
    """Clear the operating market: energy, reserves and contingencies."""
    with only_our_notices(debug), one_message_on_failure(debug):
        products = [parse_reserve(text, reserve_penalty) for text in reserves]
        destination = None if out is None else check_destination(out, input_path(network), tables)
        if destination is not None and destination.suffix.lower() in FILE_FORMATS:
            raise InputError(f"--out {out}: a market is written to a folder of CSV files.")
        n = _open(network, tables, ext_grid_capacity, for_auction=False)
        if all_branch_contingencies:
            n.lines["contingency"] = n.transformers["contingency"] = True
        m = n.srpm.clear_market(products, generator_contingency, branch_contingency, **options)
        try:
            if destination is not None:
                destination.parent.mkdir(parents=True, exist_ok=True)
                m.to_csv(destination)
        finally:
            click.echo(summarise_market(m, title=n.name))


@main.command(epilog=_FORMATS)
@_with(*_INPUT_PARAMETERS)
def check(debug: bool, **inputs: Any) -> None:
    """Report what is read and what looks wrong, without solving.

    The exit code is 1 if a run would be refused. Warnings alone leave it at 0.
    """
    with only_our_notices(debug), one_message_on_failure(debug):
        report, accepted = check_inputs(**inputs)
        click.echo(report)
    if not accepted:
        raise SystemExit(1)


def _open(
    network: str, tables: list[Path], ext_grid_capacity: float | None, *, for_auction: bool
) -> pypsa.Network:
    n = open_network(network, for_auction=for_auction, ext_grid_capacity=ext_grid_capacity)
    for table in tables:
        n.srpm.read_table(table)
    return n


def _run(
    call: Literal["assess", "auction"],
    network: str,
    tables: list[Path],
    ext_grid_capacity: float | None,
    out: str | None,
    scheduler: str | None,
    debug: bool,
    **options: Any,
) -> None:
    with only_our_notices(debug), one_message_on_failure(debug):
        destination: Path | None = None
        if out is not None:
            destination = check_destination(out, input_path(network), tables)
        n = _open(network, tables, ext_grid_capacity, for_auction=call == "auction")
        with connected(scheduler) as client:
            result = getattr(n.srpm, call)(progress=sys.stderr.isatty(), client=client, **options)
        # Neither a full disk nor a closed pipe may cost the user both forms of the result.
        try:
            if destination is not None:
                save(result, destination)
        finally:
            click.echo(summarise(result, title=n.name))
