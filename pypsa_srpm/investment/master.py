"""The Benders master problem: the first stage, plus the cost of shortage that the cuts prove.

There can be a million blocks, too many for a variable each. So a block enters the objective
through one cut, its *anchor*. Only where another cut overtakes that one does the block get a
variable for the excess, and the cut a row.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.offers import share_offers
from pypsa_srpm.investment.cuts import CUT_TOLERANCE, Cuts
from pypsa_srpm.lp.growing import GrowingProgram
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import IntegerGap, Solver
from pypsa_srpm.lp.ties import optimal_face
from pypsa_srpm.outages.sampling import Sampling

_ROWS_AT_ONCE = 100  # violated cuts that get a row in one round, at the least


@dataclass(frozen=True)
class Surcharge:
    """A cost beyond that of shortage, such as that of breaking a cap on EUE.

    It is at least 0, and such that
    `on_surcharge x surcharge + on_shortage x shortage + factors @ x[columns] >= lower`.
    Both costs are in MWh at the highest VOLL.
    """

    on_surcharge: float
    on_shortage: float
    columns: Ints
    factors: Floats
    lower: float


@dataclass(frozen=True)
class Duals:
    """The master's duals."""

    first_stage: Floats  # of its rows
    shortage: float  # the weight of the cost of shortage, which is 1 without a surcharge
    cuts: Floats  # the weight of each. Those of a block add up to `shortage`.
    surcharges: Floats  # of their rows


class Master:
    """Chooses the columns of a first stage, among which are the capacities of the `offers`."""

    def __init__(
        self, first_stage: MixedProgram, offers: Ints, sampling: Sampling, solver: Solver
    ) -> None:
        self.offers = offers
        self._system = sampling.system
        self._scale = sampling.system.price_scale
        self._lp = GrowingProgram(first_stage, solver)
        self._first_rows, self._first_columns = self._lp.shape
        self._shortage = self._lp.add_columns(-np.inf, np.inf, np.zeros(1))
        self._surcharge = self._lp.add_columns(0, np.inf, np.full(1, self._scale))
        self._integers = np.flatnonzero(first_stage.is_integer)
        linear = first_stage.linear
        self._integer_bounds = linear.lower[self._integers], linear.upper[self._integers]
        self._keeps_rows = False
        self._x: Floats = np.zeros(0)  # the last solution
        self._own_prices = self.prices = linear.cost[offers]
        # The user may have narrowed the bounds of the offers' columns.
        self._own_limits = self.limits = (
            np.maximum(linear.lower[offers], sampling.system.offers.minimum),
            np.minimum(linear.upper[offers], sampling.system.offers.maximum),
        )
        self.subtract(np.zeros(len(offers)), 0.0)
        self.restart(sampling)

    def restart(self, sampling: Sampling) -> None:
        """Forget all cuts and surcharges, which hold only for the samples they were made on."""
        self.cuts = Cuts(sampling)
        self.surcharges: list[Surcharge] = []
        self._delete_rows()

    def rescale(self, sampling: Sampling) -> None:
        """Keep the cuts, for a multiple of the VOLL, as `Cuts.rescale` does."""
        self.cuts.rescale(sampling)
        self._delete_rows()

    def adjust_offers(self, premium: Floats, held: Floats) -> None:
        """Take a premium off each offer's own price, and hold it at a capacity that is not NaN."""
        self.prices = self._own_prices - premium
        self.limits = np.fmax(self._own_limits[0], held), np.fmin(self._own_limits[1], held)

    def subtract(self, slope: Floats, intercept: float) -> None:
        """Take a linear function of the capacities from the cost, in place of any earlier one.

        This is the tangent of `certain_shortage`. It is zero in an auction.
        """
        self._subtracted = slope, intercept

    def subtracted(self, chosen: Floats) -> float:
        """The value of that function."""
        slope, intercept = self._subtracted
        return float(slope @ chosen) + intercept

    def integers(self, x: Floats) -> Floats:
        """The values of the integer columns in a solution. At first they are relaxed."""
        return x[self._integers]

    def fix_integers(self, x: Floats) -> None:
        """Hold the integers at their values in a solution, which leaves a program with duals."""
        self._lp.set_bounds(self._integers, x[self._integers].round(), x[self._integers].round())

    def relax_integers(self) -> None:
        """Undo `fix_integers`."""
        self._lp.set_bounds(self._integers, *self._integer_bounds)

    @contextmanager
    def keeping_rows(self) -> Iterator[None]:
        """Within the block no row goes and no anchor moves, so that a bound once proven holds."""
        self._keeps_rows = True
        try:
            yield
        finally:
            self._keeps_rows = False

    def solve_integers(self, lower: Floats, upper: Floats) -> tuple[Floats, IntegerGap]:
        """Within `keeping_rows`: the best integer solution under the cuts that have a row so far.

        The capacities stay within two bounds. There its `optimum`, less the gap, is a lower bound.
        Raises NoSolutionError if there is no solution.
        """
        self.relax_integers()
        self._lp.set_bounds(self.offers, lower, upper)
        self._move_anchors(self._x[self.offers])
        # A solve with integers is dear, so the cuts nearest to binding get their rows beforehand.
        cuts = self.cuts
        slack = cuts.highest(self._at_centre)[cuts.block] - self._at_centre
        waiting = np.setdiff1d(np.flatnonzero(self._row < 0), self._anchor)
        if len(waiting):
            most = _ROWS_AT_ONCE + self._first_rows // 20
            self._define_cuts(waiting[np.argsort(slack[waiting], kind="stable")[:most]])
        if self.surcharges:
            self._define_surcharges()
        self._x, gap = self._lp.solve_integers(self._constant())
        return self._x[: self._first_columns], gap

    def solve(self, centre: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the first stage's optimum, with the capacities within some bounds.

        This is quickest if they end near the `centre`. Raises NoSolutionError if infeasible.
        """
        # Drop the cuts' rows once they are many. Those that are violated again are added again.
        if not self._keeps_rows and self._lp.shape[0] > 2 * self._first_rows + _ROWS_AT_ONCE:
            self._delete_rows()
        self._lp.set_bounds(self.offers, lower, upper)
        self._move_anchors(centre)
        self._optimise()
        return self._x[: self._first_columns]

    def share_ties(self) -> Floats:
        """After `solve`: the optimum at which tied offers share pro rata."""
        if len(self.cuts) > len(self._row):  # cuts were made since
            self._move_anchors(self._x[self.offers])
            self._optimise()
        unit = self.cuts.unit.min(initial=self._scale)
        while True:
            face = optimal_face(*self._lp.linearised(self._x), unit)
            face = face.with_fixed(self._lp.program.quadratic_cost > 0, self._x)
            x = share_offers(self._system, face, self.offers, self._x)
            if not self._add_violated_cuts(x):
                return x[: self._first_columns]
            self._optimise()

    def optimum(self) -> float:
        """After `solve`: the objective."""
        return self._lp.program.objective(self._x) + self._constant()

    def reduced_costs(self) -> Floats:
        """After `solve`: what one more MW of each offer would add to the objective."""
        program, solution = self._lp.linearised(self._x)
        return np.asarray((program.cost - solution.duals @ program.matrix)[self.offers])

    def duals(self) -> Duals:
        """After `solve`: its duals."""
        cuts = self.cuts
        duals = self._lp.linearised(self._x)[1].duals
        shortage = 1 + duals[self._shortage_row].sum() / self._scale
        of_cuts = np.zeros(len(cuts))
        has_row = np.flatnonzero(self._row >= 0)
        of_cuts[has_row] = duals[self._row[has_row]].clip(min=0) / cuts.unit[cuts.block[has_row]]
        others = np.bincount(cuts.block, of_cuts, len(cuts.unit))[: len(self._anchor)]
        of_cuts[self._anchor] = (shortage - others).clip(min=0)
        return Duals(duals[: self._first_rows], shortage, of_cuts, duals[self._surcharge_rows])

    def price_operation_at(self, more: Floats) -> None:
        """After `solve`: of the optimal duals, keep those that hold if operation has `more` MW.

        Operation is the first stage's columns but for the capacities and the integers.
        """
        matrix = self._lp.program.linear.matrix
        operating = np.arange(matrix.shape[1]) < self._first_columns
        operating[np.r_[self.offers, self._integers]] = False
        in_operation = abs(matrix) @ operating > 0
        in_operation[self._first_rows :] = False
        self._lp.choose_duals(self._x, -(matrix[:, self.offers] @ more) * in_operation)

    def _constant(self) -> float:
        """What the program's objective leaves out."""
        return float(self.cuts.unit @ self.cuts.intercept[self._anchor]) - self._subtracted[1]

    def _delete_rows(self) -> None:
        """Cut the program back to the first stage and the columns of shortage and surcharge."""
        self._lp.truncate(self._first_rows, self._first_columns + 2)
        none = np.zeros(0, np.int64)
        self._anchor = none  # by block: a cut
        self._excess = none  # by block: its column, or -1
        self._row = none  # by cut, or -1
        self._shortage_row = none
        self._surcharge_rows = none

    def _move_anchors(self, centre: Floats) -> None:
        """Put one cut of each block, its anchor, into the objective.

        It is the highest at the centre, but a block that has rows keeps the anchor they refer to.
        """
        cuts = self.cuts
        self._at_centre = cuts.at(centre)
        anchor = cuts.highest_cut(self._at_centre)
        kept = np.flatnonzero((self._excess >= 0) | self._keeps_rows)
        if self._keeps_rows:  # a new block's first cut is 0, which lowers no bound
            anchor[cuts.block[cuts.trial < 0]] = np.flatnonzero(cuts.trial < 0)
        anchor[kept] = self._anchor[kept]
        self._anchor = anchor
        self._excess = np.r_[self._excess, np.full(len(anchor) - len(self._excess), -1)]
        self._row = np.r_[self._row, np.full(len(cuts) - len(self._row), -1)]
        cost = self.prices - self._subtracted[0] + cuts.unit @ cuts.slope[anchor]
        self._lp.set_cost(self.offers, cost)

    def _optimise(self) -> None:
        """Solve, and add rows for violated cuts, until the solution meets every cut."""
        while True:
            if self.surcharges:
                self._define_surcharges()
            self._x = self._lp.solve()
            if not self._add_violated_cuts(self._x):
                return

    def _add_violated_cuts(self, x: Floats) -> bool:
        """Give a row to cuts that `x` violates, and return whether there were any.

        With a warm start only some get one: those that the line from the centre to `x` meets first.
        """
        cuts = self.cuts
        values = cuts.at(x[self.offers])
        allowed = values[self._anchor] + np.where(self._excess < 0, 0, x[self._excess])
        violation = values - allowed[cuts.block]
        violated = np.flatnonzero((violation > CUT_TOLERANCE / 4) & (self._row < 0))
        if not len(violated):
            return False
        if self._lp.starts_warm:
            slack = (cuts.highest(self._at_centre)[cuts.block] - self._at_centre)[violated]
            nearest = np.argsort(slack / (slack + violation[violated]), kind="stable")
            most = _ROWS_AT_ONCE + (self._row >= 0).sum() // 2 + self._first_rows // 100
            violated = violated[nearest[:most]]
        self._define_cuts(violated)
        return True

    def _define_cuts(self, new: Ints) -> None:
        """Add the rows: excess of the block >= the cut - the block's anchor."""
        cuts = self.cuts
        block = cuts.block[new]
        first = np.unique(block[self._excess[block] < 0])
        self._excess[first] = self._lp.add_columns(0, np.inf, cuts.unit[first])
        anchor = self._anchor[block]
        slope = cuts.slope[new] - cuts.slope[anchor]
        slope[np.abs(slope) <= 1e-11] = 0
        terms = [(1.0, self._excess[block]), (-slope, self.offers)]
        self._row[new] = self._lp.add_rows(terms, cuts.intercept[new] - cuts.intercept[anchor])

    def _define_surcharges(self) -> None:
        """State the cost of shortage anew in a row, and add the surcharges that have none yet."""
        cuts = self.cuts
        weight = cuts.unit / self._scale
        anchored = weight @ cuts.intercept[self._anchor]
        factors = np.r_[1, -weight @ cuts.slope[self._anchor], -weight]
        columns = np.r_[self._shortage, self.offers, self._excess]
        self._lp.free_rows(self._shortage_row)
        self._shortage_row = self._lp.add_rows([(factors[None], columns)], anchored, anchored)
        for bound in self.surcharges[len(self._surcharge_rows) :]:
            factors = np.r_[bound.on_surcharge, bound.on_shortage, bound.factors]
            columns = np.r_[self._surcharge, self._shortage, bound.columns]
            row = self._lp.add_rows([(factors[None], columns)], bound.lower)
            self._surcharge_rows = np.r_[self._surcharge_rows, row]
