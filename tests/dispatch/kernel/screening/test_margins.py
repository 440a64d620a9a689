"""The proof by margins, against the dispatch that it stands for and a power flow made afresh."""

import numpy as np

from pypsa_srpm.dispatch.kernel.from_system import build_problem
from pypsa_srpm.dispatch.kernel.screening.margins import (
    follow_events,
    leaves_room,
    start_losses,
    within_margins,
)
from pypsa_srpm.dispatch.kernel.timeline import seek, start_timeline
from pypsa_srpm.dispatch.kernel.topology import find_topology, known_topologies, outage_factors
from pypsa_srpm.dispatch.margins import with_margins
from tests.dispatch.kernel.networks import meshed_grid, power_flow, sampled, with_each_feature
from tests.dispatch.kernel.programs import seeds

SAMPLES = 12


def roomy_grid(seed, feature):
    n = meshed_grid(seed, feature)
    n.loads_t["p_set"] *= 0.8 if feature in ("must run", "market") else 0.35
    n.lines["s_nom"] *= 3 if feature == "must run" else 1.5
    return n


def redispatched(problem, t, available, demand):
    """The injections once the generators have made up for outages, by their headroom."""
    columns, ports = problem.columns, problem.ports
    outputs = columns.num_outputs
    capacity, share = (values[columns.owner[:outputs]] for values in (problem.capacity, available))
    lower, upper = (
        bound[min(t, len(bound) - 1), :outputs] * capacity
        for bound in (columns.lower, columns.upper)
    )
    x = problem.margins.x[t].copy()
    headroom = (upper - x[:outputs]) * share
    x[:outputs] *= share

    def injections():
        injected = (ports.gain[0] * np.resize(x, len(columns.kind))[ports.column])[
            : ports.num_operating
        ]
        buses = np.eye(len(problem.margins.island))
        return (
            injected @ buses[ports.bus[: ports.num_operating]] - demand @ buses[problem.demand.bus]
        )

    x[:outputs] -= injections().sum() * headroom / headroom.sum()
    assert (lower * share - 1e-7 <= x[:outputs]).all()
    assert (x[:outputs] <= upper * share + 1e-7).all()
    return injections()


@seeds(1, 2)
@with_each_feature
def test_the_ranges_hold_the_flows_of_a_feasible_dispatch(feature, seed):
    n = roomy_grid(seed, feature)
    sampling = sampled(n, SAMPLES)
    system = sampling.system
    problem = with_margins(system, 0, build_problem(system, 0), np.zeros(1, bool))
    margins, known = problem.margins, known_topologies(problem)
    factors = sampling.demand_factors(np.zeros(SAMPLES, int), np.arange(SAMPLES))
    proven = with_branches_out = 0
    for sample in range(SAMPLES):
        timeline = start_timeline(sampling.chains(0), sample, len(problem.capacity))
        available, losses = timeline.available, start_losses(problem, factors[sample])
        for t, demand in enumerate(problem.demand.power * factors[sample]):
            seek(timeline, t, problem.grid.first_asset)
            follow_events(problem, timeline, losses)
            topology = find_topology(problem, available, known)
            level = t % 2
            span = margins.first_span[level] + (t >> (margins.shortest_span + level))
            lodf = outage_factors(problem.grid, topology)
            if topology.islands > 1 or not within_margins(
                problem, available, topology, lodf, span, losses
            ):
                continue
            _, ptdf, shift_flow = power_flow(system.grid, available[system.branches] > 0)
            flows = ptdf @ redispatched(problem, t, available, demand) + shift_flow
            assert (losses.flow[0] - 1e-7 <= flows).all()
            assert (flows <= losses.flow[1] + 1e-7).all()
            proven += 1
            with_branches_out += len(lodf) > 0
    assert proven > with_branches_out > 0


@seeds(1, 2)
@with_each_feature
def test_outages_that_leave_room_have_a_feasible_dispatch(feature, seed):
    n = roomy_grid(seed, feature)
    system = sampled(n, 1).system
    problem = with_margins(system, 0, build_problem(system, 0), np.zeros(1, bool))
    margins = problem.margins
    if len(margins.others):
        assert not len(margins.has_room)
        return
    _, ptdf, shift_flow = power_flow(system.grid, np.ones(len(system.grid.bus0), bool))
    longest = margins.shortest_span + len(margins.first_span) - 1
    rng = np.random.default_rng(seed)
    failing = np.flatnonzero(margins.injection.any(axis=1))
    verdicts = set()
    for t in rng.integers(len(problem.weight), size=200):
        available = np.ones(len(problem.capacity))
        available[rng.choice(failing, 3)] = rng.uniform(size=3) ** rng.uniform(0, 2)
        verdicts.add(passes := leaves_room(problem, available, t >> longest))
        if passes:
            flows = ptdf @ redispatched(problem, t, available, problem.demand.power[t]) + shift_flow
            assert (margins.rating[0] <= flows).all()
            assert (flows <= margins.rating[1]).all()
    # Units that must run leave no room in some hour of the horizon, which is one span.
    assert verdicts == ({False} if feature == "must run" else {True, False})
