"""Minimises a planner's cost by cutting planes, and prices the capacities that it chooses."""

from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.reliability.auction import Cleared
from pypsa_srpm.reliability.conflicts import broken_limits
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.search import growing_counts
from pypsa_srpm.reliability.ties import tidy
from pypsa_srpm.studies.blending import blend
from pypsa_srpm.studies.planner import Planner
from pypsa_srpm.studies.shortage import Cut, Evaluation, Shortage
from pypsa_srpm.system.system import NEGLIGIBLE

_MOST_ROUNDS = 5000
_GAP = 1e-8  # of the whole cost
_ROUGH = 1e-3  # of the cost of shortage: enough to move the box, or to take more samples


@dataclass(frozen=True)
class Plan:
    """A planner's solution, and the shortage there."""

    x: Floats
    evaluation: Evaluation

    @property
    def chosen(self) -> Floats:
        """The capacities."""
        return self.evaluation.cuts[0].chosen


class Search:
    """The search for one planner's optimum."""

    def __init__(
        self, planner: Planner, engine: Engine, penalty: float | None, eue_max: float | None
    ) -> None:
        self._planner, self._engine, self._system = planner, engine, engine.sampling.system
        self._shortage = Shortage(engine, penalty, eue_max)
        peak = max(np.abs(self._system.loads.demand).sum(axis=2).max(), 1.0)
        self._radius = peak / 100 / np.sqrt(max(len(planner.offers), 1))

    def run(self) -> Plan:
        """Solve on ever more of the samples, since far from the optimum many states are short."""
        planner, whole, plan = self._planner, self._shortage, None
        for count in growing_counts(whole.sampling.samples):
            shortage = Shortage(self._engine.first(count), whole.penalty, whole.eue_max)
            planner.forget_cuts()
            plan = self._descend(shortage, plan, exact=count == whole.sampling.samples)
        assert plan is not None
        return plan

    def resume(self, plan: Plan) -> Plan:
        """Go on from a plan after the planner has changed."""
        # With whole numbers, an optimum inside a box need not be the optimum.
        return self._descend(self._shortage, None if self._planner.committing else plan, exact=True)

    def price(self, plan: Plan) -> tuple[Cleared, Floats]:
        """The priced states of the last plan, and the duals of the planner's rows."""
        planner, shortage = self._planner, self._shortage
        duals, weights = planner.duals(plan.x)
        prices = [(cut, w) for cut, w in zip(planner.cuts, weights, strict=True) if w > 0]
        outcome = blend(shortage, plan.evaluation.dispatches, prices)
        if not shortage.penalty and (outcome.violation >= NEGLIGIBLE).any():
            raise broken_limits(shortage.sampling, outcome)
        eue = sum(share * cut.eue for cut, share in plan.evaluation.dispatches)
        if shortage.eue_max is not None and eue > shortage.eue_max * (1 + 1e-4) + 1e-4:
            raise InfeasibleError(
                f"eue_max = {shortage.eue_max:,.6g} cannot be met: the least EUE that the offers "
                f"allow is {eue:,.6g} MWh."
            )
        bound = planner.cost(plan.x)
        missed = max(outcome.expected_cost(shortage.sampling) - planner.shortage(plan.x), 0.0)
        gap = missed / max(abs(bound), self._system.price_scale)
        adder = float(sum(w * cut.adder for cut, w in prices))
        return Cleared(plan.chosen, outcome, bound + missed, gap, adder, at_voll=False), duals

    def _descend(self, shortage: Shortage, start: Plan | None, *, exact: bool) -> Plan:
        """Cut half-way to each solution if that rules it out, which keeps them from zigzagging."""
        planner = self._planner
        inner = None if start is None else self._chosen(start.x)
        radius = np.inf if inner is None else self._radius
        planner.confine(np.zeros(len(planner.offers)) if inner is None else inner, radius)
        title = f"Rounds on {shortage.sampling.samples:,} samples"
        hidden = not self._engine.progress
        for _ in tqdm(range(_MOST_ROUNDS), title, total=np.inf, disable=hidden, leave=False):
            x = planner.solve()
            chosen, on_edge = self._chosen(x), planner.touches_box(x)
            precise = exact and not on_edge
            if inner is not None and np.abs(chosen - inner).max(initial=0) > 1e-3:
                inner = (inner + chosen) / 2
                if self._rule_out(x, shortage.evaluate(inner), shortage, precise):
                    continue
            inner, evaluation = chosen, shortage.evaluate(chosen)
            if self._rule_out(x, evaluation, shortage, precise):
                continue
            if not on_edge:
                return Plan(x, evaluation)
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

        broken = [c for c in evaluation.cuts if planner.excess(c, x) > max(allowed(c), NEGLIGIBLE)]
        for cut in broken:
            planner.add(cut)
        return bool(broken)

    def _chosen(self, x: Floats) -> Floats:
        return tidy(self._system, x[self._planner.offers])
