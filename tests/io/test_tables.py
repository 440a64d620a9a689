"""What a table sets, and what is refused."""

import datetime as dt
import sys
import zipfile

import openpyxl
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables import apply, limits

FOR = "forced_outage_rate"
NEW = "name,new,bus,carrier,capital_cost,p_nom_max\npeaker,yes,b,oil,50,80"


@pytest.fixture(scope="module")
def original():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["a", "b"])
    names = ["G1", "G2", "Łódź", "7"]
    n.add("Generator", names, bus="a", carrier=["gas", "gas", "", ""], p_nom=[100, 300, 0, 0])
    n.add("Line", "7", bus0="a", bus1="b", x=1, s_nom=1000)
    n.add("Load", ["town", "G1"], bus="b", p_set=[450, 0])
    return n


@pytest.fixture
def n(original):
    return original.copy()


@pytest.fixture
def read(tmp_path):
    def read(n, text, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        n.srpm.read_table(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize(
    ("text", "attribute", "value"),
    [
        ("Generator,EFORd [%]\nG1,5", FOR, 0.05),
        ("name;FOR %\nG1;2,125", FOR, 0.02125),
        ("name,forced_outage_rate\nG1,1", FOR, 1),
        ("name,MTTF Hr,MTTR Hr\nG1,950,50", FOR, 0.05),
        ("name,FOR,MTTF,MTTR\nG1,0,0,0", FOR, 0),
        ("name,outage rate (1/yr),duration\nG1,2,20", FOR, 40 / 8800),
        ("name,failures/year,MTTR [days]\nG1,2,1", FOR, 48 / 8808),
        ("name,mttr\nG1,2 d", "mttr", 48),
        ("name,FOR,mttr\nG1,0.050,50.000", "mttr", 50),
        ("name,mttr\nG1,1.125", "mttr", 1.125),
        ("name;mttr\nG1;1,125\nG2;0,5", "mttr", 1.125),
        ("sep=;\nname;mttr\nG1;1 200,5\n# checked", "mttr", 1200.5),
        ('name,price\nG1,"$45,000.00"', "capital_cost", 45_000),
        ("name,price_eur_per_kw\nG1,45", "capital_cost", 45_000),
        ("name,capacity (MW),unit size (GW)\nG1,100,0.025", "num_units", 4),
        ("name,offer (MW),offer ($/MW)\nG1,60,9", "p_nom_extendable", True),
        ("name,p_nom_max,price,extendable\nG1,60,9,no", "p_nom_extendable", False),
        ("name,price\nG1,9", "p_nom_extendable", False),
    ],
)
def test_headings_units_and_numbers(n, read, text, attribute, value):
    read(n, text)
    assert n.generators.loc["G1", attribute] == pytest.approx(value)


REFUSED = {
    "name,FOR\nG2,0.1\nG1,5": "row 3: '5' in column 'FOR' has no unit",
    "name,FOR\nG1,1": "row 2: .* has no unit",
    "name,FOR\nG1,5%\nG2,0.5": "row 3: .* has no unit",
    "name,FOR (%)\nG1,105": "row 2: .* between 0 and 1",
    'name,voll\ntown,"10,000"': "row 2: .* could be 10000 or 10",
    "name;voll\ntown;10.000": "row 2: .* could be 10000 or 10",
    "name,voll\ntown,10.000": "row 2: .* could be 10000 or 10",
    "name,mttf,mttr\nG1,1.100,50": "row 2: .* could be 1100 or 1.1",
    "name,voll\ntown,10,000": "row 2: the row has 3 cells",
    "name,voll,shed_max\ntown,10,000": "row 2: .* split at its comma",
    "name,FOR,mttr\nG1,0.1": "row 2: the row has 2 cells",
    "name,mttr (h)\nG1,2 days": "row 2: .* another unit",
    "name,mttr\nG1,#REF!": "row 2: .* not a number",
    "name,mttr\nG1,5\nG22,5": "row 3: .* no component 'G22'. Did you mean 'G2'",
    "carrier,mttr\ncoal,5": "row 2: .* no carrier 'coal'",
    "name,mttr\nG1,5\ng1,5": "row 3: 'g1' is repeated from row 2",
    "carrier,mttr\ngas,5\ngas,6": "row 3: 'gas' is repeated",
    "name,mttr\n7,5": "row 2: '7' names a Generator and a Line",
    "name,voll\nG2,5": "row 2: .* no Load 'G2'",
    "name,mttr,FRO\nG1,5,0.1": "row 1: the column 'FRO' is unknown",
    "name,mttr,season\nG1,5,winter": "row 1: the column 'season' is unknown",
    "name,VOLL (k€/MWh)\ntown,5": "row 1: .* or its unit",
    "name,FOR,EFORd\nG1,0.1,0.1": "row 1: .* both give",
    "name,outage rate,duration\nG1,0.24,16": "row 1: .* share of the time or a count",
    "name,failure rate,mttr\nG1,0.01,16": "row 1: .* needs a unit",
    "name,mttf\nG1,950": "row 2: .* only with an MTTR",
    "name,FOR,mttf,mttr\nG1,0.1,950,50": "row 2: .* give 0.05",
    "name,units,unit size\nG1,3,50": "row 2: 3 units of 50 MW",
    "name,capacity,price\nG1,60,5": "row 2: the capacity is 60 MW",
    "name,price ($/MW-yr)\nG1,5": "row 2: .* 2 hours, not a year",
    "name,price\nG1,$5\nG2,€5": "row 1: .* mixes the currencies",
    "name,bus,price,p_nom_max\nG9,a,5,5": "row 2: .* write yes in a column 'new'",
    "name,bus,mttr\nG1,b,5": "row 2: .* is at bus 'a'",
    "name,new,bus,price,p_nom_max\ng1,yes,a,5,5": "row 2: .* marked as new",
    NEW + "\nG9,no,a,,5,5": "row 3: .* 'G9'",
    "G1,0.05\nG2,0.05": "no header was found",
    "name,mttr\n": "no values",
}


def test_refusals_give_file_row_and_cause_and_change_nothing(n, original, read):
    for text, message in REFUSED.items():
        with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
            read(n, text)
    assert n.equals(original)


def test_a_name_beats_a_carrier_cell_by_cell(n, read):
    read(n, "name,carrier,FOR,mttr,units,unit size\nG1,,0.1,,2,\n,gas,0.05,40,,100")
    columns = n.generators.loc[["G1", "G2"], [FOR, "mttr", "num_units"]]
    assert columns.to_numpy().tolist() == [[0.1, 40, 2], [0.05, 40, 3]]


def test_a_component_column_settles_a_shared_name(n, read):
    read(n, "component,name,mttr\nlines,7.0,5\nGenerator,7,6")
    assert (n.lines.loc["7", "mttr"], n.generators.loc["7", "mttr"]) == (5, 6)


def test_columns_that_are_left_out_are_named(n, read, caplog):
    read(n, "name,mttr,operator,# built\nG1,5,Acme,1979")
    assert "not read: 'operator', '# built'" in caplog.text


def test_the_names_settle_the_code_page_or_the_file_is_refused(n, read):
    read(n, "name,mttr\nŁódź,5", "cp1250")
    assert n.generators.loc["Łódź", "mttr"] == 5
    with pytest.raises(InputError, match="code page"):
        read(n, NEW.replace("peaker", "Płock"), "cp1250")


@pytest.mark.parametrize("stochastic", [False, True])
def test_the_table_sets_the_price_whatever_would_override_it(n, read, stochastic, tmp_path):
    n.loads_t["voll"] = pd.DataFrame({"town": [1.0, 2.0]}, index=n.snapshots)
    n.generators.loc["G1", ["overnight_cost", "discount_rate", "fom_cost"]] = [1e6, 0.1, 3]
    if stochastic:
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
    read(n, "name,voll,electric,demand_group\ntown,900,yes,north")
    assert n.srpm.assess().lsrp["b"].tolist() == pytest.approx([900, 900])
    read(n, NEW + "\nG1,no,,,20,100\ndear,yes,a,gas,70,80")
    assert set(n.generators.query("capital_cost == 70")["bus"]) == {"a"}
    result = n.srpm.auction(method="extensive")
    assert result.objective == pytest.approx(100 * 20 + 50 * 50)
    n.export_to_netcdf(tmp_path / "n.nc")


def test_the_units_of_an_offer_follow_what_is_accepted(n, read):
    n.generators["num_units"] = 1
    n.add("Link", "tie", bus0="a", bus1="b", p_nom=90)
    read(n, "name,price,p_nom_max,FOR,unit size\nG2,5,inf,0.1,50\ntie,,,0.1,30")
    n.generators.loc["G2", "p_nom_opt"] = 200
    draws = n.srpm.draw(200)
    assert draws["Generator", "G2"].drop_duplicates().nlargest(2).tolist() == [1, 3 / 4]
    assert draws["Link", "tie"].drop_duplicates().nlargest(2).tolist() == [1, 2 / 3]


def test_units_follow_each_scenarios_capacity(n, read):
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    n.generators.loc[("dry", "G2"), "p_nom"] = 200
    read(n, "carrier,unit size\ngas,50")
    assert n.generators["num_units"].xs("G2", level=1).to_dict() == {"wet": 6, "dry": 4}


def test_an_interruption_leaves_the_network_as_it_was(n, original, read, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(apply, "_drop_series", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read(n, NEW)
    assert n.equals(original)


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


def test_oversized_and_damaged_files_are_refused(n, read, tmp_path):
    for text, unit in (
        (" " * (limits.MAX_BYTES + 1), "bytes"),
        ("name,mttr\n" + "G1,5\n" * limits.MAX_ROWS, "rows"),
        ("," * (limits.MAX_CELLS + 1), "cells"),
    ):
        with pytest.raises(InputError, match=f"too large: .* {unit}"):
            read(n, text)
    path = tmp_path / "t.xlsx"
    archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/sharedStrings.xml", "w") as part:
        for _ in range(101):
            part.write(bytes(limits.MAX_UNPACKED_BYTES // 100))
    with pytest.raises(InputError, match="once unpacked"):
        n.srpm.read_table(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        n.srpm.read_table(path)


def test_without_the_extra_the_message_says_how_to_install_it(n, tmp_path, monkeypatch):
    workbook(["name", "mttr"], ["G1", 5]).save(tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    with pytest.raises(ImportError, match=r"pip install .*\[xlsx\]"):
        n.srpm.read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,voll,note\ntown,10,000", "row 2: '10,000' may be one number"),
        ("generator,FOR,comment\nG1,0,05", "row 2: '0,05' may be one number"),
        ("generator,mttr,mttr unit\nG1,2,days", "'mttr unit' is unknown"),
        ("carrier,zone,FOR\ngas,north,0.1", "row 2: .* 'north' seems to narrow it"),
    ],
)
def test_a_column_that_matters_is_not_left_out(n, read, text, message):
    with pytest.raises(InputError, match=message):
        read(n, text)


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
