"""Screening, against the linopy model of every state, solved by HiGHS."""

from unittest.mock import Mock

import numpy as np
import pandas as pd

from pypsa_srpm.dispatch.fallback import solve_soft
from pypsa_srpm.dispatch.kernel.candidate import new_candidate
from pypsa_srpm.dispatch.kernel.from_system import build_problem
from pypsa_srpm.dispatch.kernel.screening import sample as screening
from pypsa_srpm.dispatch.kernel.timeline import start_timeline
from pypsa_srpm.dispatch.margins import with_margins
from pypsa_srpm.dispatch.schedule import with_schedule
from tests.dispatch.kernel.networks import meshed_grid, sampled, with_each_feature
from tests.dispatch.kernel.programs import seeds

SAMPLES = 8
PENALTY = 1e8
GO_ON = np.zeros(1, bool)


def problem_of(system):
    problem = build_problem(system, 0)
    problem.columns.cost[:] += system.violation * PENALTY / system.price_scale
    return problem._replace(negligible=1e-6)


def cleared_by_screening(sampling, problem):
    """One flag for each state."""
    problem = with_margins(sampling.system, 0, problem, GO_ON)
    reasons = np.zeros(sampling.shape[1:], np.int8)
    factors = sampling.demand_factors(np.zeros(SAMPLES, int), np.arange(SAMPLES))
    candidate = new_candidate(problem)
    for sample in range(SAMPLES):
        timeline = start_timeline(sampling.chains(0), sample, len(problem.capacity))
        candidate.demand_factor[:] = factors[sample]
        screening.screen_sample(problem, timeline, reasons[sample], candidate, GO_ON)
    return reasons.ravel() == 0


def served_in_highs(sampling):
    """One flag for each state: it sheds nothing, and breaks no limit."""
    outcome = solve_soft(sampling, sampling.states(), None, PENALTY, detailed=False)
    return outcome.in_order(sampling).cost < 1e-2


def spy_on(monkeypatch, name):
    spy = Mock(wraps=getattr(screening, name))
    monkeypatch.setattr(screening, name, spy)
    return spy


@seeds(1, 5)
@with_each_feature
def test_exactly_the_states_that_shed_nothing_are_cleared(feature, seed):
    sampling = sampled(meshed_grid(seed, feature), SAMPLES)
    cleared = cleared_by_screening(sampling, problem_of(sampling.system))
    assert cleared.tolist() == served_in_highs(sampling).tolist()
    assert 0.1 < cleared.mean() < 1


def test_most_proofs_need_no_power_flow(monkeypatch):
    one_by_one = spy_on(monkeypatch, "serves_load")
    n = meshed_grid(0)
    n.loads_t["p_set"] *= 0.3
    sampling = sampled(n, SAMPLES)
    cleared = cleared_by_screening(sampling, problem_of(sampling.system))
    assert 0 < one_by_one.call_count < 0.5 * cleared.sum()


@seeds(2, 6)
def test_with_storage_a_state_is_cleared_if_the_schedule_serves_it(seed):
    n = meshed_grid(seed)
    n.loads_t["p_set"] *= 0.8
    without_storage = n.copy()
    n.add("StorageUnit", "battery", bus="f", p_nom=15, max_hours=3, efficiency_store=0.9)
    sampling = sampled(n, SAMPLES)
    system = sampling.system
    problem = with_schedule(system, 0, problem_of(system), 10**9, GO_ON)
    cleared = cleared_by_screening(sampling, problem)

    # Draws are keyed by name, so a generator that follows the schedule sees the same outages.
    powers = problem.storage.powers
    p = pd.Series(problem.schedule.x[:, powers] @ problem.ports.gain[0, powers], n.snapshots)
    without_storage.add("Generator", "battery", bus="f", p_nom=1, p_min_pu=p, p_max_pu=p)
    assert cleared.tolist() == served_in_highs(sampled(without_storage, SAMPLES)).tolist()
    assert 0.1 < cleared.mean() < 1
