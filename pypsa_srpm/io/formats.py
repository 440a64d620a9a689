"""Opens a network from a file or folder in any format that we read."""

from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower import from_matpower
from pypsa_srpm.io.pandapower import read_pandapower_json
from pypsa_srpm.io.pypsa_csv import read_csv_folder
from pypsa_srpm.io.pypsa_netcdf import read_netcdf
from pypsa_srpm.io.rts_gmlc import from_rts_gmlc
from pypsa_srpm.io.rts_gmlc.source_file import source_folder

NETCDF = "PyPSA netCDF file"
CSV_FOLDER = "PyPSA CSV folder"
RTS_GMLC = "RTS-GMLC folder"
MATPOWER = "MATPOWER case"
PANDAPOWER = "pandapower JSON file"

SUFFIXES = {".m": MATPOWER, ".mat": MATPOWER, ".json": PANDAPOWER}
NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")
PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
PICKLE_SIGNATURES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def recognise(path: Path) -> str:
    """Name the format of an existing path. Raises `InputError` if it is none that we read."""
    if path.is_dir():
        source = source_folder(path)
        if source is None:
            return CSV_FOLDER
        if (path / "buses.csv").exists():
            if (source / "timeseries_pointers.csv").exists():
                raise InputError(
                    f"{path} holds both RTS-GMLC and a buses.csv, as of a PyPSA network. Keep them "
                    "in separate folders."
                )
            return CSV_FOLDER
        return RTS_GMLC
    if not path.is_file():
        raise InputError(f"{path} is neither a regular file nor a folder.")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if suffix in PICKLE_SUFFIXES or start.startswith(PICKLE_SIGNATURES):
        raise InputError(
            f"{path} is a pickle, which is never opened, because loading one can run any code. "
            "Save the grid with pandapower.to_json or n.export_to_netcdf."
        )
    if suffix in SUFFIXES:
        return SUFFIXES[suffix]
    if start.startswith(NETCDF_SIGNATURES):
        return NETCDF
    hint = " For CSV files, name their folder." if suffix == ".csv" else ""
    raise InputError(
        f"{path} is not a netCDF file, a MATPOWER case (.m, .mat) or a pandapower grid (.json)."
        + hint
    )


def read_network(path: Path, ext_grid_capacity: float | None = None) -> pypsa.Network:
    """Open `path`, with no access to the internet. Raises `InputError` if it is no network."""
    readers = {
        NETCDF: read_netcdf,
        CSV_FOLDER: read_csv_folder,
        RTS_GMLC: from_rts_gmlc,
        MATPOWER: from_matpower,
    }
    kind = recognise(path)
    with pypsa.option_context("general.allow_network_requests", False):
        if kind == PANDAPOWER:
            n = read_pandapower_json(path, ext_grid_capacity=ext_grid_capacity)
        else:
            n = readers[kind](path)
    if n.c.buses.static.empty:
        raise InputError(f"{path} is not a PyPSA network: it has no buses.")
    if n.name in ("", "Unnamed Network"):
        n.name = path.resolve().name
    return n
