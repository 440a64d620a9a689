"""`n.srpm.use_typical_outages`."""

import html

import numpy as np
import pandas as pd
import pypsa
import pytest
from click.testing import CliRunner

import pypsa_srpm
from pypsa_srpm import InputError
from pypsa_srpm.cli import main
from pypsa_srpm.io.typical import carriers, technologies
from pypsa_srpm.system.check.network import check_network
from pypsa_srpm.system.read.network import read_system
from tests.networks import VOLL, one_bus
from tests.public import DATA, public

FILLED = ["forced_outage_rate", "mttr", "unit_size"]
COAL = [0.1, 24, 650]

# As PyPSA-Eur, -Earth and -USA, SciGRID, MATPOWER, pandapower and the two RTS systems spell them.
NAMES = {
    technologies.NUCLEAR: "nuclear, Nuclear, SMR",
    technologies.COAL: "coal, lignite, Hard Coal, Brown Coal, coal-95CCS, "
    "urban central lignite CHP",
    technologies.CCGT: "CCGT, CCGT-95CCS, Gas CC, combined cycle, CCGT methanol CC, allam gas",
    technologies.OCGT: "OCGT, Gas CT, gas turbine, gas engine, H2 Fuel Cell, H2 turbine, "
    "hydrogen_ct",
    technologies.GAS: "gas, ng, urban central gas CHP CC, other thermal, CHP",
    technologies.OIL: "oil, Oil CT, Oil ST, oil steam, oil turbine, dfo, diesel",
    technologies.BIOMASS: "biomass, biomass EOP, urban central solid biomass CHP, "
    "waste CHP CC, biogas, BECCS",
    technologies.GEOTHERMAL: "geothermal, EGS, geothermal organic rankine cycle",
    technologies.HYDRO: "hydro, Storage Hydro",
    technologies.PUMPED_HYDRO: "PHS, 8hr_PHS, Pumped Hydro, hydrops",
    technologies.BATTERY: "battery, 4hr_battery_storage, home battery discharger, Storage, ess, "
    "Lead-Acid",
    carriers.WEATHER: "onwind, offwind-ac, offwind-dc, offwind_floating, solar-hsat, "
    "solar rooftop, ror, Run of River, csp, Solar RTPV, Wind Onshore, wind turbine, PV, WP",
    carriers.NO_PLANT: "load, load shedding, DSR, demand response, V2G, Sync_Cond, ext_grid, "
    "H2 pipeline",
    None: "fusion, Other, gen, , windmill park x, coalition",
}


def values(static, name):
    return static.loc[name, FILLED].tolist()


@pytest.mark.parametrize("meaning", NAMES, ids=lambda m: str(getattr(m, "name", m)))
def test_carriers_are_known_by_their_words(meaning):
    names = NAMES[meaning].split(", ")
    assert {name: carriers.of_plant(name) for name in names} == dict.fromkeys(names, meaning)


def test_gaps_are_filled_and_nothing_is_overwritten():
    n = one_bus([1, 1], hours=[1, 1])
    for name, given in {
        "bare": {},
        "rated": {"forced_outage_rate": 0.3},
        "perfect": {"forced_outage_rate": 0.0},
        "counted": {"num_units": 1, "mttr": 0.0},
        "modular": {"p_nom_mod": 80.0},
        "varying": {"unit_size": 90.0},
    }.items():
        n.add("Generator", name, bus="bus", carrier="coal", p_nom=5000, **given)
    series = pd.DataFrame({"varying": [0.2, np.nan]}, n.snapshots)
    n.generators_t["forced_outage_rate"] = series.copy()

    table = n.srpm.use_typical_outages().loc["Generator"]

    nan = np.nan
    expected = [COAL, [0.3, 24, 650], [0, nan, nan], [0.1, 0, nan], [0.1, 24, 80], [nan, 24, 90]]
    np.testing.assert_array_equal(n.generators[FILLED], expected)
    assert n.generators_t["forced_outage_rate"].equals(series)
    np.testing.assert_array_equal(values(table, "rated"), [nan, 24, 650])
    assert table["status"].tolist() == ["set", "set", "given", "set", "set", "set"]
    assert "ERAA" in table.loc["bare", "source"]

    once = n.copy()
    assert set(n.srpm.use_typical_outages()["status"]) == {"given"}
    assert n.equals(once)


def test_links_go_by_what_they_do():
    n = one_bus(1)
    kinds = {"isle": "AC", "gas": "gas", "coal": "coal", "cells": "battery", "heat": "heat"}
    n.add("Bus", list(kinds), carrier=list(kinds.values()))
    n.add("Generator", "well", bus="gas", carrier="gas")
    for name, (bus0, bus1, carrier, more) in {
        "plant": ("gas", "bus", "CCGT", {"efficiency": 0.5}),
        "heat first": ("coal", "heat", "CHP", {"bus2": "bus", "efficiency2": 0.25}),
        "unnamed": ("coal", "bus", "", {"efficiency": 0.4}),
        "cable": ("bus", "isle", "DC", {"p_nom": 700, "p_min_pu": -1}),
        "corridor": ("bus", "isle", "DC", {"p_nom": 8000}),
        "out": ("cells", "bus", "battery", {}),
        "both ways": ("bus", "cells", "battery", {"p_min_pu": -1}),
        "in": ("bus", "cells", "battery", {}),
        "boiler": ("gas", "heat", "gas boiler", {}),
        "border": ("bus", "isle", "AC", {}),
        "reversed": ("heat", "bus", "air heat pump", {"p_max_pu": 0, "p_min_pu": -1}),
    }.items():
        n.add("Link", name, bus0=bus0, bus1=bus1, carrier=carrier, **more)

    table = n.srpm.use_typical_outages()

    assert n.links["unit_size"].dropna().to_dict() == {
        "plant": 727 / 0.5,
        "heat first": 650 / 0.25,
        "unnamed": 650 / 0.4,
        "cable": 350,
        "corridor": 1000,
        "out": 60,
        "both ways": 60,
    }
    assert values(n.links, "cable")[:2] == [0.055, 14]
    assert table["status"].value_counts().to_dict() == {"set": 7, "none": 5}
    assert "forced_outage_rate" not in n.generators


@pytest.mark.parametrize(
    ("carrier", "p_max_pu", "fails"),
    [
        ("nuclear", [0.8, 0.8], False),
        ("nuclear", [0.6, 1.0], False),
        ("nuclear", [0.98, 1.0], True),
        ("coal", [0.85, 0.85], False),
        ("CCGT", [0.85, 1.0], True),
        ("hydro", [0.3, 0.9], False),
    ],
)
def test_outages_that_p_max_pu_holds_are_not_counted_again(carrier, p_max_pu, fails):
    n = one_bus([1, 1], 3000, hours=[1, 1], carrier=carrier, p_max_pu=p_max_pu)
    assert n.srpm.use_typical_outages()["status"].item() == ("set" if fails else "none")
    assert read_system(n, VOLL, "auto").random == fails


def test_a_derated_plant_with_a_rate_of_its_own_gets_its_units():
    n = one_bus(1, 9000, carrier="nuclear", p_max_pu=0.8, forced_outage_rate=0.03)
    n.srpm.use_typical_outages()
    assert values(n.generators, "plant") == [0.03, 168, 1117]


def test_a_carrier_that_is_not_known_is_named_and_left_alone(caplog):
    n = one_bus(1, 100, carrier="fusion")
    n.add("Generator", "farm", bus="bus", carrier="onwind")
    before = n.copy()

    assert n.srpm.use_typical_outages()["status"].tolist() == ["unknown", "none"]
    assert "the carriers 'fusion', so these never fail: 'plant'" in caplog.text
    assert n.equals(before)


def test_bad_input_leaves_the_network_as_it_was():
    n = one_bus(1, 100, carrier="coal")
    n.add("StorageUnit", "lake", bus="bus", carrier="PHS", unit_size=0)
    before = n.copy()
    with pytest.raises(InputError, match="'lake' has unit_size = 0"):
        n.srpm.use_typical_outages()
    assert n.equals(before)


def test_scenarios_keep_their_own_values_also_in_a_file(tmp_path):
    n = one_bus(1, 1300, carrier="coal", build_year=2040)
    n.investment_periods = [2030, 2040]
    n.add("Generator", "other", bus="bus", carrier="oil")
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.generators.loc[("cold", "plant"), "forced_outage_rate"] = 0.4

    n.srpm.use_typical_outages()
    n.export_to_netcdf(tmp_path / "n.nc")

    generators = pypsa.Network(tmp_path / "n.nc").generators
    assert values(generators, ("mild", "plant")) == COAL
    assert values(generators, ("cold", "plant")) == [0.4, 24, 650]


def test_a_test_system_keeps_its_draws():
    n = pypsa_srpm.examples.ieee_rts_79()
    before = n.srpm.draw(1)
    n.srpm.use_typical_outages()
    assert n.srpm.draw(1).equals(before)


@pytest.mark.slow
def test_the_commands_fill_what_the_tables_leave(tmp_path):
    n = one_bus(5800, 6500, carrier="coal", marginal_cost=1)
    n.export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "t.csv").write_text("carrier,FOR\ncoal,0.15\n")

    def run(command, *options):
        arguments = [command, tmp_path / "n.nc", "--table", tmp_path / "t.csv", *options]
        done = CliRunner().invoke(main, [*map(str, arguments), "--typical-outages"])
        assert done.exit_code == 0, done.output
        return done.output

    n.generators[["forced_outage_rate", "num_units"]] = 0.15, 10
    expected = n.srpm.assess(samples=50).objective
    for command in ("assess", "auction"):
        run(command, "--samples", 50, "--out", tmp_path / "r.nc")
        assert pypsa_srpm.read_result(tmp_path / "r.nc").objective == pytest.approx(expected)
    assert "a single unit" not in run("check")
    assert "Typical outage data" in run("market")


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("real/*.nc")), ids=lambda path: path.stem)
def test_users_networks_are_known_in_full(path):
    n = pypsa.Network(public(path))

    table = n.srpm.use_typical_outages()

    assert set(table["status"]) == {"set", "none"}
    assert (table.loc[table["carrier"] == "nuclear", "status"] == "none").all()
    findings = check_network(n, VOLL)
    assert findings.errors == []
    assert "unit_size" not in "".join([*findings.warnings, *read_system(n, VOLL, "auto").cautions])


class TestSaidByLaterRuns:
    @staticmethod
    def filled():
        n = one_bus(5000, 1300, carrier="coal")
        n.add("Generator", "own", bus="bus", carrier="CCGT", p_nom=100, forced_outage_rate=0.05)
        n.generators.loc["own", ["mttr", "unit_size"]] = 24, 727  # typical, and yet the user's
        n.add("Generator", "reactor", bus="bus", carrier="nuclear", p_nom=900, p_max_pu=0.8)
        n.add("Generator", "tokamak", bus="bus", carrier="fusion", p_nom=10)
        n.srpm.use_typical_outages()
        return n

    @staticmethod
    def cautions(n):
        return "\n".join(read_system(n, VOLL, "auto").cautions)

    @pytest.mark.parametrize("file", ["n.nc", "folder"])
    @pytest.mark.slow
    def test_the_report_of_a_saved_network_has_all_three_assumptions(self, file, tmp_path, caplog):
        n = self.filled()
        n.srpm.use_typical_outages()  # which fills nothing, and must forget nothing
        (n.export_to_netcdf if file == "n.nc" else n.export_to_csv_folder)(tmp_path / file)
        caplog.clear()

        pypsa.Network(tmp_path / file).srpm.assess(samples=5).to_netcdf(tmp_path / "r.nc")
        pypsa_srpm.read_result(tmp_path / "r.nc").to_html(tmp_path / "r.html")

        for text in (caplog.text, html.unescape((tmp_path / "r.html").read_text("utf-8"))):
            assert "fill the gaps of the carriers 'coal'. " in text
            assert "'nuclear' get no typical outages" in text
            assert "'fusion', so these never fail: 'tokamak'" in text

    def test_what_the_user_has_since_replaced_is_not_named(self):
        n = self.filled()
        n.generators["forced_outage_rate"] = 0.07
        assert self.cautions(n).count("ypical outage") == 1  # the coal's mttr and unit_size
        n.generators.loc["plant", ["mttr", "unit_size"]] = 30, 100
        assert "ypical outage" not in self.cautions(n)
        n.generators.loc["own", "planned_outage"] = 0.1  # its typical rate may now bear on a run
        assert "the carriers 'CCGT'. " in self.cautions(n)

    def test_a_later_call_adds_to_the_record(self):
        n = self.filled()
        n.remove("Generator", ["reactor", "tokamak"])
        n.add("StorageUnit", "lake", bus="bus", carrier="PHS", p_nom=10)
        n.srpm.use_typical_outages()
        n.set_scenarios({"mild": 0.5, "cold": 0.5})
        assert "the carriers 'coal', 'PHS'. " in self.cautions(n)
        assert "never fail" not in self.cautions(n)

    def test_the_command_says_it_once_and_in_its_report(self, tmp_path):
        one_bus(1000, 1300, carrier="coal").export_to_netcdf(tmp_path / "n.nc")
        options = ["--typical-outages", "--samples", "5", "--report", str(tmp_path / "r.html")]
        done = CliRunner().invoke(main, ["assess", str(tmp_path / "n.nc"), *options])
        assert done.output.count("Typical outage data") == 1
        assert "<p class=caution>Typical outage data" in (tmp_path / "r.html").read_text("utf-8")
