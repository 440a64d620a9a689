"""Units: how many there are, and the warning where a fleet fails as one."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.stats import binom

import pypsa_srpm
from pypsa_srpm import InputError, StalePricesError
from pypsa_srpm.market import LargestUnits, Reserve
from pypsa_srpm.ordc import loss_of_load_curve, net_load_change
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.read.input_hash import input_hash
from pypsa_srpm.system.read.network import read_system
from tests.checks import close_to
from tests.networks import VOLL, add_offer, one_bus
from tests.public import public

FAILS = {"forced_outage_rate": 0.1, "mttr": 10.0}


def counts(system):
    return system.outages.units[:, 0].squeeze().tolist()


def fuelled(demand, **link):
    """A plant of 40 % as a link, with fuel to spare."""
    n = one_bus(demand)
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=1e6)
    n.add("Link", "plant", bus0="gas", bus1="bus", efficiency=0.4, **link)
    return n


class TestCounts:
    @pytest.mark.parametrize(
        ("inputs", "count"),
        [
            ({"unit_size": 300}, 3),
            ({"unit_size": 280}, 4),
            ({"unit_size": 5000}, 1),
            ({"unit_size": 100, "num_units": 2}, 2),
            ({"unit_size": 100, "num_units": 1}, 1),
            ({"unit_size": 100, "num_units": np.nan}, 10),
        ],
    )
    def test_the_nearest_whole_number_unless_it_is_stated(self, inputs, count):
        n = one_bus(1, 1000, **FAILS, **inputs)
        assert counts(read_system(n, VOLL, "auto")) == count

    @pytest.mark.parametrize("component", ["Generator", "StorageUnit", "Link"])
    def test_unserved_energy_is_that_of_a_binomial_fleet(self, component):
        n = fuelled(850, p_nom=2500, unit_size=250, **FAILS)
        if component != "Link":
            n = one_bus(850)
            full = {"state_of_charge_initial": 1000} if component == "StorageUnit" else {}
            n.add(component, "plant", bus="bus", p_nom=1000, unit_size=100, **FAILS, **full)
        up = np.arange(11)
        exact = binom.pmf(up, 10, 0.9) @ (850 - 100 * up).clip(min=0)

        value, stderr = n.srpm.assess(samples=1500).metrics.loc["eue", ["value", "stderr"]]

        assert abs(value - exact) < 4 * stderr < 0.3 * exact

    @pytest.mark.parametrize(("capacity", "size", "count"), [("auto", 800, 8), ("p_nom", 200, 2)])
    def test_draw_and_explain_see_the_units_that_assess_counts(self, capacity, size, count):
        n = one_bus(900, 200, p_nom_extendable=True, unit_size=100, **FAILS)
        n.generators["p_nom_opt"] = 800.0

        result = n.srpm.assess(samples=50, capacity=capacity)

        up = n.srpm.draw(50, capacity=capacity).to_numpy().ravel()
        assert 1 - 1 / count in up
        assert result.states.shed["town"].tolist() == close_to(list(900 - size * up))
        assert n.srpm.explain(result, "bus").outages.item() == close_to(VOLL * (1 - up).mean())

    def test_each_scenario_counts_its_own_capacity(self):
        n = one_bus(1, 1000, unit_size=100, **FAILS)
        n.set_scenarios({"large": 0.5, "small": 0.5})
        n.generators.loc[("small", "plant"), "p_nom"] = 300
        assert counts(read_system(n, VOLL, "auto")) == [10, 3]

    def test_an_offer_starts_at_its_minimum_and_follows_what_is_accepted(self):
        n = one_bus(1, 1000, unit_size=100, **FAILS)
        add_offer(n, "sized", 1, np.inf, p_nom=900, p_nom_min=100, unit_size=50, **FAILS)
        add_offer(n, "firm", 1, 500, unit_size=50)
        add_offer(n, "counted", 1, 500, unit_size=50, num_units=3, **FAILS)
        system = read_system(n, VOLL, "offered")

        assert counts(system) == [10, 2, 3]
        assert counts(system.with_units_at(np.array([340.0, 500, 500]))) == [10, 7, 3]
        assert system.with_units_at(np.array([110.0, 500, 500])) is system

    def test_an_unlimited_fleet_is_short_only_when_all_of_it_is_out(self):
        n = one_bus([50, 50], np.inf, hours=[1, 1], unit_size=100)
        n.generators_t["forced_outage_rate"] = pd.DataFrame({"plant": [0.5, 1.0]}, n.snapshots)
        assert n.srpm.assess().metrics.loc["eue", "value"] == close_to(50)

    def test_too_many_units_are_made_larger_with_a_notice(self, caplog):
        n = one_bus(1, 1000, unit_size=1e-3, **FAILS)
        assert counts(read_system(n, VOLL, "auto")) == MAX_UNITS
        assert "'plant': unit_size would give more than 10,000 units" in caplog.text

    @pytest.mark.parametrize("size", [0, -5, np.inf])
    def test_a_bad_size_is_named(self, size):
        n = one_bus(1, 1000, unit_size=size, **FAILS)
        before = n.copy()
        with pytest.raises(InputError, match=f"'plant' has unit_size = {size}"):
            n.srpm.assess()
        assert n.equals(before)

    def test_reserve_is_held_for_one_unit(self):
        n = one_bus(600, 1000, marginal_cost=1, unit_size=250, **FAILS)
        spare = {"marginal_cost": 9, "spin_max": 900, "spin_cost": 1, "unit_size": 10}
        n.add("Generator", "spare", bus="bus", p_nom=900, **spare)
        market = n.srpm.clear_market([Reserve("spin", LargestUnits(1))])
        assert market.reserve["spin"]["spare"].item() == close_to(600 / 4)

    def test_a_reserve_demand_curve_loses_units(self):
        n = one_bus(600, 1000, unit_size=250, **FAILS)
        curve = loss_of_load_curve(net_load_change(n, lead_time=1), 1)
        assert curve(300) == pytest.approx(binom.sf(1, 4, 1 - np.exp(-1 / 90)), rel=1e-3)


class TestStamp:
    def test_a_network_without_the_new_inputs_keeps_its_released_stamp(self):
        n = fuelled(50, p_nom=100, **FAILS)
        assert input_hash(n) == "1aaaf7f017f9592af7e59ed94a7e5933"
        n.generators["num_units"] = n.links["num_units"] = 1
        assert input_hash(n) == "1aaaf7f017f9592af7e59ed94a7e5933"

    @pytest.mark.parametrize("change", [{"unit_size": 50}, {"num_units": 1}])
    def test_prices_go_stale_when_the_count_changes(self, change):
        n = one_bus(950, 1000, unit_size=100, **FAILS)
        n.srpm.assess(samples=2)
        n.generators[list(change)] = list(change.values())
        with pytest.raises(StalePricesError):
            _ = n.srpm.rcp


class TestFleets:
    WORDS = "give unit_size or num_units"

    def test_the_run_and_the_report_of_a_saved_result_warn(self, caplog, tmp_path):
        one_bus(9000, 12_000, **FAILS).srpm.assess(samples=5).to_netcdf(tmp_path / "r.nc")
        pypsa_srpm.read_result(tmp_path / "r.nc").to_html(tmp_path / "r.html")

        assert "more than 2,000 MW: 'plant'" in caplog.text
        assert self.WORDS in (tmp_path / "r.html").read_text("utf-8")

    @pytest.mark.parametrize(
        ("inputs", "warns"),
        [
            ({"p_nom": 4000}, False),  # 1,600 MW of electricity
            ({"p_nom": 6000}, True),
            ({"p_nom": 60_000, "num_units": 2}, True),
            ({"p_nom": 60_000, "num_units": 30}, False),
            ({"p_nom": 6000, "unit_size": 6000}, False),
            ({"p_nom": 6000, "forced_outage_rate": 0.0}, False),
        ],
    )
    def test_a_link_goes_by_its_electric_output(self, inputs, warns):
        cautions = read_system(fuelled(1, **FAILS | inputs), VOLL, "auto").cautions
        assert (self.WORDS in "".join(cautions)) == warns

    @pytest.mark.parametrize(
        ("demand", "most", "inputs", "warns"),
        [
            (900, np.inf, {}, True),
            (900, np.inf, {"unit_size": 100}, False),
            (80, np.inf, {}, False),
            (3000, 1600, {}, False),
            (3000, 2500, {}, True),
        ],
    )
    @pytest.mark.slow
    def test_an_offer_goes_by_what_is_accepted(self, demand, most, inputs, warns, caplog):
        n = one_bus(demand, 100, **FAILS)
        add_offer(n, "peaker", 1000, most, **FAILS, **inputs)

        cautions = n.srpm.auction(samples=20, fresh_samples=0).run.get("cautions", "")

        assert ("'peaker'" in cautions) == (self.WORDS in caplog.text) == warns

    @pytest.mark.parametrize(
        "network",
        [
            pypsa_srpm.examples.ieee_rts_79,
            lambda: one_bus(1000, 1600, **FAILS),
            lambda: pypsa.Network(public("europe/europe.nc")),
            pytest.param(
                lambda: pypsa_srpm.from_rts_gmlc(public("rts-gmlc")), marks=pytest.mark.slow
            ),
        ],
        ids=["RTS-79", "a reactor", "Europe", "RTS-GMLC"],
    )
    def test_real_units_raise_no_alarm(self, network):
        assert self.WORDS not in " ".join(read_system(network(), VOLL, "auto").cautions)
