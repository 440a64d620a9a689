"""Chooses among whole modules (`p_nom_mod`) where each module adds units that fail on their own.

A `Chooser` finds the best modules exactly for given counts of units. With a `unit_size` the counts
follow the modules, and the cost is no longer convex. So the plans nearby are then tried too, each
with its own counts.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.choice import Choice, Chooser
from pypsa_srpm.lp.program import NoSolutionError
from pypsa_srpm.notices import notify
from pypsa_srpm.system.system import NEGLIGIBLE, Offers, System

_MOST_RECOUNTS = 3
_MOST_MOVES = 20
_NEIGHBOURS = 48  # tried around a plan, or one module more and one less of each offer if more
_REACH = 3  # modules of one offer
_GAIN = 1e-9  # of the cost: less is no reason to move


def best_modules(
    chooser: Chooser, another: Callable[[], Chooser], engine: Engine, premium: Floats
) -> Choice:
    """Choose capacities, with modular offers that fail in the units which they are accepted in."""
    system = engine.sampling.system
    free = np.full(len(premium), np.nan)
    choice = chooser(engine, premium, free)
    if not _counted_by_size(system).any():
        return choice
    modular = system.offers.module > 0
    gap = choice.gap  # of the last choice among all plans
    is_free = True  # whether the choice is the best of all plans with its counts
    for recounts in range(_MOST_RECOUNTS + 1):
        modules = np.where(modular, choice.chosen, np.nan)
        engine = choice.engine.with_units_at(modules)
        if engine is choice.engine:
            break
        is_free = recounts < _MOST_RECOUNTS
        choice = chooser(engine, premium, free if is_free else modules)
        gap = choice.gap if is_free else gap

    trier = another()
    tried = {choice.chosen[modular].tobytes()}
    for _ in range(_MOST_MOVES):
        best = choice
        for chosen in _neighbours(system.offers, choice.chosen):
            if chosen[modular].tobytes() in tried:
                continue
            tried.add(chosen[modular].tobytes())
            engine = choice.engine.with_units_at(np.where(modular, chosen, np.nan))
            if is_free and engine is choice.engine:
                continue
            with suppress(NoSolutionError):
                trial = trier(engine, premium, chosen)
                if trial.cost < best.cost - _GAIN * abs(best.cost):
                    best = trial
        if best is choice:
            return replace(choice, gap=gap)
        is_free = False
        choice = chooser(best.engine, premium, np.where(modular, best.chosen, np.nan))
    notify(f"After {_MOST_MOVES} moves to a cheaper plan nearby, the search for modules stopped.")
    return replace(choice, gap=gap)


def _counted_by_size(system: System) -> Bools:
    """By offer: whether it is modular, and fails in as many units as its `unit_size` gives."""
    outages = system.outages
    fails = (outages.rate > 0) & (outages.rate < 1) | (outages.derated_rate > 0)
    sized = (fails & ~np.isnan(outages.unit_size)).any(axis=(0, 1))
    offers = system.offers
    return np.isin(offers.asset, outages.asset[sized]) & (offers.module > 0)


def _neighbours(offers: Offers, chosen: Floats) -> list[Floats]:
    """The plans within the limits that differ in the fewest modules, and then in the fewest MW."""
    modular = np.flatnonzero(offers.module > 0)
    # By offer: the numbers of modules that it can gain or lose.
    moves = {
        i: [
            count
            for count in range(-_REACH, _REACH + 1)
            if count
            and offers.minimum[i] - NEGLIGIBLE
            <= chosen[i] + count * offers.module[i]
            <= offers.maximum[i] + NEGLIGIBLE
        ]
        for i in modular
    }
    most = max(_NEIGHBOURS, 2 * len(modular))
    steps = [
        (sum(map(abs, counts)), abs(offers.module[list(which)] @ counts), which, counts)
        for size in (1, 2, 3)[: 3 if len(modular) <= 4 else 2]
        for which in combinations(modular, size)
        for counts in product(*(moves[i] for i in which))
    ]
    plans = []
    for *_, which, counts in sorted(steps)[:most]:
        plan, changed = chosen.copy(), list(which)
        size = offers.module[changed]
        plan[changed] = ((chosen[changed] / size).round() + counts) * size
        plans.append(plan)
    return plans
