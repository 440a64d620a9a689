import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from pypsa.clustering.spatial import SpatialClusteringMixin

import pypsa_srpm
from pypsa_srpm import StalePricesError, examples
from pypsa_srpm.clustering import columns
from pypsa_srpm.market.preparation import IS_OLD_PYPSA
from pypsa_srpm.system.attributes import ATTRIBUTES
from tests.io.test_matpower import TEXT
from tests.public import public
from tests.systems import random_system

ONE_PORTS = ["Generator", "Load", "StorageUnit", "Store"]
UNWRAPPED = SpatialClusteringMixin.get_clustering_from_busmap.__wrapped__
BUSMAP = pd.Series({"a": "west", "b": "west", "c": "east"})


def towns(steps=1, **load):
    """Three buses, of which BUSMAP merges the first two."""
    n = pypsa.Network()
    n.set_snapshots(range(steps))
    n.add("Bus", list("abc"), v_nom=380, x=[0, 0, 1])
    ends = {"bus0": list("aab"), "bus1": list("bcc")}
    n.add("Line", ["ab", "ac", "bc"], x=[5, 30, 60], s_nom=500, **ends)
    n.add("Load", "town", bus="c", p_set=80, **load)
    return n


def clustered(n, busmap=BUSMAP, **options):
    return n.cluster.spatial.cluster_by_busmap(busmap, aggregate_one_ports=ONE_PORTS, **options)


def identity(n):
    return n.buses.index.to_series()


def coal(n, **attributes):
    n.add("Generator", ["left", "right"], bus=["a", "b"], carrier="coal", **attributes)
    return n


def shed(n, **options):
    return n.srpm.assess(**options).metrics.at["eue", "value"]


@pytest.mark.parametrize("stated", [{}, {"num_units": 1}, {"unit_size": 400}], ids=str)
@pytest.mark.slow
def test_merged_units_fail_one_by_one(stated):
    m = clustered(coal(towns(), p_nom=80, forced_outage_rate=0.2, **stated))
    lole = m.srpm.assess(samples=4000).metrics.loc["lole"]

    assert list(m.generators.index) == ["west coal"]
    assert lole["value"] == pytest.approx(0.2 * 0.2, abs=4 * lole["stderr"])


def test_the_mw_out_and_their_frequency_stay(caplog):
    outages = {"forced_outage_rate": [0.1, 0.3], "mttr": [10, 60], "num_units": [1, 4]}
    n = coal(towns(2), p_nom=[300, 100], spin_max=[30, 10], spin_cost=[1, 5], **outages)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"left": [0.0, 0.2]}, n.snapshots)
    n.generators["marginal_cost_quadratic"] = [1.0, 3.0]
    before = n.copy()
    m = clustered(n)
    merged = m.generators.loc["west coal"]

    assert list(400 * m.generators_t["forced_outage_rate"]["west coal"]) == pytest.approx([30, 90])
    assert 60 / merged["mttr"] == pytest.approx(30 / 10 + 30 / 60)
    assert (merged["num_units"], merged["spin_max"], merged["spin_cost"]) == (5, 40, 2)
    assert merged["marginal_cost_quadratic"] * 400**2 == pytest.approx(300**2 + 3 * 100**2)
    assert "equal units of unequal ones in Generator 'west coal'" in caplog.text
    assert n.equals(before)


@pytest.mark.slow
def test_a_given_strategy_wins():
    n = coal(towns(), p_nom=80, forced_outage_rate=[0.1, 0.3])
    m = clustered(n, one_port_strategies={"Generator": {"forced_outage_rate": "max"}})

    assert m.generators.loc["west coal", ["forced_outage_rate", "num_units"]].tolist() == [0.3, 2]


@pytest.mark.slow
def test_what_no_one_value_stands_for_stays_apart(caplog):
    n = coal(towns(voll=5000), p_nom=100, active=[True, False])
    n.add("Load", ["mill", "shop", "homes"], bus=list("aab"), p_set=20, voll=[100, 9000, 9000])
    m = clustered(n)

    assert m.loads.set_index("voll")["p_set"].to_dict() == {5000: 80, 100: 20, 9000: 40}
    assert set(m.generators["carrier"]) == {"coal"}
    assert m.srpm.assess().objective == pytest.approx(20 * 100 + 20 * 5000)
    assert "kept some loads apart, since merging would lose their 'voll'" in caplog.text


@pytest.mark.slow
def test_stored_energy_adds_up_and_an_infinite_plant_stays_available():
    n = coal(towns(voll=5000), p_nom=[np.inf, 10], p_max_pu=[0.9, 0.5])
    n.add("StorageUnit", ["s", "t"], bus=["a", "b"], p_nom=10, state_of_charge_initial=7)
    m = clustered(n)

    assert list(m.storage_units["state_of_charge_initial"]) == [14]
    assert list(m.generators["p_max_pu"]) == [0.9]


def test_lines_that_never_fail_are_put_in_parallel(caplog):
    n = towns(voll=5000)
    n.lines.loc["bc", "s_nom"] = np.inf
    lines = clustered(n).lines

    assert lines[["x", "s_nom", "s_max_pu"]].to_numpy().tolist() == [[20, np.inf, 1]]
    assert "Clustering" not in caplog.text


@pytest.mark.slow
def test_lines_with_a_length_are_scaled_as_pypsa_does():
    n = towns()
    n.lines[["length", "r", "b", "capital_cost"]] = [[9, 1, 1, 1], [90, 2, 3, 4], [150, 5, 6, 7]]
    expected = UNWRAPPED(n.cluster.spatial, BUSMAP).n.lines
    n.loads["voll"] = 5000

    pd.testing.assert_frame_equal(clustered(n).lines, expected, check_dtype=False)


@pytest.mark.slow
def test_lines_that_can_fail_still_do_so_one_by_one():
    n = coal(towns(), p_nom=80)
    n.lines["forced_outage_rate"] = 0.2
    lole = clustered(n).srpm.assess(samples=4000).metrics.loc["lole"]

    assert lole["value"] == pytest.approx(0.2 * 0.2, abs=4 * lole["stderr"])


def test_a_flowgate_follows_its_lines_or_is_said_to_be_lost(caplog):
    n = coal(towns(2), p_nom=80)
    n.srpm.add_flowgate("inner", {"ab": 1}, 5)
    n.srpm.add_flowgate("eastward", {"ac": 1}, [20, 40], reverse_limit=0)
    m = clustered(n)

    # The line carries 2/3 of the flow, and now runs from east to west.
    assert shed(m) == pytest.approx((80 - 30) + (80 - 60))
    assert json.loads(m.global_constraints.at["eastward", "branches"])[0][2] == -1
    assert list(n.global_constraints.index) == ["inner", "eastward"]
    assert "removed the flowgates 'inner'" in caplog.text


@pytest.mark.slow
def test_the_series_of_a_link_within_a_cluster_go_with_it():
    n = coal(towns(2, voll=5000), p_nom=30)
    n.add("Link", "inner", bus0="a", bus1="b", p_nom=5, p_max_pu=pd.Series([1, 0.5]))

    assert shed(clustered(n)) == pytest.approx(2 * 20)


@pytest.mark.slow
def test_prices_are_dropped_and_the_rest_is_as_without_them():
    n = coal(towns(), p_nom=30, p_max_pu=[1, 0.5])
    n.lines["length"] = 100.0
    expected = clustered(n)
    n.srpm.assess()
    m = clustered(n)

    for name in columns.COMPONENTS:
        pd.testing.assert_frame_equal(m.c[name].static, expected.c[name].static, check_dtype=False)
    assert "srpm_lsrp" not in m.buses_t
    with pytest.raises(StalePricesError):
        _ = m.srpm.rcp


@pytest.mark.slow
def test_what_an_auction_accepted_stays_installed():
    offers = {"p_nom_extendable": True, "p_nom_max": 30, "capital_cost": [10, 20]}
    n = coal(towns(voll=5000), **offers)
    n.srpm.auction()

    assert shed(clustered(n)) == pytest.approx(80 - 60)


@pytest.mark.slow
def test_typical_outages_are_still_said_to_be_typical():
    n = coal(towns(), p_nom=80)
    n.srpm.use_typical_outages()
    cautions = clustered(n).srpm.assess(samples=2).run["cautions"]

    assert "Typical outage data" in cautions


def test_a_network_without_our_columns_is_left_to_pypsa():
    n = coal(towns(), p_nom=80, active=[True, False])

    with pytest.raises(ValueError, match="attribute active do not agree"):
        clustered(n)


@pytest.mark.skipif(IS_OLD_PYPSA, reason="it lacks some attributes that we read")
def test_every_input_that_pypsa_lacks_is_known_to_be_ours():
    n = pypsa.Network()
    ours = {a for c in columns.COMPONENTS for a in ATTRIBUTES[c] if a not in n.c[c].defaults.index}

    assert ours <= columns.INPUTS


@pytest.mark.slow
def test_an_imported_grid_keeps_its_transformers_and_its_flows(tmp_path):
    (tmp_path / "case.m").write_text(TEXT, "utf-8")
    n = pypsa_srpm.from_matpower(tmp_path / "case.m")
    m = clustered(n, identity(n))
    one = clustered(n, pd.Series("all", n.buses.index))

    def magnitudes(network):
        return np.sort(network.srpm.ptdf()[n.buses.index].abs().to_numpy(), axis=0)

    assert magnitudes(m) == pytest.approx(magnitudes(n))
    assert one.buses["source_index"].to_dict() == {"all": -1}


@pytest.mark.slow
@pytest.mark.parametrize("features", [("flowgates", "storage", "links"), ("stores", "periods")])
def test_clusters_of_one_bus_change_no_cost(features):
    n = random_system(1, *features)
    for table in (n.generators, n.lines, n.links, n.storage_units):
        table["forced_outage_rate"] = 0.0
    n.generators["p_nom"] *= 0.7
    cost = n.srpm.assess().objective
    m = n.cluster.spatial.cluster_by_busmap(identity(n))

    assert cost > 0
    assert m.srpm.assess().objective == pytest.approx(cost)


def from_pandapower():
    return pypsa_srpm.from_pandapower(pytest.importorskip("pandapower.networks").case24_ieee_rts())


def france():
    n = pypsa.Network(public("real/eur-france-50.nc"))
    n.srpm.use_typical_outages()
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        lambda: examples.ieee_rts_79(candidates=True),
        lambda: pypsa_srpm.from_rts_gmlc(public("rts-gmlc")),
        from_pandapower,
        france,
    ],
    ids=["rts-79", "rts-gmlc", "pandapower", "france"],
)
def test_a_whole_grid_keeps_its_expected_capacity_and_stays_connected(network):
    n = network()
    n = n.copy(snapshots=n.snapshots[:4])
    busmap = n.buses["carrier"] + (n.buses.groupby("carrier").cumcount() // 5).astype(str)
    own = dict.fromkeys(["location", "substation_lv", "substation_off"], "first")
    m = clustered(n, busmap, bus_strategies=own)

    def expected(generators):
        rate = generators.get("forced_outage_rate", pd.Series(0, generators.index)).fillna(0)
        return generators["p_nom"] @ (1 - rate)

    assert len(m.generators) < len(n.generators)
    assert expected(m.generators) == pytest.approx(expected(n.generators))
    assert m.buses.loc[m.buses["carrier"] == "AC", "sub_network"].nunique() == 1
    assert np.isfinite(m.srpm.assess(samples=2).objective)
