"""Caps on EUE, by Lagrangian relaxation. A cap's dual is an *adder* on the VOLL of its loads.

For any adders, the cost of shortage with them, less adders x caps, is a lower bound on the cost
under the caps. The best of these bounds is exact. What it adds is a surcharge in the master
problem. Caps and EUE are discounted here, so that an adder is in the money of its own period.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.investment.master import Duals, Master, Surcharge
from pypsa_srpm.investment.subproblem import Dispatches, Subproblem, Trial
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import Program
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import NEGLIGIBLE

# The highest adder, as a multiple of the highest VOLL. A cap still broken at it is infeasible.
_HIGHEST_ADDER = 1e6
_MOST_ADDERS = 100  # for each cap, at the same capacities. Any that is left out shows in the gap.


def meets_caps(eue: Floats, caps: Floats) -> Bools:
    """Which EUEs are within their caps, but for a solver's rounding."""
    return np.asarray(eue <= _with_rounding(caps))


def _with_rounding(caps: Floats) -> Floats:
    return caps * (1 + 1e-7) + NEGLIGIBLE


class EueCaps:
    """Holds the samples of a subproblem to its caps, in a master that has no other surcharge."""

    def __init__(
        self, master: Master, subproblem: Subproblem, standards: Standards, penalty: float | None
    ) -> None:
        self._master = master
        self._subproblem = subproblem
        self._standards = standards
        self._caps = standards.limit * standards.discount
        self._trials: list[Trial] = []  # behind each surcharge
        system = subproblem.sampling.system
        self._scale = system.price_scale
        # If one cap counts all that has a cost, at one VOLL, it is one row in the master.
        counts_all = len(standards) == len(system.horizon.discount) == 1 and standards.loads.all()
        self.is_linear = bool(counts_all and not penalty and np.ptp(system.loads.voll) == 0)
        if self.is_linear:
            none = np.zeros(0, np.int64)
            master.surcharges.append(
                Surcharge(1 / _HIGHEST_ADDER, -1.0, none, np.zeros(0), -self._caps[0])
            )

    def enforce(self, plain: Trial, *, confirm: bool) -> tuple[Dispatches, float]:
        """Look for adders at which the master's surcharge is too low, at a trial without any.

        Returns dispatches with their shares, and the cost by which it is too low. If that is not
        0, this has added a `Surcharge`. If it is 0, and they were to be confirmed, their mix is the
        cheapest that meets the caps. That is found by column generation (Dantzig and Wolfe, 1960).
        """
        if self.is_linear or meets_caps(plain.eue, self._caps).all():
            return [(plain, 1.0)], 0.0
        # A block that sheds nothing without adders sheds nothing with them.
        blocks = plain.blocks
        trials = [plain]
        trials += [self._subproblem.solve(plain.chosen, a, blocks) for a in self._binding(plain)]
        missed = self._add_bounds(plain, trials[1:])
        if missed or not confirm:
            return [(plain, 1.0)], missed
        for _ in range(_MOST_ADDERS * len(self._caps)):
            adders = self._next_adders(trials)
            if any(np.allclose(adders, trial.adders, 1e-9, 1e-9 * self._scale) for trial in trials):
                break
            expected = min(trial.vue + adders @ trial.eue for trial in trials)
            trials.append(trial := self._subproblem.solve(plain.chosen, adders, blocks))
            if missed := self._add_bounds(plain, [trial]):
                return [(plain, 1.0)], missed
            if trial.cost >= expected * (1 - 1e-9):
                break
        return self._cheapest_mix(trials), 0.0

    def weights(self, duals: Duals) -> list[tuple[Trial, float]]:
        """The trials with adders whose bounds bind in the master, each with its weight."""
        pairs = zip(self._trials, duals.surcharges, strict=False)
        return [(trial, dual / self._unit(trial)) for trial, dual in pairs if dual > 0]

    def adders(self, duals: Duals) -> Floats:
        """The duals of the caps."""
        if self.is_linear:
            return duals.surcharges[:1].clip(min=0)
        none = np.zeros(len(self._caps))
        return sum((weight * trial.adders for trial, weight in self.weights(duals)), none)

    def refuse_unmet(self, dispatches: Dispatches) -> None:
        """Raise InfeasibleError if the best dispatches found exceed a cap."""
        standards = self._standards
        eue = np.sum([share * trial.eue for trial, share in dispatches], 0) / standards.discount
        excess = eue - standards.limit * (1 + 1e-4) - 1e-4
        if excess.max() > 0:
            worst = int(excess.argmax())
            others = " That is with the other standards as near to met as can be."
            message = standards.describe_unmet(worst, eue[worst])
            raise InfeasibleError(message + others * (len(standards) > 1))

    def _binding(self, plain: Trial) -> list[Floats]:
        """The adders of the bounds that are highest at a trial's capacities, the latest first.

        They are the likeliest to give a higher one.
        """
        known = self._known(plain)
        found: dict[bytes, Floats] = {}
        for trial in reversed(self._trials):
            if self._bound(trial, plain.chosen) >= known - 10 * self._tolerance(trial):
                found.setdefault(trial.adders.tobytes(), trial.adders)
        return list(found.values())[: 2 * len(self._caps)]

    def _mix_program(self, trials: list[Trial]) -> Program:
        """Chooses a share of each trial, and the MWh by which each cap is broken."""
        count = len(self._caps)
        eue = np.array([trial.eue for trial in trials]).T
        beyond = np.array([trial.vue - trials[0].vue for trial in trials]) / self._scale
        rows = np.block([[eue, -np.eye(count)], [np.ones(len(trials)), np.zeros(count)]])
        return Program(
            cost=np.r_[beyond, np.full(count, _HIGHEST_ADDER)],
            matrix=sparse.csr_array(rows),
            row_lower=np.r_[np.full(count, -np.inf), 1],
            row_upper=np.r_[_with_rounding(self._caps), 1],
            lower=np.zeros(rows.shape[1]),
            upper=np.full(rows.shape[1], np.inf),
        )

    def _next_adders(self, trials: list[Trial]) -> Floats:
        """The duals of the caps, if only a mix of these trials could be dispatched."""
        duals = Highs(self._mix_program(trials), {"presolve": "off"}).solve().duals
        return np.asarray(-duals[:-1].clip(-_HIGHEST_ADDER, 0) * self._scale)

    def _cheapest_mix(self, trials: list[Trial]) -> Dispatches:
        """Of the cheapest mixes, the one with most of the first trial, which has no adders."""
        program = self._mix_program(trials)
        x = Highs(program, {"presolve": "off"}).solve().x
        # Without the allowance for rounding, where the trials can do without it.
        reached = (program.matrix @ x)[:-1]
        for caps in (self._caps, np.maximum(self._caps, reached)):
            favoured = program.cost - 1e-6 * max(trials[0].vue / self._scale, 1) * (
                np.arange(len(x)) == 0
            )
            upper = np.r_[caps, 1]
            mixed = Highs(replace(program, cost=favoured, row_upper=upper)).solve().x
            if mixed[len(trials) :].sum() <= x[len(trials) :].sum() + 1e-9:
                break
        shares = mixed[: len(trials)].clip(min=0)
        pairs = zip(trials, shares / shares.sum(), strict=True)
        return [(trial, float(share)) for trial, share in pairs if share > 0]

    def _add_bounds(self, plain: Trial, trials: list[Trial]) -> float:
        """Add the bounds that exceed those known at these capacities, and return by how much."""
        chosen = plain.chosen
        known = self._known(plain)
        missed = 0.0
        for trial in trials:
            unit = self._unit(trial)
            excess = self._bound(trial, chosen) - known
            if excess > self._tolerance(trial):
                share = self._scale / unit
                lower = self._bound(trial, 0 * chosen) / unit
                row = Surcharge(share, share, self._master.offers, trial.earnings / unit, lower)
                self._master.surcharges.append(row)
                self._trials.append(trial)
                missed = max(missed, excess)
        return missed

    def _known(self, plain: Trial) -> float:
        """The highest bound so far, at the capacities of a trial without adders."""
        return max([plain.cost, *(self._bound(trial, plain.chosen) for trial in self._trials)])

    def _bound(self, trial: Trial, chosen: Floats) -> float:
        """The lower bound that a trial gives on the cost of shortage under the caps."""
        change = trial.earnings @ (trial.chosen - chosen)
        return trial.cost + float(change - trial.adders @ self._caps)

    def _unit(self, trial: Trial) -> float:
        """The worth of a MWh, by which a trial's row in the master is divided."""
        return self._scale + float(trial.adders.max())

    def _tolerance(self, trial: Trial) -> float:
        return self._unit(trial) * NEGLIGIBLE + 1e-9 * float(trial.adders @ self._caps)
