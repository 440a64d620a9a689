"""Opens the network that a command names: an example, a file or a folder."""

import logging
from pathlib import Path

import pypsa

from pypsa_srpm import examples
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.formats import PANDAPOWER, read_network, recognise

logger = logging.getLogger(__name__)

EXAMPLES = ("three-bus", "ieee-rts-79")
# At its published ratings the grid hardly ever binds, and every bus has nearly the same price.
DEMO_RATING_SCALE = 0.5


def input_path(name: str) -> Path | None:
    """The path that `name` stands for, or None for an example."""
    return None if name in EXAMPLES else Path(name).expanduser()


def open_network(
    name: str,
    *,
    for_auction: bool,
    ext_grid_capacity: float | None = None,
    maintenance: bool = False,
) -> pypsa.Network:
    """Open `name`, with no access to the internet. Raises `InputError` if it is no network.

    With `maintenance`, an example has the planned outage rates that are published for it.
    """
    path = input_path(name)
    if path is not None and not (name and path.exists()):
        raise InputError(f"{name!r} is not a file, a folder or an example ({', '.join(EXAMPLES)}).")
    if ext_grid_capacity is not None and (path is None or recognise(path) != PANDAPOWER):
        raise InputError(f"--ext-grid-capacity is for a {PANDAPOWER}, and {name} is not one.")
    if path is None:
        return _example(name, for_auction, maintenance)
    return read_network(path, ext_grid_capacity)


def _example(name: str, for_auction: bool, maintenance: bool) -> pypsa.Network:
    if Path(name).exists():
        logger.warning("Using the built-in example. For the path of that name, write ./%s.", name)
    if name == "three-bus":
        return examples.three_bus()
    if not for_auction:
        return examples.ieee_rts_79(maintenance=maintenance)
    n = examples.ieee_rts_79(
        rating_scale=DEMO_RATING_SCALE, candidates=True, maintenance=maintenance
    )
    n.name += f" at {DEMO_RATING_SCALE:.0%} of its ratings, with illustrative offers"
    return n
