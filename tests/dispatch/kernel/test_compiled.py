"""The compiled kernel does what its source does in Python, where every index is checked."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.dispatcher import Dispatcher, Request, Task
from tests.dispatch.kernel.networks import sampled
from tests.systems import random_system


def dispatched(sampling):
    dispatcher = Dispatcher(sampling)
    chosen = 10.0 * (np.arange(len(sampling.system.offers.asset)) % 2)
    request = Request(sampling.samples, 1e8, chosen)
    task = Task(0, np.arange(sampling.samples), np.zeros((0, 3), np.int64))
    return dispatcher.outcome(request, 0, dispatcher.dispatch(request, task, np.zeros(1, bool)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "features",
    [("links", "flowgates"), ("storage", "flowgates"), ("storage", "stores", "links", "periods")],
    ids=" ".join,
)
def test_compiled_and_uncompiled_code_agree(features, seed, monkeypatch):
    sampling = sampled(random_system(seed, *features, offers=True), 4)
    uncompiled = dispatched(sampling)
    monkeypatch.undo()
    compiled = dispatched(sampling)
    assert compiled.cost.any()
    for name in ("cost", "earnings", "lsrp", "x"):
        assert getattr(compiled, name) == pytest.approx(getattr(uncompiled, name), abs=1e-6)
