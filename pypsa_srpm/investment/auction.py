"""The auction, as one linopy model or by Benders decomposition."""

from collections.abc import Callable

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, InputError, SolverError
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.conflicts import broken_limits
from pypsa_srpm.formulation.offers import snap_to_limits
from pypsa_srpm.formulation.outcome import Cleared, Outcome
from pypsa_srpm.investment.benders import Benders, Plan, peak_demand
from pypsa_srpm.investment.eue_cap import meets_cap
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.prices_by_cuts import price_by_cuts
from pypsa_srpm.investment.prices_by_kinks import price_by_kinks
from pypsa_srpm.investment.subproblem import steep_penalty
from pypsa_srpm.investment.unit_counts import until_units_agree
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import MixedProgram, read_mixed
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE

Extension = Callable[[linopy.Model], None]

# States x (buses + variables) in one linopy model: roughly 10 GB.
MAX_MODEL_SIZE = 10_000_000
# The master is small, and must place the capacities exactly at the kinks of the cost.
_MASTER_SOLVER = Solver("highs", {"presolve": "off", "primal_feasibility_tolerance": 1e-8})


def all_states(sampling: Sampling) -> States:
    """Every state, if one model can hold them. Raises InputError otherwise."""
    system = sampling.system
    size = sampling.size * (len(system.buses) + len(system.kind))
    if size > MAX_MODEL_SIZE:
        raise InputError(
            f"One model of {sampling.size:,} states would have {size:,} variables, and the limit "
            f"is {MAX_MODEL_SIZE:,}. Use fewer samples, or the decomposed auction."
        )
    return sampling.states()


def extensive(
    engine: Engine, penalty: float | None, eue_max: float | None, extend: Extension, solver: Solver
) -> Cleared:
    """Solve one model of all states."""
    capacities = Capacities(engine.sampling.system)
    states = all_states(engine.sampling)
    formulation = reference.formulate(capacities, engine.sampling, states, penalty)
    if eue_max is not None:
        formulation.define_eue_limit(eue_max)
    extend(formulation.model)
    try:
        solved = reference.solve(formulation, solver)
    except NoSolutionError:
        # If the network itself is to blame, this names the state.
        decomposed(engine, Capacities(engine.sampling.system), penalty, None, Solver())
        cap = "" if eue_max is None else f"eue_max = {eue_max:,.6g} and "
        raise InfeasibleError(
            f"The auction is feasible, but not with {cap}any constraints of extra_functionality."
        ) from None
    chosen = snap_to_limits(engine.sampling.system, solved.chosen)
    outcome = engine.price_storage(solved.outcome, chosen, penalty)
    return Cleared(chosen, outcome, solved.objective, 0.0, solved.adder, at_voll=not solved.adder)


def decomposed(
    engine: Engine,
    capacities: Capacities,
    penalty: float | None,
    eue_max: float | None,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Clear the auction by Benders decomposition. The first stage is the model of `capacities`.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    system = engine.sampling.system
    flat = Flattened(capacities.model)
    first_stage = read_mixed(flat)
    offers = flat.columns(capacities.label[system.offers.asset])
    if len(offers):
        engine, cleared = _without_cap(engine, capacities, first_stage, offers, penalty, solver)
    elif len(capacities.model.variables):
        raise InputError("extra_functionality has no offers to constrain.")
    else:
        outcome = assess(engine, penalty)
        cleared = Cleared(np.zeros(0), outcome, outcome.expected_cost(engine.sampling), 0.0)

    outcome = cleared.outcome
    eue = float(engine.sampling.weight(outcome.states) @ outcome.unserved(system))
    if eue_max is None or meets_cap(eue, eue_max):
        return engine, cleared
    master = Master(first_stage, offers, engine.sampling, _MASTER_SOLVER)
    benders = Benders(master, penalty=penalty, eue_max=eue_max, start=cleared.chosen)
    engine, plan = _solve(benders, engine)
    return engine, price_by_cuts(benders, plan, first_stage.objective(plan.x))


def _without_cap(
    engine: Engine,
    capacities: Capacities,
    first_stage: MixedProgram,
    offers: Ints,
    penalty: float | None,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Clear and price the auction.

    Hard limits get a steep penalty, and a steeper one if they are still broken.
    """
    sampling = engine.sampling
    # With as much of each offer as the peak load, few states are short.
    start = np.full(len(offers), peak_demand(sampling.system))
    steep = steep_penalty(sampling)
    for price_of_limits in [penalty] if penalty else [steep, 100 * steep]:
        master = Master(first_stage, offers, sampling, _MASTER_SOLVER)
        benders = Benders(master, penalty=price_of_limits, detailed=False, start=start)
        engine, plan = _solve(benders, engine)
        request = Request(sampling.samples, price_of_limits, plan.chosen)
        if penalty or plan.trial.violation < NEGLIGIBLE:
            cost = first_stage.objective(plan.x)
            cuts = master.cuts
            return engine, price_by_kinks(engine, capacities, cuts, request, cost, penalty, solver)

    def refuse(part: Outcome) -> Outcome:
        if (part.violation >= NEGLIGIBLE).any():
            raise broken_limits(engine.sampling, part)
        return part

    engine.short_blocks(request, refuse)
    raise SolverError("The auction could not tell whether the hard limits can be met.")


def _solve(benders: Benders, engine: Engine) -> tuple[Engine, Plan]:
    def solve(engine: Engine) -> tuple[Plan, Floats]:
        benders.restart(engine)
        plan = benders.share_ties(benders.solve())
        return plan, plan.chosen

    try:
        return until_units_agree(benders.warm_start(engine), solve)
    except NoSolutionError:
        names = dict.fromkeys(limit.attribute for limit in engine.sampling.system.capacity_limits)
        raise InfeasibleError(
            "No capacities meet both the offers' limits and the constraints of "
            f"{', '.join([*names, 'extra_functionality'])}, if any."
        ) from None
