"""Subtracts the load that is shed even without outages, so that the expansion counts it once.

That *certain shortage* appears both in PyPSA's operating dispatch and in every sample. Its cost is
convex in the capacities, so subtracting it can make the total non-convex. The master subtracts a
tangent in its place, which is moved while that lowers the total (the convex-concave procedure of
Yuille and Rangarajan, 2003). The optimum may then be local.
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.benders import Benders, Plan
from pypsa_srpm.investment.floors import Floors
from pypsa_srpm.investment.master import Master, Surcharge
from pypsa_srpm.investment.subproblem import Subproblem, Trial, steep_penalty
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import System

_MOST_TANGENTS = 200
_GAIN = 1e-8  # of the whole cost: less is no reason to move the tangent


class CertainShortage:
    """The shortage of the system without outages, as a function of the capacities."""

    def __init__(self, engine: Engine, penalty: float | None) -> None:
        self._system = _as_in_operation(engine.sampling.system)
        sampling = Sampling(self._system, 1, 0)
        intact = Engine.start(sampling, engine.workers, progress=False)
        penalty = penalty or steep_penalty(sampling)
        self._subproblem = Subproblem(intact, penalty, detailed=True, floors=Floors(self._system))

    def at(self, chosen: Floats) -> Trial:
        """Its cost at some capacities, and what the offers earn from it."""
        return self._subproblem.solve(chosen)

    def occurs_near(self, chosen: Floats) -> bool:
        """Whether there is any at some capacities, or would be with a little or a module less."""
        return self._just_below(chosen - self._system.offers.module).cost > 0

    def has_kink(self, chosen: Floats) -> bool:
        """Whether some capacities are just enough for a state, so that the slope changes there."""
        below = self.at((chosen * (1 - 1e-6) - 1e-3).clip(min=0))
        return not np.allclose(below.earnings, self.at(chosen).earnings)

    def earnings(self, chosen: Floats) -> Floats:
        """Periods x assets, per MW and not discounted."""
        system = self._system
        outcome = self._subproblem.short_states(chosen)
        states = outcome.states
        hours = system.probability[states.scenario] * system.horizon.hours[states.snapshot]
        earned = np.zeros((len(system.horizon.discount), len(system.assets.names)))
        places = np.ix_(system.horizon.period[states.snapshot], system.priced_assets)
        np.add.at(earned, places, hours[:, None] * outcome.earnings)
        return earned

    def subtract(self, benders: Benders, plan: Plan, guess: Floats) -> tuple[Plan, Floats]:
        """Solve with the best tangent subtracted. Returns the plan, and where the tangent touches.

        The search starts from a `plan` that counts this shortage twice, and from a `guess`.
        """
        best = plan.chosen
        least = plan.bound - self.at(best).cost
        tangents = [self._just_below(best), self.at(best), self.at(guess)]
        solved = [np.zeros(len(best) + 1)]  # the tangents so far, none of which is solved again
        for _ in range(_MOST_TANGENTS):
            if not tangents:
                break
            tangent = _tangent(tangents.pop())
            if any(np.array_equal(tangent, known) for known in solved):
                continue
            solved.append(tangent)
            plan = _solve_less(benders, tangent)
            if plan.bound < least - _GAIN * abs(least):
                best, least = plan.chosen, plan.bound
                tangents += [self._just_below(best), self.at(best)]
        # End on the side of more capacity, so that only real shortage takes from the margins.
        tangent = _tangent(self.at(best))
        return plan if np.array_equal(tangent, solved[-1]) else _solve_less(benders, tangent), best

    def _just_below(self, chosen: Floats) -> Trial:
        """The trial at a little less, whose tangent differs where capacity is just enough."""
        return self.at(np.maximum(chosen * (1 - 1e-6) - 1e-3, self._system.offers.minimum))


def guess_capacities(
    benders: Benders, first_stage: MixedProgram, shedding: Ints, solver: Solver
) -> Floats:
    """Solve as if only the larger of operation's and the samples' shortage counted.

    That is exact without outages, or without running costs, and otherwise a good start. The
    columns `shedding` hold operation's.
    """
    engine = benders.subproblem.engine
    cost = first_stage.linear.cost
    free = np.where(np.isin(np.arange(len(cost)), shedding), 0.0, cost)
    first_stage = replace(first_stage, linear=replace(first_stage.linear, cost=free))
    master = Master(first_stage, benders.master.offers, engine.sampling, solver)
    relaxed = Benders(master, penalty=benders.penalty, caps=benders.caps, start=benders.centre)
    master.prices, master.limits = benders.master.prices, benders.master.limits
    relaxed.restart(engine)
    factors = -cost[shedding] / engine.sampling.system.price_scale
    master.surcharges.append(Surcharge(1.0, 1.0, shedding, factors, 0.0))
    # Commitment changes the guess little, and modules much.
    has_modules = engine.sampling.system.offers.module.any()
    return (relaxed.solve_integers() if has_modules else relaxed.solve()).chosen


def _tangent(trial: Trial) -> Floats:
    """The slope by offer, and then the intercept."""
    return np.append(-trial.earnings, trial.cost + trial.earnings @ trial.chosen)


def _solve_less(benders: Benders, tangent: Floats) -> Plan:
    benders.master.subtract(tangent[:-1], float(tangent[-1]))
    return benders.solve_integers()


def _as_in_operation(system: System) -> System:
    """The system as the operating dispatch sees it: nothing random, and no contingencies."""
    flowgates, outages = system.flowgates, system.outages
    own = np.flatnonzero(flowgates.outage < 0)
    rows = {
        n: getattr(flowgates, n)[own] for n in ("weights", "on_links", "outage", "asset", "limit")
    }
    return replace(
        system,
        flowgates=replace(flowgates, **rows),
        outages=outages.known(system.assets.first_branch),
        loads=replace(system.loads, std=0 * system.loads.std),
    )
