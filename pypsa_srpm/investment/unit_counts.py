"""Lets an offer with a `unit_size` fail in as many units as the capacity that is accepted."""

from collections.abc import Callable

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.investment.choice import Choice
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.system import System

_MOST_SOLVES = 8


def sizes_that_fit(system: System, minimum: Floats, maximum: Floats) -> tuple[Floats, Floats]:
    """By offer, the range within two limits over which its number of units stays as it is now."""
    outages, offers = system.outages, system.offers
    count = len(system.assets.names)
    half = 0.499  # of a unit: a little less, so that rounding cannot go the other way
    least = np.where(outages.units > 1, outages.units - half, 0) * outages.unit_size
    most = (outages.units + half) * outages.unit_size
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    lower[outages.asset] = np.where(np.isnan(least), -np.inf, least).max(axis=(0, 1))
    upper[outages.asset] = np.where(np.isnan(most), np.inf, most).min(axis=(0, 1))
    return np.maximum(lower[offers.asset], minimum), np.minimum(upper[offers.asset], maximum)


def until_units_agree(engine: Engine, solve: Callable[[Engine], Choice]) -> Choice:
    """Choose capacities, count their units, and choose again, until the counts stay as they are."""
    tried = []
    while True:
        choice = solve(engine)
        engine = choice.engine
        recounted = engine.with_units_at(choice.chosen)
        if recounted is engine:
            return choice
        units, wanted = (e.sampling.system.outages.units for e in (engine, recounted))
        tried.append(units)
        if len(tried) == _MOST_SOLVES or any((wanted == counts).all() for counts in tried):
            break
        engine = recounted
    system = engine.sampling.system
    differ = system.outages.asset[(units != wanted).any(axis=(0, 1))]
    notify(
        f"The capacity accepted of {listing(system.assets.names[differ].get_level_values(1))} "
        "changes with the count of its units, and no count fits its own answer. The result has up "
        f"to {abs(units - wanted).max():.0f} more or fewer than unit_size gives."
    )
    return choice
