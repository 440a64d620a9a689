"""Standards on LOLE, for the system, by zone and by investment period."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError
from pypsa_srpm.investment.benders import Benders
from pypsa_srpm.investment.brackets import Brackets
from tests.checks import close_to
from tests.investment.extensive import small_system
from tests.investment.test_zonal_caps import assert_settles, by_every_way, run
from tests.investment.zonal import two_periods
from tests.networks import VOLL, add_offer, empty, one_bus

CONE = 61_000


def staircase(price=CONE, size=200, **offer):
    """Ten hours with loads of 100, 99, ... MW. A MW is worth VOLL x the hours that need it."""
    n = one_bus(100 - np.arange(10), hours=[1] * 10)
    add_offer(n, "peaker", price, size, **offer)
    return n


def two_staircases(link):
    n = empty(hours=[1] * 10)
    n.add("Bus", ["a", "b"], zone=["A", "B"])
    demand = pd.DataFrame({bus: 100.0 - np.arange(10) for bus in "ab"}, n.snapshots)
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=demand, voll=VOLL)
    n.add("Link", "tie", bus0="a", bus1="b", p_nom=link, p_min_pu=-1)
    add_offer(n, "a", CONE, 200, bus="a")
    add_offer(n, "b", CONE + 1_000, 200, bus="b")
    return n


def is_just_above(value, least, tolerance=1e-3):
    return least <= value <= least * (1 + tolerance) * (1 + 1e-9)


@by_every_way
def test_a_firm_peaker_is_bought_until_lole_times_voll_is_its_price(way):
    """The 97th MW is needed for four hours. The hour of 97 MW is then exactly tight."""
    result = run(staircase(), way, samples=1, lole_max=3)

    assert result.resources["capacity"].item() == close_to(97)
    assert result.metrics.loc["lole", "value"] == result.standards.loc["all", "value"] == 3
    assert is_just_above(result.run["implied_voll"], CONE / 4)
    assert result.lsrp["bus"].iloc[0] == close_to(result.run["implied_voll"])
    assert result.rcp.item() + np.sum(result.resources.get("energy_margin", 0)) == close_to(CONE)
    assert result.metrics.loc["vue", "value"] == close_to(6 * VOLL)
    assert result.objective == close_to(97 * CONE + 6 * VOLL)
    assert result.buses["meue"].item() == close_to(3)
    assert_settles(result)


def test_voll_stays_where_the_standard_is_met_already():
    result = staircase().srpm.auction(lole_max=6)

    assert result.resources["capacity"].item() == close_to(94)
    assert (result.run["lole_max"], result.run["implied_voll"]) == (6, VOLL)
    assert result.standards["adder"].tolist() == [0]


def test_a_standard_of_no_shortage_is_met():
    result = staircase().srpm.auction(lole_max=0)

    assert result.resources["capacity"].item() == close_to(100)
    assert is_just_above(result.run["implied_voll"], CONE)


@pytest.mark.parametrize("way", ["decomposed", pytest.param("optimize", marks=pytest.mark.slow)])
def test_a_standard_out_of_reach_is_refused_with_the_least_lole(way):
    n = staircase(size=95.5)
    before = n.copy()

    with pytest.raises(InfeasibleError, match=r"lole_max = 3 .* least LOLE .* allow is 5 h"):
        run(n, way, samples=1, lole_max=3)

    assert n.equals(before)


def test_without_offers_a_standard_is_only_checked():
    assert one_bus(100, 90).srpm.auction(lole_max=1).run["implied_voll"] == VOLL
    with pytest.raises(InfeasibleError, match="allow is 1 h"):
        one_bus(100, 90).srpm.auction(lole_max=0.5)


@pytest.mark.parametrize(
    ("way", "features"),
    [("decomposed", {"battery": True}), ("optimize", {"volls": (3_000, 20_000)})],
    ids=str,
)
@pytest.mark.slow
def test_it_is_the_plain_run_at_the_least_voll_that_meets_it(way, features):
    options = {"samples": 14, "fresh_samples": 0}
    n = small_system(5, **features)
    result = run(n, way, lole_max=15, **options)
    row = result.standards.loc["all"]
    factor = row["implied_voll"] / (row["implied_voll"] - row["adder"])

    def plain(factor):
        n = small_system(5, **features)
        n.loads["voll"] *= factor
        return run(n, way, **options)

    same, lower = plain(factor), plain(factor / 1.0011)
    assert result.metrics.loc["lole", "value"] <= 15 < lower.metrics.loc["lole", "value"]
    for column in ("capacity", "rcp"):
        assert result.resources[column].tolist() == close_to(same.resources[column].tolist())
    assert n.srpm.assess(samples=14).metrics["value"].tolist() == close_to(
        result.metrics["value"].tolist()
    )
    assert_settles(result)


def test_the_search_keeps_its_cuts(monkeypatch):
    starts, restart = [], Benders.restart
    monkeypatch.setattr(Benders, "restart", lambda *given: starts.append(restart(*given)))

    assert staircase().srpm.auction(lole_max=3).run["implied_voll"] > VOLL
    assert len(starts) == 1


@pytest.mark.slow
def test_a_penalty_stays_as_it_is_given():
    """The plant's minimum is 10 MW too much for the last hour."""
    n = staircase()
    n.loads_t.p_set.iloc[-1] = 20.0
    n.add("Generator", "plant", bus="bus", p_nom=30, p_min_pu=1)

    result = n.srpm.auction(lole_max=3, penalty=500)

    assert is_just_above(result.run["implied_voll"], CONE / 4)
    assert result.objective == close_to(67 * CONE + 6 * VOLL + 10 * 500)
    assert_settles(result)


@pytest.mark.parametrize("way", ["decomposed", "optimize"])
@pytest.mark.slow
def test_each_zone_has_the_voll_of_its_own_standard(way):
    result = run(two_staircases(link=0), way, samples=1, lole_max={"A": 1, "B": 4})

    assert result.zones["lole"].to_dict() == {"A": 1, "B": 4}
    assert result.resources["capacity"].tolist() == close_to([99, 96])
    assert is_just_above(result.standards["implied_voll"]["A"], CONE / 2, 0.01)
    assert is_just_above(result.standards["implied_voll"]["B"], (CONE + 1_000) / 5, 0.01)
    assert result.objective == close_to(99 * CONE + 96 * (CONE + 1_000) + 11 * VOLL)
    paid = result.resources.reindex(columns=["rcp", "energy_margin", "shortfall"]).sum(axis=1)
    assert paid.tolist() == close_to([CONE, CONE + 1_000])
    assert_settles(result)


def test_a_zone_s_standard_is_met_by_capacity_and_not_by_shedding_next_door():
    """At a higher VOLL in dispatch, B would only have to import 10 MW of what A needs."""
    n = two_staircases(link=10)

    result = n.srpm.auction(lole_max={"B": 3})

    assert result.resources["capacity"].tolist() == close_to([94 - 10, 97 + 10])
    assert n.srpm.assess().zones["lole"]["B"] == result.zones["lole"]["B"] <= 3
    assert_settles(result)


@pytest.mark.parametrize("own", [{"p_nom_max": 1.0}, {"capital_cost": 3.0 * CONE}], ids=str)
@pytest.mark.slow
def test_a_zone_whose_own_offers_are_few_or_dear_buys_from_the_others(own, caplog):
    n = two_staircases(link=500)
    n.generators.loc["b", list(own)] = list(own.values())

    result = n.srpm.auction(lole_max={"B": 3})

    assert result.resources["capacity"].sum() == close_to(194)
    assert is_just_above(result.run["implied_voll"], CONE / 4)
    assert result.resources["shortfall"].tolist() == [0, 0]
    assert "lole_max for 'B' is met by raising the VOLL of all zones" in caplog.text


@pytest.mark.parametrize("given", [1.5, {2040: 1.5}, {"south": 1.0, ("north", 2030): 2.0}], ids=str)
@pytest.mark.slow
def test_with_periods_each_standard_holds_in_its_own(given):
    n = two_periods()
    result = n.srpm.auction(samples=30, lole_max=given)

    again, fresh = (n.srpm.assess(samples=30, seed=seed) for seed in (0, 1))
    for (zone, period), row in result.standards.iterrows():
        found = [
            r.periods["lole"][period] if zone == "all" else r.zones["lole"][period][zone]
            for r in (result, again, fresh)
        ]
        assert found == close_to([row["value"], row["value"], row["fresh"]])
        assert row["value"] <= row["limit"] + 1e-9
        assert zone != "all" or row["adder"] == 0 or row["value"] > 0.7 * row["limit"]
    assert result.standards["adder"].max() > 0
    assert_settles(result)


@pytest.mark.parametrize("start", [[0.0, 0.0, 0.0], [3.0, 0.1, 2.0]])
def test_brackets_close_on_conditions_that_harm_each_other(start):
    brackets = Brackets(np.array(start), top=20, tolerance=0.01)
    for _ in range(200):
        a, b, _ = brackets.values
        brackets.record(np.array([a >= 1 + b / 4, b >= 2, True]), np.full(3, 0.3))
        if brackets.done:
            break

    assert brackets.done
    assert brackets.values[1:] == pytest.approx([2.005, 0], abs=0.005)
    assert brackets.values[0] >= 1.5
