"""`assess(variance_reduction=True)`, against convolution and against plain sampling."""

import logging

import numpy as np
import pandas as pd
import pytest

import pypsa_srpm
from pypsa_srpm import InputError, examples
from tests.cli.test_commands import srpm
from tests.networks import VOLL, empty, one_bus
from tests.outages.test_copper_plate import with_every_cause
from tests.peers import convolved
from tests.results.made_up import assert_identical
from tests.results.short_runs import coverage
from tests.systems import FEATURES, random_system

pytestmark = pytest.mark.slow

SIZES = [120, 100, 80, 60, 60, 40, 40]
DEMAND = 290 + 60 * np.sin(np.arange(48) / 4).round(2)


def town():
    """One bus, with units of whole MW."""
    n = one_bus(DEMAND, hours=[1.0] * 48)
    names = [f"unit {i}" for i in range(len(SIZES))]
    n.add("Generator", names, bus="bus", p_nom=SIZES, forced_outage_rate=0.05, mttr=8.0)
    return n


@pytest.fixture(scope="module")
def rts():
    n = examples.ieee_rts_79()
    n.c.loads.dynamic["p_set"] *= 0.92
    return n, n.srpm.assess(2000), n.srpm.assess(2000, variance_reduction=True)


def test_it_is_unbiased_and_its_intervals_hold():
    n = town()
    runs = [n.srpm.assess(400, seed, variance_reduction=True) for seed in range(40)]
    lole, eue = convolved(SIZES, [0.05] * len(SIZES), DEMAND)

    assert all("variance_reduction" in run.run for run in runs)
    for name, exact in {"lole": lole, "eue": eue}.items():
        found = pd.DataFrame([run.metrics.loc[name].drop("unit") for run in runs]).astype(float)
        assert abs(found["value"].mean() - exact) < 3 * found["value"].sem()
        assert found["value"].std() < 1.5 * np.sqrt((found["stderr"] ** 2).mean())
        assert ((found["low"] <= exact) & (exact <= found["high"])).mean() >= 0.9
    assert runs[0].buses["mean_lsrp"].item() == pytest.approx(
        VOLL * runs[0].metrics.loc["lole", "value"]
    )


def test_its_intervals_hold_where_most_runs_miss_a_deep_common_outage():
    n = town()
    members = [("Generator", f"unit {i}") for i in range(4)]
    n.srpm.add_common_outage("pipeline", members, forced_outage_rate=0.001, mttr=12.0)
    usual, without_gas = (convolved(s, [0.05] * len(s), DEMAND) for s in (SIZES, SIZES[4:]))
    exact = pd.Series(0.999 * np.array(usual) + 0.001 * np.array(without_gas), ["lole", "eue"])
    runs = [n.srpm.assess(200, seed, variance_reduction=True) for seed in range(40)]

    assert coverage([run.metrics.loc[exact.index] for run in runs], exact).min() >= 0.95


def test_a_bus_that_is_seldom_short_keeps_its_upper_limit():
    """The town's many shortages say nothing of the island's."""
    n = town()
    n.add("Bus", "island")
    n.add("Load", "village", bus="island", p_set=10.0)
    n.add("Generator", "diesel", bus="island", p_nom=20, forced_outage_rate=3e-4, mttr=8.0)
    plain, reduced = (
        n.srpm.assess(1000, variance_reduction=flag).buses.loc["island"] for flag in (False, True)
    )

    assert 0 < plain["lole"] < 0.05
    assert reduced["lole_high"] == pytest.approx(plain["lole_high"], rel=0.15)


def test_the_order_of_the_buses_does_not_choose_the_areas():
    """Each of eight islands is short in every sample, in hours of its own."""

    def assess(islands):
        n = empty([1.0] * 36)
        of_hour = np.repeat(np.arange(8), np.arange(1, 9))
        for i in islands:
            name = f"island {i}"
            n.add("Bus", name)
            n.add("Load", name, bus=name, p_set=np.where(of_hour == i, 110.0, 0.0))
            n.add("Generator", name, bus=name, p_nom=100, num_units=5, forced_outage_rate=0.1)
        return n.srpm.assess(200, variance_reduction=True)

    forwards, backwards = assess(range(8)), assess(reversed(range(8)))

    assert forwards.run["variance_reduction"] > 5
    pd.testing.assert_frame_equal(forwards.metrics, backwards.metrics, rtol=1e-9)


def test_a_cluster_gives_the_same():
    distributed = pytest.importorskip("distributed")
    n = with_every_cause()
    options = {"tolerance": 0.01, "variance_reduction": True}
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **on_loopback) as cluster,
        cluster.get_client() as client,
    ):
        result = n.srpm.assess(**options, client=client)

    assert result.run["variance_reduction"] > 2
    assert_identical(result, n.srpm.assess(**options, workers=1))


def test_it_finds_the_area_that_a_line_cuts_off():
    """The system as a whole is never short, and the town has the line as one more unit."""
    n = town()
    n.remove("Generator", "unit 0")
    n.add("Bus", "far")
    n.add("Generator", "hydro", bus="far", p_nom=5000)
    n.add("Line", "tie", bus0="bus", bus1="far", x=1, s_nom=120, forced_outage_rate=0.05, mttr=8.0)
    result = n.srpm.assess(3000, variance_reduction=True)
    eue = result.metrics.loc["eue"]

    assert result.run["variance_reduction"] > 100
    assert abs(eue["value"] - convolved(SIZES, [0.05] * len(SIZES), DEMAND)[1]) < 4 * eue["stderr"]


def test_on_rts_79_with_its_grid_the_variance_falls_by_far_more_than_twenty_times(rts):
    _, plain, reduced = rts
    before, after = (
        np.array([r.metrics.loc["eue", "stderr"], r.buses["mean_lsrp_stderr"].median()])
        for r in (plain, reduced)
    )

    assert ((before / after) ** 2 > 40).all()
    assert reduced.run["variance_reduction"] == pytest.approx((before[0] / after[0]) ** 2)


def test_the_tails_and_the_states_are_those_of_plain_sampling(rts):
    _, plain, reduced = rts
    tails = ["eue_cvar", "lole_p95", "eue_p95"]

    pd.testing.assert_frame_equal(reduced.metrics.loc[tails], plain.metrics.loc[tails])
    pd.testing.assert_frame_equal(reduced.states.lsrp, plain.states.lsrp)


def test_what_is_worked_out_from_a_result_has_its_weights(rts, tmp_path):
    n, _, result = rts
    value = result.metrics["value"]
    events = result.events
    result.to_netcdf(tmp_path / "result.nc")
    saved = pypsa_srpm.read_result(tmp_path / "result.nc")
    receipts = saved.credits(by="carrier").eval("rcp * capacity").sum()

    assert events["weight"].sum() == pytest.approx(value["lolf"])
    assert events["weight"] @ events["energy"] == pytest.approx(value["eue"])
    assert result.scenarios["eue"].item() == pytest.approx(value["eue"])
    assert result.objective == pytest.approx(value["vue"])
    assert result.lsrp.sum().to_numpy() == pytest.approx(result.buses["mean_lsrp"].to_numpy())
    assert n.srpm.explain(result, "6").mean_lsrp == pytest.approx(result.buses.mean_lsrp["6"])
    assert receipts == pytest.approx(result.settlement["resource_receipts"])
    assert saved.run == result.run
    assert "running estimate" in saved.plot.convergence().texts[0].get_text()


def uncertain_load():
    n = one_bus(DEMAND, 360.0, hours=[1.0] * 48)
    n.c.loads.static["demand_std"] = 0.05
    return n


def weather_years():
    n = town()
    n.set_scenarios({"mild": 0.7, "cold": 0.3})
    n.c.loads.dynamic["p_set"]["cold", "town"] *= 1.1
    return n


@pytest.mark.parametrize(
    "make", [with_every_cause, weather_years, uncertain_load, lambda: random_system(1, *FEATURES)]
)
def test_it_agrees_with_plain_sampling_and_payments_balance(make):
    n = make()
    plain = n.srpm.assess(1000, seed=1).metrics.loc[["lole", "lolf", "eue"]]
    result = n.srpm.assess(400, variance_reduction=True, workers=1)
    reduced = result.metrics.loc[plain.index]
    paid = result.settlement

    assert result.run["variance_reduction"] > 2
    assert (abs(reduced.value - plain.value) <= 4 * np.hypot(reduced.stderr, plain.stderr)).all()
    assert paid["load_payments"] == pytest.approx(paid.drop("load_payments").sum())
    assert (result.states.weight > 0).all()
    on_three = n.srpm.assess(400, variance_reduction=True, workers=3)
    pd.testing.assert_frame_equal(on_three.metrics, result.metrics, check_exact=True)


def test_a_tolerance_is_met_with_fewer_samples():
    n = town()
    plain = n.srpm.assess(tolerance=0.02)
    reduced = n.srpm.assess(tolerance=0.02, variance_reduction=True)
    at_once = n.srpm.assess(reduced.run["samples"], variance_reduction=True)

    assert reduced.metrics.loc["eue", "stderr"] <= 0.02 * reduced.metrics.loc["eue", "value"]
    assert reduced.run["samples"] < plain.run["samples"] / 5
    pd.testing.assert_frame_equal(reduced.metrics, at_once.metrics)


def never_short():
    return one_bus(10.0, 500.0, num_units=50, forced_outage_rate=0.01)


@pytest.mark.parametrize(
    ("make", "samples", "given", "reason"),
    [
        (lambda: one_bus(100.0, 80.0), 100, False, "nothing to sample"),
        (town, 100, True, "with availability"),
        (town, 20, False, "too few samples"),
        (town, 1, False, "too few samples"),
        (never_short, 100, False, "too few samples"),
    ],
)
def test_where_it_cannot_help_it_says_so_and_gives_the_plain_result(
    make, samples, given, reason, caplog
):
    n = make()
    options = {"samples": samples, "availability": n.srpm.draw(samples) if given else None}
    plain = n.srpm.assess(**options)
    with caplog.at_level(logging.INFO, "pypsa_srpm"):
        result = n.srpm.assess(**options, variance_reduction=True)

    assert reason in caplog.text
    assert result.run == plain.run
    pd.testing.assert_frame_equal(result.metrics, plain.metrics, check_exact=True)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="True or False"):
        empty().srpm.assess(variance_reduction="no")
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        town().srpm.assess(2_000_000, variance_reduction=True)


def test_the_command_has_it(tmp_path):
    report = tmp_path / "report.html"
    run = srpm(
        "assess", "ieee-rts-79", "--samples", 200, "--variance-reduction", "--report", report
    )

    assert "with variance reduction" in run.stdout
    assert "with variance reduction" in report.read_text("utf-8")
