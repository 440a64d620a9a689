"""`Result.zones`, against sums over the states and hand calculations."""

import pandas as pd
import pytest

from pypsa_srpm.cli.summary import summarise
from tests.checks import close_to
from tests.networks import VOLL, add_offer, empty, one_bus


def islands(hours=(2.0, 3.0)):
    """Zone A has two islands, short by 10 MW and then by 5 MW. Zone B has a unit that fails."""
    n = empty(hours)
    n.add("Bus", ["a1", "a2", "b"], zone=["A", "A", "B"])
    demand = pd.DataFrame({"a1": [30.0, 10.0], "a2": [5.0, 10.0], "b": 40.0}, n.snapshots)
    n.add("Load", demand.columns, bus=demand.columns, p_set=demand, voll=VOLL)
    sizes = {"p_nom": [20.0, 5.0, 50.0], "forced_outage_rate": [0, 0, 0.3]}
    n.add("Generator", demand.columns, bus=demand.columns, **sizes)
    return n


@pytest.fixture(scope="module")
def result():
    n = islands()
    n.generators.loc["a2", "p_nom"] = 6.0
    return n.srpm.assess(samples=60)


def test_a_zone_is_short_when_any_of_its_loads_is(result):
    zone = result.zones.loc["A"]
    eue = 2 * 10 + 3 * 4
    assert zone[["lole", "eue", "neue"]].tolist() == close_to([5, eue, 1e6 * eue / 130])
    assert zone["mean_lsrp"] == close_to((30 * 2 + 10 * 3) / 40 * VOLL)
    assert zone["payments"] == close_to((2 * 20 + 3 * 6) * VOLL)
    assert result.run["sharing"] == "pro_rata"


def test_the_table_of_buses_has_text_only_if_zones_are_asked_for(result):
    assert result.buses.groupby(["A", "A", "B"]).mean().loc["A", "eue"] == close_to(16)
    assert not (result.buses - result.buses)["eue"].any()
    assert islands().srpm.assess(samples=1, zones="zone").buses["zone"].tolist() == ["A", "A", "B"]


def test_the_errors_are_those_of_the_zones_own_samples(result):
    hours = (1 - islands().srpm.draw(samples=60).iloc[:, 0]).to_numpy().reshape(60, 2) @ [2, 3]
    hours = pd.Series(hours)
    zone = result.zones.loc["B"]
    for name, factor in {"lole": 1, "eue": 40, "neue": 2e5, "mean_lsrp": VOLL}.items():
        expected = [factor * hours.mean(), factor * hours.sem()]
        assert zone[[name, f"{name}_stderr"]].tolist() == close_to(expected)
        assert zone[f"{name}_low"] < zone[name] < zone[f"{name}_high"]


@pytest.mark.slow
def test_every_summary_shows_the_zones_and_names_the_other_rule(result, tmp_path):
    result.to_html(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in repr(result), result._repr_html_(), summarise(result, ""), page:
        assert 'sharing="local"' in text.replace("&quot;", '"')
    assert "  A = 5" in repr(result)
    assert "LOLE is highest in A" in page


def test_a_run_with_local_sharing_says_so():
    result = islands().srpm.assess(samples=2, sharing="local")
    assert result.run["sharing"] == "local"
    assert "own load first" in repr(result)
    assert "pro rata" not in repr(result)


def test_without_zones_there_are_none():
    result = one_bus([100], 50).srpm.assess()
    assert result.zones.empty
    assert "zone" not in repr(result) + summarise(result, "")


@pytest.mark.slow
def test_each_period_has_its_own_figures_also_on_fresh_draws():
    n = islands([1, 1])
    n.snapshots = pd.MultiIndex.from_arrays([[2030, 2040], n.snapshots])
    n.investment_periods = [2030, 2040]
    add_offer(n, "peaker", 1, 10, bus="b")
    result = n.srpm.auction(samples=20)
    again = n.srpm.assess(samples=20, seed=1).zones

    assert result.zones.loc["A", "eue"].to_dict() == close_to({2030: 10, 2040: 5})
    assert result.zones["eue"].sum().tolist() == close_to(result.periods["eue"].tolist())
    for name in "lole", "eue_high", "neue":
        assert result.zones[f"fresh_{name}"].to_numpy() == close_to(again[name].to_numpy())
    assert "A in 2040" in repr(result)
    assert "2040: Adequacy by zone" in summarise(result, "")
