"""`Result.to_excel`."""

import openpyxl
import pandas as pd
import pytest

from pypsa_srpm.errors import InputError
from pypsa_srpm.results.files import xlsx_tables
from tests.results.made_up import HOURS, made_up_result


def test_the_tables_read_back(tmp_path):
    result = made_up_result()
    result.to_excel(tmp_path / "r.xlsx")
    sheets = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None, index_col=0)
    result.to_csv(tmp_path / "csv")
    assert set(sheets) == {path.stem for path in (tmp_path / "csv").iterdir()}
    assert sheets["lsrp"].index.tolist() == HOURS.tolist()
    assert sheets["lsrp"].to_numpy() == pytest.approx(result.lsrp.to_numpy(), rel=1e-14)
    assert sheets["resources"]["name"].tolist() == ["wind", "gas"]
    assert sheets["run"].loc["objective", "value"] == pytest.approx(result.objective)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "007", "1-2", "#N/A", "TRUE", "Łódź"]
    made_up_result(buses=names).to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    for cells in (book["buses"]["A"][1:], book["lsrp"][1][1:]):
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]


@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 30), ("MAX_CELLS", 60)])
def test_a_table_past_the_limits_is_left_out_by_name(tmp_path, monkeypatch, caplog, limit, size):
    monkeypatch.setattr(xlsx_tables, limit, size)
    made_up_result(pd.RangeIndex(30, name="snapshot")).to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert "lsrp" not in book.sheetnames
    assert ("left_out", "lsrp") in book["run"].values
    assert "too large for a sheet: lsrp." in caplog.text


def test_a_failure_leaves_the_old_file(tmp_path):
    path = tmp_path / "r.xlsx"
    path.write_text("old")
    with pytest.raises(InputError, match="control character"):
        made_up_result(loads=["bell\a"]).to_excel(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
