"""Derated states, maintenance, common causes and varying rates, against exact convolution."""

import hashlib

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.optimize import brentq

from pypsa_srpm import InputError, StalePricesError
from tests.checks import METHODS, assert_agree, close_to
from tests.networks import VOLL, add_offer, one_bus, triangle
from tests.outages.exact import adequacy
from tests.peers import sample_as_network, solve_with_pypsa
from tests.systems import FEATURES, random_system

HOURS = 48
DEMAND = 250.5 + 60 * np.sin(np.arange(HOURS) / 4).round(1)
COLD = 0.04 + 0.2 * np.exp(-(((np.arange(HOURS) - 30) / 5) ** 2))
IN_MAINTENANCE = np.repeat([0, 1, 2, 0], HOURS // 4)  # units of the four
KINDS = ["derated", "maintenance", "common", "varying"]
each_kind = pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids=" ".join)


def plants(kinds):
    """Four gas units of 50 MW, and two coal units of 100 MW."""
    n = one_bus(DEMAND, hours=[1] * HOURS)
    outages = {"num_units": [4, 2], "forced_outage_rate": [0.04, 0.08], "mttr": [5.0, 10.0]}
    n.add("Generator", ["gas", "coal"], bus="bus", p_nom=200, **outages)
    if "derated" in kinds:
        n.generators["derated_rate"] = [0.1, 0.25]
        n.generators["derated_pu"] = [0.2, 0.6]
    if "maintenance" in kinds:
        n.generators_t["planned_outage"] = pd.DataFrame({"gas": IN_MAINTENANCE / 4}, n.snapshots)
    if "varying" in kinds:
        n.generators_t["forced_outage_rate"] = pd.DataFrame({"gas": COLD}, n.snapshots)
    if "common" in kinds:
        n.srpm.add_common_outage("pipeline", [("Generator", "gas")], COLD / 4, mttr=6)
        n.srpm.add_common_outage("flood", ["gas", "coal"], 0.005, mttr=3)
    return n


def exact(kinds, more_demand=0.0, gas_units=True):
    gas_derated, coal_derated = (0.1, 0.25) if "derated" in kinds else (0, 0)

    def units(t):
        down = COLD[t] if "varying" in kinds else 0.04
        gas = {0: down, 10: gas_derated, 50: 1 - down - gas_derated}
        coal = {0: 0.08, 60: coal_derated, 100: 0.92 - coal_derated}
        in_service = 4 - IN_MAINTENANCE[t] * ("maintenance" in kinds)
        return [("gas", gas)] * in_service * gas_units + [("coal", coal)] * 2

    causes = [(["gas"], COLD / 4), (["gas", "coal"], [0.005] * HOURS)]
    return adequacy(units, DEMAND + more_demand, causes if "common" in kinds else [])


@each_kind
@pytest.mark.slow
def test_lole_and_eue_equal_convolution(kinds):
    metrics = plants(kinds).srpm.assess(samples=10_000).metrics.loc[["lole", "eue"]]
    assert (abs(metrics["value"] - exact(kinds)) < 3 * metrics["stderr"]).all()
    assert (abs(metrics["value"] - exact([])) > 6 * metrics["stderr"]).all()


@each_kind
@pytest.mark.slow
def test_the_rcp_is_the_slope_of_the_cost(kinds):
    n = plants(kinds)
    result = n.srpm.assess(samples=100)
    n.generators.loc["gas", "p_nom"] += 0.01
    saved = result.objective - n.srpm.assess(samples=100).objective
    assert result.rcp["Generator", "gas"] == pytest.approx(saved / 0.01, rel=1e-6)


def with_every_cause(n):
    steps = np.arange(len(n.snapshots))
    n.generators.loc["coal", ["derated_rate", "derated_pu"]] = 0.3, 0.6
    n.storage_units.loc["battery", ["derated_rate", "derated_pu"]] = 0.3, 0.5
    n.generators_t["planned_outage"] = pd.DataFrame({"coal": 0.5 * (steps % 7 < 2)}, n.snapshots)
    n.links_t["planned_outage"] = pd.DataFrame({"turbine": 1.0 * (steps == 5)}, n.snapshots)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"gas": steps % 4 / 10}, n.snapshots)
    n.srpm.add_common_outage("fire", ["battery", "oil", ("Link", "turbine")], 0.15, mttr=3)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_both_auctions_agree(seed):
    n = with_every_cause(random_system(seed, *FEATURES[: 4 + seed % 2], offers=True))
    n.srpm.add_common_outage("substation", [("Bus", "d"), ("Store", "tank")], 0.1, mttr=2)
    assert_agree(*(n.srpm.auction(samples=4, method=method) for method in METHODS))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_sample_with_storage_costs_what_pypsa_finds(seed):
    n = with_every_cause(random_system(seed, "storage", "stores", steps=100))
    n.lines["forced_outage_rate"] = 0.0
    expected = solve_with_pypsa(sample_as_network(n, seed=seed))
    assert n.srpm.assess(samples=1, seed=seed).objective == close_to(expected)


@pytest.mark.slow
def test_an_expansion_and_an_auction_buy_the_same_where_nothing_costs_to_run():
    n = plants(["derated", "common", "varying"])
    add_offer(n, "peaker", 2 * VOLL, 300, derated_rate=0.2, derated_pu=0.5)
    bought = [call(samples=50).resources["capacity"] for call in (n.srpm.auction, n.srpm.optimize)]
    assert 0 < bought[0]["Generator", "peaker"] < 300
    assert bought[1].tolist() == close_to(bought[0].tolist())


@pytest.mark.slow
def test_the_elcc_equals_that_of_convolution():
    without = exact(KINDS, gas_units=False)[1]
    expected = brentq(lambda mw: exact(KINDS, mw)[1] - without, 0, 200, xtol=1e-3)
    found = plants(KINDS).srpm.elcc("gas", samples=400, metric="eue").loc["elcc"]
    assert found["stderr"] < 1
    assert found["value"] == pytest.approx(expected, abs=3 * found["stderr"])


@pytest.mark.slow
def test_dask_draws_the_same():
    distributed = pytest.importorskip("distributed")
    n = plants(KINDS)
    with distributed.Client(n_workers=1, dashboard_address=None) as client:
        assert_agree(n.srpm.assess(samples=50, client=client), n.srpm.assess(samples=50))


def shares(n, samples, name="plant"):
    return n.srpm.draw(samples)["Generator", name].to_numpy().reshape(samples, -1)


def test_a_derating_lasts_and_leaves_the_full_outages_as_they_were():
    n = one_bus(1, 10, [1] * 2000, forced_outage_rate=0.02, mttr=12)
    before = shares(n, 50)
    n.generators[["derated_rate", "derated_pu"]] = 0.2, 0.7
    after = shares(n, 50)
    derated = np.isclose(after, 0.7)
    assert ((after == 0) == (before == 0)).all()
    assert derated.mean() == pytest.approx(0.2, abs=0.015)
    assert derated.sum() / (np.diff(derated * 1) > 0).sum() == pytest.approx(12, rel=0.06)


def test_outages_last_mttr_hours_where_the_rate_varies():
    n = one_bus(1, 10, [1, 2] * 1000, mttr=12)
    rate = 0.2 + 0.1 * np.sin(np.arange(2000) / 30)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"plant": rate}, n.snapshots)
    out = 1 - shares(n, 100)
    hours = n.snapshot_weightings["objective"].to_numpy()
    assert (out[:, :-1] @ hours[:-1]).sum() / (np.diff(out) < 0).sum() == pytest.approx(
        12, rel=0.04
    )


def test_maintenance_takes_whole_units_and_then_part_of_one():
    n = one_bus(1, 10, [1] * 3, forced_outage_rate=0.5, num_units=3)
    n.generators_t["planned_outage"] = pd.DataFrame({"plant": [1 / 3, 0.5, 1]}, n.snapshots)
    units = (3 * shares(n, 200)).round(9)
    assert [set(column) for column in units.T] == [{0, 1, 2}, {0, 0.5, 1, 1.5}, {0}]


def test_a_tower_takes_both_circuits_and_a_substation_cuts_off_its_load():
    n = triangle([1] * 500)
    n.lines["s_nom"] = 100.0
    n.srpm.add_common_outage("tower", [("Line", "a-c"), ("Line", "b-c")], 0.1, mttr=5)
    draws = n.srpm.draw(20)["Line"]
    assert draws["a-c"].equals(draws["b-c"])
    result = n.srpm.assess(samples=20)
    assert result.metrics.at["eue", "value"] == close_to(60 * (1 - draws["a-c"]).sum() / 20)

    n.remove("GlobalConstraint", "tower")
    n.srpm.add_common_outage("tower", [("Bus", "c")], 0.1, mttr=5)
    assert_agree(n.srpm.assess(samples=20), result)


def test_an_explanation_names_the_common_outage():
    n = one_bus(50, 60, [1] * 20, forced_outage_rate=0.1)
    n.srpm.add_common_outage("storm", ["plant"], [0] * 15 + [1] * 5)
    outages = n.srpm.explain(n.srpm.assess(samples=30), "bus").outages
    assert outages["CommonOutage", "storm"] == close_to(5 * VOLL)


def test_ucap_counts_derated_states_and_common_causes():
    n = one_bus(50, 60, forced_outage_rate=0.1, derated_rate=0.2, derated_pu=0.75)
    n.srpm.add_common_outage("storm", ["plant"], 0.2)
    assert n.srpm.assess(samples=30).resources["ucap"].item() == close_to(0.85 * 0.8)


def test_all_causes_are_saved_with_the_network_and_make_its_prices_stale(tmp_path):
    n = plants(KINDS)
    result = n.srpm.assess(samples=20)
    n.export_to_netcdf(tmp_path / "n.nc")
    read = pypsa.Network(tmp_path / "n.nc")
    assert read.srpm.rcp.tolist() == close_to(result.rcp.tolist())
    pd.testing.assert_frame_equal(read.srpm.draw(20), n.srpm.draw(20), check_index_type=False)
    read.global_constraints.loc["flood", "mttr"] = 4
    with pytest.raises(StalePricesError):
        _ = read.srpm.rcp


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"derated_rate": 0.1}, "'plant' has derated_rate = 0.1: give derated_pu"),
        ({"derated_rate": 0.6, "derated_pu": 0.5, "forced_outage_rate": 0.5}, "may not exceed 1"),
        ({"derated_rate": 0.1, "derated_pu": 50}, "derated_pu = 50: it must be between 0 and 1"),
        ({"planned_outage": 2}, "planned_outage = 2: it must be between 0 and 1"),
    ],
)
def test_wrong_inputs_are_refused_by_name(attributes, message):
    with pytest.raises(InputError, match=message):
        one_bus(50, 60, **attributes).srpm.assess()


@pytest.mark.parametrize(
    ("members", "rate", "message"),
    [
        ([], 0.1, "needs members"),
        ("plant", 0.1, "needs members"),
        ([("Load", "town")], 0.1, "has no .*'town'"),
        (["plant"], 5, "forced_outage_rate = 5"),
    ],
)
def test_a_wrong_common_outage_is_refused_and_not_added(members, rate, message):
    n = one_bus(50, 60)
    with pytest.raises(InputError, match=message):
        n.srpm.add_common_outage("storm", members, rate)
    assert n.global_constraints.empty


def test_a_member_that_was_removed_is_named():
    n = plants(["common"])
    n.remove("Generator", "gas")
    with pytest.raises(InputError, match="'pipeline' lists Generator 'gas'"):
        n.srpm.assess()


@pytest.mark.parametrize(
    ("hours", "digest"), [([1] * 200, "3bb9ec364f4fdd19"), ([1, 3] * 100, "19feca49393dc5de")]
)
def test_constant_rates_keep_the_draws_of_the_first_release(hours, digest):
    """The digests are those of commit b380463."""
    n = one_bus(50, hours=hours)
    n.add("Bus", "far")
    outages = {"forced_outage_rate": [0.1, 0.3, 1], "mttr": [20, 0, 5], "num_units": [7, 1, 1]}
    n.add("Generator", ["fleet", "quick", "sure"], bus="far", p_nom=30, **outages)
    route = {"bus0": "far", "bus1": "bus", "x": 0.1, "s_nom": 40}
    n.add("Line", ["one", "two"], **route, forced_outage_rate=[0.2, 0], mttr=6)
    steps = np.arange(len(hours))
    available = {"one": 1.0 * (steps % 50 > 4), "two": 1.0 * (steps % 30 > 2)}
    n.lines_t["available"] = pd.DataFrame(available, n.snapshots)
    draws = np.ascontiguousarray(n.srpm.draw(20, 3).to_numpy())
    assert hashlib.sha256(draws.tobytes()).hexdigest()[:16] == digest


def test_a_common_outage_explains_no_price_while_none_of_its_members_is_there():
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.set_investment_periods([2030, 2040])
    n.add("Bus", "a")
    n.add("Load", "load", bus="a", p_set=100)
    n.add("Generator", "old", bus="a", p_nom=90)
    n.add("Generator", "later", bus="a", p_nom=50, build_year=2040)
    n.add("Generator", "unbuilt", bus="a", p_nom=0)
    n.srpm.add_common_outage("pipeline", ["later", "unbuilt"], 0.5)
    n.srpm.add_common_outage("idle", ["unbuilt"], 0.5)
    result = n.srpm.assess(samples=10, voll=1000, workers=1)

    outages = n.srpm.explain(result, "a").outages
    # All of 2030 is short whatever the pipeline does, and 2040 only while it is out.
    hours = (n.srpm.draw(10)["Generator", "later"].xs(2040, level="period") == 0).sum() / 10
    assert outages["CommonOutage"].to_dict() == pytest.approx({"pipeline": 1000 * hours})


def test_gaps_in_a_series_of_rates_are_pointed_out():
    n = one_bus(50, 60, [1] * 3)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"plant": [0.1, 0.2, np.nan]}, n.snapshots)
    assert "never fail: 'plant'" in n.srpm.assess(samples=2).run["cautions"]
    n.generators["forced_outage_rate"] = 0.1
    assert "gaps" not in n.srpm.assess(samples=2).run.get("cautions", "")


def test_a_fleet_that_is_derated_as_one_is_pointed_out():
    n = one_bus(5000, 9000, derated_rate=0.1, derated_pu=0.5)
    assert "single units" in n.srpm.assess(samples=2).run["cautions"]


def test_a_history_that_overrides_an_offer_s_unit_size_is_pointed_out():
    n = one_bus(50)
    add_offer(n, "peakers", 10, 100, forced_outage_rate=0.1, unit_size=10)
    result = n.srpm.auction(availability=n.srpm.draw(3))
    assert "whatever their unit_size: 'peakers'" in result.run["cautions"]
