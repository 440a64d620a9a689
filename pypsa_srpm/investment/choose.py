"""Chooses and prices capacities: the searches around a `Chooser`, from the outside in."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.choice import Choice, Chooser
from pypsa_srpm.investment.lole_standard import LoleSearch
from pypsa_srpm.investment.modules import best_modules
from pypsa_srpm.investment.unit_counts import until_units_agree
from pypsa_srpm.system.standards import Standards


def choose(
    engine: Engine, chooser: Chooser, another: Callable[[], Chooser], standards: Standards | None
) -> tuple[Choice, Callable[[], tuple[Engine, Cleared]]]:
    """Count the offers' units, meet any standards on LOLE, and choose the modules.

    `another` makes a second chooser, for trials that must not disturb the first. Returns the
    choice, and a function that prices it. That also gives the engine of the units accepted.
    """
    solve = partial(best_modules, chooser, another)
    if standards is None or standards.metric != "lole":
        none: Floats = np.zeros(len(engine.sampling.system.offers.asset))
        choice = until_units_agree(engine, lambda engine: solve(engine, none))
        return choice, lambda: _with_gap(choice, choice.engine, choice.price())
    search = LoleSearch(standards, engine.sampling, solve)
    choice = until_units_agree(engine, search.run)
    return choice, lambda: _with_gap(choice, *search.price(choice))


def _with_gap(choice: Choice, engine: Engine, cleared: Cleared) -> tuple[Engine, Cleared]:
    """Add the gap of the integers to that of the rest."""
    scale = max(abs(choice.cost), choice.engine.sampling.system.price_scale)
    gap = cleared.gap + choice.gap.cost / scale
    return engine, replace(cleared, gap=gap, stopped_early=choice.gap.stopped_early)
