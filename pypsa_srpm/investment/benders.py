"""Minimises a planner's cost by cutting planes, and prices the capacities that it chooses."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.formulation.conflicts import broken_limits
from pypsa_srpm.formulation.offers import tidy
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.blending import blend
from pypsa_srpm.investment.planner import Planner
from pypsa_srpm.investment.search import growing_counts
from pypsa_srpm.investment.shortage import Cut, Evaluation, Shortage
from pypsa_srpm.investment.units import sizes_that_fit
from pypsa_srpm.lp.program import NoSolutionError
from pypsa_srpm.system.system import NEGLIGIBLE

_MOST_ROUNDS = 5000
_GAP = 1e-8  # of the whole cost
_ROUGH = 1e-3  # of the cost of shortage: enough to move the box, or to take more samples


@dataclass(frozen=True)
class Plan:
    """A planner's solution, and the shortage there."""

    x: Floats
    evaluation: Evaluation
    bound: float  # the master problem's optimum

    @property
    def chosen(self) -> Floats:
        """The capacities."""
        return self.evaluation.cuts[0].chosen


class Search:
    """The search for one planner's optimum."""

    def __init__(
        self, planner: Planner, engine: Engine, penalty: float | None, eue_max: float | None
    ) -> None:
        self._planner, self._system = planner, engine.sampling.system
        self._last: Plan | None = None
        self._shortage = Shortage(engine, penalty, eue_max)
        peak = max(np.abs(self._system.loads.demand).sum(axis=2).max(), 1.0)
        self._radius = peak / 100 / np.sqrt(max(len(planner.offers), 1))

    def approach(self) -> Engine:
        """Come near the optimum on ever more of the samples, since far from it many are short.

        Returns the engine whose offers have the units of the capacities found.
        """
        engine, whole = self._shortage.engine, self._shortage
        for count in growing_counts(whole.sampling.samples)[:-1]:
            shortage = Shortage(engine.first(count), whole.penalty, whole.eue_max)
            plan = self._descend(shortage, self._last, exact=False)
            self._planner.forget_cuts()
            engine = engine.with_units_at(plan.chosen)
        return engine

    def run(self, engine: Engine) -> Plan:
        """Solve on all samples of an engine, starting from the last plan."""
        self._planner.forget_cuts()
        self._shortage = Shortage(engine, self._shortage.penalty, self._shortage.eue_max)
        return self._descend(self._shortage, self._last, exact=True)

    def resume(self, plan: Plan) -> Plan:
        """Go on from a plan after the planner has changed."""
        # With whole numbers, an optimum inside a box need not be the optimum.
        return self._descend(self._shortage, None if self._planner.committing else plan, exact=True)

    def fit_units(self, plan: Plan) -> Plan:
        """An equally cheap plan that has the units which were drawn, or else the plan itself.

        Equal offers have many optima, and most would call for a recount and another solve.
        """
        planner, shortage = self._planner, self._shortage
        system = shortage.sampling.system
        if system.with_units_at(plan.chosen) is system:
            return plan
        least, most = sizes_that_fit(system)
        if (least > most).any():
            return plan
        planner.limit(least, most)
        with suppress(NoSolutionError):
            for _ in range(_MOST_ROUNDS):
                x = planner.solve()
                if planner.cost(x) > plan.bound + _GAP * abs(plan.bound):
                    break
                evaluation = shortage.evaluate(self._chosen(x))
                if not self._rule_out(x, evaluation, shortage, precise=True):
                    plan = self._last = Plan(x, evaluation, plan.bound)
                    break
        # Prices must not rest on those limits. The duals of one optimum hold at any other.
        planner.confine(plan.chosen, np.inf)
        planner.solve()
        return plan

    def price(self, plan: Plan) -> tuple[Cleared, Floats]:
        """The priced states of the last plan, and the duals of the planner's rows."""
        planner, shortage = self._planner, self._shortage
        duals, prices = planner.duals(plan.x)
        outcome = blend(shortage, plan.evaluation.dispatches, prices)
        if not shortage.penalty and (outcome.violation >= NEGLIGIBLE).any():
            raise broken_limits(shortage.sampling, outcome)
        eue = sum(share * cut.eue for cut, share in plan.evaluation.dispatches)
        if shortage.eue_max is not None and eue > shortage.eue_max * (1 + 1e-4) + 1e-4:
            raise InfeasibleError(
                f"eue_max = {shortage.eue_max:,.6g} cannot be met: the least EUE that the offers "
                f"allow is {eue:,.6g} MWh."
            )
        missed = max(outcome.expected_cost(shortage.sampling) - planner.shortage(plan.x), 0.0)
        objective = planner.cost(plan.x) + missed
        gap = max(objective - plan.bound, 0.0) / max(abs(plan.bound), self._system.price_scale)
        adder = float(sum(weights[0] * cut.adder for cut, weights in prices))
        return Cleared(plan.chosen, outcome, objective, gap, adder, at_voll=False), duals

    def _descend(self, shortage: Shortage, start: Plan | None, *, exact: bool) -> Plan:
        """Cut half-way to each solution if that rules it out, which keeps them from zigzagging."""
        planner = self._planner
        inner = None if start is None else self._chosen(start.x)
        radius = np.inf if inner is None else self._radius
        planner.confine(np.zeros(len(planner.offers)) if inner is None else inner, radius)
        title = f"Rounds on {shortage.sampling.samples:,} samples"
        hidden = not shortage.engine.progress
        for _ in tqdm(range(_MOST_ROUNDS), title, total=np.inf, disable=hidden, leave=False):
            x = planner.solve()
            chosen, on_edge = self._chosen(x), planner.box_binds(x)
            precise = exact and not on_edge
            if inner is not None and np.abs(chosen - inner).max(initial=0) > 1e-3:
                inner = (inner + chosen) / 2
                if self._rule_out(x, shortage.probe(inner), shortage, precise):
                    continue
            inner = chosen
            evaluation = shortage.probe(chosen) if on_edge else shortage.evaluate(chosen)
            if self._rule_out(x, evaluation, shortage, precise):
                continue
            if not on_edge:
                self._last = Plan(x, evaluation, planner.cost(x))
                return self._last
            radius *= 2
            planner.confine(chosen, radius)
        raise SolverError(f"The capacities did not settle in {_MOST_ROUNDS:,} rounds.")

    def _rule_out(
        self, x: Floats, evaluation: Evaluation, shortage: Shortage, precise: bool
    ) -> bool:
        """Add the cuts that a solution breaks, and return whether there were any."""
        planner, scale = self._planner, self._system.price_scale

        def allowed(cut: Cut) -> float:
            if not precise:
                return _ROUGH * cut.cost / (scale + cut.adder)
            if cut.violation >= NEGLIGIBLE and not shortage.penalty:
                return 0.0
            return _GAP * abs(planner.cost(x)) / (scale + cut.adder)

        count = len(planner.cuts)
        for cut in evaluation.cuts:
            excess, limit = planner.excess(cut, x), max(allowed(cut), NEGLIGIBLE)
            if excess.clip(min=0).sum() > limit:
                planner.add(cut, np.flatnonzero(excess > limit / len(excess) / 2))
        return len(planner.cuts) > count

    def _chosen(self, x: Floats) -> Floats:
        return tidy(self._system, x[self._planner.offers])
