"""Three ways to prove that one state sheds nothing, from the cheapest to the dearest."""

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.kernel.candidate import Candidate, balance, count_overloads
from pypsa_srpm.dispatch.kernel.dense.simplex import is_feasible, optimise
from pypsa_srpm.dispatch.kernel.problem import Problem, column_bounds, unserved
from pypsa_srpm.dispatch.kernel.state.program import add_flowgates, build_state
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.decorators import allocating, compiled, integer


@compiled
def reserve_covers_outages(
    problem: Problem, available: Floats, t: int, candidate: Candidate
) -> bool:
    """Whether every bus can still inject what the storage schedule has it inject.

    The flows are then the schedule's too, so on the intact grid this needs no power flow.
    """
    schedule = problem.schedule
    owner = problem.columns.owner
    bus = problem.ports.bus
    reserve = candidate.deficit  # as work space, by bus
    assign(reserve, schedule.reserve[t], len(reserve))
    for k, j in enumerate(schedule.generators):
        reserve[bus[j]] -= (1 - available[owner[j]]) * schedule.most_output[k]
    covered = True
    for b in range(len(reserve)):
        covered &= reserve[b] >= 0
    for j in schedule.irreplaceable:
        share = available[owner[j]]
        if share < 1:
            lower, upper = column_bounds(problem, integer(j), t)
            covered &= lower * share <= schedule.x[t, j] <= upper * share
    return covered


@compiled
def guess_serves_load(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guess: Floats,
    candidate: Candidate,
) -> bool:
    """Whether `guess`, once balanced, meets every limit. That dispatch stays in `candidate`."""
    balanced = balance(problem, available, topology, t, guess, candidate)
    return balanced and not count_overloads(problem, topology, t, candidate.x, candidate)


@allocating
def program_serves_load(
    problem: Problem, available: Floats, topology: Topology, t: int, x: Floats, candidate: Candidate
) -> bool:
    """Whether the state's program sheds nothing. `x` goes in as a guess, and out as a solution."""
    state = build_state(problem, available, topology, t, x, candidate)
    # What sheds under some of the limits sheds under all, and the exact amount can be hard work.
    while optimise(state.lp) and unserved(problem, state.lp.x) < problem.negligible:
        added = add_flowgates(problem, state, state.lp.x, PRIMAL_TOL, candidate)
        if added <= 0:
            assign(x, state.lp.x, problem.columns.num_operating)
            return added == 0 and is_feasible(state.lp)
    return False
