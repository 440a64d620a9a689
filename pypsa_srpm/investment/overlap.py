"""Load that is shed though nothing fails, which operation and the samples would both count.

Its cost is convex in the capacities, so what is left once it is subtracted need not be. A tangent
stands in for it, and is moved while that lowers the total (the convex-concave procedure).
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.benders import Plan, Search
from pypsa_srpm.investment.planner import Planner
from pypsa_srpm.investment.shortage import Cut, Shortage
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import System

_GAIN = 1e-8  # of the whole cost: less is no reason to move the tangent


class Overlap:
    """The shortage of the system without outages."""

    def __init__(self, engine: Engine, penalty: float | None) -> None:
        self._system = _as_in_operation(engine.sampling.system)
        calm = Engine.start(Sampling(self._system, 1, 0), engine.workers, progress=False)
        self._shortage = Shortage(calm, penalty, None)

    def at(self, chosen: Floats) -> Cut:
        """The tangent at some capacities."""
        return self._shortage.evaluate(chosen).cuts[0]

    def below(self, chosen: Floats) -> Cut:
        """The tangent at a little less, which differs where capacity is just enough."""
        return self.at(np.maximum(chosen * (1 - 1e-6) - 1e-3, self._system.offers.minimum))

    def earnings(self, chosen: Floats) -> Floats:
        """Periods x assets, per MW and not discounted."""
        system, outcome = self._system, self._shortage.prices(self.at(chosen))[0]
        states, earned = (
            outcome.states,
            np.zeros((len(system.horizon.discount), len(system.priced_assets))),
        )
        hours = system.probability[states.scenario] * system.horizon.hours[states.snapshot]
        np.add.at(earned, system.horizon.period[states.snapshot], hours[:, None] * outcome.earnings)
        by_asset = np.zeros((len(earned), len(system.assets.names)))
        by_asset[:, system.priced_assets] = earned
        return by_asset

    def subtract(
        self, planner: Planner, search: Search, plan: Plan, guess: Floats
    ) -> tuple[Plan, Floats]:
        """Go on from a plan that counts this shortage twice. `guess` is another place to start.

        Returns the last plan, and where its tangent touches.
        """
        best, least = plan.chosen, planner.cost(plan.x) - self.at(plan.chosen).cost
        tangents = [self.below(best), self.at(best), self.at(guess)]
        while tangents:
            planner.subtract(tangents.pop())
            plan = search.resume(plan)
            if (cost := planner.cost(plan.x)) < least - _GAIN * abs(least):
                best, least = plan.chosen, cost
                tangents += [self.below(best), self.at(best)]
        # End on the side of more capacity, so that only real shortage takes from the margins.
        planner.subtract(self.at(best))
        return search.resume(plan), best


def _as_in_operation(system: System) -> System:
    """Without chance, and without the limits that the operating dispatch lacks."""
    flowgates, outages = system.flowgates, system.outages
    own = np.flatnonzero((flowgates.outage < 0) & (flowgates.asset < system.branches.stop))
    rows = {
        n: getattr(flowgates, n)[own] for n in ("weights", "on_links", "outage", "asset", "limit")
    }
    known = np.floor(outages.rate) * (outages.asset >= system.assets.first_branch)
    return replace(
        system,
        flowgates=replace(flowgates, **rows),
        outages=replace(outages, rate=known),
        loads=replace(system.loads, std=0 * system.loads.std),
    )
