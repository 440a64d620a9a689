from types import SimpleNamespace

import pytest

from pypsa_srpm import InputError
from pypsa_srpm.dispatch import workers
from pypsa_srpm.dispatch.versions import VERSIONS, check_workers
from tests.networks import one_bus


def client(*answers):
    """A client whose workers give these answers, and which can do nothing else."""
    by_address = {f"node{i}": answer for i, answer in enumerate(answers)}
    return SimpleNamespace(run=lambda *_, **__: by_address)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (VERSIONS | {"numba": "0.1"}, r"node1 has numba 0\.1 where the client has"),
        (VERSIONS | {"pypsa_srpm": "source 0"}, "node1 has pypsa_srpm source 0"),
        (ModuleNotFoundError("No module named 'pypsa_srpm'"), "node1 .* cannot import it"),
    ],
)
def test_a_worker_with_other_versions_is_named(answer, message):
    with pytest.raises(InputError, match=message):
        check_workers(client(VERSIONS, answer))


def test_a_worker_that_has_died_is_no_mismatch():
    check_workers(client(VERSIONS, OSError("connection closed")))


@pytest.mark.slow
@pytest.mark.parametrize("joins_late", [False, True])
def test_a_run_refuses_a_real_worker_with_other_versions(joins_late, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def downgrade():
        from pypsa_srpm.dispatch.versions import VERSIONS

        VERSIONS["numpy"] = "1.0"

    if joins_late:
        monkeypatch.setattr(workers, "check_workers", lambda _: None)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **on_loopback) as cluster,
        cluster.get_client() as real,
    ):
        real.run(downgrade)
        with pytest.raises(InputError, match=r"(joined the run|127.0.0.1:\d+) has numpy 1\.0"):
            one_bus(60, 50, forced_outage_rate=0.1).srpm.assess(samples=4, client=real)
