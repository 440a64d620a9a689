"""Open the network that a command names: an example, a netCDF file or a CSV folder."""

import logging
import tempfile
from pathlib import Path

import pypsa

from pypsa_srpm import examples
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_csv.folder import check_names_survived, write_clean_copy

logger = logging.getLogger(__name__)

EXAMPLES = ("three-bus", "ieee-rts-79")
# At its published ratings the grid hardly ever binds, and every bus has nearly the same price.
DEMO_RATING_SCALE = 0.5
NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")


def input_path(name: str) -> Path | None:
    """The path that `name` stands for, or None for an example."""
    return None if name in EXAMPLES else Path(name).expanduser()


def open_network(name: str, *, for_auction: bool) -> pypsa.Network:
    """Open `name`, with no access to the internet. Raises `InputError` if it is no network."""
    path = input_path(name)
    if path is None:
        return _example(name, for_auction)
    if not name or not path.exists():
        raise InputError(f"{name!r} is not a file, a folder or an example ({', '.join(EXAMPLES)}).")

    with pypsa.option_context("general.allow_network_requests", False):
        n = _read_csv_folder(path) if path.is_dir() else _read_netcdf(path)
    if n.buses.empty:
        raise InputError(f"{path} is not a PyPSA network: it has no buses.")
    if n.name in ("", "Unnamed Network"):
        n.name = path.resolve().name
    return n


def _example(name: str, for_auction: bool) -> pypsa.Network:
    if Path(name).exists():
        logger.warning("Using the built-in example. For the path of that name, write ./%s.", name)
    if name == "three-bus":
        return examples.three_bus()
    if not for_auction:
        return examples.ieee_rts_79()
    n = examples.ieee_rts_79(rating_scale=DEMO_RATING_SCALE, candidates=True)
    n.name += f" at {DEMO_RATING_SCALE:.0%} of its ratings, with illustrative offers"
    return n


def _read_netcdf(path: Path) -> pypsa.Network:
    with path.open("rb") as file:
        if not file.read(8).startswith(NETCDF_SIGNATURES):
            hint = " For CSV files, name their folder." if path.suffix.lower() == ".csv" else ""
            raise InputError(f"{path} is not a netCDF file.{hint}")
    n = pypsa.Network()
    try:
        n.import_from_netcdf(path.resolve())
    except MemoryError:
        raise
    except Exception as error:  # PyPSA lets through whatever its readers raise
        raise InputError(f"{path} is damaged, or is not a PyPSA network: {error}") from error
    return n


def _read_csv_folder(folder: Path) -> pypsa.Network:
    n = pypsa.Network()
    with tempfile.TemporaryDirectory() as copy:
        names = write_clean_copy(folder, Path(copy))
        try:
            n.import_from_csv_folder(Path(copy), encoding="utf-8")
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"PyPSA cannot read the CSV folder {folder}: {error}") from error
    check_names_survived(n, folder, names)
    return n
