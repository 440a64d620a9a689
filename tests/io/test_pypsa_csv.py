"""A CSV folder, however it was saved, is read right or refused with file and cause."""

import pandas as pd
import pytest

from pypsa_srpm.cli.networks import open_network
from pypsa_srpm.errors import InputError
from pypsa_srpm.examples import ieee_rts_79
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
    "rows keyed by time": {
        "snapshots.csv": "snapshot,objective\n2030-02-01 00:00,2\n2030-02-01 01:00,3\n",
        "loads-p_set.csv": "snapshot,homes\n2030-02-01T00:00:00,100.5\n2030-02-01T01:00:00,90\n",
    },
}


@pytest.mark.parametrize("changes", READABLE.values(), ids=READABLE)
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
    ({"generators.csv": GENERATORS.encode("cp1252")}, "generators.csv, line 2: .* not UTF-8"),
    ({"loads-p_set.csv": DEMAND.encode("utf-16-le")}, "loads-p_set.csv is not UTF-8"),
    ({"generators.csv": ""}, "generators.csv is empty"),
    ({"generators.csv": "Our plants\n" + GENERATORS}, "header must be the first row"),
    ({"generators.csv": "Our plants,,,,\n" + GENERATORS}, "header must be the first row"),
    ({"buses.csv": "Köln\n"}, "buses.csv: no column is headed 'name'"),
    (generators(",", "|"), "generators.csv: no column is headed 'name'"),
    (generators("1200.5", "1,200.5"), "line 2: the row has 6 cells"),
    (generators(",0.1,False", ""), "line 3: the row has 3 cells"),
    (generators("coal", '"coal'), "quotation mark"),
    (generators("0.05", "5 %"), "line 2: '5 %' in column 'forced_outage_rate' of 'gas'"),
    (generators("300", "#N/A"), "line 3: '#N/A' in column 'p_nom' of 'coal'"),
    ({"loads-p_set.csv": ";homes\n0;1.200\n1;90\n"}, "'1.200' .* fraction or thousands"),
    (generators("False", "retired"), "'retired' .* neither True nor False"),
    (generators("p_nom", "p_nom (kW)"), "as 'p_nom', with values in its own unit"),
    (generators("active", "P_nom"), "column 'p_nom' appears 2 times"),
    (generators("coal", "gas"), "name 'gas' appears 2 times"),
    (generators("coal", ""), "line 3: the row has no name"),
    (generators("coal", "NA"), "generators.csv: PyPSA reads the name 'NA' as"),
    ({"generators.csv": None, "generator.csv": GENERATORS}, "Name it generators.csv"),
    ({"loads-p_set.csv": None, "loads_p_set.csv": DEMAND}, "Name it loads-p_set.csv"),
    ({"loads.csv": None}, "no loads.csv"),
    ({"scenarios.csv": "scenario,weight\nwet,1\n"}, "scenarios only from netCDF"),
    ({"generators-p_nom.csv": ",gas\n0,1\n1,2\n"}, "p_nom cannot vary in time"),
    ({"loads-p_set.csv": DEMAND.replace("homes", "Homes")}, "'Homes' is no name in loads.csv"),
    ({"loads-p_set.csv": "homes\n0\n1\n"}, "first column must hold the snapshots"),
    ({"loads-p_set.csv": ",homes\n1,90\n0,100.5\n"}, "line 2: .* same snapshots in order"),
    ({"loads-p_set.csv": ",homes\n0,100.5\n"}, "1 rows, but 2 snapshots"),
    ({"snapshots.csv": "snapshot\n47515.0\n47515.5\n"}, "'47515.0' does not say"),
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


def test_a_folder_that_pypsa_wrote_reads_back_the_same(tmp_path, caplog):
    n = ieee_rts_79(candidates=True)
    n.set_snapshots(n.snapshots[:48])
    n.export_to_csv_folder(tmp_path)

    read = open_network(str(tmp_path), for_auction=False)

    for table in ("generators", "lines", "transformers", "loads"):
        pd.testing.assert_frame_equal(
            getattr(read, table), getattr(n, table), check_like=True, check_dtype=False
        )
    assert read.snapshots.equals(n.snapshots)
    assert read.loads_t["p_set"].to_numpy() == pytest.approx(n.loads_t["p_set"].to_numpy())
    assert not [record for record in caplog.records if record.name.startswith("pypsa_srpm")]
