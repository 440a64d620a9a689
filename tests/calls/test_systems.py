"""What must hold with storage, links, flowgates and periods, checked on random systems."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.checks import assert_agree, close_to
from tests.peers import pypsa_optimum
from tests.systems import FEATURES, random_system

CASES = [
    (0, "storage"),
    (1, "storage", "stores"),
    (2, "links", "flowgates"),
    (3, "storage", "periods"),
    (4, *FEATURES),
]
on_every_system = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case[1:]))
with_and_without_offers = pytest.mark.parametrize(
    "offers", [False, True], ids=["assess", "auction"]
)


@cache
def solved(case, offers, method="decomposed"):
    n = random_system(*case, offers=offers, steps=16)
    if case[0] % 2 == 0:
        n.loads["demand_std"] = 0.1
    return n, n.srpm.auction(samples=4, method=method)


def discounted(result, column):
    values = result.resources[column]
    return values @ result.periods["weight"] if len(result.periods) else values


@on_every_system
@with_and_without_offers
@pytest.mark.slow
def test_the_fast_path_equals_the_linopy_model(case, offers):
    fast = solved(case, offers)[1]
    assert fast.metrics.loc["eue", "value"] > 0
    assert_agree(fast, solved(case, offers, "extensive")[1])


@on_every_system
@with_and_without_offers
@pytest.mark.slow
def test_loads_pay_the_receipts_and_the_rent(case, offers):
    result = solved(case, offers)[1]
    payments, receipts = (
        np.sum(t.to_numpy()) for t in (result.loads["payments"], result.resources["receipts"])
    )
    assert payments == close_to(receipts + result.flowgates["rent"].sum())
    for _, period in result.periods.iterrows():
        assert period["load_payments"] == close_to(
            period["resource_receipts"] + period["congestion_rent"]
        )


@on_every_system
@pytest.mark.slow
def test_an_offer_is_taken_as_its_price_compares_with_its_rcp(case):
    result = solved(case, True)[1]
    margin = (discounted(result, "rcp") - discounted(result, "offer")).dropna()
    status = pd.DataFrame(result.resources["status"]).iloc[:, 0][margin.index]
    assert (status == "marginal").any()
    assert (margin[status == "accepted"] > -1e-3).all()
    assert (margin[status.isin(["rejected", "at minimum"])] < 1e-3).all()
    assert (margin[status == "marginal"].abs() < 1e-3).all()


@pytest.mark.parametrize(
    ("case", "table", "name", "nominal"),
    [
        (CASES[0], "storage_units", "battery", "p_nom"),
        (CASES[1], "storage_units", "lake", "p_nom"),
        (CASES[3], "storage_units", "battery", "p_nom"),
        (CASES[3], "generators", "later", "p_nom"),
    ],
)
@pytest.mark.slow
def test_an_rcp_is_what_more_capacity_saves(case, table, name, nominal):
    n, result = solved(case, False)
    n = n.copy()
    getattr(n, table).loc[name, nominal] += 1e-3
    saved = (result.objective - n.srpm.assess(samples=4).objective) / 1e-3
    assert saved > 0
    assert discounted(result, "rcp").xs(name, level="name").item() == pytest.approx(saved, rel=1e-4)


def without_outages(*case):
    n = random_system(*case, offers=True, steps=16)
    for table in (n.generators, n.storage_units, n.links, n.lines):
        table["forced_outage_rate"] = 0.0
    n.loads_t["p_set"] *= 1.4
    return n


@pytest.mark.parametrize(
    "case",
    [
        (5, "storage", "stores", "links"),
        (6, "storage", "stores", "periods"),
        (8, "storage", "periods"),
    ],
)
@pytest.mark.slow
def test_the_objective_equals_pypsa_s(case):
    n = without_outages(*case)
    result = n.srpm.auction(method="decomposed")
    assert result.metrics.loc["eue", "value"] > 0
    assert result.objective == close_to(pypsa_optimum(n, invest=True))


@pytest.mark.slow
def test_flowgates_and_contingencies_equal_pypsa_s():
    n = without_outages(7)
    n.lines["s_nom"] *= 0.8
    free = n.srpm.auction().objective
    n.lines["contingency"] = n.lines.index.isin(["ab", "ac"])
    secure = n.srpm.auction().objective
    assert secure == close_to(pypsa_optimum(n, invest=True, contingencies=["ab", "ac"]))

    def limit(n, _):
        flow = n.model["Line-s"]
        n.model.add_constraints(
            flow.sel(name="ab", drop=True) - 0.5 * flow.sel(name="da", drop=True) <= 20
        )

    n.lines["contingency"] = False
    n.srpm.add_flowgate("west", {"ab": 1, "da": -0.5}, 20, reverse_limit=np.inf)
    gated = n.srpm.auction().objective
    assert gated == close_to(pypsa_optimum(n, invest=True, extra_functionality=limit))
    assert min(secure, gated) > free * 1.01
