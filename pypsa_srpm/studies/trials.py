"""Dispatches the same draws with more or fewer MW, and each time only the blocks that can change.

The least cost of a block is convex in the MW, and firm capacity never raises it. So a block without
a price where the MW stand has none with more firm capacity, nor between two such trials, and sheds
nothing there. Every trial thus gives just what `assess` would.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.assess import assess, assess_blocks
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.estimates import Estimate, Estimator
from pypsa_srpm.results.intervals import interval
from pypsa_srpm.results.unseen import UnseenShortage, unseen_shortage
from pypsa_srpm.studies.additions import Addition
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED

_SAME_SCHEDULE = 0.25  # of the `scale`: so near, storage's schedule serves as well as a new one


class Figure(IntEnum):
    """What a trial measures."""

    LOLE = 0
    EUE = 1
    RCP = 2  # of one more MW
    SHARED_HOURS = 3  # those of LOLE in which electricity is also shed outside the scope


@dataclass(frozen=True)
class Scope:
    """Where and when shortage counts."""

    buses: Bools
    periods: slice
    label: str = ""  # for messages, such as " of zone 'DE' in 2030"


@dataclass(frozen=True)
class _Trial:
    """The blocks that may have a price where the MW stand, sorted, with their figures."""

    blocks: Ints
    figures: Floats  # blocks x `Figure`: the sum of probability x hours x the figure
    presumed: Bools  # by block: its figures are those of a neighbouring trial

    def __getitem__(self, which: Bools | Ints) -> "_Trial":
        return _Trial(self.blocks[which], self.figures[which], self.presumed[which])

    def joined(self, other: "_Trial") -> "_Trial":
        both = _Trial(
            np.r_[self.blocks, other.blocks],
            np.vstack([self.figures, other.figures]),
            np.r_[self.presumed, other.presumed],
        )
        return both[np.argsort(both.blocks)]

    def lole_of(self, blocks: Ints) -> Floats:
        """The LOLE of some sorted blocks, which include all of this trial's."""
        lole = np.zeros(len(blocks))
        lole[np.searchsorted(blocks, self.blocks)] = self.figures[:, Figure.LOLE]
        return lole


class Trials:
    """The figures of a scope in each sample, as a function of the MW of an addition.

    While `presume` is set, a block with the same LOLE in the trials on either side is not
    dispatched. That is all but sure to be its LOLE between them, which `confirm` checks, and its
    other figures are then not to be used.
    """

    def __init__(
        self, engine: Engine, addition: Addition, scope: Scope, penalty: float | None
    ) -> None:
        self.scope = scope
        self.presume = False
        self._engine = engine
        self._addition = addition
        self._penalty = penalty
        self._tried: dict[float, _Trial] = {}
        self._planned: tuple[float, Engine] | None = None  # the last to plan storage's schedule

    @property
    def sampling(self) -> Sampling:
        """The draws, with the system as it is."""
        return self._engine.sampling

    @property
    def tried(self) -> list[float]:
        """The MW that have been tried, sorted."""
        return sorted(self._tried)

    @cached_property
    def unseen(self) -> UnseenShortage:
        """A shortage that the samples may have missed."""
        return unseen_shortage(self.sampling.system, None, self.scope.periods)

    @cached_property
    def hours(self) -> float:
        """The hours of the scope."""
        horizon = self.sampling.system.horizon
        return float(horizon.counted_hours @ horizon.in_periods(self.scope.periods))

    @cached_property
    def peak(self) -> float:
        """The sum of the peaks of all loads of electricity."""
        loads = self.sampling.system.loads
        return float(loads.demand.clip(min=0).max(axis=(0, 1)) @ loads.electric) or 1.0

    @cached_property
    def scale(self) -> float:
        """Roughly the MW that change the risk severalfold."""
        return min(max(self.unseen.depth, self.peak / 100), self.peak / 4)

    def first(self, samples: int) -> "Trials":
        """New trials of the first so many samples."""
        return Trials(self._engine.first(samples), self._addition, self.scope, self._penalty)

    def totals(self, mw: float, figure: Figure) -> Floats:
        """A figure in each sample, over all scenarios."""
        trial = self._trial(mw)
        sampling = self.sampling
        sample = sampling.states(trial.blocks).sample
        totals = np.bincount(sample, trial.figures[:, figure] * sampling.samples, sampling.samples)
        return totals.astype(float)

    def estimate(self, mw: float, figure: Figure, paired: Floats | None = None) -> Estimate:
        """Estimate a figure. Its errors are those of its difference from any `paired` totals."""
        system = self.sampling.system
        totals = self.totals(mw, figure)
        value = totals.mean()
        if paired is None and not system.random:
            return Estimate(value, np.zeros(()), value, value)
        less = np.zeros(1) if paired is None else paired
        per_hour = {Figure.EUE: self.unseen.depth, Figure.RCP: system.price_scale}.get(figure, 1)
        ceiling = self.hours - less.min() if figure == Figure.LOLE else np.inf
        count = len(totals)
        totals -= less
        low, high = interval(totals, count, per_hour * self.unseen.hours, -less.max(), ceiling)
        stderr = totals.std(ddof=1) / np.sqrt(count) if count > 1 else np.array(np.nan)
        return Estimate(value, stderr, low + less.mean(), high + less.mean())

    def shared_part(self, mw: float) -> float:
        """The part of the LOLE in which load is shed outside the scope too.

        It is that of the nearest trial that sheds load, and in which nothing was presumed.
        """
        for at in sorted(self._tried, key=lambda at: abs(at - mw)):
            trial = self._tried[at]
            sums = trial.figures.sum(axis=0)
            if sums[Figure.LOLE] and not trial.presumed.any():
                return float(sums[Figure.SHARED_HOURS] / sums[Figure.LOLE])
        return 0.0

    def is_exhausted(self, mw: float) -> bool:
        """Whether no sample has a price or a shortage left that more MW could relieve."""
        return not len(self._trial(mw).blocks)

    def confirm(self, mw: float) -> bool:
        """Dispatch what was presumed at `mw`, and return whether it held. If not, stop that."""
        old = self._trial(mw)
        new = old[~old.presumed].joined(self._dispatch(mw, old.blocks[old.presumed]))
        self._tried[mw] = new
        if _same(old.lole_of(old.blocks), new.lole_of(old.blocks)).all():
            return True
        self.presume = False
        self._tried = {at: trial for at, trial in self._tried.items() if not trial.presumed.any()}
        return False

    def _trial(self, mw: float) -> _Trial:
        if mw not in self._tried:
            self._tried[mw] = self._try(mw)
        return self._tried[mw]

    def _try(self, mw: float) -> _Trial:
        """Dispatch the blocks that the neighbouring trials do not rule out."""
        below = max((at for at in self._tried if at < mw), default=-np.inf)
        above = min((at for at in self._tried if at > mw), default=np.inf)
        more_supply = below >= 0 and self._addition.is_supply
        less_load = -np.inf < below < above <= 0
        if not (more_supply or less_load):
            return self._dispatch(mw, None)
        lower = self._tried[below]
        if above == np.inf:
            return self._dispatch(mw, lower.blocks)
        upper = self._tried[above]
        blocks = np.union1d(lower.blocks, upper.blocks)
        same = _same(lower.lole_of(blocks), upper.lole_of(blocks)) & self.presume
        figures = np.zeros((len(blocks), len(Figure)))
        figures[:, Figure.LOLE] = lower.lole_of(blocks)
        return _Trial(blocks, figures, same)[same].joined(self._dispatch(mw, blocks[~same]))

    def _dispatch(self, mw: float, blocks: Ints | None) -> _Trial:
        """Dispatch some blocks, or with None all."""
        if blocks is not None and not len(blocks):
            return _Trial(blocks, np.zeros((0, len(Figure))), np.zeros(0, bool))
        engine = self._engine_at(mw)
        if blocks is None:
            return self._measure(engine.sampling, assess(engine, self._penalty))
        return self._measure(engine.sampling, assess_blocks(engine, self._penalty, blocks))

    def _engine_at(self, mw: float) -> Engine:
        system = self._addition.at(mw)
        if self._planned:
            planned_mw, planned = self._planned
            same_columns = len(planned.sampling.system.kind) == len(system.kind)
            is_near = abs(mw - planned_mw) <= _SAME_SCHEDULE * self.scale
            if same_columns and (is_near or not system.reservoirs):
                return self._engine.with_system(system, like=planned)
        self._planned = mw, self._engine.with_system(system)
        return self._planned[1]

    def _measure(self, sampling: Sampling, outcome: Outcome) -> _Trial:
        system = sampling.system
        loads = system.loads
        shares = self._addition.shares
        counted = loads.electric & self.scope.buses[loads.bus]
        watched = np.union1d(loads.bus[counted], np.flatnonzero(shares))
        shed = outcome.of_loads(system, *UNSERVED)
        unserved = shed @ counted
        short = unserved >= NEGLIGIBLE
        by_state = np.empty((len(outcome), len(Figure)))
        by_state[:, Figure.LOLE] = short
        by_state[:, Figure.EUE] = unserved
        by_state[:, Figure.RCP] = outcome.lsrp.clip(min=0) @ shares
        by_state[:, Figure.SHARED_HOURS] = short & (
            shed @ (loads.electric & ~counted) >= NEGLIGIBLE
        )

        states = outcome.states
        within = system.horizon.in_periods(self.scope.periods)[states.snapshot]
        rows = np.flatnonzero(within & (short | outcome.lsrp[:, watched].any(axis=1)))
        blocks, block = np.unique(sampling.block_numbers(states[rows]), return_inverse=True)
        weight = Estimator(sampling, states).weight[rows]
        by_block = sparse.csr_array((weight, (block, rows)), shape=(len(blocks), len(states)))
        return _Trial(blocks, by_block @ by_state, np.zeros(len(blocks), bool))


def _same(one: Floats, other: Floats) -> Bools:
    return np.isclose(one, other, rtol=1e-12, atol=0)
