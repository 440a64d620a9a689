"""Caps on EUE by zone and by investment period."""

import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError
from pypsa_srpm.results.summary import describe_sharing
from tests.checks import by_both_methods, close_to
from tests.investment.extensive import extensive_lp, small_system
from tests.investment.zonal import PERIODS, lp_of_two_periods, two_periods
from tests.networks import VOLL, add_offer, empty

SAMPLES = 14
by_every_way = pytest.mark.parametrize(
    "way",
    [
        "decomposed",
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("extensive", "optimize")),
    ],
)


def run(n, way, **options):
    if way == "optimize":
        return n.srpm.optimize(**options)
    return n.srpm.auction(method=way, **options)


def assert_settles(result):
    assert result.settlement.iloc[0] == pytest.approx(result.settlement.iloc[1:].sum(), rel=1e-6)


def neighbours():
    """Two zones of 50 MW share 80 MW. The line between them carries 5 MW."""
    n = empty()
    n.add("Bus", ["a", "b"], zone=["A", "B"])
    n.add("Line", "tie", bus0="a", bus1="b", x=0.1, s_nom=5)
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=50, voll=VOLL)
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=40)
    add_offer(n, "new", 30_000, 4, bus="a")
    return n


@by_both_methods
def test_a_zone_imports_what_it_can_and_buys_the_rest(method, caplog):
    result = neighbours().srpm.auction(eue_max={"A": 2}, method=method)

    assert result.zones["eue"].to_dict() == close_to({"A": 2, "B": 15})
    assert result.resources.loc[("Generator", "new"), "capacity"] == close_to(3)
    assert result.lsrp.iloc[0].tolist() == close_to([30_000, VOLL])
    row = result.standards.loc["A", ["limit", "value", "adder", "implied_voll"]]
    assert row.tolist() == close_to([2, 2, 20_000, 30_000])
    assert "eue_dual" not in result.run
    assert "shedding other zones' load first" in caplog.text
    assert_settles(result)


def test_no_more_shedding_is_moved_than_the_cap_needs():
    result = neighbours().srpm.auction(eue_max={"A": 8})
    assert "is shed after the others" in describe_sharing(result)

    assert result.zones["eue"].to_dict() == close_to({"A": 8, "B": 12})
    assert result.standards["adder"].tolist() == close_to([0])


@by_both_methods
def test_a_zone_s_cap_out_of_reach_is_refused(method):
    with pytest.raises(InfeasibleError, match=r"0.5 for 'A' cannot be met: .* allow is 1 MWh"):
        neighbours().srpm.auction(eue_max={"A": 0.5}, method=method)


@by_every_way
@pytest.mark.parametrize("features", [{"battery": True}, {"volls": (3_000, 20_000)}], ids=str)
@pytest.mark.slow
def test_by_zone_it_equals_one_extensive_lp(way, features):
    n = small_system(5, **features)
    caps = {"town": 70, "city": 25}
    expected = extensive_lp(n, SAMPLES, operate=way == "optimize", eue_max=caps)

    by_zone = pd.Series(caps).rename(n.loads["bus"])
    result = run(n, way, samples=SAMPLES, eue_max=by_zone, zones="bus", fresh_samples=0)

    assert result.objective == close_to(expected.objective)
    assert (result.zones["eue"][by_zone.index] <= by_zone + 1e-4).all()
    duals = pd.Series(expected.zone_duals).rename(n.loads["bus"])
    assert duals.max() > 0
    assert result.standards["adder"].to_dict() == pytest.approx(duals.to_dict(), rel=1e-5, abs=0.1)
    marginal = result.resources.query("status == 'marginal'")
    worth = marginal["rcp"] + marginal.get("energy_margin", 0)
    assert worth.tolist() == close_to(marginal["offer"].tolist())
    assert_settles(result)


@by_every_way
@pytest.mark.parametrize(
    ("given", "caps", "mill"),
    [
        (3.1, {(None, 2030): 3.1, (None, 2040): 3.1}, VOLL),
        (
            {"south": 0.7, ("south", 2040): 1.3, 2040: 4.2},
            {(None, 2040): 4.2, ("south", 2030): 0.7, ("south", 2040): 1.3},
            4_000,
        ),
    ],
    ids=["in each period", "by zone and period"],
)
@pytest.mark.slow
def test_with_periods_it_equals_one_extensive_lp(way, given, caps, mill):
    n = two_periods(mill=mill)
    cost, duals = lp_of_two_periods(n, SAMPLES, caps)

    result = run(n, way, samples=SAMPLES, eue_max=given, fresh_samples=0)

    assert result.objective == close_to(cost)
    assert max(duals) > 0
    assert result.standards.index.tolist() == [(zone or "all", period) for zone, period in caps]
    assert result.standards["adder"].tolist() == pytest.approx(duals, rel=1e-5, abs=0.1)
    for (zone, period), cap in caps.items():
        eue = result.periods["eue"][period] if zone is None else result.zones["eue"][period][zone]
        assert eue <= cap + 1e-5
    for period in PERIODS:
        row = result.periods.loc[period]
        assert row["load_payments"] == close_to(row["resource_receipts"] + row["congestion_rent"])
