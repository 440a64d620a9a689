"""The options `--eue-max` and `--lole-max`."""

from collections.abc import Callable
from typing import Any

import click

from pypsa_srpm.cli.options import with_options


def _parse(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Read `3`, `DE=3`, `2030=3` and `DE:2030=3` into the argument of the call."""
    limits: dict[Any, float] = {}
    for text in texts:
        place, _, figure = text.rpartition("=")
        zone, _, period = place.rpartition(":")
        key = (zone, period) if zone and period.isdigit() else place or None
        if key in limits:
            raise click.BadParameter(f"{place or 'the whole system'} has more than one standard.")
        try:
            limits[key] = float(figure)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not of the form 3 or DE=3.") from None
    return limits[None] if list(limits) == [None] else limits or None


def _option(name: str, unit: str, text: str) -> Callable[..., Any]:
    return click.option(name, metavar=f"[ZONE=]{unit}", multiple=True, callback=_parse, help=text)


STANDARDS = with_options(
    _option(
        "--lole-max",
        "HOURS",
        "A reliability standard: the most hours of shortage that may be expected. May be repeated "
        "for zones and investment periods, as in DE=3, 2030=3 or DE:2030=3.",
    ),
    _option("--eue-max", "MWH", "Likewise, the most unserved energy that may be expected."),
)
