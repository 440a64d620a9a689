"""Bounds that `extra_functionality` sets on the capacities hold, as its constraints do."""

import pytest

from pypsa_srpm import InfeasibleError
from tests.checks import close_to
from tests.investment.test_ties import offered


def bounding(**bounds):
    def extra_functionality(n, snapshots):
        n.model["Generator-p_nom"].update(**bounds)

    return extra_functionality


@pytest.mark.parametrize(("call", "fuel"), [("auction", 0), ("optimize", 20 * 1_450)])
@pytest.mark.parametrize(("side", "size"), [("upper", 3.0), ("lower", 70.0)])
@pytest.mark.slow
def test_a_bound_holds(call, fuel, side, size):
    n = offered({"offer": 400})
    up = 100 * n.srpm.draw(samples=10).to_numpy().reshape(10, 3)
    eue = ([100, 90, 80] - up - size).clip(0).mean(axis=0) @ [2, 5, 10]

    result = getattr(n.srpm, call)(
        samples=10, fresh_samples=0, extra_functionality=bounding(**{side: size})
    )

    assert result.resources.loc[("Generator", "offer"), "capacity"] == close_to(size)
    assert result.objective == close_to(30_000 * size + 10_000 * eue + fuel)


def test_a_bound_beyond_the_offer_s_limit_is_infeasible():
    n = offered({"offer": 400})

    with pytest.raises(InfeasibleError):
        n.srpm.optimize(samples=10, extra_functionality=bounding(lower=500.0))
