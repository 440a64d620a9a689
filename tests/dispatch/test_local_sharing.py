"""`sharing="local"`: each zone serves its own load first, and deficits share what is short."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError
from tests.awkward import awkward
from tests.checks import METHODS, assert_agree, by_both_methods, close_to, solve
from tests.networks import VOLL, add_offer, empty, random_grid
from tests.public import public


def zones(demand, supply, hours=(1.0,), trade=1000.0):
    """A bus, a load and a generator in each of the zones A, B and so on, all linked to a hub."""
    n = empty(hours)
    names = list("ABCD"[: len(supply)])
    n.add("Bus", names, zone=names)
    n.add("Bus", "hub", zone="")
    p_set = pd.DataFrame(np.broadcast_to(demand, (len(hours), len(names))), n.snapshots, names)
    n.add("Load", names, bus=names, p_set=p_set.astype(float), voll=VOLL)
    n.add("Generator", names, bus=names, p_nom=supply)
    n.add("Link", names, bus0=names, bus1="hub", p_nom=trade, p_min_pu=-1.0)
    return n


def shed(n, call, **options):
    return solve(n, call, sharing="local", **options).loads["eue"].to_dict()


@pytest.mark.parametrize(
    "call", ["assess", *(pytest.param(m, marks=pytest.mark.slow) for m in METHODS)]
)
class TestByHand:
    def test_a_surplus_is_shared_among_the_deficits(self, call):
        n = zones([100, 100, 300], [130, 80, 240])
        # Deficits of 20 and 60, less the 30 that A can spare.
        assert shed(n, call) == close_to({"A": 0, "B": 12.5, "C": 37.5})
        assert solve(n, call).loads["eue"].to_dict() == close_to({"A": 10, "B": 10, "C": 30})

    def test_a_full_link_leaves_a_zone_more_than_its_share(self, call):
        n = zones([100, 100, 300], [130, 80, 240], trade=[1000, 1000, 15])
        assert shed(n, call) == close_to({"A": 0, "B": 5, "C": 45})

    def test_the_loads_of_a_zone_share_pro_rata(self, call):
        n = zones([100, 75], [110, 60])
        n.add("Load", "B too", bus="B", p_set=25, voll=VOLL)
        assert shed(n, call) == close_to({"A": 0, "B": 22.5, "B too": 7.5})

    def test_a_zone_takes_its_share_whichever_of_its_loads_can_be_shed(self, call):
        n = zones([50, 100, 100], [70, 70, 120])
        n.add("Load", "hospital", bus="A", p_set=50, voll=10 * VOLL)
        assert shed(n, call) == close_to({"A": 20, "hospital": 0, "B": 20, "C": 0})

    def test_a_cheaper_load_is_still_shed_first(self, call):
        n = zones([100, 100], [110, 60])
        n.loads.loc["A", "voll"] = VOLL / 2
        assert shed(n, call) == close_to({"A": 30, "B": 0})

    def test_a_plant_that_is_a_link_from_fuel_is_own_supply(self, call):
        n = zones([100, 100], [0, 60])
        n.add("Bus", "gas", carrier="gas", zone="B")
        n.add("Generator", "well", bus="gas", p_nom=1000)
        n.add("Link", "turbine", bus0="gas", bus1="A", p_nom=220, efficiency=0.5)
        assert shed(n, call) == close_to({"A": 0, "B": 30})

    def test_a_negative_load_is_own_supply(self, call):
        n = zones([100, 100], [60, 60])
        n.add("Load", "roofs", bus="A", p_set=-50)
        assert shed(n, call) == close_to({"A": 0, "B": 30, "roofs": 0})

    @pytest.mark.parametrize(("charge", "expected"), [(100, [0, 20]), (30, [8, 32]), (0, [35, 35])])
    def test_storage_counts_by_the_energy_that_it_has(self, call, charge, expected):
        n = zones([100, 100, 100], [60, 60, 110])
        n.add("StorageUnit", "battery", bus="A", p_nom=50, max_hours=2)
        n.storage_units["state_of_charge_initial"] = float(charge)
        assert list(shed(n, call).values()) == close_to([*expected, 0])

    def test_a_zone_keeps_its_battery_for_itself_where_that_costs_nothing(self, call):
        # In the first hour either battery can serve C. In the second, only A is short.
        demand = [[100, 100, 110], [130, 100, 100]]
        n = zones(demand, [100, 100, 100], hours=(1, 1))
        n.add("Load", "D", bus="C", p_set=pd.Series([0, 20.0], n.snapshots), voll=VOLL)
        full = {"p_nom": 20, "p_min_pu": 0, "max_hours": 1, "state_of_charge_initial": 20}
        n.add("StorageUnit", ["A", "B"], bus=["A", "B"], **full)
        found = shed(n, call)
        # B's battery serves C, so A's deficit is 10 and C's 20, and 20 MW are short.
        assert [found["A"], found["C"] + found["D"]] == close_to([20 / 3, 40 / 3])


@by_both_methods
@pytest.mark.slow
def test_the_auction_buys_and_prices_the_same_and_counts_what_it_bought(method):
    n = zones([100, 100], [60, 60])
    add_offer(n, "peaker", 1000, 50, bus="A")
    pro_rata, local = (solve(n, method, sharing=rule) for rule in ("pro_rata", "local"))

    assert local.loads["eue"].to_dict() == close_to({"A": 0, "B": 30})
    assert local.lcp.to_dict() == close_to({"A": VOLL, "B": 0.7 * VOLL})
    assert local.objective == close_to(pro_rata.objective)
    assert local.rcp.tolist() == close_to(pro_rata.rcp.tolist())


def assert_only_shedding_moves(local, pro_rata):
    pd.testing.assert_frame_equal(local.lsrp, pro_rata.lsrp, atol=1e-6, check_like=True)
    rows = ["lole", "lolf", "eue", "vue"]
    assert local.metrics.loc[rows, "value"].tolist() == close_to(
        pro_rata.metrics.loc[rows, "value"].tolist()
    )
    payments, *receipts = local.settlement
    assert payments == close_to(sum(receipts))


def zoned_grid(seed, **options):
    n = random_grid(seed, **options)
    n.buses["zone"] = ["ABC"[int(name[-1]) % 3] for name in n.buses.index.get_level_values(-1)]
    return n


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 12))]
)
def test_on_a_meshed_grid_neither_the_method_nor_the_order_matters(seed):
    local = zoned_grid(seed).srpm.assess(samples=4, sharing="local")
    shuffled = zoned_grid(seed, shuffle=True)

    assert_agree(local, shuffled.srpm.auction(samples=4, sharing="local", method="extensive"))
    assert_only_shedding_moves(local, shuffled.srpm.assess(samples=4))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_the_fast_path_agrees_with_the_reference_on_degenerate_networks(seed):
    n, penalty = awkward(seed, badly_scaled=False, offers=seed % 8 == 6)
    n.buses["zone"] = np.random.default_rng(seed).choice(list("ABC"), len(n.buses))
    options = {"samples": 3, "sharing": "local", "penalty": penalty, "fresh_samples": 0}
    fast, reference = (solve(n, method, **options) for method in ("decomposed", "extensive"))
    assert_agree(fast, reference, dispatch=False)


@pytest.mark.slow
def test_in_europe_no_zone_sheds_while_it_exports_and_the_order_does_not_matter():
    n = pypsa.Network(public("europe/europe.nc"))
    n.buses["zone"] = n.buses.index
    local = n.srpm.assess(samples=40, sharing="local")
    assert_only_shedding_moves(local, n.srpm.assess(samples=40))

    flows = local.states.dispatch["Link"]
    exports = sum(
        sign * flows.T.groupby(n.links[end]).sum().reindex(n.buses.index, fill_value=0).T
        for sign, end in ((1, "bus0"), (-1, "bus1"))
    )
    sheds = local.states.shed.rename(columns=n.loads["bus"])[n.buses.index].to_numpy() > 1e-3
    assert sheds.sum() > 100
    assert exports.to_numpy()[sheds].max() < 1e-3

    for component in ("Bus", "Generator", "StorageUnit", "Link", "Load"):
        n.c[component].static = n.c[component].static.iloc[::-1]
    reversed_ = n.srpm.assess(samples=40, sharing="local")
    assert reversed_.loads["eue"].to_dict() == close_to(local.loads["eue"].to_dict())


def test_it_needs_zones():
    n = zones([100], [60])
    n.buses["zone"] = ""
    with pytest.raises(InputError, match="sharing='local' needs zones"):
        n.srpm.assess(sharing="local")
    with pytest.raises(InputError, match="sharing"):
        n.srpm.assess(sharing="fair")
