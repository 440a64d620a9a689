"""Solves the linopy formulation, and breaks its ties by the model's rules."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.model import EUE_LIMIT, Formulation
from pypsa_srpm.formulation.offers import share_offers
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.formulation.reading import Reader
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import Program, Solver
from pypsa_srpm.lp.ties import least_norm_duals, optimal_face
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE

# A model that would have more is stated in voltage angles.
_MOST_PTDF_ENTRIES = 500_000


@dataclass(frozen=True)
class Solved:
    """The optimum of a formulation. `outcome` covers all of its states."""

    objective: float
    chosen: Floats
    outcome: Outcome
    adder: float = 0.0  # the dual of a cap on EUE


def formulate(
    capacities: Capacities,
    sampling: Sampling,
    states: States,
    penalty: float | None,
    overload_price: float | None = None,
) -> Formulation:
    """A model with the base case's flow limits. Those after a contingency wait until they bind."""
    system = sampling.system
    base = system.flowgates.outage < 0
    dense = len(states) * base.sum() * len(system.buses) <= _MOST_PTDF_ENTRIES
    formulation = Formulation(capacities, sampling, states, penalty, angles=not dense)
    formulation.overload_price = overload_price
    formulation.define_flow_limits(*np.nonzero(formulation.limited() & base))
    return formulation


def solve(formulation: Formulation, solver: Solver, *, detailed: bool = True) -> Solved:
    """Solve, adding flow limits until all hold. Raises NoSolutionError if infeasible."""
    while True:
        reader = Reader(formulation)
        solution = reader.flat.solve(solver)
        x, duals = solution.x, solution.duals
        if _add_broken_limits(reader, x, NEGLIGIBLE / 10):
            continue
        if not detailed:
            break
        face = optimal_face(reader.program, solution, reader.unit)
        duals = least_norm_duals(reader.program, solution, reader.row_weights(), reader.scale)
        x = _share_fairly(reader, face, x, duals)
        # A limit that binds in a priced state has a part in its prices.
        margin = np.where(reader.priced(x, duals), -NEGLIGIBLE / 2, NEGLIGIBLE / 10)[:, None]
        if not _add_broken_limits(reader, x, margin):
            break
    objective = float(reader.program.cost @ solution.x)
    capped = EUE_LIMIT in formulation.model.constraints
    adder = -float(duals[reader.flat.rows(EUE_LIMIT)]) + 0.0 if capped else 0.0
    return Solved(objective, x[reader.offers], reader.outcome(x, duals), adder)


def solve_prices(formulation: Formulation, solver: Solver) -> Solved:
    """Solve with only the flow limits given, and break ties among the prices alone."""
    reader = Reader(formulation)
    solution = reader.flat.solve(solver)
    duals = least_norm_duals(reader.program, solution, reader.row_weights(), reader.scale)
    objective = float(reader.program.cost @ solution.x)
    return Solved(objective, solution.x[reader.offers], reader.outcome(solution.x, duals))


def _add_broken_limits(reader: Reader, x: Floats, margin: float | Floats) -> bool:
    formulation, excess = reader.formulation, reader.excess_flows(x)
    for limits in formulation.limits:
        excess[limits.state, limits.flowgate] = -np.inf
    broken = excess > margin
    # Of a branch's overloads after contingencies, mending the worst mostly mends the rest.
    flowgates = formulation.system.flowgates
    worst = np.zeros((flowgates.limit.max(initial=0) + 1, len(excess)))
    np.maximum.at(worst, flowgates.limit, excess.T)
    broken &= excess >= worst[flowgates.limit].T - NEGLIGIBLE
    formulation.define_flow_limits(*np.nonzero(broken))
    return bool(broken.any())


def _share_fairly(reader: Reader, face: Program, x: Floats, duals: Floats) -> Floats:
    """Share out ties among offers, then in shedding, then in the dispatch of priced states."""
    formulation, system = reader.formulation, reader.system
    if len(reader.offers):
        x = share_offers(system, face, reader.offers, x)
        face = face.with_fixed(reader.offers, x)
    if system.reservoirs and reader.priced(x, duals).any():
        early = len(system.horizon) - formulation.states.snapshot
        columns, cost = reader.columns[:, reader.costly], np.zeros(len(x))
        cost[columns] = face.cost[columns] * early[:, None]
        face = replace(face, cost=cost)
        latest = Highs(face).solve()
        x, face = latest.x, optimal_face(face, latest, reader.unit)

    weights = formulation.weight[:, None] / reader.sizes(x).clip(min=NEGLIGIBLE)
    for stage in (reader.costly, reader.operating):
        priced = reader.priced(x, duals)
        counted = np.ix_(priced if stage is reader.operating else np.ones_like(priced), stage)
        weight, wanted = np.zeros(len(x)), np.zeros(len(x), bool)
        weight[reader.columns[counted]] = weights[counted]
        wanted[reader.columns[np.ix_(priced, stage)]] = True
        x = least_norm_point(face, weight, x, wanted)
        face = face.with_fixed(weight > 0, x)
    return x
