"""Many offers at one price, among which the master problem can move capacity for nothing."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.investment.subproblem import Subproblem
from tests.checks import close_to
from tests.networks import VOLL, add_offer, empty

PRICE = 900.0


def ring(count=30):
    """Towns on a ring of weak lines. Capacity is so cheap that all load is served."""
    rng = np.random.default_rng(0)
    n = empty(hours=[100] * 12)
    buses = [f"town {i}" for i in range(count)]
    n.add("Bus", buses)
    demand = pd.DataFrame(rng.uniform(60, 140, (12, count)), n.snapshots, buses)
    n.add("Load", buses, bus=buses, p_set=demand, voll=VOLL)
    n.add("Line", buses, bus0=buses, bus1=np.roll(buses, 1), x=0.1, s_nom=90)
    add_offer(n, buses, PRICE, np.inf, bus=buses)
    return n


@pytest.mark.slow
def test_the_trials_do_not_zigzag(monkeypatch):
    trials, solve = [], Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", lambda *a, **k: trials.append(1) or solve(*a, **k))

    result = ring().srpm.auction(method="decomposed")

    assert result.objective == close_to(ring().srpm.auction(method="extensive").objective)
    assert len(trials) < 100


@pytest.mark.slow
def test_a_search_that_stops_at_once_is_no_worse_than_rounding_up(monkeypatch):
    monkeypatch.setattr("pypsa_srpm.investment.integers._MOST_SOLVES", 1)
    n = ring()
    relaxed = n.srpm.auction().objective
    n.generators["p_nom_mod"] = 7.0

    result = n.srpm.auction(solver_options={"mip_max_nodes": 1})

    assert relaxed <= result.objective <= relaxed + 30 * 7 * PRICE
    assert result.objective * (1 - result.run["gap"]) >= relaxed * (1 - 1e-6)
