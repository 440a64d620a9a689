"""Makes the kernel's problem of each scenario, and keeps what was planned for it."""

import threading
from functools import cached_property

from pypsa_srpm.arrays import Bools, Floats, in_scenario
from pypsa_srpm.dispatch.kernel.from_system import at_capacity, build_problem, without_margins
from pypsa_srpm.dispatch.kernel.problem import Problem
from pypsa_srpm.dispatch.margins import gains_from_margins, with_margins
from pypsa_srpm.dispatch.schedule import with_schedule
from pypsa_srpm.memory import available_bytes
from pypsa_srpm.system.system import System

_SCENARIOS_WITH_MARGINS = 4

_Key = tuple[bytes, float]  # the offers' capacities and the penalty


class Plans:
    """The problems of a system, with a schedule for storage and margins for screening.

    These bear on speed alone. What can be is taken over from the plans `like`: see
    `Engine.with_system`.
    """

    def __init__(self, system: System, like: "Plans | None" = None) -> None:
        self._system = system
        self._like = like
        self._last: dict[int, tuple[_Key, Problem]] = {}  # by scenario
        self._lock = threading.Lock()

    @cached_property
    def most_bytes(self) -> int:
        """The memory that one program may take: a third of what is free.

        A larger one is built beside it, and other threads have their own.
        """
        return available_bytes() // 3

    def unplanned(self, scenario: int, chosen: Floats | None, penalty: float) -> Problem:
        """A scenario with the offers at `chosen`, and a price on breaking limits."""
        system = self._system
        problem = self._installed[scenario]
        if chosen is not None:
            problem = at_capacity(system, problem, in_scenario(system.capacity(chosen), scenario))
        cost = problem.columns.cost + system.violation * penalty / system.price_scale
        return problem._replace(columns=problem.columns._replace(cost=cost))

    def planned(
        self,
        scenario: int,
        chosen: Floats | None,
        floor: Floats | None,
        penalty: float,
        screened: int,
        stop: Bools,
    ) -> Problem:
        """The `unplanned` problem with its schedule, and with margins if `screened` samples gain.

        The first thread to ask for it plans these, and the others wait. They are planned at the
        capacities `floor`, if given: see `Request.floor`.
        """
        system = self._system
        if floor is not None:
            shared = self.planned(scenario, floor, None, penalty, screened, stop)
            return shared._replace(capacity=in_scenario(system.capacity(chosen), scenario))
        key = b"" if chosen is None else chosen.tobytes(), penalty
        with self._lock:
            problem = self._remembered(scenario, key)
            if problem is None:
                problem = self.unplanned(scenario, chosen, penalty)
                if like := self._like and self._like._remembered(scenario, key):
                    base = without_margins(like.margins.x)
                    problem = problem._replace(schedule=like.schedule, margins=base)
                elif problem.storage.built.any():
                    problem = with_schedule(system, scenario, problem, self.most_bytes, stop)
            if gains_from_margins(problem, screened) and not len(problem.margins.first_span):
                problem = with_margins(system, scenario, problem, stop)
            if not stop[0]:
                self._remember(scenario, key, problem)
            return problem

    @cached_property
    def _installed(self) -> list[Problem]:
        """Each scenario at its installed capacities."""
        system = self._system
        if self._like and _same_but_for_capacity(system, self._like._system):
            return [
                at_capacity(system, problem, in_scenario(system.capacity(), scenario))
                for scenario, problem in enumerate(self._like._installed)
            ]
        return [build_problem(system, scenario) for scenario in range(len(system.scenarios))]

    def _remember(self, scenario: int, key: _Key, problem: Problem) -> None:
        """Keep a scenario's problem. The tables of margins are large, so only the latest stay."""
        self._last.pop(scenario, None)
        self._last[scenario] = key, problem
        for other, (its_key, old) in list(self._last.items())[:-_SCENARIOS_WITH_MARGINS]:
            if len(old.margins.first_span):
                self._last[other] = its_key, old._replace(margins=without_margins(old.margins.x))

    def _remembered(self, scenario: int, key: _Key) -> Problem | None:
        last_key, problem = self._last.get(scenario, (None, None))
        return problem if last_key == key else None


def _same_but_for_capacity(one: System, other: System) -> bool:
    return one.loads is other.loads and one.variables is other.variables
