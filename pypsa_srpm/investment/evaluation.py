"""Evaluates the capacities that the master proposes, with as little dispatch as will do.

A trial dispatches the `working_set`. Only once that adds no cut are all blocks dispatched, but for
those that `floors` prove to shed nothing.
"""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.investment.eue_cap import EueCaps
from pypsa_srpm.investment.kinks import nudge
from pypsa_srpm.investment.subproblem import Dispatches, Subproblem, Trial
from pypsa_srpm.investment.working_set import WorkingSet

# The depth of a floor is what the capacity above it earns, as a multiple of the cost of shortage.
_STANDARD_ERRORS = 1.5  # of that cost: the depth that allows for the optimum's sampling error
_DEEPEST = 1.0  # there the risk is about e times as high
_STALE = 5.0  # plans that were made so much deeper are made anew
_RISKIER = 2  # at so many times the cost of any trial of all blocks, many more may be short
_RARELY = 0.05  # the share of the states that are short, up to which a floor is worth its trial


class Evaluation:
    """Runs the trials of one set of samples, and adds their `cuts`."""

    def __init__(self, subproblem: Subproblem, cuts: Cuts, cap: EueCaps | None) -> None:
        self.subproblem = subproblem
        self.cap = cap
        self.surplus: Floats = np.zeros(cuts.slope.shape[1])  # by offer: earnings less price
        self.nudged: Trial | None = None  # see `_confirm`
        self._cuts = cuts
        self._working_set = WorkingSet(cuts)
        self._has_storage = bool(subproblem.sampling.system.reservoirs)
        self._first_floor: Floats | None = None
        self._last_full: Trial | None = None  # the last trial of all blocks
        self._riskiest = -np.inf  # the highest cost of any such trial, in MWh at the highest VOLL

    def follow(self, earlier: "Evaluation", chosen: Floats) -> None:
        """Begin at a floor below the capacities that were `chosen` for other samples."""
        self.surplus = earlier.surplus
        self._first_floor = earlier._floor(chosen)
        planned_at = earlier._where_to_plan(self._first_floor)
        self.subproblem = replace(self.subproblem, planned_at=planned_at)

    def rescale(self, engine: Engine, penalty: float) -> None:
        """Turn to the same samples with every VOLL, and the penalty, multiplied by one factor."""
        self.subproblem = replace(self.subproblem, engine=engine, penalty=penalty)
        self._last_full = self.nudged = None

    def begin(self, centre: Floats) -> None:
        """If there has been no trial, dispatch all blocks: at a floor, or else at the `centre`."""
        if self._riskiest == -np.inf:
            first = centre if self._first_floor is None else self._first_floor
            self._add_cuts(self._solve_all(first), None)

    def evaluate(
        self, chosen: Floats, confirm_up_to: float | None, *, rough: bool = False
    ) -> tuple[Dispatches, float]:
        """Add the cuts of the working set. Also returns the cost that the master missed.

        If that is at most `confirm_up_to`, add those of all blocks too, unless `rough` will do.
        """
        if (floor := self._where_to_plan(chosen)) is not self.subproblem.planned_at:
            self.subproblem = replace(self.subproblem, planned_at=floor)
        if self._needs_all(chosen):
            self._screen_below(chosen)
            return self._add_cuts(self._solve_all(chosen), None, confirm_up_to)
        blocks = self._working_set.blocks(chosen)
        trial = self.subproblem.solve(chosen, blocks=blocks)
        dispatches, missed = self._add_cuts(trial, blocks, confirm_up_to)
        if rough or confirm_up_to is None or missed > confirm_up_to:
            return dispatches, missed
        dispatches, more = self._confirm(chosen, confirm_up_to)
        return dispatches, missed + more

    def _needs_all(self, chosen: Floats) -> bool:
        """Whether the blocks that have a cut may be far from all that shed, or caps need all."""
        if self._first_floor is None or (self.cap is not None and not self.cap.is_linear):
            return True
        cost = self._cuts.expected_cost(chosen) / self.subproblem.sampling.system.price_scale
        return cost >= _RISKIER * self._riskiest

    def _confirm(self, chosen: Floats, confirm_up_to: float) -> tuple[Dispatches, float]:
        """Add the cuts of all blocks, at capacities that are likely the optimum.

        With storage each such trial is dear, so they are those that `prices_by_kinks` needs anyway:
        one a nudge above, and if that finds no cut, the one in detail.
        """
        self._screen_below(chosen)
        for_kinks = self._has_storage and not self.subproblem.detailed
        if for_kinks and self.nudged is None:
            self.nudged = self._solve_all(chosen + nudge(chosen))
            dispatches, missed = self._add_cuts(self.nudged, None)
            if missed:
                return dispatches, missed
        return self._add_cuts(self._solve_all(chosen, in_detail=for_kinks), None, confirm_up_to)

    def _screen_below(self, chosen: Floats) -> None:
        """Dispatch all samples at a floor, if some capacities have none and screening is the work.

        Later trials near these then solve only the states that are short there.
        """
        subproblem = self.subproblem
        if self._has_storage or subproblem.floors.may_shed(chosen) is not None:
            return
        if 0 < len(self._cuts.number) < _RARELY * subproblem.sampling.size:
            subproblem.solve(self._floor(chosen))

    def _solve_all(self, chosen: Floats, *, in_detail: bool = False) -> Trial:
        trial = self._last_full
        if trial is None or not np.array_equal(trial.chosen, chosen):
            solve = self.subproblem.solve_in_detail if in_detail else self.subproblem.solve
            trial = self._last_full = solve(chosen)
        cost = trial.cost / self.subproblem.sampling.system.price_scale
        self._riskiest = max(self._riskiest, cost)
        return trial

    def _add_cuts(
        self, trial: Trial, blocks: Ints | None, confirm_up_to: float | None = None
    ) -> tuple[Dispatches, float]:
        """Add the cuts of a trial of some blocks, or with None of all. Returns as `evaluate` does.

        Whether dispatch can meet the caps is settled only if it missed at most `confirm_up_to`.
        """
        missed = self._cuts.add(trial)
        self._working_set.record(trial.chosen, blocks)
        if self.cap is None:
            return [(trial, 1.0)], missed
        confirm = confirm_up_to is not None and missed <= confirm_up_to
        dispatches, more = self.cap.enforce(trial, confirm=confirm)
        return dispatches, missed + more

    def _floor(self, chosen: Floats, depth: float | None = None) -> Floats:
        """A floor below some capacities. By default it is the deeper, the fewer samples shed."""
        cuts = self._cuts
        if depth is None:
            error = float(np.linalg.norm(cuts.shares_of_samples(chosen)))
            depth = min(_STANDARD_ERRORS * error, _DEEPEST)
        cost = depth * cuts.expected_cost(chosen)
        return self.subproblem.floors.propose(chosen, cuts.earnings(chosen), self.surplus, cost)

    def _where_to_plan(self, chosen: Floats) -> Floats | None:
        """The floor for storage's schedule and the margins: the last one, while it fits."""
        if not self._has_storage:
            return None  # few trials are screened
        floor = self.subproblem.planned_at
        if floor is not None and self.subproblem.floors.is_below(floor, chosen):
            earned = self._cuts.earnings(chosen) @ (chosen - floor)
            if earned <= _STALE * self._cuts.expected_cost(chosen):
                return floor
        return self._floor(chosen, _DEEPEST)
