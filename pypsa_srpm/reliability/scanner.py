"""Runs the compiled scan on some samples. This is all that a worker needs to hold."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.outages.chains import Chains
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.reliability.deferred import solve_soft
from pypsa_srpm.reliability.kernel.layout import at_capacity, lay_out, places
from pypsa_srpm.reliability.kernel.prices import FAILED, TIED
from pypsa_srpm.reliability.kernel.problem import Problem
from pypsa_srpm.reliability.kernel.records import Field
from pypsa_srpm.reliability.kernel.scan import scan
from pypsa_srpm.reliability.outcome import Binding, Outcome, concatenate
from pypsa_srpm.system.system import NEGLIGIBLE

Rows = tuple[Floats, Floats]


@dataclass(frozen=True)
class Request:
    """What to dispatch, and how much to record.

    Without detail, the outcome holds only cost, violation and the offers' earnings.
    """

    samples: int
    penalty: float
    chosen: Floats | None = None
    detailed: bool = True
    negligible: float = NEGLIGIBLE
    first_sample: int = 0


@dataclass(frozen=True)
class Task:
    """Some samples of one scenario, and any states in them to take in place of the short ones."""

    scenario: int
    samples: Ints
    pinned: Ints


class Scanner:
    """Lays a sampling out when it is first asked to scan it."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling

    def __reduce__(self) -> tuple[type["Scanner"], tuple[Sampling]]:
        return Scanner, (self._sampling,)

    @cached_property
    def _scenarios(self) -> list[tuple[Problem, Chains]]:
        sampling = self._sampling
        return [(lay_out(sampling.system, s), sampling.chains(s)) for s in range(sampling.shape[0])]

    def problem(self, request: Request, scenario: int) -> Problem:
        """A scenario as the request wants it."""
        system, problem = self._sampling.system, self._scenarios[scenario][0]
        if request.chosen is not None:
            problem = at_capacity(problem, in_scenario(system.capacity(request.chosen), scenario))
        cost = problem.columns.cost + system.violation * request.penalty / system.price_scale
        return problem._replace(
            columns=problem.columns._replace(cost=cost),
            valued=places(system.valued if request.detailed else system.offers.asset),
            negligible=request.negligible,
            detailed=request.detailed,
        )

    def scan(self, problem: Problem, task: Task, stop: Bools) -> Rows:
        """The compiled part, which holds no lock and ends early once `stop` is set."""
        scenario = np.full(len(task.samples), task.scenario)
        factors = np.ascontiguousarray(self._sampling.demand_factors(scenario, task.samples))
        chains = self._scenarios[task.scenario][1]
        return scan(problem, chains, np.array(task.samples), factors, np.array(task.pinned), stop)

    def outcome(self, request: Request, scenario: int, found: Rows) -> Outcome:
        """The rows as an outcome, with what the scan deferred solved by a general solver."""
        system, (rows, gates) = self._sampling.system, found
        scale = system.price_scale
        sample, snapshot, status = rows[:, : Field.COST].astype(np.int64).T
        valued = len(system.valued if request.detailed else system.offers.asset)
        ends = np.cumsum([valued, len(system.buses)])
        earnings, lsrp, x = np.split(rows[:, Field.EARNINGS :], ends, axis=1)
        lsrp[np.abs(lsrp) < 1e-10] = 0
        rows[:, Field.EARNINGS : Field.EARNINGS + ends[1]] *= scale
        outcome = Outcome(
            states=States(np.full(len(rows), scenario), sample, snapshot),
            tied=status == TIED,
            cost=rows[:, Field.COST] * scale,
            violation=rows[:, Field.VIOLATION],
            earnings=earnings,
            lsrp=lsrp,
            x=x,
            binding=Binding(*gates[:, :2].astype(np.int64).T, *gates[:, 2:].T * scale),
        )
        if (failed := status == FAILED).any():
            deferred = self._solve_deferred(request, outcome.states[failed])
            outcome = concatenate([outcome[~failed], deferred]).in_order(self._sampling)
        return outcome

    def _solve_deferred(self, request: Request, states: States) -> Outcome:
        sampling, system = replace(self._sampling, samples=request.samples), self._sampling.system
        states = sampling.whole_blocks(states)
        outcome = solve_soft(sampling, states, request.chosen, request.penalty, request.detailed)
        if request.detailed:
            return outcome
        earnings = outcome.earnings[:, np.searchsorted(system.valued, system.offers.asset)]
        return replace(outcome, earnings=earnings, lsrp=outcome.lsrp[:, :0], x=outcome.x[:, :0])
