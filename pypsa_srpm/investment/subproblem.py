"""The Benders subproblem: reliability dispatch of the samples at given capacities."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import STEEP
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.variables import UNSERVED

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
    must be `detailed`.
    """

    engine: Engine
    penalty: float
    detailed: bool
    caps: Standards | None = None

    @property
    def sampling(self) -> Sampling:
        """The states that are dispatched."""
        return self.engine.sampling

    def solve(
        self, chosen: Floats, adders: Floats | None = None, samples: Ints | None = None
    ) -> Trial:
        """Dispatch some samples, by default all, and add up cost and earnings by block."""
        sampling, system = self.sampling, self.sampling.system
        outcome = self.short_states(chosen, adders, samples)
        earnings = outcome.earnings
        if self.detailed:
            earnings = earnings[:, system.priced_offers]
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
        self, chosen: Floats, adders: Floats | None = None, samples: Ints | None = None
    ) -> Outcome:
        """The states behind a trial, sorted."""
        return self._with_adders(adders).short_blocks(self._request(chosen), samples=samples)

    def dispatch(self, trial: Trial, states: States) -> Outcome:
        """Some sorted states as a trial dispatches them, with their cost at the loads' own VOLL."""
        engine = self._with_adders(trial.adders)
        numbers = self.sampling.numbers
        outcome = engine.solve(self._request(trial.chosen), states, np.ones(len(states), bool))
        outcome = outcome[np.isin(numbers(outcome.states), numbers(states))]
        if self.caps is None:
            return outcome
        shed = outcome.of_loads(self.sampling.system, *UNSERVED)
        added = self.caps.counted(outcome.states.snapshot, shed) @ trial.adders
        return replace(outcome, cost=outcome.cost - added)

    def _request(self, chosen: Floats) -> Request:
        return Request(self.sampling.samples, self.penalty, chosen, self.detailed, _LEAST_SHEDDING)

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
