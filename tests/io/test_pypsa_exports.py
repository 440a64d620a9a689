"""What PyPSA exports reads back the same, and a hostile or oversized file is refused."""

import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError, read_network
from pypsa_srpm.io import size_limits
from tests.cli.test_commands import srpm
from tests.public import public


def export(n, folder, suffix):
    path = folder / f"grid{suffix}"
    if suffix == ".h5":
        pytest.importorskip("tables")
        pytest.importorskip("h5py")
        n.export_to_hdf5(path)
    elif suffix == ".xlsx":
        pytest.importorskip("openpyxl")
        n.export_to_excel(path)
    else:
        n.export_to_csv_folder(folder / "grid")
        shutil.make_archive(folder / "grid", "zip", folder, "grid")
    return path


def assert_same(read, n):
    loosely = {f"check_{what}": False for what in ("dtype", "index_type", "column_type", "freq")}
    pairs = [
        (read.snapshot_weightings, n.snapshot_weightings),
        (read.investment_period_weightings, n.investment_period_weightings),
    ]
    for name in n.all_components - {"SubNetwork", "Shape"}:
        ours, theirs = read.components[name], n.components[name]
        pairs.append((ours.static, theirs.static))
        pairs += [(ours.dynamic[key], table) for key, table in theirs.dynamic.items() if table.size]
        curves = getattr(theirs, "piecewise", {})
        pairs += [(ours.piecewise[key], table) for key, table in curves.items() if table.size]
    for ours, theirs in pairs:
        if len(theirs):
            pd.testing.assert_frame_equal(ours, theirs, check_like=True, rtol=1e-14, **loosely)
    assert read.meta == n.meta


@pytest.fixture(scope="module")
def grid():
    n = pypsa.Network(name="007")
    n.set_snapshots(pd.date_range("2030-02-01", periods=2, freq="h"))
    n.investment_periods = [2030, 2040]
    n.meta = {"flag": True, "list": ["BE"], "text": "a b", "nested": {"a": [1, "b"]}}
    n.add("Carrier", ["", "gas"], co2_emissions=[0, 0.2])
    n.add("Bus", ["2.1", "2.10", "Köln"], country=["NA", "", "DE"], t_max=[1.5, 2, 3])
    n.add("Load", "007", bus="2.10", p_set=pd.Series([1.125, 2, 3, 4], n.snapshots))
    n.add("Generator", ["NA", "1e3"], bus="2.1", p_nom=[1.125, 9], active=[True, False])
    n.add("Link", ["chp", "boiler"], bus0="2.1", bus1="2.10", bus2=["Köln", ""], efficiency2=0.4)
    level = pd.Series([np.nan, 1, np.nan, 0.5], n.snapshots)
    n.add("StorageUnit", "lake", bus="Köln", p_nom=1, state_of_charge_set=level)
    if hasattr(n.components["Generator"], "piecewise"):
        cost = {0.0: 0.0, 0.5: 40.0, 1.0: 55.0}
        n.add("Generator", "curved", bus="2.1", p_nom=5, marginal_cost=cost)
    return n


@pytest.mark.parametrize("suffix", [".zip", ".xlsx", ".h5"])
@pytest.mark.slow
def test_an_export_reads_back_the_same(tmp_path, caplog, grid, suffix):
    read = read_network(export(grid, tmp_path, suffix))

    assert_same(read, grid)
    assert read.name == "007"
    assert not [record for record in caplog.records if record.name.startswith("pypsa_srpm")]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["", ".xlsx", ".h5"])
def test_a_user_s_network_reads_back_the_same(tmp_path, suffix):
    n = pypsa.Network(public("real/eur-belgium-6-solved.nc"))

    assert_same(read_network(export(n, tmp_path, suffix)), n)


@pytest.fixture(scope="module")
def town():
    n = pypsa.Network()
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=110)
    n.add("Generator", "Ash", bus="town", p_nom=100)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "kind"), [(".zip", "zipped"), (".xlsx", "workbook"), (".h5", "HDF5")]
)
def test_the_command_recognises_the_format(tmp_path, town, suffix, kind):
    run = srpm("check", export(town, tmp_path, suffix))

    assert run.exit_code == 0
    assert kind in run.stdout


def test_no_pickle_in_an_hdf5_file_is_loaded(tmp_path, town):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    path = export(town, tmp_path, ".h5")
    with pytest.importorskip("h5py").File(path, "r+") as file:
        file["buses"].attrs["info"] = np.bytes_(pickle.dumps(Touch(), protocol=0))

    assert list(read_network(path).buses.index) == ["town"]
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (10**6, 10**5), "chunks": True}, "the limit is"),
        ({"shape": (1,), "external": [("other.bin", 0, 8)]}, "data in other files"),
        ({"shape": (1,)}, "not an HDF5 file as PyPSA writes them"),
    ],
)
def test_an_hdf5_file_is_refused(tmp_path, options, cause):
    with pytest.importorskip("h5py").File(tmp_path / "grid.h5", "w") as file:
        file.create_group("buses").attrs["pandas_type"] = np.bytes_("frame_table")
        file.create_dataset("buses/table", dtype="f8", **options)

    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "grid.h5")


@pytest.mark.parametrize(
    ("names", "compression", "cause"),
    [
        (["a/buses.csv", "b/buses.csv"], zipfile.ZIP_DEFLATED, "holds 2 networks"),
        (["notes.csv"], zipfile.ZIP_DEFLATED, "no buses.csv"),
        (["buses.csv"], zipfile.ZIP_BZIP2, "Deflate"),
        (["buses.csv", "loads.csv"], zipfile.ZIP_DEFLATED, "2,000 bytes of CSV files"),
    ],
)
def test_an_archive_is_refused(tmp_path, monkeypatch, names, compression, cause):
    monkeypatch.setattr(size_limits, "MAX_CSV_FOLDER_BYTES", 1_500)
    with zipfile.ZipFile(tmp_path / "grid.zip", "w", compression) as archive:
        for name in names:
            archive.writestr(name, "name\n" * 200)

    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "grid.zip")


@pytest.mark.parametrize(
    ("title", "cells", "cause"),
    [
        ("buses", {"A2": "town", "B2": "=1+1"}, "never calculated"),
        ("buses", {"A2": "town", "B2": "high"}, "sheet 'buses', row 2: 'high' in column 'v_nom'"),
        ("buses", {"A2": "town", "XFD3": 1}, "cells, and the limit is 20,000"),
        ("outages", {}, "no sheet 'buses'"),
    ],
)
def test_a_workbook_is_refused(tmp_path, monkeypatch, title, cells, cause):
    monkeypatch.setattr(size_limits, "MAX_WORKBOOK_CELLS", 20_000)
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.title = title
    for place, value in ({"A1": "name", "B1": "v_nom"} | cells).items():
        book.active[place] = value
    book.save(tmp_path / "grid.xlsx")

    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "grid.xlsx")


def test_results_that_pypsa_would_fill_in_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_NETCDF_VALUES", 5)
    (tmp_path / "buses.csv").write_text("name,p\na,1\nb,1\n")
    (tmp_path / "snapshots.csv").write_text("snapshot\n1\n2\n3\n")

    with pytest.raises(InputError, match="6 values once PyPSA has filled"):
        read_network(tmp_path)
