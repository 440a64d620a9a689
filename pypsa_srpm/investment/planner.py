"""A program that chooses capacities, with one more cost: that of shortage, bounded by cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.investment.shortage import Cut
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import Program, Solver
from pypsa_srpm.lp.solve import solve
from pypsa_srpm.system.system import System

# HiGHS would otherwise work out its steepest-edge weights anew after rows are added.
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}
_TIED = 1e-9  # of an offer's price: a smaller reduced cost is rounding


class Planner:
    """The master problem. Its last columns are the costs of shortage in the `groups` of samples.

    Those columns and the cuts' rows are in MWh at the highest VOLL, times the number of groups,
    so that the solver's tolerance in each row adds up to no more than that of one row.

    HiGHS goes on from its last basis. Any other solver, and any program that is not linear,
    starts afresh each time. Whole numbers are relaxed until `commit` is called.
    """

    def __init__(
        self,
        mixed: MixedProgram,
        offers: Ints,
        system: System,
        groups: int,
        eue_max: float | None,
        solver: Solver,
    ) -> None:
        self.offers = offers
        self.cuts: list[tuple[Cut, Ints]] = []  # each with the groups whose part has a row
        self._scale, self._eue_max, self._solver = system.price_scale, eue_max or 0.0, solver
        self._mixed, self.committing = replace(mixed), False
        self._shortage = self._mixed.add_columns(0, np.inf, np.full(groups, self._scale / groups))
        self._prices, self._constant = mixed.linear.cost[offers], 0.0
        self._limits = system.offers.minimum, system.offers.maximum
        self._highs: Highs | None = None
        if solver.name == "highs" and not mixed.quadratic_cost.any():
            self._highs = Highs(self._mixed.linear, _DEVEX | solver.options)
        self._rows = len(mixed.linear.row_lower)
        self._offer_terms = mixed.linear.matrix[:, offers]  # in the rows that HiGHS holds
        self._cut_rows: list[int] = []
        self.confine(np.zeros(len(offers)), np.inf)

    def confine(self, centre: Floats, radius: float) -> None:
        """Keep the capacities within a box."""
        self.limit(centre - radius, centre + radius)

    def limit(self, least: Floats, most: Floats) -> None:
        """Keep the capacities between bounds, in place of any earlier box."""
        lower, upper = self._mixed.linear.lower, self._mixed.linear.upper
        lower[self.offers] = np.clip(least, *self._limits)
        upper[self.offers] = np.clip(most, *self._limits)
        if self._highs:
            self._highs.set_bounds(self.offers, lower[self.offers], upper[self.offers])

    def box_binds(self, x: Floats) -> bool:
        """After `solve`: whether a wider box might allow a lower cost.

        Merely lying on a side is not enough, or equal offers would trade places without end.
        """
        program = self._mixed.linear
        held = np.ones(len(self.offers), bool)
        if self._highs and not self.committing:
            held = np.abs(self._reduced_costs()) > _TIED * np.maximum(np.abs(self._prices), 1)
        sides = program.lower[self.offers], program.upper[self.offers]
        return any(
            (held & (side != limit) & (np.abs(x[self.offers] - side) < 1e-6)).any()
            for side, limit in zip(sides, self._limits, strict=True)
        )

    def add(self, cut: Cut, groups: Ints) -> None:
        """Bound the cost of shortage in some groups by their parts of a cut."""
        self.cuts.append((cut, groups))
        self._cut_rows += self._append(*self._rows_of(cut, groups))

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
        cost = self._mixed.linear.cost
        columns = np.r_[self._shortage, shedding][None]
        factors = np.r_[cost[self._shortage], -cost[shedding]][None] / self._scale
        self._set_cost(shedding, np.zeros(len(shedding)))
        self._append(columns, factors, np.zeros(1))
        self._mixed.append_rows([(factors, columns)], lower=0)

    def commit(self) -> bool:
        """Require whole numbers from now on. Returns whether there are any."""
        self.committing = bool(self._mixed.is_integer.any())
        return self.committing

    def reset(self) -> None:
        """Undo `commit` and `subtract`."""
        self.committing, self._constant = False, 0.0
        self._set_cost(self.offers, self._prices)

    def solve(self) -> Floats:
        """Raises NoSolutionError if there is no solution."""
        if self._highs and not self.committing:
            self._solution = self._highs.solve()
            return self._solution.x
        mixed = self._with_cuts()
        return solve(replace(mixed, is_integer=mixed.is_integer & self.committing), self._solver)

    def cost(self, x: Floats) -> float:
        """The objective."""
        return self._mixed.objective(x) + self._constant

    def shortage(self, x: Floats) -> float:
        """The cost of shortage that a solution allows for."""
        return float(x[self._shortage].mean() * self._scale)

    def excess(self, cut: Cut, x: Floats) -> Floats:
        """By group, the expected MWh by which a solution breaks a cut."""
        columns, factors, lower = self._rows_of(cut, np.arange(len(cut.group_cost)))
        return np.asarray((lower - (factors * x[columns]).sum(axis=1)) / len(self._shortage))

    def duals(self, x: Floats) -> tuple[Floats, list[tuple[Cut, Floats]]]:
        """After `solve`: the duals, the program's own rows first, and the cuts that bind.

        Each of those comes with its weight in each group.
        """
        if self._highs and not self.committing:
            duals = self._solution.duals
            of_cuts = duals[self._cut_rows]
        else:
            duals = Highs(self.linearised(x)).solve().duals
            of_cuts = duals[len(duals) - len(self._cut_rows) :]
        binding, count = [], len(self._shortage)
        for cut, groups in self.cuts:
            own, of_cuts = np.split(of_cuts, [len(groups)])
            if (own > 0).any():
                weights = np.zeros(count)
                weights[groups] = own.clip(min=0) * count / (self._scale + cut.adder)
                binding.append((cut, weights))
        return duals, binding

    def linearised(self, x: Floats) -> Program:
        """The linear program that has the same optimum and duals, with the cuts as last rows."""
        mixed = self._with_cuts()
        return mixed.linearised(x)

    def _reduced_costs(self) -> Floats:
        """Of the offers, in the last solution of HiGHS."""
        duals = self._solution.duals
        return np.asarray(self._mixed.linear.cost[self.offers] - duals @ self._offer_terms)

    def _set_cost(self, columns: Ints, cost: Floats) -> None:
        self._mixed.linear.cost[columns] = cost
        if self._highs:
            self._highs.set_cost(columns, cost)

    def _rows_of(self, cut: Cut, groups: Ints) -> tuple[Ints, Floats, Floats]:
        """Columns, factors and lower bounds, with one row for each of the `groups`."""
        unit, count = self._scale + cut.adder, len(self._shortage)
        earnings = cut.group_earnings[groups]
        bound = cut.group_cost[groups] - cut.adder * self._eue_max + earnings @ cut.chosen
        factors = np.c_[np.full(len(groups), self._scale), count * earnings] / unit
        columns = np.c_[self._shortage[groups], np.tile(self.offers, (len(groups), 1))]
        return columns, factors, count * bound / unit

    def _append(self, columns: Ints, factors: Floats, lower: Floats) -> list[int]:
        """Hand rows to HiGHS, and return their positions."""
        if self._highs:
            row, place = np.nonzero(factors)
            entries = factors[row, place], (row, columns[row, place])
            rows = sparse.csr_array(entries, shape=(len(lower), len(self._mixed.is_integer)))
            self._highs.add_rows(rows, lower, np.full(len(lower), np.inf))
            self._offer_terms = sparse.vstack([self._offer_terms, rows[:, self.offers]], "csr")
        self._rows += len(lower)
        return list(range(self._rows - len(lower), self._rows))

    def _with_cuts(self) -> MixedProgram:
        mixed = replace(self._mixed)
        if self.cuts:
            parts = [self._rows_of(cut, groups) for cut, groups in self.cuts]
            columns, factors, lower = map(np.concatenate, zip(*parts, strict=True))
            mixed.append_rows([(factors, columns)], lower=lower)
        return mixed
