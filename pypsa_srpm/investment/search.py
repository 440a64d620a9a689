"""Finds the optimal capacities by cutting planes in a trust region."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.formulation.offers import tidy
from pypsa_srpm.investment.cuts import EXACT, Cuts
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.units import until_units_agree
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import NoSolutionError, Program

_MOST_ROUNDS = 1000
_SAMPLE_GROWTH = 6


@dataclass(frozen=True)
class Found:
    """Optimal values of the capacity program's variables, and the cuts that prove them so."""

    x: Floats
    cuts: Cuts
    violation: float


def growing_counts(samples: int) -> list[int]:
    """The numbers of samples on which to search, one after another."""
    counts = [samples]
    while counts[0] >= 2 * _SAMPLE_GROWTH:
        counts.insert(0, counts[0] // _SAMPLE_GROWTH)
    return counts


def search(
    engine: Engine, capacities: Program, offers: Ints, penalty: float
) -> tuple[Engine, Found]:
    """Solve the auction on ever more of the samples, each time starting from the last answer.

    Far from the optimum very many states are short, so the first steps are taken on few samples.
    Also returns the engine whose offers have the units that the answer needs.
    """
    system, counts = engine.sampling.system, growing_counts(engine.sampling.samples)
    try:
        Highs(replace(capacities, cost=0 * capacities.cost)).solve()
    except NoSolutionError:
        raise InfeasibleError(
            "No capacities meet both the offers' limits and the constraints of extra_functionality."
        ) from None
    peak = max(np.abs(system.loads.demand).sum(axis=2).max(), 1.0)
    centre = np.clip(peak, capacities.lower[offers], capacities.upper[offers])
    bar = tqdm(desc="Auction", unit=" rounds", disable=not engine.progress, leave=False)

    def descend(engine: Engine, count: int) -> tuple[Found, Floats]:
        nonlocal centre
        bar.set_postfix_str(f"on {count} of {counts[-1]} samples")
        request = Request(count, penalty, detailed=False, negligible=EXACT / 4)
        radius = peak / (20 if count == counts[0] else 100) / np.sqrt(len(offers))
        descent = _Descent(engine, capacities, offers, request, bar)
        found = descent.run(centre, radius, exact=count == counts[-1])
        centre = found.x[offers]
        return found, centre

    with bar:
        for count in counts[:-1]:
            engine = engine.with_units_at(descend(engine, count)[1])
        return until_units_agree(engine, partial(descend, count=counts[-1]))


class _Descent:
    """The auction on the first so many samples."""

    def __init__(
        self, engine: Engine, capacities: Program, offers: Ints, request: Request, bar: tqdm
    ) -> None:
        self.engine, self.capacities, self.offers = engine, capacities, offers
        self.request, self.bar = request, bar
        self.cuts = Cuts(replace(engine.sampling, samples=request.samples))
        self.violation = 0.0

    def run(self, centre: Floats, radius: float, *, exact: bool) -> Found:
        """Descend until the cuts are exact at their own minimum, or if not `exact` nearly so."""
        self._learn(centre)
        best, lowest = None, np.inf
        for _ in range(_MOST_ROUNDS):
            master = Master(self.capacities, self.offers, self.cuts, centre, radius)
            try:
                x = master.solve()
            except NoSolutionError:
                if best is not None:
                    raise
                radius *= 4  # the first centre need not meet the user's constraints
                continue
            promised = lowest - self._bound(x)
            if not exact and best is not None and promised <= 1e-4 * self._shortage(best):
                return Found(best, self.cuts, self.violation)
            learnt = self._learn(x[self.offers])
            if not learnt and exact:
                shared = master.share_ties(self.engine.sampling.system)
                if not np.array_equal(shared, x):
                    x, learnt = shared, self._learn(shared[self.offers])
            on_edge = master.touches_box(x)
            if not learnt and not on_edge:
                return Found(x, self.cuts, self.violation)

            cost, step = self._bound(x), np.abs(x[self.offers] - centre).max()
            kept = 1.0 if best is None or not learnt else (lowest - cost) / max(promised, 1e-300)
            if kept > 0:
                best, lowest, centre = x, cost, x[self.offers]
            if kept > 0.5 and on_edge:
                radius *= 2
            elif kept < -1 or not on_edge:
                radius = max(radius / 4, min(radius / 2, step * 2), 1e-2)
        raise SolverError(f"The auction did not settle in {_MOST_ROUNDS} rounds.")

    def _learn(self, chosen: Floats) -> int:
        """Dispatch every sample at these capacities, and return how many cuts that adds."""
        chosen = tidy(self.engine.sampling.system, chosen)
        outcome = self.engine.short_blocks(replace(self.request, chosen=chosen))
        self.violation = float(outcome.violation.max(initial=0))
        self.bar.update()
        return self.cuts.learn(outcome, chosen)

    def _shortage(self, x: Floats) -> float:
        return float(self.cuts.unit @ self.cuts.highest(self.cuts.at(x[self.offers])))

    def _bound(self, x: Floats) -> float:
        """The total cost according to the cuts, which is the true one wherever they were made."""
        return float(self.capacities.cost @ x) + self._shortage(x)
