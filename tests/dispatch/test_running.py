"""Tolerances, clusters, interruption and limits on size."""

import os
import signal
import threading

import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm import InputError, StalePricesError, examples
from pypsa_srpm.cli import main
from pypsa_srpm.dispatch import engine, workers
from tests.networks import add_offer, one_bus, random_grid


def assert_identical(actual, expected):
    assert actual.objective == expected.objective
    for name in ("lsrp", "metrics", "resources", "loads", "buses", "flowgates"):
        pd.testing.assert_frame_equal(
            getattr(actual, name), getattr(expected, name), check_exact=True
        )
    pd.testing.assert_frame_equal(
        actual.states.dispatch, expected.states.dispatch, check_exact=True
    )


def relative_error(result):
    return result.metrics.loc["eue", "stderr"] / result.metrics.loc["eue", "value"]


class TestTolerance:
    @pytest.fixture
    def n(self):
        n = one_bus([80, 100], 100, hours=[1, 1], forced_outage_rate=0.05)
        add_offer(n, "peaker", 100, 10)
        return n

    @pytest.mark.parametrize("call", ["assess", "auction"])
    def test_sampling_stops_once_it_is_met(self, n, call):
        result = getattr(n.copy().srpm, call)(tolerance=0.05)
        assert 0.03 < relative_error(result) <= 0.05
        assert_identical(result, getattr(n.srpm, call)(samples=result.run["samples"]))

    def test_reaching_the_cap_is_reported(self, n, caplog):
        assert n.srpm.assess(samples=500, tolerance=0.001).run["samples"] == 500
        assert "above the tolerance of 0.001" in caplog.text

    @pytest.mark.parametrize(("samples", "warned"), [(30, True), (1000, False)])
    def test_too_few_short_states_are_reported(self, n, caplog, samples, warned):
        n.srpm.assess(samples=samples)
        assert ("too few short states" in caplog.text) == warned


def test_any_number_of_workers_gives_the_same_digits():
    n = examples.ieee_rts_79(rating_scale=0.6)
    n.add("StorageUnit", "battery", bus="6", p_nom=50, max_hours=2)
    assert_identical(n.srpm.assess(samples=40, workers=5), n.srpm.assess(samples=40, workers=1))


@pytest.fixture
def interruptible():
    """A background job inherits an ignored SIGINT, and Python then installs no handler."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.slow
def test_ctrl_c_ends_a_run_that_would_take_hours_and_leaves_no_trace():
    n = examples.ieee_rts_79(rating_scale=0.6)
    n.loads_t["p_set"] *= 0.7
    n.copy().srpm.assess(samples=1)
    before = set(threading.enumerate())
    timer = threading.Timer(1, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        n.srpm.assess(samples=10**7)
    # The call returns at once, and each thread ends with the block that it is in.
    for thread in set(threading.enumerate()) - before:
        thread.join(timeout=10)
        assert not thread.is_alive()
    with pytest.raises(StalePricesError):
        _ = n.srpm.lsrp


def test_a_run_with_more_short_states_than_fit_is_refused(monkeypatch):
    monkeypatch.setattr(engine, "MAX_RECORDED", 10**7)
    n = examples.ieee_rts_79(grid=False)
    n.generators["p_nom"] /= 1000
    with pytest.raises(InputError, match="So many states are short"):
        n.srpm.assess(samples=10**6)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result_though_a_worker_dies(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    rts, grid, marker = (
        examples.ieee_rts_79(rating_scale=0.6),
        random_grid(1, offers=True),
        tmp_path / "died",
    )
    serial = rts.srpm.assess(samples=40, workers=1), grid.srpm.auction(samples=8, workers=1)

    def work(dispatcher, request, task):
        from pypsa_srpm.dispatch import workers

        if 20 in task.samples and not marker.exists():
            marker.touch()
            os._exit(1)
        return workers._work(dispatcher, request, task)

    def compilations():
        from pypsa_srpm.dispatch.kernel.without_storage import dispatch_without_storage as kernel

        return sum(kernel.stats.cache_misses.values()), sum(kernel.stats.cache_hits.values())

    monkeypatch.setattr(workers, "_work", work)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **on_loopback) as cluster,
        cluster.get_client() as client,
    ):
        assert_identical(rts.srpm.assess(samples=40, client=client), serial[0])
        assert marker.exists()
        assert_identical(grid.srpm.auction(samples=8, client=client), serial[1])
        arguments = ["assess", "three-bus", "--scheduler", cluster.scheduler_address]
        assert "3,330,000" in CliRunner().invoke(main, arguments).output
        misses, hits = map(sum, zip(*client.run(compilations).values(), strict=True))
    assert (misses, hits > 0) == (0, True), "a second process must not compile again"
