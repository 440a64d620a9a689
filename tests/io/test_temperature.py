"""`n.srpm.use_typical_outages(temperature=)`, and typical rates of maintenance."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy import stats

from pypsa_srpm import InputError
from pypsa_srpm.system.read.network import read_system
from tests.cli.test_commands import replace_assess, srpm
from tests.networks import VOLL, one_bus

RATE = "forced_outage_rate"


@pytest.fixture
def n():
    return one_bus([1, 1, 1], 1000, hours=[1, 1, 1], carrier="CCGT")


def rates(n, name="plant"):
    return n.generators_t[RATE][name].tolist()


def cautions(n):
    return " ".join(read_system(n, VOLL, "auto").cautions)


def test_rates_follow_the_published_curve_and_stay_beyond_its_ends(n, caplog):
    n.add("StorageUnit", ["lake", "cells"], bus="bus", carrier=["PHS", "battery"], p_nom=10)
    n.add("Generator", "own", bus="bus", carrier="coal", p_nom=10, forced_outage_rate=0.3)

    table = n.srpm.use_typical_outages(pd.Series([35, -12.5, -30], n.snapshots[::-1]))

    assert rates(n) == pytest.approx([0.149, (0.149 + 0.081) / 2, 0.072])
    assert list(n.generators_t[RATE]) == ["plant"]
    assert n.storage_units_t[RATE].to_dict("list") == {"lake": pytest.approx([0.07, 0.0565, 0.082])}
    assert n.storage_units.at["cells", RATE] == 0.02
    assert table.at[("Generator", "plant"), RATE] == pytest.approx(0.112)
    assert "Murphy" in table.at[("Generator", "plant"), "source"]
    for words in ("from -30.0 to 35.0 °C", "temperature: 'own'", "by temperature for 'battery'"):
        assert words in caplog.text
    assert "carriers 'CCGT', 'PHS' follow the temperature" in cautions(n)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["n.nc", "folder"])
def test_a_later_call_replaces_only_rates_that_are_still_typical(n, file, tmp_path):
    n.add("Generator", ["edited", "shifted"], bus="bus", carrier="CCGT", p_nom=10)
    n.srpm.use_typical_outages()
    n.generators.loc["edited", RATE] = 0.06
    n.srpm.use_typical_outages([-15, 0, 10])
    n.generators_t[RATE]["shifted"] = rates(n)[::-1]
    (n.export_to_netcdf if file == "n.nc" else n.export_to_csv_folder)(tmp_path / file)
    n = pypsa.Network(tmp_path / file)

    n.srpm.use_typical_outages()
    assert rates(n) == pytest.approx([0.149, 0.033, 0.025])
    n.srpm.use_typical_outages([5, 5, 30])
    assert rates(n) == pytest.approx([0.027, 0.027, 0.041])
    assert rates(n, "shifted") == pytest.approx([0.025, 0.033, 0.149])
    assert "edited" not in n.generators_t[RATE]
    del n.generators_t[RATE]["plant"]
    assert "follow the temperature" not in cautions(n)


def test_a_link_has_the_temperature_of_the_bus_that_it_supplies(n):
    n.add("Bus", ["gas", "heat", "north"], carrier=["gas", "heat", "AC"])
    ends = {"bus0": "gas", "bus1": "heat", "bus2": "north", "efficiency2": 0.4}
    n.add("Link", "chp", carrier="OCGT", p_nom=100, **ends)

    n.srpm.use_typical_outages(pd.DataFrame({"north": -10, "bus": 10}, n.snapshots))

    assert n.links_t[RATE]["chp"].tolist() == pytest.approx([0.099] * 3)
    assert rates(n) == pytest.approx([0.025] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("by_bus", [False, True])
def test_each_scenario_has_its_weather_in_every_period(n, by_bus, tmp_path):
    weather = pd.DataFrame({"cold": [-15, -10, -5], "mild": 10, "own": 0}, n.snapshots)
    n.investment_periods = [2030, 2040]
    n.set_scenarios({"mild": 0.4, "cold": 0.4, "own": 0.2})
    n.generators.loc[("own", "plant"), RATE] = 0.4
    if by_bus:
        weather.columns = pd.MultiIndex.from_product([weather.columns, ["bus"]])
    n.srpm.use_typical_outages(5)
    n.srpm.use_typical_outages(weather)
    n.export_to_netcdf(tmp_path / "n.nc")

    system = read_system(pypsa.Network(tmp_path / "n.nc"), VOLL, "auto")
    found = dict(zip(system.scenarios, system.outages.rate[..., 0].tolist(), strict=True))
    assert found["cold"] == pytest.approx([0.149, 0.081, 0.048] * 2)
    assert (found["mild"], found["own"]) == (pytest.approx([0.025] * 6), [0.4] * 6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda t: t + 273.15, "273.15 at snapshot 2030-01-01 00:00:00.*kelvin"),
        (lambda t: t + 70, "Fahrenheit"),
        (lambda t: t.where(t != 1).to_frame("bus"), "nan at .*01:00:00 in the column 'bus'"),
        (lambda t: t.iloc[:2], "no row for 1 of the snapshots: '2030-01-01 02:00:00'"),
        (lambda t: t.reset_index(drop=True), "no row for 3"),
        (lambda t: t.tz_localize("UTC"), "no row for 3"),
        (lambda t: pd.concat([t, t]), "more than one row"),
        (lambda t: t.to_frame("buss"), "'buss', but the network has no such bus"),
        (lambda t: t.to_frame("far"), "no column for the bus 'bus'"),
        (lambda t: pd.concat({("cold", "bus"): t}, axis=1), "2 levels"),
        (lambda t: [1, 2], "each of the 3 snapshots"),
    ],
)
@pytest.mark.slow
def test_a_bad_temperature_is_refused_by_name(n, make, words):
    n.add("Bus", "far")
    before = n.copy()
    with pytest.raises(InputError, match=words):
        n.srpm.use_typical_outages(make(pd.Series([0.0, 1, 2], n.snapshots)))
    assert n.equals(before)


def test_the_lole_is_that_of_a_convolution_in_each_snapshot():
    celsius = np.repeat([10, -15, -10, 0, 35, -15], 8)
    rate = np.repeat([0.025, 0.149, 0.081, 0.033, 0.072, 0.149], 8)
    demand = np.tile([450, 550], 24)
    n = one_bus(demand, 600, hours=[1] * 48, carrier="CCGT", num_units=6)
    n.srpm.use_typical_outages(celsius)

    lole = n.srpm.assess(samples=4000).metrics.loc["lole"]

    exact = stats.binom.sf((600 - demand) // 100, 6, rate).sum()
    assert lole["value"] == pytest.approx(exact, abs=4 * lole["stderr"])
    assert lole["stderr"] < 0.02 * exact


def test_maintenance_gets_a_rate_that_changes_no_draw_until_it_is_scheduled(n):
    n.add("Generator", ["dated", "own"], bus="bus", carrier="coal", p_nom=10)
    n.add("Generator", "net", bus="bus", carrier="coal", p_max_pu=0.9, forced_outage_rate=0.1)
    n.generators.loc["own", "planned_outage_rate"] = 0.0
    n.generators_t["planned_outage"] = pd.DataFrame({"dated": [0, 1.0, 0]}, n.snapshots)
    n.srpm.use_typical_outages()

    filled = n.generators["planned_outage_rate"].dropna().to_dict()
    assert filled == pytest.approx({"plant": 27 / 365, "own": 0})
    assert "no schedule" in cautions(n)
    drawn = n.srpm.draw(20)
    del n.generators["planned_outage_rate"]
    assert n.srpm.draw(20).equals(drawn)


@pytest.mark.slow
def test_clustering_does_not_take_the_users_rate_for_a_typical_one(n):
    n.add("Generator", ["a", "b"], bus="bus", carrier="coal", p_nom=650, **{RATE: [0.3, np.nan]})
    n.srpm.use_typical_outages([0, 5, 10])
    m = n.cluster.spatial.cluster_by_busmap(
        n.buses.index.to_series(), aggregate_one_ports=["Generator"]
    )
    mixed = rates(m, "bus coal")
    assert "carriers 'CCGT' follow" in cautions(m)

    m.srpm.use_typical_outages([-15, -15, -10])

    assert rates(m, "bus CCGT") == pytest.approx([0.149, 0.149, 0.081])
    assert rates(m, "bus coal") == mixed == pytest.approx([0.1955, 0.193, 0.1915])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["series", "buses", "scenarios"])
def test_the_command_reads_a_file(n, form, tmp_path, monkeypatch):
    table = pd.DataFrame({"°C" if form == "series" else "bus": [-15, 0, 10]}, n.snapshots)
    if form == "scenarios":
        n.set_scenarios({"cold": 0.5, "mild": 0.5})
        table = pd.concat({"mild": table + 5, "cold": table}, names=["scenario"])
    n.export_to_netcdf(tmp_path / "n.nc")
    table.to_csv(tmp_path / "t.csv")
    seen = []
    replace_assess(monkeypatch, lambda self, **_: seen.append(self._n))

    srpm("assess", tmp_path / "n.nc", "--temperature", tmp_path / "t.csv")

    label = ("cold", "plant") if form == "scenarios" else "plant"
    assert rates(seen[0], label) == pytest.approx([0.149, 0.033, 0.025])
    (table + 273).to_csv(tmp_path / "t.csv")
    run = srpm("check", tmp_path / "n.nc", "--temperature", tmp_path / "t.csv")
    assert (run.exit_code, "kelvin" in run.stdout) == (1, True)
