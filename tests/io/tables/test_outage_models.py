"""Tables of derated states, rates and spells of maintenance, and common outages."""

import json
from datetime import date

import pandas as pd
import pytest

from pypsa_srpm import InputError, from_rts_gmlc
from pypsa_srpm.system.read.network import read_system
from tests.io.tables.conftest import FOR
from tests.public import public

PLANNED = "planned_outage_rate"


@pytest.fixture
def week(n):
    n.set_snapshots(pd.date_range("2030-03-01", periods=7, freq="D"))
    n.snapshot_weightings.loc[:] = 24.0
    n.generators["num_units"] = [1, 3, 1, 1]
    return n


def members(n, event):
    return json.loads(n.global_constraints.at[event, "members"])


@pytest.mark.parametrize(
    ("heading", "cell", "rate"),
    [
        ("POR (%)", "9", 0.09),
        ("SOF", "0.09", 0.09),
        ("Scheduled Maint Weeks", "4", 4 / 52),
        ("Planned outage (days a year)", "27", 27 / 365),
        ("maintenance_hours_per_year", "876", 0.1),
        (PLANNED, "13 weeks", 0.25),
    ],
)
def test_a_rate_of_maintenance_is_read_in_its_unit(n, read, heading, cell, rate):
    read(n, f"carrier,{heading}\ngas,{cell}")
    assert n.generators[PLANNED].tolist()[:2] == pytest.approx([rate, rate])


def test_a_derated_state_is_read(n, read):
    read(n, "name,FOR (%),partial outage rate (%),derated_pu\nG1,4,8,0.5")
    assert n.generators.loc["G1", [FOR, "derated_rate", "derated_pu"]].tolist() == [0.04, 0.08, 0.5]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("POR", "9"),
        ("POR,SOF", "0.1,0.12"),
        ("Maintenance", "0.5"),
        ("staff,Planned outage (weeks)", "85,on demand"),
        ("staff,Partial outage rate (%)", "85,3"),
        ("Maintenance (EUR/kW),Planned outage date", "25,2031"),
        ("Start date,End date,MW,Share", "1979,2040,100,50"),
        ("planned_outage", "0.1"),
        ("Event", "boiler leak"),
    ],
)
def test_a_table_is_read_without_the_columns_that_mean_something_else(
    n, read, headings, cells, caplog
):
    read(n, f"name,FOR,{headings}\nG1,0.1,{cells}")
    assert n.generators.at["G1", FOR] == 0.1
    assert not {PLANNED, "derated_rate"} & set(n.generators)
    assert f"{headings.split(',')[-1]}'" in caplog.text


@pytest.mark.slow
def test_rts_gmlc_gets_its_weeks_of_maintenance():
    folder = public("rts-gmlc/RTS_Data/SourceData")
    n = from_rts_gmlc(folder)
    n.srpm.read_table(folder / "gen.csv")
    weeks = pd.read_csv(folder / "gen.csv", index_col=0)["Scheduled Maint Weeks"]
    assert list(52 * n.generators[PLANNED]) == pytest.approx(list(weeks[n.generators.index]))


def test_spells_add_up_and_replace_the_schedule(week, read, caplog):
    week.generators_t["planned_outage"] = pd.DataFrame({"G1": 1.0, "7": 0.5}, week.snapshots)
    rows = ["G1,2030-03-02,2030-03-04,,,", "G2,2030-02-01,2030-03-03,,1,"]
    rows += ["G2,2030-03-02,,2,,150", "G2,2031-01-01,,1,,"]
    read(week, "\n".join(["unit,start,end,duration (days),units,MW out", *rows]))

    assert week.generators_t["planned_outage"].to_dict("list") == {
        "G1": [0, 1, 1, 0, 0, 0, 0],
        "G2": pytest.approx([1 / 3, 1 / 3 + 1 / 2, 1 / 2, 0, 0, 0, 0]),
        "7": [0.5] * 7,
    }
    assert "hold no snapshot, and change nothing: rows: 5" in caplog.text
    assert "replaces the time series of planned_outage for: 'G1'" in caplog.text


def test_numbered_snapshots_and_scenarios_take_spells_and_events(n, read):
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    read(n, "name,start,duration,planned_outage\nG2,1,1 h,0.25")
    read(n, "event,members,FOR\npipe,G1,0.5")
    outages = read_system(n, 1, "auto").outages
    assert outages.planned.tolist() == [[[0, 0], [0, 0.25]]]
    assert outages.common.rate.tolist() == [[[0.5]]]


@pytest.mark.parametrize(
    "text",
    [
        "name,members,FOR (%),MTTR\nstorm,G1; Line: 7 | b,2,48",
        'event,members,FOR,MTTR (days)\nstorm,"G1, Line:7, b",0.02,2',
        "event,component,member,FOR,MTTR\nstorm,,G1,0.02,\nstorm,Line,7,,48\nstorm,Bus,b,0.02,",
        "event,component,name,FOR,MTTR\nstorm,,G1,0.02,48\nstorm,Line,7,,\nstorm,,b,,",
    ],
)
def test_a_common_outage_is_that_of_the_call(n, read, text):
    called = n.copy()
    called.srpm.add_common_outage("storm", [("Generator", "G1"), ("Line", "7"), "b"], 0.02, 48)
    n.srpm.add_common_outage("storm", ["G2"], [0.1, 0.2])
    read(n, text)
    assert members(n, "storm") == members(called, "storm")
    assert n.global_constraints.loc["storm", [FOR, "mttr"]].tolist() == [0.02, 48]
    assert n.global_constraints_t[FOR].empty
    assert FOR not in n.generators


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,FOR,POR (%)\nG1,0.1,150", "between 0 and 1"),
        ("name,FOR,planned_outage_rate\nG1,0.1,9", "percentage"),
        ("name,FOR,planned_outage_rat\nG1,0.1,0.1", "looks like 'planned_outage_rate'"),
        ("name,derated_rate\nG1,0.1", "needs derated_pu"),
        ("name,FOR,derated_rate,derated_pu\nG1,0.6,0.6,0.5", "may not exceed 1"),
        ("name,start,end\nG1,03/02/2030,2030-03-04", "row 2: '03/02/2030' is no date"),
        ("name,start,end\nG1,2030-03-02,2030-03-02", "after the start"),
        ("name,start,end\nG1,2030-03-02 00:00+01:00,2030-03-04", "time zone"),
        ("name,start,end\nG1,2031-03-02,2031-03-04", "no spell holds a snapshot"),
        ("name,start,end\ntown,2030-03-02,2030-03-04", "no component 'town'"),
        ("name,start,duration\nG1,2030-03-02,14", "has no unit"),
        ("name,start,end,duration (d)\nG1,2030-03-02,2030-03-04,3", "the duration is 72 h"),
        ("name,start,end,units\nG2,2030-03-02,2030-03-04,4", "'G2' has 3"),
        ("name,start,end,left\nG2,2030-03-02,2030-03-04,200", "may say otherwise"),
        ("name,start,duration\nG1,2030-03-02,2 d\nG1,2030-03-03,1 d", "row 3: .*200%"),
        ("event,members,FOR\nstorm,G1;G22,0.1", "'G22'. Did you mean 'G2'"),
        ("event,members,FOR\nstorm,7,0.1", "Write it as 'Generator: 7'"),
        ("event,members,FOR\nstorm,G1,0.1\nstorm,G2,0.2", "0.1 in an earlier row"),
        ("event,members,mttr\nstorm,G1,5", "needs a forced_outage_rate"),
        ("event,members,FOR\nstorm,G1,0.1\n,G2,", "name of its event"),
    ],
)
def test_what_is_unclear_is_refused(week, read, text, words):
    before = week.copy()
    with pytest.raises(InputError, match=words):
        read(week, text)
    assert week.equals(before)


def test_a_workbook_counts_spells_in_its_own_units_and_applies_all_or_nothing(week, tmp_path):
    pytest.importorskip("openpyxl")

    def read_workbook(member):
        sheets = {
            "spells": {
                "name": ["G1"],
                "from": date(2030, 3, 7),
                "to": date(2030, 4, 1),
                "units": 1,
            },
            "units": {"name": ["G1"], "unit size": 25},
            "events": {"event": ["pipe"], "members": member, "FOR": 0.1},
        }
        with pd.ExcelWriter(tmp_path / "t.xlsx") as file:
            for name, columns in sheets.items():
                pd.DataFrame(columns).to_excel(file, sheet_name=name, index=False)
        week.srpm.read_table(tmp_path / "t.xlsx")

    before = week.copy()
    with pytest.raises(InputError, match="sheet 'events', row 2"):
        read_workbook("nothing")
    assert week.equals(before)
    read_workbook("G2")
    assert week.generators_t["planned_outage"]["G1"].tolist() == [0] * 6 + [0.25]
    assert members(week, "pipe") == [["Generator", "G2"]]
