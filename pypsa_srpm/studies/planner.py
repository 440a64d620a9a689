"""A program that chooses capacities, with one more cost: that of shortage, bounded by cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.market.book import Book, Role
from pypsa_srpm.market.solving import committed, solve, total_cost
from pypsa_srpm.reliability.program import Highs, Program, Solver
from pypsa_srpm.studies.shortage import Cut
from pypsa_srpm.system.system import System


class Planner:
    """Shortage is its last column. That and the cuts' rows are in MWh at the highest VOLL.

    HiGHS goes on from its last basis. Any other solver, and any program that is not linear,
    starts afresh each time. Whole numbers are relaxed until `commit` is called.
    """

    def __init__(
        self, book: Book, offers: Ints, system: System, eue_max: float | None, solver: Solver
    ) -> None:
        self.offers, self.cuts = offers, list[Cut]()
        self._scale, self._eue_max, self._solver = system.price_scale, eue_max or 0.0, solver
        self._book, self.committing = replace(book), False
        self._shortage = self._book.add_columns(0, np.inf, [self._scale])
        self._prices, self._constant = book.program.cost[offers], 0.0
        self._limits = system.offers.minimum, system.offers.maximum
        self._highs: Highs | None = None
        if solver.name == "highs" and not book.curvature.any():
            self._highs = Highs(self._book.program, solver.options)
        self._rows = len(book.program.row_lower)
        self._cut_rows: list[int] = []
        self.confine(np.zeros(len(offers)), np.inf)

    def confine(self, centre: Floats, radius: float) -> None:
        """Keep the capacities within a box."""
        lower, upper = self._book.program.lower, self._book.program.upper
        lower[self.offers] = np.maximum(self._limits[0], centre - radius)
        upper[self.offers] = np.minimum(self._limits[1], centre + radius)
        if self._highs:
            self._highs.set_bounds(self.offers, lower[self.offers], upper[self.offers])

    def touches_box(self, x: Floats) -> bool:
        """Whether a point lies on a side of the box that is not an offer's own limit."""
        program = self._book.program
        sides = program.lower[self.offers], program.upper[self.offers]
        return any(
            ((side != limit) & (np.abs(x[self.offers] - side) < 1e-6)).any()
            for side, limit in zip(sides, self._limits, strict=True)
        )

    def add(self, cut: Cut) -> None:
        """Bound the cost of shortage by a cut."""
        self.cuts.append(cut)
        self._cut_rows.append(self._append(*self._row(cut)))

    def forget_cuts(self) -> None:
        """They hold only for the samples that they were made on."""
        if self._highs:
            self._highs.free_rows(np.array(self._cut_rows, np.int64))
        self.cuts, self._cut_rows = [], []

    def subtract(self, tangent: Cut) -> None:
        """Take a linear function of the capacities from the cost, in place of any earlier one."""
        self._constant = -float(tangent.cost + tangent.earnings @ tangent.chosen)
        self._set_cost(self.offers, self._prices + tangent.earnings)

    def take_larger(self, shedding: Ints) -> None:
        """Replace the sum of the costs of shortage and of some columns by the larger of the two."""
        cost = self._book.program.cost
        columns, factors = np.r_[self._shortage, shedding], np.r_[1, -cost[shedding] / self._scale]
        self._set_cost(shedding, np.zeros(len(shedding)))
        self._append(columns, factors, 0.0)
        self._book.add_rows("overlap", Role.PRIVATE, [(factors, columns[None])], lower=0)

    def commit(self) -> bool:
        """Require whole numbers from now on. Returns whether there are any."""
        self.committing = bool(self._book.whole.any())
        if self.committing:
            self._highs = None
        return self.committing

    def solve(self) -> Floats:
        """Raises NoSolutionError if there is no solution."""
        if self._highs:
            self._solution = self._highs.solve()
            return self._solution.x
        book = self._with_cuts()
        return solve(replace(book, whole=book.whole & self.committing), self._solver)

    def cost(self, x: Floats) -> float:
        """The objective."""
        return total_cost(self._book, x) + self._constant

    def shortage(self, x: Floats) -> float:
        """The cost of shortage that a solution allows for."""
        return float(x[-1] * self._scale)

    def excess(self, cut: Cut, x: Floats) -> float:
        """The MWh by which a solution breaks a cut."""
        columns, factors, lower = self._row(cut)
        return float(lower - factors @ x[columns])

    def duals(self, x: Floats) -> tuple[Floats, Floats]:
        """After `solve`: the duals of the program's own rows first, and each cut's weight."""
        if self._highs:
            duals, rows = self._solution.duals, self._cut_rows
        else:
            duals = Highs(self.linearised(x)).solve().duals
            rows = list(range(len(duals) - len(self.cuts), len(duals)))
        return duals, duals[rows] / [self._scale + cut.adder for cut in self.cuts]

    def linearised(self, x: Floats) -> Program:
        """The linear program that has the same optimum and duals, with the cuts as last rows."""
        book = self._with_cuts()
        return replace(committed(book, x), cost=book.program.cost + book.curvature * x)

    def _set_cost(self, columns: Ints, cost: Floats) -> None:
        self._book.program.cost[columns] = cost
        if self._highs:
            self._highs.set_cost(columns, cost)

    def _row(self, cut: Cut) -> tuple[Ints, Floats, float]:
        unit = self._scale + cut.adder
        bound = cut.cost - cut.adder * self._eue_max + cut.earnings @ cut.chosen
        factors = np.r_[self._scale, cut.earnings] / unit
        return np.r_[self._shortage, self.offers], factors, float(bound / unit)

    def _append(self, columns: Ints, factors: Floats, lower: float) -> int:
        if self._highs:
            entries = factors, columns, [0, len(columns)]
            row = sparse.csr_array(entries, shape=(1, len(self._book.whole)))
            self._highs.add_rows(row, np.array([lower]), np.array([np.inf]))
        self._rows += 1
        return self._rows - 1

    def _with_cuts(self) -> Book:
        book = replace(self._book)
        if self.cuts:
            columns, factors, lower = map(np.array, zip(*map(self._row, self.cuts), strict=True))
            book.add_rows("cut", Role.PRIVATE, [(factors, columns)], lower=lower)
        return book
