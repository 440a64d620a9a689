"""The capacities that are best according to the cuts, within a box around a centre."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.offers import share_offers
from pypsa_srpm.investment.cuts import EXACT, Cuts
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import Program, Solution
from pypsa_srpm.lp.ties import optimal_face
from pypsa_srpm.system.system import System


class Master:
    """The program of capacities, plus each block's highest cut.

    A block enters the cost through the cut that is highest at the centre. Only where another
    cut overtakes that one does the block get a variable for the excess, and the cut a row.
    """

    def __init__(
        self, capacities: Program, offers: Ints, cuts: Cuts, centre: Floats, radius: float
    ) -> None:
        self._offers, self._cuts, self._capacities = offers, cuts, capacities
        self._at_centre = cuts.at(centre)
        self._anchor = cuts.best(self._at_centre)
        self._excess = np.full(len(self._anchor), -1)
        self._in_rows = np.zeros(len(self._at_centre), bool)
        cost, lower, upper = (
            a.copy() for a in (capacities.cost, capacities.lower, capacities.upper)
        )
        cost[offers] += cuts.unit @ cuts.slope[self._anchor]
        lower[offers] = np.maximum(lower[offers], centre - radius)
        upper[offers] = np.minimum(upper[offers], centre + radius)
        self._program = replace(capacities, cost=cost, lower=lower, upper=upper)
        self._highs = Highs(
            self._program, {"presolve": "off", "primal_feasibility_tolerance": 1e-8}
        )

    def solve(self) -> Floats:
        """The values of the capacity program's variables."""
        self._solution = self._optimise()
        return self._solution.x[: len(self._capacities.cost)]

    def share_ties(self, system: System) -> Floats:
        """After `solve`: the optimum at which tied offers share pro rata."""
        unit = self._cuts.unit.min(initial=system.price_scale)
        while True:
            face = optimal_face(self._program, self._solution, unit)
            x = share_offers(system, face, self._offers, self._solution.x)
            if not self._add_overtaking(x):
                return x[: len(self._capacities.cost)]
            self._solution = self._optimise()

    def touches_box(self, x: Floats) -> bool:
        """Whether a point lies on a side of the box that is not an offer's own limit."""
        own, box, at = self._capacities, self._program, self._offers
        low = (box.lower[at] > own.lower[at]) & (x[at] < box.lower[at] + 1e-6)
        high = (box.upper[at] < own.upper[at]) & (x[at] > box.upper[at] - 1e-6)
        return bool((low | high).any())

    def _optimise(self) -> Solution:
        while self._add_overtaking((solution := self._highs.solve()).x):
            pass
        return solution

    def _add_overtaking(self, x: Floats) -> bool:
        """Add rows for the cuts that `x` breaks first on its way from the centre."""
        cuts = self._cuts
        anchor, values = self._anchor[cuts.block], cuts.at(x[self._offers])
        lead = values - values[anchor]
        allowed = np.where(self._excess < 0, 0, x[self._excess])[cuts.block]
        broken = np.flatnonzero((lead > allowed + EXACT / 4) & ~self._in_rows)
        if not len(broken):
            return False
        behind = (self._at_centre[anchor] - self._at_centre)[broken]
        nearest = np.argsort(behind / (behind + lead[broken]), kind="stable")
        self._add_rows(broken[nearest[: 100 + self._in_rows.sum() // 2]])
        return True

    def _add_rows(self, new: Ints) -> None:
        cuts, old, block = self._cuts, self._program, self._cuts.block[new]
        self._in_rows[new] = True
        fresh = np.unique(block[self._excess[block] < 0])
        self._excess[fresh] = len(old.cost) + np.arange(len(fresh))
        width, zeros = len(old.cost) + len(fresh), np.zeros(len(fresh))
        slope = cuts.slope[new] - cuts.slope[self._anchor[block]]
        row, offer = np.nonzero(np.abs(slope) > 1e-11)
        entries = np.r_[row, np.arange(len(new))], np.r_[self._offers[offer], self._excess[block]]
        rows = sparse.csr_array(
            (np.r_[-slope[row, offer], np.ones(len(new))], entries), shape=(len(new), width)
        )
        lower = cuts.intercept[new] - cuts.intercept[self._anchor[block]]
        upper = np.full(len(new), np.inf)
        self._highs.add_columns(cuts.unit[fresh], zeros, zeros + np.inf)
        self._highs.add_rows(rows, lower, upper)
        before = old.matrix
        wider = sparse.csr_array(
            (before.data, before.indices, before.indptr), (before.shape[0], width)
        )
        self._program = Program(
            cost=np.r_[old.cost, cuts.unit[fresh]],
            matrix=sparse.vstack([wider, rows], format="csr"),
            row_lower=np.r_[old.row_lower, lower],
            row_upper=np.r_[old.row_upper, upper],
            lower=np.r_[old.lower, zeros],
            upper=np.r_[old.upper, zeros + np.inf],
        )
