"""The auction, as one linopy model or by Benders decomposition."""

from collections.abc import Callable
from functools import partial

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, InputError, SolverError
from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.conflicts import broken_limits
from pypsa_srpm.formulation.offers import snap_to_limits
from pypsa_srpm.formulation.outcome import Cleared, Outcome
from pypsa_srpm.investment.benders import Benders
from pypsa_srpm.investment.choice import Choice, Chooser
from pypsa_srpm.investment.choose import choose
from pypsa_srpm.investment.eue_cap import meets_caps
from pypsa_srpm.investment.floors import peak_demand
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.prices_by_cuts import price_by_cuts
from pypsa_srpm.investment.prices_by_kinks import price_by_kinks
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import IntegerGap, NoSolutionError, Solver
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.standards import Standards, caps_among
from pypsa_srpm.system.system import NEGLIGIBLE

Extension = Callable[[linopy.Model], None]

# States x (buses + variables) in one linopy model: roughly 10 GB.
MAX_MODEL_SIZE = 10_000_000
# The master is small, and must place the capacities exactly at the kinks of the cost.
_MASTER_OPTIONS = {"presolve": "off", "primal_feasibility_tolerance": 1e-8}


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
    engine: Engine,
    penalty: float | None,
    standards: Standards | None,
    extend: Extension,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Clear the auction as one model of all states.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    caps = caps_among(standards)

    def chooser(engine: Engine, premium: Floats, held: Floats) -> Choice:
        system = engine.sampling.system
        capacities = Capacities(system)
        states = all_states(engine.sampling)
        formulation = reference.formulate(capacities, engine.sampling, states, penalty)
        if caps is not None:
            formulation.define_eue_limits(caps)
        extend(formulation.model)
        capacities.add_premium(premium)
        gap = IntegerGap()
        if np.isnan(held[system.offers.module > 0]).any():
            held, gap = reference.choose_modules(formulation, solver)
        capacities.hold(held)
        solved = reference.solve(formulation, solver)
        chosen = snap_to_limits(system, solved.chosen)

        def price() -> Cleared:
            outcome = engine.price_storage(solved.outcome, chosen, penalty)
            at_voll = not solved.adders.any()
            return Cleared(chosen, outcome, solved.objective, 0.0, solved.adders, at_voll)

        return Choice(engine, chosen, solved.objective, lambda: solved.outcome, price, gap)

    try:
        return choose(engine, chooser, lambda: chooser, standards)[1]()
    except NoSolutionError:
        # If the network or a cap is to blame, this names the state or the cap.
        decomposed(engine, Capacities(engine.sampling.system), penalty, caps, Solver())
        cap = "" if caps is None else "eue_max and "
        raise InfeasibleError(
            f"The auction is feasible, but not with {cap}any constraints of extra_functionality."
        ) from None


def decomposed(
    engine: Engine,
    capacities: Capacities,
    penalty: float | None,
    standards: Standards | None,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Clear the auction by Benders decomposition. The first stage is the model of `capacities`.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    auction = _Decomposed(capacities, penalty, solver)
    caps = caps_among(standards)
    try:
        engine, cleared = auction.without_caps(engine, standards)
        if caps is None:
            return engine, cleared
        if meets_caps(cleared.outcome.reached(engine.sampling, caps), caps.limit).all():
            return engine, cleared
        return auction.under_caps(engine, caps, cleared.chosen)
    except NoSolutionError:
        names = dict.fromkeys(limit.attribute for limit in engine.sampling.system.capacity_limits)
        raise InfeasibleError(
            "No capacities meet both the offers' limits and the constraints of "
            f"{', '.join([*names, 'extra_functionality'])}, if any."
        ) from None


class _Decomposed:
    """The first stage of an auction, and the Benders decompositions that clear it."""

    def __init__(self, capacities: Capacities, penalty: float | None, solver: Solver) -> None:
        self._capacities = capacities
        self._penalty = penalty
        self._solver = solver
        flat = Flattened(capacities.model)
        self._first_stage = capacities.with_whole_modules(flat)
        self._offers = flat.columns(capacities.offers)
        if not len(self._offers) and len(capacities.model.variables):
            raise InputError("extra_functionality has no offers to constrain.")

    def without_caps(self, engine: Engine, standards: Standards | None) -> tuple[Engine, Cleared]:
        """Clear and price the auction, under any standards on LOLE.

        Hard limits get a steep penalty, and a steeper one if they are still broken.
        """
        if not len(self._offers):
            return choose(engine, self._assess, lambda: self._assess, standards)[1]()
        # With as much of each offer as the peak load, few states are short.
        start = np.full(len(self._offers), peak_demand(engine.sampling.system))
        for steepness in (1, 100):
            new = partial(self._benders, engine, None, start, steepness)
            benders = new()
            engine = benders.warm_start(engine)
            choice, price = self._choose(engine, benders, new, standards)
            if self._penalty or benders.plan.trial.violation < NEGLIGIBLE:
                return price()
        sampling = choice.engine.sampling

        def refuse(part: Outcome) -> Outcome:
            if (part.violation >= NEGLIGIBLE).any():
                raise broken_limits(sampling, part)
            return part

        request = Request(sampling.samples, benders.subproblem.penalty, benders.plan.chosen)
        choice.engine.short_blocks(request, refuse)
        raise SolverError("The auction could not tell whether the hard limits can be met.")

    def under_caps(self, engine: Engine, caps: Standards, start: Floats) -> tuple[Engine, Cleared]:
        """Clear and price the auction under caps on EUE, from the capacities found without."""
        new = partial(self._benders, engine, caps, start, 1)
        benders = new()
        return self._choose(benders.warm_start(engine), benders, new, caps)[1]()

    def _benders(
        self, engine: Engine, caps: Standards | None, start: Floats, steepness: float
    ) -> Benders:
        return Benders(
            Master(self._first_stage, self._offers, engine.sampling, _master_solver(self._solver)),
            penalty=self._penalty,
            steepness=steepness,
            caps=caps,
            detailed=caps is not None,
            start=start,
        )

    def _choose(
        self,
        engine: Engine,
        benders: Benders,
        new: Callable[[], Benders],
        standards: Standards | None,
    ) -> tuple[Choice, Callable[[], tuple[Engine, Cleared]]]:
        return choose(engine, self._chooser(benders), lambda: self._chooser(new()), standards)

    def _chooser(self, benders: Benders) -> Chooser:
        def chooser(engine: Engine, premium: Floats, held: Floats) -> Choice:
            benders.master.adjust_offers(premium, held)
            benders.resume(engine)
            plan = benders.share_ties(benders.solve_integers())
            cost = self._first_stage.objective(plan.x) - float(premium @ plan.chosen)

            def price() -> Cleared:
                if benders.caps is not None:
                    return price_by_cuts(benders, plan, cost)
                capacities = self._capacities
                capacities.add_premium(premium)
                modular = engine.sampling.system.offers.module > 0
                capacities.hold(np.where(modular, plan.chosen, np.nan))
                return price_by_kinks(benders, capacities, cost, self._solver)

            dispatch = partial(benders.subproblem.in_detail, plan.chosen)
            return Choice(engine, plan.chosen, plan.bound, dispatch, price, benders.integer_gap)

        return chooser

    def _assess(self, engine: Engine, premium: Floats, held: Floats) -> Choice:
        """The `Chooser` where there is nothing to choose."""
        outcome = assess(engine, self._penalty)
        cleared = Cleared(np.zeros(0), outcome, outcome.expected_cost(engine.sampling), 0.0)
        return Choice(engine, cleared.chosen, cleared.objective, lambda: outcome, lambda: cleared)


def _master_solver(solver: Solver) -> Solver:
    """HiGHS, with those of the user's options that are for its search among integers."""
    given = solver.options if solver.name == "highs" else {}
    of_integers = {name: value for name, value in given.items() if name.startswith("mip_")}
    return Solver("highs", _MASTER_OPTIONS | of_integers).exact()
