import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from pypsa_srpm import InputError
from pypsa_srpm.examples import ieee_rts_79, three_bus
from tests.checks import close_to
from tests.networks import one_bus
from tests.peers import convolved


@pytest.fixture
def winter():
    """The last four weeks of RTS-79, on one bus."""
    n = ieee_rts_79(grid=False)
    n.set_snapshots(n.snapshots[-672:])
    return n


def test_a_perfect_unit_on_an_uncongested_grid_has_a_credit_of_one():
    n = ieee_rts_79(rating_scale=10)
    n.lines["forced_outage_rate"] = n.transformers["forced_outage_rate"] = 0.0
    n.add("Generator", "perfect", bus="3", p_nom=20)

    units = n.srpm.assess(samples=200).resources.loc["Generator"]

    assert units.loc["perfect", ["ucap", "credit", "local_credit"]].tolist() == close_to([1, 1, 1])
    assert units.loc["perfect", "credit_stderr"] == close_to(0)
    # A large unit's own outage is a cause of the shortage, which UCAP overlooks.
    assert units.loc["U400_18_1", "ucap"] == close_to(0.88)
    assert units.loc["U400_18_1", "credit"] < 0.4


def test_credits_of_the_three_buses_follow_from_the_published_prices():
    resources = three_bus().srpm.assess().resources

    firm = (170 * 3_500 + 370 * 9_000) / 540
    assert resources["credit"].tolist() == pytest.approx(
        [2_917 / firm, 8_182 / firm, -76.92 / firm], rel=2e-4
    )
    assert resources["local_credit"].iloc[:2].tolist() == close_to([200 / 240, 200 / 220])


@pytest.mark.slow
def test_the_error_of_a_credit_is_its_spread_over_seeds(winter):
    found = pd.DataFrame(
        winter.srpm.assess(samples=300, seed=seed).resources.loc[("Generator", "U197_13_1")]
        for seed in range(12)
    )

    assert found["credit"].std() / found["credit_stderr"].mean() == pytest.approx(1, abs=0.45)


def test_added_solar_lowers_its_own_credit():
    n = ieee_rts_79(grid=False)
    n.set_snapshots(n.snapshots[22 * 168 : 26 * 168])
    n.loads_t["p_set"] *= 1.15
    sun = pd.Series(np.sin((n.snapshots.hour - 6) / 12 * np.pi), n.snapshots).clip(lower=0)
    n.add("Generator", "solar", bus="system", p_max_pu=sun)

    found = []
    for size in (10, 300, 1_000):
        n.generators.loc["solar", "p_nom"] = size
        found.append(n.srpm.assess(samples=300).resources.loc[("Generator", "solar")])

    credits = [row["credit"] for row in found]  # noqa: A001
    assert credits[0] > 1.3 * credits[1] > 3 * credits[2]
    assert [row["ucap"] for row in found] == close_to([sun.mean()] * 3)


@pytest.mark.parametrize("metric", ["lole", "eue"])
@pytest.mark.slow
def test_elcc_and_efc_agree_with_exact_convolution(winter, metric):
    units, demand = winter.generators, winter.loads_t.p_set.sum(axis=1).to_numpy()

    def exact(units, more_load):
        found = convolved(units["p_nom"], units["forced_outage_rate"], demand + more_load)
        return found[metric == "eue"]

    others = units.drop("U350_23_3")
    elcc = brentq(lambda mw: exact(units, mw) - exact(others, 0), 0, 350)
    efc = brentq(lambda mw: exact(others, -mw) - exact(units, 0), 0, 350)

    found = winter.srpm.elcc("U350_23_3", samples=1500, metric=metric)

    assert (abs(found["value"] - [elcc, efc]) < 3 * found["stderr"]).all()
    assert found["stderr"].between(1, 20).all()
    assert (found["high"] - found["low"]).div(found["stderr"]).between(3.5, 5.5).all()
    assert found["credit"].tolist() == close_to(list(found["value"] / 350))


def test_a_perfect_unit_carries_its_whole_capacity(winter):
    winter.add("Generator", ["one", "other"], bus="system", p_nom=[30, 20])
    winter.set_scenarios({"mild": 0.4, "harsh": 0.6})
    before = winter.generators.copy()

    found = winter.srpm.elcc(["one", ("Generator", "other")], samples=30, metric="eue")

    assert found["value"].tolist() == pytest.approx([50, 50], abs=1e-3)
    pd.testing.assert_frame_equal(winter.generators, before)


def test_a_battery_is_worth_its_energy_spread_over_the_shortage():
    n = one_bus([50, 120, 120, 120, 120], 100, hours=[1] * 5)
    n.add("StorageUnit", "battery", bus="bus", p_nom=20, max_hours=1)

    found = n.srpm.elcc("battery", metric="eue")

    assert found["value"].tolist() == pytest.approx([5, 5], abs=1e-3)
    assert found["stderr"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("resource", "options", "message"),
    [
        ("nobody", {}, "'nobody' is no active Generator"),
        (("Load", "town"), {}, "is no active Generator"),
        ([], {}, "must be positive"),
        ("spare", {"metric": "lolp"}, "metric"),
        ("spare", {}, "No sample sheds load even without"),
    ],
)
def test_what_cannot_be_measured_is_refused(resource, options, message):
    n = one_bus(50, 100)
    n.add("Generator", "spare", bus="bus", p_nom=10)

    with pytest.raises(InputError, match=message):
        n.srpm.elcc(resource, **options)


@pytest.mark.parametrize("resources", [None, 5, [["Generator", "nobody"]]])
def test_what_names_no_resource_is_refused(resources):
    with pytest.raises(InputError, match="is no active Generator"):
        one_bus(100, 120, forced_outage_rate=0.1).srpm.elcc(resources)


def test_a_resource_that_some_period_lacks_is_refused():
    n = one_bus(100, 120, forced_outage_rate=0.1, build_year=2040, lifetime=30)
    n.set_investment_periods([2030, 2040])

    with pytest.raises(InputError, match="every investment period"):
        n.srpm.elcc("plant")


@pytest.mark.parametrize(
    ("link", "mw"),
    [
        ({"bus0": "abroad", "bus1": "bus"}, 30),
        ({"bus0": "abroad", "bus1": "bus", "efficiency": 0.5}, 15),
        ({"bus0": "bus", "bus1": "abroad", "p_min_pu": -1}, 30),
    ],
)
@pytest.mark.slow
def test_a_link_from_ample_supply_carries_what_arrives(link, mw):
    n = one_bus(100, 60)
    n.add("Bus", "abroad")
    n.add("Generator", "imports", bus="abroad", p_nom=500)
    n.add("Link", "tie", p_nom=30, **link)

    found = n.srpm.elcc("tie", metric="eue")

    assert found["value"].tolist() == pytest.approx([mw, mw], abs=1e-3)
    assert found["credit"].tolist() == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("bus", "resources", "mw", "size"),
    [
        ("bus", ("Store", "tank"), 10, 20),
        ("gas", "tank", 5, 20),
        ("gas", ["tank", "engine"], 5, 25),
    ],
)
@pytest.mark.slow
def test_a_store_is_worth_its_energy_spread_over_the_shortage(bus, resources, mw, size):
    n = one_bus(100, 60, hours=[1, 1])
    n.add("Bus", "gas", carrier="gas")
    n.add("Link", "engine", bus0="gas", bus1="bus", p_nom=50, efficiency=0.5)
    n.add("Store", "tank", bus=bus, e_nom=20, e_initial=20)

    found = n.srpm.elcc(resources, metric="eue")

    assert found["value"].tolist() == pytest.approx([mw, mw], abs=1e-3)
    assert found["credit"].tolist() == pytest.approx([mw / size] * 2, abs=1e-4)
