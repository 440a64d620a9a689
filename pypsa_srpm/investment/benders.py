"""Benders decomposition (the L-shaped method of Van Slyke and Wets, 1969).

In each iteration the master problem proposes capacities, the subproblem dispatches the samples
at them, and its duals become cuts in the master. That ends when a trial of all samples adds no cut.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import SolverError
from pypsa_srpm.formulation.offers import snap_to_limits
from pypsa_srpm.investment.eue_cap import EueCaps
from pypsa_srpm.investment.evaluation import Evaluation
from pypsa_srpm.investment.floors import Floors
from pypsa_srpm.investment.integers import IntegerSearch
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.subproblem import Dispatches, Subproblem, Trial, steep_penalty
from pypsa_srpm.investment.trust_region import TrustRegion
from pypsa_srpm.investment.unit_counts import sizes_that_fit
from pypsa_srpm.lp.program import IntegerGap, NoSolutionError
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import NEGLIGIBLE

_MOST_ITERATIONS = 5000
_SAMPLE_GROWTH = 6  # the factor between the numbers of samples in `warm_start`
_ROUGH = 1e-3  # a rough solve may end at this gap, as a share of the cost of shortage
_NOISE = 0.1  # or at this multiple of the square of that cost's relative standard error
_MOST_ROUGH = 25  # iterations. More would only fit the capacities to the few samples.
_TIED = 1e-9  # of an offer's price: a smaller reduced cost is rounding
_SAME_COST = 1e-10  # of the objective, or of what a MW shed in every short block costs


@dataclass(frozen=True)
class Plan:
    """A solution of the master problem that the subproblem has confirmed."""

    x: Floats  # the first stage
    bound: float  # the master's objective, which is a lower bound
    dispatches: Dispatches

    @property
    def trial(self) -> Trial:
        """The dispatch of all samples at its capacities, or the first of those that a cap mixes."""
        return self.dispatches[0][0]

    @property
    def chosen(self) -> Floats:
        """The capacities."""
        return self.trial.chosen


class Benders:
    """Minimises a master's cost plus the expected cost of shortage.

    With no `penalty`, hard limits give way at a steep one, times `steepness`. Without a `start`,
    the first capacities are the first stage's own optimum.
    """

    def __init__(
        self,
        master: Master,
        *,
        penalty: float | None,
        steepness: float = 1.0,
        caps: Standards | None = None,
        detailed: bool = True,
        start: Floats | None = None,
    ) -> None:
        self.master = master
        self.penalty = penalty
        self.caps = caps
        self._steepness = steepness
        self._has_samples = False
        self._detailed = detailed
        self.centre = start
        self.integer_gap = IntegerGap()  # of the last `solve_integers`

    @property
    def subproblem(self) -> Subproblem:
        """That of the samples at hand."""
        return self.evaluation.subproblem

    def warm_start(self, engine: Engine) -> Engine:
        """Find a starting point, by rough solves on growing subsets of the samples.

        Far from the optimum many states are short, so a trial of all samples would be slow. Returns
        the engine whose offers fail in the units of the capacities found.
        """
        counts = [engine.sampling.samples]
        while counts[0] >= 2 * _SAMPLE_GROWTH:
            counts.insert(0, counts[0] // _SAMPLE_GROWTH)
        for count in counts[:-1]:
            self.restart(engine.first(count))
            plan = self.solve(rough=True)
            self.evaluation.surplus = -self.master.reduced_costs()
            if engine.with_units_at(plan.chosen) is not engine:
                engine = engine.with_units_at(self._chosen(self.master.share_ties()))
        return engine

    def restart(self, engine: Engine) -> None:
        """Turn to the samples of an engine. The cuts are forgotten, and the capacities kept."""
        floors = Floors(engine.sampling.system)
        subproblem = Subproblem(
            engine, self._penalty_for(engine), self._detailed, floors, self.caps
        )
        self.master.restart(engine.sampling)
        cap = None
        if self.caps is not None:
            cap = EueCaps(self.master, subproblem, self.caps, self.penalty)
        evaluation = Evaluation(subproblem, self.master.cuts, cap)
        if self._has_samples and self.centre is not None:
            evaluation.follow(self.evaluation, self.centre)
        self.evaluation: Evaluation = evaluation
        self._has_samples = True

    def resume(self, engine: Engine) -> None:
        """Turn to an engine, and keep the cuts if it differs only by one factor on every VOLL."""
        if not self._has_samples:
            return self.restart(engine)
        old, new = self.subproblem.sampling, engine.sampling
        if new.samples != old.samples or new.system.outages is not old.system.outages:
            return self.restart(engine)
        if new.system is old.system:
            return None
        factor = new.system.price_scale / old.system.price_scale
        in_proportion = np.allclose(new.system.loads.voll, factor * old.system.loads.voll, 1e-12, 0)
        # The cuts hold only if the penalty grows alike, which the user's own does not.
        penalty = factor * self.subproblem.penalty
        if (
            self.penalty
            or self.caps
            or not in_proportion
            or penalty < self._penalty_for(engine) / 2
        ):
            return self.restart(engine)
        self.evaluation.rescale(engine, penalty)
        self.master.rescale(new)
        return None

    def solve(self, *, rough: bool = False) -> Plan:
        """Run Benders iterations from the last capacities, until all samples add no cut.

        Integers stay relaxed or fixed, as the master has them. A `rough` solve ends near the
        optimum. Raises NoSolutionError if the first stage has no solution.
        """
        plan = self._iterate(np.inf, rough=rough)
        assert plan is not None
        return plan

    def solve_integers(self) -> Plan:
        """Solve with the first stage's integers, and leave them fixed at the best values.

        The quicker relaxation finds most of the cuts, before the `IntegerSearch`.
        """
        master = self.master
        master.relax_integers()
        best = self.solve()
        self.integer_gap = IntegerGap()
        if not len(relaxed := master.integers(best.x)):
            return best
        if np.abs(relaxed - relaxed.round()).max() > 1e-9:
            with master.keeping_rows():
                best, self.integer_gap = self._search_integers(best)
        master.fix_integers(best.x)
        self.centre = best.chosen
        return self.solve()

    def _search_integers(self, relaxed: Plan) -> tuple[Plan, IntegerGap]:
        """The best plan that is found, and its gap."""
        module = self.subproblem.sampling.system.offers.module
        best = relaxed

        def cost_at(x: Floats, cutoff: float) -> float | None:
            nonlocal best
            assert self.centre is not None
            self.centre = np.where(module > 0, self._chosen(x), self.centre)
            if (plan := self._iterate(cutoff, rough=False)) is None:
                return None
            best = plan
            return plan.bound

        search = IntegerSearch(self.master, cost_at, partial(self._iterations, "Integer solves"))
        gap = search.run(relaxed.chosen, relaxed.bound, module)
        return best, gap

    def _iterate(self, cutoff: float, *, rough: bool) -> Plan | None:
        """Do what `solve` does, but return None once the cost is proven to reach the `cutoff`."""
        region = self._region(*self.master.limits)
        for iteration in self._iterations():
            x = self._solve_master(region)
            chosen = self._chosen(x)
            bound = self.master.optimum()
            allowed = self._rough_gap(chosen) if rough else 0.0
            interior = self._cost_of_region(region, chosen) <= allowed / 10
            if interior and bound >= cutoff:
                return None
            confirm_up_to = allowed if interior else None
            dispatches, missed = self.evaluation.evaluate(chosen, confirm_up_to, rough=rough)
            if (interior and missed <= allowed) or (rough and iteration >= _MOST_ROUGH):
                self.centre = chosen
                return Plan(x, bound, dispatches)
            region.update(chosen, bound, missed)
        raise SolverError(f"The capacities did not converge in {_MOST_ITERATIONS:,} iterations.")

    def share_ties(self, plan: Plan) -> Plan:
        """Go from an optimum to the one at which tied offers share pro rata.

        It prefers an optimum at which each offer keeps the number of units that it was sampled in.
        That stays as `plan`.
        """
        least, most = sizes_that_fit(self.subproblem.sampling.system, *self.master.limits)
        shared = self._least_norm(plan, least, most) if (least <= most).all() else None
        if shared is None and not np.array_equal((least, most), self.master.limits):
            shared = self._least_norm(plan, *self.master.limits)
        self.plan = plan = shared or plan
        self.centre = plan.chosen
        # Prices must not rest on those bounds. The duals of one optimum hold at any other.
        self.master.solve(plan.chosen, *self._region(*self.master.limits).bounds())
        return plan

    def _least_norm(self, plan: Plan, least: Floats, most: Floats) -> Plan | None:
        """The pro-rata one of the plans between two bounds that cost no more. None if none does."""
        region = self._region(least, most)
        # An objective near zero still has the rounding of the cuts that cancel in it.
        ceiling = plan.bound + _SAME_COST * max(abs(plan.bound), self.master.cuts.unit.sum(), 1)
        for _ in self._iterations():
            try:
                x = self.master.solve(region.centre, *region.bounds())
            except NoSolutionError:
                return None
            bound = self.master.optimum()
            if bound <= ceiling:
                x = self.master.share_ties()
            elif not self._cost_of_region(region, self._chosen(x)):
                return None
            chosen = self._chosen(x)
            if np.abs(chosen - plan.chosen).max(initial=0) < NEGLIGIBLE / 10:
                return plan
            interior = bound <= ceiling and not region.touched(chosen).any()
            dispatches, missed = self.evaluation.evaluate(chosen, 0.0 if interior else None)
            if interior and not missed:
                return Plan(x, plan.bound, dispatches)
            region.update(chosen, bound, missed)
        return None

    def _rough_gap(self, chosen: Floats) -> float:
        """The cost that a rough solve may miss. Few samples do not place the optimum exactly."""
        cuts = self.master.cuts
        shares = cuts.shares_of_samples(chosen)
        return max(_ROUGH, _NOISE * len(shares) * float(shares.var())) * cuts.expected_cost(chosen)

    def _penalty_for(self, engine: Engine) -> float:
        return self.penalty or self._steepness * steep_penalty(engine.sampling)

    def _iterations(self, title: str = "Benders", most: int = _MOST_ITERATIONS) -> Iterable[int]:
        title = f"{title} on {self.subproblem.sampling.samples:,} samples"
        hidden = not self.subproblem.engine.progress
        bar = tqdm(range(most), title, total=np.inf, disable=hidden, leave=False)
        return cast("Iterable[int]", bar)

    def _region(self, least: Floats, most: Floats) -> TrustRegion:
        """A trust region between two bounds, around the last capacities.

        If there has been no trial yet, this makes the first cuts.
        """
        if (least > most).any():
            raise NoSolutionError("The bounds on the capacities cross.")
        if self.centre is None:
            self.centre = self._chosen(self.master.solve(least, least, most))
        centre = self.centre.clip(least, most)
        self.evaluation.begin(centre)
        radius = self.subproblem.floors.peak / 20 / np.sqrt(max(len(centre), 1))
        return TrustRegion(least, most, centre, radius)

    def _solve_master(self, region: TrustRegion) -> Floats:
        """Solve the master within the region, which is widened until it holds a solution.

        Its centre may be a start that breaks the user's constraints.
        """
        for growth in (4, 16, 256, np.inf):
            with suppress(NoSolutionError):
                return self.master.solve(region.centre, *region.bounds())
            region.radius = region.radius * growth
        return self.master.solve(region.centre, *region.bounds())

    def _cost_of_region(self, region: TrustRegion, chosen: Floats) -> float:
        """The most that the master's solution could gain from a region twice as wide."""
        touched = region.touched(chosen)
        if not touched.any():
            return 0.0
        # Merely lying on a side is not enough, or equal offers would trade places without end.
        reduced = np.abs(self.master.reduced_costs())
        held = touched & (reduced > _TIED * np.maximum(np.abs(self.master.prices), 1))
        return float(reduced[held] @ region.radius[held])

    def _chosen(self, x: Floats) -> Floats:
        return snap_to_limits(self.subproblem.sampling.system, x[self.master.offers])
