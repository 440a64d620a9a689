"""Solves the linopy formulation, and breaks its ties by the rules in docs/formulation.md."""

from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.local_sharing import share_locally
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.offers import share_offers, snap_to_limits
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.formulation.reading import Reader
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import IntegerGap, Solution, Solver, values_at
from pypsa_srpm.lp.solve import solve_integers
from pypsa_srpm.lp.ties import Vertices, least_norm_duals, optimal_face
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind

# A model that would have more is stated in voltage angles.
_MOST_PTDF_ENTRIES = 500_000


@dataclass(frozen=True)
class Solved:
    """The optimum of a formulation. `outcome` covers all of its states."""

    objective: float
    chosen: Floats  # the capacity accepted of each offer
    outcome: Outcome
    adders: Floats = field(default_factory=lambda: np.zeros(0))  # the duals of any caps on EUE


def formulate(
    capacities: Capacities,
    sampling: Sampling,
    states: States,
    penalty: float | None,
    overload_price: float | None = None,
) -> Formulation:
    """Build a model with the base case's flow limits. `solve` adds those after contingencies."""
    system = sampling.system
    base_case = system.flowgates.outage < 0
    angles = len(states) * base_case.sum() * len(system.buses) > _MOST_PTDF_ENTRIES
    formulation = Formulation(capacities, sampling, states, penalty, angles=angles)
    formulation.overload_price = overload_price
    formulation.define_flow_limits(*np.nonzero(formulation.limited() & base_case))
    return formulation


def solve(formulation: Formulation, solver: Solver, *, detailed: bool = True) -> Solved:
    """Solve by constraint generation: add the flow limits that are broken, until all hold.

    Ties are broken only if `detailed`. Raises NoSolutionError if the model is infeasible.
    """
    while True:
        reader = Reader(formulation)
        solution = reader.flat.solve(solver)
        x, duals = solution.x, solution.duals
        if _add_broken_limits(reader, x, NEGLIGIBLE / 10):
            continue
        if not detailed:
            break
        duals = _break_price_ties(reader, solution)
        x = _break_dispatch_ties(reader, solution, duals)
        # A limit that binds in a priced state has a part in its prices, even if it is not broken.
        margin = np.where(reader.is_priced(x, duals), -NEGLIGIBLE / 2, NEGLIGIBLE / 10)[:, None]
        if not _add_broken_limits(reader, x, margin):
            break
    rows = np.array([reader.flat.rows(name) for name in formulation.eue_limits], np.int64)
    adders = 0.0 - values_at(duals, rows)
    objective = float(reader.program.cost @ solution.x)
    return Solved(objective, x[reader.offers], reader.outcome(x, duals), adders)


def choose_modules(formulation: Formulation, solver: Solver) -> tuple[Floats, IntegerGap]:
    """By offer: its capacity in the best plan of whole modules, or NaN if it has no modules.

    Also returns that plan's gap. Raises NoSolutionError if there is no such plan.
    """
    system = formulation.system
    while True:
        reader = Reader(formulation)
        program = formulation.capacities.with_whole_modules(reader.flat)
        x, gap = solve_integers(program, solver.exact())
        if not _add_broken_limits(reader, x, NEGLIGIBLE / 10):
            chosen = snap_to_limits(system, x[reader.offers])
            return np.where(system.offers.module > 0, chosen, np.nan), gap


def solve_prices(formulation: Formulation, solver: Solver, enough: float) -> Solved:
    """Solve with the flow limits given, and break ties among the prices alone.

    Limits that are broken are added only while the objective is below `enough`.
    """
    while True:
        reader = Reader(formulation)
        solution = reader.flat.solve(solver)
        objective = float(reader.program.cost @ solution.x)
        if objective >= enough or not _add_broken_limits(reader, solution.x, NEGLIGIBLE / 10):
            break
    duals = _break_price_ties(reader, solution)
    return Solved(objective, solution.x[reader.offers], reader.outcome(solution.x, duals))


def _add_broken_limits(reader: Reader, x: Floats, margin: float | Floats) -> bool:
    """Add flow limits that `x` breaks by more than `margin`, and say whether there were any."""
    excess = reader.excess_flows(x)
    for limits in reader.formulation.flow_limits:
        excess[limits.state, limits.flowgate] = -np.inf
    # Of a branch's overloads after contingencies, mending the worst mostly mends the rest.
    branch = reader.system.flowgates.limit
    worst = np.zeros((branch.max(initial=0) + 1, len(excess)))
    np.maximum.at(worst, branch, excess.T)
    broken = (excess > margin) & (excess >= worst[branch].T - NEGLIGIBLE)
    reader.formulation.define_flow_limits(*np.nonzero(broken))
    return bool(broken.any())


def _break_price_ties(reader: Reader, solution: Solution) -> Floats:
    """Return the optimal duals with the least expected sum of squared prices."""
    weight = reader.row_weights()
    return least_norm_duals(reader.program, solution, weight, reader.system.price_scale)


def _break_dispatch_ties(reader: Reader, solution: Solution, duals: Floats) -> Floats:
    """Pick one optimal point: by the offers, then the shedding, then the priced states' output."""
    system, parameters = reader.system, reader.parameters
    cost_scale = parameters.weight.min() * system.price_scale
    face = optimal_face(reader.program, solution, cost_scale)
    x = solution.x
    if len(reader.offers):
        x = share_offers(system, face, reader.offers, x)
        face = face.with_fixed(reader.offers, x)

    # Where storage can move shedding in time, shed as late as possible.
    if system.reservoirs and reader.is_priced(x, duals).any():
        snapshots_left = len(system.horizon) - parameters.states.snapshot
        shedding = reader.columns[:, reader.has_cost]
        cost = np.zeros(len(x))
        cost[shedding] = face.cost[shedding] * snapshots_left[:, None]
        if latest := Vertices(face, x).best(cost):
            x = latest.x
            face = optimal_face(replace(face, cost=cost), latest, cost_scale)

    if system.local_sharing:
        face, x = share_locally(reader, face, x)

    # The least sum of x² / bound shares pro rata, wherever the grid allows.
    pro_rata = parameters.weight[:, None] / reader.largest_bounds(x).clip(min=NEGLIGIBLE)
    is_output = system.kind <= Kind.FLOW
    for stage, in_all_states in ((reader.has_cost, True), (is_output, False)):
        is_priced = reader.is_priced(x, duals)
        counted = np.ix_(is_priced | in_all_states, stage)
        weight = np.zeros(len(x))
        weight[reader.columns[counted]] = pro_rata[counted]
        wanted = np.zeros(len(x), bool)
        wanted[reader.columns[np.ix_(is_priced, stage)]] = True
        x = least_norm_point(face, weight, x, wanted)
        face = face.with_fixed(weight > 0, x)
    return x[: len(solution.x)]
