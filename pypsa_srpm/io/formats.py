"""Opens a network from a file or folder in any format that we read."""

import tempfile
from pathlib import Path

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower.network import from_matpower
from pypsa_srpm.io.pandapower import read_pandapower_json
from pypsa_srpm.io.pypsa_csv.folder import check_names_survived, write_clean_copy
from pypsa_srpm.io.rts_gmlc import from_rts_gmlc
from pypsa_srpm.io.rts_gmlc.sheets import source_folder
from pypsa_srpm.io.size_limits import check_csv_size, check_netcdf_size

NETCDF, CSV_FOLDER, RTS_GMLC = "PyPSA netCDF file", "PyPSA CSV folder", "RTS-GMLC folder"
MATPOWER, PANDAPOWER = "MATPOWER case", "pandapower JSON file"

SUFFIXES = {".m": MATPOWER, ".mat": MATPOWER, ".json": PANDAPOWER}
NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")
PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
PICKLE_SIGNATURES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def recognise(path: Path) -> str:
    """The format of an existing path. Raises `InputError` if it is none that we read."""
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
        NETCDF: _read_netcdf,
        CSV_FOLDER: _read_csv_folder,
        RTS_GMLC: from_rts_gmlc,
        MATPOWER: from_matpower,
    }
    kind = recognise(path)
    with pypsa.option_context("general.allow_network_requests", False):
        if kind == PANDAPOWER:
            n = read_pandapower_json(path, ext_grid_capacity=ext_grid_capacity)
        else:
            n = readers[kind](path)
    if n.buses.empty:
        raise InputError(f"{path} is not a PyPSA network: it has no buses.")
    if n.name in ("", "Unnamed Network"):
        n.name = path.resolve().name
    return n


def _read_netcdf(path: Path) -> pypsa.Network:
    n = pypsa.Network()
    try:
        check_netcdf_size(path)
        n.import_from_netcdf(path.resolve())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # PyPSA lets through whatever its readers raise
        raise InputError(f"{path} is damaged, or is not a PyPSA network: {error}") from error
    return n


def _read_csv_folder(folder: Path) -> pypsa.Network:
    check_csv_size(folder, (p for p in folder.iterdir() if p.suffix.lower() in (".csv", ".json")))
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
