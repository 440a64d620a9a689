"""Finds the least MW at which a figure meets its target, and how far the samples leave them open.

A pilot on a few samples comes near, and says how steeply the figure falls. Risk falls roughly
exponentially with capacity, so the search then takes secant steps on its logarithm. LOLE changes in
steps, so its bracket is narrowed down to one of them.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError
from pypsa_srpm.results.estimates import Estimate
from pypsa_srpm.studies.trials import Figure, Trials

_Z = 1.959964  # the normal quantile of 97.5 %
_MOST_TRIALS = 300  # for one root
_PILOT_SHARE = 12  # a pilot has one sample in so many
_FEWEST_SAMPLES = 3  # in a pilot
_PAST = 1.5  # standard errors past the target at which a step aims
_STEEP = 3.0  # the most that the figure's logarithm is expected to fall over the trials' `scale`
_ROUNDING = 1e-9  # a figure that exceeds its target by this share still meets it


class _Slack(NamedTuple):
    """How near a trial's figure must lie to the target for the root to be interpolated."""

    stderrs: float
    share: float  # of the target


_NONE = _Slack(0.0, 0.0)
_ANSWER = _Slack(0.05, 0.001)  # if the figure has no steps
_PILOT = _Slack(1.0, 0.3)
_ERRORS = _Slack(3.0, 0.3)


class Found(NamedTuple):
    """Some MW, with their standard error and the limits of their 95 % interval."""

    value: float
    stderr: float
    low: float
    high: float


class _Point(NamedTuple):
    mw: float
    value: float
    stderr: float


@dataclass(frozen=True)
class Search:
    """A search among trials. A root beyond `lowest` or `highest` comes back as infinite."""

    trials: Trials
    figure: Figure
    target: Floats | float  # an array has one for each sample, from the same draws
    precision: float  # MW. Trials lie at multiples of the power of ten at or below it
    lowest: float
    highest: float
    _estimates: dict[float, Estimate] = field(default_factory=dict, init=False)

    def find(self) -> Found:
        """Return the least MW that meet the target, with their errors.

        The interval holds the MW at which the figure's own interval holds the target. The standard
        error is Woodruff's (1952): the figure's, carried over to MW along its curve.
        """
        trials = self.trials
        start, decay = self._pilot()
        trials.presume = self._has_steps
        slack = _NONE if self._has_steps else _ANSWER
        value = self._root("value", self._mean_target, slack, start, decay)
        if math.isfinite(value) and self._has_steps and not trials.confirm(value):
            self._estimates.clear()
            value = self._root("value", self._mean_target, slack, start, decay)
        if math.isinf(value) or (self._paired is None and not trials.sampling.system.random):
            return Found(value, 0.0, value, value)
        if trials.sampling.samples == 1:
            return Found(value, math.nan, -math.inf, math.inf)
        return self._with_errors(value)

    def roughly(self, start: float | None = None) -> tuple[float, float]:
        """Return MW near the root, and the share by which the figure falls with each MW there.

        Without a `start`, a pilot finds one.
        """
        start, decay = self._pilot() if start is None else (start, math.nan)
        coarse = replace(self, precision=max(self.precision, self.trials.scale / 10))
        found = coarse._root("value", self._mean_target, _PILOT, start, decay)
        return found, self._decay(self._points("value"), self._mean_target, decay)

    def nearest_trial(self, mw: float) -> float:
        """The MW of the trial that lies nearest."""
        return min(self.trials.tried, key=lambda tried: abs(tried - mw))

    def _pilot(self) -> tuple[float, float]:
        """Return what `roughly` does for a few of the samples, if there are enough."""
        samples = self.trials.sampling.samples
        if samples < 3 * _FEWEST_SAMPLES:
            return 0.0, math.nan
        count = max(_FEWEST_SAMPLES, samples // _PILOT_SHARE)
        target = self.target if self._paired is None else self._paired[:count]
        found, decay = replace(self, trials=self.trials.first(count), target=target).roughly()
        return (found, decay) if math.isfinite(found) else (0.0, math.nan)

    def _with_errors(self, value: float) -> Found:
        target = self._mean_target
        points = self._points("value")
        at = [point.mw for point in points].index(self.nearest_trial(value))
        stderr = points[at].stderr
        # With large steps, as from a few large units, the roots cannot be interpolated.
        step = points[max(at - 1, 0)].value - points[at].value
        slack = _NONE if self._has_steps and step > stderr / 2 else _ERRORS

        def root(of: str, level: float) -> float:
            return self._root(of, level, slack, points[at].mw, math.nan)

        sides = [
            value - root("value", target + _Z * stderr),
            root("value", max(target - _Z * stderr, 0)) - value,
        ]
        finite = [max(side, 0) for side in sides if math.isfinite(side)] or [math.inf]
        low, high = root("low", target), root("high", target)
        return Found(value, float(np.mean(finite)) / _Z, min(low, value), max(high, value))

    def _root(self, of: str, target: float, slack: _Slack, start: float, decay: float) -> float:
        """Return the least MW at which the field `of` of the figure's estimate meets the `target`.

        It is interpolated once a trial lies within the `slack`. The search first tries `start`, and
        takes `decay` for the slope until its own trials show one.
        """
        mw = start
        widths = [math.inf] * 3
        for _ in range(_MOST_TRIALS):
            self._estimate(self._on_grid(min(max(mw, self.lowest), self.highest)))
            points = self._points(of)
            below, above = _bracket(points, target)
            width = above.mw - below.mw
            if width < 1.5 * self._grid:
                return above.mw
            nearest = _nearest(points, target)
            slope = self._decay(points, target, decay if slack != _ANSWER else math.nan)
            guess = _follow(nearest, slope, target)
            near = min(slack.stderrs * nearest.stderr, slack.share * target)
            if abs(nearest.value - target) < near and below.mw <= guess <= above.mw:
                return min(max(guess, self.lowest), self.highest)

            if math.isfinite(width):
                widths.append(width)
                is_slow = width > widths[-4] / 2
                mw = self._between(below, above, math.nan if is_slow else guess)
            elif above.mw < self.lowest + self._grid:
                return -math.inf
            elif below.mw > self.highest - self._grid or self._is_exhausted(below.mw):
                return math.inf
            else:
                sense = 1 if math.isfinite(below.mw) else -1
                mw = self._beyond(points, sense, target, self._decay(points, target, decay))
        raise SolverError(f"The search for the MW did not converge in {_MOST_TRIALS} trials.")

    def _between(self, below: _Point, above: _Point, guess: float) -> float:
        """The next trial between two: at the `guess`, or half-way if that is of no use."""
        width = above.mw - below.mw
        margin = self._grid
        if self._has_steps:
            # Near a single step there is no slope. Else each side should lose some of the bracket.
            is_one_step = below.value - above.value <= above.stderr / 2 or not above.stderr > 0
            margin = max(margin, width / 2 if is_one_step else width / 5)
        if not below.mw <= guess <= above.mw:
            guess = below.mw + width / 2
        return min(max(guess, below.mw + margin), above.mw - margin)

    def _beyond(self, points: list[_Point], sense: int, target: float, decay: float) -> float:
        """The next trial beyond all others, above them if `sense` is 1 and else below.

        Steps down are short, since a system that is short for much of the year is slow to dispatch.
        """
        end = points[-1 if sense > 0 else 0]
        scale = self.trials.scale
        if sense > 0:
            most = max(2 * scale, abs(end.mw))
        elif end.value or self.trials.is_exhausted(end.mw):
            most = max(scale, abs(end.mw) / 8)
        else:  # prices without a shortage of its own show that one is near
            most = max(scale / 2, abs(end.mw) / 16)
        if self._has_steps:  # aim past the target, to have a trial on each side
            target = max(target - sense * _PAST * np.nan_to_num(end.stderr), target / 2)
        decay = _STEEP / scale if math.isnan(decay) else decay
        wanted = abs(_follow(end, decay, target) - end.mw)
        flat = max(abs(p.mw - end.mw) for p in points if math.isclose(p.value, end.value))
        step = most if math.isnan(wanted) else min(max(wanted, 4 * flat, self._grid), most)
        return end.mw + sense * step

    def _decay(self, points: list[_Point], target: float, default: float) -> float:
        """The share by which the figure falls with each MW near the target, or else the `default`.

        Where the figure has steps, it is measured over more than a standard error, or better two.
        """
        one = _nearest(points, target)
        least = one.stderr if self._has_steps and one.stderr > 0 else 0
        others = [p for p in points if p.value > 0 and abs(p.value - one.value) > least]
        if not others or one.value <= 0:
            return default
        clear = [p for p in others if abs(p.value - one.value) > 2 * least]
        other = min(clear or others, key=lambda point: abs(point.mw - one.mw))
        decay = math.log(one.value / other.value) / (other.mw - one.mw)
        return decay if decay > 0 else default

    def _is_exhausted(self, mw: float) -> bool:
        return math.isfinite(mw) and self.trials.is_exhausted(mw)

    def _points(self, of: str) -> list[_Point]:
        """The trials so far, with the field `of` of the figure's estimate."""
        estimates = {mw: self._estimate(mw) for mw in self.trials.tried}
        return [_Point(mw, float(getattr(e, of)), float(e.stderr)) for mw, e in estimates.items()]

    def _estimate(self, mw: float) -> Estimate:
        """The figure, with the errors of its difference from the target."""
        if mw not in self._estimates:
            self._estimates[mw] = self.trials.estimate(mw, self.figure, self._paired)
        return self._estimates[mw]

    def _on_grid(self, mw: float) -> float:
        digits = -round(math.log10(self._grid))
        return round(float(mw), digits) + 0.0  # which turns -0 into 0

    @cached_property
    def _grid(self) -> float:
        return float(10.0 ** math.floor(math.log10(self.precision)))

    @property
    def _paired(self) -> Floats | None:
        return self.target if isinstance(self.target, np.ndarray) else None

    @property
    def _mean_target(self) -> float:
        return float(np.mean(self.target))

    @property
    def _has_steps(self) -> bool:
        return self.figure != Figure.EUE


def _bracket(points: list[_Point], target: float) -> tuple[_Point, _Point]:
    """The first point that meets the target, and the one before it. Either may lie at infinity."""
    points = [_Point(-math.inf, math.inf, 0), *points, _Point(math.inf, -math.inf, 0)]
    threshold = target * (1 + _ROUNDING) + 1e-12
    first = next(i for i, point in enumerate(points) if point.value <= threshold)
    return points[first - 1], points[first]


def _nearest(points: list[_Point], target: float) -> _Point:
    """The point whose value is nearest the target; of equals, that next to where it is crossed."""

    def distance(point: _Point) -> tuple[float, float]:
        ratio = abs(math.log(point.value / target)) if min(point.value, target) > 0 else math.inf
        return ratio, -point.mw if point.value > target else point.mw

    return min(points, key=distance)


def _follow(point: _Point, decay: float, target: float) -> float:
    """The MW at which an exponential through the point meets the target, or NaN if unknown."""
    if min(point.value, target) <= 0:
        return math.nan
    return point.mw + math.log(point.value / target) / decay
