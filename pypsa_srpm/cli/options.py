"""The arguments and options that commands share."""

import math
from collections.abc import Callable
from pathlib import Path

import click
import linopy

Command = Callable[..., None]


def positive(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    """Check that an option is positive and finite. click.FloatRange would let "nan" through."""
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter(f"{value:g} is not a positive, finite number.")
    return value


def _capacity(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not value >= 0:
        raise click.BadParameter(f"{value:g} is not a number of MW, zero or more.")
    return value


def numbers(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> list[float] | None:
    """Read a list of numbers with commas between them."""
    try:
        return None if text is None else [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers, such as 0.7,0.3.") from None


def _files(_context: click.Context, _option: click.Parameter, names: tuple[str, ...]) -> list[Path]:
    paths = [Path(name).expanduser() for name in names]
    for path in paths:
        if not path.is_file():
            raise click.BadParameter(f"{path} is not a file.")
    return paths


def _file(context: click.Context, option: click.Parameter, name: str | None) -> Path | None:
    return None if name is None else _files(context, option, (name,))[0]


def _installed(_context: click.Context, _option: click.Parameter, solver: str) -> str:
    if solver not in linopy.available_solvers:
        choices = ", ".join(linopy.available_solvers)
        raise click.BadParameter(f"{solver!r} is not an installed solver. Choose from: {choices}.")
    return solver


FORMATS = (
    "NETWORK is a PyPSA network (netCDF, HDF5, xlsx, or a CSV folder, also zipped), a MATPOWER "
    "case (.m, .mat), a pandapower grid (.json), a PRAS system (.pras), an RTS-GMLC folder, or "
    "an example: three-bus or ieee-rts-79. Several that differ in their series are weather years."
)
INPUTS = [
    click.argument("networks", metavar="NETWORK...", nargs=-1, required=True),
    click.option(
        "--probabilities",
        metavar="P,P,...",
        callback=numbers,
        help="Those of several networks, in their order, as in 0.5,0.3,0.2. By default equal.",
    ),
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
        "--column",
        "columns",
        metavar="HEADING=INPUT",
        multiple=True,
        help="What a column of the table gives, as in 'WEFOR=FOR (%)'. Nothing after = leaves it "
        "out. With several tables, begin with the file and a colon. May be repeated.",
    ),
    click.option(
        "--typical-outages",
        is_flag=True,
        help="Fill the forced and planned outage rates, repair times and unit sizes that the "
        "network and the tables lack with published figures, by carrier.",
    ),
    click.option(
        "--temperature",
        metavar="FILE",
        callback=_file,
        help="A CSV file of degrees Celsius by snapshot, in one column or one for each bus. The "
        "typical outage rates then follow it. Implies --typical-outages.",
    ),
    click.option(
        "--schedule-maintenance",
        is_flag=True,
        help="Give each unit that has a planned_outage_rate one spell of maintenance a year, "
        "placed to level the risk of its zone.",
    ),
    click.option(
        "--zones",
        metavar="COLUMN",
        help="The column of the buses that names their zones: by default zone, or else country. "
        "With bus, each bus is a zone.",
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
        callback=positive,
        default=10_000,
        help="Value of lost load per MWh, for loads without a voll of their own.",
    ),
    click.option("--debug", is_flag=True, help="Show other libraries' logs, and tracebacks."),
]
SOLVER = click.option(
    "--solver",
    "solver_name",
    metavar="NAME",
    callback=_installed,
    default="highs",
    help="A solver that linopy can call.",
)
SHARING = click.option(
    "--sharing",
    type=click.Choice(["pro_rata", "local"]),
    default="pro_rata",
    help="Who is shed where the cost is the same. With local, each zone serves its own load first.",
)
AVAILABILITY = click.option(
    "--availability",
    metavar="FILE",
    callback=_file,
    help="Your own histories of what is available, in place of draws: a CSV, xlsx or netCDF file. "
    "--samples is then their number by default, and at most.",
)
CAPACITY = click.option(
    "--capacity",
    type=click.Choice(["auto", "p_nom"]),
    default="auto",
    help="With auto, extendable units count at p_nom_opt once the network has been optimised.",
)
RUNNING = [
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
        callback=positive,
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
]
SAMPLING = [
    AVAILABILITY,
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
        callback=positive,
        help="Sample until the relative standard error of EUE is this small, such as 0.02.",
    ),
    *RUNNING,
    click.option(
        "--out",
        metavar="PATH",
        help="Write the whole result: to a netCDF file if PATH ends in .nc, to a workbook if in "
        ".xlsx, else to a folder of CSV files.",
    ),
    click.option("--report", metavar="FILE", help="Write a report as one .html page."),
]


def with_options(*parameters: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return a decorator that gives a command some click parameters, in their order."""

    def decorate(command: Command) -> Command:
        for parameter in reversed(parameters):
            command = parameter(command)
        return command

    return decorate
