"""`n.srpm.schedule_maintenance`, against exact convolution and cases solved by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError, examples
from pypsa_srpm.system.read.network import read_system
from tests.networks import VOLL, add_offer, empty, one_bus
from tests.peers import convolved

TENTH = 876.0  # hours of a year
DIP = [90, 90, 80, 50, 50, 80, 60, 60, 90, 90]  # lowest in 3 and 4, and next in 6 and 7


def year(demand=DIP, capacity=30, rate=0.2, **plant):
    """A year in ten snapshots."""
    return one_bus(demand, capacity, [TENTH] * 10, planned_outage_rate=rate, **plant)


def out(n, name="plant", component="Generator"):
    """The positions of the snapshots in which a component is in maintenance."""
    return np.flatnonzero(n.c[component].dynamic["planned_outage"][name]).tolist()


def exact(n):
    """LOLE and EUE on one bus, with a capacity outage table for each set of units in service."""
    units = n.generators
    planned = n.generators_t["planned_outage"][units.index].to_numpy()
    demand = n.loads_t.p_set.sum(axis=1).to_numpy()
    changes = np.flatnonzero(np.diff(planned, axis=0).any(axis=1)) + 1
    total = np.zeros(2)
    for shares, load in zip(planned[np.r_[0, changes]], np.split(demand, changes), strict=True):
        there = units[shares == 0]
        total += convolved(there["p_nom"], there["forced_outage_rate"], load)
    return total


@pytest.fixture(scope="module")
def rts():
    n = examples.ieee_rts_79(grid=False, maintenance=True)
    return n, n.srpm.schedule_maintenance()


class TestRts79:
    def test_it_does_better_than_a_greedy_levelling(self, rts):
        assert 9.4 < exact(rts[0])[0] < 18.0

    def test_each_unit_has_one_spell_of_its_published_weeks(self, rts):
        n, spells = rts
        for name, size in n.generators["p_nom"].items():
            weeks = 2 + np.searchsorted([50, 100, 197, 350], size)
            spell = spells.loc[("Generator", name)]
            inside = (n.snapshots >= spell["start"]) & (n.snapshots <= spell["end"])
            assert inside.sum() == spell["hours"] == weeks * 168
            assert (n.generators_t["planned_outage"][name] == inside).all()

    def test_the_order_of_components_does_not_matter(self, rts):
        n = examples.ieee_rts_79(grid=False, maintenance=True)
        n.c.generators.static = n.generators.sample(frac=1, random_state=0)
        n.c.loads.static = n.loads.iloc[::-1]
        pd.testing.assert_frame_equal(n.srpm.schedule_maintenance(), rts[1])

    @pytest.mark.slow
    def test_assess_agrees_with_convolution(self, rts):
        n = rts[0].copy()
        found = n.srpm.assess(samples=2000).metrics.loc[["lole", "eue"]]
        assert (abs(found["value"] - exact(n)) < 3 * found["stderr"]).all()
        assert (found["stderr"] < 0.06 * found["value"]).all()


def test_the_units_of_a_fleet_take_turns_under_a_flat_load():
    n = one_bus(80, 100, np.ones(8760), planned_outage_rate=0.1, unit_size=10)
    spells = n.srpm.schedule_maintenance()
    assert n.generators_t["planned_outage"]["plant"].to_numpy() == pytest.approx(0.1)
    assert spells[["unit", "p_nom", "hours"]].to_numpy().tolist() == [
        [unit, 10, TENTH] for unit in range(1, 11)
    ]


def test_the_best_window_is_found_far_below_the_peak():
    n = year([1000, 300, 290, 280, 270, 260, 250, 240, 230, 300], capacity=1)
    n.srpm.schedule_maintenance()
    assert out(n) == [7, 8]


def test_the_reserve_is_net_of_wind():
    n = year()
    n.add("Generator", "wind", bus="bus", p_nom=60, p_max_pu=[1, 1] + [0] * 8)
    n.srpm.schedule_maintenance()
    assert out(n) == [0, 1]
    assert list(n.generators_t["planned_outage"]) == ["plant"]


def test_a_solar_plant_is_maintained_in_the_dark():
    n = year(p_max_pu=[0.1] * 8 + [0, 0])
    n.loads_t.p_set["town"] = [90] * 8 + [92, 92]
    n.srpm.schedule_maintenance()
    assert out(n) == [8, 9]


class TestZones:
    @pytest.fixture
    def n(self):
        n = year()
        n.add("Bus", "south")
        n.add("Load", "city", bus="south", p_set=[100, 100] + [500] * 8, voll=VOLL)
        n.add("Generator", "other", bus="south", p_nom=30, planned_outage_rate=0.2)
        return n

    def test_without_any_the_network_is_levelled_whole(self, n):
        n.srpm.schedule_maintenance()
        assert out(n) == out(n, "other") == [0, 1]

    @pytest.mark.parametrize("column", ["zone", "country", "area", None])
    def test_each_levels_its_own_reserve(self, n, column):
        zones = pd.Series({"south": "S", "bus": "N"})
        if column:
            n.buses["country"] = "same"
            n.buses[column] = zones
        spells = n.srpm.schedule_maintenance(zones={"area": "area", None: zones}.get(column))
        assert (out(n), out(n, "other")) == ([3, 4], [0, 1])
        assert spells["zone"].tolist() == ["S", "N"]

    def test_a_cable_between_two_goes_by_the_whole_network(self, n):
        n.buses["zone"] = ["N", "S"]
        n.add("Link", "dc", bus0="bus", bus1="south", p_nom=9, p_min_pu=-1, planned_outage_rate=0.2)
        n.srpm.schedule_maintenance()
        assert (out(n), out(n, "dc", "Link")) == ([3, 4], [0, 1])

    def test_so_does_a_zone_without_demand(self):
        n = year(rate=0)
        n.add("Bus", "sea", zone="offshore")
        n.add("Generator", "farm", bus="sea", p_nom=30, planned_outage_rate=0.2)
        n.srpm.schedule_maintenance()
        assert out(n, "farm") == [3, 4]

    @pytest.mark.parametrize(
        ("zones", "words"),
        [
            ("region", "must name a column"),
            (pd.Series({"moon": "M"}), "does not have: 'moon'"),
            (pd.Series(["N", "S"], ["bus", "bus"]), "more than one zone: 'bus'"),
        ],
    )
    def test_bad_ones_are_refused(self, n, zones, words):
        with pytest.raises(InputError, match=words):
            n.srpm.schedule_maintenance(zones=zones)
        assert "planned_outage" not in n.generators_t


@pytest.mark.parametrize(("efficiency", "expected"), [(0.5, [6, 7]), (0.05, [3, 4])])
def test_a_link_that_burns_fuel_counts_at_its_electric_output(efficiency, expected):
    """At 50 MW it takes the dip from the plant, and at 5 MW they share it."""
    n = year(capacity=4)
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=1e4, p_max_pu=[1, 1] + [0.5] * 8)
    link = {"p_nom": 100, "efficiency": efficiency, "planned_outage_rate": 0.2}
    n.add("Link", "ccgt", bus0="gas", bus1="bus", **link)
    n.srpm.schedule_maintenance()
    assert (out(n, "ccgt", "Link"), out(n)) == ([3, 4], expected)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("heat", "expected"), [(27, [3, 4]), (33, [6, 7])])
def test_a_heat_pump_adds_to_the_demand(backwards, heat, expected):
    """At three times its input, 30 MW of heat fill the dip up to the next lowest load."""
    n = year()
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=[0, 0, 0, heat, heat, 0, 0, 0, 0, 0])
    if backwards:
        limits = {"p_min_pu": -1, "p_max_pu": 0}
        n.add("Link", "pump", bus0="heat", bus1="bus", p_nom=60, efficiency=1 / 3, **limits)
    else:
        n.add("Link", "pump", bus0="bus", bus1="heat", p_nom=20, efficiency=3)
    n.srpm.schedule_maintenance()
    assert out(n) == expected


def test_storage_counts_at_its_power():
    n = year()
    n.add("StorageUnit", "pump", bus="bus", p_nom=35, planned_outage_rate=0.2)
    n.srpm.schedule_maintenance()
    assert (out(n, "pump", "StorageUnit"), out(n)) == ([3, 4], [6, 7])


def test_an_offer_gives_way_to_plants_until_it_is_built(caplog):
    n = year()
    add_offer(n, "new", 1, 35, planned_outage_rate=0.2)
    n.srpm.schedule_maintenance()
    assert (out(n), out(n, "new")) == ([3, 4], [6, 7])
    assert "assumed size: 'new'" in caplog.text

    n.generators["p_nom_opt"] = [30.0, 35.0]
    n.srpm.schedule_maintenance()
    assert (out(n), out(n, "new")) == ([6, 7], [3, 4])
    n.srpm.schedule_maintenance(capacity="p_nom")
    assert out(n) == [3, 4]


class TestAgain:
    def test_our_own_schedule_follows_the_inputs(self, caplog):
        n = year()
        n.srpm.schedule_maintenance()
        n.loads_t.p_set["town"] = DIP[::-1]
        n.srpm.schedule_maintenance()
        assert out(n) == [5, 6]
        assert not caplog.messages

        n.generators["planned_outage_rate"] = 0.0
        assert n.srpm.schedule_maintenance().empty
        assert n.generators_t["planned_outage"].empty
        assert "nothing was scheduled" in caplog.text

    def test_an_edited_one_is_kept_and_counted(self, caplog):
        n = year()
        n.add("Generator", "large", bus="bus", p_nom=35, planned_outage_rate=0.2)
        n.srpm.schedule_maintenance()
        assert (out(n), out(n, "large")) == ([6, 7], [3, 4])
        n.generators_t["planned_outage"]["plant"] = [0, 0, 0, 1.0, 1.0, 0, 0, 0, 0, 0]
        spells = n.srpm.schedule_maintenance()
        assert (out(n), out(n, "large")) == ([3, 4], [6, 7])
        assert spells.index.tolist() == [("Generator", "large")]
        assert "keep the schedule that they were given: 'plant'" in caplog.text

    @pytest.mark.slow
    @pytest.mark.parametrize("form", ["netcdf", "csv_folder"])
    def test_a_saved_network_keeps_its_schedule_and_its_prices(self, form, tmp_path):
        n = year(capacity=90, num_units=3, forced_outage_rate=0.1)
        spells = n.srpm.schedule_maintenance()
        result = n.srpm.assess(samples=20)
        path = tmp_path / ("saved.nc" if form == "netcdf" else "saved")
        getattr(n, f"export_to_{form}")(path)
        saved = pypsa.Network(path)
        assert saved.srpm.rcp.tolist() == pytest.approx(result.rcp.tolist())
        assert saved.srpm.assess(samples=20).objective == pytest.approx(result.objective)
        assert saved.srpm.schedule_maintenance()["start"].tolist() == spells["start"].tolist()


class TestHorizons:
    def test_scenarios_share_one_schedule(self):
        n = year()
        n.add("Generator", "given", bus="bus", p_nom=1)
        n.generators_t["planned_outage"] = pd.DataFrame({"given": [1.0] + [0] * 9}, n.snapshots)
        n.set_scenarios({"mild": 0.9, "cold": 0.1})
        n.loads_t.p_set.loc[n.snapshots[3], ("cold", "town")] = 95
        for _ in range(2):
            assert len(n.srpm.schedule_maintenance()) == 1
        assert out(n, ("mild", "plant")) == out(n, ("cold", "plant")) == [6, 7]
        assert out(n, ("cold", "given")) == [0]

    def test_each_period_has_spells_for_the_units_that_are_there(self):
        n = year()
        n.set_investment_periods([2030, 2040])
        n.add("Generator", "new", bus="bus", p_nom=35, planned_outage_rate=0.2, build_year=2035)
        spells = n.srpm.schedule_maintenance()
        assert (out(n), out(n, "new")) == ([3, 4, 16, 17], [13, 14])
        assert spells["period"].tolist() == [2040, 2030, 2040]

    def test_each_of_several_years_has_its_spell(self):
        demand = DIP + [2 * mw for mw in DIP[::-1]]
        n = one_bus(demand, 30, [TENTH] * 20, planned_outage_rate=0.2)
        n.srpm.schedule_maintenance()
        assert out(n) == [3, 4, 15, 16]

    def test_a_part_of_a_scheduled_year_needs_no_spell(self, caplog):
        n = year()
        n.srpm.schedule_maintenance()
        n.set_snapshots(n.snapshots[:4])
        assert n.srpm.draw(1)[("Generator", "plant")].tolist() == [1, 1, 1, 0]
        n.set_snapshots(n.snapshots[:2])
        read_system(n, VOLL, "auto")
        assert "no schedule" not in caplog.text

    def test_a_short_one_of_integers_gets_its_share_and_a_notice(self, caplog):
        n = pypsa.Network(snapshots=range(10))
        n.add("Bus", "bus")
        n.add("Load", "town", bus="bus", p_set=DIP)
        n.add("Generator", "plant", bus="bus", p_nom=30, planned_outage_rate=0.2)
        spells = n.srpm.schedule_maintenance()
        assert spells[["start", "end", "hours"]].to_numpy().tolist() == [[3, 4, 2]]
        assert "only 10 h" in caplog.text

    @pytest.mark.parametrize("rate", [0.01, 0.25, 1.0])
    def test_long_and_unequal_snapshots_keep_the_rate(self, rate, caplog):
        hours = np.array([1, 2, 0, 1, 3, 1, 2]) * TENTH
        n = empty(hours + 1)
        n.snapshot_weightings["objective"] = hours
        n.add("Bus", "bus")
        n.add("Generator", "plant", bus="bus", p_nom=30, planned_outage_rate=rate)
        n.srpm.schedule_maintenance()
        assert n.generators_t["planned_outage"]["plant"] @ hours == pytest.approx(rate * 8760)
        assert ("too long" in caplog.text) == (rate < 1)

    def test_too_many_spells_are_refused(self):
        n = year()
        names = [f"fleet {i}" for i in range(51)]
        n.add("Generator", names, bus="bus", p_nom=1, num_units=10_000, planned_outage_rate=0.1)
        with pytest.raises(InputError, match="510,001 units"):
            n.srpm.schedule_maintenance()


@pytest.mark.slow
@pytest.mark.parametrize("call", ["auction", "optimize"])
def test_an_offer_is_bought_for_the_spell_of_a_plant(call):
    """The plant is out at a load of 50 MW, and the offer at 60, when the plant covers it."""
    n = year(capacity=100)
    add_offer(n, "new", 1000, 200, planned_outage_rate=0.2, marginal_cost=1)
    n.srpm.schedule_maintenance()
    result = getattr(n.srpm, call)(samples=1)
    assert n.generators.at["new", "p_nom_opt"] == pytest.approx(50)
    assert result.objective == pytest.approx(50 * 1000 + (call == "optimize") * 50 * 2 * TENTH)
