"""Tied offers share alike in the auction, under a cap on EUE and in an expansion."""

import pytest

from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import NoSolutionError
from tests.checks import close_to
from tests.networks import add_offer, one_bus

CALLS = {
    "auction": ("auction", {}),
    "capped auction": ("auction", {"eue_max": 20}),
    "expansion": ("optimize", {}),
    "capped expansion": ("optimize", {"eue_max": 20}),
}
by_every_call = pytest.mark.parametrize(("call", "options"), CALLS.values(), ids=CALLS)


def offered(sizes, volls=False, **attributes):
    n = one_bus([100, 90, 80], 100, hours=[2, 5, 10], forced_outage_rate=0.1, num_units=4)
    n.generators["marginal_cost"] = 20.0
    if volls:
        n.add("Load", "mill", bus="bus", p_set=5, voll=3_000)
    for name, size in sizes.items():
        add_offer(n, name, 30_000, size, marginal_cost=80, **attributes)
    return n


def accepted(n, call, options):
    result = getattr(n.srpm, call)(samples=30, fresh_samples=0, **options)
    offers = result.resources.query("status != 'existing'")
    return offers["capacity"].droplevel(0), result.objective


@by_every_call
@pytest.mark.parametrize("volls", [False, True], ids=["one VOLL", "two VOLLs"])
@pytest.mark.slow
def test_equal_offers_are_accepted_pro_rata(call, options, volls):
    alone, cost = accepted(offered({"both": 400}, volls), call, options)

    shares, same_cost = accepted(offered({"small": 100, "large": 300}, volls), call, options)

    total = alone.item()
    assert total > 1
    assert shares.to_dict() == close_to({"small": total / 4, "large": 3 * total / 4})
    assert same_cost == close_to(cost)


@by_every_call
@pytest.mark.slow
def test_the_order_of_the_offers_does_not_matter(call, options):
    sizes = {"a": 8, "b": 200, "c": 50}
    backwards = dict(reversed(sizes.items()))

    shares, others = (accepted(offered(s), call, options)[0] for s in (sizes, backwards))

    assert shares.to_dict() == close_to(others.to_dict())


@pytest.mark.slow
def test_an_expansion_shares_at_its_commitment():
    n = offered({"small": 100, "large": 300})
    n.generators.loc["plant", ["committable", "p_min_pu", "stand_by_cost"]] = [True, 0.2, 7]

    shares, _ = accepted(n, "optimize", {})

    assert shares["large"] == close_to(3 * shares["small"])
    assert shares["small"] > 0


def test_a_tie_that_cannot_be_shared_is_pointed_out(monkeypatch, caplog):
    class Failing(Highs):
        def solve(self):
            raise NoSolutionError

    monkeypatch.setattr("pypsa_srpm.lp.ties.Highs", Failing)
    n = one_bus(100)
    add_offer(n, ["one", "other"], 10, 80)
    assert n.srpm.auction().objective == close_to(1000)
    assert caplog.text.count("could not be shared out") == 1
