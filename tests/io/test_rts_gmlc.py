import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.dispatch.dispatcher import Dispatcher, Request, Task
from pypsa_srpm.dispatch.kernel.records import SOLVED, Field
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.rts_gmlc import from_rts_gmlc
from tests.peers import convolved
from tests.public import public

# A made-up system in the public layout, with only the columns that are read.
SMALL = {
    "SourceData/bus.csv": """Bus ID,BaseKV,MW Load,MW Shunt G,Area,lat,lng
1,138,30,0,1,40.5,-100.5
2,138,90,0,1,41.5,-100.5
3,230,0,0,2,41.5,-101.5
""",
    "SourceData/branch.csv": """\
UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,Perm OutRate,Duration,Tr Ratio
A1,1,2,0.01,0.1,0.02,100,120,0.5,10,0
A2,2,3,0,0.05,0,200,250,0.02,700,1.02
""",
    "SourceData/dc_branch.csv": """UID,From Bus,To Bus,MW Load,Line FOR Perm,MTTR Line Hours
DC1,1,3,40,0.2,12
""",
    "SourceData/gen.csv": """\
GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,\
Ramp Rate MW/Min,Start Heat Cold MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,FOR,MTTF Hr,\
MTTR Hr,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,\
VOM,Pump Load MW,Storage Roundtrip Efficiency
gas,3,CC,Gas CC,100,40,4.5,8,1,500,100,0,0.05,950,50,4,0.4,1,NA,10000,5000,NA,2,0,0
wind,1,WIND,Wind,50,0,0,0,50,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0
tower,2,CSP,CSP,20,3,1,1,2,0,0,0,0.04,576,24,0,0,0,NA,0,0,NA,1,0,0
battery,2,STORAGE,Storage,10,0,0,0,10,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,8,90
""",
    "SourceData/storage.csv": """GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
tower,salt,0.1,0,head
battery,charged,0.04,0.01,head
battery,spent,0.04,0.03,tail
""",
    "SourceData/timeseries_pointers.csv": """\
Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,1,MW Load,120,../series/load.csv
DAY_AHEAD,Generator,wind,PMax MW,50,../SERIES/weather.csv
DAY_AHEAD,Generator,salt,Natural_Inflow,20,../series/weather.csv
REAL_TIME,Area,1,MW Load,120,../series/absent.csv
""",
    "series/load.csv": """Year,Month,Day,Period,1
2020,2,28,23,80
2020,2,28,24,120
2020,2,29,1,100
""",
    "series/weather.csv": """Year,Month,Day,Period,wind,tower
2020,2,28,23,50,30
2020,2,28,24,12.5,0
2020,2,29,1,0,0
""",
}


def write_small(root, file="", old="", new=""):
    """Write the made-up system, with `old` replaced by `new` in one file."""
    for name, text in SMALL.items():
        path = root / "RTS_Data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        assert path.name != file or old in text
        path.write_text(text.replace(old, new) if path.name == file else text)
    return root


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return from_rts_gmlc(write_small(tmp_path_factory.mktemp("small")))


@pytest.fixture(scope="module")
def rts():
    return from_rts_gmlc(public("rts-gmlc"))


@pytest.fixture(scope="module")
def as_published(rts):
    """Preston's case: thermal units on one bus, against load less hydro and less wind and solar."""
    units, p_max_pu = rts.generators.copy(), rts.generators_t["p_max_pu"]
    for carrier, installed in {"Wind": 810, "Solar PV": 250, "Solar RTPV": 250}.items():
        chosen = units["carrier"] == carrier
        units.loc[chosen, "p_nom"] *= installed / units.loc[chosen, "p_nom"].sum()
    net_load = rts.loads_t["p_set"].sum(axis=1) - p_max_pu @ units["p_nom"][p_max_pu.columns]
    thermal = units.drop(p_max_pu.columns)[["p_nom", "forced_outage_rate", "mttr"]]

    n = pypsa.Network(snapshots=rts.snapshots)
    n.add("Bus", "all")
    n.add("Load", "net", bus="all", p_set=net_load)
    n.add("Generator", thermal.index, bus="all", **thermal)
    return n


@pytest.mark.slow
def test_convolution_gives_the_published_figures(as_published):
    units, demand = as_published.generators, as_published.loads_t["p_set"]["net"].to_numpy()

    lole, eue = convolved(units["p_nom"], units["forced_outage_rate"], demand)

    assert (round(lole, 6), round(eue)) == (0.236470, 37)


@pytest.mark.slow
def test_sampling_gives_the_published_figures(as_published):
    metrics = as_published.srpm.assess(samples=4000, seed=0).metrics

    for name, published in {"lole": 0.236470, "eue": 37}.items():
        value, stderr = metrics.loc[name, ["value", "stderr"]]
        assert abs(value - published) < 3 * stderr < published / 2


def test_the_whole_system_comes_in(rts):
    assert (len(rts.buses), len(rts.lines), len(rts.transformers)) == (73, 104, 16)
    assert (len(rts.generators), len(rts.links), len(rts.snapshots)) == (156, 1, 8784)
    assert rts.storage_units["max_hours"].to_dict() == {"212_CSP_1": 6, "313_STORAGE_1": 3}
    assert rts.generators["p_nom"].drop(rts.generators_t["p_max_pu"].columns).sum() == 8076


def test_a_tie_with_dependent_rows_is_broken_without_a_model_of_the_whole_year(rts):
    n = rts.copy()
    n.loads_t["p_set"] *= 1.2
    dispatcher = Dispatcher(read_sampling(n, 144, 0, 10_000, "auto"))
    task = Task(0, np.array([143]), np.zeros((0, 3), np.int64))

    rows = dispatcher.dispatch(Request(144, 1e8), task, np.zeros(1, bool)).states

    assert len(rows) > 1
    assert (rows[:, Field.STATUS] == SOLVED).all()


@pytest.mark.slow
def test_it_runs_with_its_grid_and_storage(rts):
    n = rts.copy(snapshots=rts.snapshots[rts.snapshots.month == 8])
    n.loads_t["p_set"] *= 1.2  # as published, shortages are too rare for a short run

    result = n.srpm.assess(samples=10, seed=0)

    paid = result.settlement
    assert result.metrics.loc["eue", "value"] > 0
    assert paid["load_payments"] == pytest.approx(
        paid["resource_receipts"] + paid["congestion_rent"]
    )


@pytest.mark.parametrize("below", ["RTS_Data", "RTS_Data/SourceData"])
def test_inner_folders_read_the_same(small, tmp_path, below):
    assert from_rts_gmlc(str(write_small(tmp_path) / below)).equals(small)


def test_a_spreadsheet_may_have_saved_the_files(small, tmp_path):
    for path in write_small(tmp_path).rglob("*.csv"):
        header, _, rows = path.read_text().partition("\n")
        path.write_text(f"{header.upper()}\n{rows}\n".replace(",", ";"), encoding="utf-16")

    assert from_rts_gmlc(tmp_path).equals(small)


def test_series_are_in_mw_and_areas_are_shared_among_buses(small):
    assert small.snapshots[-1] == pd.Timestamp("2020-02-29 00:00")
    assert small.loads_t["p_set"].to_dict("list") == {"1": [20, 30, 25], "2": [60, 90, 75]}
    assert small.generators_t["p_max_pu"].to_dict("list") == {"wind": [1, 0.25, 0]}
    assert small.storage_units_t["inflow"].to_dict("list") == {"tower": [30, 0, 0]}


def test_units_keep_their_costs_limits_and_storage(small):
    gas = {"marginal_cost": 30, "start_up_cost": 2100, "p_min_pu": 0.4, "min_down_time": 5}
    gas |= {"ramp_limit_up": 0.6, "forced_outage_rate": 0.05, "mttr": 50}
    storage = ["max_hours", "state_of_charge_initial", "p_min_pu", "efficiency_store"]

    assert small.generators.loc["gas", list(gas)].to_dict() == pytest.approx(gas)
    assert small.generators["committable"].to_dict() == {"gas": True, "wind": False}
    np.testing.assert_allclose(small.storage_units[storage], [[5, 0, 0, 1], [4, 10, -0.8, 0.9]])


def test_branches_keep_their_reactance_and_outages(small):
    n = small.copy()
    n.calculate_dependent_values()

    assert n.lines.loc["A1", "x_pu_eff"] == pytest.approx(0.1 / 100)
    assert n.transformers.loc["A2", "x_pu_eff"] == pytest.approx(0.05 * 1.02 / 100)
    assert n.lines.loc["A1", "forced_outage_rate"] == pytest.approx(5 / 8765)
    assert n.links.loc["DC1", ["p_nom", "p_min_pu", "mttr"]].tolist() == [40, -1, 12]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("gen.csv", "0.05,950", "5,950", r"gen.csv, line 2: FOR of 'gas' is '5'"),
        ("gen.csv", "0.05,950", ",950", "FOR of 'gas' is ''"),
        ("gen.csv", "gas,3", "gas,4", "no such Bus ID"),
        ("gen.csv", "Wind,50", "Wind,40", "series is higher"),
        ("gen.csv", "8,90", "8,0.9", "in percent"),
        ("gen.csv", "wind,1", "gas,1", "'gas' appears 2 times"),
        ("branch.csv", "Cont Rating", "Rating", "no column is headed 'Cont Rating'"),
        ("branch.csv", SMALL["SourceData/branch.csv"].partition("\n")[2], "", "no branches"),
        ("storage.csv", "0.01,head", "0.01,tail", "no head storage"),
        ("timeseries_pointers.csv", "DAY_AHEAD,Generator,w", "REAL_TIME,Generator,w", "firm"),
        ("timeseries_pointers.csv", "REAL_TIME,Area,1", "DAY_AHEAD,Area,1", "earlier row"),
        ("timeseries_pointers.csv", "series/load", "../load", "no such file"),
        ("gen.csv", "tower,2,CSP", "tower,2,CT", "line 4: Object is 'salt'"),
        ("load.csv", "2020,2,28,24,120\n", "", "consecutive hours"),
        ("load.csv", "2020,2,29,1,100\n", "", "but load.csv covers"),
        ("load.csv", "2020", "2021", "no date"),
        ("weather.csv", "50,30\n2020,2,28,24,12.5", "1,1\n2020,2,28,24,0.25", "not per unit"),
    ],
)
@pytest.mark.slow
def test_what_could_be_misread_is_refused(tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message):
        from_rts_gmlc(write_small(tmp_path, file, old, new))


def test_an_edit_that_has_no_effect_is_pointed_out(tmp_path, caplog):
    from_rts_gmlc(write_small(tmp_path, "bus.csv", "138,90", "138,190"))

    assert "adds up to 220.0 MW" in caplog.text


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="not an RTS-GMLC folder"):
        from_rts_gmlc(tmp_path)
