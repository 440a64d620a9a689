"""The expected cost of shortage as a convex function of the capacities chosen.

A cap on EUE is priced by an *adder* on the VOLL of electricity. For every adder, the cost with it
less adder x cap is a lower bound on the cost under the cap, and the best of them is exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Outcome, concatenate
from pypsa_srpm.investment.auction import steep_penalties
from pypsa_srpm.outages.sampling import States
from pypsa_srpm.system.system import NEGLIGIBLE

# The highest adder, as a multiple of the highest VOLL. A cap that it cannot buy is out of reach.
_DEAREST = 1e6
# More groups need fewer rounds, but each adds a dense row to the master problem in every round.
_MOST_GROUPS = 100
_FEW_SHORT = 0.25  # of the groups. With more, picking them out saves no time.


def count_groups(samples: int, eue_max: float | None) -> int:
    """How many groups of samples get Benders cuts of their own. A cap ties all into one."""
    return min(samples, _MOST_GROUPS) if eue_max is None else 1


@dataclass(frozen=True)
class Cut:
    """At the capacities `chosen`: the cost with an adder, and what a MW of each offer saves.

    Both are held by group of samples, and each group's part is a Benders cut by itself.
    """

    chosen: Floats
    adder: float
    group_cost: Floats
    group_earnings: Floats  # groups x offers
    eue: float
    violation: float

    @property
    def cost(self) -> float:
        """The expected cost over all groups."""
        return float(self.group_cost.sum())

    @property
    def earnings(self) -> Floats:
        """By offer, over all groups."""
        return np.asarray(self.group_earnings.sum(axis=0))

    @property
    def vue(self) -> float:
        """The cost without the adder."""
        return self.cost - self.adder * self.eue


@dataclass(frozen=True)
class Evaluation:
    """The cuts at one point, and the shares of those dispatches that together meet the cap."""

    cuts: list[Cut]
    dispatches: list[tuple[Cut, float]]


class Shortage:
    """Dispatches an engine's samples at whatever capacities and adder it is asked to."""

    def __init__(self, engine: Engine, penalty: float | None, eue_max: float | None) -> None:
        self.engine, self.sampling, self.system = engine, engine.sampling, engine.sampling.system
        self.penalty, self.eue_max = penalty, eue_max
        loads, self._dearest = self.system.loads, _DEAREST * self.system.price_scale
        # With one VOLL, an adder scales the prices and leaves the dispatch alone.
        self._scales = not penalty and loads.electric.all() and np.ptp(loads.voll) == 0
        self._engines = {0.0: engine}
        self._groups = count_groups(self.sampling.samples, eue_max)
        self._was_short = np.zeros(self._groups, bool)

    def evaluate(self, chosen: Floats) -> Evaluation:
        """The cuts that make the cost exact at some capacities."""
        low = self._cut(chosen, 0.0)
        if self.eue_max is None or (self.meets_cap(low.eue) and not self._scales):
            return Evaluation([low], [(low, 1.0)])
        if self._scales:
            factor = 1 + _DEAREST
            high = replace(
                low,
                adder=self._dearest,
                group_cost=low.group_cost * factor,
                group_earnings=low.group_earnings * factor,
            )
            return Evaluation([low, high], [(low, 1.0)])
        high = self._cut(chosen, self._dearest)
        cuts = [low, high]
        if not self.meets_cap(high.eue):
            return Evaluation(cuts, [(high, 1.0)])
        # Dispatch alone can meet the cap, by shedding less of dearer loads. Find its price.
        while (adder := (high.vue - low.vue) / (low.eue - high.eue)) > 0:
            cuts.append(cut := self._cut(chosen, adder))
            if cut.cost >= (low.vue + adder * low.eue) * (1 - 1e-9):
                break
            low, high = (low, cut) if self.meets_cap(cut.eue) else (cut, high)
        share = max((self.eue_max - high.eue) / (low.eue - high.eue), 0.0)
        return Evaluation(cuts, [(low, share), (high, 1 - share)])

    def probe(self, chosen: Floats) -> Evaluation:
        """Cuts that are valid but need not be exact: those of the groups that have been short."""
        if not 0 < self._was_short.mean() <= _FEW_SHORT:
            return self.evaluate(chosen)
        cut = self._cut(chosen, 0.0, self._was_short)
        return Evaluation([cut], [(cut, 1.0)])

    def meets_cap(self, eue: float) -> bool:
        """Within the rounding of a solver."""
        return self.eue_max is None or eue <= self.eue_max * (1 + 1e-7) + NEGLIGIBLE

    def group_of(self, sample: Ints) -> Ints:
        """The group of each sample. A group is a run of samples, in all scenarios."""
        return sample * self._groups // self.sampling.samples

    def prices(self, cut: Cut, groups: Bools | None = None) -> tuple[Outcome, float]:
        """The short states behind a cut, and the factor that turns their prices into its own.

        With `groups`, only the samples of those are dispatched.
        """
        if self._scales:
            factor = 1 + cut.adder / self.system.price_scale
            return self._short_states(cut.chosen, 0.0, groups), factor
        return self._short_states(cut.chosen, cut.adder, groups), 1.0

    def dispatch(self, cut: Cut, states: States) -> Outcome:
        """Some sorted states as a cut's dispatch has them, with their cost at the loads' VOLL."""
        engine, request = self._ready(cut.chosen, cut.adder)
        outcome = engine.solve(request, states, np.ones(len(states), bool))
        numbers = self.sampling.numbers
        outcome = outcome[np.isin(numbers(outcome.states), numbers(states))]
        return replace(outcome, cost=outcome.cost - cut.adder * outcome.unserved(self.system))

    def _short_states(self, chosen: Floats, adder: float, groups: Bools | None) -> Outcome:
        engine, request = self._ready(chosen, adder)
        if groups is None:
            return engine.short_blocks(request)
        wanted = groups[self.group_of(np.arange(request.samples))]
        runs = np.flatnonzero(np.diff(np.r_[False, wanted, False])).reshape(-1, 2)
        return concatenate(
            [
                engine.short_blocks(replace(request, first_sample=first, samples=end))
                for first, end in runs.tolist()
            ]
        )

    def _cut(self, chosen: Floats, adder: float, groups: Bools | None = None) -> Cut:
        outcome, system = self._short_states(chosen, adder, groups), self.system
        self._was_short[self.group_of(outcome.states.sample)] = True
        weight = self.sampling.weight(outcome.states)
        places = self.group_of(outcome.states.sample), np.arange(len(outcome))
        by_group = sparse.csr_array((weight, places), shape=(self._groups, len(outcome)))
        offered = np.searchsorted(system.priced_assets, system.offers.asset)
        return Cut(
            chosen,
            adder,
            group_cost=by_group @ outcome.cost,
            group_earnings=(by_group @ outcome.earnings)[:, offered],
            eue=float(weight @ outcome.unserved(system)),
            violation=outcome.violation.max(initial=0),
        )

    def _ready(self, chosen: Floats, adder: float) -> tuple[Engine, Request]:
        loads = self.system.loads
        engine = self._engines.get(adder) or self.engine.at_voll(
            loads.voll + adder * loads.electric
        )
        if adder == self._dearest:
            self._engines[adder] = engine
        softness = self.penalty or steep_penalties(engine.sampling)[0]
        return replace(engine, progress=False), Request(self.sampling.samples, softness, chosen)
