"""The ways in which large grids are dispatched, forced on a small one, against linopy."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.dispatcher import Dispatcher, Request, Task
from pypsa_srpm.dispatch.fallback import solve_soft
from pypsa_srpm.dispatch.kernel import candidate, without_storage
from pypsa_srpm.dispatch.kernel.dense import simplex
from pypsa_srpm.dispatch.kernel.records import FAILED, Field
from pypsa_srpm.dispatch.kernel.state import dispatch_ties, program
from tests.dispatch.kernel.networks import meshed_grid, sampled

PENALTY = 1e6


@pytest.mark.slow
@pytest.mark.parametrize("start_fails", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_states_that_take_over_a_basis_agree_with_the_reference(seed, start_fails, monkeypatch):
    monkeypatch.setattr(program, "_FEW_ROWS", 0)
    monkeypatch.setattr(dispatch_ties, "_FEW_ROWS", 0)
    monkeypatch.setattr(simplex, "_PATIENCE", -4)
    monkeypatch.setattr(simplex, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(candidate, "_SPARE_ISLANDS", 0)
    starts = []

    def take_over(problem, state, *arguments):
        program.take_over_basis(problem, state, *arguments)
        starts.append(state.snapshot)
        if start_fails:
            state.lp.x[0] = np.nan

    monkeypatch.setattr(without_storage, "take_over_basis", take_over)
    sampling = sampled(meshed_grid(seed, "phase shift"), 4)
    dispatcher, request = Dispatcher(sampling), Request(4, PENALTY)
    task = Task(0, np.arange(4), np.zeros((0, 3), np.int64))
    rows = dispatcher.dispatch(request, task, np.zeros(1, bool))
    assert starts
    assert (rows.states[:, Field.STATUS] != FAILED).all()

    found = dispatcher.outcome(request, 0, rows)
    expected = solve_soft(sampling, found.states, None, PENALTY, detailed=True)
    for name in ("cost", "lsrp", "x"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-6, abs=1e-3)
