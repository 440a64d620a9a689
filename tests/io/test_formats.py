import pickle

import netCDF4
import pandas as pd
import pytest

from pypsa_srpm.io import size_limits
from pypsa_srpm.io.formats import read_network
from tests.cli.test_commands import assert_refused, replace_assess, row, srpm
from tests.io.test_rts_gmlc import write_small

# 100 MW of load behind a line of 60 MW.
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 100 0 0 0 1 100 1 150 0;
];
mpc.branch = [
1 2 0 0.1 0 60 0 0 0 0 1 -360 360;
];
"""


def test_a_matpower_case_is_priced(tmp_path):
    (tmp_path / "pair.m").write_text(CASE)

    assert row(srpm("assess", tmp_path / "pair.m"), "Congestion rent")[1] == "600,000"


def test_an_rts_gmlc_folder_is_recognised(tmp_path):
    run = srpm("check", write_small(tmp_path))

    assert run.exit_code == 0
    assert "RTS-GMLC folder" in " ".join(run.stdout.split())
    assert "StorageUnit: 2, of 30.0 MW" in run.stdout


def test_a_pandapower_grid_takes_the_capacity_of_its_external_grid(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    bus = pandapower.create_bus(net, vn_kv=20)
    pandapower.create_ext_grid(net, bus)
    pandapower.create_load(net, bus, p_mw=10)
    pandapower.to_json(net, str(tmp_path / "net.json"))

    run = srpm("assess", tmp_path / "net.json", "--ext-grid-capacity", 7)

    assert row(run, "Load payments")[1] == "70,000"


def test_ext_grid_capacity_is_refused_where_it_has_no_effect():
    assert_refused(srpm("assess", "three-bus", "--ext-grid-capacity", 5), "pandapower")


@pytest.mark.parametrize("name", ["net.p", "net.PKL", "net.json", "net.nc"])
def test_a_pickle_is_refused_under_any_name(tmp_path, name):
    (tmp_path / name).write_bytes(pickle.dumps({"bus": []}))

    assert_refused(srpm("check", tmp_path / name), name, "is a pickle", "to_json")


def test_tables_apply_in_order(tmp_path):
    (tmp_path / "pair.m").write_text(CASE)
    load = read_network(tmp_path / "pair.m").loads.index[0]
    options = []
    for voll in (500, 2000):
        (tmp_path / f"{voll}.csv").write_text(f"name,voll\n{load},{voll}\n")
        options += ["--table", tmp_path / f"{voll}.csv"]

    run = srpm("assess", tmp_path / "pair.m", *options)

    assert row(run, "Congestion rent")[1] == "120,000"


@pytest.mark.parametrize(("table", "out"), [("in.xlsx", "in.xlsx"), ("loads.csv", ".")])
def test_out_never_overwrites_a_table(tmp_path, monkeypatch, table, out):
    (tmp_path / table).write_text("mine")
    replace_assess(monkeypatch, lambda *_, **__: pytest.fail("the run started"))

    run = srpm("assess", "three-bus", "--table", tmp_path / table, "--out", tmp_path / out)

    assert_refused(run, "overwrite the table")
    assert (tmp_path / table).read_text() == "mine"


def test_out_writes_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")

    assert srpm("assess", "three-bus", "--out", tmp_path / "r.xlsx").exit_code == 0
    buses = pd.read_excel(tmp_path / "r.xlsx", sheet_name="buses", index_col=0)
    assert buses.loc["B", "mean_lsrp"] == pytest.approx(9000)


@pytest.mark.parametrize("shape", [(1_000_000, 100_000), (2_000_000_000, 0)])
def test_a_small_file_that_declares_too_much_is_refused(tmp_path, shape):
    with netCDF4.Dataset(tmp_path / "vast.nc", "w") as dataset:
        dataset.createDimension("snapshots", shape[0])
        dataset.createDimension("loads_t_p_set_i", shape[1])
        dataset.createVariable("loads_t_p_set", "f8", tuple(dataset.dimensions), zlib=True)

    assert_refused(srpm("assess", tmp_path / "vast.nc"), "vast.nc holds", "the limit is")


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"MAX_CSV_FOLDER_BYTES": 50}, "80 bytes of CSV files"),
        ({"MAX_CSV_FILE_BYTES": 50}, "80 bytes,"),
        ({"MAX_CSV_FILE_ROWS": 10}, "20 rows"),
        ({"MAX_CSV_FILE_ROWS": 30, "MAX_CSV_FILE_CELLS": 30}, "40 cells"),
    ],
)
def test_too_large_a_csv_folder_is_refused(tmp_path, monkeypatch, limits, words):
    (tmp_path / "buses.csv").write_text("a,b\n" * 20)
    for name, limit in limits.items():
        monkeypatch.setattr(size_limits, name, limit)

    assert_refused(srpm("check", tmp_path), words)
