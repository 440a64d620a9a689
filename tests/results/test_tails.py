"""The 95th percentiles, and the metrics by scenario."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.results.tails import Tail
from tests.checks import close_to
from tests.networks import VOLL, one_bus

WEATHER = {"mild": 0.7, "cold": 0.27, "arctic": 0.03}
PEAKS = {"mild": 60.0, "cold": 80.0, "arctic": 130.0}
SHAPE = np.linspace(0.5, 1, 6)


def town(peak=1.0):
    return one_bus(
        peak * SHAPE, 100, [1, 2, 1, 3, 1, 1], forced_outage_rate=0.1, num_units=2, mttr=3
    )


@pytest.fixture(scope="module")
def result():
    n = town()
    n.set_scenarios(WEATHER)
    for name, peak in PEAKS.items():
        n.loads_t["p_set"][name, "town"] *= peak
    return n.srpm.assess(samples=111)


def test_the_percentiles_are_numpys_with_scenarios_at_their_probabilities(result):
    horizons = pd.MultiIndex.from_product([list(WEATHER), range(111)])
    weights = horizons.get_level_values(0).map(WEATHER).to_numpy(float)
    shed = result.states.shed["town"]
    hours = town().snapshot_weightings["objective"].loc[shed.index.get_level_values(-1)].to_numpy()
    for name, values in {"lole_p95": shed > 0, "eue_p95": shed}.items():
        sums = (values * hours).groupby(level=[0, 1]).sum().reindex(horizons, fill_value=0)
        expected = np.quantile(sums.to_numpy(), 0.95, weights=weights, method="inverted_cdf")
        row = result.metrics.loc[name]
        assert row["value"] == close_to(expected)
        assert 0 < row["low"] <= row["value"] <= row["high"]


def test_a_scenario_has_the_metrics_of_a_run_of_its_own(result):
    alone = town(PEAKS["cold"]).srpm.assess(samples=111).metrics
    row = result.scenarios.loc["cold"]
    assert row[alone.index].tolist() == close_to(alone["value"].tolist())
    assert row[alone.index + "_stderr"].tolist() == close_to(alone["stderr"].tolist())
    assert result.scenarios["probability"].to_dict() == WEATHER


@pytest.mark.slow
def test_every_summary_shows_the_scenarios(result, tmp_path):
    result.to_html(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in repr(result), result._repr_html_(), summarise(result, ""), page:
        assert "arctic" in text
        assert "EUE P95" in text


def percentiles(samples, scales, runs):
    """Horizons that are 0 in 60 % of samples, and else exponential times their scenario's scale."""
    n = one_bus([1.0], 2, forced_outage_rate=0.1)
    n.set_scenarios({str(i): 1 / len(scales) for i in range(len(scales))})
    sampling = read_sampling(n, samples, 0, VOLL, "auto")
    rng = np.random.default_rng(0)
    found = []
    for _ in range(runs):
        draws = rng.exponential(size=samples) * (rng.random(samples) < 0.4)
        tail = Tail(sampling, sampling.states(), np.outer(scales, draws).ravel(), 1.0)
        found.append(vars(tail.percentile()))
    return pd.DataFrame(found).astype(float)


@pytest.mark.parametrize(
    ("samples", "scales"),
    [
        (10, [1]),
        (300, [1, 1, 2]),
        *(pytest.param(count, [1], marks=pytest.mark.slow) for count in (30, 70, 100, 1000)),
    ],
)
def test_the_interval_covers_and_the_error_is_the_spread_between_runs(samples, scales):
    levels = np.linspace(0, 20, 20_001)
    truth = levels[(0.4 * np.exp(-levels[:, None] / scales).mean(axis=1) <= 0.05).argmax()]
    found = percentiles(samples, scales, 150)

    assert ((found["low"] <= truth) & (truth <= found["high"])).mean() >= 0.93
    if samples >= 100:
        assert found["stderr"].mean() == pytest.approx(found["value"].std(), rel=0.25)
    if samples >= 300:
        assert (found["high"] - found["low"]).median() < 1.6 * 3.92 * found["value"].std()


def test_a_solvers_rounding_breaks_no_tie():
    sampling = read_sampling(one_bus([1.0], 2, forced_outage_rate=0.1), 10, 0, VOLL, "auto")
    sums = np.array([1.0, 2, 3, 4, 5, 6, 7, 9, 9, 9])
    exact, rounded = (
        Tail(sampling, sampling.states(), sums + noise * np.arange(10), 1.0) for noise in (0, 1e-11)
    )
    found, expected = (np.array([*vars(tail.percentile()).values()]) for tail in (rounded, exact))
    assert found == close_to(expected)


def test_the_limits_are_the_order_statistics_of_the_binomial_distribution():
    sampling = read_sampling(one_bus([1.0], 2, forced_outage_rate=0.1), 500, 0, VOLL, "auto")
    ranks = np.arange(1.0, 501)
    found = Tail(sampling, sampling.states(), ranks, 1.0).percentile()
    low, high = stats.binom.ppf([0.025, 0.975], 500, 0.95)
    assert (found.value, found.low, found.high) == (475, low, high + 1)
