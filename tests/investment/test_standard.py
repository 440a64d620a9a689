"""A cap on EUE, and the capacities' trial on fresh draws."""

import pandas as pd
import pytest

from pypsa_srpm import InfeasibleError
from tests.checks import by_both_methods, close_to
from tests.investment.extensive import extensive_lp, small_system
from tests.networks import VOLL, add_offer, marginal_offer, one_bus, triangle

SAMPLES = 14


@by_both_methods
def test_the_marginal_offer_under_a_standard(method):
    """At 95 MW only the two hours of peak are short, and they must pay the 50,000."""
    result = marginal_offer().srpm.auction(eue_max=10, method=method)

    assert result.resources["capacity"].item() == close_to(95)
    assert result.run["implied_voll"] == close_to(25_000)
    assert result.run["eue_dual"] == close_to(25_000 - VOLL)
    assert result.lsrp["bus"].tolist() == close_to([25_000, 0, 0])
    assert result.objective == close_to(95 * 50_000 + 10 * VOLL)
    assert result.buses["meue"].item() == close_to(2)


@by_both_methods
def test_a_standard_that_is_met_anyway_changes_nothing(method):
    result = marginal_offer().srpm.auction(eue_max=21, method=method)

    assert result.lsrp["bus"].tolist() == close_to([VOLL, 6_000, 0])
    assert (result.run["eue_dual"], result.run["implied_voll"]) == close_to((0, VOLL))


@pytest.mark.parametrize("call", ["extensive", "decomposed", "optimize"])
@pytest.mark.parametrize("features", [{"battery": True}, {"volls": (3_000, 20_000)}], ids=str)
@pytest.mark.slow
def test_it_equals_one_extensive_lp(call, features):
    n = small_system(5, **features)
    expected = extensive_lp(n, SAMPLES, operate=call == "optimize", eue_max=120)

    if call == "optimize":
        result = n.srpm.optimize(samples=SAMPLES, eue_max=120)
    else:
        result = n.srpm.auction(samples=SAMPLES, eue_max=120, method=call)

    assert result.objective == close_to(expected.objective)
    assert result.metrics.loc["eue", "value"] == close_to(120)
    assert result.run["eue_dual"] == pytest.approx(expected.eue_dual, rel=1e-5)
    assert expected.eue_dual > 0
    marginal = result.resources.query("status == 'marginal'")
    worth = marginal["rcp"] + marginal.get("energy_margin", 0)
    assert worth.tolist() == close_to(marginal["offer"].tolist())
    assert result.settlement.iloc[0] == pytest.approx(result.settlement.iloc[1:].sum())


@pytest.mark.slow
def test_an_auction_at_the_implied_voll_buys_the_same():
    n = small_system(5)
    capped = n.srpm.auction(samples=SAMPLES, eue_max=120)
    n.loads["voll"] = implied = capped.run["implied_voll"]

    assert n.srpm.auction(samples=SAMPLES).objective == close_to(
        capped.costs["capacity"] + implied * 120
    )


@by_both_methods
def test_dispatch_alone_can_meet_a_standard(method):
    """Line a-c is relieved by 1 MW shed at c, or by 2 MW of the cheaper load at b."""
    n = triangle()
    n.loads["p_set"] = 40.0
    n.add("Load", "mill", bus="b", p_set=30, voll=1_000)

    result = n.srpm.auction(eue_max=15, method=method)

    assert result.loads["eue"].to_dict() == close_to({"town": 5, "mill": 10})
    assert result.run["eue_dual"] == close_to(8_000)


@by_both_methods
def test_a_standard_out_of_reach_is_refused(method):
    n = one_bus(100, 50)
    add_offer(n, "offer", 1e6, 20)

    with pytest.raises(InfeasibleError, match="eue_max = 29"):
        n.srpm.auction(eue_max=29, method=method)


@pytest.mark.parametrize("call", ["auction", "optimize"])
@pytest.mark.slow
def test_fresh_draws_are_those_of_the_next_seed(call):
    n = small_system(1, battery=True)

    result = getattr(n.srpm, call)(samples=SAMPLES, seed=3, fresh_samples=40)

    again = n.srpm.assess(samples=40, seed=4)
    fresh = result.metrics[["fresh", "fresh_stderr"]].set_axis(["value", "stderr"], axis=1)
    pd.testing.assert_frame_equal(fresh, again.metrics[["value", "stderr"]])
    assert result.run["fresh_objective"] == close_to(
        result.costs.drop("shortage").sum() + again.objective
    )
    assert "On fresh draws" in repr(result)


def test_fresh_draws_can_be_left_out():
    assert "fresh" not in small_system(0).srpm.auction(samples=5, fresh_samples=0).metrics


def test_a_hard_limit_that_only_fresh_draws_break_gives_a_notice(caplog):
    n = one_bus(100, 100, forced_outage_rate=0.05)
    n.loads["shed_max"] = 0.0
    add_offer(n, "offer", 1e6, 100)
    assert n.srpm.draw(samples=2).to_numpy().all()
    short = 1 - n.srpm.draw(samples=200, seed=1).to_numpy().mean()

    result = n.srpm.auction(samples=2, fresh_samples=200)

    assert "break a hard limit" in caplog.text
    assert result.run["fresh_objective"] == close_to(100 * VOLL * short)
