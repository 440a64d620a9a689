"""The group of commands, with `assess`, `auction`, `market` and `check`."""

import sys
from importlib import metadata
from typing import Any, Literal

import click

from pypsa_srpm.cli.check import check_inputs
from pypsa_srpm.cli.cluster import connected
from pypsa_srpm.cli.console import one_message_on_failure, only_our_notices, print_any_name
from pypsa_srpm.cli.destination import (
    FILE_FORMATS,
    check_destination,
    check_report,
    save,
    save_report,
)
from pypsa_srpm.cli.firm_capacity import demand_curve, firm_capacity
from pypsa_srpm.cli.inputs import Inputs, with_inputs
from pypsa_srpm.cli.market import parse_reserve, summarise_market
from pypsa_srpm.cli.options import (
    AVAILABILITY,
    CAPACITY,
    FORMATS,
    SAMPLING,
    SHARING,
    SOLVER,
    positive,
    with_options,
)
from pypsa_srpm.cli.standards import STANDARDS
from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.errors import InputError


def _version() -> str:
    try:
        return metadata.version("pypsa-srpm")
    except metadata.PackageNotFoundError:
        return "from source, not installed"


@click.group("srpm", context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(_version(), message="srpm %(version)s")
def main() -> None:
    """Price the reliability of a PyPSA network, bus by bus.

    For a first look, try: srpm auction ieee-rts-79
    """
    print_any_name()


main.add_command(firm_capacity)
main.add_command(demand_curve)


@main.command(epilog=FORMATS)
@with_inputs
@with_options(*SAMPLING, SHARING)
@CAPACITY
@click.option(
    "--variance-reduction",
    is_flag=True,
    help="Weight the samples against exact copper plates: the same expected values, with "
    "smaller errors.",
)
def assess(**options: Any) -> None:
    """Price the installed capacity.

    The example ieee-rts-79 is the published IEEE Reliability Test System.
    """
    _run("assess", **options)


@main.command(epilog=FORMATS)
@with_inputs
@with_options(*SAMPLING, SHARING)
@click.option(
    "--method",
    type=click.Choice(["auto", "decomposed", "extensive"]),
    default="auto",
    help="extensive holds every sampled state in one linopy model, so it suits small runs only.",
)
@STANDARDS
@click.option(
    "--fresh-samples",
    type=click.IntRange(min=0),
    metavar="N",
    help="Try the chosen capacities on so many other samples: as many as --samples by default.",
)
@SOLVER
def auction(**options: Any) -> None:
    """Choose among capacity offers, then price all capacity.

    An offer is anything extendable: for a generator, up to p_nom_max MW at its capital_cost.

    The example ieee-rts-79 is the IEEE Reliability Test System with reduced ratings and
    illustrative offers.
    """
    _run("auction", **options)


@main.command(epilog=FORMATS)
@with_inputs
@SOLVER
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
    callback=positive,
    help="Let the requirements fall short at this price per MW and hour.",
)
@click.option("--generator-contingency", metavar="NAME", multiple=True, help="May be repeated.")
@click.option("--branch-contingency", metavar="NAME", multiple=True, help="May be repeated.")
@click.option("--all-branch-contingencies", is_flag=True, help="Every line and transformer.")
@click.option(
    "--pricing",
    type=click.Choice(["fixed", "relaxed"]),
    default="fixed",
    show_default=True,
    help="Price the schedule at its commitment, or with the commitment relaxed.",
)
@click.option("--out", metavar="FOLDER", help="Write every table as a CSV file.")
def market(
    inputs: Inputs,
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
        if inputs.zones is not None and not inputs.schedule_maintenance:
            raise InputError("In a market, --zones is only for --schedule-maintenance.")
        destination = None if out is None else check_destination(out, inputs.sources, inputs.files)
        if destination is not None and destination.suffix.lower() in FILE_FORMATS:
            raise InputError(f"--out {out}: a market is written to a folder of CSV files.")
        n = inputs.open()
        if all_branch_contingencies:
            n.c.lines.static["contingency"] = n.c.transformers.static["contingency"] = True
        m = n.srpm.clear_market(products, generator_contingency, branch_contingency, **options)
        try:
            if destination is not None:
                destination.parent.mkdir(parents=True, exist_ok=True)
                m.to_csv(destination)
        finally:
            click.echo(summarise_market(m, title=n.name))


@main.command(epilog=FORMATS)
@with_inputs
@AVAILABILITY
def check(debug: bool, **options: Any) -> None:
    """Report what is read and what looks wrong, without solving.

    The exit code is 1 if a run would be refused. Warnings alone leave it at 0.
    """
    with only_our_notices(debug), one_message_on_failure(debug):
        report, accepted = check_inputs(**options)
        click.echo(report)
    if not accepted:
        raise SystemExit(1)


def _run(
    call: Literal["assess", "auction"],
    inputs: Inputs,
    out: str | None,
    report: str | None,
    scheduler: str | None,
    debug: bool,
    **options: Any,
) -> None:
    with only_our_notices(debug), one_message_on_failure(debug):
        files = [*inputs.files, *filter(None, [options["availability"]])]
        destination = None if out is None else check_destination(out, inputs.sources, files)
        page = None if report is None else check_report(report, inputs.sources, files)
        n = inputs.open(for_auction=call == "auction", capacity=options.get("capacity", "auto"))
        with connected(scheduler) as client:
            result = getattr(n.srpm, call)(
                progress=sys.stderr.isatty(), client=client, zones=inputs.zones, **options
            )
        # Neither a full disk nor a closed pipe may cost the user both forms of the result.
        try:
            if destination is not None:
                save(result, destination)
            if page is not None:
                save_report(result, page, n.name)
        finally:
            click.echo(summarise(result, title=n.name))
