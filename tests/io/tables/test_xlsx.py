"""A workbook is read as Excel shows it."""

import datetime as dt
import sys

import openpyxl
import pytest

from pypsa_srpm.errors import InputError
from tests.io.tables.conftest import FOR


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_is_read_as_it_is_shown(n, tmp_path, caplog):
    book = workbook(["name", "FOR (%)", "mttr"], ["G1", 0.05, 1.125], ["G2", 4])
    book.active["B2"].number_format = "0.0%"
    book.active.merge_cells("C2:C3")
    loads, hidden = book.create_sheet("loads"), book.create_sheet("old")
    for sheet, voll in ((loads, 900), (hidden, 1)):
        sheet.append(["load", "voll"])
        sheet.append(["town", voll])
    hidden.sheet_state = "hidden"
    book.save(tmp_path / "t.xlsx")
    n.srpm.read_table(tmp_path / "t.xlsx")
    assert n.generators[[FOR, "mttr"]][:2].to_numpy().tolist() == [[0.05, 1.125], [0.04, 1.125]]
    assert n.loads.loc["town", "voll"] == 900
    assert "'old' is hidden" in caplog.text


@pytest.mark.parametrize("cell", ["=2*25", "#N/A", dt.date(2030, 5, 1), True])
def test_a_workbook_cell_without_a_number_is_refused(n, tmp_path, cell):
    workbook(["name", "mttr"], ["G2", 5], ["G1", cell]).save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Sheet', row 3: .* not a number"):
        n.srpm.read_table(tmp_path / "t.xlsx")


def test_a_unit_in_a_cell_s_format_counts(n, tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "MTTR", "VOLL"], ["G2", 2], ["Łódź", 2], ["town", None, 10]):
        book.active.append(row)
    book.active["B2"].number_format = '0 "days"'
    book.active["C4"].number_format = '#,##0.00\\ "€/kWh"_-;-0'
    book.save(tmp_path / "t.xlsx")

    n.srpm.read_table(tmp_path / "t.xlsx")

    assert n.generators.loc[["G2", "Łódź"], "mttr"].tolist() == [48, 2]
    assert n.loads.at["town", "voll"] == 10_000


def test_without_the_extra_the_message_says_how_to_install_it(n, tmp_path, monkeypatch):
    workbook(["name", "mttr"], ["G1", 5]).save(tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    with pytest.raises(ImportError, match="pip install defusedxml openpyxl"):
        n.srpm.read_table(tmp_path / "t.xlsx")


def test_two_sheets_may_share_a_component_but_not_a_value(n, tmp_path):
    book = workbook(["name", "mttr"], ["G1", 5])
    second = book.create_sheet("more")
    second.append(["name", "FOR"])
    second.append(["G1", 0.1])
    book.save(tmp_path / "t.xlsx")
    n.srpm.read_table(tmp_path / "t.xlsx")
    assert n.generators.loc["G1", ["mttr", FOR]].tolist() == [5, 0.1]

    second["B1"] = "mttr"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"'more', row 2: .* repeated from .* 'Sheet', row 2"):
        n.srpm.read_table(tmp_path / "t.xlsx")
