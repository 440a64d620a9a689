"""A cap on EUE, by Lagrangian relaxation. Its dual is an *adder* on the VOLL of electricity.

For every adder, the cost of shortage with it, less adder x cap, is a lower bound on the cost under
the cap. The best of these bounds is exact. What it adds is a surcharge in the master problem.
"""

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.investment.master import Duals, Master, Surcharge
from pypsa_srpm.investment.subproblem import Dispatches, Subproblem, Trial
from pypsa_srpm.system.system import NEGLIGIBLE

# The highest adder, as a multiple of the highest VOLL. A cap still broken at it is infeasible.
_HIGHEST_ADDER = 1e6
_MOST_ADDERS = 100  # tried at the same capacities. Any that is left out shows in the gap.


def meets_cap(eue: float, eue_max: float) -> bool:
    """Whether an EUE is within a cap, but for a solver's rounding."""
    return eue <= eue_max * (1 + 1e-7) + NEGLIGIBLE


class EueCap:
    """Holds the samples of a subproblem to a cap, in a master that has no other surcharge yet."""

    def __init__(
        self, master: Master, subproblem: Subproblem, eue_max: float, penalty: float | None
    ) -> None:
        self._master = master
        self._subproblem = subproblem
        self._eue_max = eue_max
        self._trials: list[Trial] = []  # behind each surcharge
        system = subproblem.sampling.system
        self._scale = system.price_scale
        # With one VOLL the cost of shortage is the EUE, so the cap is one row in the master.
        loads = system.loads
        self.is_linear = bool(not penalty and loads.electric.all() and np.ptp(loads.voll) == 0)
        if self.is_linear:
            none = np.zeros(0, np.int64)
            master.surcharges.append(
                Surcharge(1 / _HIGHEST_ADDER, -1.0, none, np.zeros(0), -eue_max)
            )

    def enforce(self, plain: Trial) -> tuple[Dispatches, float]:
        """Find the adder that meets the cap at the capacities of a trial without one.

        Returns the dispatches whose mix meets it, each with its share, and the cost by which the
        master's surcharge falls short there. If that is not 0, it has added a `Surcharge`.
        """
        if self.is_linear or meets_cap(plain.eue, self._eue_max):
            return [(plain, 1.0)], 0.0
        solve = self._subproblem.solve
        chosen = plain.chosen
        low, high = plain, solve(chosen, _HIGHEST_ADDER * self._scale)
        if not meets_cap(high.eue, self._eue_max):
            return [(high, 1.0)], self._add_bounds(plain, [high])
        # Dispatch alone can meet the cap, by shedding more of dearer loads. Find its price.
        trials = [high]
        for _ in range(_MOST_ADDERS):
            adder = (high.vue - low.vue) / (low.eue - high.eue)
            if adder <= 0:
                break
            trials.append(trial := solve(chosen, adder))
            if trial.cost >= (low.vue + adder * low.eue) * (1 - 1e-9):
                break
            if meets_cap(trial.eue, self._eue_max):
                high = trial
            else:
                low = trial
        share = max((self._eue_max - high.eue) / (low.eue - high.eue), 0.0)
        return [(low, share), (high, 1 - share)], self._add_bounds(plain, trials)

    def weights(self, duals: Duals) -> list[tuple[Trial, float]]:
        """The trials with an adder whose bounds bind in the master, each with its weight."""
        pairs = zip(self._trials, duals.surcharges, strict=False)
        return [(trial, dual / (self._scale + trial.adder)) for trial, dual in pairs if dual > 0]

    def adder(self, duals: Duals) -> float:
        """The dual of the cap."""
        if self.is_linear:
            return max(float(duals.surcharges[0]), 0.0)
        return float(sum(weight * trial.adder for trial, weight in self.weights(duals)))

    def refuse_unmet(self, dispatches: Dispatches) -> None:
        """Raise InfeasibleError if the best dispatches found exceed the cap."""
        eue = sum(share * trial.eue for trial, share in dispatches)
        if eue > self._eue_max * (1 + 1e-4) + 1e-4:
            raise InfeasibleError(
                f"eue_max = {self._eue_max:,.6g} cannot be met: the least EUE that the offers "
                f"allow is {eue:,.6g} MWh."
            )

    def _add_bounds(self, plain: Trial, trials: list[Trial]) -> float:
        """Add the bounds that exceed those known at these capacities, and return by how much."""
        chosen = plain.chosen
        known = max([plain.cost, *(self._bound(trial, chosen) for trial in self._trials)])
        missed = 0.0
        for trial in trials:
            unit = self._scale + trial.adder
            excess = self._bound(trial, chosen) - known
            if excess > unit * (NEGLIGIBLE + 1e-9 * self._eue_max):
                share = self._scale / unit
                lower = self._bound(trial, 0 * chosen) / unit
                row = Surcharge(share, share, self._master.offers, trial.earnings / unit, lower)
                self._master.surcharges.append(row)
                self._trials.append(trial)
                missed = max(missed, excess)
        return missed

    def _bound(self, trial: Trial, chosen: Floats) -> float:
        """The lower bound that a trial gives on the cost of shortage under the cap."""
        change = trial.earnings @ (trial.chosen - chosen)
        return trial.cost + float(change) - trial.adder * self._eue_max
