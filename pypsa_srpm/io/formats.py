"""Opens a network from a file or folder in any format that we read."""

from os import PathLike
from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower import from_matpower
from pypsa_srpm.io.pandapower import read_pandapower_json
from pypsa_srpm.io.pras import from_pras
from pypsa_srpm.io.pras.file import is_pras
from pypsa_srpm.io.pypsa_csv import read_csv_folder, read_workbook, read_zipped_folder
from pypsa_srpm.io.pypsa_hdf5 import is_pypsa_hdf5, read_hdf5
from pypsa_srpm.io.pypsa_netcdf import read_netcdf
from pypsa_srpm.io.rts_gmlc import from_rts_gmlc
from pypsa_srpm.io.rts_gmlc.source_file import source_folder

NETCDF = "PyPSA netCDF file"
CSV_FOLDER = "PyPSA CSV folder"
ZIPPED_FOLDER = "zipped PyPSA CSV folder"
HDF5 = "PyPSA HDF5 file"
WORKBOOK = "PyPSA workbook"
RTS_GMLC = "RTS-GMLC folder"
MATPOWER = "MATPOWER case"
PANDAPOWER = "pandapower JSON file"
PRAS = "PRAS file"

SUFFIXES = {".m": MATPOWER, ".mat": MATPOWER, ".json": PANDAPOWER, ".pras": PRAS}
SUFFIXES |= {".xlsx": WORKBOOK, ".xlsm": WORKBOOK, ".zip": ZIPPED_FOLDER}
NETCDF_SIGNATURE = b"CDF"
HDF5_SIGNATURE = b"\x89HDF"  # which netCDF-4 has too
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
    return _recognise_file(path)


def _recognise_file(path: Path) -> str:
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
    if start.startswith(HDF5_SIGNATURE):
        if suffix != ".nc" and is_pras(path):
            return PRAS
        return HDF5 if is_pypsa_hdf5(path) else NETCDF
    if start.startswith(NETCDF_SIGNATURE):
        return NETCDF
    hint = " For CSV files, name their folder." if suffix == ".csv" else ""
    raise InputError(
        f"{path} is not a netCDF file, an HDF5 file, a workbook (.xlsx), a zipped CSV folder "
        f"(.zip), a MATPOWER case (.m, .mat), a pandapower grid (.json) or a PRAS system "
        f"(.pras).{hint}"
    )


def read_network(
    path: str | PathLike[str], ext_grid_capacity: float | None = None
) -> pypsa.Network:
    """Open a network in any format that the `srpm` command reads, with no access to the internet.

    Unlike `pypsa.Network(path)`, it checks what it reads, keeps names that look like numbers,
    never unpickles, and gives a file from PyPSA before 1.0 the meaning that it had there.

    Args:
        path: A file or a folder.
        ext_grid_capacity: Only for a pandapower grid: the MW that each external grid can supply.

    Raises:
        InputError: It is no network, or it could be misread.
    """
    path = Path(path).expanduser()
    readers = {
        NETCDF: read_netcdf,
        CSV_FOLDER: read_csv_folder,
        ZIPPED_FOLDER: read_zipped_folder,
        HDF5: read_hdf5,
        WORKBOOK: read_workbook,
        RTS_GMLC: from_rts_gmlc,
        MATPOWER: from_matpower,
        PRAS: from_pras,
    }
    kind = recognise(path)
    if ext_grid_capacity is not None and kind != PANDAPOWER:
        raise InputError(f"ext_grid_capacity is for a {PANDAPOWER}, and {path} is not one.")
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
