from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.calls import stored_prices as stored
from pypsa_srpm.calls import write_back
from pypsa_srpm.calls.stored_prices import stored_lcp, stored_lsrp, stored_rcp
from pypsa_srpm.calls.write_back import store_result
from pypsa_srpm.errors import StalePricesError
from pypsa_srpm.system.read.input_hash import input_hash
from tests.results.made_up import HOURS, made_up_result

PRICED = [("Generator", "wind"), ("StorageUnit", "gas"), ("Generator", "gas")]


def network(kind="plain"):
    """Names are out of alphabetical order, and bus `2` and generator `idle` get no price."""
    n = pypsa.Network()
    n.set_snapshots(HOURS)
    if kind == "periods":
        n.set_investment_periods([2030, 2040])
    n.add("Bus", ["b", "2", "a"])
    n.add("Generator", ["wind", "idle", "gas"], bus="b", p_nom=10, marginal_cost=[1, 2, 3])
    n.add("StorageUnit", "gas", bus="b")
    n.add("Load", ["town", "mill"], bus="b", p_set=12)
    if kind == "stochastic":
        n.set_scenarios({"wet": 0.25, "dry": 0.75})
    return n


def priced_network(kind="plain"):
    n = network(kind)
    result = made_up_result(n.snapshots, resources=PRICED)
    result = replace(result, lsrp=result.lsrp * [1, 0])  # PyPSA drops some series of zeros
    store_result(n, result)
    return n, result


def assert_holds(n, result, exact=True):
    assert n.meta[stored.RECORD]["stamp"] == input_hash(n)
    expected = result.lsrp.set_axis(n.snapshots)
    pd.testing.assert_frame_equal(stored_lsrp(n), expected, check_exact=exact)
    pd.testing.assert_series_equal(stored_rcp(n), result.rcp, check_exact=exact)
    pd.testing.assert_series_equal(stored_lcp(n), result.lcp, check_exact=exact)


@pytest.mark.parametrize("kind", ["plain", "stochastic", "periods"])
@pytest.mark.slow
def test_prices_survive_copying_and_netcdf(kind, tmp_path):
    n, result = priced_network(kind)
    assert_holds(n, result)
    clone = n.copy()
    assert_holds(clone, result)
    assert n.equals(clone)
    n.export_to_netcdf(tmp_path / "n.nc")
    assert_holds(pypsa.Network(tmp_path / "n.nc"), result)


def test_prices_survive_csv(tmp_path):
    n, result = priced_network()
    n.export_to_csv_folder(tmp_path)
    assert_holds(pypsa.Network(tmp_path), result, exact=False)


def test_components_added_after_pricing_survive_netcdf(tmp_path):
    n, _ = priced_network("stochastic")
    n.add("Bus", "new")
    n.add("Generator", "new", bus="new")
    n.export_to_netcdf(tmp_path / "n.nc")
    reopened = pypsa.Network(tmp_path / "n.nc")
    assert set(reopened.buses.index) == set(n.buses.index)
    assert set(reopened.generators.index) == set(n.generators.index)


@pytest.mark.slow
def test_prices_and_pypsa_s_optimiser_leave_each_other_alone():
    n, result = priced_network()
    n.optimize(log_to_console=False, include_objective_constant=False)
    assert n.objective == pytest.approx(len(HOURS) * (10 * 1 + 10 * 2 + 4 * 3))
    assert_holds(n, result)


def test_new_prices_replace_all_the_old_and_keep_the_user_s_meta():
    n, _ = priced_network()
    n.meta["study"] = "mine"
    result = made_up_result(buses=["a"], loads=[], seed=1)
    store_result(n, result)
    assert_holds(n, result)
    assert stored.RCP not in n.storage_units
    assert n.meta["study"] == "mine"


def test_editing_the_prices_handed_out_changes_nothing():
    n, result = priced_network()
    for prices in (stored_lsrp(n), stored_rcp(n), stored_lcp(n)):
        prices.iloc[:] = np.nan
    assert_holds(n, result)


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("chosen", [None, pd.Series({("Generator", "gas"): 7.0})])
@pytest.mark.slow
def test_an_interruption_leaves_the_network_as_it_was(priced, chosen, monkeypatch):
    n = priced_network()[0] if priced else network()
    before = n.copy()
    interruptions = [KeyboardInterrupt]

    def apply_and_stop(holder, key, value, apply=write_back._set):
        apply(holder, key, value)
        if key == stored.LCP and interruptions:
            raise interruptions.pop()

    monkeypatch.setattr(write_back, "_set", apply_and_stop)
    with pytest.raises(KeyboardInterrupt):
        store_result(n, made_up_result(seed=1), chosen)
    assert n.equals(before)
    assert n.meta == before.meta


def test_missing_prices_are_explained():
    assert stored.RECORD not in network().meta
    with pytest.raises(StalePricesError, match="no prices"):
        stored_lsrp(network())
    n, _ = priced_network()
    del n.generators[stored.RCP]
    with pytest.raises(StalePricesError, match="no longer holds"):
        stored_rcp(n)


def test_prices_in_a_newer_format_are_refused():
    n, _ = priced_network()
    n.meta[stored.RECORD]["version"] += 1
    with pytest.raises(StalePricesError, match="format version"):
        stored_lcp(n)


def three_zones():
    """`c` is 10 MW short. Under local sharing it is shed with whatever lies in its zone."""
    n = pypsa.Network()
    buses = ["c", "b", "a"]
    n.add("Bus", buses, zone=["C", "B", "A"], area=["C", "B", "A"])
    n.add("Load", buses, bus=buses, p_set=20.0, voll=100.0)
    n.add("Generator", buses, bus=buses, p_nom=[10, 20, 20], marginal_cost=1.0)
    n.add("Link", ["ca", "cb"], bus0="c", bus1=["a", "b"], p_nom=50.0, p_min_pu=-1.0)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zones", "used", "other"), [(None, "zone", "area"), ("area", "area", "zone")]
)
def test_prices_under_local_sharing_go_stale_with_the_zones(zones, used, other, tmp_path):
    n = three_zones()
    n.srpm.assess(sharing="local", zones=zones)
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    n.buses[other] = "X"
    n.buses[used] = n.buses[used].str.lower()
    assert n.srpm.lcp.to_dict() == pytest.approx({"a": 100, "b": 100, "c": 50})
    n.buses.loc["b", used] = "c"
    with pytest.raises(StalePricesError, match="inputs have changed"):
        stored_lcp(n)
    n.srpm.assess(sharing="local", zones=zones)
    assert n.srpm.lcp.to_dict() == pytest.approx({"a": 100, "b": 75, "c": 75})


@pytest.mark.slow
@pytest.mark.parametrize("eue_max", [None, 4, {"C": 1}])
def test_other_prices_go_stale_with_the_zones_only_under_a_standard_for_one(eue_max):
    n = three_zones()
    n.add("Generator", "offer", bus="c", p_nom_extendable=True, capital_cost=150.0)
    n.srpm.auction(eue_max=eue_max)
    n.buses["zone"] = "C"
    with pytest.raises(StalePricesError) if isinstance(eue_max, dict) else nullcontext():
        stored_rcp(n)
