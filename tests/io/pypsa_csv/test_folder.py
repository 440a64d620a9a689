"""A CSV folder, however it was saved, is read right or refused with file and cause."""

import pandas as pd
import pytest

from pypsa_srpm.cli.networks import open_network
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.read.table import Table

GENERATORS = """name,bus,p_nom,forced_outage_rate,active
gas,Köln,1200.5,0.05,True
coal,Köln,300,0.1,False
"""
SNAPSHOTS = ",snapshot,objective\n0,2030-02-01 00:00:00,2\n1,2030-02-01 01:00:00,3\n"
DEMAND = ",homes\n0,100.5\n1,90\n"
FOLDER = {
    "buses.csv": "name\nKöln\n",
    "generators.csv": GENERATORS,
    "loads.csv": "name,bus\nhomes,Köln\n",
    "loads-p_set.csv": DEMAND,
    "snapshots.csv": SNAPSHOTS,
}


@pytest.fixture
def read(tmp_path):
    """Open FOLDER with some files changed, added, or removed by None."""

    def read(changes):
        for name, content in (FOLDER | changes).items():
            if content is not None:
                data = content if isinstance(content, bytes) else content.encode()
                (tmp_path / name).write_bytes(data)
        return open_network(str(tmp_path), for_auction=False)

    return read


def generators(old, new):
    return {"generators.csv": GENERATORS.replace(old, new)}


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


READABLE = {
    "clean": {},
    "byte-order mark": {"generators.csv": GENERATORS.encode("utf-8-sig")},
    "UTF-16": {"generators.csv": GENERATORS.encode("utf-16")},
    "semicolons and decimal commas": {name: semicolons(text) for name, text in FOLDER.items()},
    "accents as macOS stores them": generators("ö", "o\N{COMBINING DIAERESIS}"),
    "tabs": generators(",", "\t"),
    "spaces": generators(",", " , "),
    "empty rows and columns": generators("\n", ",,\r\n,,,,,,\r\n"),
    "headings in words": generators("p_nom,forced_outage_rate", "P_NOM,Forced Outage Rate"),
    "no": generators("False", "no"),
    "a German spreadsheet's flag": generators("False", "FALSCH"),
    "empty flag": generators("True", ""),
    "class heads the names": generators("name", "Generator"),
    "names not first": {"loads.csv": "bus,name\nKöln,homes\n"},
    "capitals in an attribute's file": {"loads-p_set.csv": None, "loads-P_set.csv": DEMAND},
    "a Windows code page": {"generators.csv": GENERATORS.encode("cp1252")},
    "the code page of MS-DOS": {"generators.csv": GENERATORS.encode("cp850")},
    "titles": {name: "Our grid, as of May\n\n" + text for name, text in FOLDER.items()},
    "Excel's line for the separator": {"generators.csv": "sep=;\n" + semicolons(GENERATORS)},
    "a block of Markdown": {"loads-p_set.csv": f"```csv\n{DEMAND}```\n"},
    "units": generators("active\n", "active\n,,[MW],-,\n"),
    "totals": {"generators.csv": GENERATORS + "Total,,1500.5,,\n"},
    "totals of a series": {"loads-p_set.csv": DEMAND + "Sum,190.5\n"},
    "thousands": generators("1200.5", '"1,200.5"'),
    "thousands between spaces": {"generators.csv": semicolons(GENERATORS).replace("12", "1 2")},
    "a bus in capitals": generators("coal,Köln", "coal,KÖLN"),
    "a load in capitals, keys last": {"loads-p_set.csv": "HOMES,\n100.5,0\n90,1\n"},
    "remarks in a series": {"loads-p_set.csv": ",homes,remark\n0,100.5,cold\n1,90,\n"},
    "capitals in a file's name": {"generators.csv": None, "Generators.CSV": GENERATORS},
    "rows keyed by time": {
        "snapshots.csv": "snapshot,objective\n2030-02-01 00:00,2\n2030-02-01 01:00,3\n",
        "loads-p_set.csv": "snapshot,homes\n2030-02-01T00:00:00,100.5\n2030-02-01T01:00:00,90\n",
    },
}


QUICK = ("semicolons and decimal commas", "a Windows code page", "titles", "rows keyed by time")


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(changes, id=name, marks=() if name in QUICK else pytest.mark.slow)
        for name, changes in READABLE.items()
    ],
)
def test_read_right(read, changes):
    n = read(changes)

    assert n.generators[["bus", "p_nom", "forced_outage_rate", "active"]].T.to_dict("list") == {
        "gas": ["Köln", 1200.5, 0.05, True],
        "coal": ["Köln", 300, 0.1, False],
    }
    assert n.loads["bus"].to_dict() == {"homes": "Köln"}
    assert n.loads_t["p_set"]["homes"].tolist() == [100.5, 90]
    assert n.snapshot_weightings["objective"].to_dict() == {
        pd.Timestamp("2030-02-01 00:00"): 2,
        pd.Timestamp("2030-02-01 01:00"): 3,
    }


REFUSED = [
    ({"loads-p_set.csv": DEMAND.encode("utf-16-le")}, "loads-p_set.csv is not UTF-8"),
    ({"generators.csv": ""}, "generators.csv is empty"),
    ({"buses.csv": "Köln\n"}, "buses.csv: no column is headed 'name'"),
    (generators(",", "|"), "generators.csv: no column is headed 'name'"),
    (generators("1200.5", "1,200.5"), "line 2: the row has 6 cells"),
    (generators(",0.1,False", ""), "line 3: the row has 3 cells"),
    (generators("coal", '"coal'), "quotation mark"),
    (generators("0.05", "5 %"), "line 2: '5 %' in column 'forced_outage_rate' of 'gas'"),
    (generators("300", "#N/A"), "line 3: '#N/A' in column 'p_nom' of 'coal'"),
    ({"loads-p_set.csv": ";homes\n0;1.200\n1;90\n"}, "'1.200' .* fraction or thousands"),
    ({"generators.csv": 'name,p_nom\ngas,"1,200"\n'}, "1200 or 1.2"),
    (generators("active\n", "active\n,,kW,,\n"), "'kW' .* not PyPSA's unit, MW"),
    ({"loads-p_set.csv": DEMAND.replace("homes", "house")}, "'house' is no name in loads.csv"),
    ({"loads-p_set.csv": ",homes\n"}, "0 rows, but 2 snapshots"),
    ({"snapshots.csv": SNAPSHOTS.replace("02-01 01", "02-30 01")}, "line 3: .* is no date"),
    ({"snapshots.csv": SNAPSHOTS.replace("01:00:00", "00:00")}, "snapshot .* appears 2 times"),
    ({"snapshots.csv": SNAPSHOTS.replace(",3", ",")}, "line 3: the objective is missing"),
    ({"links.csv": "name," + ",".join(f"bus{i}" for i in range(51))}, "51 columns of buses"),
    (generators("False", "retired"), "'retired' .* neither True nor False"),
    (generators("p_nom", "p_nom (kW)"), "as 'p_nom', with values in its own unit"),
    (generators("active", "P_nom"), "column 'p_nom' appears 2 times"),
    (generators("coal", "gas"), "name 'gas' appears 2 times"),
    (generators("coal", ""), "line 3: the row has no name"),
    ({"generators.csv": None, "generator.csv": GENERATORS}, "Name it generators.csv"),
    ({"loads-p_set.csv": None, "loads_p_set.csv": DEMAND}, "Name it loads-p_set.csv"),
    ({"loads.csv": None}, "no loads.csv"),
    ({"scenarios.csv": "scenario,weight\nwet,1\n"}, "scenarios only from netCDF"),
    ({"generators-p_nom.csv": ",gas\n0,1\n1,2\n"}, "p_nom cannot vary in time"),
    ({"loads-p_set.csv": "homes\n0\n1\n"}, "first column must hold the snapshots"),
    ({"loads-p_set.csv": ",homes\n1,90\n0,100.5\n"}, "line 2: .* same snapshots in order"),
    ({"loads-p_set.csv": ",homes\n0,100.5\n"}, "1 rows, but 2 snapshots"),
    ({"meta.json": "{"}, "meta.json is not valid JSON"),
    ({"snapshots.csv": None}, "needs a snapshots.csv"),
    ({"snapshots.csv": SNAPSHOTS.replace("2030-02-01", "01/02/2030")}, "which is the day"),
    ({"snapshots.csv": SNAPSHOTS.replace("objective", "hours")}, "column 'hours' is none of"),
]


@pytest.mark.parametrize(("changes", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refused(read, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(changes)


def test_a_flag_of_ours_takes_the_same_words_as_pypsa_s(read):
    n = read({"generators.csv": "name,bus,redispatchable\ngas,Köln,yes\ncoal,Köln,Faux\n"})

    assert Table(n, "Generator")["redispatchable"].ravel().tolist() == [1, 0]


def test_what_is_not_read_is_pointed_out(read, caplog):
    read(generators("forced_outage_rate", "forced_outage_rates") | {"notes.csv": "a\n"})

    assert "Did you mean 'forced_outage_rate'?" in caplog.text
    assert "notes.csv is not part of a PyPSA network" in caplog.text


def test_names_that_look_like_numbers_stay_apart(read):
    names = ["2.1", "2.10", "007", "7", "1e3", "1000", "NA", "nan"]
    n = read(
        {
            "buses.csv": "name,zone,rank\n" + "".join(f"{name},{name},4\n" for name in names),
            "generators.csv": "name,bus,site\n2.1,2.10,2.1\n2.10,007,2.10\n",
            "loads.csv": "name,bus\n007,NA\n7,1e3\n",
            "loads-p_set.csv": ",7,007\n0,7,2\n1,3,4\n",
        }
    )

    assert list(n.buses.index) == list(n.buses["zone"]) == names
    assert n.buses["rank"].dtype.kind == "i"
    assert n.generators["bus"].to_dict() == {"2.1": "2.10", "2.10": "007"}
    assert list(n.generators["site"]) == ["2.1", "2.10"]
    assert n.loads["bus"].to_dict() == {"007": "NA", "7": "1e3"}
    assert n.loads_t["p_set"].to_dict("list") == {"7": [7, 3], "007": [2, 4]}


@pytest.mark.parametrize("heat", ["3", "3.0"])
def test_a_third_bus_that_only_some_links_have(read, caplog, heat):
    links = f"name,bus0,bus1,bus2,efficiency2\nchp,1,2,{heat},0.4\nturbine,1,2,,\n"
    n = read({"buses.csv": "name\nKöln\n1\n2\n3\n", "links.csv": links})

    assert list(n.links["bus2"]) == ["3", ""]
    assert n.links.at["chp", "efficiency2"] == 0.4
    assert "blank" not in caplog.text


def test_blank_cells_are_named_if_they_stand_for_a_value(read, caplog):
    n = read(generators("300,0.1", ",") | {"loads.csv": "name,bus,p_set\nhomes,Köln,\n"})

    assert n.generators.at["coal", "p_nom"] == 0
    (notice,) = [message for message in caplog.messages if "blank" in message]
    assert "p_nom is blank for 'coal', and is taken to be 0" in notice


@pytest.mark.parametrize(
    ("changes", "demand"),
    [
        ({"loads-p_set.csv": ";homes\n0;72,125\n1;80,5\n"}, [72.125, 80.5]),
        ({"loads-p_set.csv": ";homes\n0;72.125\n1;80,5\n"}, [72_125, 80.5]),
        (
            {
                "loads-p_set.csv": ";homes\n0;72,125\n1;80\n",
                "stores.csv": "name;bus;e_nom\ntank;Köln;0,5\n",
            },
            [72.125, 80],
        ),
    ],
    ids=["fraction", "thousands", "by another file"],
)
def test_other_numbers_show_the_decimal_mark(read, changes, demand):
    assert read(changes).loads_t["p_set"]["homes"].tolist() == demand


def test_a_series_may_spell_its_dates_in_another_way(read):
    n = read(
        {
            "snapshots.csv": "snapshot\n14/02/2030 17:00\n14/02/2030 18:00\n",
            "loads-p_set.csv": "time,homes\n2/14/30 5:00 PM,70\n2030-02-14T18:00,80\n",
        }
    )

    assert n.loads_t["p_set"]["homes"].to_dict() == {
        pd.Timestamp("2030-02-14 17:00"): 70,
        pd.Timestamp("2030-02-14 18:00"): 80,
    }
