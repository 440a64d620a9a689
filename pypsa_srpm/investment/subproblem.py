"""The Benders subproblem: reliability dispatch of the samples at given capacities."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import STEEP
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.investment.floors import Floors
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED, Kind

# MW. A block that sheds less counts as shedding nothing. This is well within a cut's tolerance.
_LEAST_SHEDDING = 5e-8


@dataclass(frozen=True)
class Trial:
    """What the blocks that shed cost at the capacities `chosen`, and what they pay the offers.

    Costs and earnings are expected values, with the `adders` of `eue_cap` on the VOLL.
    A block's cost and earnings are the value and the negative slope of its cut.
    """

    chosen: Floats
    adders: Floats  # by cap on EUE
    states: Ints  # the numbers of the states that were dispatched
    blocks: Ints  # the numbers of their blocks
    block_cost: Floats
    block_earnings: Floats  # blocks x offers, per MW
    eue: Floats  # by cap, discounted
    violation: float  # the most MW by which a state breaks a limit

    @property
    def cost(self) -> float:
        """The expected cost of all blocks."""
        return float(self.block_cost.sum())

    @property
    def earnings(self) -> Floats:
        """By offer, per MW, in all blocks."""
        return np.asarray(self.block_earnings.sum(axis=0))

    @property
    def vue(self) -> float:
        """The expected cost without the adders."""
        return self.cost - float(self.adders @ self.eue)


# Trials at the same capacities, each with its share. Only caps on EUE mix several.
Dispatches = list[tuple[Trial, float]]


@dataclass(frozen=True)
class Subproblem:
    """Dispatches an engine's samples, with limits that give way at `penalty`.

    Unless it is `detailed`, it breaks no ties, which is quicker. Its cuts are just as valid then,
    but their duals cannot be reproduced, so `prices_by_cuts` cannot use them. With `caps`, it
    must be `detailed`. Blocks that its `floors` prove to shed nothing are not dispatched.
    """

    engine: Engine
    penalty: float
    detailed: bool
    floors: Floors
    caps: Standards | None = None
    planned_at: Floats | None = None  # trials above these capacities share their plans
    _in_detail: dict[bytes, Outcome] = field(default_factory=dict, init=False)  # the last one

    @property
    def sampling(self) -> Sampling:
        """The states that are dispatched."""
        return self.engine.sampling

    def solve(
        self, chosen: Floats, adders: Floats | None = None, blocks: Ints | None = None
    ) -> Trial:
        """Dispatch some sorted blocks, by default all, and add up cost and earnings by block."""
        return self.add_up(self.short_states(chosen, adders, blocks), chosen, adders, self.detailed)

    def solve_in_detail(self, chosen: Floats) -> Trial:
        """Solve all blocks with their ties broken, so that `in_detail` need not dispatch again."""
        return self.add_up(self._detailed_states(chosen), chosen, None, detailed=True)

    def in_detail(self, chosen: Floats) -> Outcome:
        """The blocks that shed by the measure of a result, sorted, and with their ties broken."""
        return self._shedding(self._detailed_states(chosen), detailed=True, least=NEGLIGIBLE)

    def add_up(
        self, outcome: Outcome, chosen: Floats, adders: Floats | None, detailed: bool
    ) -> Trial:
        """The trial of an outcome, which holds all priced assets' earnings if it is `detailed`."""
        sampling = self.sampling
        earnings = outcome.earnings
        if detailed:
            earnings = earnings[:, sampling.system.priced_offers]
        weight = sampling.weight(outcome.states)
        blocks, start = np.unique(sampling.block_numbers(outcome.states), return_index=True)
        caps = self.caps
        eue = np.zeros(0) if caps is None else caps.discount * outcome.reached(sampling, caps)
        return Trial(
            chosen,
            0 * eue if adders is None else adders,
            states=sampling.numbers(outcome.states),
            blocks=blocks,
            block_cost=np.add.reduceat(weight * outcome.cost, start),
            block_earnings=np.add.reduceat(weight[:, None] * earnings, start),
            eue=eue,
            violation=float(outcome.violation.max(initial=0)),
        )

    def short_states(
        self, chosen: Floats, adders: Floats | None = None, blocks: Ints | None = None
    ) -> Outcome:
        """The states behind a trial, sorted."""
        return self._short_states(self.request(chosen, self.detailed), adders, blocks)

    def dispatch(self, trial: Trial, states: States) -> Outcome:
        """Some sorted states as a trial dispatches them, with their cost at the loads' own VOLL."""
        engine = self._with_adders(trial.adders)
        numbers = self.sampling.numbers
        request = self.request(trial.chosen, self.detailed)
        outcome = engine.solve(request, states, np.ones(len(states), bool))
        outcome = outcome[np.isin(numbers(outcome.states), numbers(states))]
        if self.caps is None:
            return outcome
        shed = outcome.of_loads(self.sampling.system, *UNSERVED)
        added = self.caps.counted(outcome.states.snapshot, shed) @ trial.adders
        return replace(outcome, cost=outcome.cost - added)

    def request(self, chosen: Floats, detailed: bool) -> Request:
        """Asks for the dispatch at some capacities, with the shared plans if they hold there."""
        system = self.sampling.system
        floor = self.planned_at
        if floor is not None:
            same_storage = (floor == chosen)[np.isin(system.offers.asset, system.reservoirs.asset)]
            floor = floor if same_storage.all() and self.floors.is_below(floor, chosen) else None
        return Request(
            self.sampling.samples, self.penalty, chosen, detailed, _LEAST_SHEDDING, floor
        )

    def _detailed_states(self, chosen: Floats) -> Outcome:
        if (key := chosen.tobytes()) not in self._in_detail:
            self._in_detail.clear()
            self._in_detail[key] = self._short_states(self.request(chosen, detailed=True))
        return self._in_detail[key]

    def _short_states(
        self, request: Request, adders: Floats | None = None, blocks: Ints | None = None
    ) -> Outcome:
        """Dispatch those of some blocks that may shed. A dispatch of all becomes a floor."""
        chosen = request.chosen
        assert chosen is not None
        engine = self._with_adders(adders)
        wanted = self.floors.may_shed(chosen)
        if blocks is not None:
            wanted = blocks if wanted is None else np.intersect1d(blocks, wanted)
        if wanted is None:
            outcome = engine.short_blocks(request)
        else:
            shedding = partial(self._shedding, detailed=request.detailed, least=_LEAST_SHEDDING)
            outcome = engine.some_blocks(request, wanted, shedding)
        if blocks is None:
            self.floors.add(chosen, np.unique(self.sampling.block_numbers(outcome.states)))
        return outcome

    def _shedding(self, outcome: Outcome, *, detailed: bool, least: float) -> Outcome:
        """The blocks of an outcome in which at least so many MW are shed or break a limit."""
        system = self.sampling.system
        if detailed:
            unserved = outcome.x[:, system.kind >= Kind.SHORTFALL].sum(axis=1)
        else:  # what is shed was not recorded, so take the most that its cost allows
            of_shedding = outcome.cost - self.penalty * outcome.violation
            unserved = outcome.violation + of_shedding / self._least_voll
        return outcome[outcome.block_totals(self.sampling, unserved) >= least]

    @cached_property
    def _least_voll(self) -> float:
        return float(self.sampling.system.loads.voll.min())

    def _with_adders(self, adders: Floats | None) -> Engine:
        if self.caps is None or adders is None or not adders.any():
            return replace(self.engine, progress=False)
        return self.engine.with_voll(self.sampling.system.loads.voll + self.caps.on_loads(adders))


def steep_penalty(sampling: Sampling) -> float:
    """A penalty so steep that any offer is the cheaper way to keep a hard limit."""
    system = sampling.system
    lightest = system.probability.min() * system.horizon.weight.min() / sampling.samples
    dearest = np.abs(system.offers.price).max(initial=0)
    return float(max(STEEP * system.price_scale, 10 * dearest / lightest))
