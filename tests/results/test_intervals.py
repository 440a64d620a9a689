"""The 95 % intervals, against exact limits, convolution and long runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pypsa_srpm import examples
from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.results.intervals import interval
from tests.checks import close_to
from tests.networks import VOLL, add_offer, one_bus, triangle
from tests.results import short_runs
from tests.results.short_runs import LongRun, against_convolution, coverage


@pytest.mark.parametrize(("events", "samples"), [(0, 100), (5, 100), (50, 100), (30, 30), (9, 900)])
def test_a_share_has_the_limits_of_clopper_and_pearson(events, samples):
    exact = stats.binomtest(events, samples).proportion_ci()
    limits = interval(np.ones(events), samples, 1.0, ceiling=1.0)
    assert limits == pytest.approx(exact, abs=0.02 * (exact.high - exact.low))


def test_the_limits_are_the_quantiles_of_the_bayesian_bootstrap():
    rng = np.random.default_rng(0)
    totals = rng.exponential(size=40).clip(0.2, 3)
    weights = rng.dirichlet(np.ones(41), 40_000)
    low = np.quantile(weights @ np.r_[totals, 0], 0.025)
    high = np.quantile(weights @ np.r_[totals, 4], 0.975)
    assert interval(totals, 40, 1e3, ceiling=4.0) == pytest.approx((low, high), rel=0.01)


def test_a_negative_price_has_the_mirrored_limits():
    totals = np.array([1.0, 2.0, 9.0])
    low, high = interval(totals, 50, 4.0, floor=-np.inf)
    assert interval(-totals, 50, 4.0) == close_to((-high, -low))


@pytest.mark.parametrize(
    ("n", "samples"),
    [
        (lambda: short_runs.few_large_units(440), 20_000),
        (lambda: short_runs.few_large_units(250), 20_000),
        pytest.param(lambda: short_runs.rts_79(1), 10_000, marks=pytest.mark.slow),
        pytest.param(lambda: short_runs.rts_79(0.853), 10_000, marks=pytest.mark.slow),
        pytest.param(lambda: short_runs.rts_79(0.728), 10_000, marks=pytest.mark.slow),
    ],
    ids=["five units, 2.4 h", "five units, 0.01 h", "RTS, 9.4 h", "RTS, 0.4 h", "RTS, 0.01 h"],
)
def test_intervals_hold_the_values_of_convolution(n, samples):
    found = against_convolution(n(), samples, [10, 30, 100, 5000]).swaplevel()

    assert (found.loc[[10, 30, 100], "coverage"] >= 0.9).all()
    if found.loc[(10, "lole"), "exact"] > 0.1:
        assert found.loc[5000, "width"].between(0.8, 1.5).all()


@pytest.mark.slow
def test_every_metric_and_price_is_held_against_a_long_run():
    n = examples.ieee_rts_79(rating_scale=0.7)
    n.loads_t["p_set"] *= 0.93
    run = LongRun(n, 4500)
    parts = [run.part(number, 30) for number in range(150)]
    parts = [part for part in parts if part.shed.any()]  # the others have no capacity credit
    for tables in short_runs.metrics, short_runs.prices:
        found = [tables(part) for part in parts]
        assert coverage(found, tables(run.whole())["value"]).min() >= 0.9


@pytest.mark.slow
def test_scenarios_are_held_together():
    """The load is short if its one unit is out, by 50 MW in one scenario and 90 MW in the other."""
    n = one_bus([50], 100, forced_outage_rate=0.03)
    n.set_scenarios({"mild": 0.75, "cold": 0.25})
    n.loads_t["p_set"].loc[:, ("cold", "town")] = 90
    run = LongRun(n, 4000)
    # The worst 5 % are the 3 % that are short, and 2 % that are not.
    exact = pd.Series({"lole": 0.03, "eue": 0.03 * 60, "eue_cvar": 0.03 * 60 / 0.05})
    tables = [short_runs.metrics(run.part(number, 40)).loc[exact.index] for number in range(100)]

    assert coverage(tables, exact).min() >= 0.9


@pytest.fixture(scope="module")
def result():
    """Nothing is shed. Were the unit out, 50 MW would be for its repair time of 4 h."""
    n = one_bus([50] * 24, 100, hours=[1] * 24, forced_outage_rate=1e-9, mttr=4)
    return n.srpm.assess(samples=200)


class TestNothingIsShed:
    def test_the_upper_limits_are_those_of_no_event_in_so_many_samples(self, result):
        chance = 1 - 0.025 ** (1 / 200)
        high = result.metrics["high"]
        found = [*high[["lole", "lolf", "eue", "vue"]], result.resources["rcp_high"].item()]

        assert (result.metrics[["value", "low"]] == 0).all(axis=None)
        assert (high > 0).all()
        expected = chance * np.array([4, 1, 200, 200 * VOLL, 4 * VOLL])
        assert found == pytest.approx(expected, rel=0.02)

    def test_one_bus_has_no_rent_to_be_unsure_of(self, result):
        assert result.settlement_errors.loc["congestion_rent"].tolist() == [0, 0, 0]

    def test_every_summary_has_the_caveat(self, result, tmp_path):
        result.to_html(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        for text in repr(result), result._repr_html_(), summarise(result, ""), page:
            assert "rarer shortages may be missed" in text
            assert "0 MWh (0 to 3.6)" in text


def test_an_exact_result_has_no_width():
    result = examples.three_bus().srpm.assess()
    for end in "low", "high":
        assert result.metrics[end].tolist() == result.metrics["value"].tolist()
        assert result.resources[f"rcp_{end}"].tolist() == result.rcp.tolist()
        assert result.settlement_errors[end].tolist() == result.settlement.tolist()


def test_one_sample_rules_nothing_out():
    metrics = one_bus([50], 100, forced_outage_rate=0.999).srpm.assess(samples=1).metrics
    assert metrics.loc["lole", ["low", "high"]].tolist() == [0, 1]
    assert metrics.loc["eue", ["low", "high"]].tolist() == [0, np.inf]


def test_the_settlement_has_the_errors_of_its_samples():
    """While the unit is up, the grid's limit earns a rent, which is all that the load pays."""
    n = triangle()
    n.generators["forced_outage_rate"] = 0.3
    result = n.srpm.assess(samples=50)
    up = n.srpm.draw(samples=50).iloc[:, 0]
    errors = result.settlement_errors
    held = stats.binomtest(int(up.sum()), 50).proportion_ci()

    assert errors["stderr"].tolist() == close_to([45 * VOLL * up.sem(), 0, 45 * VOLL * up.sem()])
    limits = errors.loc["congestion_rent", ["low", "high"]] / (45 * VOLL)
    assert limits.tolist() == pytest.approx(held, abs=0.03)


def test_a_period_has_the_intervals_of_its_own_snapshots():
    def town(demand):
        return one_bus(demand, 100, hours=[1] * len(demand), forced_outage_rate=0.1)

    n = town([80, 30])
    n.snapshots = pd.MultiIndex.from_arrays([[2030, 2040], n.snapshots])
    n.investment_periods = [2030, 2040]
    first = n.srpm.assess(samples=60).periods.loc[2030]
    alone = town([80]).srpm.assess(samples=60)

    for table in alone.metrics, alone.settlement_errors:
        for end in "stderr", "low", "high":
            assert first[table.index + f"_{end}"].tolist() == close_to(table[end].tolist())


def test_fresh_draws_have_the_intervals_of_the_next_seed():
    n = one_bus([80], 100, forced_outage_rate=0.2)
    add_offer(n, "peaker", 1, 30)
    fresh = n.srpm.auction(samples=30).metrics[["fresh_low", "fresh_high"]]
    again = n.srpm.assess(samples=30, seed=1).metrics[["low", "high"]]

    assert fresh.to_numpy() == close_to(again.to_numpy())
