import csv
from dataclasses import replace
from datetime import date, timedelta, timezone
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.errors import InputError
from pypsa_srpm.results.files import csv_tables, netcdf_tables
from pypsa_srpm.results.files.writing import FORMAT_VERSION
from pypsa_srpm.results.result import read_result
from tests.networks import random_grid
from tests.results.made_up import HOURS, assert_identical, made_up_result

CLOCK_CHANGE = pd.date_range("2030-10-27", periods=5, freq="h", tz="Europe/Berlin")
INDEXES = {
    "awkward names": pd.Index(["Zürich/Nord", "北京", "", " ", "nan", "007", "a\nb", "a\0b"]),
    "range": pd.RangeIndex(3),
    "large integers": pd.Index([2**62 + 1, -9223372036854775806]),
    "nanoseconds": pd.DatetimeIndex(["2030-01-01 00:00:00.000000001", None]),
    "seconds": HOURS.as_unit("s"),
    "time zone": CLOCK_CHANGE,
    "fixed offset": HOURS.tz_localize(timezone(timedelta(hours=5, minutes=30))),
    "durations": pd.to_timedelta([1, 90], unit="min"),
    "months": pd.period_range("2030-01", periods=2, freq="M"),
    "mixed objects": pd.Index(["now", 1, 2.5, date(2030, 1, 1)]),
    "tuples": pd.Index([(2030, HOURS[0]), (2040, HOURS[1])], tupleize_cols=False),
    "periods": pd.MultiIndex.from_product([[2040, 2030], CLOCK_CHANGE], names=["period", None]),
    "empty": pd.Index([], dtype=object),
    "empty levels": pd.MultiIndex.from_arrays([[], np.array([], dtype=int), HOURS.values[:0]]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat.nc"


def rows_of(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.reader(text))


def test_a_saved_result_is_read_back_exactly(path):
    made_up_result().to_netcdf(path)
    assert_identical(read_result(str(path)), made_up_result())
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("labels", INDEXES.values(), ids=INDEXES)
@pytest.mark.slow
def test_any_labels_are_kept(labels, path):
    table = pd.DataFrame(np.eye(len(labels)), index=labels, columns=labels)
    result = replace(made_up_result(), lsrp=table)
    result.to_netcdf(path)
    assert_identical(read_result(path), result)


def test_any_columns_are_kept(path):
    table = pd.DataFrame(
        {
            "a/b": [np.nan, np.inf, netCDF4.default_fillvals["f8"]],
            "flag": [True, False, True],
            "count": np.array([1, 2, 255], dtype=np.uint8),
            "text": ["é", None, ""],
            "objects": pd.Series(["a", "b", "c"], dtype=object),
            "kind": pd.Categorical(["low", None, "high"], ["low", "high"], ordered=True),
            "optional": pd.array([1, None, 3], dtype="Int64"),
            2030: CLOCK_CHANGE[:3],
        }
    )
    result = replace(made_up_result(), violations=table, flowgates=table[:0], buses=table[[]])
    result.to_netcdf(path)
    assert_identical(read_result(path), result)


def test_a_file_in_version_1_is_still_read():
    """The file is `examples.three_bus().srpm.assess()`. Never write it again: add the next one."""
    result = read_result(Path(__file__).with_name("three_bus_version_1.nc"))
    assert result.run["call"] == "assess"
    assert result.objective == pytest.approx(445_000)
    assert result.lsrp.iloc[0].to_dict() == pytest.approx({"A": 3_500, "B": 9_000, "C": -2_000})
    assert result.rcp["Generator", "G3"] == pytest.approx(-10_000 / 130)
    assert result.states.shed.loc["example 3", "A"].tolist() == pytest.approx([90])
    assert result.metrics.loc["lole", "unit"] == "h"


def test_a_file_in_version_2_is_still_read():
    """The file is `assess(samples=8, zones="bus")` of `one_bus([150], 100)`, out at 0.25."""
    result = read_result(Path(__file__).with_name("one_bus_version_2.nc"))
    eue = result.metrics.loc["eue"]
    assert eue["value"] == pytest.approx(result.states.shed["town"].mean())
    assert 0 < eue["low"] < eue["value"] < eue["high"]
    assert list(result.settlement_errors) == ["stderr", "low", "high"]
    sums = [result.zones["eue"].item(), result.scenarios["eue"].item()]
    assert [*sums, result.events["energy"].mean()] == pytest.approx([eue["value"]] * 3)
    assert result.credits()["credit"].item() == pytest.approx(result.resources["credit"].item())


@pytest.mark.parametrize("name", ["three_bus_version_1.nc", "one_bus_version_2.nc"])
def test_an_older_file_prints_reports_and_is_saved_again(name, path):
    result = read_result(Path(__file__).with_name(name))
    # As if LOLF had been added since, and this version did not know of `lole_p99`.
    result = replace(result, metrics=result.metrics.rename({"lolf": "lole_p99"}))
    result.to_html(path.with_suffix(".html"))
    page = path.with_suffix(".html").read_text("utf-8")

    for text in repr(result), result._repr_html_(), summarise(result, ""), page:
        assert ("LOLE" in text, "lole_p99" in text, "LOLF" in text) == (True, True, False)
    result.to_csv(path.parent)
    result.to_netcdf(path)
    assert_identical(read_result(path), result)


@pytest.mark.parametrize("samples", [1, 5])
@pytest.mark.slow
def test_the_result_of_an_auction_is_saved_in_full(samples, path):
    result = random_grid(1, offers=True).srpm.auction(samples=samples, method="decomposed")
    result.to_netcdf(path)
    assert_identical(read_result(path), result)
    result.to_csv(path.parent)
    assert len(rows_of(path.with_name("states_weight.csv"))) == 1 + len(result.states.weight)


def test_a_newer_format_is_refused(path):
    made_up_result().to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = FORMAT_VERSION + 1
    with pytest.raises(InputError, match=f"version {FORMAT_VERSION + 1}.*Upgrade"):
        read_result(path)


def test_a_network_is_not_mistaken_for_a_result(path):
    pypsa.Network().export_to_netcdf(path)
    with pytest.raises(InputError, match="PyPSA network"):
        read_result(path)


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_is_refused(kept, path):
    made_up_result().to_netcdf(path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"résultat\.nc.*damaged"):
        read_result(path)


def test_a_missing_file_is_called_missing(path):
    with pytest.raises(FileNotFoundError):
        read_result(path)


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize(
    ("method", "writer"), [("to_netcdf", netcdf_tables), ("to_csv", csv_tables)]
)
def test_an_interrupted_save_changes_nothing(method, writer, exists, path, monkeypatch):
    def contents():
        return {file: file.is_file() and file.read_bytes() for file in path.parent.rglob("*")}

    def write_and_stop(*arguments, write=writer.write_table):
        write(*arguments)
        raise KeyboardInterrupt

    if exists:
        getattr(made_up_result(seed=1), method)(path)
    before = contents()
    monkeypatch.setattr(writer, "write_table", write_and_stop)
    with pytest.raises(KeyboardInterrupt):
        getattr(made_up_result(seed=2), method)(path)
    assert contents() == before


def test_a_folder_is_not_replaced_by_a_file_nor_a_file_by_a_folder(path):
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        made_up_result().to_netcdf(path.parent)
    with pytest.raises(NotADirectoryError):
        made_up_result().to_csv(path)
    assert path.read_text() == "mine"


def test_csv_files_hold_the_numbers_and_spare_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = made_up_result()
    result.to_csv(tmp_path)
    resources = pd.read_csv(tmp_path / "resources.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(resources, result.resources)
    shed = pd.read_csv(tmp_path / "states_shed.csv", index_col=[0, 1, 2])
    np.testing.assert_allclose(shed, result.states.shed)
    assert float(dict(rows_of(tmp_path / "run.csv"))["objective"]) == result.objective
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_no_file_holds_a_name_as_a_formula(tmp_path):
    result = made_up_result(buses=["=1+1"], resources=[("Generator", "=1+1")], loads=["=1+1"])
    before = repr(result.resources)
    result.to_csv(tmp_path)
    cells = {cell for file in tmp_path.iterdir() for row in rows_of(file) for cell in row}
    assert "'=1+1" in cells
    assert "=1+1" not in cells
    assert repr(result.resources) == before


def test_only_names_that_a_spreadsheet_would_change_are_marked(tmp_path):
    changed = ["+a", "-a", "@a", " =a", "\ta", "'a", "007", "1-2", "1E5", "1.10", "MAR1", "TRUE"]
    safe = ["101", "Zürich", "G-1", "DE0 1", "E1", "a,b", 'a "b"', "May"]
    made_up_result(buses=changed + safe).to_csv(tmp_path / "new")
    names = [row[0] for row in rows_of(tmp_path / "new" / "buses.csv")[1:]]
    assert names == [f"'{name}" for name in changed] + safe
