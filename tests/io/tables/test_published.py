"""Tables that were made for another use: what is read, what is left out, and `columns=`."""

import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm import InputError, from_rts_gmlc
from pypsa_srpm.cli import main
from tests.io.tables.conftest import FOR
from tests.public import public


def given(n, attribute):
    return n.generators[attribute].dropna().to_dict()


def test_unrelated_columns_are_left_out_in_one_notice(n, read, caplog):
    read(n, "name,latitude,FOR (%),staff,FOM,build year,MTTR basis\nG1,52.1,6,85,9,1979,survey")
    assert given(n, FOR) == {"G1": 0.06}
    (notice,) = caplog.messages
    assert "not read: 'latitude', 'staff', 'FOM', 'build year', 'MTTR basis'" in notice


@pytest.mark.parametrize(
    "heading", ["FRO", "forced_outge_rate", "EFORD winter", "MTTF (fortnights)", "unit szie", "vol"]
)
def test_a_misspelt_heading_is_refused_among_unrelated_ones(n, read, heading):
    with pytest.raises(InputError, match=rf"column '{heading[:4]}.* is unknown") as caught:
        read(n, f"name,mttr,latitude,{heading}\nG1,5,52.1,0.1")
    assert "latitude" not in str(caught.value)


def test_words_that_other_models_use_otherwise_are_not_taken_for_ours(n, read, caplog):
    header = "name,heat rate,FOR,Capital cost ($/kW),Max Capacity,Units,New_Build,Duration,Capacity"
    before = n.generators.copy()
    read(n, f"{header}\nG1,10.4,0.1,900,50,2,1,4,93")
    pd.testing.assert_frame_equal(n.generators.drop(columns=FOR), before)
    assert "need columns=: 'Capital cost ($/kW)', 'Max Capacity', 'Units'" in caplog.text

    read(n, "name,heat rate,offer price,max capacity\nG1,10.4,7,50")
    assert n.generators.loc["G1", ["capital_cost", "p_nom_max"]].tolist() == [7, 50]


def test_the_network_decides_between_columns_of_names_or_carriers(n, read):
    read(n, "ID,Gen Name,FOR\n101,G1,0.1")
    read(n, "Fuel,Technology,type,mttr\nmethane,gas,turbine,30")
    assert (given(n, FOR), given(n, "mttr")) == ({"G1": 0.1}, {"G1": 30, "G2": 30})
    with pytest.raises(InputError, match="'ID' and 'Gen Name' both give name"):
        read(n, "ID,Gen Name,FOR\n7,G1,0.1")


def test_rows_for_other_plants_and_totals_are_left_out(n, read, caplog):
    read(n, "name,staff,FOR\nG1,85,0.1\nFar Away,3,unknown\n# G2,1,0.3\nTotal,89,7")
    assert given(n, FOR) == {"G1": 0.1}
    for said in ("are not read: 'Far Away'", "have no row: '7', 'G2'", "are not read: 4, 5"):
        assert said in caplog.text
    with pytest.raises(InputError, match="Did you mean 'G2'"):
        read(n, "name,staff,FOR\nG1,85,0.1\nG22,3,0.1")


def test_a_plant_may_be_called_total(n, read):
    read(n, "name,new,bus,price,p_nom_max\nTotal,yes,a,5,50")
    read(n, "name,mttr\nTotal,9")
    assert given(n, "mttr") == {"Total": 9}


@pytest.mark.parametrize(
    ("text", "columns", "attribute", "value"),
    [
        ("Plant,WEFOR\nG1,0.8", {"plant": "name", "WEFOR": "FOR (%)"}, FOR, 0.008),
        ("name,Ausfall [%]\nG1,0.8", {"Ausfall [%]": FOR}, FOR, 0.008),
        ("name,repair_days\nG1,2", {"repair_days": "mttr"}, "mttr", 48),
        ("name,class A\nG1,2", {"class A": "mttr"}, "mttr", 2),
        ("name,FOR,EFORd\nG1,0.1,0.2", {"EFORd": "FOR"}, FOR, 0.2),
        ("name,FOR,EFORd\nG1,0.1,0.2", {"EFORd": None}, FOR, 0.1),
        ("tech,2030,2040\ngas,0.1,0.2", {2040: "FOR"}, FOR, 0.2),
        ("gas,0.1\nload,0.2", {1: "carrier", 2: "FOR"}, FOR, 0.1),
        ("kind,days\ngas,2", {1: "carrier", 2: "mttr"}, "mttr", 48),
        ("name,staff,Units\nG1,85,4", {"Units": "num_units"}, "num_units", 4),
        ("name,mttr (h),note\n,-,\nG1,4,", None, "mttr", 4),
        ("name,Nunits\nG1,4\nŁódź,0", None, "num_units", 4),
        ("name,mttr\nG\uff11,\uff11\uff12\uff0e\uff15", None, "mttr", 12.5),
    ],
)
def test_what_a_column_gives(n, tmp_path, text, columns, attribute, value):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    n.srpm.read_table(tmp_path / "t.csv", columns=columns)
    assert n.generators.at["G1", attribute] == pytest.approx(value)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"mttr": "Repair (min)"}, r"gives 'Repair \(min\)', which is unknown"),
        ({"Repair": "mttr"}, "names 'Repair', but the table has 2 columns"),
        ({3: "mttr"}, "names '3', but"),
        ({"Repair (min)": "mttr"}, "seems to state a unit"),
        (["mttr"], "must be a dict"),
        (None, r"no values under a known heading. These columns are not read: 'Repair \(min\)'"),
    ],
)
def test_columns_that_do_not_fit_are_refused(n, tmp_path, columns, message):
    (tmp_path / "t.csv").write_text("name,Repair (min)\nG1,90")
    with pytest.raises(InputError, match=message):
        n.srpm.read_table(tmp_path / "t.csv", columns=columns)


def test_one_error_lists_all_that_is_wrong(n, original, read):
    with pytest.raises(InputError) as caught:
        read(n, "name,FOR,num_units,unit size,MTRR\nG1,7,x,,5\n,0.1,,,5\nG2,0.1,2,50,5")
    lines = str(caught.value).splitlines()
    causes = ["'MTRR'", "neither a name", "'7' in column", "'x' in column", "2 units of 50"]
    assert [cause in line for cause, line in zip(causes, lines, strict=True)] == [True] * 5
    assert n.equals(original)


def test_a_fault_of_every_row_does_not_hide_another(n, read):
    rows = "".join(f"X{i},5\n" for i in range(500))
    with pytest.raises(InputError, match=r"(?s)row 502: 'soon'.*490 more like these"):
        read(n, f"name,mttr\n{rows}G1,soon")


@pytest.mark.slow
def test_the_command_takes_columns_for_each_table(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    original.export_to_netcdf("n.nc")
    (tmp_path / "a.csv").write_text("name,WEFOR\nG1,5")
    (tmp_path / "b.csv").write_text("tech,hours\ngas,30")
    one = ["check", "n.nc", "--table", "a.csv"]
    both = [*one, "--table", "b.csv", "--column", "b.csv:hours=mttr", "--column"]

    assert "a.csv: table" in CliRunner().invoke(main, [*one, "--column", "WEFOR=FOR (%)"]).output
    report = CliRunner().invoke(main, [*both, "a.csv:WEFOR=FOR (%)"]).output
    assert "a.csv: table" in report
    assert "b.csv: table" in report
    assert "say of which table" in CliRunner().invoke(main, [*both, "WEFOR=FOR"]).output


@pytest.mark.slow
def test_the_tables_of_rts_gmlc_give_what_its_importer_does():
    folder = public("rts-gmlc/RTS_Data/SourceData")
    n = from_rts_gmlc(folder)
    tables = ("generators", "lines", "transformers")
    expected = [getattr(n, name)[[FOR, "mttr"]].fillna(0) for name in tables]
    for name in tables:
        getattr(n, name).drop(columns=[FOR, "mttr"], inplace=True)
    n.srpm.read_table(folder / "gen.csv")
    n.srpm.read_table(folder / "branch.csv")
    for name, table in zip(tables, expected, strict=True):
        read = getattr(n, name)[[FOR, "mttr"]].fillna(0)
        pd.testing.assert_frame_equal(read, table, check_dtype=False)


@pytest.mark.parametrize("title", ["All rates in percent", "Outage rates (%)"])
def test_a_rate_is_not_taken_for_a_fraction_under_a_title_in_per_cent(n, read, title):
    with pytest.raises(InputError, match="may or may not be a percentage"):
        read(n, f"{title}\nPlant name,FOR\nG1,0.8")
    read(n, f"{title}\nPlant name,FOR (%)\nG1,0.8")
    assert given(n, FOR) == {"G1": 0.008}
