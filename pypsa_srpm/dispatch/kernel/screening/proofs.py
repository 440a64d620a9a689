"""Looks for a dispatch that serves the load of one state: by guesses, and then by its program."""

from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.candidate import (
    Candidate,
    balance,
    count_overloads,
    follow_schedule,
)
from pypsa_srpm.dispatch.kernel.dense.simplex import is_feasible, optimise, reprice
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS
from pypsa_srpm.dispatch.kernel.problem import Problem, row_of, unserved
from pypsa_srpm.dispatch.kernel.state.program import StateProgram, add_flowgates, build_state
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.topology import Topology
from pypsa_srpm.dispatch.kernel.vectors import assign
from pypsa_srpm.jit.boxes import box
from pypsa_srpm.jit.decorators import allocating, compiled

# The fields of `Guesses.order`. Guess 0 is the base dispatch, and guess 1 the last solution.
COUNT, FIRST = 0, 1
_ROOM = 0.1  # of a flowgate's range, at each end


class Guesses(NamedTuple):
    """What earlier states have shown."""

    order: Ints  # how many guesses there are to try, and which to try first: the last that worked
    last_solution: Floats  # of a program


@allocating
def new_guesses(problem: Problem) -> Guesses:
    """Guesses that have only the base dispatch."""
    guesses = box(Guesses(np.zeros(2, np.int64), np.zeros(len(problem.columns.kind))))
    guesses.order[COUNT] = 1
    return guesses


@compiled
def serves_load(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guesses: Guesses,
    candidate: Candidate,
) -> bool:
    """Whether a state sheds nothing with storage on its schedule. The candidate is then a proof."""
    served = follow_schedule(problem, available, t, candidate)
    served = served and _find_dispatch(problem, available, topology, t, guesses, candidate)
    for j in problem.storage.powers:
        candidate.storage_power[j] = 0.0
    return served


@compiled
def _find_dispatch(
    problem: Problem,
    available: Floats,
    topology: Topology,
    t: int,
    guesses: Guesses,
    candidate: Candidate,
) -> bool:
    order = guesses.order
    base = problem.margins.x[row_of(problem.margins.x, t)]
    for attempt in range(order[COUNT]):
        which = (order[FIRST] + attempt) % 2
        guess = guesses.last_solution if which else base
        if balance(problem, available, topology, t, guess, candidate):
            if not count_overloads(problem, topology, t, candidate.x, candidate):
                order[FIRST] = which
                return True
        elif problem.columns.num_operating == problem.columns.num_outputs:
            return False  # no link could make up what an island lacks
    order[COUNT] = 2
    order[FIRST] = 1
    return _program_serves_load(problem, available, topology, t, guesses.last_solution, candidate)


@allocating
def _program_serves_load(
    problem: Problem, available: Floats, topology: Topology, t: int, x: Floats, candidate: Candidate
) -> bool:
    """Whether the state's program sheds nothing. `x` goes in as a guess, and out as a solution."""
    state = build_state(problem, available, topology, t, x, candidate)
    # What sheds under some of the limits sheds under all, and the exact amount can be hard work.
    while optimise(state.lp) and unserved(problem, state.lp.x) < problem.negligible:
        added = add_flowgates(problem, state, state.lp.x, PRIMAL_TOL, candidate)
        if added <= 0:
            assign(candidate.x, state.lp.x, problem.columns.num_operating)
            served = added == 0 and is_feasible(state.lp)
            assign(x, state.lp.x, problem.columns.num_operating)
            if served and not len(problem.margins.first_span):  # else the base dispatch has room
                _leave_room(state, x[: problem.columns.num_operating])
            return served
    return False


@compiled
def _leave_room(state: StateProgram, x: Floats) -> None:
    """Make a solution `x` keep away from its flowgates' limits, so that it serves more states."""
    lp = state.lp
    first_slack = lp.rows.shape[1]
    for j in range(first_slack + state.topology.islands, first_slack + lp.counts[ROWS]):
        room = _ROOM * (lp.upper[j] - lp.lower[j])
        if room < np.inf:
            lp.lower[j] += room
            lp.upper[j] -= room
    reprice(lp)
    if optimise(lp):
        assign(x, lp.x, len(x))
